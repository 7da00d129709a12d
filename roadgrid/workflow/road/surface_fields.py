"""A road surface model on a weather model's own grid."""

from functools import partial
from pathlib import Path

import dask
import xarray as xr

from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.times import TimeLike
from roadgrid.formats.grids.catalogue import Parameters
from roadgrid.formats.grids.reading import read_grid, read_terrain
from roadgrid.formats.netcdf import with_crs_as_variable
from roadgrid.formats.results import check_ending, write_result
from roadgrid.road.surface.model import SurfaceModel
from roadgrid.road.surface.models import as_surface_model
from roadgrid.road.surface.resampling import HALF_HOUR
from roadgrid.road.surface.timelines import WEATHER, driver_inputs
from roadgrid.road.surface.weather import missing_drivers
from roadgrid.spatial.terrain import Terrain
from roadgrid.store.histories import select_run
from roadgrid.workflow.road.surface import TILE

_FIELDS = ["road_temperature", "road_state", "ice_alert", "ice_warning"]


def surface_on_grid(
    files: Paths,
    *,
    model: str | SurfaceModel | None = None,
    run: TimeLike | None = None,
    terrain: Paths | None = None,
    parameters: Parameters = None,
    out: PathLike | None = None,
) -> xr.Dataset:
    """`road_temperature` in degC, `road_state`, `ice_alert` and `ice_warning` in every cell of a grid.

    Cells that are all sea are left missing: by the terrain file, the model's own land fraction or the
    coastlines, in that order.

    - `files`: The GRIB or NetCDF files of a run.
    - `model`: "heat-balance" (the default), "skin", or a `HeatBalance` or `Skin` with settings.
    - `run`: The time of the run, in UTC; the newest if left out.
    - `terrain`: A file with the height in m and the land fraction, on any grid.
    - `parameters`: The codes of fields that roadgrid does not recognise, like ``{"road_temperature":
      "192.0.4:K"}``.
    - `out`: A .nc file for the result.
    """
    model = as_surface_model(model)
    check_ending(out, [".nc"])
    grid = read_grid(files, parameters=parameters, run=run)
    model.check(grid, "model files")
    run = select_run(grid.indexes["run"], run)
    weather = driver_inputs(grid, WEATHER).sel(run=[run]).reset_coords(drop=True).compute()
    model.warn_of(missing_drivers(weather))
    cells = grid.drop_dims(["run", "lead"]).drop_vars("member", errors="ignore").compute()
    cells = Terrain(cells, None if terrain is None else read_terrain(terrain)).cells()
    steps = (model.spin_up + weather.indexes["lead"].max()) // HALF_HOUR + 1
    rows = max(TILE // (steps * grid.sizes["x"]), 1)
    strips = [{"y": slice(first, first + rows)} for first in range(0, grid.sizes["y"], rows)]
    tasks = (dask.delayed(partial(_strip, model, weather.isel(at), cells.isel(at)))() for at in strips)
    road = xr.concat(dask.compute(*tasks), "y", data_vars="all", join="exact").assign_coords(cells.coords)
    if out is not None:
        write_result(with_crs_as_variable(road), Path(out))
    return road


def _strip(model: SurfaceModel, weather: xr.Dataset, cells: xr.Dataset) -> xr.Dataset:
    road = model.forecast(weather, cells, warn=False)[_FIELDS].transpose("run", "lead", "y", "x")
    return road.where(cells["land_fraction"].variable != 0)
