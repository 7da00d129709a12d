from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import pair, readings_at
from roadgrid.cubes.times import HOUR, MINUTE
from roadgrid.quality import Flag
from tests.builders import simulated_history

NOON = pd.Timestamp("2024-01-01T12:00").as_unit("ns")


def readings(minutes):
    """Readings whose value is their minute past noon."""
    times = pd.DatetimeIndex([NOON + minute * MINUTE for minute in sorted(minutes)], dtype="M8[ns]")
    return xr.DataArray(np.array(sorted(minutes), "f4")[:, None], coords={"time": times, "station": ["a"]})


@given(st.sets(st.integers(-25, 25), max_size=6), st.integers(-20, 20))
def test_the_nearest_reading_is_chosen_among_those_already_made(minutes, cut):
    found = readings_at(readings(minutes), xr.DataArray([NOON]), known_at=xr.DataArray([NOON + cut * MINUTE]))

    usable = sorted((m for m in minutes if abs(m) <= 15 and m <= cut), key=lambda m: (abs(m), m))
    np.testing.assert_equal(found["observed"].item(), usable[0] if usable else np.nan)


@pytest.mark.parametrize(("minutes", "wait"), [([0, 5], 0), ([-10], 10), ([-10, 5], 5), ([-7, 7], 7)])
def test_a_pair_is_verified_once_no_nearer_reading_can_come(minutes, wait):
    assert readings_at(readings(minutes), xr.DataArray([NOON]))["verified"] == NOON + wait * MINUTE


def test_the_latest_error_never_uses_a_reading_made_after_the_issue():
    history = simulated_history(days=2, stations=1)
    run = history.runs[2]
    late = history.observations.sel(time=[run]).assign_coords(time=[run + 10 * MINUTE])

    assert replace(history, observations=late).recent_errors(history.runs, within=6 * HOUR).isnull().all()
    assert replace(history, observations=late).pairs(history.runs)["error"].sel(run=run).count() == 1


def test_the_latest_error_falls_back_on_an_earlier_run():
    history = simulated_history(days=3, leads=(1, 12, 24))
    errors = history.recent_errors(history.runs, within=0 * HOUR).isel(age=0)

    np.testing.assert_array_equal(errors[1:], history.pairs(history.runs[:-1])["error"].sel(lead=12 * HOUR))


def test_pairs_are_lazy_on_dask(backed, no_compute):
    history = simulated_history(days=3, off_the_hour=True)
    lazy = replace(history, forecasts=backed(history.forecasts), observations=backed(history.observations))
    with no_compute():
        pairs, errors = lazy.pairs(lazy.runs), lazy.recent_errors(lazy.runs, within=6 * HOUR)

    xr.testing.assert_identical(pairs, history.pairs(history.runs))
    xr.testing.assert_identical(errors, history.recent_errors(history.runs, within=6 * HOUR))


def test_flagged_readings_are_not_paired_but_untested_ones_are():
    history = simulated_history(days=2)
    flags = xr.DataArray(np.array([0, Flag.UNTESTED.value, 1, Flag.UNTESTED | 4], "u1"), dims="station")
    flagged = replace(history, observations=history.observations.assign(air_temperature_quality=flags))

    assert flagged.pairs(history.runs)["error"].notnull().any(["run", "lead"]).values.tolist() == [1, 1, 0, 0]


def test_an_ensemble_is_reduced_to_mean_and_spread():
    history = simulated_history(days=2)
    members = history.forecasts + xr.DataArray([-1.0, 1.0, np.nan], dims="member")
    members["wind_from_direction"] = xr.zeros_like(members["wind_speed"]) + np.array([350, 30, np.nan])
    ensemble = replace(history, forecasts=members)

    np.testing.assert_allclose(ensemble.forecast(history.runs), history.forecast(history.runs), atol=1e-5)
    np.testing.assert_allclose(ensemble.spread(history.runs), 1, atol=1e-5)
    np.testing.assert_allclose(ensemble.forecast(history.runs, "wind_from_direction"), 10, atol=1e-3)
    assert history.spread(history.runs) is None


def test_periods_are_only_paired_like_with_like():
    history = simulated_history(days=1)
    forecast = history.forecast(history.runs).assign_attrs(period_hours=12)

    with pytest.raises(InputError, match="period_hours 12 but the observations 1"):
        pair(forecast, history.observations["air_temperature"].assign_attrs(period_hours=1))
