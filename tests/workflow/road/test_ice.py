import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.road import ice_scores
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from tests.builders import fingerprint, stored, with_road
from tests.road.ice.motorway import SMALL_HOURS, a1_backtest
from tests.road.ice.simulated import icy_history

QUICK = {"spacing": 20, "draws": 500, "iterations": 40}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return stored(icy_history(days=24, leads=(6, 18, 21)), tmp_path_factory.mktemp("ice") / "store.zarr")


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "store.zarr")


@pytest.fixture
def route(tmp_path):
    (path := tmp_path / "pass.csv").write_text("latitude,longitude\n47.4,-122\n47.4,-120.14\n")
    return path


def test_the_default_is_stored_written_and_uses_what_auto_issues(store, route, tmp_path, cli):
    files = [tmp_path / f"ice.{ending}" for ending in ("csv", "nc", "geojson")]
    outs = [word for file in files for word in ("--out", file)]

    outcome = cli("ice", store, "--route", route, "--set", "spacing=20", "--cost-loss", 0.3, *outs)

    assert outcome.status == 0
    assert "night" in outcome.out
    with warnings.catch_warnings(action="error"):
        ice, along = (xr.open_zarr(store, group=group).load() for group in ("ice", "ice_routes/pass"))
    table = pd.read_csv(files[0], dtype={"station": str})
    assert list(table) == ["station", "run", "lead", "ice_probability"]
    written = table.set_index(["run", "lead", "station"]).to_xarray()["ice_probability"]
    np.testing.assert_allclose(written, ice["ice_probability"], atol=1e-3)
    np.testing.assert_array_equal(xr.load_dataset(files[1])["ice_probability"], ice["ice_probability"])
    np.testing.assert_array_equal(ice["treat"], ice["ice_probability"] > 0.3)
    np.testing.assert_allclose(ice["expected_cost"], ice["ice_probability"].clip(max=0.3))

    line, *places = json.loads(files[2].read_text())["features"]
    assert line["geometry"]["coordinates"][0][0] == [-122, 47.4]
    np.testing.assert_allclose(line["properties"]["by_lead"], along["route_probability"][0], atol=1e-4)
    assert line["properties"]["nights"][0]["end"] == "2023-11-25T09:00Z"
    assert [place["properties"]["kind"] for place in places] == ["point"] * 9 + ["station"] * 10
    assert all(p["properties"]["treat"] == (max(p["properties"]["by_lead"]) > 0.3) for p in places)

    issued = roadgrid.correct_run(store, variable="air_temperature")
    np.testing.assert_allclose(ice["frost_probability"], issued["frost_probability"], atol=1e-5)
    replayed = roadgrid.backtest_ice(store, start=ice.indexes["run"][0]).stations
    np.testing.assert_allclose(replayed["ice_probability"], ice["ice_probability"], atol=1e-5)


def test_a_backtest_changes_nothing_and_draws_the_papers_plots(store, route, tmp_path, cli):
    before = fingerprint(store)

    outcome = cli(
        *("ice", store, "--model", "marginal", "--route", route, "--from", "2023-11-21", "--plots", tmp_path),
        *("--set", "spacing=20", "--set", "draws=500"),
    )

    assert fingerprint(store) == before
    assert [line.split()[:2] for line in outcome.out.splitlines()[1:]] == [
        [event, system] for event in ("stations", "route", "night") for system in ("raw", "naive", "marginal")
    ]
    assert {file.stem.removeprefix("ice_") for file in tmp_path.glob("*.png")} == {
        *("map", "profile", "variogram", "window", "coefficients", "reliability", "loss", "series")
    }


def test_the_report_scores_what_was_issued(store, tmp_path):
    kept = roadgrid.backtest_ice(store, model="marginal", start="2023-11-22", keep=True)

    roadgrid.verify_store(store, variable="air_temperature", report=tmp_path / "report.html")

    section = (tmp_path / "report.html").read_text().partition("<h2>Ice<")[2]
    brier = float(((kept.stations["ice_probability"] - kept.stations["observed"]) ** 2).mean())
    assert ice_scores(kept)["brier"]["stations", "marginal"] == pytest.approx(brier, rel=1e-5)
    assert f"{brier:.3f}" in section or f"{brier:.2f}" in section
    assert section.count("<img") == 2
    assert "observed" not in Store.open(store).read("ice")


def test_a_changed_route_keeps_its_earlier_forecasts(store, route):
    first = roadgrid.forecast_ice(store, model="marginal", route=route, run="2023-11-21T12:00", **QUICK)
    roadgrid.forecast_ice(store, model="marginal", route=route, **QUICK | {"spacing": 50})

    old, new = (Store.open(store).read(f"ice_routes/{name}") for name in ("pass.1", "pass"))
    np.testing.assert_array_equal(old["ice_probability"], first.route["ice_probability"])
    assert (new.sizes["run"], new.sizes["point"]) == (1, 4)


