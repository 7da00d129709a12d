"""Fields written one file a lead, as GRIB or CF NetCDF."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, MINUTE, run_stamp
from roadgrid.cubes.variables import cf_attributes, with_cf_attributes
from roadgrid.formats.grids.cf_times import statistic_of
from roadgrid.formats.grids.netcdf_files import LOCK
from roadgrid.formats.grids.quantities import Label
from roadgrid.formats.whole_files import whole_file

FORMATS = ("grib", "netcdf")


def check_format(format: str | None) -> None:
    if format is not None and format not in FORMATS:
        raise InputError(f"There is no format {format!r}. {suggestion(format, FORMATS)}")


def file_name(variable: str, run: pd.Timestamp, lead: pd.Timedelta, ending: str) -> str:
    """
    >>> file_name("air_temperature", pd.Timestamp("2024-01-15T06"), pd.Timedelta("3h15min"), "grib2")
    'air_temperature_202401150600_00315.grib2'
    """
    hours, minutes = divmod(lead // MINUTE, 60)
    return f"{variable}_{run_stamp(run)}_{hours:03d}{minutes:02d}.{ending}"


def grib_template(grid: xr.Dataset, variable: str, *, source: object) -> bytes:
    """The message that fields on a grid are written into, or a message that says why there is none."""
    from roadgrid.formats.grids.grib_output import template

    try:
        return template(grid, variable)
    except InputError as error:
        raise InputError(f"{source} cannot be written as GRIB: {error}. Use --format netcdf.") from None


def write_grid(field: xr.DataArray, out: PathLike, *, format: str = "netcdf") -> list[Path]:
    """Write a variable of a cube like `read_grid`'s as one file for each run and lead; GRIB is edition 2."""
    check_format(format)
    variable, grid = str(field.name), field.coords.to_dataset()
    field = field.expand_dims([dim for dim in ("run", "lead") if dim not in field.dims])
    template = grib_template(grid, variable, source=variable) if format == "grib" else None
    paths = []
    for run in field.indexes["run"]:
        for lead in field.indexes["lead"]:
            paths.append(Path(out) / file_name(variable, run, lead, "grib2" if template else "nc"))
            one = field.sel(run=run, lead=lead).transpose(..., "y", "x").compute()
            with whole_file(paths[-1]) as file:
                if template:
                    file.write_bytes(_messages(one, template, run, lead))
                else:
                    write_netcdf(one.to_dataset(), file)
    return paths


def _messages(field: xr.DataArray, template: bytes, run: pd.Timestamp, lead: pd.Timedelta) -> bytes:
    from roadgrid.formats.grids.grib_output import from_template

    members = [str(member) for member in field["member"].values] if "member" in field.dims else []
    labels = [Label(run, lead, member) for member in members] or [Label(run, lead, None)]
    layers = zip(labels, field.values.reshape(-1, *field.shape[-2:]), strict=True)
    statistic, hours = statistic_of(field), field.attrs.get("period_hours")
    if statistic and hours is None:
        raise InputError(
            f"{field.name} is a {statistic} over a period that GRIB needs to know. "
            "Give it the attribute period_hours, or write NetCDF."
        )
    encode = partial(
        from_template, template, variable=str(field.name), members=members, statistic=statistic, marked=False
    )
    return b"".join(encode(values, label=label, period=hours and hours * HOUR) for label, values in layers)


def write_netcdf(cube: xr.Dataset, path: Path) -> None:
    """One lead of one run, which are scalar coordinates of the cube, as CF NetCDF."""
    valid = xr.Variable((), (cube["run"] + cube["lead"]).values, {"standard_name": "time"})
    cube = (
        with_cf_attributes(cube.drop_encoding()).assign_coords(time=valid).assign_attrs(Conventions="CF-1.11")
    )
    since_run = {
        "units": f"minutes since {pd.Timestamp(cube['run'].item()):%Y-%m-%d %H:%M:%S}",
        "dtype": "float64",
    }
    encoding: dict[Any, Mapping[str, Any]] = {name: {"_FillValue": None} for name in cube.coords}
    encoding |= {name: {**since_run, "_FillValue": None} for name in ("run", "time")}
    encoding["lead"] = {"units": "minutes", "dtype": "int32"}
    # Single precision places a cell to within a metre, and the positions are half of the file.
    encoding |= {name: {"dtype": "float32", "_FillValue": None} for name in ("latitude", "longitude")}
    if "correction" in cube:
        encoding["correction"] = {"zlib": True, "complevel": 1}  # mostly zeros, so this is quick
    if "member" in cube.coords:
        cube = cube.assign_coords(member=_numbered(cube["member"]))
    if "crs" in cube.coords:
        cube = cube.reset_coords("crs")
        cube = cube.assign({n: v.assign_attrs(grid_mapping="crs") for n, v in cube.items() if "x" in v.dims})
        cube["crs"].encoding["coordinates"] = None
    with LOCK:
        cube.to_netcdf(path, engine="netcdf4", encoding=encoding)


def _numbered(members: xr.DataArray) -> xr.Variable:
    """CDO and CF want a realization to be a number, which a member's label mostly is."""
    labels = members.values.astype(str)
    if not np.char.isdigit(labels).all():
        return members.variable
    return xr.Variable(
        members.dims, labels.astype(np.int32), cf_attributes("member") | {"standard_name": "realization"}
    )
