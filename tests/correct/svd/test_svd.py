from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roadgrid.correct import Svd
from roadgrid.correct.svd.adjustments import Weather, apply_adjustments
from roadgrid.correct.svd.correction import STEPS, solve
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import Span
from roadgrid.cubes.times import DAY
from tests.builders import simulated_history
from tests.correct import dmi_loops

#: Weather in which no row of Table 2.3.1 holds.
PLAIN = Weather(cloud=50, wind=4, height=400, depression=1.5, usual_wind=4, usual_height=500)


def fired(flags):
    return [step for bit, step in enumerate(STEPS) if int(flags) >> bit & 1]


@pytest.mark.parametrize(
    ("rows", "weather", "from_plus_one", "from_minus_one"),
    [
        ([], {}, 1, -1),
        ([1], {"cloud": 75, "depression": 2}, 0.25, -1),
        ([2], {"cloud": 75, "depression": 2.1}, 1, -0.25),
        ([3], {"cloud": 75, "wind": 4.1, "depression": 2.1}, -0.25, -1),
        ([4], {"cloud": 25, "depression": 2}, 0.25, 0.125),
        ([5], {"cloud": 25, "wind": 4.1, "depression": 2}, 0.25, 0.125),
        ([4, 6], {"cloud": 25, "depression": 5}, 0.1, 0.1),
        ([7], {"cloud": 25, "depression": 0.9}, 0, 0),
        ([8], {"wind": 7}, -1, 1),
        ([9], {"wind": 2}, 2, -2),
        ([10], {"height": 500}, -0.2, 0.2),
        ([11], {"cloud": 100, "wind": 5}, 0.75, -0.75),
        ([12], {"cloud": 0}, 1.25, -1.25),
        ([1, 9, 11], {"cloud": 100, "wind": 1}, 0.375, -1.5),
        ([9], {"cloud": 90, "wind": 1, "height": np.nan}, 2, -2),
    ],
    ids=str,
)
def test_table_2_3_1(rows, weather, from_plus_one, from_minus_one):
    values, flags = apply_adjustments(np.array([1.0, -1.0]), PLAIN._replace(**weather))
    np.testing.assert_allclose(values, [from_plus_one, from_minus_one])
    assert fired(flags[0]) == [STEPS[row - 1] for row in rows]


def steady(forecast, errors):
    """Daily runs with the same weather, whose errors end with today's."""
    history = simulated_history(days=len(errors), stations=1, runs_a_day=1, leads=(6,))
    forecasts = xr.full_like(history.forecasts[["air_temperature", "dew_point_temperature"]], forecast)
    readings = history.observations.sel(time=history.runs + history.longest_lead)
    readings = readings.copy(data={"air_temperature": forecast - np.float32(errors)[:, None]})
    return replace(
        history,
        forecasts=forecasts.assign(wind_speed=forecasts["air_temperature"] * 0 + 3),
        observations=readings,
    )


def today(history, **settings):
    issued = Svd(**settings).apply(history).isel(run=-1)
    return issued["correction"].item(), fired(issued["adjustments"].item())


@pytest.mark.parametrize(("tdf", "expected"), [(1, 2.5), (2, 1.25), (3, 2.5 / 3), (4, 0.625)])
def test_the_tuning_formula(tdf, expected):
    # The estimate is the observed 13.5, so the first value is 0.5.
    assert today(steady(11.5, [-2] * 4), tdf=tdf) == (pytest.approx(expected), ["tuned"])


def test_every_correction_goes_as_one_over_the_factor_as_in_table_3_5_1():
    history = simulated_history(days=20)
    whole = Svd(tdf=1, limit=99).apply(history)["correction"]

    assert (whole != 0).mean() > 0.7
    for tdf in (2, 3, 4):
        np.testing.assert_allclose(
            Svd(tdf=tdf, limit=99).apply(history)["correction"], whole / tdf, atol=1e-6
        )


def test_a_small_steady_error_at_freezing_is_corrected():
    assert today(steady(0.9, [0.9] * 4))[0] == pytest.approx(-0.45, abs=1e-4)


@pytest.mark.parametrize("observed", [-13.5, 13.5])
def test_the_table_acts_alike_in_frost_and_above_it(observed):
    history = steady(observed - 2, [-2] * 4)
    forecasts = history.forecasts
    is_today = forecasts["run"] == history.runs[-1]
    level = forecasts["wind_speed"] * 0
    moist = forecasts.assign(cloud_cover=level + 80, boundary_layer_height=level + 500 - 100 * is_today)
    windy = forecasts.assign(wind_speed=forecasts["wind_speed"] + 6 * is_today)
    without_wind = {"predictors": ("air_temperature",) * 3}

    assert today(replace(history, forecasts=moist)) == (
        pytest.approx((2 + 0.25) / 2),
        ["cloudy_calm_moist", "tuned"],
    )
    assert today(replace(history, forecasts=windy), **without_wind) == (
        pytest.approx((2 - 0.5) / 2),
        ["strong_wind", "tuned"],
    )


