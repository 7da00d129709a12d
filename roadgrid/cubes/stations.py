"""The dates in a table of stations: when each is in service, and when it was moved or got a new sensor."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.times import as_time

#: Columns of ISO times as text. `RELEARN_FROM` may have several, with `SEPARATOR` between them.
DATES = RETIRED, RELEARN_FROM = "retired", "relearn_from"
#: Only a station's later period has this; see `correct/changes.py`.
OPENED = "roadgrid_opened"
SEPARATOR = ";"
#: Look-up tables are made and stored for this many stations at a time. A national network is one block.
STATIONS_A_BLOCK = 512


def times_in(text: object) -> list[pd.Timestamp]:
    """The times in a cell, in order. A column of the same name may hold something else.

    >>> [str(time.date()) for time in times_in("2024-03-01T00:00Z;2024-01-15T00:00Z")], times_in("no")
    (['2024-01-15', '2024-03-01'], [])
    """
    with suppress(InputError):
        if isinstance(text, str) and text:
            return sorted(map(as_time, text.split(SEPARATOR)))
    return []


def while_in_service(values: xr.DataArray, stations: xr.Dataset) -> xr.DataArray:
    """Forecasts by `run`, or readings by `time`, left missing where the station was not in service."""
    time = values["run" if "run" in values.dims else "time"].variable
    if (retired := _first_times(stations, RETIRED, values)) is not None:
        values = values.where(~(time >= retired))
    if (opened := _first_times(stations, OPENED, values)) is not None:
        values = values.where(~(time < opened))
    return values


def _first_times(stations: xr.Dataset, column: str, values: xr.DataArray) -> xr.Variable | None:
    if column not in stations:
        return None
    texts = stations[column].to_series().reindex(values.indexes["station"])
    times = pd.DatetimeIndex([next(iter(times_in(text)), pd.NaT) for text in texts])
    return None if times.isna().all() else xr.Variable("station", np.asarray(times, "M8[ns]"))


_Cube = TypeVar("_Cube", xr.Dataset, xr.DataArray)


def select_stations(held: pd.Index, wanted: Sequence[str]) -> pd.Index:
    """The stations that are named, or all if none is."""
    wanted = [wanted] if isinstance(wanted, str) else list(map(str, wanted))
    if unknown := [station for station in wanted if station not in held]:
        raise InputError(f"There is no station {unknown[0]!r}. {suggestion(unknown[0], held)}")
    return held[held.isin(wanted)] if wanted else held


def at_stations(cube: _Cube, stations: pd.Index) -> _Cube:
    """The cube at those of the stations that it has."""
    kept = cube.indexes["station"].isin(stations)
    return cube if kept.all() else cube.isel(station=kept)
