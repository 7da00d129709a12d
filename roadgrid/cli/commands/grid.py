"""roadgrid grid"""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli import grid_options
from roadgrid.cli.options import OutFolder, Variable


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FIELD_FILE...", help="One run's GRIB or NetCDF.")],
    variable: Variable,
    out: OutFolder,
    store: Annotated[
        Path | None, typer.Option("--store", metavar="STORE", help="Use its corrections.")
    ] = None,
    stations: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of stations.")] = None,
    corrections: Annotated[
        Path | None, typer.Option(metavar="FILE", help="station, lead, correction.")
    ] = None,
    selection: Annotated[
        list[str] | None, typer.Option(metavar="all|approved", help="The stations to use; repeat for both.")
    ] = None,
    rejected: grid_options.Rejected = "omit",
    terrain: grid_options.Terrain = None,
    format: Annotated[
        str | None, typer.Option(metavar="grib|netcdf", help="The input's if left out.")
    ] = None,
    length_scale: grid_options.LengthScale = None,
    height_scale: grid_options.HeightScale = None,
    land_scale: grid_options.LandScale = None,
    noise_ratio: grid_options.NoiseRatio = None,
    variance: Annotated[bool, typer.Option("--variance", help="Add the analysis variance.")] = False,
    store_corrected: Annotated[
        bool, typer.Option("--store-corrected", help="Store the corrected field too.")
    ] = False,
    route: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A road, as GeoJSON or CSV, to give a table for.")
    ] = None,
    spacing: Annotated[float, typer.Option(metavar="KM", help="Between the points of the route.")] = 1.0,
    parameter: grid_options.Parameters = None,
    run: Annotated[
        str | None, typer.Option(metavar="TIME", help="If the files have several, or none.")
    ] = None,
) -> None:
    """Spread station corrections over a model field, and write one corrected file a lead.

    \b
    Example: roadgrid grid run/*.grib2 --variable air_temperature --store store.zarr --out corrected
    """
    from roadgrid.workflow.gridding import correct_grid

    written = correct_grid(
        files,
        variable=variable,
        out=out,
        store=store,
        stations=stations,
        corrections=corrections,
        selection=selection or "all",
        rejected=rejected,
        terrain=terrain,
        format=format,
        length_scale=length_scale,
        height_scale=height_scale,
        land_scale=land_scale,
        noise_ratio=noise_ratio,
        variance=variance,
        store_corrected=store_corrected,
        route=route,
        spacing=spacing,
        parameters=parameter,
        run=run,
    )
    typer.echo("\n".join(map(str, written)))
