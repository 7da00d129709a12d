"""The names, units and CF attributes of everything that a cube can hold."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import xarray as xr

from roadgrid.cubes.errors import InputError

ROAD_STATES = ("dry", "damp", "wet", "treated", "frost", "ice", "snow", "slush", "unknown")
SLIPPERY_STATES = ("frost", "ice", "snow", "slush")
#: Sleet is rain and snow together, or wet snow. Drizzle counts as rain, and an unknown type is missing.
PRECIPITATION_TYPES = ("none", "rain", "freezing_rain", "sleet", "snow", "ice_pellets")
#: Variables whose values are positions in a list of words. They can be neither averaged nor corrected.
CATEGORIES = {"road_state": ROAD_STATES, "precipitation_type": PRECIPITATION_TYPES}


@dataclass(frozen=True)
class Variable:
    """A quantity that roadgrid knows; no correction takes it beyond `lowest` or `highest`."""

    long_name: str
    units: str
    standard_name: str | None = None
    lowest: float = -inf
    highest: float = inf
    cell_methods: str | None = None


VARIABLES = {
    "air_temperature": Variable("air temperature", "degC", "air_temperature"),
    "dew_point_temperature": Variable("dew point", "degC", "dew_point_temperature"),
    "road_temperature": Variable("road surface temperature", "degC"),
    "surface_temperature": Variable("surface temperature", "degC", "surface_temperature"),
    "ground_temperature": Variable("temperature in the ground", "degC", "soil_temperature"),
    "relative_humidity": Variable("relative humidity", "%", "relative_humidity", 0, 100),
    "specific_humidity": Variable("specific humidity", "1", "specific_humidity", 0, 1),
    "surface_air_pressure": Variable("air pressure at the surface", "Pa", "surface_air_pressure", 0),
    "cloud_cover": Variable("cloud cover", "%", "cloud_area_fraction", 0, 100),
    "wind_speed": Variable("wind speed", "m s-1", "wind_speed", 0),
    "wind_from_direction": Variable("wind direction from true north", "degree", "wind_from_direction"),
    "eastward_wind": Variable("eastward wind", "m s-1", "eastward_wind"),
    "northward_wind": Variable("northward wind", "m s-1", "northward_wind"),
    "cloud_base_height": Variable("cloud base height", "m", None, 0),
    "boundary_layer_height": Variable("boundary layer height", "m", "atmosphere_boundary_layer_thickness", 0),
    "shortwave_down": Variable(
        "downward short-wave radiation", "W m-2", "surface_downwelling_shortwave_flux_in_air", 0
    ),
    "longwave_down": Variable(
        "downward long-wave radiation", "W m-2", "surface_downwelling_longwave_flux_in_air", 0
    ),
    "precipitation": Variable(
        "precipitation", "mm", "lwe_thickness_of_precipitation_amount", 0, cell_methods="time: sum"
    ),
    "snowfall": Variable(
        "snowfall as water", "mm", "lwe_thickness_of_snowfall_amount", 0, cell_methods="time: sum"
    ),
    "precipitation_rate": Variable("precipitation rate", "mm h-1", "lwe_precipitation_rate", 0),
    "latitude": Variable("latitude", "degrees_north", "latitude", -90, 90),
    "longitude": Variable("longitude", "degrees_east", "longitude"),
    "elevation": Variable("height above sea level", "m", "surface_altitude"),
    "land_fraction": Variable("land fraction", "1", "land_area_fraction", 0, 1),
}


#: What no model can have forecast, in the variable's unit. Wide enough for any weather and for packing noise.
POSSIBLE = {
    "air_temperature": (-100, 70),
    "dew_point_temperature": (-120, 70),
    "road_temperature": (-120, 120),
    "surface_temperature": (-120, 120),
    "ground_temperature": (-120, 120),
    "wind_speed": (-1, 150),
    "eastward_wind": (-150, 150),
    "northward_wind": (-150, 150),
    "relative_humidity": (-10, 200),
    "cloud_cover": (-10, 150),
    "surface_air_pressure": (20_000, 120_000),
    "shortwave_down": (-200, 2_000),
    "longwave_down": (-200, 1_000),
}


def is_impossible(values: Any, variable: str) -> Any:
    """Which forecasts lie outside the variable's `POSSIBLE` range. A missing one does not."""
    lowest, highest = POSSIBLE.get(variable, (-inf, inf))
    return (values < lowest) | (values > highest)


