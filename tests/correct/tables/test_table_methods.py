from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.correct import Hierarchy, Lookup, Svd, apply_hierarchy
from roadgrid.correct.tables.cases import predictors
from roadgrid.correct.tables.cube import lookup_tables
from roadgrid.correct.tables.hierarchy import tuned_weights
from roadgrid.cubes.times import HOUR
from tests.builders import simulated_history
from tests.correct import dmi_loops

YEAR = pd.DateOffset(years=1)


@cache
def long_history():
    """January and February of three years."""
    history = simulated_history(days=790, stations=2, runs_a_day=1, leads=(3, 30), delay=4)
    kept = (history.runs.month <= 2) & (history.runs.day % 3 == 1)
    return replace(history, forecasts=history.forecasts.isel(run=kept))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"refit": "day"},
        {"season_start": 2},
        {"period": "previous-year"},
        {"since": "2024-01-20", "minimum_count": 3},
    ],
    ids=str,
)
def test_lookup_equals_a_plain_loop(settings):
    history, method = long_history(), Lookup(**settings)
    first = pd.Timestamp(settings.get("since", history.runs[0]))
    issued = dmi_loops.series(method.apply(history)[["correction"]])

    for (station, lead), rows in dmi_loops.series(history.pairs(history.runs)[["error"]]).items():
        for run in rows:
            seasons = [pd.Timestamp(year, method.season_start, 1) for year in range(2023, 2027)]
            refits = [*seasons, first + YEAR, *([run] if method.refit == "day" or run < first + YEAR else [])]
            refit = max(moment for moment in refits if moment <= run)
            oldest = refit - YEAR if method.period == "previous-year" else pd.Timestamp.min
            errors = [
                row["error"]
                for old, row in rows.items()
                if old >= first and oldest < old + lead <= refit and (old + lead).month == (run + lead).month
            ]
            expected = -np.mean(errors) if len(errors) >= method.minimum_count else 0
            assert issued[station, lead][run]["correction"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("period", ["multi-year", "previous-year"])
def test_hierarchy_goes_by_the_cube_of_the_seasons_start(period):
    history, method = long_history(), Hierarchy(period=period)
    runs = history.runs[history.runs.year == 2026]
    state = xr.Dataset(attrs={"trained_until": "2026-01-01"})
    cube = lookup_tables(history, until="2025-10-01", months=[1, 2, 3]).sel(period=period, drop=True)

    issued = method.apply(history, state=state)

    expected = apply_hierarchy(cube, predictors(history, runs))
    assert expected["correction"].any()
    xr.testing.assert_allclose(issued[list(expected)], expected, atol=1e-5)


def test_tuned_weights_are_kept_in_the_state_for_the_season():
    history, method = long_history(), Hierarchy(tune=True)
    start = xr.Dataset(attrs={"trained_until": "2026-01-01"})
    state = method.fit(history, until="2026-01-20", state=start)
    assert state["weights"].dims == ("station", "level")

    silenced = state.assign(weights=state["weights"] * 0)
    assert method.apply(history, state=state)["correction"].any()
    assert not method.apply(history, state=silenced)["correction"].any()


def test_tuning_finds_the_level_that_tells_the_errors_apart():
    """Errors of +1 come with a wind of 3 and of -1 with 9; the cloud cover only misleads."""
    rng = np.random.default_rng(0)
    runs = pd.date_range("2024-01-01", periods=30, unit="ns")
    runs = runs.append([runs + years * YEAR for years in range(1, 8)])
    warm = rng.random(len(runs)) < 0.6
    columns = {
        "error": np.where(warm, 1, -1),
        "wind_speed": np.where(warm, 3, 9),
        "wind_from_direction": np.where(warm, 90, 270),
        "cloud_cover": np.full(len(runs), 100),
    }
    cases = xr.Dataset({name: ("run", np.float32(part)) for name, part in columns.items()}, {"run": runs})
    cases = cases.expand_dims(lead=pd.TimedeltaIndex([HOUR]).as_unit("ns"), station=["a"]).transpose(
        "run", ...
    )

    weights = tuned_weights(
        [(1, cases)], cases["station"], weights=(20, 10, 10, 5, 5), tolerance=0.1, minimum_count=7
    )

    assert weights.sel(level="cloud_cover") == 0
    assert weights.sel(level="wind_speed") > 0


def test_lookup_corrects_half_hours_by_the_whole_hours_around_them():
    history = simulated_history(days=12, runs_a_day=1, leads=(23, 24))
    leads = pd.to_timedelta([23, 23.5, 24], "h").as_unit("ns")
    history = replace(history, forecasts=history.forecasts.reindex(lead=leads, method="ffill"))

    before, between, after = Lookup().apply(history)["correction"].values[-1]

    assert (before != after).all()
    np.testing.assert_allclose(between, (before + after) / 2, atol=1e-5)


@pytest.mark.parametrize("method", [Lookup(), Hierarchy(), Svd()], ids=lambda method: method.name)
@pytest.mark.parametrize("variable", ["road_temperature", "dew_point_temperature", "wind_speed"])
def test_other_variables_are_corrected_and_wind_never_below_zero(method, variable):
    history = simulated_history(days=14, runs_a_day=1, leads=range(0, 24, 3))
    forecasts = history.forecasts.rename(surface_temperature="road_temperature")
    readings = (forecasts[variable] - 3).stack(time=["run", "lead"], create_index=False)
    readings = readings.assign_coords(time=(readings["run"] + readings["lead"]).values).drop_vars(
        ["run", "lead"]
    )
    readings = readings.clip(min=0) if variable == "wind_speed" else readings
    history = replace(history, forecasts=forecasts, observations=readings.T.to_dataset(), variable=variable)

    issued = method.apply(history).isel(run=slice(8, None))

    assert issued["correction"].max() <= 0
    assert issued["correction"].mean() < -0.5
    assert variable != "wind_speed" or issued["corrected"].min() == 0


def test_hierarchy_warns_when_it_has_no_predictor(caplog):
    history = simulated_history(days=2)
    forecasts, readings = (
        cube[["air_temperature"]].rename(air_temperature="ground_temperature")
        for cube in (history.forecasts, history.observations)
    )
    Hierarchy().apply(
        replace(history, forecasts=forecasts, observations=readings, variable="ground_temperature")
    )
    assert "leaves ground_temperature as it is" in caplog.text
