"""Promises that hold for each registered method, so that a new one is tested by being added to the table."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.correct.method import start_of_record
from roadgrid.correct.methods import METHODS, as_method
from roadgrid.cubes.history import Span
from roadgrid.cubes.times import DAY, MINUTE
from roadgrid.store.transaction import writing
from roadgrid.workflow.correction.backtest import backtest
from roadgrid.workflow.correction.issuing import correct_run, fit
from tests.builders import simulated_history, stored

pytestmark = pytest.mark.parametrize("name", METHODS)
VARIABLE = "air_temperature"


@cache
def case(name, delay):
    history = simulated_history(off_the_hour=True, delay=delay)
    return history, as_method(name).apply(history)


def assert_same_issue(actual, expected):
    for variable in expected.data_vars:
        xr.testing.assert_allclose(actual[variable].reindex_like(expected), expected[variable], atol=1e-4)


@pytest.mark.parametrize("delay", [0, 3])
def test_later_readings_change_nothing_already_issued(name, delay):
    history, issued = case(name, delay)
    last_run = history.runs[-12]
    later = history.observations["time"] > last_run + history.delay
    # Later readings are changed, and also appear where there were none.
    changed = history.observations.where(~later, history.observations.fillna(0) + 5)
    reissued = as_method(name).apply(replace(history, observations=changed))

    xr.testing.assert_equal(reissued.sel(run=slice(last_run)), issued.sel(run=slice(last_run)))
    assert not reissued["correction"].equals(issued["correction"]), "the method learned nothing"


def test_it_does_not_matter_where_time_is_cut(name):
    history, issued = case(name, 3)
    on_an_issue, on_a_run = history.runs[41] + history.delay, history.runs[60]
    cuts = [history.runs[0], history.runs[9] + 7 * MINUTE, on_an_issue, on_an_issue + MINUTE, on_a_run]
    state, parts = None, []
    for start, end in pairwise([start_of_record(history), *cuts, history.runs[-1] + DAY]):
        part, state = as_method(name).advance(history.known_at(end), Span(start, end), state)
        parts.append(part["correction"])

    np.testing.assert_allclose(xr.concat(parts, "run").fillna(0), issued["correction"], atol=1e-4)


def test_a_correction_equals_that_run_in_a_backtest(name, tmp_path):
    history, _ = case(name, 3)
    store = stored(history, tmp_path / "store")
    options = {"variable": VARIABLE, "delay": "3h"}
    expected = backtest(store, methods=as_method(name), **options).sel(system=name, drop=True)
    expected = expected.drop_vars("observed")

    fit(store, method=as_method(name), until=history.runs[50], **options)
    for run in history.runs[[70, 71, 30]]:
        assert_same_issue(
            correct_run(store, run=run, method=as_method(name), **options), expected.sel(run=[run])
        )


def test_cycles_with_a_new_station_and_late_readings_end_as_the_backtest(name, tmp_path):
    history, _ = case(name, 0)
    *_, first, second, third = history.runs
    newcomer = history.stations["station"].values[1]
    store = tmp_path / "store"

    def cycle(run, *, readings_until, without=()):
        with writing(store, create=True) as opened:
            opened.merge("stations", history.stations.drop_sel(station=list(without)))
            for group, cube in (
                ("forecasts", history.forecasts.sel(run=slice(None if without else second, run))),
                ("observations", history.observations.sel(time=slice(None, readings_until))),
            ):
                opened.merge(group, cube.drop_sel(station=list(without)))
        return correct_run(store, variable=VARIABLE, method=as_method(name))

    cycle(first, readings_until=first - 2 * DAY, without=[newcomer])
    history = replace(history, observations=_blank_before(history.observations, newcomer, first))
    cycle(second, readings_until=second)
    issued = cycle(third, readings_until=third)

    expected = backtest(store, variable=VARIABLE, methods=as_method(name), start=third)
    assert_same_issue(issued, expected.sel(system=name, drop=True).drop_vars("observed"))


def _blank_before(observations, station, moment):
    return observations.where((observations["station"] != station) | (observations["time"] > moment))


def test_without_any_reading_the_forecast_is_left_alone(name):
    history = simulated_history(days=5)
    issued = as_method(name).apply(replace(history, observations=history.observations * np.nan))

    np.testing.assert_allclose(issued["corrected"], issued["raw"], atol=1e-6)
    assert pd.DatetimeIndex(issued["run"]).equals(history.runs)
