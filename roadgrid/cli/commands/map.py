"""roadgrid map"""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli import grid_options, options


def command(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="FILE_OR_STORE...", help="Files or folders from `grid`, or a store."),
    ],
    out: options.OutFolder,
    variable: Annotated[str | None, typer.Option(metavar="V", help="Draw only this variable.")] = None,
    run: options.Run = None,
    leads: Annotated[
        list[str] | None,
        typer.Option("--lead", metavar="HOURS", help="Draw only this lead; repeat for more."),
    ] = None,
    selection: Annotated[
        str | None, typer.Option(metavar="all|approved", help="Draw only this selection of a store.")
    ] = None,
    stations: Annotated[Path | None, typer.Option(metavar="FILE", help="Stations to mark.")] = None,
    parameters: grid_options.Parameters = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Words to add to each title.")] = "",
) -> None:
    """Draw the correction and the corrected field, one PNG each for every lead.

    GRIB has no place for the correction, so give the store beside GRIB files.

    \b
    Example: roadgrid map corrected/ store.zarr --lead 6 --out maps
    """
    from roadgrid.workflow.maps import draw_maps

    for path in draw_maps(
        sources,
        out=out,
        variable=variable,
        run=run,
        leads=leads or (),
        selection=selection,
        stations=stations,
        parameters=parameters,
        note=note,
    ):
        typer.echo(path)
