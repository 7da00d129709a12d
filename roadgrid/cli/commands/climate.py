"""roadgrid climate"""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli import grid_options, options

Words = list[str] | None
Numbers = list[int] | None


def command(
    store: options.Store,
    grid: Annotated[Path, typer.Argument(metavar="FIELD_FILE", help="Any GRIB or NetCDF file on the grid.")],
    variable: options.Variable,
    quantity: Annotated[
        Words, typer.Option(metavar="NAME", help="mean_error, error, share or a predictor.")
    ] = None,
    period: Annotated[Words, typer.Option(metavar="NAME", help="multi-year or previous-year.")] = None,
    statistic: Annotated[Words, typer.Option(metavar="NAME", help="mean, median or mode.")] = None,
    month: Annotated[Numbers, typer.Option(metavar="1..12", help="All if left out.")] = None,
    hour: Annotated[Numbers, typer.Option(metavar="0..23", help="All if left out.")] = None,
    lead: Annotated[Words, typer.Option(metavar="DURATION", help="All if left out.")] = None,
    minimum_count: Annotated[int, typer.Option(metavar="N", min=1, help="Leave out smaller tables.")] = 7,
    terrain: grid_options.Terrain = None,
    length_scale: grid_options.LengthScale = None,
    height_scale: grid_options.HeightScale = None,
    land_scale: grid_options.LandScale = None,
    noise_ratio: grid_options.NoiseRatio = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also draw each month and hour.")] = None,
) -> None:
    """Spread the look-up tables over a grid, to query or map the error's climate anywhere.

    Run lookup first. Each choice may be repeated; quantity, period and statistic default to the first named.

    \b
    Example: roadgrid climate store.zarr model.grib2 --variable road_temperature --month 1 --out maps
    """
    from roadgrid.workflow.lookup_fields import build_lookup_fields, draw_lookup_maps

    fields = build_lookup_fields(
        store,
        grid,
        variable=variable,
        quantities=quantity or ["mean_error"],
        periods=period or ["multi-year"],
        statistics=statistic or ["mean"],
        months=month or (),
        hours=hour or (),
        leads=lead or (),
        minimum_count=minimum_count,
        terrain=terrain,
        length_scale=length_scale,
        height_scale=height_scale,
        land_scale=land_scale,
        noise_ratio=noise_ratio,
    )
    sizes = ", ".join(f"{dim}: {size}" for dim, size in fields.sizes.items())
    typer.echo(f"lookup_fields/{variable}: {', '.join(map(str, fields.data_vars))} ({sizes})")
    if out is not None:
        typer.echo(f"{len(draw_lookup_maps(store, variable=variable, out=out))} maps in {out}")
