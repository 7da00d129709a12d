"""The corrected forecast at points along a road."""

import logging
from pathlib import Path

import xarray as xr

from roadgrid.correct.distribution import QUANTILES
from roadgrid.correct.places import PlaceForecast
from roadgrid.correct.products import product_named
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import run_stamp
from roadgrid.cubes.variables import clip_to_limits
from roadgrid.formats.grids.reading import read_points
from roadgrid.formats.results import write_result
from roadgrid.formats.routes import read_route
from roadgrid.spatial.interpolation import analysis_variance
from roadgrid.spatial.routes import points_of_routes
from roadgrid.spatial.sampling import Stencil
from roadgrid.spatial.terrain import Terrain
from roadgrid.workflow.grids.model_run import ModelRun
from roadgrid.workflow.grids.tasks import Plan

log = logging.getLogger(__name__)

_MOST_POINTS = 100_000
_COAST = 0.5


def write_routes(
    route: PathLike, plan: Plan, model: ModelRun, ground: Terrain, forecast: PlaceForecast, spacing: float
) -> list[Path]:
    """Leave a table for each selection beside the fields."""
    points = points_of_routes(read_route(Path(route)), spacing=spacing, most=_MOST_POINTS)
    points, found = forecast_on_grid(points, model, ground, forecast, route)
    values = forecast.values.reindex(lead=found["lead"])
    variance = analysis_variance(values, forecast.stations, points, structure=plan.structure)
    found["analysis_variance"] = variance.reset_coords(drop=True)
    table = points[["distance", "latitude", "longitude", "elevation"]]
    table = table.assign(found[["raw", "correction", "corrected", "analysis_variance"]].data_vars)
    if forecast.widths is not None:
        table.update(found[list(QUANTILES)])
    table.update({name: product_named(name).formula(found, plan.subject) for name in plan.outputs})
    table = table.round(5)
    if len(set(points["route"].values)) > 1:
        table["route"] = points["route"]
    name = f"{forecast.variable}_{run_stamp(model.time)}_{points.attrs['route']}.csv"
    paths = [plan.folder(selection, "corrected") / name for selection in plan.selections]
    for selection, path in zip(plan.selections, paths, strict=True):
        write_result(table.sel(selection=selection, drop=True), plan.files / path)
    return paths


def forecast_on_grid(
    points: xr.Dataset, model: ModelRun, ground: Terrain, forecast: PlaceForecast, route: PathLike
) -> tuple[xr.Dataset, xr.Dataset]:
    """The points with their terrain, and the forecast there from the model's own fields."""
    points = ground.completed(points)
    # A bridge lies in cells that are all sea, and freezes first, so it is corrected as the coast is.
    points["land_fraction"] = points["land_fraction"].clip(min=_COAST)
    fields = read_points(model.found, _stencil(model.found.grid, points, route), "point", forecast.fields)
    fields = fields.sel(run=model.time, lead=list(model.by_lead), drop=True)
    found = forecast.at(points, fields)
    if "member" in fields[model.first_guess].dims:
        raw = fields[model.first_guess]
        found = found.assign(
            raw=raw, corrected=clip_to_limits(raw + found["correction"], variable=forecast.variable)
        )
    found = found.assign(
        raw=found["raw"].expand_dims(run=[model.time]),
        corrected=found["corrected"].expand_dims(run=[model.time]),
    )
    return points, with_offsets(found, points)


def with_offsets(found: xr.Dataset, points: xr.Dataset) -> xr.Dataset:
    """A thermal map moves the whole distribution of each point."""
    if "offset" not in points:
        return found
    moved = [name for name in ("correction", "corrected", *QUANTILES) if name in found]
    offset = points["offset"].variable.astype("float32")
    return found.drop_vars("frost_probability", errors="ignore").assign(
        {name: found[name] + offset for name in moved}
    )


def _stencil(grid: xr.Dataset, points: xr.Dataset, route: PathLike) -> Stencil:
    stencil = Stencil.around(grid, points["latitude"].values, points["longitude"].values)
    if stencil.outside.all():
        raise InputError(
            "It lies outside the model's grid. Check that latitude and longitude are not swapped.", path=route
        )
    if outside := stencil.outside.sum():
        log.warning("%d points of %s lie outside the grid, and are left missing.", outside, route)
    return stencil
