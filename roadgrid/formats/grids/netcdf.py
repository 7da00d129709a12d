"""What a CF NetCDF file holds."""

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.precipitation import codes_of_flags
from roadgrid.formats.grids import cf_grids, wrf
from roadgrid.formats.grids.cf_times import labels_of, statistic_of
from roadgrid.formats.grids.cf_totals import with_periods
from roadgrid.formats.grids.netcdf_files import ANY_POSITION, NetcdfField, check_whole, open_netcdf
from roadgrid.formats.grids.parameters import AMOUNTS, GROUND, OWN_LEVELS, SPELLINGS, UNLEVELLED, Parameter
from roadgrid.formats.grids.records import ZERO, Contents, Record, check_size
from roadgrid.spatial.structure import TERRAIN

_GRIB_LEVEL = "GRIB_typeOfLevel"
_ALONG_GRID = ("x_wind", "y_wind", "grid_eastward_wind", "grid_northward_wind")
#: Of ERA5's two versions, each time is in one.
_VERSIONS = "expver"
#: The label of the median, along a dimension with one of these names.
_MEDIANS = {"percentile": 50, "percentiles": 50, "quantile": 0.5}
#: A spread or a probability over members or cells is not the quantity itself.
_OTHER_STATISTICS = re.compile(r": *(standard_deviation|variance|range)")
_ALOFT = re.compile(r"air_pressure|atmosphere_.*_coordinate|model_level_number|depth|altitude")
#: With no bounds on its time, only the name tells a total since the run's start from an amount a step.
_RUNNING_TOTAL = re.compile(r"^tp |^tot_prec |_acc\b|accumulated", re.IGNORECASE)


def scan(path: Path, parameters: Sequence[Parameter]) -> Contents:
    """The file's records, and the names of its other gridded variables."""
    check_whole(path)
    with open_netcdf(path) as dataset:
        if wrf.is_wrf(dataset):
            return wrf.scan(path, dataset, parameters)
        gridded = {key: dims for key in dataset.variables if (dims := cf_grids.horizontal_dims(dataset, key))}
        named = {parameter.name: parameter for parameter in parameters}
        records: list[Record] = []
        used = set()
        for name in {**SPELLINGS, **named}:
            if found := next(_candidates(dataset, gridded, name, named.get(name)), None):
                key, level = found
                units = named[name].units if name in named else None
                records += _records(path, dataset, key, gridded[key], level, name, units)
                used.add(key)
        others = [
            _describe(dataset, key, dims)
            for key, dims in gridded.items()
            if key not in used and key in dataset.data_vars
        ]
    return Contents(with_periods(records), others)


def _describe(dataset: xr.Dataset, key: Hashable, horizontal: tuple) -> str:
    """A variable that is not read, with any dimension along which one must choose."""
    dims = [dim for dim in dataset[key].dims if dim not in horizontal and dataset.sizes[dim] > 1]
    with suppress(InputError):
        dims = [dim for dim in _other_dims(dataset, key, horizontal) if dim in dims]
    return f"{key} (by {join_names(dims)}: name it as {key}@LEVEL)" if dims else str(key)


def _candidates(
    dataset: xr.Dataset, gridded: dict, name: str, parameter: Parameter | None
) -> Iterator[tuple[Hashable, dict[Hashable, int]]]:
    """The variables that may be `name`, likeliest first, each with its position along any level."""
    if parameter is not None:
        if parameter.code in gridded:
            yield parameter.code, _named_level(dataset, parameter, gridded[parameter.code])
        return
    spelling = SPELLINGS[name]
    telling = [word.lower() for word in spelling.names.split()]
    keys = [key for word in (name, *telling) for key in gridded if str(key).lower() == word]
    for word in spelling.standard_names.split():
        alike = [key for key in gridded if dataset[key].attrs.get("standard_name") == word]
        keys += [key for key in alike if key not in SPELLINGS and not _names_another_variable(key, name)]
    keys += [key for key in gridded if key in spelling.codes.split() and _GRIB_LEVEL in dataset[key].attrs]
    for key in keys:
        if not _is_near_the_ground(dataset[key], name, trusted=str(key).lower() in telling):
            continue
        if _OTHER_STATISTICS.search(str(dataset[key].attrs.get("cell_methods", ""))):
            continue
        # An air temperature with no level at all is at screen height, not at the surface.
        needs_level = (
            name == "surface_temperature" and dataset[key].attrs.get("standard_name") == "air_temperature"
        )
        trusted = str(key).lower() in telling
        if key == "precipitation_type" and not codes_of_flags(dataset[key].attrs):
            continue  # producers have codes of their own under this name
        needs_level &= dataset[key].attrs.get(_GRIB_LEVEL) != "surface"
        level = _level(dataset, key, gridded[key], spelling.heights, trusted=trusted, needed=needs_level)
        if level is not None and (
            trusted or key == name or statistic_of(dataset[key]) not in ("maximum", "minimum")
        ):
            yield key, level


def _is_near_the_ground(variable: xr.DataArray, name: str, *, trusted: bool) -> bool:
    """cfgrib names the temperatures at the tropopause and at the screen alike, but for this."""
    kind = variable.attrs.get(_GRIB_LEVEL)
    if kind in (None, "heightAboveGround", OWN_LEVELS.get(name)):
        return True
    return kind in UNLEVELLED and (trusted or SPELLINGS[name].heights[0] <= 0)


def _names_another_variable(key: Hashable, name: str) -> bool:
    return any(str(key) in spelling.names.split() for other, spelling in SPELLINGS.items() if other != name)


