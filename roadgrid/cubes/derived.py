"""Quantities that follow from others, worked out when they are asked for."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.variables import attributes

# Magnus formula over water, with the coefficients of Alduchov and Eskridge (1996).
_MAGNUS_SLOPE, _MAGNUS_DEGC = 17.625, 243.04


def _magnus(temperature: xr.DataArray) -> xr.DataArray:
    return _MAGNUS_SLOPE * temperature / (_MAGNUS_DEGC + temperature)


def _dew_point(temperature: xr.DataArray, humidity: xr.DataArray) -> xr.DataArray:
    exponent = _magnus(temperature) + np.log(humidity.clip(0.1, 100) / 100)
    return _MAGNUS_DEGC * exponent / (_MAGNUS_SLOPE - exponent)


def _humidity(temperature: xr.DataArray, dew_point: xr.DataArray) -> xr.DataArray:
    return 100 * xr.ufuncs.exp((_magnus(dew_point) - _magnus(temperature)).clip(max=0))


def _direction(eastward: xr.DataArray, northward: xr.DataArray) -> xr.DataArray:
    return xr.ufuncs.degrees(xr.ufuncs.arctan2(-eastward, -northward)) % 360


_DERIVATIONS: dict[str, tuple[Callable[..., xr.DataArray], tuple[str, ...]]] = {
    "dew_point_temperature": (_dew_point, ("air_temperature", "relative_humidity")),
    "relative_humidity": (_humidity, ("air_temperature", "dew_point_temperature")),
    "wind_speed": (xr.ufuncs.hypot, ("eastward_wind", "northward_wind")),
    "wind_from_direction": (_direction, ("eastward_wind", "northward_wind")),
}


def available(cube: xr.Dataset) -> list[str]:
    """The variables that the cube holds or can derive."""
    held = {str(name) for name in cube.data_vars}
    return sorted(held | {name for name, (_, inputs) in _DERIVATIONS.items() if held.issuperset(inputs)})


def ingredients(name: str) -> tuple[str, ...]:
    """A variable, and those that it can be derived from."""
    return (name, *_DERIVATIONS[name][1]) if name in _DERIVATIONS else (name,)


def derive(cube: xr.Dataset, name: str) -> xr.DataArray:
    """A variable as the cube holds it, and worked out from others where it does not.

    >>> air = xr.Dataset({"air_temperature": 5.0, "relative_humidity": 80.0})
    >>> round(float(derive(air, "dew_point_temperature")), 1)
    1.8
    """
    if name not in available(cube):
        raise InputError(f"There is no variable {name!r}. {suggestion(name, available(cube))}")
    formula, inputs = _DERIVATIONS.get(name, (None, ()))
    if formula is None or not all(needed in cube for needed in inputs):
        return cube[name]
    derived = formula(*(cube[needed] for needed in inputs)).drop_attrs(deep=False)
    if name in cube:
        return cube[name].fillna(derived)
    return derived.rename(name).assign_attrs(attributes(name))
