from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from roadgrid.correct.kalman import Kalman
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.workflow.correction.backtest import backtest, backtest_scores
from roadgrid.workflow.ingest.ingesting import ingest
from tests.builders import simulated_history


def errors_left(history):
    return Kalman().apply(history)["corrected"] - history.pairs(history.runs)["observed"]


def test_learns_each_stations_bias_by_hour():
    history = simulated_history(days=60, bias=4)
    late = errors_left(history).isel(run=slice(60, None)).sel(lead=36 * HOUR)

    assert abs(history.pairs(history.runs)["error"].mean("run")).max() > 2
    assert abs(late.groupby("run.hour").mean()).max() < 0.5


def test_the_latest_error_helps_short_leads_most():
    mae = abs(errors_left(simulated_history(days=80))).isel(run=slice(40, None)).mean(["run", "station"])

    assert mae.sel(lead=0 * HOUR) < 0.1
    assert mae.sel(lead=HOUR) < 0.7 * mae.sel(lead=24 * HOUR)


def test_follows_a_jump_in_the_bias_after_a_gap():
    history = simulated_history(days=120)
    time, jump = history.observations["time"], history.runs[140]
    observations = (history.observations + 3 * (time > jump)).where((time < jump - 20 * DAY) | (time > jump))
    left = errors_left(replace(history, observations=observations)).sel(lead=36 * HOUR)

    assert abs(left.sel(run=slice(jump + 20 * DAY, None)).mean()) < 0.4


def test_one_wild_reading_barely_moves_the_bias():
    history = simulated_history(days=60)
    spiked = history.observations + 80 * (history.observations["time"] == history.runs[-10])
    difference = errors_left(replace(history, observations=spiked)) - errors_left(history)

    assert abs(difference.isel(run=-2)).max() < 0.5


def test_is_lazy_on_dask_and_gives_the_same_numbers(backed, no_compute):
    history = simulated_history(off_the_hour=True)
    lazy = replace(history, forecasts=backed(history.forecasts), observations=backed(history.observations))
    with no_compute():
        state = Kalman().fit(lazy, until=history.runs[30])
        issued = Kalman().apply(lazy, state=state)

    assert bool(issued["corrected"].chunks) == bool(lazy.forecasts.chunks)
    xr.testing.assert_allclose(issued, Kalman().apply(history).isel(run=slice(30, None)))


def test_wind_is_never_corrected_below_zero():
    history = simulated_history()
    calm = history.observations.assign(wind_speed=history.observations["air_temperature"] * 0)
    issued = Kalman().apply(replace(history, observations=calm, variable="wind_speed"))

    assert issued["corrected"].min() == 0
    np.testing.assert_allclose(issued["raw"] + issued["correction"], issued["corrected"], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "start", "raw", "target"),
    [("mm5-northwest", "2004-01-29", 2.545, 2.03), ("arome-france", "2015-01-01", 1.210, 0.97)],
)
def test_improves_real_forecasts(data, tmp_path, name, start, raw, target):
    files = {kind: data / name / f"{kind}.csv.gz" for kind in ("forecasts", "observations")}
    ingest(tmp_path / "store", stations=data / name / "stations.csv", **files)
    result = backtest(tmp_path / "store", variable="air_temperature", methods="kalman", start=start)
    mae = backtest_scores(result)["mae"]

    assert mae["raw"] == pytest.approx(raw, abs=0.01)
    assert mae["kalman"] <= target
