"""How a variable is laid out as a Zarr array: its type, its missing value and its chunks."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from math import ceil, prod, sqrt
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec

from roadgrid.cubes.stations import STATIONS_A_BLOCK
from roadgrid.store.staging import Staging

#: Adding a run rewrites one chunk of each variable, so chunks are small; this many values.
CHUNK_VALUES = 2**18
_LONGEST_CHUNK = 2**14
#: A chunk of a climate has at most this many fields, and whole tiles of the interpolation along its side.
_FIELDS_A_CHUNK, _SIDE_STEP = 32, 32
_ONE_CHUNK_BYTES = 2**25
_NOT_A_TIME = np.iinfo(np.int64).min
_TIME_ATTRIBUTES = {
    "M": {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"},
    "m": {"units": "seconds", "dtype": "timedelta64[ns]"},
}


def growing_dimension(dims: Sequence[Hashable]) -> Hashable | None:
    """The dimension along which data is normally added."""
    return next((dim for dim in ("run", "time", "station") if dim in dims), None)


def encode_values(values: NDArray) -> NDArray:
    """Values as they are stored: times in whole seconds, and missing text as an empty string."""
    if values.dtype.kind in "Mm":
        return values.astype(f"{values.dtype.kind}8[s]").view(np.int64)
    if values.dtype.kind in "OUT":
        return np.where(pd.isna(values.astype(object)), "", values.astype(object)).astype("T")
    return values


def is_missing(values: NDArray, array: zarr.Array) -> NDArray[np.bool_]:
    return np.isnan(values) if values.dtype.kind == "f" else np.asarray(values == array.fill_value)


def dimensions(array: zarr.Array) -> tuple[str, ...]:
    return tuple(getattr(array.metadata, "dimension_names", None) or ())


def stored_attributes(variable: xr.Variable) -> dict[str, Any]:
    return plain_attributes(variable.attrs) | _TIME_ATTRIBUTES.get(variable.dtype.kind, {})


def plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as JSON can hold them."""
    return {
        str(key): value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for key, value in attributes.items()
    }


def create_array(staging: Staging, path: str, variable: xr.Variable, sizes: Mapping[Any, int]) -> zarr.Array:
    """An empty array for a variable, at the given sizes of its dimensions."""
    shape = tuple(sizes[dim] for dim in variable.dims)
    kind = variable.dtype.kind
    return zarr.create_array(
        staging,
        name=path,
        shape=shape,
        chunks=chunk_shape(variable.dims, shape),
        dtype=str if kind in "OUT" else np.int64 if kind in "Mm" else variable.dtype,
        fill_value="" if kind in "OUT" else _NOT_A_TIME if kind in "Mm" else np.nan if kind == "f" else 0,
        compressors=BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
        dimension_names=[str(dim) for dim in variable.dims],
        attributes=stored_attributes(variable),
        overwrite=True,
    )


def ready_to_store(cube: xr.Dataset) -> xr.Dataset:
    """A cube for xarray to write whole. Its own `chunks` encoding or Dask chunks are kept."""
    cube = cube.copy()
    for name, variable in list(cube.variables.items()):
        chunks = variable.encoding.get("chunks")
        if variable.dtype.kind in "OU":
            cube[name] = xr.Variable(variable.dims, encode_values(variable.values), variable.attrs)
        if chunks is None and variable.chunks is None and variable.nbytes < _ONE_CHUNK_BYTES:
            chunks = tuple(max(size, 1) for size in variable.shape)
        cube.variables[name].encoding = {"chunks": chunks} if chunks and len(chunks) == variable.ndim else {}
    return cube


