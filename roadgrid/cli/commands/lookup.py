"""roadgrid lookup"""

from pathlib import Path
from typing import Annotated, Any

import typer

from roadgrid.cli import options
from roadgrid.cli.printing import print_table


def command(
    store: options.Store,
    variable: options.Variable,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Use what was known then; by default all.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Drop earlier runs, such as an old model version's.")
    ] = None,
    refit: Annotated[
        str | None, typer.Option(metavar="day|season", help="Stop at the last midnight or start of a season.")
    ] = None,
    season_start: Annotated[int, typer.Option(metavar="MONTH", help="The month that starts a season.")] = 10,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write a CSV table for each station.")
    ] = None,
) -> None:
    """Build the look-up tables of the error by station, month, hour and lead.

    \b
    Example: roadgrid lookup store.zarr --variable road_temperature --since 2023-10-01 --out tables
    """
    from roadgrid.workflow.lookup_tables import build_lookup, export_lookup, lookup_summary

    schedule: dict[str, Any] = {"refit": refit, "season_start": season_start}
    cube = build_lookup(store, variable=variable, until=until, since=since, **schedule)
    title = f"lookup/{variable}: runs from {cube.attrs['since']}, verified by {cube.attrs['trained_until']}"
    print_table(lookup_summary(cube), title=title)
    if out is not None:
        typer.echo(f"{len(export_lookup(store, variable=variable, out=out))} tables in {out}")
