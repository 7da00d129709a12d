"""Results on standard output."""

from __future__ import annotations

from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    import pandas as pd


def print_table(table: pd.DataFrame, *, title: str | None = None, decimals: int = 3) -> None:
    """A plain table, as wide as it needs to be, so that logs and pipes get every digit."""
    if title:
        typer.echo(title)
    typer.echo(table.to_string(index=False, float_format=f"{{:.{decimals}f}}".format, na_rep="-"))
