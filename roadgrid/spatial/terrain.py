"""The height and land fraction of a grid's cells and of stations, from the best source that has them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.physics import EARTH_RADIUS_KM
from roadgrid.cubes.variables import cf_attributes
from roadgrid.spatial.geometry import cell_size, locate, same_grid
from roadgrid.spatial.sampling import Stencil
from roadgrid.spatial.structure import TERRAIN

#: The places at which a cell is asked whether it is land, in cell sizes north and east of its centre.
_PROBES = np.array([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]]) / 3
_POINTS_AT_A_TIME = 200_000
_EVERY = slice(None)
# The dew point moves with the air, so that the humidity stays as the model had it.
_FALL_WITH_HEIGHT = ("air_temperature", "dew_point_temperature", "surface_temperature", "road_temperature")


def apply_lapse_rate(cube: xr.Dataset, descent: NDArray, *, lapse_rate: float) -> xr.Dataset:
    """Temperatures at points that lie `descent` m below the model's ground, at a rate in K per km."""
    warming = np.nan_to_num(descent).astype(np.float32) * np.float32(lapse_rate / 1000)
    names = [name for name in _FALL_WITH_HEIGHT if name in cube]
    return cube.assign({name: cube[name].copy(data=cube[name] + warming) for name in names})


@dataclass(frozen=True)
class Terrain:
    """`given` terrain on any grid comes first, then the model `grid`'s own, and for land the coastlines."""

    grid: xr.Dataset
    given: xr.Dataset | None = None

    def of_cells(self, name: str, rows: NDArray | slice, columns: NDArray | slice) -> NDArray[np.float32]:
        """`elevation` or `land_fraction` in some cells; NaN for a height that no source has."""
        latitude, longitude = (self.grid[key].values[rows, columns] for key in ("latitude", "longitude"))
        values = np.full(latitude.shape, np.nan, np.float32)
        for source in self._sources(name):
            gaps = np.isnan(values)
            if source is not None and same_grid(source, self.grid):
                values[gaps] = source[name].values[rows, columns][gaps]
            elif gaps.any():
                values[gaps] = self._around(source, name, latitude[gaps], longitude[gaps])
        return values

    def cells(self, *, y: slice = _EVERY, x: slice = _EVERY) -> xr.Dataset:
        """The grid, or a block of it, with the `elevation` and `land_fraction` of each cell."""
        terrain = {name: (("y", "x"), self.of_cells(name, y, x)) for name in TERRAIN}
        return self.grid.isel(y=y, x=x).assign(terrain)

    def completed(self, places: xr.Dataset) -> xr.Dataset:
        """Stations or other points, with the terrain around each wherever they have none of their own."""
        latitude, longitude = places["latitude"].values, places["longitude"].values
        places = places.copy()
        for name in TERRAIN:
            values = places[name].values.astype(float) if name in places else np.full(len(latitude), np.nan)
            for source in self._sources(name):
                if (gaps := np.isnan(values) & np.isfinite(latitude + longitude)).any():
                    values[gaps] = self._around(source, name, latitude[gaps], longitude[gaps])
            places[name] = (places["latitude"].dims, values, cf_attributes(name))
        return places

    def comparable(self, stations: xr.Dataset) -> xr.Dataset:
        """The stations, completed. Their heights count only if the grid has heights to compare with."""
        places = self.completed(stations)
        return places if self.has_heights() else places.drop_vars("elevation")

    def is_land(self, rows: NDArray, columns: NDArray) -> NDArray[np.bool_]:
        """Whether cells are at least half land."""
        return self.of_cells("land_fraction", rows, columns) >= 0.5

    def height_at(self, stencil: Stencil) -> NDArray[np.float64]:
        """The height in m of the model's ground at a stencil's points."""
        return stencil.combine(self.of_cells("elevation", stencil.rows, stencil.columns))

    def has_heights(self) -> bool:
        return bool(self._sources("elevation"))

    def _sources(self, name: str) -> list[xr.Dataset | None]:
        """Grids that have the quantity, best first; None stands for the coastlines."""
        grids = [grid for grid in (self.given, self.grid) if grid is not None and name in grid]
        return [*grids, None] if name == "land_fraction" else [*grids]

    def _around(self, source: xr.Dataset | None, name: str, latitude: NDArray, longitude: NDArray) -> NDArray:
        if source is not None and (name == "elevation" or same_grid(source, self.grid)):
            return Stencil.around(source, latitude, longitude).sample(source[name].values)
        pieces = np.array_split(np.arange(len(latitude)), len(latitude) // _POINTS_AT_A_TIME + 1)
        return np.concatenate([self._land_share(source, latitude[at], longitude[at]) for at in pieces])

    def _land_share(self, source: xr.Dataset | None, latitude: NDArray, longitude: NDArray) -> NDArray:
        """Several probes a cell, so that one with only its edge on land still counts as coast."""
        north, east = _PROBES.T[..., None] * np.degrees(cell_size(self.grid) / EARTH_RADIUS_KM)
        longitudes = longitude + east / np.cos(np.radians(latitude)).clip(0.01)
        latitudes = (latitude + north).clip(-90, 90)
        if source is None:
            from roadgrid.spatial.coastlines import is_land

            return is_land(longitudes, latitudes).mean(axis=0)
        row, column = locate(source, latitudes, longitudes)
        nearest = (np.nan_to_num(at).round().astype(int) for at in (row, column))
        land = source["land_fraction"].values[next(nearest), next(nearest) % source.sizes["x"]]
        return np.where(np.isnan(row), np.nan, land).mean(axis=0)
