"""The corrected forecast at points along a road."""

import logging
from pathlib import Path

import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import run_stamp
from roadgrid.cubes.variables import clip_to_limits
from roadgrid.formats.grids.reading import read_points
from roadgrid.formats.results import write_result
from roadgrid.formats.routes import read_route
from roadgrid.spatial.interpolation import analysis_variance, interpolate
from roadgrid.spatial.routes import route_points
from roadgrid.spatial.sampling import Stencil
from roadgrid.spatial.terrain import Terrain
from roadgrid.workflow.grids.model_run import ModelRun
from roadgrid.workflow.grids.tasks import Plan

log = logging.getLogger(__name__)

_MOST_POINTS = 100_000
_COAST = 0.5


def write_route(
    route: PathLike,
    plan: Plan,
    model: ModelRun,
    ground: Terrain,
    stations: xr.Dataset,
    corrections: xr.DataArray,
    spacing: float,
) -> str:
    """Leave a table for each selection in the scratch folder, beside the fields; gives the tables' name."""
    variable = plan.subject.variable
    points = ground.completed(route_points(read_route(Path(route)), spacing=spacing, most=_MOST_POINTS))
    # A bridge lies in cells that are all sea, and freezes first, so it is corrected as the coast is.
    points["land_fraction"] = points["land_fraction"].clip(min=_COAST)
    raw = read_points(model.found, _stencil(model.found.grid, points, route), "point", [variable])[variable]
    raw = raw.sel(run=[model.time], lead=corrections["lead"])
    correction, variance = (
        spread(corrections, stations, points, structure=plan.structure).reset_coords(drop=True)
        for spread in (interpolate, analysis_variance)
    )
    table = points[["distance", "latitude", "longitude", "elevation"]].assign(
        raw=raw,
        correction=correction,
        corrected=clip_to_limits(raw + correction, variable=variable),
        analysis_variance=variance,
    )
    name = f"{variable}_{run_stamp(model.time)}_{points.attrs['route']}.csv"
    for selection in plan.selections:
        write_result(table.sel(selection=selection, drop=True).round(5), plan.scratch / selection / name)
    return name


def _stencil(grid: xr.Dataset, points: xr.Dataset, route: PathLike) -> Stencil:
    stencil = Stencil.around(grid, points["latitude"].values, points["longitude"].values)
    if stencil.outside.all():
        raise InputError(
            "It lies outside the model's grid. Check that latitude and longitude are not swapped.", path=route
        )
    if outside := stencil.outside.sum():
        log.warning("%d points of %s lie outside the grid, and are left missing.", outside, route)
    return stencil
