"""What a road does under the weather, and how readings and sites bear on it."""

import numpy as np
import pytest
import xarray as xr

from roadgrid.cubes.times import DAY, HOUR, MINUTE
from roadgrid.cubes.variables import PRECIPITATION_TYPES, ROAD_STATES
from roadgrid.road import HeatBalance
from roadgrid.road.alerts import CAUSES
from tests.road.surface.scenes import RUN, observed_weather, perfect_forecasts, points, steady_forecast

ROAD = "road_temperature"
RAIN_THEN_FROST = {
    "air_temperature": np.interp(range(25), [12, 17], [4, -6]),
    "precipitation_rate": 1.0 * (np.arange(25) <= 14),
    "relative_humidity": 98,
    "cloud_cover": 100,
}


def forecast(weather, places=None, **more):
    places = points(weather.sizes["station"]) if places is None else places
    return HeatBalance().forecast(weather, places, **more).isel(run=0)


def readings(value, *, hours=48):
    times = RUN - HOUR * np.arange(hours, -1, -1)
    coords = {"time": np.array(times, "M8[ns]"), "station": points()["station"]}
    return xr.DataArray(np.full((hours + 1, 1), value, "float32"), coords).to_dataset(name=ROAD)


@pytest.mark.parametrize(
    ("state", "weather", "site"),
    [
        ("dry", {}, {}),
        ("wet", {"precipitation_rate": 1}, {}),
        ("damp", {"precipitation_rate": 0.03}, {}),
        ("snow", {"air_temperature": -4, "precipitation_rate": 1}, {}),
        ("slush", {"air_temperature": 0.6, "relative_humidity": 100, "precipitation_rate": 2}, {}),
        ("frost", {"air_temperature": -4, "relative_humidity": 100, "cloud_cover": 0}, {}),
        ("ice", RAIN_THEN_FROST, {"clearing": 0}),
        ("treated", RAIN_THEN_FROST, {"clearing": 0, "freezing_point": -10}),
    ],
)
def test_each_state_comes_of_its_weather(state, weather, site):
    road = forecast(steady_forecast(**weather), points(**site))

    assert ROAD_STATES[int(road["road_state"].sel(lead=DAY).item())] == state


@pytest.mark.parametrize(
    ("falling", "state", "warning"),
    [
        ("rain", "ice", "freezing_rain"),
        ("freezing_rain", "ice", "freezing_rain"),
        ("snow", "snow", "snow"),
        (None, "snow", "snow"),
    ],
)
def test_the_type_of_precipitation_decides_what_lies_on_a_frozen_road(falling, state, warning):
    kind = falling and PRECIPITATION_TYPES.index(falling)
    weather = steady_forecast(
        air_temperature=-1, relative_humidity=90, precipitation_rate=0.3, precipitation_type=kind
    )

    road = forecast(weather, observations=readings(-3)).sel(lead=2 * HOUR)

    assert ROAD_STATES[int(road["road_state"].item())] == state
    assert CAUSES[int(road["ice_warning"].item())] == warning


@pytest.mark.parametrize(
    ("seen", "next_hour"), [("dry", "dry"), ("snow", "snow"), ("ice", "ice"), ("wet", "treated")]
)
def test_a_run_starts_from_the_observed_state(seen, next_hour):
    weather = steady_forecast(air_temperature=-4, relative_humidity=88)
    observed = readings(-4).assign(road_state=readings(ROAD_STATES.index(seen))[ROAD])

    road = forecast(weather, observations=observed).sel(lead=HOUR)

    assert ROAD_STATES[int(road["road_state"].item())] == next_hour


def test_warm_ground_warms_the_road_unless_its_sensor_is_at_fault():
    def after_a_day(ground):
        observed = readings(-2).assign(temperature_50cm=readings(ground)[ROAD])
        return forecast(steady_forecast(air_temperature=-2), observations=observed)[ROAD].sel(lead=DAY).item()

    assert after_a_day(8) > after_a_day(np.nan) + 0.1
    assert after_a_day(45) == after_a_day(np.nan)


def test_a_road_at_rest_on_the_freezing_point_is_in_frost_and_alerts():
    road = forecast(steady_forecast(air_temperature=0.6, relative_humidity=100, precipitation_rate=2))

    thawing = road.sel(lead=slice(16 * HOUR, None))
    assert thawing[ROAD].values == pytest.approx(0, abs=0.01)
    assert (thawing[ROAD] < 0).all()
    assert (thawing["ice_alert"] == 1).all()


