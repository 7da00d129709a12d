"""Writing a cube as CF NetCDF. Every NetCDF file that roadgrid makes is written here."""

from collections.abc import Mapping
from pathlib import Path
from threading import RLock
from typing import Any

import numpy as np
import xarray as xr

from roadgrid.cubes.variables import with_cf_attributes, with_grid_mapping

#: The NetCDF library is not safe among threads, even for different files. Readers take the lock too.
LOCK = RLock()
COMPRESSED = {"zlib": True, "complevel": 1}


def write_netcdf(cube: xr.Dataset, path: Path, *, encoding: Mapping[Any, Any] | None = None) -> None:
    """Write a cube with its CF attributes. Without an `encoding` of xarray's, all numbers are compressed."""
    cube = with_grid_mapping(with_cf_attributes(cube.drop_encoding())).assign_attrs(Conventions="CF-1.11")
    # xarray must see text to choose its type, and warns when it has to load it for that.
    cube = cube.assign({name: part.compute() for name, part in cube.items() if part.dtype.kind in "OT"})
    for variable in cube.variables.values():  # CF wants these in the variable's own type
        flags = {key: variable.attrs[key] for key in ("flag_values", "flag_masks") if key in variable.attrs}
        variable.attrs = variable.attrs | {key: np.array(each, variable.dtype) for key, each in flags.items()}
    if "crs" in cube.data_vars:
        cube["crs"].encoding["coordinates"] = None
    if encoding is None:
        encoding = {name: COMPRESSED for name, part in cube.items() if part.dtype.kind in "fiu"}
    with LOCK:
        # The library cannot be shared between processes either, whatever cluster is active.
        writing = cube.to_netcdf(path, engine="netcdf4", encoding=encoding, compute=False)
        writing.compute(scheduler="synchronous")


def with_crs_as_variable(cube: xr.Dataset) -> xr.Dataset:
    """The cube with any grid mapping among its variables: CDO warns of one that is listed as a coordinate."""
    return cube.reset_coords("crs") if "crs" in cube.coords else cube
