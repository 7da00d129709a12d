"""Physical constants and formulas that several layers share. The formulas take NumPy or xarray values."""

from typing import Any

import numpy as np

ZERO_CELSIUS = 273.15
#: In W m-2 K-4.
STEFAN_BOLTZMANN = 5.670e-8
#: The equatorial radius of WGS 84.
EARTH_RADIUS_KM = 6378.137
#: How fast the standard atmosphere cools with height, in degC a metre.
LAPSE_RATE = 0.0065
#: The Magnus formula over water, with the coefficients of Alduchov and Eskridge (1996).
MAGNUS_SLOPE, MAGNUS_DEGC, MAGNUS_PASCAL = 17.625, 243.04, 610.94
#: Its first two over ice.
MAGNUS_ICE = (22.587, 273.86)


def magnus_exponent(temperature: Any) -> Any:
    """The logarithm of the saturation vapour pressure at a temperature in degC over that at 0 degC."""
    return MAGNUS_SLOPE * temperature / (MAGNUS_DEGC + temperature)


def temperature_of_magnus_exponent(exponent: Any) -> Any:
    return MAGNUS_DEGC * exponent / (MAGNUS_SLOPE - exponent)


def frost_point(dew_point: Any) -> Any:
    """The temperature in degC at which air with this dew point is saturated over ice.

    >>> round(frost_point(-10.0), 1)
    -8.9
    """
    exponent, (slope, degrees) = magnus_exponent(dew_point), MAGNUS_ICE
    return degrees * exponent / (slope - exponent)


def saturation_vapour_pressure(temperature: Any) -> Any:
    """In Pa over water, at a temperature in degC.

    >>> round(float(saturation_vapour_pressure(20)))
    2333
    """
    return MAGNUS_PASCAL * np.exp(magnus_exponent(temperature))


def wrap_angle(degrees: Any) -> Any:
    """An angle, or a difference of angles, from -180 to just under 180 degrees.

    >>> wrap_angle(350), wrap_angle(-190)
    (-10, 170)
    """
    return (degrees + 180) % 360 - 180
