"""The input formats: how each is told from its content, and what reads it. A new one is a row here."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular.text import first_bytes, first_text
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell


class Start(NamedTuple):
    """The beginning of a file, unpacked, as bytes and as text. A folder has neither."""

    path: Path
    content: bytes = b""
    text: str = ""


@dataclass(frozen=True)
class Format:
    """A format and its readers, each named like ``module:function`` and imported only when it is needed.

    `tables` takes a path, the `ReadingOptions` and a `FileReport`, and gives a `Sheet` of station data.
    `grids` takes a path and the model's parameters, and gives the `Contents` of a model file.
    A module that begins with a point lies in this folder.
    """

    name: str
    matches: Callable[[Start], object]
    tables: str | None = None
    grids: str | None = None
    #: Whether its reader takes a packed file as it is. For the others, a plain copy is made.
    reads_packed: bool = True


def _bytes(pattern: bytes) -> Callable[[Start], object]:
    return lambda start: re.match(pattern, start.content, re.DOTALL)


def _text(pattern: str) -> Callable[[Start], object]:
    return lambda start: re.match(pattern, start.text)


def is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in ("zarr.json", ".zgroup"))


def _is_parquet(start: Start) -> bool:
    if start.path.is_dir():
        return any(any(folder.rglob("*.parquet")) for folder in start.path.glob("*=*"))
    return start.content.startswith(b"PAR1")


def _is_verif(start: Start) -> bool:
    header = next((line for line in start.text.splitlines() if line.strip()[:1] not in "#"), "").split()
    needed = ({"date", "unixtime"}, {"leadtime", "offset"}, {"obs", "fcst"})
    return all(either.intersection(header) for either in needed) or "\n# location 1: " in start.text


_STATION_CUBE = ".tabular.station_cubes:open_station_cube"
#: The first that matches is taken.
FORMATS = [
    Format("zarr", lambda start: is_zarr(start.path), _STATION_CUBE, grids=".grids.netcdf:scan"),
    Format("parquet", _is_parquet, ".tabular.parquet:open_parquet", reads_packed=False),
    Format(
        "netcdf",
        _bytes(rb"CDF[\x01\x02\x05]|\x89HDF"),
        _STATION_CUBE,
        ".grids.netcdf:scan",
        reads_packed=False,
    ),
    Format("sqlite", _bytes(rb"SQLite format 3"), ".tabular.sqlite:open_sqlite", reads_packed=False),
    Format(
        "excel",
        _bytes(rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
        ".tabular.workbooks:open_workbook",
        reads_packed=False,
    ),
    # GRIB and BUFR files may begin with a header of their own.
    Format("bufr", _bytes(rb".{0,100}?BUFR...[\x02-\x04]"), ".tabular.bufr:open_bufr", reads_packed=False),
    Format(
        "grib", _bytes(rb".*?GRIB...[\x01\x02]|GRIB.{0,3}$"), grids=".grids.grib:scan", reads_packed=False
    ),
    Format("json", _text(r'\s*(?:(?:#|//|```).*\n\s*)*(?:\[\s*)?\{\s*"'), ".tabular.json_records:open_json"),
    Format("datex", _text(r"(?s)\s*<.*datex2\.eu"), ".tabular.datex:open_datex"),
    Format("metro", _text(r"\s*<"), ".tabular.metro:open_metro"),
    Format("toa5", _text(r'"*TOA5'), ".tabular.toa5:open_toa5"),
    Format(
        "vfld",
        _text(r"\s*\d+ +\d+ +\d+\s*\n *\d+\s*\n *[A-Z]\w* +-?\d+\s*\n"),
        ".tabular.harmonie:open_harmonie",
    ),
    Format("verif", _is_verif, ".tabular.verif:open_verif"),
    Format("text", lambda start: start.path.is_file(), ".tabular.delimited:open_delimited"),
]


def input_format(path: Path) -> Format | None:
    """The format of a file or a folder. A file that is nothing else counts as a text table."""
    start = Start(path, first_bytes(path), first_text(path)) if path.is_file() else Start(path)
    return next((each for each in FORMATS if each.matches(start)), None)


def load_reader(name: str) -> Callable[..., Any]:
    """The function that a row of `FORMATS` names."""
    return resolve_name(f"roadgrid.formats{name}" if name.startswith(".") else name)


def grid_format(path: Path) -> Format | None:
    """The file's format, if that is one that can hold a model's grids."""
    with reading_errors(path):
        found = input_format(path)
    return found if found and found.grids else None


def is_model_file(path: Path, options: ReadingOptions) -> bool:
    """Whether the file holds a model's fields on a grid, as opposed to values at stations."""
    found = grid_format(path)
    if found is None or found.tables is None:
        return found is not None
    from roadgrid.formats.tabular.station_cubes import holds_stations

    with reading_errors(path):
        return not holds_stations(path, options)


def is_grid(path: Path) -> bool:
    """As `is_model_file`; but a file too damaged to tell counts by its format, and raises nothing."""
    found = None
    with suppress(InputError):
        found = grid_format(path)
        return is_model_file(path, ReadingOptions())
    return found is not None


def files_at(path: Path) -> list[Path]:
    """The files in a folder or matching a pattern, by name; any other path stands for itself."""
    if path.is_dir() and not input_format(path):
        found = [file for file in path.iterdir() if file.is_file()]
    elif not path.exists() and re.search(r"[*?[]", str(path)):
        found = list(Path(path.anchor).glob(str(path.relative_to(path.anchor))))
    else:
        return [path]
    # Half-delivered files, and the indexes that GRIB readers leave.
    found = [file for file in found if not file.name.startswith(".") and file.suffix != ".idx"]
    if not found:
        raise InputError("There is no file there. Check the folder or the pattern.", path=path)
    return sorted(found)


@contextmanager
def reading_errors(path: Path) -> Iterator[None]:
    """Puts the file's name on errors, and turns those of the format libraries into our own."""
    try:
        yield
    except InputError as error:
        error.path = error.path or path
        raise
    except UnicodeError as error:
        message = f"The text is not in that encoding ({error}). Give {spell('encoding')}."
        raise InputError(message, path=path) from error
    except MemoryError:
        raise
    except Exception as error:  # for a damaged file, parsers raise nearly any type
        cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {str(error)[:200]}"
        message = f"It cannot be read ({cause}). Check that it is whole, or write it again."
        raise InputError(message, path=path) from error
