"""Datasets, DataArrays and DataFrames as scratch files, so that they meet the readers and checks of files."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike
from roadgrid.formats.grids.catalogue import holds_any
from roadgrid.formats.grids.parameters import SPELLINGS
from roadgrid.formats.inputs import is_model_file
from roadgrid.formats.netcdf import LOCK
from roadgrid.formats.tabular.names import LABELS, recognise
from roadgrid.formats.tabular.station_cubes import ZONE
from roadgrid.formats.unpacking import Unpacker
from roadgrid.options.ingest import ReadingOptions, SamplingOptions

_KINDS = (xr.Dataset, xr.DataArray, pd.DataFrame, pd.Series, str, os.PathLike)
_One: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | PathLike
#: One object or file, or several, as `cfgrib.open_datasets` gives them.
Objects: TypeAlias = _One | Iterable[_One]


def as_files(
    given: Objects, label: str, scratch: Unpacker, *, variable: str | None = None, local: bool = False
) -> list[Path]:
    """Messages call the files by the `label`. A DataArray whose name says nothing is the `variable`.

    With `local`, times that carry no zone are on the clock of the option `timezone`.
    """
    is_several = isinstance(given, Iterable) and not isinstance(given, (*_KINDS, Mapping))
    objects: list[Any] = list(given) if is_several else [given]  # type: ignore[arg-type]
    files, are_members = [], _differ_in_number(objects)
    for number, one in enumerate(objects):
        if not isinstance(one, _KINDS):
            raise InputError(
                f"The {label} are of the type {type(one).__name__}. Give a Dataset, "
                "a DataArray or a DataFrame."
            )
        if isinstance(one, str | os.PathLike):
            files.append(Path(one))
            continue
        files.append(scratch.place(Path(f"{label}[{number}]" if is_several else label)))
        if isinstance(one, pd.Series):
            one = one.to_frame(_name_of(one, label, variable))
        if isinstance(one, xr.DataArray):
            one = one.to_dataset(name=_name_of(one, label, variable))
        if isinstance(one, pd.DataFrame):
            _as_rows(one).to_csv(files[-1], index=False)
        else:
            cube = _plain(_with_own_points(_on_local_clock(one) if local else one))
            cube = _with_cf_labels(cube, is_member=are_members).compute()
            with LOCK:
                cube.to_netcdf(files[-1], engine="netcdf4")
    return files


def without_idle_grids(files: list[Path], scratch: Unpacker, options: SamplingOptions) -> list[Path]:
    """cfgrib gives a Dataset for each kind of level, and most of them hold nothing of use."""
    idle = [
        file
        for file in files
        if file in scratch.origins
        and is_model_file(file, ReadingOptions())
        and not holds_any(file, options.variables, options.parameters)
    ]
    return [file for file in files if file not in idle] or files


def _as_rows(table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(table.index, pd.DatetimeIndex) and not table.index.name:
        table = table.rename_axis("time")
    labels = [name for name in table.index.names if name and name not in table.columns]
    table = table.reset_index(labels) if labels else table
    return table.rename(columns={"time": "run"}) if _calls_the_run_time(table.columns) else table


def _differ_in_number(objects: list[Any]) -> bool:
    """cfgrib and Herbie give an ensemble as one object for each member."""
    cubes = [one for one in objects if isinstance(one, xr.Dataset | xr.DataArray) and "number" in one.coords]
    return len({cube["number"].item() for cube in cubes if cube["number"].ndim == 0}) > 1


def _on_local_clock(cube: xr.Dataset) -> xr.Dataset:
    cube = cube.reset_index(_stacked(cube)).copy()
    for part in cube.variables.values():
        if isinstance(part.dtype, np.dtype) and part.dtype.kind == "M":
            part.attrs = part.attrs | {ZONE: "local"}
    return cube


def _stacked(cube: xr.Dataset) -> list:
    return [dim for dim in cube.dims if isinstance(cube.indexes.get(dim), pd.MultiIndex)]


def _with_cf_labels(cube: xr.Dataset, *, is_member: bool) -> xr.Dataset:
    """Arithmetic and `concat` drop the attributes by which cfgrib's coordinates are known."""
    meanings = {"time": "forecast_reference_time"} if _calls_the_run_time(cube.coords) else {}
    if (meanings and "number" in cube.dims) or (is_member and "number" in cube.coords):
        meanings["number"] = "realization"
    return cube.assign_coords(
        {
            name: cube[name].assign_attrs({"standard_name": meaning} | cube[name].attrs)
            for name, meaning in meanings.items()
        }
    )


def _calls_the_run_time(names: Iterable) -> bool:
    """Beside a `step`, cfgrib and Herbie call the run `time`."""
    return {"time", "step"} <= set(names) and "run" not in {recognise(str(name))[0] for name in names}


def _name_of(values: xr.DataArray | pd.Series, label: str, variable: str | None) -> str:
    name = str(values.name or "")
    of_a_model = any(name in spelling.names.split() for spelling in SPELLINGS.values())
    if name and (of_a_model or recognise(name)[0] not in (None, *LABELS) or not variable):
        return name
    if not variable:
        raise InputError(
            f"The {type(values).__name__} of {label} has no name. Name it, or give the variable."
        )
    return variable


def _plain(cube: xr.Dataset) -> xr.Dataset:
    """What NetCDF can hold, without the packing of the file that it came from."""
    cube = _without_slashes(cube.reset_index(_stacked(cube)).drop_encoding().copy())
    for name, part in list(cube.variables.items()):
        if part.dtype == np.float16:
            cube[name] = part.astype(np.float32)
        elif isinstance(part.dtype, pd.DatetimeTZDtype):
            in_utc = pd.DatetimeIndex(part.data).tz_convert(None).values
            cube = cube.assign_coords({name: (part.dims, in_utc, part.attrs)})
        elif not isinstance(part.dtype, np.dtype) or part.dtype.kind in "OT":
            cube[name] = (part.dims, np.asarray(part.values, object).astype(str), part.attrs)
    for part in cube.variables.values():
        of_the_file = ("units", "calendar", "dtype") if part.dtype.kind in "mM" else ()
        part.attrs = {
            key: value for key, value in _plain_attributes(part.attrs).items() if key not in of_the_file
        }
    cube.attrs = _plain_attributes(cube.attrs)
    return cube


def _without_slashes(cube: xr.Dataset) -> xr.Dataset:
    """NetCDF forbids them in a name such as "wind (m/s)", whose unit then becomes an attribute."""
    for name in [str(name) for name in cube.data_vars if "/" in str(name)]:
        plain, unit = re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]])?", name).groups()  # type: ignore[union-attr]
        cube[name].attrs = ({"units": unit} if unit else {}) | cube[name].attrs
        cube = cube.rename({name: plain.replace("/", " per ")})
    return cube


def _plain_attributes(attributes: dict) -> dict:
    return {key: value for key, value in attributes.items() if _is_plain(value)}


def _is_plain(value: Any) -> bool:
    """Text or a number, or a flat list of them."""
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        return False
    return np.ndim(value) <= 1 and np.asarray(value).dtype.kind in "iufU"


def _with_own_points(cube: xr.Dataset) -> xr.Dataset:
    """Herbie's `pick_points` gives the cell's position, and the station's columns as `point_<column>`."""
    if "point_latitude" not in cube.coords:
        return cube
    cube = cube.drop_vars(["latitude", "longitude", "point_grid_distance"], errors="ignore")
    return cube.rename({name: str(name)[6:] for name in cube.coords if str(name).startswith("point_")})
