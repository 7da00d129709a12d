"""Model files as forecasts at the stations."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import Paths
from roadgrid.cubes.times import TimeLike
from roadgrid.formats.grids.catalogue import Catalogue, Parameters, catalogue
from roadgrid.formats.grids.reading import read_points, read_terrain
from roadgrid.spatial.sampling import Stencil
from roadgrid.spatial.terrain import Terrain

log = logging.getLogger(__name__)

# The dew point moves with the air, so that the humidity stays as the model had it.
_FALL_WITH_HEIGHT = ("air_temperature", "dew_point_temperature", "surface_temperature", "road_temperature")


def terrain_of(found: Catalogue, terrain: Paths | None) -> Terrain:
    """The terrain of the files' grid, with that of a terrain file if one is named."""
    return Terrain(found.terrain(), None if terrain is None else read_terrain(terrain))


def sample_grid(
    files: Paths,
    stations: xr.Dataset,
    *,
    variables: Sequence[str] | None = None,
    parameters: Parameters = None,
    run: TimeLike | None = None,
    sampling: str = "bilinear",
    prefer_land: bool = False,
    lapse_rate: float = 0.0,
    terrain: Paths | None = None,
) -> xr.Dataset:
    """Forecasts by `run`, `lead`, any `member` and `station`, from model files on one grid.

    `sampling` weighs the four cells around a station: `bilinear`, `nearest` or `inverse-distance`. With
    `prefer_land`, only those that are at least half land count, if there are any. `lapse_rate`, in K per km,
    moves temperatures from the model's height to the station's. A station outside the grid is left missing.
    """
    if not -100 < lapse_rate < 100:
        raise InputError(f"A lapse rate of {lapse_rate} cannot be meant. Give it in K per km, like 6.5.")
    found = catalogue(files, variables=variables, parameters=parameters, run=run)
    if not found.fields:
        path = found.terrain_records[0].source.path
        raise InputError(f"{path} holds terrain but no forecast that roadgrid knows. Give it as --terrain.")
    path = next(iter(next(iter(found.fields.values())).values())).record.source.path
    ground = terrain_of(found, terrain) if prefer_land or lapse_rate else Terrain(found.grid)

    def on_land(rows: NDArray, columns: NDArray) -> NDArray[np.bool_]:
        return ground.of_cells("land_fraction", rows, columns) >= 0.5

    positions = (stations[name].values for name in ("latitude", "longitude"))
    stencil = Stencil.around(
        found.grid, *positions, weighting=sampling, preferred=on_land if prefer_land else None
    )
    _report_outside(stations["station"].values[stencil.outside], stations.sizes["station"], path)
    cube = read_points(found, stencil, "station", variables).assign_coords(
        station=stations["station"].variable
    )
    if lapse_rate:
        warming = _height_above_station(ground, stencil, stations, path) * np.float32(lapse_rate / 1000)
        cube = cube.assign(
            {name: cube[name].copy(data=cube[name] + warming) for name in _FALL_WITH_HEIGHT if name in cube}
        )
    return cube


def _report_outside(outside: NDArray, count: int, path: Path) -> None:
    if len(outside) == count:
        raise InputError(
            f"No station lies within the grid of {path}. Check that the file is for this network, and "
            "that the stations' latitude and longitude are not swapped."
        )
    if len(outside):
        log.warning(
            "%d of %d stations lie outside the grid of %s, and are left missing: %s.",
            *(len(outside), count, path, join_names(outside)),
        )


def _height_above_station(ground: Terrain, stencil: Stencil, stations: xr.Dataset, path: Path) -> NDArray:
    if not ground.has_heights():
        raise InputError(
            f"{path} holds no terrain height, which a lapse rate needs. Give one with --terrain."
        )
    if "elevation" not in stations:
        raise InputError("The stations have no elevation, which a lapse rate needs. Add that column to them.")
    above = (
        stencil.combine(ground.of_cells("elevation", stencil.rows, stencil.columns))
        - stations["elevation"].values
    )
    if (unknown := np.isnan(above) & ~stencil.outside).any():
        log.warning(
            "No lapse rate is applied where a height is missing: %s.",
            join_names(stations["station"].values[unknown]),
        )
    return np.nan_to_num(above).astype(np.float32)
