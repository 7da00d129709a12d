"""Changing a store: all of a write happens, or none of it."""

import shutil
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from xarray.conventions import encode_dataset_coordinates

from roadgrid.cubes.checksums import CHECKSUM
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike, naming_full_disk
from roadgrid.cubes.stations import DATES, at_stations, times_in
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.store import arrays, axes, layout, staging
from roadgrid.store.filling import Changes, fill
from roadgrid.store.lock import hold_lock
from roadgrid.store.store import ARRANGEMENT, FORMAT_ATTRIBUTE, FORMAT_VERSION, Store

_TIMES_AT_ONCE = 512


@contextmanager
def writing(path: PathLike, *, create: bool = False) -> Iterator["Transaction"]:
    """The store, locked, with changes that take effect together when the block ends without an error."""
    path = Path(path).absolute()
    if not (create and _is_vacant(path)):
        Store.open(path)
    existed = path.exists()
    with naming_full_disk(path), hold_lock(path):
        staging.finish_write(path)
        store = Transaction(path)
        try:
            store.begin()
            yield store
            store.commit()
        finally:
            store.staging.discard()
            if _is_vacant(path) and not staging.has_unfinished_write(path):
                shutil.rmtree(path / staging.PRIVATE if existed else path, ignore_errors=True)