def test_a_short_record_and_poor_chains_are_warned_of(store, caplog):
    roadgrid.forecast_ice(store, model="spatial", run="2023-11-03T12:00", chains=2, iterations=10)

    assert "rest on the priors" in caplog.text
    assert "mixed poorly" in caplog.text


def test_supplied_priors_carry_a_run_with_no_past(store, tmp_path):
    (priors := tmp_path / "priors.toml").write_text("temperature_mean = [-30, 0, 0, 0, 0]")

    first = roadgrid.forecast_ice(store, model="spatial", run="2023-11-01T12:00", priors=priors)

    np.testing.assert_allclose(first.stations["frost_probability"], 1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--model", "spacial"], "Did you mean 'spatial'?"),
        (["--set", "windwo=3"], "Did you mean 'window'?"),
        (["--set", "window"], "KEY=VALUE"),
        (["--set", "period=soon"], "soon"),
        (["--set", "leads=7"], "no lead 7 h"),
        (["--set", "priors=absent.toml"], "absent.toml"),
        (["--cost-loss", 1], "--cost-loss cannot be '1'"),
        (["--model", "auto", "--set", "period=3h"], "choose the model spatial"),
        (["--model", "spatial", "--set", "priors_until=2030-01-01"], "its own future"),
        (["--route", "absent.geojson"], "absent.geojson"),
        (["--out", "ice.shp"], ".geojson"),
        (["--run", "2023-12-01", "--from", "2023-11-01"], "one or the other"),
        (["--variable", "road_temperature"], "road_temperature"),
        (["--variable", "precipitation"], "temperature"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_nothing(original, cli, words, cause):
    before = fingerprint(original)

    outcome = cli("ice", original, *words)

    assert (outcome.status, outcome.out) == (2, "")
    assert cause in " ".join(outcome.err.split())
    assert fingerprint(original) == before


def test_a_store_without_precipitation_says_what_to_ingest(tmp_path):
    history = icy_history(days=3)
    del history.observations["precipitation"]

    with pytest.raises(roadgrid.InputError, match=r"observations hold none\. Ingest precipitation"):
        roadgrid.forecast_ice(stored(history, tmp_path / "dry.zarr"))


def test_along_the_a1_the_marginal_model_beats_the_day_before(data, tmp_path):
    result = roadgrid.backtest_ice(**a1_backtest(data, tmp_path), **SMALL_HOURS, model="marginal", draws=2000)

    scores = ice_scores(result).loc["route", ["brier", "loss"]]
    assert (scores.loc["marginal"] < scores.loc["day before"]).all()


def test_corrections_that_were_issued_later_than_the_ice_forecast_are_not_used(store):
    run = "2023-11-21T12:00"
    expected = roadgrid.forecast_ice(store, run=run).stations["frost_probability"]
    roadgrid.correct_run(store, variable="air_temperature", run=run, delay="6h")

    xr.testing.assert_allclose(roadgrid.forecast_ice(store, run=run).stations["frost_probability"], expected)


def test_ice_and_correct_share_one_state(store):
    roadgrid.correct_run(store, variable="air_temperature", run="2023-11-21T12:00")
    settings = Store.open(store).attributes("fitted/air_temperature/auto")["settings"]

    roadgrid.forecast_ice(store)

    assert Store.open(store).attributes("fitted/air_temperature/auto")["settings"] == settings


def test_the_report_scores_ice_on_a_road_that_was_forecast_with_a_delay(store, tmp_path):
    with_road(store, delay_hours=4)
    roadgrid.backtest_ice(
        store, variable="road_temperature", model="marginal", start="2023-11-22", delay=4, keep=True
    )

    roadgrid.verify_store(store, variable="air_temperature", report=tmp_path / "report.html")

    assert "<h2>Ice<" in (tmp_path / "report.html").read_text()


def test_a_road_forecast_with_leads_of_its_own_meets_the_weather_s_precipitation(store):
    settings = {"variable": "road_temperature", "model": "marginal"}
    with_road(store, delay_hours=0)
    expected = roadgrid.forecast_ice(store, **settings).stations["ice_probability"]
    with writing(store) as opened:
        first = opened.read("road").isel(lead=[0]).load()
        opened.merge("road", first.assign_coords(lead=first["lead"] + pd.Timedelta("30min")))

    xr.testing.assert_equal(roadgrid.forecast_ice(store, **settings).stations["ice_probability"], expected)
