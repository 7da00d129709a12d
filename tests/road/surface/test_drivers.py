"""Drivers that are derived, assumed, lacking, lazy or on other steps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid import InputError
from roadgrid.cubes.derived import derive
from roadgrid.cubes.times import HOUR
from roadgrid.road import HeatBalance, Skin
from roadgrid.road.surface import radiation
from roadgrid.road.surface.models import as_surface_model
from roadgrid.road.surface.resampling import hourly_rates, interpolate_series
from roadgrid.road.surface.timelines import half_hours
from tests.road.surface.scenes import observed_weather, perfect_forecasts, points, steady_forecast

ROAD = "road_temperature"
each_model = pytest.mark.parametrize("model", [HeatBalance(), Skin()], ids=lambda model: model.name)


def by_lead(hours, values, **attrs):
    return xr.DataArray(values, coords={"lead": pd.to_timedelta(hours, "h").as_unit("ns")}, attrs=attrs)


@each_model
def test_dask_arrays_stay_lazy_and_give_the_same(model, no_compute):
    forecasts = perfect_forecasts(observed_weather(3, days=2))

    with no_compute():
        lazy = model.forecast(forecasts.chunk(station=2), points(3))

    assert lazy[ROAD].chunksizes["station"] == (2, 1)
    xr.testing.assert_allclose(lazy.compute(), model.forecast(forecasts, points(3)))


@each_model
def test_humidity_and_wind_are_derived_and_members_averaged(model, caplog):
    plain = steady_forecast(wind_speed=5)
    other = plain.drop_vars(["relative_humidity", "wind_speed"]).assign(
        dew_point_temperature=derive(plain, "dew_point_temperature"),
        eastward_wind=xr.full_like(plain["wind_speed"], 3),
        northward_wind=xr.full_like(plain["wind_speed"], -4),
        cloud_cover=plain["cloud_cover"] + xr.DataArray(np.float32([-20, 20]), coords={"member": [0, 1]}),
    )

    xr.testing.assert_allclose(model.forecast(other, points()), model.forecast(plain, points()), atol=1e-3)
    assert not caplog.records


def test_cloud_is_derived_from_the_skys_heat(caplog):
    plain = steady_forecast(cloud_cover=30)
    glow = radiation.sky_longwave(
        *(plain[name] for name in ("air_temperature", "relative_humidity", "cloud_cover"))
    )

    road = HeatBalance().forecast(plain.drop_vars("cloud_cover").assign(longwave_down=glow), points())

    xr.testing.assert_allclose(road, HeatBalance().forecast(plain, points()), atol=0.01)
    assert not caplog.records


def test_a_dark_day_makes_a_cloudy_night():
    road = HeatBalance().forecast(steady_forecast(cloud_cover=None, shortwave_down=0), points())

    assert (road["cloud_cover"] == 100).all()


def test_cloud_and_precipitation_fall_back_to_settings_with_a_warning(caplog):
    model = HeatBalance(cloud_cover=10, precipitation_rate=0.5)

    assumed = model.forecast(steady_forecast(cloud_cover=None, precipitation_rate=None), points())

    assert "10 % is assumed (the setting cloud_cover)" in caplog.messages[0]
    assert "0.5 mm/h is assumed (the setting precipitation_rate)" in caplog.messages[1]
    xr.testing.assert_equal(
        assumed, model.forecast(steady_forecast(cloud_cover=10, precipitation_rate=0.5), points())
    )


def test_readings_of_precipitation_do_not_hide_that_the_forecast_has_none(caplog):
    weather = observed_weather(days=2)

    HeatBalance().forecast(
        perfect_forecasts(weather.drop_vars("precipitation_rate")), points(), observations=weather
    )

    assert "There is no precipitation" in caplog.text


@pytest.mark.parametrize("name", HeatBalance.needs)
def test_any_other_driver_is_named_in_an_error(name):
    with pytest.raises(InputError, match=f"forecasts lack {name}.*cannot do without"):
        HeatBalance().forecast(steady_forecast(**{name: None}), points())


@each_model
def test_a_station_without_wind_is_named_and_left_missing(model, caplog):
    weather = steady_forecast(2)
    weather["wind_speed"].loc[{"station": "b"}] = np.nan

    road = model.forecast(weather, points(2))

    assert "There is no wind_speed at b" in caplog.text
    assert road.sel(station="a").to_dataarray().notnull().all()
    assert road.sel(station="b").to_dataarray().isnull().all()


def test_a_point_without_a_place_is_not_called_dry():
    road = HeatBalance().forecast(steady_forecast(), points(latitude=np.nan))

    assert road["road_state"].isnull().all()


def test_short_gaps_are_crossed_and_long_ones_left():
    values = by_lead([0, 1, 2, 9], [0, np.nan, 4, 9])

    crossed = interpolate_series(values, "lead", at=half_hours(0 * HOUR, 3 * HOUR), gap=6)

    np.testing.assert_array_equal(crossed, [0, 1, 2, 3, 4, np.nan, np.nan])


def test_sums_of_precipitation_keep_their_water_on_half_hours():
    spread = hourly_rates(by_lead([0, 1, 4, 10], [0, 2, 3, 1.2]), "lead", at=half_hours(HOUR / 2, 10 * HOUR))

    assert spread.values == pytest.approx([2] * 2 + [1] * 6 + [0.2] * 12)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("skn", {}, "Did you mean 'skin'"),
        ("skin", {"bta": 1}, "Did you mean 'beta'"),
        ("skin", {"preset": "gravel"}, "skin: preset cannot be 'gravel'"),
        (None, {"cloud_cover": 101}, "heat-balance: cloud_cover cannot be 101"),
        (None, {"albedo": "dark"}, "heat-balance: defaults.albedo cannot be 'dark'"),
        (None, {"albedo": 15}, "albedo is 15. Give a number from 0.02 to 0.7"),
    ],
)
def test_bad_settings_are_refused_before_any_work(name, settings, message):
    with pytest.raises(InputError, match=message):
        as_surface_model(name, settings)


@pytest.mark.parametrize(
    ("values", "message"), [([1, 85], "sky_view at b is 85"), (["open"] * 2, "holds text")]
)
def test_a_bad_column_of_the_stations_is_named(values, message):
    with pytest.raises(InputError, match=message):
        HeatBalance().forecast(steady_forecast(2), points(2, sky_view=values))
