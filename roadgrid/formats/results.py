"""Cubes written as CSV or NetCDF, by the file's ending."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.formats.whole_files import whole_file

_LABEL_ORDER = ("station", "time", "run", "lead", "member", "method")
_ROWS_AT_A_TIME = 500_000
#: Text that a spreadsheet would run as a formula; a plain signed number is safe.
FORMULA = re.compile(r"'*(?![+-]\d+(\.\d+)?\Z)[=+\-@\t\r]")


def check_ending(path: Any) -> None:
    """Refuse a file name before the work is done, not after."""
    if path is not None and not str(path).lower().endswith((".csv", ".csv.gz", ".nc")):
        raise InputError(f"{path} has an ending that says no format. End it with .csv, .csv.gz or .nc.")


def write_result(cube: xr.Dataset, path: Path) -> Path:
    """Write a cube. As CSV it has a row wherever there is a value, `lead` in hours and ISO times."""
    check_ending(path)
    with whole_file(path) as partial:
        if path.suffix.lower() == ".nc":
            _write_netcdf(cube, partial)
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
    return issued[first + [name for name in names if name not in {*first, "correction", "observed"}]]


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
    return pd.DataFrame({name: _spelled(frame[name], cube[name].attrs) for name in columns})


def _tables(cube: xr.Dataset) -> Iterator[pd.DataFrame]:
    along = next((dim for dim in ("run", "time") if cube.sizes.get(dim)), None)
    if along is None:
        yield as_table(cube)
        return
    step = max(_ROWS_AT_A_TIME * cube.sizes[along] // max(int(np.prod(list(cube.sizes.values()))), 1), 1)
    for first in range(0, cube.sizes[along], step):
        yield as_table(cube.isel({along: slice(first, first + step)}))


def _spelled(column: pd.Series, attributes: dict) -> pd.Series:
    if column.dtype.kind == "f" and "flag_meanings" not in attributes:
        return column
    codes, distinct = pd.factorize(column)
    return (
        pd.Series([*(_word(value, attributes) for value in distinct), ""], dtype=object)
        .take(codes)
        .set_axis(column.index)
    )


def _word(value: Any, attributes: dict) -> Any:
    meanings = attributes.get("flag_meanings", "").split()
    if "flag_masks" in attributes:
        masks = np.atleast_1d(attributes["flag_masks"])
        return " ".join(word for mask, word in zip(masks, meanings, strict=True) if int(value) & int(mask))
    if "flag_values" in attributes:
        return dict(zip(attributes["flag_values"], meanings, strict=True)).get(value, "")
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%dT%H:%M}Z"
    if isinstance(value, pd.Timedelta):
        return f"{value / HOUR:.8g}"
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def _write_netcdf(cube: xr.Dataset, path: Path) -> None:
    cube = with_cf_attributes(cube.drop_encoding()).assign_attrs(Conventions="CF-1.11")
    # xarray must see text to choose its type, and warns when it has to load it for that.
    cube = cube.assign({name: part.compute() for name, part in cube.items() if part.dtype.kind in "OT"})
    packed = {
        name: {"zlib": True, "complevel": 1}
        for name, part in cube.data_vars.items()
        if part.dtype.kind in "fiu"
    }
    # The NetCDF library cannot be shared between processes, whatever cluster is active.
    cube.to_netcdf(path, engine="netcdf4", encoding=packed, compute=False).compute(scheduler="synchronous")
