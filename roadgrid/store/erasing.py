"""Taking values out of a group, and then the labels and the variables that have nothing left."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.flags import flagged_variable
from roadgrid.store import arrays
from roadgrid.store.transaction import Transaction

_LABELS = ("run", "time", "lead", "station", "member")


class Selection(NamedTuple):
    """Runs or times, stations and variables. Where none is named, all are meant."""

    times: slice = slice(None)
    stations: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()

    def of(self, cube: xr.Dataset) -> xr.Dataset:
        if self.variables:
            cube = cube[[name for name in cube.data_vars if name in self.variables]]
        if self.stations and "station" in cube.dims:
            cube = cube.isel(station=cube.indexes["station"].isin(self.stations))
        return cube.sel({dim: self.times for dim in ("run", "time") if dim in cube.dims})


def has_values(cube: xr.Dataset) -> dict[str, pd.Index] | None:
    """The labels at which the cube has a value, by dimension; None if it has none."""
    if not all(cube.sizes[dim] for dim in _LABELS if dim in cube.dims):
        return None
    present = [cube[name].notnull() for name in _telling(cube)]
    if not present:
        return {}
    found = xr.Dataset()
    for dim in (dim for dim in _LABELS if dim in cube.indexes):
        each = [values.any(set(values.dims) - {dim}) for values in present if dim in values.dims]
        if each:
            found[f"has_{dim}"] = xr.concat(each, "variable").any("variable")
    found = found.compute()
    labels = {str(has.dims[0]): cube.indexes[has.dims[0]][has.values] for has in found.values()}
    return labels if all(map(len, labels.values())) else None


def erase(store: Transaction, group: str, selection: Selection) -> None:
    """Leave a group as if it never had the selected values."""
    held = store.read(group, chunks={})
    if selection == Selection():
        store.remove(group)
        return
    part = selection.of(held)
    touched = has_values(part) or {}
    for name, values in part.items():
        if "station" in values.dims or not selection.stations:
            array = store.array(group, str(name))
            positions = [
                held.indexes[dim].get_indexer(part.indexes[dim]) if dim in _LABELS else np.arange(size)
                for dim, size in values.sizes.items()
            ]
            array.oindex[arrays.selection(positions)] = array.fill_value
    drop_what_is_empty(store, group, touched, variables=list(map(str, part)))


def drop_what_is_empty(
    store: Transaction, group: str, labels: Mapping[str, pd.Index], *, variables: list[str]
) -> None:
    """Those of the labels and variables that have no value go; so does a group with nothing left."""
    held = store.read(group, chunks={})
    left = has_values(held)
    if left is None:
        store.remove(group)
        return
    if "x" in held.dims:  # a blank field takes no room, and moving the others would take long
        return
    empty = {name for name in variables if name in _telling(held) and held[name].isnull().all()}
    for name in held:
        if "raw" not in held and (flagged_variable(name) or name) in empty:
            store.remove(f"{group}/{name}")
    gone = {dim: index.difference(left[dim]) for dim, index in labels.items() if dim in left}
    store.drop_labels(group, {dim: index for dim, index in gone.items() if len(index)})


def _telling(cube: xr.Dataset) -> list[str]:
    """The variables that show where a cube has something. Flags and words are never missing."""
    # The scales of fields are written and erased with them, and are far quicker to read.
    if sole := next((name for name in ("raw", "length_scale") if name in cube), None):
        return [sole]
    return [str(name) for name, values in cube.items() if values.dtype.kind == "f"]
