"""Downward short-wave and long-wave radiation from the sun and the clouds, and cloud from either."""

from typing import TypeVar

import numpy as np
import xarray as xr
from xarray import ufuncs

from roadgrid.cubes.physics import STEFAN_BOLTZMANN, ZERO_CELSIUS, saturation_vapour_pressure
from roadgrid.cubes.sun import sun_height

_Values = TypeVar("_Values", xr.DataArray, np.ndarray)

SOLAR_CONSTANT = 1361.0
_THIN_SHADE, _OVERCAST_SHADE, _CLOUD_EMISSIVITY = 0.1, 0.75, 0.84
#: In K: how far sunlit air stands above that of the last 3 h, and how much less it does in full shade.
_SUNNY_WARMING, _SHADED_COOLING = 1.0, 4.0


def clearness_under(cloud_cover: xr.DataArray, humidity: xr.DataArray) -> xr.DataArray:
    """The share of clear-sky sunshine that comes through the clouds.

    Over saturated air an overcast sky takes three quarters; over dry air clouds are high and thin.
    """
    cover, moisture = cloud_cover / 100, humidity / 100
    return 1 - (_THIN_SHADE + (_OVERCAST_SHADE - _THIN_SHADE) * moisture**3) * cover * ufuncs.sqrt(cover)


def signs_of_shade(weather: xr.Dataset) -> list[xr.DataArray]:
    """Cloud, moist air, and air that fails to warm, each from 0 to 1 by half-hourly lead.

    A cloud cover misses most single clouds and showers, but the air at the station feels their shade.
    """
    air = weather["air_temperature"]
    earlier = sum(air.shift(lead=steps).fillna(air) for steps in (1, 2, 4, 6)) / 4
    cooling = ((_SUNNY_WARMING - (air - earlier)) / _SHADED_COOLING).clip(0, 1)
    return [weather["cloud_cover"] / 100, weather["relative_humidity"] / 100, cooling]


def cloud_from_clearness(clearness: xr.DataArray) -> xr.DataArray:
    """Cloud cover in proportion to the sunshine lost, which counts thin cloud for as little as it matters."""
    return (100 * (1 - clearness) / _OVERCAST_SHADE).clip(0, 100)


def diffuse_share(shortwave: xr.DataArray, sun_elevation: xr.DataArray) -> xr.DataArray:
    """The share of sunshine that comes from the whole sky, and casts no shadow (Orgill and Hollands 1977)."""
    transmitted = shortwave / (SOLAR_CONSTANT * ufuncs.maximum(sun_height(sun_elevation), 1e-3))
    return (1.557 - 1.84 * transmitted).clip(0.177, 1).where(sun_elevation > 0, 1)


def sky_longwave(air: xr.DataArray, humidity: xr.DataArray, cloud_cover: xr.DataArray) -> xr.DataArray:
    """Downward long wave: Prata (1996) when clear, with the clouds of Unsworth and Monteith (1975).

    >>> [round(float(sky_longwave(*map(xr.DataArray, (0.0, 80.0, cloud))))) for cloud in (0.0, 100.0)]
    [231, 302]
    """
    clear = _clear_emissivity(air, humidity)
    return (clear + (1 - clear) * _CLOUD_EMISSIVITY / 100 * cloud_cover) * black_body(air)


def cloud_from_longwave(air: xr.DataArray, humidity: xr.DataArray, longwave: xr.DataArray) -> xr.DataArray:
    """The inverse of `sky_longwave`."""
    clear = _clear_emissivity(air, humidity)
    return (100 * (longwave / black_body(air) - clear) / ((1 - clear) * _CLOUD_EMISSIVITY)).clip(0, 100)


def black_body(temperature: _Values) -> _Values:
    """What a black surface radiates, in W m-2."""
    return STEFAN_BOLTZMANN * ((temperature + ZERO_CELSIUS) ** 2) ** 2


def _clear_emissivity(air: xr.DataArray, humidity: xr.DataArray) -> xr.DataArray:
    vapour_pressure = humidity / 100 * saturation_vapour_pressure(air) / 100  # hPa
    water_column = 46.5 * vapour_pressure / (air + ZERO_CELSIUS)
    return 1 - (1 + water_column) * ufuncs.exp(-ufuncs.sqrt(1.2 + 3 * water_column))
