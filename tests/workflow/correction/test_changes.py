"""Upgrades of the model and changes at a station, declared or not; and a long first fit that is cut short."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.correct.kalman import Kalman
from roadgrid.correct.methods import as_method
from roadgrid.cubes.times import DAY, HOUR, iso, now
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from tests.builders import simulated_history, stored

CHANGE = pd.Timestamp("2024-01-21")
AIR = {"variable": "air_temperature"}


def shifted(cube, by, where):
    return cube.assign(air_temperature=cube["air_temperature"] + xr.where(where, by, 0).astype("float32"))


def upgraded(stations=12):
    """A model that is 3 degC too warm, and from `CHANGE` on 1 degC too cold."""
    history = simulated_history(days=26, stations=stations, runs_a_day=4, leads=(6, 12, 18), bias=0.3)
    runs = history.forecasts["run"]
    forecasts = shifted(shifted(history.forecasts, 3, runs < CHANGE), -1, runs >= CHANGE)
    forecasts["air_temperature"].attrs = history.forecasts["air_temperature"].attrs
    return replace(history, forecasts=forecasts)


def mae(result, name="corrected"):
    return float(abs(result[name] - result["observed"]).mean())


@pytest.mark.parametrize("method", ["kalman", "svd", "auto"])
def test_after_a_declared_upgrade_a_method_is_as_on_a_new_store(tmp_path, cli, method):
    history = upgraded(stations=4)
    store = stored(history, tmp_path / "a.zarr")
    fresh = stored(
        replace(history, forecasts=history.forecasts.sel(run=slice(CHANGE, None))), tmp_path / "b.zarr"
    )
    roadgrid.correct_run(store, **AIR, method=method)

    assert cli("ingest", store, "--upgrade", iso(CHANGE - HOUR)).status == 0

    expected = roadgrid.backtest(fresh, **AIR, methods=method)["corrected"]
    xr.testing.assert_allclose(
        roadgrid.backtest(store, **AIR, methods=method, start=CHANGE)["corrected"], expected
    )
    for run in (CHANGE, history.runs[-1]):
        issued = roadgrid.correct_run(store, **AIR, method=method, run=run, quantiles=[0.05])
        np.testing.assert_allclose(issued["corrected"][0], expected.sel(run=run)[0], atol=1e-5)


def test_a_harmful_correction_is_withdrawn_within_a_day_alike_in_backtest_and_issue(tmp_path, caplog):
    store = stored(upgraded(), tmp_path / "store.zarr")

    result = roadgrid.backtest(store, **AIR, methods="lookup").squeeze("system")

    runs = result.indexes["run"]
    withdrawn = runs[(result["correction"] == 0).all(["lead", "station"]).values & (runs > "2024-01-15")]
    assert withdrawn[0] == CHANGE + DAY
    later = result.sel(run=slice(CHANGE + DAY, None))
    assert mae(later) <= mae(later, "raw")
    issued = roadgrid.correct_run(store, **AIR, method="lookup", run=withdrawn[0])
    assert (issued["corrected"] == issued["raw"]).all()
    assert (issued["decision"] == 2).all()
    assert "has done harm" in caplog.text


@pytest.mark.parametrize("method", ["kalman", "auto"])
def test_a_station_with_a_new_sensor_is_learned_anew_and_its_past_stays(tmp_path, cli, method):
    history = simulated_history(days=24, stations=5, runs_a_day=4, leads=(12, 18), bias=0.3)
    station, readings = history.stations.indexes["station"][1], history.observations
    readings = shifted(readings, -3, (readings["station"] == station) & (readings["time"] < CHANGE))
    store = stored(replace(history, observations=readings), tmp_path / "store.zarr")
    undeclared = roadgrid.backtest(store, **AIR, methods=method)
    table = history.stations.to_dataframe()
    table.assign(relearn_from=np.where(table.index == station, "2024-01-21", "")).to_csv(tmp_path / "s.csv")

    assert cli("ingest", store, "--stations", tmp_path / "s.csv").status == 0

    declared = roadgrid.backtest(store, **AIR, methods=method)
    after, before = (
        {"station": station, "run": slice(CHANGE, None)},
        {"station": station, "run": slice("2024-01-15", "2024-01-20")},
    )
    assert mae(declared.sel(after)) < 0.7 * mae(undeclared.sel(after))
    assert mae(declared.sel(before)) == pytest.approx(mae(undeclared.sel(before)), abs=0.05)
    issued = roadgrid.correct_run(store, **AIR, method=method, quantiles=[0.05])
    np.testing.assert_allclose(issued["corrected"][0], declared["corrected"][0, -1], atol=1e-5)


def test_a_future_run_or_an_impossible_lead_that_a_store_already_holds_is_not_issued(tmp_path, caplog):
    history = simulated_history(days=5)
    store = stored(history, tmp_path / "store.zarr")
    newest = history.forecasts[["air_temperature"]].isel(run=[-1])
    with writing(store) as opened:
        opened.merge("forecasts", newest.assign_coords(run=[now().floor("D") + 300 * DAY]))
        opened.merge("forecasts", xr.full_like(newest.isel(lead=[2]), -273.15))

    issued = roadgrid.correct_run(store, **AIR, method="kalman")

    assert issued.indexes["run"][0] == history.runs[-1]
    assert issued["corrected"].isnull().all(["run", "station"]).values.nonzero()[0].tolist() == [2]
    assert "is in the future" in caplog.text
    assert "impossible air_temperature at lead 3 h" in caplog.text


def test_a_long_first_fit_shows_progress_and_goes_on_from_where_it_was_stopped(tmp_path, monkeypatch, caplog):
    history = simulated_history(days=30)
    store, other = (stored(history, tmp_path / name) for name in ("a.zarr", "b.zarr"))
    expected = roadgrid.correct_run(other, **AIR, method="kalman")
    monkeypatch.setattr("roadgrid.correct.replay.BLOCK_RUNS", 8)
    monkeypatch.setattr("roadgrid.workflow.correction.fitted.CHECKPOINT_SECONDS", 0)
    advance, starts = Kalman.advance, []

    def advance_until_stopped(self, history, span, state):
        starts.append(span.start)
        if len(starts) == 3:
            raise KeyboardInterrupt
        return advance(self, history, span, state)

    monkeypatch.setattr(Kalman, "advance", advance_until_stopped)
    with caplog.at_level(logging.INFO, "roadgrid"), pytest.raises(KeyboardInterrupt):
        roadgrid.correct_run(store, **AIR, method="kalman")

    assert "kalman has learned up to 2024-01-09T00:00Z" in caplog.text
    assert "corrected/air_temperature" not in Store.open(store)
    xr.testing.assert_identical(roadgrid.correct_run(store, **AIR, method="kalman"), expected)
    assert starts[3] == starts[2]


def first_span_replayed(store, method, monkeypatch):
    """Where the next correction starts to learn; it must give the numbers of a backtest."""
    kind, starts = type(as_method(method)), []
    advance = kind.advance

    def watched(self, history, span, state):
        starts.append(span.start)
        return advance(self, history, span, state)

    with monkeypatch.context() as patch:
        patch.setattr(kind, "advance", watched)
        issued = roadgrid.correct_run(store, **AIR, method=method)
    expected = roadgrid.backtest(store, **AIR, methods=method)["corrected"][0, -1]
    np.testing.assert_allclose(issued["corrected"][0], expected, atol=1e-5)
    return min(starts)


@pytest.mark.parametrize("method", ["kalman", "svd", "auto"])
def test_a_new_sensor_replays_only_the_days_around_it(tmp_path, method, monkeypatch):
    history = simulated_history(days=24, stations=5, runs_a_day=2, leads=(12, 18), bias=0.3)
    store = stored(history, tmp_path / "store.zarr")
    roadgrid.correct_run(store, **AIR, method=method)
    table = history.stations.to_dataframe().assign(relearn_from=["", "2024-01-21", "", "", ""])
    table.to_csv(tmp_path / "stations.csv")

    roadgrid.ingest(store, stations=tmp_path / "stations.csv")

    assert first_span_replayed(store, method, monkeypatch) == pd.Timestamp("2024-01-11")


@pytest.mark.parametrize(
    ("column", "value", "station", "start"),
    [("name", "Bridge", 0, "2024-01-24"), ("elevation", 900, 4, "2024-01-11"), ("elevation", 900, 0, None)],
)
def test_an_edited_station_replays_no_more_than_its_own_record(
    tmp_path, monkeypatch, column, value, station, start
):
    history = simulated_history(days=24, stations=5, runs_a_day=2, leads=(12, 18), bias=0.3)
    ids, forecasts, readings = history.stations["station"], history.forecasts, history.observations
    history = replace(
        history,
        forecasts=forecasts.where((ids != ids[4].item()) | (forecasts["run"] >= CHANGE)),
        observations=readings.where((ids != ids[4].item()) | (readings["time"] >= CHANGE)),
    )
    store = stored(history, tmp_path / "store.zarr")
    roadgrid.correct_run(store, **AIR, method="ridge")

    with writing(store) as opened:
        opened.merge("stations", xr.Dataset({column: ("station", [value])}, {"station": ids[[station]]}))

    replayed = first_span_replayed(store, "ridge", monkeypatch)
    assert replayed.floor("D") == pd.Timestamp(start) if start else replayed <= history.runs[0]