def chunk_shape(dims: Sequence[Hashable], shape: Sequence[int]) -> tuple[int, ...]:
    """A chunk is one field of a grid, some hours of a table, or else as many whole runs or times as fit.

    >>> chunk_shape(("run", "lead", "station"), (3, 49, 395)), chunk_shape(("lead", "y", "x"), (49, 818, 970))
    ((13, 49, 395), (1, 818, 970))
    """
    sizes = {dim: max(size, 1) for dim, size in zip(dims, shape, strict=True)}
    if is_climate(dims):
        return _climate_chunk(sizes)
    if "y" in dims and "x" in dims:
        return tuple(size if dim in ("y", "x") else 1 for dim, size in sizes.items())
    if "month" in dims and "hour" in dims:
        sizes |= {"station": min(sizes["station"], STATIONS_A_BLOCK)} if "station" in dims else {}
        table = prod(size for dim, size in sizes.items() if dim not in ("period", "month", "hour"))
        hours = min(max(CHUNK_VALUES // 4 // table, 1), sizes["hour"])
        return tuple({"period": 1, "month": 1, "hour": hours}.get(str(dim), n) for dim, n in sizes.items())
    if (along := growing_dimension(dims)) is not None:
        others = prod(size for dim, size in sizes.items() if dim != along)
        sizes[along] = min(max(CHUNK_VALUES // others, 1), _LONGEST_CHUNK)
    return tuple(sizes.values())


def is_climate(dims: Sequence[Hashable]) -> bool:
    """Whether an array holds look-up tables on a grid."""
    return {"month", "hour", "lead", "y", "x"} <= set(dims)


def _climate_chunk(sizes: Mapping[Hashable, int]) -> tuple[int, ...]:
    """A square of the grid in a few fields, so that a map and a cell's table each read a small share.

    >>> _climate_chunk({"month": 7, "hour": 24, "lead": 5, "y": 818, "x": 970})
    (1, 6, 5, 96, 96)
    """
    leads = ceil(sizes["lead"] / ceil(sizes["lead"] / _FIELDS_A_CHUNK))
    hours = min(_FIELDS_A_CHUNK // leads, sizes["hour"])
    side = _SIDE_STEP * round(sqrt(CHUNK_VALUES / (hours * leads)) / _SIDE_STEP)
    lengths: dict[Hashable, int] = {"hour": hours, "lead": leads, "y": side, "x": side}
    return tuple(min(lengths.get(dim, 1), size) for dim, size in sizes.items())


def field_blocks(array: zarr.Array, positions: Sequence[NDArray[np.intp]]) -> list[tuple[NDArray, ...]]:
    """Indices into the sorted positions along each axis before `y` and `x`, in groups that share chunks."""
    groups = (
        np.split(np.arange(len(axis)), np.flatnonzero(np.diff(axis // length)) + 1)
        for axis, length in zip(positions, array.chunks, strict=False)
    )
    return list(product(*groups))


def bands(array: zarr.Array) -> list[slice]:
    """Rows of a grid's array, in whole chunks, as many as are light to hold for one of its `field_blocks`."""
    *fields, rows, _ = array.chunks
    step = rows * max(16 * CHUNK_VALUES // (prod(fields) * rows * array.shape[-1]), 1)
    return [slice(first, first + step) for first in range(0, array.shape[-2], step)]


def selection(positions: Sequence[NDArray[np.intp]]) -> tuple[Any, ...]:
    """Positions along each axis as a Zarr selection; an unbroken stretch becomes a slice, which is faster."""
    return tuple(
        slice(int(axis[0]), int(axis[-1]) + 1) if len(axis) and (np.diff(axis) == 1).all() else axis
        for axis in positions
    )


def blocks(positions: NDArray[np.intp], array: zarr.Array, axis: int) -> list[NDArray[np.intp]]:
    """Indices into sorted positions, in groups of whole chunks that are small enough to hold in memory."""
    values_per_chunk = array.size // max(array.shape[axis], 1) * array.chunks[axis]
    length = array.chunks[axis] * max(16 * CHUNK_VALUES // max(values_per_chunk, 1), 1)
    groups = np.split(np.arange(len(positions)), np.flatnonzero(np.diff(positions // length)) + 1)
    return [group for group in groups if len(group)]
