"""Tables 1 to 3 and the equations of Del Vecchio et al. (2020), and the model made of them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.sun import clear_sky_shortwave, sun_position
from roadgrid.road import Skin, daily_clearness, skin_from_pavement, skin_temperature
from tests.road.surface.scenes import RUN, observed_weather, points, steady_forecast

TABLE_1 = """0.66 0.72 0.78 0.85 0.98 1.10 1.10 0.90 0.75 0.35 -0.02 -0.25
    -0.50 -0.75 -0.85 -0.80 -0.70 -0.55 -0.25 -0.05 0.25 0.50 0.55 0.60"""
TABLE_2 = {(0, 19.99): 1.30, (20, 39.99): 1.10, (40, 59.99): 0.90, (60, 79.99): 0.65, (80, 100): 0.25}
TABLE_3 = {(0, 2.99): 1, (3, 4.99): 0.8, (5, 7.99): 0.6, (8, 11.99): 0.4, (12, 15.99): 0.2, (16, 60): 0}


def skin(hour, *, longitude=9, **weather):
    weather = {"air_temperature": 0, "shortwave_down": 50, "cloud_cover": 0, "wind_speed": 0} | weather
    time = xr.DataArray(RUN + pd.to_timedelta(np.atleast_1d(hour), "h"), dims="time")
    return skin_temperature(xr.Dataset(weather), time=time, longitude=longitude).values


@pytest.mark.parametrize(("clouds", "factor"), TABLE_2.items())
def test_tables_1_and_2(clouds, factor):
    for cloud in clouds:
        assert skin(range(24), cloud_cover=cloud) == pytest.approx(-factor * np.float64(TABLE_1.split()))


@pytest.mark.parametrize(("winds", "a"), TABLE_3.items())
def test_table_3(winds, a):
    corrected_air = 4 - 0.66 * 1.3
    expected = a * (corrected_air + 20) + (1 - a) * corrected_air
    for wind in winds:
        assert skin(0, air_temperature=4, shortwave_down=1050, wind_speed=wind) == pytest.approx(expected)


def test_table_1_follows_the_sun_and_runs_straight_through_midnight():
    assert skin(range(24), longitude=9 - 90) == pytest.approx(np.roll(skin(range(24)), 6))
    assert skin(23.5) == pytest.approx(-0.63 * 1.3)


@pytest.mark.parametrize("name", ["air_temperature", "shortwave_down", "cloud_cover", "wind_speed"])
def test_a_missing_input_gives_no_temperature(name):
    assert np.isnan(skin(0, **{name: np.nan}))


@pytest.mark.parametrize(("preset", "beta"), [("asphalt", 50), ("crop", 250)])
def test_an_hour_of_sunshine_is_spread_over_three(preset, beta):
    def road(flash):
        weather = steady_forecast(wind_speed=0, shortwave_down=flash * (np.arange(25) == 11))
        return Skin(preset=preset).forecast(weather, points())["road_temperature"].values.ravel()[::2]

    assert (road(300) - road(0))[9:16] == pytest.approx(
        np.array([0, 0, 1, 1, 1, 0, 0]) * 100 / beta, abs=1e-5
    )


def test_table_1_can_be_kept_in_utc():
    weather, places = steady_forecast(2, shortwave_down=0), points(2, longitude=[9, -105])

    printed, shifted = (
        Skin(solar_time=each).forecast(weather, places)["road_temperature"] for each in (False, True)
    )

    assert (printed == shifted.sel(station="a")).all()
    assert abs(shifted.diff("station")).max() > 1


def test_calibration_finds_the_coefficients_of_each_site():
    weather, truth = (
        observed_weather(2, days=40),
        {"alpha": [20, 120], "beta": [40, 90], "daily_cycle": [0.5, 2]},
    )
    road = Skin().simulate(weather, points(2, **truth))["road_temperature"]

    fitted = Skin().calibrate(weather.assign(road_temperature=road), points(2), until="2024-03-01")

    for name, values in truth.items():
        assert fitted[name].values == pytest.approx(values, rel=0.15)


def test_days_are_split_by_their_share_of_a_clear_days_sunshine():
    place = points(longitude=-150)
    time = xr.Dataset(coords={"time": pd.date_range("2024-04-01T10:30", periods=72, freq="h")})["time"]
    sun = sun_position(time, latitude=place["latitude"], longitude=place["longitude"])
    shares = time.copy(data=np.repeat([0.9, 0.1, np.nan], 24))

    clearness = daily_clearness(clear_sky_shortwave(sun["elevation"]) * shares, place)

    np.testing.assert_allclose(clearness.squeeze(), shares)


def test_the_offset_from_pavement_to_skin():
    clearness, morning = xr.DataArray([0.8, 0.8, 0.1, 0.5]), xr.DataArray([True, False, True, False])

    lowered = skin_from_pavement(xr.DataArray(5.0), clearness=clearness, morning=morning)

    assert lowered.values == pytest.approx([2, 3.6, 3, 3])


def test_calibration_can_aim_at_the_skin_above_the_sensor():
    weather = observed_weather(days=20).assign(wind_speed=lambda cube: 0 * cube["wind_speed"])
    readings = weather.assign(road_temperature=Skin().simulate(weather, points())["road_temperature"])

    fitted = Skin(pavement_offset=True).calibrate(readings, points(), until="2024-03-01")

    lowered = Skin().simulate(weather, points(), calibration=fitted)["road_temperature"]
    assert (lowered - readings["road_temperature"]).mean() == pytest.approx(-2, abs=0.2)


@pytest.mark.parametrize(("offset", "expected"), [("least", [1.5, 0.7, 1.9]), ("most", [4.5, 2.1, 2.1])])
def test_the_range_of_the_pavement_offset(offset, expected):
    days = {"clearness": xr.DataArray([0.9, 0.9, 0.1]), "morning": xr.DataArray([True, False, True])}

    assert -skin_from_pavement(xr.DataArray([0.0] * 3), offset=offset, **days).values == pytest.approx(
        expected
    )
