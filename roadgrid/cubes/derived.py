"""Quantities that follow from others, worked out when they are asked for."""

from collections.abc import Callable
from functools import partial, reduce

import xarray as xr

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.physics import MAGNUS_PASCAL, magnus_exponent, temperature_of_magnus_exponent
from roadgrid.cubes.precipitation import type_where_flagged
from roadgrid.cubes.variables import cf_attributes

WIND_COMPONENTS = ("eastward_wind", "northward_wind")
#: NCEP's categorical freezing rain, ice pellets, snow and rain, each 1 or 0.
PRECIPITATION_FLAGS = ("cfrzr", "cicep", "csnow", "crain")
_FLAGGED_TYPES = {
    "freezing_rain": ("cfrzr",),
    "ice_pellets": ("cicep",),
    "sleet": ("csnow", "crain"),
    "snow": ("csnow",),
    "rain": ("crain",),
    "none": PRECIPITATION_FLAGS,
}


def _dew_point(temperature: xr.DataArray, humidity: xr.DataArray) -> xr.DataArray:
    return temperature_of_magnus_exponent(
        magnus_exponent(temperature) + xr.ufuncs.log(humidity.clip(0.1, 100) / 100)
    )


def _humidity(temperature: xr.DataArray, dew_point: xr.DataArray) -> xr.DataArray:
    return 100 * xr.ufuncs.exp((magnus_exponent(dew_point) - magnus_exponent(temperature)).clip(max=0))


def _direction(eastward: xr.DataArray, northward: xr.DataArray) -> xr.DataArray:
    return xr.ufuncs.degrees(xr.ufuncs.arctan2(-eastward, -northward)) % 360


def _dew_point_of_vapour(humidity: xr.DataArray, pressure: xr.DataArray) -> xr.DataArray:
    vapour_pressure = (humidity * pressure / (0.622 + 0.378 * humidity)).clip(min=1e-3)
    return temperature_of_magnus_exponent(xr.ufuncs.log(vapour_pressure / MAGNUS_PASCAL))


def _humidity_of_vapour(
    temperature: xr.DataArray, humidity: xr.DataArray, pressure: xr.DataArray
) -> xr.DataArray:
    return _humidity(temperature, _dew_point_of_vapour(humidity, pressure))


_VAPOUR = ("specific_humidity", "surface_air_pressure")
#: What is derived, how and from what; of two ways, the earlier is preferred.
_DERIVATIONS: list[tuple[str, Callable[..., xr.DataArray], tuple[str, ...]]] = [
    ("dew_point_temperature", _dew_point, ("air_temperature", "relative_humidity")),
    ("dew_point_temperature", _dew_point_of_vapour, _VAPOUR),
    ("relative_humidity", _humidity, ("air_temperature", "dew_point_temperature")),
    ("relative_humidity", _humidity_of_vapour, ("air_temperature", *_VAPOUR)),
    ("wind_speed", xr.ufuncs.hypot, WIND_COMPONENTS),
    ("wind_from_direction", _direction, WIND_COMPONENTS),
    *(
        ("precipitation_type", partial(type_where_flagged, name), flags)
        for name, flags in _FLAGGED_TYPES.items()
    ),
]


def available_variables(cube: xr.Dataset) -> list[str]:
    """The variables that the cube holds or can derive."""
    held = {str(name) for name in cube.data_vars}
    return sorted(held | {name for name, _, inputs in _DERIVATIONS if held.issuperset(inputs)})


def required_inputs(name: str) -> tuple[str, ...]:
    """A variable, and those that it can be derived from."""
    needed = (each for derived, _, inputs in _DERIVATIONS if derived == name for each in inputs)
    return tuple(dict.fromkeys([name, *needed]))


def derive(cube: xr.Dataset, name: str) -> xr.DataArray:
    """A variable as the cube holds it, and worked out from others where it does not.

    >>> air = xr.Dataset({"air_temperature": 5.0, "relative_humidity": 80.0})
    >>> round(float(derive(air, "dew_point_temperature")), 1)
    1.8
    """
    if name not in available_variables(cube):
        raise InputError(f"There is no variable {name!r}. {suggestion(name, available_variables(cube))}")
    sources = [cube[name]] if name in cube else []
    for derived, formula, inputs in _DERIVATIONS:
        if derived == name and all(needed in cube for needed in inputs):
            more = formula(*(cube[needed] for needed in inputs)).drop_attrs(deep=False).rename(name)
            sources.append(more.assign_attrs(cf_attributes(name)))
    return reduce(xr.DataArray.fillna, sources)
