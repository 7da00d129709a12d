"""A store's cube in the form that the CF conventions give to data at stations."""

import numpy as np
import xarray as xr

import roadgrid
from roadgrid.cubes.times import iso, now
from roadgrid.cubes.variables import VARIABLES, with_cf_attributes

_POSITION = ("latitude", "longitude")


def as_cf_stations(cube: xr.Dataset, stations: xr.Dataset, *, title: str) -> xr.Dataset:
    """Text becomes an auxiliary coordinate like `station_id`, and each station has its position.

    Readings are a timeSeries. Forecasts have two times, for which CF has no feature type.
    """
    cube = with_cf_attributes(cube).copy()
    if "station" in cube.dims:
        placed = stations[list(_POSITION)].sel(station=cube["station"])
        cube = (
            cube.drop_vars(_POSITION, errors="ignore")
            .assign_coords(placed.data_vars)
            .transpose("station", ...)
        )
    for dim in [dim for dim, index in cube.indexes.items() if cube[dim].dtype.kind in "OUT"]:
        labels = cube[dim].variable.to_base_variable()
        cube = cube.drop_vars(dim).assign_coords({f"{dim}_id": labels})
    is_series = {"station", "time"} == set(cube.dims)
    for name, variable in cube.variables.items():
        attrs = variable.attrs
        if not is_series:
            attrs.pop("cf_role", None)
        if attrs.get("units") in ("degC", "K"):
            is_difference = "correction" in str(name) or "residual" in str(name)
            attrs["units_metadata"] = f"temperature: {'difference' if is_difference else 'on_scale'}"
        if variable.dtype.kind == "M":
            attrs["units_metadata"] = "leap_seconds: none"
        if "time" not in cube.variables and "time:" in attrs.get("cell_methods", ""):
            attrs["cell_methods"] = attrs["cell_methods"].replace("time:", "lead:")
        if name in VARIABLES and name in _POSITION:
            variable.attrs = {key: attrs[key] for key in ("long_name", "units", "standard_name")}
    about = {"title": title, "history": f"{iso(now())} exported by roadgrid {roadgrid.__version__}"}
    return cube.assign_attrs(about | ({"featureType": "timeSeries"} if is_series else {}))


def cf_encoding(cube: xr.Dataset) -> dict:
    """Coordinates have no missing values, and times are plain numbers."""
    encoding: dict = {
        name: {"_FillValue": None} for name in cube.coords if cube[name].dtype.kind not in "OUT"
    }
    for name, variable in cube.variables.items():
        if variable.dtype.kind in "Mm":
            units = "minutes since 1970-01-01" if variable.dtype.kind == "M" else "minutes"
            encoding[name] = encoding.get(name, {}) | {"units": units, "dtype": np.float64}
        elif name in cube.data_vars and variable.dtype.kind in "fiu":
            encoding[name] = {"zlib": True, "complevel": 1}
    return encoding
