"""From a store to the history that a method sees."""

import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.errors import InputError, error_context
from roadgrid.cubes.history import History
from roadgrid.cubes.times import HOUR, DurationLike, TimeLike, as_duration, as_time, iso
from roadgrid.store import layout
from roadgrid.store.store import Store


def read_history(store: Store, variable: str, *, delay: DurationLike = 0) -> History:
    """A variable's record, read lazily. What the weather model lacks may come from the road model."""
    forecasts = store.read(layout.FORECASTS)
    if (road := _road_in_place_of(forecasts, store, variable)) is not None:
        _check_issued(store, road, as_duration(delay))
        forecasts = _with_weather(road, forecasts)
    observations = store.read(layout.OBSERVATIONS)
    stations = store.read(layout.STATIONS).load().sel(station=forecasts["station"])
    with error_context(store.path):
        return History(forecasts, observations, stations, variable, as_duration(delay))


def shortest_delay(store: Store, variable: str) -> pd.Timedelta:
    """How long after a run's start the variable's forecast is there: a road model's waits for readings."""
    road = _road_in_place_of(store.read(layout.FORECASTS), store, variable) if layout.ROAD in store else None
    return as_duration(0 if road is None else road.attrs.get("delay_hours", 0))


def longest_delay(store: Store, group: str, runs: pd.DatetimeIndex, delay: pd.Timedelta) -> float:
    """A group's `delay_hours` once these runs are issued: the longest that any of its runs has."""
    held = store.attributes(group).get("delay_hours", 0)
    outlived = held > delay / HOUR and not store.read(group).indexes["run"].isin(runs).all()
    return held if outlived else delay / HOUR


def select_run(runs: pd.DatetimeIndex, run: TimeLike | None) -> pd.Timestamp:
    """The run asked for, or the newest."""
    time = runs[-1] if run is None else as_time(run)
    if time not in runs:
        nearest = runs[abs(runs - time).argmin()]
        raise InputError(f"There is no run {iso(time)}. The nearest is {iso(nearest)}; {_extent(runs)}.")
    return time


def select_runs(runs: pd.DatetimeIndex, start: TimeLike | None, end: TimeLike | None) -> pd.DatetimeIndex:
    """The runs from `start` to `end`, both included."""
    first, last = runs[0] if start is None else as_time(start), runs[-1] if end is None else as_time(end)
    chosen = runs[(runs >= first) & (runs <= last)]
    if chosen.empty:
        raise InputError(
            f"There is no run from {iso(first)} to {iso(last)}. Choose other times: {_extent(runs)}."
        )
    return chosen


def _extent(runs: pd.DatetimeIndex) -> str:
    return f"the store's runs go from {iso(runs[0])} to {iso(runs[-1])}"


def _road_in_place_of(forecasts: xr.Dataset, store: Store, variable: str) -> xr.Dataset | None:
    if variable in available_variables(forecasts) or layout.ROAD not in store:
        return None
    return road if variable in (road := store.read(layout.ROAD)) else None


def _check_issued(store: Store, road: xr.Dataset, delay: pd.Timedelta) -> None:
    """A road forecast holds the readings up to its own issue, so using it any earlier would be peeking."""
    if (hours := road.attrs.get("delay_hours", 0)) > delay / HOUR:
        raise InputError(
            f"{store.path}: the road forecasts hold readings from {hours:g} h after each run's start. "
            f"Give --delay {hours:g}h, or run surface again on all runs with a shorter one."
        )


def _with_weather(road: xr.Dataset, forecasts: xr.Dataset) -> xr.Dataset:
    """The road forecast, with the weather as further predictors if that has all the same labels."""
    labels = {dim: road.indexes[dim] for dim in ("run", "lead", "station")}
    if not all(index.isin(forecasts.indexes[dim]).all() for dim, index in labels.items()):
        return road
    return forecasts.sel(labels).assign(road.data_vars)
