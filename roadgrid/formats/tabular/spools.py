"""Long columns of numbers wait in temporary files, so that only the one in use takes memory."""

import weakref
from collections import UserDict
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from typing import IO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from roadgrid.cubes.paths import naming_full_disk

_BYTES_IN_MEMORY = 2**23


class Spool:
    """A column that grows at its end. Its file has no name, and goes with it or with the process."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype, self._bytes = np.dtype(dtype), bytearray()
        self._file: IO[bytes] | None = None

    def append(self, values: NDArray) -> None:
        new = np.ascontiguousarray(values, self._dtype).data
        if self._file is None and len(self._bytes) + new.nbytes <= _BYTES_IN_MEMORY:
            self._bytes += new
            return
        with naming_full_disk(Path(gettempdir())):
            if self._file is None:
                self._file = TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
                self._file.write(self._bytes)
                self._bytes.clear()
            self._file.write(new)
            self._file.flush()

    def values(self) -> NDArray:
        """The whole column, which may be changed in place. It is in memory only while this array lives."""
        if self._file is None:
            return np.frombuffer(self._bytes, self._dtype)
        return np.asarray(np.memmap(self._file, self._dtype, "r+"))


class Columns(UserDict):
    """Arrays by name, of which the long ones are spooled."""

    def __setitem__(self, name: str, values: NDArray) -> None:
        if values.dtype.kind == "f" and values.nbytes > _BYTES_IN_MEMORY:
            self.data[name] = Spool(values.dtype)
            self.data[name].append(values)
        else:
            self.data[name] = values

    def __getitem__(self, name: str) -> NDArray:
        held = self.data[name]
        return held.values() if isinstance(held, Spool) else held
