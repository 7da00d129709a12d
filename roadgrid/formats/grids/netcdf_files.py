"""Opening NetCDF files: one thread at a time, and never one that is cut short."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, error_context
from roadgrid.formats.netcdf import LOCK

#: The attribute `source` of a corrected file.
POST_PROCESSED = "post-processed by roadgrid"
#: Along a dimension, whichever position has a value.
ANY_POSITION = -1


@dataclass(frozen=True)
class NetcdfField:
    """One field: a weighted sum of variables, at positions along all but two dimensions."""

    path: Path
    terms: tuple[tuple[str, float], ...]
    positions: tuple[tuple[Hashable, int], ...]
    dims: tuple[Hashable, Hashable]
    grid_key: Hashable
    read_grid: Callable[[xr.Dataset], xr.Dataset] = field(compare=False)
    #: For a dimension that is out of order, the positions that sort it.
    order: dict[Hashable, NDArray] = field(default_factory=dict, compare=False)

    def grid(self) -> xr.Dataset:
        with open_netcdf(self.path) as dataset:
            return self.read_grid(dataset)

    def values(self) -> NDArray[np.floating]:
        if self.path.is_dir():
            with open_netcdf(self.path) as dataset:
                return self._sum(
                    {name: (dataset[name].variable, dataset[name].dims) for name, _ in self.terms}
                )
        # Far quicker than xarray, which would describe every variable again for each field.
        with LOCK, _netcdf_errors(self.path), netCDF4.Dataset(self.path) as file:
            return self._sum({name: (file[name], file[name].dimensions) for name, _ in self.terms})

    def is_post_processed(self) -> bool:
        with open_netcdf(self.path) as dataset:
            return str(dataset.attrs.get("source", "")) == POST_PROCESSED

    def metadata(self) -> xr.Dataset:
        """The file's attributes, with the field's own height if it has one, and the names of its axes."""
        with open_netcdf(self.path) as dataset:
            first = dataset[self.terms[0][0]].isel(dict(self.positions))
            heights = {
                name: (
                    each.dims,
                    each.values,
                    {key: each.attrs[key] for key in each.attrs.keys() - {"bounds"}},
                )
                for name, each in first.coords.items()
                if each.ndim == 0 and each.attrs.get("units") == "m"
            }
            axes = (
                {}
                if not all(dim in dataset.variables for dim in self.dims)
                else dict(zip("yx", self.dims, strict=True))
            )
            found = xr.Dataset(coords=heights, attrs=dataset.attrs)
            found.encoding["axes"] = axes
            return found

    def _sum(self, variables: dict[str, tuple[Any, tuple]]) -> NDArray[np.floating]:
        return np.add.reduce([self._read(*variables[name]) * factor for name, factor in self.terms])

    def _read(self, variable: Any, dims: tuple) -> NDArray[np.floating]:
        positions = {dim: position for dim, position in self.positions if position != ANY_POSITION}
        values = variable[tuple(positions.get(dim, slice(None)) for dim in dims)]
        values = getattr(values, "values", values)
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
        left = [dim for dim in dims if dim not in positions]
        if others := tuple(axis for axis, dim in enumerate(left) if dim not in self.dims):
            values = np.fmax.reduce(values, axis=others)
        values = values if tuple(dim for dim in left if dim in self.dims) == self.dims else values.T
        for dim, sorting in self.order.items():
            values = values.take(sorting, axis=self.dims.index(dim))
        return values


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """The file with its times left as numbers, so that one odd variable cannot spoil the rest."""
    undecoded: dict[str, Any] = {"engine": "netcdf4", "decode_times": False, "decode_timedelta": False}
    if path.is_dir():
        undecoded |= {"engine": "zarr", "consolidated": False}
    with LOCK, _netcdf_errors(path), error_context(path), xr.open_dataset(path, **undecoded) as dataset:
        yield dataset


def check_whole(path: Path) -> None:
    """The NetCDF library reads zeros past the end of a classic file, so its length is checked here."""
    if path.is_dir():
        return
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        try:
            netcdf_file(path, mmap=True).close()
        except (ValueError, IndexError, TypeError):
            raise _truncation_error(path, "it is shorter than its header says") from None
    elif signature == b"CDF\x05":
        with LOCK, _netcdf_errors(path), netCDF4.Dataset(path) as dataset:
            needed = sum(values.size * values.dtype.itemsize for values in dataset.variables.values())
        if path.stat().st_size <= needed:
            raise _truncation_error(path, "it is shorter than its header says")


@contextmanager
def _netcdf_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, RuntimeError) as error:
        raise _truncation_error(path, getattr(error, "strerror", None) or str(error)) from None


def _truncation_error(path: Path, cause: str) -> InputError:
    return InputError(
        f"It is truncated or damaged ({cause}). Wait until it is complete, or fetch it again.", path=path
    )