def _other_dims(dataset: xr.Dataset, key: Hashable, horizontal: tuple) -> list[Hashable]:
    labelled = {dim for label in labels_of(dataset, key).values() for dim in label.dims}
    return [dim for dim in dataset[key].dims if dim not in {*labelled, *horizontal}]


def _level(
    dataset: xr.Dataset,
    key: Hashable,
    horizontal: tuple,
    heights: tuple[float, float],
    *,
    trusted: bool,
    needed: bool,
) -> dict[Hashable, int] | None:
    """Where along its other dimensions a variable is at the heights wanted; None if it never is."""
    dims = _other_dims(dataset, key, horizontal)
    scalars = [
        word for word in dataset[key].encoding.get("coordinates", "").split() if word in dataset.variables
    ]
    level = {}
    seen = False
    for name in [*dims, *(word for word in scalars if dataset[word].ndim == 0)]:
        values, position = dataset[name], 0
        if trusted and values.size == 1:
            pass
        elif _ALOFT.fullmatch(values.attrs.get("standard_name", "")) or values.attrs.get("units") in (
            "Pa",
            "hPa",
        ):
            return None
        elif values.attrs.get("units") in ("m", "meter", "meters", "metre", "metres"):
            fits = np.flatnonzero((values.values >= heights[0]) & (values.values <= heights[1]))
            if not len(fits):
                return None
            position, seen = int(fits[0]), True
        elif name in _MEDIANS:
            if not len(fits := np.flatnonzero(values.values == _MEDIANS[str(name)])):
                return None
            position = int(fits[0])
        elif name == _VERSIONS:
            position = ANY_POSITION
        elif values.size > 1:
            return None
        if name in dims:
            level[name] = position
    return None if needed and heights == GROUND and not (seen or trusted) else level


def _named_level(dataset: xr.Dataset, parameter: Parameter, horizontal: tuple) -> dict[Hashable, int]:
    level = {}
    for dim in _other_dims(dataset, parameter.code, horizontal):
        choices = [
            f"{value:g}" if isinstance(value, float) else str(value) for value in dataset[dim].values.tolist()
        ]
        if len(choices) > 1 and parameter.level not in choices:
            raise InputError(
                f"{parameter.code} has several levels of {dim}. Choose one of {join_names(choices)}, "
                f"as in {parameter.name}={parameter.code}@{choices[0]}."
            )
        level[dim] = choices.index(parameter.level) if parameter.level in choices else 0
    return level


def _records(
    path: Path, dataset: xr.Dataset, key: Hashable, dims: tuple, level: dict, name: str, units: str | None
) -> Iterator[Record]:
    variable = dataset[key]
    check_size(variable.sizes[dims[0]] * variable.sizes[dims[1]], path)
    labels = labels_of(dataset, key)
    _check_time_is_clear(dataset, labels)
    grid_key = cf_grids.grid_key(dataset, key, dims)
    read_grid = partial(cf_grids.read_cf_grid, name=key, dims=dims)
    order = cf_grids.cell_order(dataset, dims)
    sizes = {dim: size for dim, size in variable.sizes.items() if dim not in {*dims, *level}}
    spread_out = {role: label.set_dims(sizes).values for role, label in labels.items()}
    along_grid = variable.attrs.get("standard_name") in _ALONG_GRID or bool(
        variable.attrs.get("GRIB_uvRelativeToGrid") or str(key).startswith(("x_wind", "y_wind"))
    )
    types = codes_of_flags(variable.attrs) if name == "precipitation_type" else None
    for index in np.ndindex(*sizes.values()):
        positions = (*level.items(), *zip(sizes, index, strict=True))
        source = NetcdfField(path, ((str(key), 1.0),), positions, dims, grid_key, read_grid, order)
        said = {role: values[index] for role, values in spread_out.items()}
        times = {"run": None} if name in TERRAIN else _times(said, variable, name)
        unit = units or str(variable.attrs.get("units", ""))
        record = Record(
            source, name, unit, member=said.get("member"), along_grid=along_grid, code=str(key), **times
        )
        yield replace(record, types=types) if types else record


def _check_time_is_clear(dataset: xr.Dataset, labels: dict[str, xr.Variable]) -> None:
    """Beside leads, a bare `time` is the run to some producers and the valid time to others."""
    if "run" in labels or not {"time", "lead"} <= set(labels):
        return
    time, lead = labels["time"], labels["lead"]
    is_bare = "time" in dataset.variables and "standard_name" not in dataset["time"].attrs
    if is_bare and lead.size > 1 and not set(lead.dims) <= set(time.dims):
        raise InputError(
            "Its time may be that of the run or the valid time, since the leads have their own dimension. "
            "Rename it to run or to valid_time."
        )


def _times(said: dict[str, Any], variable: xr.DataArray, name: str) -> dict[str, Any]:
    """A record's times. Where the run is not stated, it is None and `lead` counts from 1970."""
    run, time, lead = (said.get(role) for role in ("run", "time", "lead"))
    if run is None and time is not None and lead is not None:
        run = time - lead
    if lead is None:
        lead = ZERO if time is None else time - (np.datetime64(0, "ns") if run is None else run)
    times = {"run": None if run is None else pd.Timestamp(run), "lead": pd.Timedelta(lead)}
    period = said.get("period")
    if "period_hours" in variable.attrs:
        period = pd.Timedelta(hours=float(variable.attrs["period_hours"]))
    if (statistic := statistic_of(variable)) and period is not None:
        return times | {"statistic": statistic, "start": times["lead"] - period}
    if name in AMOUNTS and not _RUNNING_TOTAL.search(f"{variable.name} {variable.attrs.get('long_name')}"):
        return times | {"statistic": "sum", "start": None}
    return times
