"""A station's look-up tables as text."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import xarray as xr
from numpy.typing import NDArray
from pyarrow import csv

from roadgrid.correct.intervals import INTERVALS
from roadgrid.correct.tables.cases import PREDICTORS
from roadgrid.cubes.times import HOUR
from roadgrid.formats.whole_files import whole_file

_ROW = ("period", "month", "hour", "lead", "interval")
_DECIMALS = 3


def write_station_tables(tables: xr.Dataset, path: Path) -> None:
    """One station's cube as CSV: a row for each interval of each cell with cases, and `lead` in hours.

    Each statistic is a column, such as ``error_median``; a missing value is an empty field.
    """
    tables = (
        tables.sel(interval=list(INTERVALS)).transpose(*_ROW, ...).assign_coords(lead=tables["lead"] / HOUR)
    )
    count = tables["count"].values
    rows = np.nonzero(np.broadcast_to(count.any(axis=-1, keepdims=True), count.shape))
    columns: dict[str, NDArray] = {dim: tables[dim].values[at] for dim, at in zip(_ROW, rows, strict=True)}
    held = [name for name in ("count", "share", "mean_error", "error", *PREDICTORS) if name in tables]
    for name in held:
        values = tables[name].values[rows[: tables[name].ndim]].round(_DECIMALS) + 0  # no minus zero
        if "statistic" in tables[name].dims:
            columns |= {f"{name}_{word}": values[:, at] for at, word in enumerate(tables["statistic"].values)}
        else:
            columns[name] = values
    table = pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})
    with whole_file(path) as partial, partial.open("wb") as file:
        file.write((",".join(columns) + "\n").encode())
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))
