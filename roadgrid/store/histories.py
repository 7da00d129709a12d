"""From a store to the history that a method sees."""

import logging

import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.errors import InputError, error_context
from roadgrid.cubes.history import History, first_guesses, with_first_guess
from roadgrid.cubes.runs import select_run as select_run
from roadgrid.cubes.runs import select_runs as select_runs
from roadgrid.cubes.times import HOUR, DurationLike, as_duration
from roadgrid.options.spelling import spell
from roadgrid.store import layout
from roadgrid.store.store import Store

log = logging.getLogger(__name__)


def read_history(
    store: Store, variable: str, *, delay: DurationLike = 0, first_guess: str | None = None
) -> History:
    """A variable's record, read lazily. What the weather model lacks may come from the road model, and
    failing that another forecast is the first guess."""
    forecasts = store.read(layout.FORECASTS)
    if (road := _road_in_place_of(forecasts, store, first_guess or variable)) is not None:
        check_issued(store, road, as_duration(delay))
        forecasts = _with_weather(road, forecasts).assign_attrs(forecasts.attrs)
    observations = store.read(layout.OBSERVATIONS)
    stations = store.read(layout.STATIONS).load().sel(station=forecasts["station"])
    held = available_variables(forecasts)
    guess = first_guess or next((name for name in first_guesses(variable) if name in held), variable)
    with error_context(store.path):
        forecasts = with_first_guess(forecasts, variable, guess)
        return History(forecasts, observations, stations, variable, as_duration(delay))


def report_first_guess(history: History) -> None:
    """Say which forecast `raw` is, unless it is the variable's own."""
    if history.first_guess != history.variable:
        log.info("The first guess of %s is the forecast of %s.", history.variable, history.first_guess)


def shortest_delay(store: Store, variable: str, first_guess: str | None = None) -> pd.Timedelta:
    """How long after a run's start the variable's forecast is there: a road model's waits for readings."""
    name = first_guess or variable
    road = _road_in_place_of(store.read(layout.FORECASTS), store, name) if layout.ROAD in store else None
    return as_duration(0 if road is None else road.attrs.get("delay_hours", 0))


def longest_delay(store: Store, group: str, runs: pd.DatetimeIndex, delay: pd.Timedelta) -> float:
    """A group's `delay_hours` once these runs are issued: the longest that any of its runs has."""
    held = store.attributes(group).get("delay_hours", 0)
    outlived = held > delay / HOUR and not store.read(group).indexes["run"].isin(runs).all()
    return held if outlived else delay / HOUR


def _road_in_place_of(forecasts: xr.Dataset, store: Store, variable: str) -> xr.Dataset | None:
    if variable in available_variables(forecasts) or layout.ROAD not in store:
        return None
    return road if variable in (road := store.read(layout.ROAD)) else None


def check_issued(store: Store, road: xr.Dataset, delay: pd.Timedelta) -> None:
    """A road forecast holds the readings up to its own issue, so using it any earlier would be peeking."""
    if (hours := road.attrs.get("delay_hours", 0)) > delay / HOUR:
        needed = f"{hours:g}h"
        raise InputError(
            f"the road forecasts hold observations from {hours:g} h after each run's start. "
            f"Give {spell('delay', needed)}, or run surface again on all runs with a shorter one.",
            path=store.path,
        )


def _with_weather(road: xr.Dataset, forecasts: xr.Dataset) -> xr.Dataset:
    """The road forecast, with the weather as further predictors if that has all the same labels."""
    # The alerts follow from the correction, so they must not feed it.
    road = road.drop_vars(["ice_alert", "ice_warning"], errors="ignore")
    labels = {dim: road.indexes[dim] for dim in ("run", "lead", "station")}
    if not all(index.isin(forecasts.indexes[dim]).all() for dim, index in labels.items()):
        return road
    return forecasts.sel(labels).assign(road.data_vars)
