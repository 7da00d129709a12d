"""Opening NetCDF files: one thread at a time, and never one that is cut short."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.formats.netcdf import LOCK

#: The attribute `source` of a corrected file.
POST_PROCESSED = "post-processed by roadgrid"


class GridReader(Protocol):
    def __call__(self, dataset: xr.Dataset) -> xr.Dataset: ...


@dataclass(frozen=True)
class NetcdfField:
    """One field: a weighted sum of variables, at positions along all but two dimensions."""

    path: Path
    terms: tuple[tuple[str, float], ...]
    positions: tuple[tuple[Hashable, int], ...]
    dims: tuple[Hashable, Hashable]
    grid_key: Hashable
    read_grid: GridReader = field(compare=False)

    def grid(self) -> xr.Dataset:
        with opened(self.path) as dataset:
            return self.read_grid(dataset)

    def values(self) -> NDArray[np.floating]:
        # Far quicker than xarray, which would describe every variable again for each field.
        with LOCK, _understood(self.path), netCDF4.Dataset(self.path) as file:
            return np.add.reduce([self._read(file[name]) * factor for name, factor in self.terms])

    def is_post_processed(self) -> bool:
        with LOCK, _understood(self.path), netCDF4.Dataset(self.path) as file:
            return str(getattr(file, "source", "")) == POST_PROCESSED

    def _read(self, variable: Any) -> NDArray[np.floating]:
        positions = dict(self.positions)
        values = variable[tuple(positions.get(dim, slice(None)) for dim in variable.dimensions)]
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
        return (
            values if tuple(dim for dim in variable.dimensions if dim in self.dims) == self.dims else values.T
        )


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """The file with its times left as numbers, so that one odd variable cannot spoil the rest."""
    with (
        LOCK,
        _understood(path),
        xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as dataset,
    ):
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
            raise _truncated(path, "it is shorter than its header says") from None
    elif signature == b"CDF\x05":
        with LOCK, _understood(path), netCDF4.Dataset(path) as dataset:
            needed = sum(values.size * values.dtype.itemsize for values in dataset.variables.values())
        if path.stat().st_size <= needed:
            raise _truncated(path, "it is shorter than its header says")


@contextmanager
def _understood(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, RuntimeError) as error:
        raise _truncated(path, getattr(error, "strerror", None) or str(error)) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _truncated(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is truncated or damaged ({cause}). Wait until it is complete, or fetch it again."
    )
