"""The probability of a slippery road, from a store. The made-up winter shows that it works, not how well."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import DAY, HOUR, iso
from roadgrid.cubes.variables import PRECIPITATION_TYPES, ROAD_STATES
from roadgrid.road.alerts import CAUSES
from roadgrid.road.ice.scoring import ice_scores
from tests.road.slippery.winter import SALTED, stored, winter
from tests.road.surface.scenes import RUN, points, steady_forecast

START = RUN + 8 * DAY
#: Snow begins to fall two hours after this run.
SNOWY = RUN + 12 * DAY


@pytest.fixture(scope="module")
def route(tmp_path_factory):
    path = tmp_path_factory.mktemp("route") / "north.csv"
    path.write_text("latitude,longitude\n55.7,12.5\n55.9,12.5\n")
    return path


@pytest.fixture(scope="module")
def kept(tmp_path_factory, route):
    """A store that holds its backtest, and that backtest."""
    store = stored(winter(), tmp_path_factory.mktemp("slippery") / "store.zarr")
    return store, roadgrid.backtest_ice(store, event="slippery", start=START, route=route, keep=True)


@pytest.fixture
def store(kept, tmp_path):
    return shutil.copytree(kept[0], tmp_path / "store.zarr")


def test_it_learns_which_road_is_salted(kept):
    stations = kept[1].stations
    snowing = stations["ice_probability"].where(stations["observed"].sel(station="c", drop=True) == 1)

    assert snowing.sel(station=SALTED).mean() < 0.1
    assert snowing.sel(station="c").mean() > 0.7
    brier = ice_scores(kept[1])["brier"]["stations"]
    assert brier["auto"] < brier["persistence"] / 3


def test_observed_and_persistence_are_the_sensor_s_states(kept):
    stations, states = kept[1].stations.sel(run=SNOWY), winter()["observations"]["road_state"]
    snow = states == ROAD_STATES.index("snow")

    assert (stations["observed"].values == snow.sel(time=SNOWY + stations.indexes["lead"]).values).all()
    assert stations["observed"].any()
    assert (kept[1].stations["raw"] == snow.rename(time="run")).all()


def test_a_whole_is_at_least_as_likely_as_its_parts_and_no_more_than_their_sum(kept):
    stations, route, _ = kept[1]
    valid = stations["run"] + stations["lead"]
    hours = stations["ice_probability"].where(
        (valid >= stations["night_start"]) & (valid <= stations["night_end"])
    )
    night = stations["night_point_probability"]

    assert (night.isnull() == hours.isnull().all("lead")).all()
    assert not ((night < hours.max("lead")) | (night > hours.sum("lead") + 1e-6)).any()
    assert (night > hours.max("lead")).any()
    assert (route["route_probability"] >= route["ice_probability"].max("point")).all()
    assert not (route["night_probability"] < route["night_point_probability"].max("point")).any()


def test_a_route_has_a_station_s_probability_where_it_passes_it(kept):
    stations, route, _ = kept[1]

    at_station = stations["ice_probability"].sel(station=SALTED).values
    assert route["ice_probability"].isel(point=0).values == pytest.approx(at_station, abs=1e-4)


def test_runs_issued_one_by_one_without_later_readings_are_the_backtest_s(kept, route, tmp_path):
    cubes, store = winter(), tmp_path / "live.zarr"
    for run in (SNOWY - DAY, SNOWY):
        so_far = {
            "observations": cubes["observations"].sel(time=slice(run)),
            "forecasts": cubes["forecasts"].sel(run=slice(run)),
        }
        issued = roadgrid.forecast_ice(stored(cubes | so_far, store), event="slippery", route=route)

        for live, replayed in zip(issued[:2], kept[1][:2], strict=True):
            for name in ("ice_probability", "cause", "night_point_probability"):
                xr.testing.assert_allclose(
                    live[name], replayed[name].sel(run=[run]).reindex_like(live[name]), atol=1e-6
                )


def test_when_the_readings_stop_it_still_uses_what_it_learned(tmp_path):
    cubes = winter()
    cubes["observations"] = cubes["observations"].sel(time=slice(SNOWY - 12 * HOUR))

    stations = roadgrid.backtest_ice(
        stored(cubes, tmp_path / "s.zarr"), event="slippery", start=SNOWY, end=SNOWY
    ).stations

    assert (stations["physics"] == 0).all()
    assert stations["ice_probability"].sel(station="c", lead=4 * HOUR) > 0.5


def test_a_nowcast_needs_no_forecasts_and_uses_no_later_reading(tmp_path):
    cubes = winter(days=2)
    del cubes["forecasts"]
    run, settings = RUN + DAY + 6 * HOUR, {"event": "slippery", "persistence": True}
    whole = stored(cubes, tmp_path / "whole.zarr")
    cut = stored(cubes | {"observations": cubes["observations"].sel(time=slice(run))}, tmp_path / "cut.zarr")

    replayed = roadgrid.backtest_ice(whole, start=run, **settings).stations["ice_probability"].sel(run=[run])
    issued = roadgrid.forecast_ice(cut, **settings).stations["ice_probability"]

    xr.testing.assert_allclose(issued, replayed, atol=1e-6)
    first_hour = issued.isel(run=0, lead=0)
    assert first_hour.sel(station="c") > 0.5 > first_hour.sel(station=SALTED)
    assert xr.open_zarr(cut, group="slippery_nowcast").indexes["run"].tolist() == [run]
    with pytest.raises(InputError, match="use the observations alone"):
        roadgrid.forecast_ice(cut, event="slippery")


def test_the_command_writes_each_warning_with_its_cause(store, route, tmp_path, cli):
    files = [tmp_path / name for name in ("ice.csv", "ice.geojson", "ice.nc")]
    outs = [word for file in files for word in ("--out", file)]

    done = cli(
        "ice",
        store,
        "--event",
        "slippery",
        "--run",
        iso(SNOWY),
        "--route",
        route,
        "--set",
        "leads=1,4",
        "--plots",
        tmp_path,
        *outs,
    )

    assert "snow" in done.out
    table = pd.read_csv(files[0])
    assert list(table) == ["station", "run", "lead", "ice_probability", "cause"]
    assert set(table["lead"]) == {1, 4}
    assert ((table["ice_probability"] > 0.1) == (table["cause"] != "none")).all()
    assert table.set_index(["station", "lead"])["cause"]["c", 4] == "snow"
    line, *places = (each["properties"] for each in json.loads(files[1].read_text())["features"])
    assert (line["cause"], line["treat"]) == ("snow", True)
    assert all((each["cause"] is not None) == each["treat"] for each in places)
    assert {path.name for path in tmp_path.glob("*.png")} == {"ice_map.png", "ice_profile.png"}
    assert {"slippery", "slippery_routes"} < set(xr.open_datatree(store, engine="zarr").children)


@pytest.mark.parametrize(
    ("cause", "weather"),
    [
        ("none", {}),
        ("snow", {"air_temperature": -4, "precipitation_rate": 1}),
        (
            "freezing_rain",
            {
                "air_temperature": -1,
                "precipitation_rate": 1,
                "precipitation_type": PRECIPITATION_TYPES.index("rain"),
            },
        ),
        ("hoar_frost", {"air_temperature": -4, "relative_humidity": 100, "cloud_cover": 0}),
        (
            "refreezing",
            {
                "air_temperature": np.interp(range(25), [15, 18], [4, -8]),
                "precipitation_rate": 1.0 * (np.arange(25) <= 14),
                "relative_humidity": 95,
            },
        ),
    ],
)
def test_without_readings_it_follows_the_physics_and_says_so(tmp_path, caplog, cause, weather):
    store = stored({"stations": points(), "forecasts": steady_forecast(**weather)}, tmp_path / "store.zarr")

    stations = roadgrid.forecast_ice(store, event="slippery").stations.sel(lead=20 * HOUR)

    assert CAUSES[int(stations["cause"].item())] == cause
    assert stations["physics"].item() == 1
    assert "100 % of the probabilities rest on the physics alone" in caplog.text


def test_verify_scores_the_warnings_on_cold_days_and_the_report_shows_them(kept, store, tmp_path):
    roadgrid.forecast_surface(store, start=START)
    report = tmp_path / "report.html"

    scores = roadgrid.verify_store(store, variable="road_state", report=report)

    alerts, stations = scores["alerts"].to_dataset().sel(subset="all"), kept[1].stations
    assert list(alerts["system"]) == ["road_state", "ice_alert", "ice_warning", "slippery"]
    ours = alerts.sel(system="slippery")
    assert ours["count"] == stations["observed"].count()
    assert ours["hits"] == (stations["treat"] * stations["observed"]).sum()
    assert ours["brier"] == pytest.approx(
        ((stations["ice_probability"] - stations["observed"]) ** 2).mean().item()
    )
    salted = scores["alerts_by_station"].to_dataset().sel(subset="all", station=SALTED, system="ice_alert")
    assert salted["false_alarm_ratio"] == 1
    for title in ("Warnings of a slippery road", "A road is slippery when", "persistence"):
        assert title in report.read_text()


def test_the_duty_page_lists_the_warnings_of_its_run(kept, store, tmp_path):
    about = {"variable": "road_temperature", "run": SNOWY}
    roadgrid.correct_run(store, method="kalman", **about)

    page = roadgrid.write_view(store, out=tmp_path / "page.html", timezone="Etc/GMT-1", **about).read_text()

    stations, route = (cube.sel(run=SNOWY) for cube in kept[1][:2])
    warned = stations["treat"].any("lead") | (stations["night_point_probability"] > 0.1).any("night")
    assert f"warnings for 1 of 1 routes and {warned.sum().item()} of 6 stations" in page
    for name, probability in (
        ("north", route["route_probability"]),
        ("c", stations["ice_probability"].sel(station="c")),
    ):
        start = SNOWY + probability.indexes["lead"][probability.values > 0.1][0] + HOUR
        assert re.search(
            rf"<td>{name}<td>{100 * probability.max().item():.0f} %<td>\d+ %<td>{start:%a %H:%M}<td>snow",
            page,
        )


def test_the_duty_page_s_map_has_the_stored_probabilities(kept, store, route, tmp_path):
    about = {"variable": "road_temperature", "run": SNOWY}
    roadgrid.correct_run(store, method="kalman", **about)

    page = roadgrid.write_view(store, out=tmp_path / "page.html", routes=route, **about).read_text()

    data = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', page, re.DOTALL)[1])
    stations, along = (
        100 * cube[name].sel(run=SNOWY)
        for cube, name in zip(kept[1], ("ice_probability", "route_probability"), strict=False)
    )
    assert data["layers"]["slippery_probability"]["title"] == "Probability of a slippery road"
    np.testing.assert_allclose(data["series"]["slippery_probability"], stations.T, atol=0.01)
    np.testing.assert_allclose(data["routes"][0]["risk"]["slippery_probability"], along, atol=0.01)


def test_a_recipe_issues_it(store, route, tmp_path, cli):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(
        f'store = "store.zarr"\nout = "out"\n[ice]\nevent = "slippery"\nroute = "{route}"\nplots = false\n'
    )

    cli("run", recipe, "--run", iso(SNOWY))

    (table,) = (tmp_path / "out").glob("2*/*.csv")
    assert "snow" in set(pd.read_csv(table)["cause"])


def test_a_setting_of_the_other_event_is_refused(store):
    with pytest.raises(InputError, match="window does not go with the event slippery"):
        roadgrid.forecast_ice(store, event="slippery", window=5)
