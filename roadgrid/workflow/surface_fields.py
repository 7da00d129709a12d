"""A road surface model on a weather model's own grid."""

from functools import partial
from pathlib import Path

import dask
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import TimeLike
from roadgrid.formats.grids.catalogue import Files, Parameters
from roadgrid.formats.grids.reading import read_grid
from roadgrid.formats.results import write_result
from roadgrid.road.surface.model import SurfaceModel
from roadgrid.road.surface.models import as_surface_model
from roadgrid.road.surface.resampling import HALF_HOUR
from roadgrid.road.surface.timelines import WEATHER, sources
from roadgrid.store.store import PathLike
from roadgrid.workflow.histories import chosen_run
from roadgrid.workflow.surface import TILE, each_warning_once

_FIELDS = ["road_temperature", "road_state", "ice_alert"]


def surface_on_grid(
    files: Files,
    *,
    model: str | SurfaceModel | None = None,
    run: TimeLike | None = None,
    parameters: Parameters = None,
    out: PathLike | None = None,
) -> xr.Dataset:
    """`road_temperature`, `road_state` and `ice_alert` for a road in every cell, from a run's GRIB or NetCDF files.

    Of several runs, `run` or the newest is taken. Cells that the files mark as all sea are left missing.
    """
    model = as_surface_model(model)
    if out is not None and Path(out).suffix.lower() != ".nc":
        raise InputError(f"{out} cannot hold a grid. End its name with .nc.")
    grid = read_grid(files, parameters=parameters, run=run)
    model.check(grid, "model files")
    weather = (
        sources(grid, WEATHER)
        .sel(run=[chosen_run(grid.indexes["run"], run)])
        .reset_coords(drop=True)
        .compute()
    )
    cells = grid.drop_dims(["run", "lead"]).reset_coords().compute()
    steps = (model.spin_up + weather.indexes["lead"].max()) // HALF_HOUR + 1
    rows = max(TILE // (steps * grid.sizes["x"]), 1)
    strips = [{"y": slice(first, first + rows)} for first in range(0, grid.sizes["y"], rows)]
    with each_warning_once():
        tasks = (dask.delayed(partial(_strip, model, weather.isel(at), cells.isel(at)))() for at in strips)
        road = xr.concat(dask.compute(*tasks), "y", data_vars="all", join="exact")
    road = road.assign_coords(grid.drop_dims(["run", "lead"]).drop_vars("member", errors="ignore").coords)
    if out is not None:
        write_result(_with_grid_mapping(road), Path(out))
    return road


def _strip(model: SurfaceModel, weather: xr.Dataset, cells: xr.Dataset) -> xr.Dataset:
    road = model.forecast(weather, cells)[_FIELDS].transpose("run", "lead", "y", "x")
    return road.where(cells["land_fraction"] != 0) if "land_fraction" in cells else road


def _with_grid_mapping(road: xr.Dataset) -> xr.Dataset:
    if "crs" not in road.coords:
        return road
    road = road.reset_coords("crs")
    return road.assign({name: road[name].assign_attrs(grid_mapping="crs") for name in _FIELDS})
