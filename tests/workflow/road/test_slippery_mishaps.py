"""A slippery road from networks and files as they come: with gaps, odd sensors and split precipitation."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import DAY, HOUR, MINUTE, iso
from roadgrid.cubes.variables import PRECIPITATION_TYPES, ROAD_STATES
from roadgrid.road.alerts import CAUSES
from roadgrid.road.ice.scoring import ice_outlook
from roadgrid.store.store import Store
from roadgrid.workflow.road.slippery_warnings import slippery_warnings
from tests.road.slippery.winter import stored, winter
from tests.road.surface.scenes import RUN, points, steady_forecast

COLD = {"air_temperature": -1, "road_temperature": -1, "relative_humidity": 90, "wind_speed": 3}
DRY, ICE = ROAD_STATES.index("dry"), ROAD_STATES.index("ice")


def readings(count=1, *, end=RUN, **values):
    """Every ten minutes of a day."""
    times = pd.date_range(end - DAY, end, freq="10min", unit="ns")
    return xr.Dataset(
        {
            name: (("time", "station"), np.full((len(times), count), value, "float32"))
            for name, value in (COLD | {"road_state": DRY} | values).items()
        },
        {"time": times, "station": points(count)["station"]},
    )


def nowcast(observations, folder):
    cubes = {"stations": points(observations.sizes["station"]), "observations": observations}
    store = stored(cubes, folder / "store.zarr")
    return roadgrid.forecast_ice(store, event="slippery", persistence=True).stations.isel(run=0)


def cause_of(case):
    return CAUSES[int(case["cause"].item())]


def test_a_nowcast_has_the_readings_since_the_last_full_hour(tmp_path):
    observations = readings(end=RUN + 50 * MINUTE)
    observations["road_state"].loc[RUN + 10 * MINUTE :] = ICE

    issued = nowcast(observations, tmp_path)

    assert issued["run"] == RUN + HOUR
    assert issued["ice_probability"].sel(lead=HOUR) > 0.5


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("freezing_rain", "freezing_rain"), ("rain", "freezing_rain"), ("snow", "snow"), ("none", "none")],
)
def test_a_nowcast_hears_a_present_weather_sensor_without_a_gauge(tmp_path, kind, cause):
    issued = nowcast(readings(precipitation_type=PRECIPITATION_TYPES.index(kind)), tmp_path)

    assert cause_of(issued.sel(lead=2 * HOUR)) == cause


def test_observed_hoar_frost_is_its_own_cause(tmp_path):
    observations = readings(road_temperature=-4, air_temperature=-2, relative_humidity=98)
    observations["road_state"].loc[RUN - 3 * HOUR :] = ROAD_STATES.index("frost")

    assert cause_of(nowcast(observations, tmp_path).sel(lead=HOUR)) == "hoar_frost"


def test_the_air_stands_in_for_a_road_thermometer_and_a_station_with_neither_is_named(tmp_path, caplog):
    observations = readings(2, road_state=ICE)
    observations["road_temperature"].loc[RUN - 5 * HOUR :] = np.nan
    observations["air_temperature"].loc[RUN - 5 * HOUR :, "b"] = np.nan

    issued = nowcast(observations, tmp_path / "one")["ice_probability"]

    assert issued.sel(station="a", lead=HOUR) > 0.5
    assert "There is no probability at b," in caplog.text
    with pytest.raises(InputError, match="No station has a probability"):
        nowcast(observations.sel(station=["b"]).assign_coords(station=points()["station"]), tmp_path / "all")


def test_stations_without_a_state_do_not_hide_those_that_report_ice(tmp_path):
    latitude = np.r_[55.8, 55.85, 55.68 + 0.01 * np.arange(10)]
    ids = np.array([f"s{number:02d}" for number in range(len(latitude))], object)
    cubes = {
        "stations": points(),
        "forecasts": steady_forecast(hours=3, air_temperature=-4),
        "observations": readings(air_temperature=-4, road_temperature=-4, road_state=ICE),
    }
    cubes = {
        name: cube.isel(station=0, drop=True).expand_dims(station=ids, axis=-1).copy(deep=True)
        for name, cube in cubes.items()
    }
    cubes["stations"]["latitude"][:] = latitude
    cubes["observations"]["road_state"][:, 2:] = np.nan
    route = tmp_path / "route.csv"
    route.write_text("latitude,longitude\n55.70,12.5\n55.72,12.5\n")

    issued = roadgrid.forecast_ice(stored(cubes, tmp_path / "store.zarr"), event="slippery", route=route)

    assert issued.route["route_probability"].sel(lead=HOUR) > 0.5


def test_a_night_s_warning_has_a_cause_though_no_hour_is_warned(tmp_path):
    cubes = {"stations": points(), "forecasts": steady_forecast(hours=7, air_temperature=-3)}

    issued = roadgrid.forecast_ice(
        stored(cubes, tmp_path / "store.zarr"), event="slippery", out=tmp_path / "ice.geojson"
    )

    (place,) = json.loads((tmp_path / "ice.geojson").read_text())["features"]
    assert place["properties"]["cause_by_night"][0] in CAUSES[1:]
    assert not issued.stations["treat"].any()
    assert issued.stations["night_point_probability"] > 0.1
    assert ice_outlook(issued).set_index("lead")["cause"]["night"] in CAUSES[1:]


def test_the_road_model_s_first_run_leaves_the_record_to_learn_from(tmp_path):
    store, run = stored(winter(days=5), tmp_path / "store.zarr"), RUN + 4 * DAY
    before = roadgrid.forecast_ice(store, event="slippery", run=run).stations

    roadgrid.forecast_surface(store, start=run, end=run)

    after = roadgrid.forecast_ice(store, event="slippery", run=run).stations
    assert not after["physics"].any()
    xr.testing.assert_allclose(after["ice_probability"], before["ice_probability"], atol=0.01)


def test_verify_scores_only_states_that_were_forecast_and_one_nowcast_does_not_cut_its_record(
    tmp_path, caplog
):
    store = stored(winter(days=3), tmp_path / "store.zarr")
    roadgrid.forecast_surface(store, delay="4h")
    before = roadgrid.verify_store(store, variable="road_state")

    roadgrid.forecast_ice(store, event="slippery", persistence=True)

    assert (
        before["states"]["count"].sel(observed="total", forecast="total") == before["alerts"]["count"].max()
    )
    xr.testing.assert_equal(roadgrid.verify_store(store, variable="road_state")["alerts"], before["alerts"])
    assert "slippery_nowcast is not scored" in caplog.text


FALLING = 1.0 * np.isin(np.arange(8), [3, 4, 5])


@pytest.mark.parametrize(
    ("columns", "kind"),
    [
        ({"precipitation_rate": FALLING, "snowfall": 0}, "freezing_rain"),
        ({"precipitation": 0.09 * FALLING, "snowfall": 0}, "freezing_rain"),
        (
            {
                "accumulated_precipitation": FALLING.cumsum(),
                "accumulated_snowfall": FALLING.cumsum().clip(max=1),
            },
            "freezing_rain",
        ),
        ({"snowfall": FALLING}, "snow"),
        ({"rain": 0, "snowfall": FALLING}, "snow"),
    ],
)
def test_the_model_s_snowfall_tells_the_kind_beside_any_amount(tmp_path, columns, kind):
    labels = {"station": "a", "latitude": 55.7, "longitude": 12.5, "run": RUN, "lead": range(8)}
    weather = {"air_temperature": -1.5, "relative_humidity": 90, "wind_speed": 3, "cloud_cover": 100}
    pd.DataFrame(labels | weather | columns).to_csv(tmp_path / "forecasts.csv", index=False)
    roadgrid.ingest(store := tmp_path / "store.zarr", forecasts=tmp_path / "forecasts.csv")

    issued = roadgrid.forecast_ice(store, event="slippery").stations.sel(lead=5 * HOUR)

    assert cause_of(issued) == kind
    assert issued["ice_probability"] > 0.8


def test_numbered_states_are_pointed_out_and_ice_on_a_warm_road_is_flagged(tmp_path):
    (file := tmp_path / "readings.csv").write_text(
        "station,latitude,longitude,time,road_temperature,surface_state\n"
        "a,55.7,12.5,2024-01-15T00:00Z,6,5\na,55.7,12.5,2024-01-15T06:00Z,1,5\n"
    )

    ours = roadgrid.ingest(tmp_path / "ours.zarr", observations=file)
    theirs = roadgrid.ingest(tmp_path / "theirs.zarr", observations=file, states={"5": "wet"})

    assert "The numbers in surface_state were read as 0 dry" in str(ours)
    assert "The numbers in" not in str(theirs)
    flags = xr.open_zarr(tmp_path / "ours.zarr", group="observations")["road_state_quality"]
    assert flags.values.ravel().tolist() == [1, 0]
    assert theirs.flagged["road_state"] == 0


def test_states_that_an_earlier_release_stored_are_checked_at_the_next_ingest(tmp_path):
    old = readings(road_temperature=8, road_state=ICE)
    store = stored({"stations": points(), "observations": old}, tmp_path / "store.zarr")
    (file := tmp_path / "new.csv").write_text("station,time,road_state\na,2024-01-15T06:00Z,dry\n")

    roadgrid.ingest(store, observations=file)

    assert xr.open_zarr(store, group="observations")["road_state_quality"].isel(time=0) == 1


def test_a_nowcast_bears_late_readings_for_three_hours(tmp_path):
    store = stored({"stations": points(), "observations": readings(road_state=ICE)}, tmp_path / "store.zarr")
    how = {"event": "slippery", "persistence": True}

    assert roadgrid.forecast_ice(store, run=RUN + 2 * HOUR, **how).stations["ice_probability"].max() > 0.5
    with pytest.raises(InputError, match="observations of the last three hours"):
        roadgrid.forecast_ice(store, run=RUN + 5 * HOUR, **how)


def test_the_page_s_warnings_are_also_a_night_s_and_a_nowcast_s_and_of_the_present_route(tmp_path):
    cubes = {"stations": points(), "forecasts": steady_forecast(hours=7, air_temperature=-3)}
    store = stored(cubes, tmp_path / "store.zarr")
    for north in (55.71, 55.72):
        (route := tmp_path / "route.csv").write_text(f"latitude,longitude\n55.7,12.5\n{north},12.5\n")
        roadgrid.forecast_ice(store, event="slippery", route=route)
    nowcast(readings(road_state=ICE), tmp_path / "now")

    by_night = slippery_warnings(Store.open(store), RUN).set_index("kind")
    now = slippery_warnings(Store.open(tmp_path / "now" / "store.zarr"), RUN)

    assert by_night.index.tolist() == ["route", "station"]
    assert by_night["probability"]["station"] < 0.1 < by_night["night_probability"]["station"]
    assert by_night["start"]["station"] == RUN
    assert by_night["cause"]["station"]
    assert now["start"].tolist() == [RUN + HOUR]


def test_an_unreadable_route_costs_the_stations_nothing_and_is_made_up_for(tmp_path, cli):
    stored(winter(days=2), tmp_path / "store.zarr")
    (route := tmp_path / "route.csv").write_text("latitude,longtude\n55.7,12.5\n55.9,12.5\n")
    (tmp_path / "towns.csv").write_text("name,latitude,longitude\nTown,55.8,12.5\n")
    (recipe := tmp_path / "recipe.toml").write_text(
        'store = "store.zarr"\nout = "out"\n[correct]\nvariables = ["road_temperature"]\nmethod = "kalman"\n'
        '[nights]\nroutes = "route.csv"\nthreshold = 2\n[view]\n[places]\nfile = "towns.csv"\n'
        '[ice]\nevent = "slippery"\nroute = "route.csv"\nplots = false\n'
    )
    command, page = ("run", recipe, "--run", iso(RUN + DAY)), tmp_path / "out" / "index.html"

    assert cli(*command).status == 3
    assert "The step routes failed" in page.read_text()
    assert "Slippery road: warnings" in page.read_text()
    route.write_text(route.read_text().replace("longtude", "longitude"))
    assert cli(*command).status == 0
    assert "of 1 routes and" in page.read_text()
    (town,) = map(pd.read_csv, tmp_path.glob("out/2*/places_*.csv"))
    assert ((town["frost_probability"] > 0.5) == (town["q50"] < 2)).all()