def test_a_bridge_follows_the_air_into_frost_sooner():
    weather = steady_forecast(2, air_temperature=np.interp(range(25), [0, 3], [5, -5]), cloud_cover=100)
    warm_days = steady_forecast(2, hours=48).squeeze("run", drop=True)
    warm_days = warm_days.assign_coords(time=RUN.to_datetime64() - warm_days["lead"]).swap_dims(lead="time")

    road = forecast(
        weather, points(2, bridge=[0, 1], deck_thickness=0.2), observations=warm_days.sortby("time")
    )[ROAD].sel(lead=DAY)

    assert road.sel(station="b") < road.sel(station="a") - 1


def test_a_hidden_sky_keeps_a_clear_night_mild():
    road = forecast(steady_forecast(2, cloud_cover=0), points(2, sky_view=[1, 0.4]))[ROAD].sel(lead=5 * HOUR)

    assert road.sel(station="b") > road.sel(station="a") + 1


def test_only_a_horizon_towards_the_sun_casts_a_shadow():
    walls = {f"horizon_{azimuth:03d}": [0, 60, 0] for azimuth in (150, 180, 210)} | {
        "horizon_000": [0, 0, 60]
    }

    noon = forecast(steady_forecast(3, cloud_cover=0), points(3, **walls))[ROAD].sel(lead=12 * HOUR).values

    assert noon[1] < noon[0] - 2
    assert noon[2] == noon[0]


def test_the_weather_models_own_radiation_comes_before_its_cloud():
    def noon(**radiation):
        return forecast(steady_forecast(cloud_cover=100, **radiation))[ROAD].sel(lead=12 * HOUR)

    assert noon(shortwave_down=250 * (abs(np.arange(25) - 11) < 3)) > noon() + 2
    assert noon(longwave_down=200) < noon() - 2


def test_a_run_starts_at_the_reading_and_its_error_fades():
    weather = steady_forecast(hours=72, cloud_cover=100)
    free = forecast(weather)[ROAD]

    gap = (forecast(weather, observations=readings(9))[ROAD] - free).squeeze()

    assert gap[0] + free[0] == pytest.approx(9)
    assert gap.sel(lead=HOUR) > 0.85 * gap[0]
    assert gap[-1] < 0.5 * gap[0]


def test_a_single_reading_counts():
    road = forecast(steady_forecast(), observations=readings(-1, hours=0))[ROAD].squeeze()

    assert road[0] == -1
    assert road[2] < forecast(steady_forecast())[ROAD].squeeze()[2] - 1
    assert road.min() > -2


def test_flagged_readings_do_not_start_a_run():
    faulty = readings(179).assign(road_temperature_quality=xr.ones_like(readings(0)[ROAD], "uint8"))

    xr.testing.assert_equal(forecast(steady_forecast(), observations=faulty), forecast(steady_forecast()))


@pytest.mark.parametrize("delay", [0 * HOUR, 4 * HOUR])
def test_nothing_after_the_issue_is_seen(delay):
    weather, run = observed_weather(2), RUN + 3 * DAY
    observations = weather.assign(road_temperature=weather["air_temperature"] - 1)
    observations["time"] = observations["time"] + MINUTE
    forecasts = perfect_forecasts(weather, every=3)

    def issued(forecasts, observations):
        return forecast(forecasts, observations=observations, runs=[run], delay=delay)

    known = observations.sel(time=slice(None, run + delay))
    xr.testing.assert_equal(
        issued(forecasts, observations), issued(forecasts.sel(run=slice(None, run)), known)
    )


def test_calibration_learns_a_site_from_the_earlier_readings_alone():
    weather, until = observed_weather(2, days=20), RUN + 12 * DAY
    truth = points(2, sky_view=0.45, traffic_heat=25, wind_exchange=1.5)
    road = HeatBalance().simulate(weather, truth)[ROAD]
    seen = weather.assign(
        road_temperature=road.where(road["station"] == "a").where(road["time"] <= until, 50)
    )

    fitted = HeatBalance().calibrate(seen, points(2), until=until)

    errors = [
        abs(HeatBalance().simulate(weather, points(2), calibration=each)[ROAD] - road).sel(
            time=slice(until, None)
        )
        for each in (fitted, None)
    ]
    assert errors[0].sel(station="a").mean() < errors[1].sel(station="a").mean() / 5
    xr.testing.assert_equal(*(each.sel(station="b") for each in errors))


def test_a_calibration_is_not_used_for_runs_issued_before_it():
    forecasts = perfect_forecasts(observed_weather(days=4))
    warm = points(traffic_heat=80)[["traffic_heat"]].assign_attrs(trained_until="2024-01-17T00:00Z")

    plain, fitted = (
        HeatBalance().forecast(forecasts, points(), calibration=each)[ROAD] for each in (None, warm)
    )

    assert (fitted > plain).any(["lead", "station"]).values.tolist() == [False, False, True, True]
