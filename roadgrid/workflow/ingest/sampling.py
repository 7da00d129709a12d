"""Model files as forecasts at the stations."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import Paths
from roadgrid.cubes.times import TimeLike, as_time
from roadgrid.formats.grids.catalogue import Catalogue, catalogue
from roadgrid.formats.grids.ranges import RangeCheck
from roadgrid.formats.grids.reading import read_points, read_terrain
from roadgrid.options.base import takes
from roadgrid.options.model_files import SamplingOptions
from roadgrid.options.spelling import spell
from roadgrid.spatial.sampling import Stencil
from roadgrid.spatial.terrain import Terrain, apply_lapse_rate

log = logging.getLogger(__name__)


def terrain_of(found: Catalogue, terrain: Paths | None) -> Terrain:
    """The terrain of the files' grid, with that of a terrain file if one is named."""
    return Terrain(found.terrain(), None if terrain is None else read_terrain(terrain))


@takes(SamplingOptions)
def sample_grid(
    files: Paths,
    stations: xr.Dataset,
    *,
    run: TimeLike | None = None,
    terrain: Paths | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Forecasts by `run`, `lead`, any `member` and `station`, from model `files` on one grid.

    `stations` has `latitude` and `longitude` in degrees, and for a lapse rate `elevation` in m. A station
    outside the grid is left missing. `run` is the time of the run, in UTC, for files that state none.
    `terrain` is a file with the height and the land fraction, for `prefer_land` and `lapse_rate`.
    """
    check = RangeCheck()
    cube = sample_with_check(files, stations, SamplingOptions.of(**keywords), check, run=run, terrain=terrain)
    check.report()
    return cube


def sample_with_check(
    files: Paths,
    stations: xr.Dataset,
    options: SamplingOptions,
    check: RangeCheck,
    *,
    run: TimeLike | None,
    terrain: Paths | None,
) -> xr.Dataset:
    """`sample_grid`, which leaves what was impossible in `check`."""
    found = catalogue(files, variables=options.variables, parameters=options.parameters, run=run)
    if not found.fields:
        raise InputError(
            f"It holds terrain but no forecast that roadgrid knows. Give it as {spell('terrain')}.",
            path=found.path,
        )
    needs_terrain = options.prefer_land or options.lapse_rate
    if terrain is not None and not needs_terrain:
        log.warning(
            "%s is used only with %s or %s.", spell("terrain"), spell("prefer_land"), spell("lapse_rate")
        )
    ground = terrain_of(found, terrain) if needs_terrain else Terrain(found.grid)
    stencil = Stencil.around(
        found.grid,
        stations["latitude"].values,
        stations["longitude"].values,
        weighting=options.sampling,
        preferred=ground.is_land if options.prefer_land else None,
    )
    _report_outside(stations["station"].values[stencil.outside], stations.sizes["station"], found.path)
    cube = read_points(found, stencil, "station", options.variables, check)
    check.refuse_if_all_withheld()
    if run is not None and as_time(run) not in cube.indexes["run"]:
        log.warning("%s states its own run, so %s is not used for it.", found.path, spell("run"))
    if options.lapse_rate:
        descent = _height_above_stations(ground, stencil, stations, found.path)
        cube = apply_lapse_rate(cube, descent, lapse_rate=options.lapse_rate)
    return cube.assign_coords(station=stations["station"].variable)


def _report_outside(outside: NDArray, count: int, path: Path) -> None:
    if len(outside) == count:
        raise InputError(
            "No station lies within its grid. Check that the file is for this network, and that the "
            "stations' latitude and longitude are not swapped.",
            path=path,
        )
    if len(outside):
        share = f"{len(outside)} of {count} stations"
        log.warning(
            "%s lie outside the grid of %s, and are left missing: %s.", share, path, join_names(outside)
        )


def _height_above_stations(ground: Terrain, stencil: Stencil, stations: xr.Dataset, path: Path) -> NDArray:
    if not ground.has_heights():
        raise InputError(
            f"It holds no terrain height, which a lapse rate needs. Give one with {spell('terrain')}.",
            path=path,
        )
    if "elevation" not in stations:
        raise InputError("The stations have no elevation, which a lapse rate needs. Add that column to them.")
    above = ground.height_at(stencil) - stations["elevation"].values
    if len(unknown := stations["station"].values[np.isnan(above) & ~stencil.outside]):
        log.warning("No lapse rate is applied where a height is missing: %s.", join_names(unknown))
    return above
