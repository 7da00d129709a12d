"""Telling a file's format from its content, and reading it whatever that is."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular import harmonie, limits, verif
from roadgrid.formats.tabular.delimited import open_delimited
from roadgrid.formats.tabular.metro import open_metro
from roadgrid.formats.tabular.parquet import open_parquet
from roadgrid.formats.tabular.report import FileReport
from roadgrid.formats.tabular.rows import Table, read_sheet
from roadgrid.formats.tabular.sheets import Kind, Sheet
from roadgrid.formats.tabular.station_cubes import holds_stations, open_station_cube
from roadgrid.formats.tabular.text import first_bytes, first_text
from roadgrid.formats.tabular.toa5 import open_toa5
from roadgrid.formats.tabular.workbooks import open_workbook
from roadgrid.options.ingest import ReadingOptions

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_GRIB_SEARCHED = 2**16


def read_table(path: Path, kind: Kind, options: ReadingOptions | None = None) -> Table:
    """The rows of a file in any of the station formats."""
    options, report = options or ReadingOptions(), FileReport(path, kind)
    with reading_errors(path):
        return read_sheet(_opener(path)(path, options, report), kind, options, report)


def files_at(path: Path) -> list[Path]:
    """The files in a folder or matching a pattern, by name; any other path stands for itself."""
    if path.is_dir() and not _is_zarr(path):
        found = [file for file in path.iterdir() if file.is_file()]
    elif not path.exists() and re.search(r"[*?[]", str(path)):
        found = list(Path(path.anchor).glob(str(path.relative_to(path.anchor))))
    else:
        return [path]
    # Half-delivered files, and the indexes that GRIB readers leave.
    found = [file for file in found if not file.name.startswith(".") and file.suffix != ".idx"]
    if not found:
        raise InputError(f"{path}: There is no file there. Check the folder or the pattern.")
    return sorted(found)


def is_model_file(path: Path, options: ReadingOptions) -> bool:
    """Whether the file holds a model's fields on a grid."""
    with reading_errors(path):
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(_GRIB_SEARCHED)
        return not holds_stations(path, options) if start.startswith(_NETCDF) else bool(_GRIB.search(start))


@contextmanager
def reading_errors(path: Path) -> Iterator[None]:
    """Puts the file's name on errors, and turns those of the format libraries into our own."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except UnicodeError as error:
        raise InputError(f"{path}: The text is not in that encoding ({error}). Give --encoding.") from error
    except MemoryError:
        raise
    except Exception as error:  # for a damaged file, parsers raise nearly any type
        cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(
            f"{path}: It cannot be read ({cause}). Check that it is whole, or write it again."
        ) from error


def _is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in ("zarr.json", ".zgroup"))


def _opener(path: Path) -> Callable[[Path, ReadingOptions, FileReport], Sheet]:
    if not path.exists():
        raise InputError("There is no such file. Check the path.")
    if _is_zarr(path):
        return open_station_cube
    if not path.is_file():
        raise InputError("This is a folder or a pipe. Name a file, or a Zarr store.")
    limits.check(path.stat().st_size, limits.FILE_BYTES, what="bytes", remedy="Split the file.")
    start, text = first_bytes(path), first_text(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or a locked Excel workbook. Save it as .xlsx or CSV.")
    if _GRIB.search(start):
        raise InputError("This is a GRIB file, which has no stations. Give it with --forecasts.")
    signs = {
        open_station_cube: start.startswith(_NETCDF),
        open_workbook: start.startswith(b"PK\x03\x04"),
        open_parquet: start.startswith(b"PAR1"),
        open_metro: text.lstrip().startswith("<"),
        open_toa5: text.lstrip('"').startswith("TOA5"),
        harmonie.open_harmonie: harmonie.BEGINNING.match(text),
        verif.open_verif: verif.begins(text),
    }
    return next((opener for opener, sign in signs.items() if sign), open_delimited)