@pytest.mark.parametrize(("errors", "factor"), [([2] * 14, 1), ([2, -2] * 7, 4), ([2] * 6, 2)])
def test_a_station_takes_the_factor_that_its_record_favours(errors, factor):
    history = steady(1, [*errors, 0])

    issued = Svd(tdf="station").apply(history).isel(run=-1)

    assert issued["tdf"].item() == factor
    assert issued["correction"].item() == today(history, tdf=factor)[0]


def test_persistent_tuning_waits_for_three_large_errors():
    history = steady(11.5, [-2.5, -1, -2.5, 0])
    assert today(history, tuning="persistent") == (pytest.approx(0.5), [])
    assert today(history) == (pytest.approx(1.25), ["tuned"])
    assert today(steady(11.5, [-2] * 4), tuning="never") == (pytest.approx(0.5), [])


@pytest.mark.parametrize("observed", [-5.4, 5.4])
@pytest.mark.parametrize("error", [-0.5, 0.5])
def test_the_sign_goes_against_the_error_in_frost_too(observed, error):
    assert today(steady(observed + error, [error] * 4))[0] == pytest.approx(-0.35 * np.sign(error), abs=1e-5)


def test_an_incomplete_history_corrects_nothing():
    assert today(steady(5, [2, np.nan, 2, 2])) == (0, ["incomplete"])
    assert today(steady(5, [2, 2, 2, *[np.nan] * 8, 2])) == (0, ["incomplete"])
    assert today(steady(5, [2, 2, 2, *[np.nan] * 7, 2]))[0] < 0


def test_a_wild_reading_gives_a_bounded_correction():
    assert today(steady(5, [-2, -170, -2, 0])) == (5, ["tuned", "limited"])


def test_a_matrix_of_zeros_corrects_nothing():
    history = steady(0, [0.5] * 4)
    assert today(replace(history, forecasts=history.forecasts * 0), adjust=False, tuning="never") == (0, [])


def test_a_named_predictor_must_exist():
    with pytest.raises(InputError, match="cloud_base_height"):
        today(steady(5, [1] * 4), height="cloud_base_height")


@given(seed=st.integers(0, 10_000), rank=st.integers(0, 3), noise=st.sampled_from([0, 1e-9, 1e-3, 1e-2]))
def test_the_batched_solve_equals_lapacks_truncated_svd(seed, rank, noise):
    rng = np.random.default_rng(seed)
    matrices = rng.normal(size=(20, 3, rank)) @ rng.normal(size=(20, rank, 3))
    matrices, sides = matrices + noise * rng.normal(size=matrices.shape), rng.normal(size=(20, 3))

    expected = [np.linalg.lstsq(*system, rcond=1e-3)[0] for system in zip(matrices, sides, strict=True)]

    np.testing.assert_allclose(solve(matrices, sides, cutoff=1e-3), expected, rtol=1e-6, atol=1e-8)


@settings(max_examples=5)
@given(seed=st.integers(0, 10_000), days=st.integers(3, 6), delay=st.sampled_from([0, 4]))
def test_the_method_equals_a_plain_loop(backed, no_compute, seed, days, delay):
    history = simulated_history(days=12, stations=3, leads=(3, 27, 36), delay=delay, seed=seed)
    present = np.random.default_rng(seed).random(history.observations["air_temperature"].shape) > 0.15
    history = replace(history, observations=history.observations.where(present))
    lazy = replace(history, forecasts=backed(history.forecasts), observations=backed(history.observations))

    with no_compute():
        issued = Svd(days=days).advance(lazy, Span(history.runs[0], history.runs[-1] + DAY), None).issued

    corrections = dmi_loops.series(issued[["correction"]].compute())
    inputs = history.forecasts.assign(observed=history.pairs(history.runs)["observed"])
    for (station, lead), rows in dmi_loops.series(inputs).items():
        for run, row in rows.items():
            past = dmi_loops.verified_days(rows, run, lead, history.delay, days + 7)[:days]
            expected = dmi_loops.svd(row, past)
            assert corrections[station, lead][run]["correction"] == pytest.approx(expected, abs=1e-4)
