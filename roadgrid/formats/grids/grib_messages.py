"""Finding the fields in a GRIB file, and decoding one. Nothing is written, so folders may be read-only."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import eccodes
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, error_context
from roadgrid.formats.grids.grib_grids import SCATTERED, read_definition

#: What ecCodes is told to put in the cells that a bitmap leaves out. Its own 9999 is a real height.
MISSING = 2.0**100
#: Code table 4.3 of GRIB 2 has "post-processed forecast". GRIB 1 has only the number of the process.
POST_PROCESSED = {1: ("generatingProcessIdentifier", 213), 2: ("typeOfGeneratingProcess", 13)}
_BITMAP, _DATA, _EARLIER_BITMAP = 6, 7, 254


@dataclass(frozen=True)
class GribField:
    """One field. `place` counts the fields of a GRIB 2 message that holds several."""

    path: Path
    offset: int
    length: int
    place: int
    grid_key: str

    def message(self) -> bytes:
        """The field as a message of its own."""
        with self.path.open("rb") as file:
            file.seek(self.offset)
            message = file.read(self.length)
        if len(message) < self.length or not message.startswith(b"GRIB"):
            raise InputError("It changed while it was being read. Run the command again.", path=self.path)
        return single_fields(message)[self.place]

    @contextmanager
    def opened(self) -> Iterator[int]:
        with understood(self.path, self.offset), handle_of(self.message()) as handle:
            yield handle

    def grid(self) -> xr.Dataset:
        with self.opened() as handle, error_context(self.path):
            return read_definition(handle)

    def values(self) -> NDArray[np.float64]:
        with self.opened() as handle:
            return decode(handle)

    def is_post_processed(self) -> bool:
        with self.opened() as handle:
            key, mark = POST_PROCESSED[eccodes.codes_get(handle, "edition")]
            return bool(eccodes.codes_is_defined(handle, key)) and eccodes.codes_get(handle, key, int) == mark


@contextmanager
def handle_of(message: bytes) -> Iterator[int]:
    handle = eccodes.codes_new_from_message(message)
    try:
        yield handle
    finally:
        eccodes.codes_release(handle)


@contextmanager
def understood(path: Path, offset: int) -> Iterator[None]:
    """A block in which ecCodes' complaints become a message about the file."""
    try:
        yield
    except eccodes.PrematureEndOfFileError:
        raise InputError(
            f"It is truncated: it ends inside the GRIB message after byte {offset}. "
            "Wait until the file is complete, or fetch it again.",
            path=path,
        ) from None
    except eccodes.CodesInternalError as error:
        raise InputError(
            f"It is damaged or truncated in the GRIB message at byte {offset} ({error}). Fetch it again.",
            path=path,
        ) from None


def fields_in(path: Path) -> Iterator[tuple[GribField, int]]:
    """Each field of a file, with a handle to its header that lasts until the next."""
    end = 0
    with path.open("rb") as file:
        while True:
            with understood(path, end):
                if (handle := eccodes.codes_grib_new_from_file(file)) is None:
                    break
                offset, message = eccodes.codes_get(handle, "offset", int), eccodes.codes_get_message(handle)
                try:
                    if len(fields := single_fields(message)) == 1:
                        yield GribField(path, offset, len(message), 0, _grid_key(handle)), handle
                finally:
                    eccodes.codes_release(handle)
                for place, field in enumerate(fields if len(fields) > 1 else ()):
                    with handle_of(field) as handle:
                        yield GribField(path, offset, len(message), place, _grid_key(handle)), handle
            end = offset + len(message)


def _grid_key(handle: int) -> str:
    return eccodes.codes_get(handle, "md5GridSection")


def single_fields(message: bytes) -> list[bytes]:
    """A message's fields, each as a message. In GRIB 2 a later field repeats only the sections that differ.

    ecCodes can do this, but only by a switch for the whole process that is not safe among threads.
    """
    if message[7] != 2:
        return [message]
    fields: list[list[memoryview]] = []
    sections: dict[int, memoryview] = {}
    whole = memoryview(message)
    start = 16
    while start < len(message) - 4:
        length, number = int.from_bytes(whole[start : start + 4]), whole[start + 4]
        if length < 5:
            raise eccodes.WrongLengthError("a section has no length")
        if not (number == _BITMAP and whole[start + 5] == _EARLIER_BITMAP):
            sections[number] = whole[start : start + length]
        if number == _DATA:
            fields.append([sections[key] for key in sorted(sections)])
        start += length
    if len(fields) < 2:
        return [message]
    return [
        b"".join([message[:8], (sum(map(len, parts)) + 20).to_bytes(8), *parts, b"7777"]) for parts in fields
    ]


def decode(handle: int) -> NDArray[np.float64]:
    """The values by row and column, NaN where missing."""
    eccodes.codes_set(handle, "missingValue", MISSING)
    values = eccodes.codes_get_values(handle)
    values[values == MISSING] = np.nan
    if eccodes.codes_get(handle, "gridType") in SCATTERED:
        return values[None]
    columns, rows = eccodes.codes_get(handle, "Ni"), eccodes.codes_get(handle, "Nj")
    if _flag(handle, "jPointsAreConsecutive"):
        return _reverse_odd_lines(handle, values.reshape(columns, rows)).T
    return _reverse_odd_lines(handle, values.reshape(rows, columns))


def scanned(handle: int, values: NDArray) -> NDArray:
    """Values by row and column in the order of the message: the reverse of `decode`."""
    return _reverse_odd_lines(handle, values.T if _flag(handle, "jPointsAreConsecutive") else values).ravel()


def _reverse_odd_lines(handle: int, lines: NDArray) -> NDArray:
    if _flag(handle, "alternativeRowScanning"):
        lines = lines.copy()
        lines[1::2] = lines[1::2, ::-1]
    return lines


def _flag(handle: int, key: str) -> bool:
    return bool(eccodes.codes_is_defined(handle, key) and eccodes.codes_get(handle, key, int))
