"""Where the sun stands, from the low-precision formulas of the Astronomical Almanac (about 0.01 degree)."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray import ufuncs

_EPOCH = np.datetime64("2000-01-01T12:00", "ns")


def sun_position(time: xr.DataArray, *, latitude: xr.DataArray, longitude: xr.DataArray) -> xr.Dataset:
    """The sun's `elevation` above the horizon and its `azimuth` from north, in degrees, without refraction.

    >>> noon = xr.DataArray(np.datetime64("2024-12-21T11:08", "ns"))
    >>> sun = sun_position(noon, latitude=xr.DataArray(55.68), longitude=xr.DataArray(12.57))
    >>> round(float(sun.elevation), 1), round(float(sun.azimuth))
    (10.9, 180)
    """
    declination, greenwich_angle = _sun_on_the_sphere((time - _EPOCH) / np.timedelta64(1, "D"))
    angle, phi = greenwich_angle + ufuncs.radians(longitude), ufuncs.radians(latitude)
    meridian = ufuncs.cos(declination) * ufuncs.cos(angle)
    up = ufuncs.sin(phi) * ufuncs.sin(declination) + ufuncs.cos(phi) * meridian
    north = ufuncs.cos(phi) * ufuncs.sin(declination) - ufuncs.sin(phi) * meridian
    east = -ufuncs.cos(declination) * ufuncs.sin(angle)
    elevation, azimuth = ufuncs.arcsin(up.clip(-1, 1)), ufuncs.arctan2(east, north)
    position = xr.Dataset({"elevation": ufuncs.degrees(elevation), "azimuth": ufuncs.degrees(azimuth) % 360})
    return position.map(lambda angles: angles.drop_attrs(deep=False).assign_attrs(units="degree"))


def sine_of_elevation(time: NDArray, latitude: NDArray, longitude: NDArray) -> NDArray:
    """For plain arrays that broadcast; negative at night."""
    declination, greenwich_angle = _sun_on_the_sphere((time - _EPOCH) / np.timedelta64(1, "D"))
    phi, angle = np.radians(latitude), greenwich_angle % (2 * np.pi) + np.radians(longitude)
    return np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(angle)


def clear_sky_shortwave(sun_elevation: xr.DataArray, *, elevation: xr.DataArray | float = 0) -> xr.DataArray:
    """Short-wave radiation in W m-2 on level ground under a clear sky (Haurwitz 1945).

    It is 2.7 % more for each kilometre of height.

    >>> round(float(clear_sky_shortwave(xr.DataArray(30.0))))
    490
    """
    height = sun_height(sun_elevation)
    return 1098 * height * ufuncs.exp(-0.057 / ufuncs.maximum(height, 0.003)) * (1 + 2.7e-5 * elevation)


def sun_height(sun_elevation: xr.DataArray) -> xr.DataArray:
    """The sine of the sun's elevation; zero at night."""
    return ufuncs.maximum(ufuncs.sin(sun_elevation * (np.pi / 180)), 0)


def _sun_on_the_sphere(days: Any) -> tuple[Any, Any]:
    """Declination and Greenwich hour angle, in radians."""
    anomaly = np.radians(357.528 + 0.9856003 * days)
    centre = 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    ecliptic = np.radians(280.460 + 0.9856474 * days + centre)
    tilt = np.radians(23.439 - 4e-7 * days)
    ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    sidereal = np.radians(280.46061837 + 360.98564736629 * days)
    return np.arcsin(np.sin(tilt) * np.sin(ecliptic)), sidereal - ascension
