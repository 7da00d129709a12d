"""What a WRF output file holds. WRF follows its own conventions, not CF's."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.formats.grids.netcdf_files import NetcdfField
from roadgrid.formats.grids.parameters import Parameter
from roadgrid.formats.grids.records import Contents, Record
from roadgrid.spatial.geometry import bare_grid, mapping_crs, project, projected_grid

_DIMS = ("south_north", "west_east")
_EARTH_RADIUS = 6_370_000.0
_VARIABLES = {
    "air_temperature": ("T2", "K"),
    "surface_temperature": ("TSK", "K"),
    "specific_humidity": ("Q2", "1"),  # a mixing ratio, which is within 1 % of it wherever roads freeze
    "surface_air_pressure": ("PSFC", "Pa"),
    "eastward_wind": ("U10", "m s-1"),
    "northward_wind": ("V10", "m s-1"),
    "boundary_layer_height": ("PBLH", "m"),
    "shortwave_down": ("SWDOWN", "W m-2"),
    "longwave_down": ("GLW", "W m-2"),
    "precipitation": ("RAINNC", "mm"),
    "elevation": ("HGT", "m"),
    "land_fraction": ("LANDMASK", "1"),
}


def is_wrf(dataset: xr.Dataset) -> bool:
    return "MAP_PROJ" in dataset.attrs and {"Times", "XLAT", "XLONG"} <= set(dataset.variables)


def scan(path: Path, dataset: xr.Dataset, parameters: Sequence[Parameter]) -> Contents:
    """The file's records, and the names of its other fields at the surface."""
    flat = [str(key) for key, values in dataset.data_vars.items() if values.dims[-2:] == _DIMS]
    flat = [key for key in flat if set(dataset[key].dims) <= {"Time", *_DIMS}]
    named = {
        p.name: (p.code, p.units or dataset[p.code].attrs.get("units", ""))
        for p in parameters
        if p.code in flat
    }
    unnamed = {name: how for name, how in _VARIABLES.items() if name not in {p.name for p in parameters}}
    wanted = {name: how for name, how in (unnamed | named).items() if how[0] in flat}
    run = _time(dataset.attrs.get("SIMULATION_START_DATE") or dataset.attrs["START_DATE"])
    grid_key = _fixed_corners(dataset)
    records = []
    for position, text in enumerate(np.atleast_1d(dataset["Times"].values).astype(str)):
        for name, (key, units) in wanted.items():
            source = NetcdfField(path, _terms(dataset, key), (("Time", position),), _DIMS, grid_key, _grid)
            records.append(Record(source, name, units, run, _time(text) - run, along_grid=True))
    return Contents(records, sorted(set(flat) - {key for key, _ in wanted.values()}))


def _time(text: str) -> pd.Timestamp:
    return pd.Timestamp(text.replace("_", "T")).round("min").as_unit("ns")


def _terms(dataset: xr.Dataset, key: str) -> tuple[tuple[str, float], ...]:
    """Precipitation comes in parts, and long runs empty each into a bucket whose fillings are counted."""
    if key != "RAINNC":
        return ((key, 1.0),)
    bucket = max(float(dataset.attrs.get("BUCKET_MM", 0)), 0)
    factors = {"RAINNC": 1.0, "RAINC": 1.0, "RAINSH": 1.0, "I_RAINNC": bucket, "I_RAINC": bucket}
    return tuple((part, factor) for part, factor in factors.items() if part in dataset and factor)


def _fixed_corners(dataset: xr.Dataset) -> tuple:
    ends = {dim: [0, -1] for dim in _DIMS}
    corners = np.hstack([dataset[key].isel(ends).values.reshape(-1, 4) for key in ("XLAT", "XLONG")])
    if (corners != corners[0]).any():
        raise InputError(
            "This is a moving nest, whose cells lie elsewhere at each time, and it cannot be used. "
            "Give the output of a domain that stays in place."
        )
    return (*corners[0].tolist(), *(dataset.sizes[dim] for dim in _DIMS))


def _grid(dataset: xr.Dataset) -> xr.Dataset:
    latitude, longitude = (
        dataset[key].isel(Time=0, missing_dims="ignore").values for key in ("XLAT", "XLONG")
    )
    if (mapping := _mapping(dataset.attrs)) is None:
        return bare_grid(latitude, longitude)
    # The file may be cut from a larger domain, so its own positions place the axes, not its centre.
    x, y = project(mapping_crs(mapping), latitude, longitude)
    axes = {}
    for name, found, step in (("x", x[0], dataset.attrs["DX"]), ("y", y[:, 0], dataset.attrs["DY"])):
        offsets = float(step) * np.arange(len(found))
        if np.ptp(found - offsets) > 0.05 * step:
            return bare_grid(latitude, longitude)
        axes[name] = offsets + (found - offsets).mean()
    return projected_grid(mapping, **axes)


def _mapping(attributes: dict) -> dict[str, Any] | None:
    first, second, meridian = (float(attributes[key]) for key in ("TRUELAT1", "TRUELAT2", "STAND_LON"))
    mappings: dict[int, dict[str, Any]] = {
        1: {
            "grid_mapping_name": "lambert_conformal_conic",
            "standard_parallel": [first, second],
            "longitude_of_central_meridian": meridian,
            "latitude_of_projection_origin": first,
        },
        2: {
            "grid_mapping_name": "polar_stereographic",
            "standard_parallel": first,
            "straight_vertical_longitude_from_pole": meridian,
            "latitude_of_projection_origin": float(np.copysign(90, first)),
        },
        3: {
            "grid_mapping_name": "mercator",
            "standard_parallel": first,
            "longitude_of_projection_origin": meridian,
        },
    }
    mapping = mappings.get(int(attributes["MAP_PROJ"]))
    return mapping and mapping | {"earth_radius": _EARTH_RADIUS}
