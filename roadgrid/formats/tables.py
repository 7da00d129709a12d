"""Files of stations, forecasts, observations and corrections as cubes, without a store."""

import logging
from contextlib import suppress
from pathlib import Path

import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import as_duration
from roadgrid.formats.inputs import input_format, load_reader, reading_errors
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.cubes import Cubes, on_steps, with_numbered_members
from roadgrid.formats.tabular.rows import Table, read_sheet
from roadgrid.formats.tabular.sheets import FileReport, Kind
from roadgrid.formats.unpacking import unpacking
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

log = logging.getLogger(__name__)


def read_stations(path: PathLike, reading: ReadingOptions | None = None) -> xr.Dataset:
    """Positions and all other columns, by station.

    - `path`: A station file in any format that `ingest` reads.
    - `reading`: How to read it, as `ReadingOptions`.
    """
    return _read(Path(path), "stations", reading)


def read_places(path: PathLike) -> xr.Dataset:
    """The position of each `place` in a table like that of stations, whose ids may be headed as names."""
    try:
        table = read_stations(path)
    except InputError as error:
        for heading in ("name", "place", "city"):
            with suppress(InputError):
                table = read_stations(path, ReadingOptions(columns={heading: "station"}))
                break
        else:
            raise error from None
    position = table[[name for name in ("latitude", "longitude", "elevation") if name in table]]
    unplaced = position.to_dataframe().reindex(columns=["latitude", "longitude"]).isna().any(axis=1)
    if unplaced.any():
        raise InputError(f"{unplaced.idxmax()} lacks a latitude or a longitude. Give both.", path=path)
    return position.rename(station="place")


def read_forecasts(path: PathLike, reading: ReadingOptions | None = None) -> xr.Dataset:
    """A file's forecasts by run, lead, station and perhaps member, in roadgrid's names and units.

    - `path`: A station file in any format that `ingest` reads.
    - `reading`: How to read it, as `ReadingOptions`.
    """
    return _read(Path(path), "forecasts", reading)


def read_observations(path: PathLike, reading: ReadingOptions | None = None) -> xr.Dataset:
    """A file's observations by time and station, in roadgrid's names and units.

    - `path`: A station file in any format that `ingest` reads.
    - `reading`: How to read it, as `ReadingOptions`.
    """
    return _read(Path(path), "observations", reading)


def read_corrections(path: PathLike, reading: ReadingOptions | None = None) -> xr.DataArray:
    """The correction by lead, station and any run; without that column, corrected minus raw.

    A row that cannot be read is an error, not a gap in the field.
    """
    table = _read(Path(path), "corrections", reading or ReadingOptions(strict=True))
    if "correction" in table:
        return table["correction"]
    if "raw" not in table or "corrected" not in table:
        raise InputError("It holds no corrections. Give them as numbers in the column correction.", path=path)
    return (table["corrected"] - table["raw"]).rename("correction")


def read_table(
    path: Path, kind: Kind, options: ReadingOptions | None = None, *, overrule: set[str] | None = None
) -> Table:
    """The rows of a file in any of the station formats. For `overrule`, see `FileReport`."""
    options = options or ReadingOptions()
    report = FileReport(path, kind, overrule=overrule)
    with unpacking() as unpacker, reading_errors(path):
        if not path.exists():
            raise InputError("There is no such file. Check the path.")
        limits.check(path.stat().st_size, limits.FILE_BYTES, what="bytes", remedy="Split the file.")
        path, *others = unpacker.plain_files([path])
        if others:
            raise InputError(f"The archive holds {len(others) + 1} files. Unpack it, and name one.")
        found = input_format(path)
        if found is None:
            raise InputError("This is a folder or a pipe. Name a file, or a Zarr store.")
        if found.tables is None:
            raise InputError(
                f"A {found.name.upper()} file has no stations. Give it with {spell('forecasts')}."
            )
        return read_sheet(load_reader(found.tables)(path, options, report), kind, options, report)


def _read(path: Path, kind: Kind, reading: ReadingOptions | None) -> xr.Dataset:
    reading = reading or ReadingOptions()
    table = read_table(path, kind, reading)
    with reading_errors(path):
        if kind == "observations":
            on_steps(table, as_duration(reading.step))
        cubes = Cubes([table])
        cube = with_numbered_members(cubes.whole())
    if cubes.overruled:
        table.report.note(f"{cubes.overruled} values were overruled by later rows with the same labels.")
    for remark in (*table.report.notes, *table.report.complaints()):
        log.warning("%s: %s", path, remark)
    return cube
