"""The ice alert code of Del Vecchio et al. (2020), for any road temperature."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.derived import derive
from roadgrid.cubes.pairing import valid_times

ALERTS = ("none", "low", "medium", "high")
#: What a road forecast holds that follows from its temperature.
ALERT_VARIABLES = ("ice_alert",)

# Table 4. Rows: humidity under 40, 80 and 95 %, and above.
# Columns: to -6.8, under -3.1 and 0 degC, and above.
_TABLE = np.array([[1, 1, 0, 0], [2, 2, 1, 0], [2, 2, 1, 0], [3, 2, 1, 0]], np.float32)
_HUMIDITIES = np.array([40, 80, 95], np.float32)
_VERY_COLD, _COLD = np.float32(-6.8), np.float32(-3.1)


def _look_up(temperature: NDArray, humidity: NDArray) -> NDArray[np.float32]:
    # Cubes are single precision; comparing in it keeps -3.1 on its boundary whichever way it was stored.
    temperature, humidity = np.asarray(temperature, np.float32), np.asarray(humidity, np.float32)
    column = (temperature > _VERY_COLD).astype(np.int8) + (temperature >= _COLD) + (temperature >= 0)
    code = _TABLE[np.digitize(humidity, _HUMIDITIES), column]
    return np.where(np.isnan(temperature) | np.isnan(humidity) & (temperature < 0), np.float32(np.nan), code)


def ice_alert(road_temperature: xr.DataArray, relative_humidity: xr.DataArray) -> xr.DataArray:
    """The risk of ice from 0 (none) to 3 (high); missing where it cannot be told.

    >>> ice_alert(xr.DataArray([1.0, -1.0, -5.0, -8.0]), xr.DataArray(97.0)).values
    array([0., 1., 2., 3.], dtype=float32)
    """
    code = xr.apply_ufunc(
        _look_up,
        road_temperature,
        relative_humidity,
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=False,
    )
    return code.rename("ice_alert").assign_attrs(
        long_name="risk of ice", flag_values=list(range(len(ALERTS))), flag_meanings=" ".join(ALERTS)
    )


def with_temperature(road: xr.Dataset, temperature: xr.DataArray) -> xr.Dataset:
    """A road forecast with another temperature, such as the corrected one, and the alert that follows."""
    alert = ice_alert(temperature, derive(road, "relative_humidity")).transpose(*temperature.dims)
    return road.assign(road_temperature=temperature, ice_alert=alert)


def coldest_moments(road: xr.Dataset) -> xr.Dataset:
    """Each station's coldest moment, hours of frost and worst alert, in a simulation or the last run."""
    if "run" in road.dims:
        road = road.isel(run=-1).load()
        road = road.assign_coords(time=valid_times(road)).swap_dims(lead="time")
    else:
        road = road.sel(time=road["time"].dt.minute % 30 == 0)
    road = road.dropna("station", how="all", subset=["road_temperature"])
    temperature = road["road_temperature"]
    summary = {
        "lowest": temperature.min("time"),
        "at": temperature.idxmin("time").drop_attrs(),
        "frost_hours": (temperature <= 0).astype("float32").integrate("time", datetime_unit="h").drop_attrs(),
        "ice_alert": road["ice_alert"].max("time", keep_attrs=True),
    }
    return xr.Dataset(summary)