class Transaction(Store):
    """A store that is being changed. Reading it shows the changes so far."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._zarr = self.staging = staging.Staging(path)

    def begin(self) -> None:
        self.staging.begin()
        for group in self.deleted_groups:
            if not (self.path / group / staging.METADATA).exists():
                self.staging.unlist(group)

    def commit(self) -> None:
        """Make the changes so far part of the store. To go on changing it, call `begin`."""
        attributes = staging.root_metadata(self.path).get("attributes", {})
        self.staging.commit({"Conventions": "CF-1.11"} | attributes | {FORMAT_ATTRIBUTE: FORMAT_VERSION})

    def merge(self, group: str, cube: xr.Dataset, *, overwrite: bool = False) -> Changes:
        """Put a cube's values at their labels, adding labels and variables as needed.

        A missing value (NaN, empty text, an integer 0) leaves what is there, unless `overwrite` is set.
        """
        cube = _sort_labels(cube)
        known = self.read(group).indexes["station"] if group == layout.STATIONS and group in self else ()
        labels = self.reserve(group, cube)
        changes, touched = Changes(), set()
        for name in (name for name in cube.variables if name not in cube.indexes):
            filled = fill(self.array(group, str(name)), cube[name], labels, overwrite=overwrite)
            changes += filled
            # No method reads a station's name, or any other text but its dates.
            if group != layout.STATIONS or cube[name].dtype.kind in "fiub" or name in DATES:
                touched |= filled.labels
        if group == layout.STATIONS and (stations := touched.intersection(known)):
            self._outdate(self._first_record(stations))
        elif group != layout.STATIONS and group in layout.LEARNED_FROM and touched:
            self._outdate(min(touched), by_road=group == layout.ROAD)
        return changes

    def set_station_dates(self, column: str, dates: pd.Series) -> Changes:
        """Write a column of dates as text by station; an empty text takes a date back.

        Unlike other changes to a station, it outdates only what was learned since those dates.
        """
        stations = self.read(layout.STATIONS)
        if column in stations and stations[column].dtype != object:
            self.remove(f"{layout.STATIONS}/{column}")
        new = xr.DataArray(dates.to_numpy(object), {"station": dates.index.to_numpy(object)}).sortby(
            "station"
        )
        labels = self.reserve(layout.STATIONS, new.to_dataset(name=column))
        old = self.read(layout.STATIONS)[column].load()
        changes = fill(self.array(layout.STATIONS, column), new, labels, overwrite=True)
        texts = [side.sel(station=station).item() for side in (old, new) for station in changes.labels]
        if times := [time for text in texts for time in times_in(text)]:
            self._outdate(min(times))
        return changes

    def drop_labels(self, group: str, labels: Mapping[str, pd.Index]) -> None:
        """Take labels out of a group, with all their values. What was learned from them stays."""
        if not labels:
            return
        held = self.read(group)
        kept = {dim: np.flatnonzero(~held.indexes[dim].isin(gone)) for dim, gone in labels.items()}
        for name in held.variables:
            axes.shrink(self.staging, f"{group}/{name}", kept)
        self._note_rearranged(group)

    def reserve(self, group: str, cube: xr.Dataset) -> dict[Hashable, pd.Index]:
        """Make room for a cube's labels and variables without reading its values; gives all labels."""
        held = self.read(group) if group in self else xr.Dataset()
        place = f"{self.path}/{group}"
        axes.check_fits(held, cube, place=place)
        labels = axes.join_labels(held, cube, place=place)
        sizes = dict(held.sizes) | dict(cube.sizes) | {dim: len(index) for dim, index in labels.items()}
        grown = [dim for dim in held.dims if sizes[dim] != held.sizes[dim]]
        moves = {dim: labels[dim].searchsorted(held.indexes[dim]) for dim in grown}
        variables, attributes = encode_dataset_coordinates(with_cf_attributes(cube))
        self.set_attributes(group, attributes)
        for name in (name for name in held.variables if name not in labels):
            axes.spread_out(self.staging, f"{group}/{name}", moves, sizes)
        for name, variable in variables.items():
            self._declare(group, str(name), variable, sizes, exists=name in held.variables)
        for dim in (dim for dim in labels if dim in moves or dim not in held.variables):
            kept = int((moves[dim] == np.arange(held.sizes[dim])).sum()) if dim in moves else 0
            array = self.array(group, str(dim))
            array.resize((sizes[dim],))
            array[kept:] = arrays.encode_values(labels[dim][kept:].to_numpy())
            if dim in moves and (kept < held.sizes[dim] or dim != arrays.growing_dimension(list(held.dims))):
                self._note_rearranged(group)
        return labels

    def array(self, group: str, name: str) -> zarr.Array:
        """A reserved variable, for Dask workers to write their own chunks into before the block ends."""
        return zarr.open_array(self.staging, path=f"{group}/{name}", mode="r+", zarr_format=3)

    def replace(self, group: str, cube: xr.Dataset) -> None:
        """Store a cube in place of the group. A variable whose checksum is the stored one stays as it is."""
        marked = {str(name): part.attrs[CHECKSUM] for name, part in cube.items() if CHECKSUM in part.attrs}
        keep = {name for name in marked if marked[name] == self.attributes(f"{group}/{name}").get(CHECKSUM)}
        draft = f"{group}~"  # the cube may still be reading from the group that it replaces
        arrays.ready_to_store(cube.drop_vars(keep)).to_zarr(
            self.staging, group=draft, mode="w", consolidated=False, zarr_format=3, align_chunks=True
        )
        self.staging.move(draft, group, keep=keep)
        if group in layout.LEARNED_FROM:
            self._outdate(pd.Timestamp.min)
            self._note_rearranged(group)

    def erase_run(self, group: str, run: pd.Timestamp) -> None:
        """Blank all that a group holds for a run, so that nothing of an earlier issue outlives a new one."""
        if group not in self or run not in (held := self.read(group)).indexes["run"]:
            return
        position = held.indexes["run"].get_loc(run)
        for name, variable in held.data_vars.items():
            if "run" in variable.dims:
                array = self.array(group, str(name))
                array[tuple(position if dim == "run" else slice(None) for dim in variable.dims)] = (
                    array.fill_value
                )

    def remove(self, group: str) -> None:
        self.staging.remove(group)
        if group.startswith(f"{layout.STATIONS}/"):
            self._outdate(pd.Timestamp.min)

    def set_attributes(self, group: str, attributes: dict[Any, Any], *, without: Iterable[str] = ()) -> None:
        """Add to a group's attributes, after taking out those named in `without`."""
        node = zarr.open_group(self.staging, path=group, mode="a", zarr_format=3, use_consolidated=False)
        for name in node.attrs.keys() & set(without):
            del node.attrs[name]
        _update(node, arrays.plain_attributes(attributes))

    def _declare(self, group: str, name: str, variable: xr.Variable, sizes: dict, *, exists: bool) -> None:
        if exists:
            _update(self.array(group, name), arrays.stored_attributes(variable))
        elif not name.strip(".") or "/" in name or "\\" in name or name == staging.METADATA:
            raise InputError(f"A variable cannot be named {name!r}. Rename it, without slashes.")
        else:
            arrays.create_array(self.staging, f"{group}/{name}", variable, sizes)

    def _first_record(self, stations: set[str]) -> pd.Timestamp:
        """When some stations got their first value. What was learned before that knows nothing of them."""
        if not self.trained_since(pd.Timestamp.min):
            return pd.Timestamp.max
        first = pd.Timestamp.max
        for group in (name for name in layout.LEARNED_FROM if name != layout.STATIONS and name in self):
            cube = at_stations(self.read(group), pd.Index(list(stations)))
            dim = "run" if "run" in cube.dims else "time"
            for start in range(0, cube.indexes[dim].searchsorted(first), _TIMES_AT_ONCE):
                part = cube.isel({dim: slice(start, start + _TIMES_AT_ONCE)})
                has_value = [_has_value(values, dim) for values in part.values() if dim in values.dims]
                if len(times := part.indexes[dim][np.any(has_value, axis=0)] if has_value else []):
                    first = min(first, times[0])
                    break
        return first

    def _outdate(self, since: pd.Timestamp, *, by_road: bool = False) -> None:
        nodes = self._nodes()
        for group in self.trained_since(since):
            # The road model matters only to a slippery road, and to variables that the weather model lacks.
            is_forecast = f"{layout.FORECASTS}/{layout.variable_of(group)}" in nodes
            if not (by_road and is_forecast) or group.endswith("/slippery"):
                self.set_attributes(group, {"outdated": 1})

    def _note_rearranged(self, group: str) -> None:
        if group in layout.LEARNED_FROM or group in layout.CORRECTED:
            file = self.staging.written / ARRANGEMENT
            file.parent.mkdir(exist_ok=True)
            file.write_text(uuid4().hex)

    def _nodes(self) -> dict[str, Any]:
        return self.staging.nodes()


def _has_value(values: xr.DataArray, dim: str) -> np.ndarray:
    """At which labels of a dimension there is any value. A code of 0 is missing."""
    present = values != 0 if values.dtype.kind in "iu" else values.notnull()
    return present.any([other for other in values.dims if other != dim]).values


def _update(node: zarr.Group | zarr.Array, attributes: dict[str, Any]) -> None:
    if dict(node.attrs) | attributes != dict(node.attrs):
        node.update_attributes(attributes)


def _sort_labels(cube: xr.Dataset) -> xr.Dataset:
    for dim, index in cube.indexes.items():
        if not index.is_unique:
            raise InputError(f"The {dim} {index[index.duplicated()][0]} is given twice. Give each once.")
        if dim not in ("y", "x") and not index.is_monotonic_increasing:
            cube = cube.isel({dim: index.argsort()})
    return cube


def _is_vacant(path: Path) -> bool:
    """Whether a store may be made here. A first write that was killed leaves only the private folder."""
    return not path.exists() or (
        path.is_dir() and {entry.name for entry in path.iterdir()} <= {staging.PRIVATE}
    )
