"""roadgrid export"""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli import options


def command(
    store: options.Store,
    group: Annotated[str, typer.Argument(metavar="GROUP", help="A group that `info` lists.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .csv, .csv.gz or .nc file to write.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="The first run or time.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last run or time.")] = None,
    flags: Annotated[bool, typer.Option("--flags", help="Put the quality flags in a CSV file too.")] = False,
) -> None:
    """Write a group of the store as CSV or NetCDF.

    \b
    Example: roadgrid export store.zarr observations --out observations.csv
    """
    from roadgrid.workflow.contents import export

    typer.echo(export(store, group, out=out, start=start, end=end, flags=flags))
