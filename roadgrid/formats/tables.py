"""Tables of stations, forecasts, observations and corrections, read from CSV."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, listed
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import ROAD_STATES, described


def read_stations(path: Path) -> xr.Dataset:
    return _cube(_read(path, ["station", "latitude", "longitude"]), ["station"])


def read_forecasts(path: Path) -> xr.Dataset:
    table = _read(path, ["station", "run", "lead"])
    return _cube(table, ["run", "lead", "station", *(["member"] if "member" in table else [])])


def read_observations(path: Path) -> xr.Dataset:
    return _cube(_read(path, ["station", "time"]), ["time", "station"])


def read_corrections(path: Path) -> xr.DataArray:
    """The correction by lead and station."""
    table = _read(path, ["station", "lead", "correction"])[["station", "lead", "correction"]]
    return _cube(table, ["lead", "station"])["correction"]


def _read(path: Path, needed: list[str]) -> pd.DataFrame:
    table = pd.read_csv(path, dtype={"station": str, "member": str})
    if missing := [name for name in needed if name not in table]:
        raise InputError(
            f"{path} has no column {listed(missing)}. Its first line must name {listed(needed)}."
        )
    for name in {"run", "time"} & set(table):
        times = pd.to_datetime(table[name], format="ISO8601", utc=True).dt.tz_convert(None)
        table[name] = times.dt.ceil("min").dt.as_unit("ns")
    if "lead" in table:
        table["lead"] = (table["lead"] * HOUR).dt.round("min").dt.as_unit("ns")
    if "road_state" in table:
        table["road_state"] = table["road_state"].map({name: code for code, name in enumerate(ROAD_STATES)})
    return table


def _cube(table: pd.DataFrame, labels: list[str]) -> xr.Dataset:
    rows = table.groupby(labels).last()
    numbers = dict.fromkeys(rows.select_dtypes("number"), np.float64 if labels == ["station"] else np.float32)
    return described(rows.astype(numbers).to_xarray())