def is_slippery(states: np.ndarray) -> np.ndarray:
    """1 or 0 for each code of `road_state`; missing where the state is, or is unknown."""
    known = (states >= 0) & (states < ROAD_STATES.index("unknown"))
    slippery = np.isin(states, [ROAD_STATES.index(name) for name in SLIPPERY_STATES])
    return np.where(known, slippery, np.float32(np.nan))


def without_impossible(values: xr.DataArray, variable: str) -> xr.DataArray:
    """Forecasts with the impossible ones missing, if they are in the variable's usual unit."""
    if variable not in POSSIBLE or values.attrs.get("units") != VARIABLES[variable].units:
        return values
    return values.where(~is_impossible(values.variable, variable))


def _flag_attributes(long_name: str, meanings: tuple[str, ...]) -> dict[str, Any]:
    values = list(range(len(meanings)))
    return {"long_name": long_name, "flag_values": values, "flag_meanings": " ".join(meanings)}


_LABELS: dict[str, dict[str, Any]] = {
    "station": {"long_name": "station id", "cf_role": "timeseries_id"},
    "time": {"long_name": "time of the reading, UTC", "standard_name": "time"},
    "run": {"long_name": "start of the model run, UTC", "standard_name": "forecast_reference_time"},
    "lead": {"long_name": "time since the start of the run", "standard_name": "forecast_period"},
    "member": {"long_name": "ensemble member"},
    "road_state": _flag_attributes("state of the road surface", ROAD_STATES),
    "precipitation_type": _flag_attributes("type of precipitation", PRECIPITATION_TYPES),
}


def cf_attributes(name: str) -> dict[str, Any]:
    """CF attributes of a variable or a coordinate; a user's own column gets only a long name.

    >>> cf_attributes("road_temperature")
    {'long_name': 'road surface temperature', 'units': 'degC'}
    """
    if name not in VARIABLES:
        return dict(_LABELS.get(name, {"long_name": name.replace("_", " ")}))
    fields = ("long_name", "units", "standard_name", "cell_methods")
    return {field: value for field in fields if (value := getattr(VARIABLES[name], field))}


def with_cf_attributes(cube: xr.Dataset) -> xr.Dataset:
    """The cube with CF attributes wherever it has none of its own."""
    cube = cube.copy()
    for name, variable in cube.variables.items():
        variable.attrs = cf_attributes(str(name)) | variable.attrs
    return cube


def with_grid_mapping(cube: xr.Dataset) -> xr.Dataset:
    """The cube with each field pointing to the grid mapping `crs`, if there is one."""
    fields = [name for name, values in cube.items() if {"y", "x"} <= set(values.dims) and "crs" in cube]
    return cube.assign({name: cube[name].assign_attrs(grid_mapping="crs") for name in fields})


def check_correctable(variable: str) -> None:
    if variable in ("wind_from_direction", *CATEGORIES):
        raise InputError(
            f"{variable} cannot be corrected, since its errors cannot be averaged as plain numbers. "
            "Choose a variable such as air_temperature or wind_speed."
        )


def clip_to_limits(values: xr.DataArray, *, variable: str) -> xr.DataArray:
    """Values kept physically possible: no wind below zero, no humidity above 100 %."""
    known = VARIABLES.get(variable)
    if known is None or (known.lowest, known.highest) == (-inf, inf):
        return values
    return values.clip(np.float32(known.lowest), np.float32(known.highest))
