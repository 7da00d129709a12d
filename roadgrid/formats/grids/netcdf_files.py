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


@dataclass(frozen=True)
class NetcdfField:
    """One field: a weighted sum of variables, at positions along all but two dimensions."""

    path: Path
    terms: tuple[tuple[str, float], ...]
    positions: tuple[tuple[Hashable, int], ...]
    dims: tuple[Hashable, Hashable]
    grid_key: Hashable
    read_grid: Callable[[xr.Dataset], xr.Dataset] = field(compare=False)

    def grid(self) -> xr.Dataset:
        with open_netcdf(self.path) as dataset:
            return self.read_grid(dataset)

    def values(self) -> NDArray[np.floating]:
        # Far quicker than xarray, which would describe every variable again for each field.
        with LOCK, _netcdf_errors(self.path), netCDF4.Dataset(self.path) as file:
            return np.add.reduce([self._read(file[name]) * factor for name, factor in self.terms])

    def is_post_processed(self) -> bool:
        with LOCK, _netcdf_errors(self.path), netCDF4.Dataset(self.path) as file:
            return str(getattr(file, "source", "")) == POST_PROCESSED

    def _read(self, variable: Any) -> NDArray[np.floating]:
        positions = dict(self.positions)
        values = variable[tuple(positions.get(dim, slice(None)) for dim in variable.dimensions)]
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
        order = tuple(dim for dim in variable.dimensions if dim in self.dims)
        return values if order == self.dims else values.T


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """The file with its times left as numbers, so that one odd variable cannot spoil the rest."""
    undecoded: dict[str, Any] = {"engine": "netcdf4", "decode_times": False, "decode_timedelta": False}
    with LOCK, _netcdf_errors(path), error_context(path), xr.open_dataset(path, **undecoded) as dataset:
        yield dataset


def check_whole(path: Path) -> None:
    """The NetCDF library reads zeros past the end of a classic file, so its length is checked here."""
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
