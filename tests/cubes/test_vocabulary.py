import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.derived import derive
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.sun import sun_position
from roadgrid.cubes.times import as_duration, as_time
from roadgrid.cubes.units import convert


@pytest.mark.parametrize("text", ["2024-01-15T06:00Z", "2024-01-15 06:00", "2024011506", "202401150600"])
def test_spellings_of_a_time(text):
    assert as_time(text) == pd.Timestamp(2024, 1, 15, 6)


@pytest.mark.parametrize("text", ["01/02/2024", "yesterday", "", "2024-13-01"])
def test_an_unclear_time_is_refused(text):
    with pytest.raises(InputError, match="not a time"):
        as_time(text)


@pytest.mark.parametrize("text", ["-1h", "soon", "1.2.3", ""])
def test_an_unclear_duration_is_refused(text):
    with pytest.raises(InputError, match="not a length of time"):
        as_duration(text)


def test_units():
    assert convert(36.0, source="km h-1", target="m s-1") == pytest.approx(10)
    assert convert(273.15, source="K", target="degC") == 0
    with pytest.raises(InputError, match="cannot be converted"):
        convert(1.0, source="m", target="degC")


def test_a_west_wind_comes_from_270_degrees():
    wind = xr.Dataset({"eastward_wind": ("case", [3.0, 0.0]), "northward_wind": ("case", [0.0, 4.0])})

    np.testing.assert_allclose(derive(wind, "wind_from_direction"), [270, 180])
    np.testing.assert_allclose(derive(wind, "wind_speed"), [3, 4])


def test_a_derived_value_only_fills_gaps():
    air = xr.Dataset(
        {"air_temperature": 20.0, "dew_point_temperature": 9.26, "relative_humidity": ("case", [70, np.nan])}
    )

    np.testing.assert_allclose(derive(air, "relative_humidity"), [70, 50], atol=0.1)


def test_dew_point_from_specific_humidity():
    # Saturated air at 0 degC and 1000 hPa holds 3.81 g of water a kilogram.
    air = xr.Dataset({"specific_humidity": 3.81e-3, "surface_air_pressure": 1e5, "air_temperature": 0.0})

    assert float(derive(air, "dew_point_temperature")) == pytest.approx(0, abs=0.02)
    assert float(derive(air, "relative_humidity")) == pytest.approx(100, abs=0.2)


def test_the_sun_agrees_with_the_example_of_nrels_solar_position_algorithm():
    time = xr.DataArray(np.datetime64("2003-10-17T19:30:30", "ns"))
    sun = sun_position(time, latitude=xr.DataArray(39.742476), longitude=xr.DataArray(-105.1786))

    assert float(sun["elevation"]) == pytest.approx(90 - 50.112, abs=0.03)
    assert float(sun["azimuth"]) == pytest.approx(194.340, abs=0.03)
