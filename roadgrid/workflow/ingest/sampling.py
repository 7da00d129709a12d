"""Model files as forecasts at the stations."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import Paths
from roadgrid.cubes.times import TimeLike, as_time
from roadgrid.formats.grids.catalogue import CallEach, Catalogue, call_in_turn, catalogue, file_format
from roadgrid.formats.grids.ranges import RangeCheck
from roadgrid.formats.grids.reading import points_by_runs, read_terrain
from roadgrid.formats.objects import Objects, as_files, without_idle_grids
from roadgrid.formats.unpacking import unpacking
from roadgrid.options.base import takes
from roadgrid.options.model_files import SamplingOptions
from roadgrid.options.spelling import spell
from roadgrid.spatial.sampling import Stencil
from roadgrid.spatial.terrain import Terrain, apply_lapse_rate

log = logging.getLogger(__name__)

_PRODUCT_NAME = re.compile(r"[a-z_]+_\d{12}_\d{5}\.grib.*")


def terrain_of(found: Catalogue, terrain: Paths | None) -> Terrain:
    """The terrain of the files' grid, with that of a terrain file if one is named."""
    return Terrain(found.terrain(), None if terrain is None else read_terrain(terrain))


@takes(SamplingOptions)
def sample_grid(
    files: Objects,
    stations: xr.Dataset,
    *,
    run: TimeLike | None = None,
    terrain: Paths | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """The values of model files at stations, by `run`, `lead`, any `member` and `station`.

    A station beyond the outermost cell centres is left missing. A missing cell is passed over, unless missing
    cells carry over half of the weight. On a grid without rows and columns, a station gets the
    inverse-distance mean of its four nearest cells. For the type of precipitation it gets the nearest cell's.

    - `files`: Model files on one grid, or Datasets as from cfgrib.
    - `stations`: `latitude` and `longitude` in degrees by station, and for a lapse rate `elevation` in m.
    - `run`: The time of the run, in UTC, for files that state none.
    - `terrain`: A file with the height in m and the land fraction, for `prefer_land` and `lapse_rate`.
    """
    options, check = SamplingOptions.of(**keywords), RangeCheck()
    with unpacking() as unpacker:
        given = without_idle_grids(as_files(files, "files", unpacker), unpacker, options)
        plain = unpacker.plain_files(given)
        cubes, _ = sample_with_check(plain, stations, options, check, run=run, terrain=terrain)
        cube = xr.concat(list(cubes), "run")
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
    call_each: CallEach = call_in_turn,
) -> tuple[Iterator[xr.Dataset], Catalogue]:
    """`sample_grid`, some runs at a time, and the files' catalogue. `check` notes what is impossible."""
    found = catalogue(
        files, variables=options.variables, parameters=options.parameters, run=run, call_each=call_each
    )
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
    runs = found.runs
    if run is not None and as_time(run) not in runs:
        log.warning("%s states its own run, so %s is not used for it.", found.path, spell("run"))
    descent = _height_above_stations(ground, stencil, stations, found.path) if options.lapse_rate else None

    def cubes() -> Iterator[xr.Dataset]:
        for cube in points_by_runs(found, stencil, "station", options.variables, check, call_each):
            if cube.indexes["run"][-1] == runs[-1]:
                check.refuse_if_all_withheld()
            if options.lapse_rate and descent is not None:
                cube = apply_lapse_rate(cube, descent, lapse_rate=options.lapse_rate)
            yield cube.assign_coords(station=stations["station"].variable)

    return cubes(), found


def first_post_processed(found: Catalogue) -> Path | None:
    """The first file that bears the mark of a corrected forecast."""
    sources = {
        field.record.source.path: field.record.source
        for fields in found.fields.values()
        for field in fields.values()
    }
    return next((path for path, source in sources.items() if source.is_post_processed()), None)


def check_is_raw(marked: Path, sampled: xr.Dataset, held: xr.Dataset) -> str:
    """Refuse roadgrid's own products as raw forecasts. Gives a warning.

    Other producers use GRIB's mark too. So a marked file is refused only if it is NetCDF, has a product's
    name, or would replace stored values.
    """
    names = [name for name in sampled if name in held and sampled[name].ndim == held[name].ndim]
    new, old = xr.align(sampled[names], held[names])
    replaces = any(bool((abs(new[name] - old[name]) > 0).any()) for name in names)
    if replaces or file_format(marked) == "netcdf" or _PRODUCT_NAME.fullmatch(marked.name):
        raise InputError(
            "It holds corrected forecasts, which would be corrected twice. Give the model's own files. "
            "To take "
            f"it as a raw forecast, give {spell('post_processed', True)}.",
            path=marked,
        )
    return (
        f"{marked} is marked as post-processed. If roadgrid wrote it, "
        "remove the run and give the model's own "
        f"files. If not, {spell('post_processed', True)} ends this warning."
    )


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
