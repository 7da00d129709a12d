"""Cubes written as CSV or NetCDF, by the file's ending."""

import gzip
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, iso
from roadgrid.formats.netcdf import write_netcdf
from roadgrid.formats.whole_files import whole_file

RESULT_ENDINGS = (".csv", ".csv.gz", ".nc")
_LABEL_ORDER = ("station", "place", "time", "run", "lead", "member", "method")
_ROWS_AT_A_TIME = 500_000
#: Text that a spreadsheet would run as a formula; a plain signed number is safe.
FORMULA = re.compile(r"'*(?![+-]\d+(\.\d+)?\Z)[=+\-@\t\r]")


def check_ending(path: PathLike | None, endings: Sequence[str] = RESULT_ENDINGS) -> None:
    """Refuse the name of an output file before the work is done, not after."""
    if path is not None and not str(path).lower().endswith(tuple(endings)):
        choices = " or ".join(filter(None, [", ".join(endings[:-1]), endings[-1]]))
        raise InputError(f"Its ending says no format that can hold this. End it with {choices}.", path=path)


def write_result(cube: xr.Dataset, path: Path, *, encoding: dict | None = None) -> Path:
    """Write a cube. As CSV it has a row wherever there is a value, `lead` in hours and ISO times."""
    check_ending(path)
    with whole_file(path) as partial:
        if path.suffix.lower() == ".nc":
            write_netcdf(cube, partial, encoding=encoding)
        else:
            opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
            with opener(partial, "wt", encoding="utf-8", newline="") as file:
                for number, table in enumerate(_tables(cube)):
                    table.to_csv(file, index=False, header=number == 0, lineterminator="\n")
    return path


def write_corrections(issued: xr.Dataset, path: Path) -> Path:
    """Write corrections or a backtest; the CSV layout leaves out what follows from its other columns."""
    return write_result(issued if path.suffix.lower() == ".nc" else correction_columns(issued), path)


def correction_columns(issued: xr.Dataset) -> xr.Dataset:
    """What a table of corrections shows: method, raw and corrected value, distribution and reasons."""
    issued = issued.rename(system="method") if "system" in issued.dims else issued
    rows = set(issued["corrected"].dims)
    names = [str(name) for name, values in issued.data_vars.items() if set(values.dims) <= rows]
    quantiles = sorted((name for name in names if re.fullmatch(r"q[\d.]+", name)), key=lambda q: float(q[1:]))
    first = [
        name for name in ("method", "raw", "corrected", *quantiles, "frost_probability") if name in names
    ]
    hidden = {*first, "correction", "observed", "station_residual"}
    return issued[first + [name for name in names if name not in hidden]]


def as_table(cube: xr.Dataset) -> pd.DataFrame:
    """The rows of a cube that hold a value, spelled as in a CSV file."""
    labels = sorted(map(str, cube.dims), key=lambda dim: (*_LABEL_ORDER, dim).index(dim))
    frame = cube.reset_coords(drop=True).to_dataframe(
        sorted(labels, key=lambda dim: dim not in ("run", "time"))
    )
    # Flags and other whole numbers are never missing, so they cannot tell whether a row holds anything.
    telling = [name for name in frame if cube[name].dtype.kind == "f" and "station" in cube[name].dims]
    if {"raw", "corrected"} <= set(telling):
        telling = ["raw"]
    frame = (frame.dropna(how="all", subset=telling) if telling and len(labels) > 1 else frame).reset_index()
    columns = [*labels, *(str(name) for name in cube.data_vars)]
    return pd.DataFrame({name: _column_as_text(frame[name], cube[name].attrs) for name in columns})


def _tables(cube: xr.Dataset) -> Iterator[pd.DataFrame]:
    along = next((dim for dim in ("run", "time") if cube.sizes.get(dim)), None)
    if along is None:
        yield as_table(cube)
        return
    step = max(_ROWS_AT_A_TIME * cube.sizes[along] // max(int(np.prod(list(cube.sizes.values()))), 1), 1)
    for first in range(0, cube.sizes[along], step):
        yield as_table(cube.isel({along: slice(first, first + step)}))


def _column_as_text(column: pd.Series, attributes: dict) -> pd.Series:
    if column.dtype.kind == "f" and "flag_meanings" not in attributes:
        return column
    codes, distinct = pd.factorize(column)
    return (
        pd.Series([*(_value_as_text(value, attributes) for value in distinct), ""], dtype=object)
        .take(codes)
        .set_axis(column.index)
    )


def _value_as_text(value: Any, attributes: dict) -> Any:
    meanings = attributes.get("flag_meanings", "").split()
    if "flag_masks" in attributes:
        masks = np.atleast_1d(attributes["flag_masks"])
        return " ".join(word for mask, word in zip(masks, meanings, strict=True) if int(value) & int(mask))
    if "flag_values" in attributes:
        return dict(zip(attributes["flag_values"], meanings, strict=True)).get(value, "")
    if isinstance(value, pd.Timestamp):
        return iso(value)
    if isinstance(value, pd.Timedelta):
        return f"{value / HOUR:.8g}"
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value
