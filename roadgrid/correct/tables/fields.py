"""Look-up tables spread from the stations over a grid."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.flags import flag_values
from roadgrid.correct.intervals import INTERVALS, NEGATIVE, POSITIVE, ZERO
from roadgrid.correct.tables.cases import DIRECTION
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.variables import clip_to_limits
from roadgrid.spatial.districts import DistrictSystem
from roadgrid.spatial.interpolation import as_cases, cells_of, stations_of
from roadgrid.spatial.structure import Structure, shared_terrain, station_features
from roadgrid.spatial.systems import StationSystem
from roadgrid.spatial.tiles import interpolate_cells

#: The field of the most frequent interval. The name `interval` is taken by the dimension.
USUAL_INTERVAL = "usual_interval"
USUAL_INTERVAL_ATTRIBUTES = flag_values("most frequent interval of the error", INTERVALS)
#: Of equally frequent intervals, the hierarchy takes the first of these.
_PRECEDENCE = np.array([ZERO, POSITIVE, NEGATIVE])
#: Every task solves for fields of its own, so matrices of all stations must be small.
_DENSE_STATIONS = 1500


class SolvedTable:
    """One quantity of the cube, solved among the stations once for any number of parts of a grid.

    Away from the stations `mean_error` fades to zero, as a correction does. The other quantities have no
    reason to be zero, and fade to the mean of the network. `USUAL_INTERVAL` is given the shares.
    """

    def __init__(self, table: xr.DataArray, places: NDArray, structure: Structure) -> None:
        self._name, self._places, self._structure = str(table.name), places, structure
        if self._name == DIRECTION:
            angle = xr.ufuncs.radians(table)
            table = xr.concat([xr.ufuncs.sin(angle), xr.ufuncs.cos(angle)], "part")
        elif self._name == USUAL_INTERVAL:
            table = table.sel(interval=list(INTERVALS)).rename(interval="part")
        else:
            table = table.expand_dims("part")
        table = table.transpose("part", ..., "station")
        usual = table.mean("station") * (self._name != "mean_error")  # missing if no station has a value
        system = StationSystem if places.shape[1] <= _DENSE_STATIONS else DistrictSystem
        self._coefficients = system(places, structure).coefficients(as_cases((table - usual).values))
        self._usual = usual.values.astype(np.float32)

    def at(self, cells: Sequence[NDArray], sea: NDArray) -> NDArray[np.float32]:
        """The fields by the table's other dimensions, row and column. The arguments are from `cells_of`."""
        parts = interpolate_cells(self._coefficients, self._places, cells, sea, self._structure)
        parts = parts.reshape(*self._usual.shape, *sea.shape)
        parts += self._usual[..., None, None]
        parts[..., sea] = np.nan
        if self._name == DIRECTION:
            return np.degrees(np.arctan2(*parts)) % 360
        if self._name == USUAL_INTERVAL:
            return _most_frequent(parts)
        if self._name == "share":
            return parts[0].clip(0, 1)
        return clip_to_limits(xr.DataArray(parts[0]), variable=self._name).values


def table_field(
    table: xr.DataArray, stations: xr.Dataset, grid: xr.Dataset, *, structure: Structure
) -> xr.DataArray:
    """One quantity of the cube with `y, x` in place of `station`; missing at sea, or if no station has it."""
    stations = stations_of(table, stations)
    terrain = shared_terrain(stations, grid)
    values = SolvedTable(table, station_features(stations, terrain), structure).at(*cells_of(grid, terrain))
    others = table.isel(station=0, drop=True)
    coords = {**others.coords, **grid["latitude"].coords}
    return xr.DataArray(values, coords, (*others.dims, "y", "x"), table.name, table.attrs)


def over_leads(field: xr.DataArray) -> xr.DataArray:
    """The mean of the leads present; directions are averaged on the circle, and intervals are counted."""
    if field.name != USUAL_INTERVAL:
        return ensemble_mean(field.rename(lead="member"))
    counts = [(field == code).where(field.notnull()).mean("lead") for code in field.attrs["flag_values"]]
    return field.isel(lead=0, drop=True).copy(data=_most_frequent(np.array(counts)))


def _most_frequent(shares: NDArray) -> NDArray[np.float32]:
    """The flag of the interval with the largest share, which is given along the first axis."""
    flags = (_PRECEDENCE + 1).astype(np.float32)[shares[_PRECEDENCE].argmax(axis=0)]
    return np.where(np.isnan(shares[0]), np.float32("nan"), flags)
