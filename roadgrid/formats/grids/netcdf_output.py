"""CF NetCDF files of one lead: a model's field, corrected or not, and the products beside it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.variables import cf_attributes, with_grid_mapping
from roadgrid.formats.grids.netcdf_files import NetcdfField
from roadgrid.formats.grids.quantities import Field, Label, cf_unit
from roadgrid.formats.netcdf import COMPRESSED, LOCK, with_crs_as_variable, write_netcdf


def corrected_variable(
    fields: Mapping[Label, Field], decoded: Mapping[Label, NDArray], correction: NDArray, variable: str
) -> xr.DataArray:
    """Each member's `decoded` values plus the correction, in the unit of the model's file."""
    label, first = next(iter(fields.items()))
    corrected = xr.DataArray(
        np.array([field.corrected(decoded[each], correction) for each, field in fields.items()], np.float32),
        dims=("member", "y", "x"),
        coords={"member": [each.member for each in fields]},
        attrs=cf_attributes(variable) | {"units": cf_unit(first.record.units)},
    )
    return corrected.isel(member=0, drop=True) if label.member is None else corrected


def as_one_lead(file: xr.Dataset) -> xr.Dataset:
    """A file that was written with `cf`, in the usual layout. Any other stays as it is."""
    if file.sizes.get("time") != 1 or "lead" not in file.data_vars:
        return file
    axes = dict(zip(file["latitude"].dims, "yx", strict=True))
    return (
        file.squeeze("time").set_coords("lead").rename({old: new for old, new in axes.items() if old != new})
    )


def read_as_written(path: Path, names: list[str]) -> xr.Dataset:
    """Those of the named variables that a file of `write_lead` has, without their coordinates."""
    with LOCK, xr.open_dataset(path, decode_times=False, decode_timedelta=False) as file:
        file = as_one_lead(file)
        return xr.Dataset({name: file[name].variable.load() for name in names if name in file})


def write_lead(cube: xr.Dataset, path: Path, *, like: Field | None = None, cf: bool = False) -> None:
    """One lead of one run, which are scalar coordinates of the cube, as CF NetCDF.

    It keeps the metadata of a NetCDF field that it is `like`. With `cf`, time is a dimension and the axes
    have that field's names.
    """
    source = like and like.record.source
    model = source.metadata() if isinstance(source, NetcdfField) else xr.Dataset()
    if like and like.record.name == cube.attrs.get("variable"):
        cube = cube.assign_coords(
            {name: each for name, each in model.coords.items() if name not in cube.variables}
        )
    kept = {"model_source" if key == "source" else key: value for key, value in model.attrs.items()}
    cube = cube.assign_attrs(kept | cube.attrs)
    valid = xr.Variable((), (cube["run"] + cube["lead"]).values, {"standard_name": "time"})
    cube = cube.assign_coords(time=valid)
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
        encoding["correction"] = COMPRESSED  # mostly zeros, so this is quick
    if "member" in cube.coords:
        cube = cube.assign_coords(member=_member_numbers(cube["member"]))
    if cf:
        axes = {
            dim: name for dim, name in model.encoding.get("axes", {}).items() if name not in cube.variables
        }
        cube = _along_time(with_grid_mapping(cube)).rename(axes)
        encoding = {
            axes.get(name, name): each
            for name, each in encoding.items()
            if axes.get(name, name) in cube.variables
        }
    write_netcdf(with_crs_as_variable(cube), path, encoding=encoding)


def _along_time(cube: xr.Dataset) -> xr.Dataset:
    """Only the fields, since files that are joined along time may each have used other stations."""
    cube = cube.drop_dims("station", errors="ignore")
    fields = cube.drop_vars(["run", "lead"]).expand_dims("time")
    fields["time"].attrs["axis"] = "T"
    return fields.assign_coords(run=cube["run"].variable).assign(lead=cube["lead"].variable.set_dims("time"))


def _member_numbers(members: xr.DataArray) -> xr.Variable:
    """CDO and CF want a realization to be a number, which a member's label mostly is."""
    labels = members.values.astype(str)
    if not np.char.isdigit(labels).all():
        return members.variable
    return xr.Variable(
        members.dims, labels.astype(np.int32), cf_attributes("member") | {"standard_name": "realization"}
    )
