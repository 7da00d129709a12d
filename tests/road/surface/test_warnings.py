"""Warnings that the road model must not miss, from sensors and forecasts as they come."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import PRECIPITATION_TYPES, ROAD_STATES
from roadgrid.road.alerts import CAUSES, with_temperature
from roadgrid.road.surface.heat_balance import HeatBalance
from roadgrid.road.surface.skin import Skin
from tests.road.surface.scenes import RUN, points, steady_forecast

FROST = {"air_temperature": -2, "relative_humidity": 98, "cloud_cover": 90, "wind_speed": 3}
WET = ROAD_STATES.index("wet")
FREEZING_RAIN, SNOW = map(PRECIPITATION_TYPES.index, ("freezing_rain", "snow"))


def observed(**values):
    times = pd.date_range(end=RUN, periods=97, freq="30min", unit="ns")
    return xr.Dataset(
        {name: (("time", "station"), np.full((97, 1), x, "float32")) for name, x in (FROST | values).items()},
        {"time": times, "station": points()["station"]},
    )


def road(observations=None, **weather):
    forecast = steady_forecast(hours=6, **FROST | weather)
    return HeatBalance().forecast(forecast, points(), observations=observations)


def warning(forecast):
    return CAUSES[int(forecast["ice_warning"].sel(lead=3 * HOUR).item())]


def corrected_to(forecast, temperature):
    return with_temperature(forecast, xr.full_like(forecast["road_temperature"], temperature))


def test_only_a_measured_frost_shows_that_a_wet_road_is_salted():
    assert warning(road(observed(road_state=WET, road_temperature=-2))) == "none"
    assert warning(road(observed(road_state=WET))) == "refreezing"


def test_a_correction_can_freeze_a_salted_road_and_thaw_an_icy_one():
    salted = road(observed(road_state=WET, road_temperature=-2))
    icy = road(observed(road_state=ROAD_STATES.index("ice"), road_temperature=-2))

    assert [warning(corrected_to(salted, each)) for each in (-2.5, -7)] == ["none", "refreezing"]
    assert [warning(corrected_to(icy, each)) for each in (1, 8)] == ["refreezing", "none"]


def test_hoar_frost_forms_from_the_frost_point_on():
    dry = road(air_temperature=-9, relative_humidity=70)  # the dew point is -13.4 and the frost point -12.0

    assert [warning(corrected_to(dry, each)) for each in (-11.5, -12.5)] == ["none", "hoar_frost"]


def test_a_gauge_that_reads_nothing_does_not_cancel_the_sensor_s_freezing_rain():
    sensed = observed(road_temperature=-2, precipitation_rate=0, precipitation_type=FREEZING_RAIN)

    assert warning(road(sensed)) == "freezing_rain"


def test_a_stated_type_comes_before_the_snowfall_and_members_count_by_their_amounts():
    members = [
        steady_forecast(hours=6, **FROST, precipitation_rate=rate, precipitation_type=kind)
        for rate, kind in ((3, FREEZING_RAIN), (0.03, SNOW), (0.03, SNOW))
    ]

    assert warning(road(precipitation_rate=1, snowfall=0, precipitation_type=SNOW)) == "snow"
    assert warning(HeatBalance().forecast(xr.concat(members, "member"), points())) == "freezing_rain"


def test_a_model_without_water_does_not_call_a_frozen_road_safe():
    forecast = Skin().forecast(steady_forecast(hours=6, air_temperature=-5, relative_humidity=60), points())

    assert forecast["ice_warning"].isnull().all()


@pytest.mark.parametrize(
    ("name", "value", "unit"),
    [
        ("temperature_50cm", 41, "degF"),
        ("temperature_50cm", 278.15, "K"),
        ("temperature_50cm_f", 41, None),
        ("soil_temperature_0_5m", 5, None),
        ("temperature_50cm", np.where(np.arange(97)[:, None] % 12, 5, 60), None),
    ],
)
def test_a_ground_sensor_counts_in_any_unit_and_despite_a_few_faults(name, value, unit):
    readings = observed(**{name: value})
    readings[name].attrs = {"units": unit} if unit else {}

    found, expected = (road(each)["road_temperature"] for each in (readings, observed(temperature_50cm=5)))

    xr.testing.assert_allclose(found, expected, atol=0.01)
    assert (found > road(observed())["road_temperature"] + 0.3).all()


@pytest.mark.parametrize("hours", [3, 24])
def test_freezing_drizzle_is_found_in_dask_arrays_too(hours):
    drizzle = steady_forecast(hours=hours, **FROST, precipitation_rate=0.05, snowfall=0)
    members = xr.concat([drizzle, drizzle], "member").chunk(member=1)

    assert warning(HeatBalance().forecast(members, points()).load()) == "freezing_rain"
