"""Results on standard output."""

from __future__ import annotations

from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    import pandas as pd

    from roadgrid.workflow.examples.showcase import Showcase


def print_table(table: pd.DataFrame, *, title: str | None = None, decimals: int = 3) -> None:
    """A plain table, as wide as it needs to be, so that logs and pipes get every digit."""
    if title:
        typer.echo(title)
    typer.echo(table.to_string(index=False, float_format=f"{{:.{decimals}f}}".format, na_rep="-"))


def print_showcase(showcase: Showcase) -> None:
    """The scores and the verdict of the demo or an example, then where its results are."""
    from roadgrid.plot.report.summary import summary_lines

    scores = showcase.verification["scores"].to_dataset().sel(subset="all", drop=True)
    typer.echo("\n".join([*summary_lines(showcase.verification), ""]))
    print_table(
        scores[["count", "bias", "mae", "rmse", "within_1"]].to_dataframe().reset_index(),
        title="Errors in {variable}, degC ({note})".format_map(showcase.verification.attrs),
    )
    typer.echo()
    for part in ("store", "grids", "maps", "report"):
        typer.echo(f"{part.capitalize() + ':':<8}{getattr(showcase, part)}")
