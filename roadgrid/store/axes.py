"""Making room in a group for new labels and variables, keeping every axis sorted."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.store import arrays
from roadgrid.store.staging import Staging

_GRID_DIMENSIONS = ("y", "x")
_MEANING = ("units", "cell_methods", "period_hours")


def join_labels(held: xr.Dataset, cube: xr.Dataset, *, place: str) -> dict[Hashable, pd.Index]:
    """The labels of both, sorted. A grid keeps its own order, and cannot change."""
    labels = {dim: held.indexes[dim] for dim in held.dims if dim in held.indexes}
    for dim in cube.dims:
        new, old = cube.indexes.get(dim), labels.get(dim)
        if dim in _GRID_DIMENSIONS or new is None:
            resized = held.sizes.get(dim, cube.sizes[dim]) != cube.sizes[dim]
            if resized or (old is not None and new is not None and not np.allclose(old, new, rtol=1e-6)):
                raise InputError(
                    f"{place} holds another grid or size along {dim}. Use a store for each model."
                )
            labels |= {dim: new} if old is None and new is not None else {}
        elif old is not None and pd.api.types.is_numeric_dtype(old) != pd.api.types.is_numeric_dtype(new):
            raise InputError(f"{place} has {dim} labels like {old[0]}, not {new[0]}. Label them all alike.")
        else:
            labels[dim] = (new if old is None else old.union(new)).sort_values()
    return labels


def check_fits(held: xr.Dataset, cube: xr.Dataset, *, place: str) -> None:
    """Refuse a variable that means something other than the stored one of its name."""
    for name in set(held.data_vars) & set(cube.data_vars):
        old, new = held[name], cube[name]
        differences: list[tuple] = [("dimensions", sorted(map(str, old.dims)), sorted(map(str, new.dims)))]
        differences += [("type", *("text" if side.dtype.kind in "OUT" else "number" for side in (old, new)))]
        differences += [
            (key, old.attrs[key], new.attrs[key]) for key in _MEANING if key in old.attrs and key in new.attrs
        ]
        for what, stored, given in differences:
            if stored != given:
                raise InputError(
                    f"{place} holds {name} with {what} {stored}, not {given}. "
                    "Give it in the same form, under another name or to another store."
                )


def spread_out(
    staging: Staging, path: str, moves: Mapping[Hashable, NDArray], sizes: Mapping[Hashable, int]
) -> None:
    """Grow an array to `sizes`, sending the values along each dimension in `moves` to the positions given."""
    old = zarr.open_array(staging, path=path, mode="r+", zarr_format=3)
    dims = arrays.dimensions(old)
    along = arrays.growing_dimension(dims)
    shape = tuple(sizes[dim] for dim in dims)
    if set(moves).isdisjoint(dims):
        return
    if set(moves) & set(dims) == {along}:
        old.resize(shape)
        _shift(old, moves[along], dims.index(str(along)))
        return
    targets = [moves.get(dim, np.arange(size)) for dim, size in zip(dims, old.shape, strict=True)]
    if arrays.is_climate(dims):
        _spread_fields(staging, path, old, targets[:-2], shape)
        return
    new = _empty_like(staging, old, path + "~", shape)
    axis = dims.index(str(along)) if along else 0
    for block in arrays.blocks(targets[axis], new, axis):
        part = [*targets[:axis], targets[axis][block], *targets[axis + 1 :]]
        new.oindex[arrays.selection(part)] = old[(slice(None),) * axis + arrays.selection([block])]
    staging.move(path + "~", path)


def _spread_fields(
    staging: Staging, path: str, old: zarr.Array, targets: list[NDArray], shape: tuple[int, ...]
) -> None:
    """A climate may be far larger than memory, so it moves a few fields and rows at a time."""
    stays = all((axis == np.arange(len(axis))).all() for axis in targets)
    if stays and old.chunks == arrays.chunk_shape(arrays.dimensions(old), shape):
        old.resize(shape)
        return
    new = _empty_like(staging, old, path + "~", shape)
    for block in arrays.field_blocks(new, targets):
        place = arrays.selection([axis[part] for axis, part in zip(targets, block, strict=True)])
        for rows in arrays.bands(new):
            new.oindex[(*place, rows)] = old.oindex[(*arrays.selection(block), rows)]
    staging.move(path + "~", path)


def shrink(staging: Staging, path: str, kept: Mapping[str, NDArray]) -> None:
    """Leave an array with only the positions `kept` along some dimensions."""
    old = zarr.open_array(staging, path=path, mode="r", zarr_format=3)
    dims = arrays.dimensions(old)
    if set(kept).isdisjoint(dims):
        return
    sources = [kept.get(dim, np.arange(size)) for dim, size in zip(dims, old.shape, strict=True)]
    new = _empty_like(staging, old, path + "~", tuple(map(len, sources)))
    along = arrays.growing_dimension(dims)
    axis = dims.index(str(along)) if along else 0
    for block in arrays.blocks(np.arange(new.shape[axis]), new, axis):
        part = [*sources[:axis], sources[axis][block], *sources[axis + 1 :]]
        new[(slice(None),) * axis + arrays.selection([block])] = old.oindex[arrays.selection(part)]
    staging.move(path + "~", path)


def _empty_like(staging: Staging, old: zarr.Array, path: str, shape: tuple[int, ...]) -> zarr.Array:
    new = zarr.from_array(
        staging,
        data=old,
        name=path,
        write_data=False,
        chunks=arrays.chunk_shape(arrays.dimensions(old), shape),
        attributes=dict(old.attrs),
        fill_value=old.fill_value,
    )
    new.resize(shape)
    return new


def _shift(array: zarr.Array, targets: NDArray[np.intp], axis: int) -> None:
    """Move values up one axis in place. Going from the end overwrites nothing that is still to be moved."""
    stays = int((targets == np.arange(len(targets))).sum())
    if stays == len(targets):
        return
    before: tuple = (slice(None),) * axis
    changed = np.arange(stays, array.shape[axis])
    for block in reversed(arrays.blocks(changed, array, axis)):
        first, end = int(changed[block[0]]), int(changed[block[-1]]) + 1
        low, high = np.searchsorted(targets, [first, end]).tolist()
        values = np.full(
            (*array.shape[:axis], end - first, *array.shape[axis + 1 :]), array.fill_value, array.dtype
        )
        values[(*before, targets[low:high] - first)] = array[(*before, slice(low, high))]
        array[(*before, slice(first, end))] = values
