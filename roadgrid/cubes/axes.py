"""The form that computations take for granted: the usual dimensions, sorted labels, and the usual units.

A store's cubes have it. Cubes from a caller are put in order here, or refused, because a search in an
unsorted axis finds nothing and raises nothing.
"""

from typing import TypeVar

import numpy as np
import xarray as xr

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.units import usual_unit
from roadgrid.cubes.variables import VARIABLES

_Cube = TypeVar("_Cube", xr.Dataset, xr.DataArray)

_TIME_AXES = {"time": "M", "run": "M", "lead": "m"}
_DIMENSIONS = {"forecasts": ("run", "lead", "station"), "observations": ("time", "station")}
_REMEDY = "Give them to roadgrid.correct_forecasts, which takes other forms too."


def in_time_order(cube: _Cube) -> _Cube:
    """The cube with its times, runs and leads ascending and in nanoseconds; itself if they already are."""
    for dim, kind in _TIME_AXES.items():
        index = cube.indexes.get(dim) if dim in cube.dims else None
        if index is None or index.dtype.kind != kind:
            continue
        if index.hasnans or not index.is_unique:
            fault = "a label is missing" if index.hasnans else f"{index[index.duplicated()][0]} stands twice"
            raise InputError(f"Along {dim}, {fault}. Give each {dim} once.")
        if index.dtype != f"{kind}8[ns]":
            utc = index.tz_convert(None) if getattr(index, "tz", None) else index
            cube = cube.assign_coords({dim: (dim, utc.as_unit("ns").to_numpy(), cube[dim].attrs)})
        if not index.is_monotonic_increasing:
            cube = cube.isel({dim: np.argsort(index)})
    return cube


def in_usual_form(cube: xr.Dataset, kind: str) -> xr.Dataset:
    """The "forecasts" or the "observations" in time order, or an `InputError` if they have another form."""
    if not isinstance(cube, xr.Dataset):
        raise InputError(f"The {kind} are a {type(cube).__name__}, not a Dataset. {_REMEDY}")
    if not cube.data_vars:
        return cube
    for dim in _DIMENSIONS[kind]:
        if dim not in cube.dims or dim not in cube.indexes:
            wanted = join_names(_DIMENSIONS[kind])
            raise InputError(f"The {kind} need the labelled dimensions {wanted}, and lack {dim}. {_REMEDY}")
        if cube.indexes[dim].dtype.kind != _TIME_AXES.get(dim, cube.indexes[dim].dtype.kind):
            raise InputError(f"The {kind} have {dim} as {cube[dim].dtype}, not as a time. {_REMEDY}")
    for name in sorted(VARIABLES.keys() & cube.data_vars.keys()):
        usual, stated = VARIABLES[name].units, str(cube.variables[name].attrs.get("units", ""))
        if usual_unit(stated) not in (None, usual_unit(usual)) and usual in ("degC", "%", "m s-1"):
            raise InputError(f"The {kind} have {name} in {stated}, not in {usual}. {_REMEDY}")
    return in_time_order(cube)


def in_order_of(stations: xr.Dataset, forecasts: xr.Dataset) -> xr.Dataset:
    """The table of stations in the forecasts' order, if it has the same stations."""
    held, wanted = stations.indexes.get("station"), forecasts.indexes.get("station")
    if held is None or wanted is None or held.equals(wanted) or set(held) != set(wanted):
        return stations
    return stations.sel(station=wanted)
