"""The run, lead and member of each field of a variable in a CF NetCDF file."""

import re
from collections.abc import Hashable

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError

#: A role's CF standard name, and the names under which it is known without one.
_ROLES = {
    "run": ("forecast_reference_time", "run reftime forecast_reference_time analysis_time init_time"),
    "time": ("time", "time valid_time"),
    "lead": ("forecast_period", "lead step lead_time leadtime forecast_period"),
    "member": ("realization", "member number ensemble_member realization"),
}
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}


def labels_of(dataset: xr.Dataset, name: Hashable) -> dict[str, xr.Variable]:
    """Whichever of `run`, `time`, `lead` and `member` the file states, and the `period` of a statistic."""
    dims = set(dataset[name].dims)
    found: dict[str, xr.Variable] = {}
    for role, (standard_name, names) in _ROLES.items():
        fitting = {
            key: variable
            for key, variable in dataset.variables.items()
            if (set(variable.dims) <= dims or variable.size == 1)
            and (_stated_name(variable) or standard_name) == standard_name
            and (_stated_name(variable) or re.sub(r"\d+$", "", str(key)).lower() in names.split())
        }
        if fitting:
            key = max(fitting, key=lambda key: len(dims & set(fitting[key].dims)))
            variable = fitting[key].squeeze([dim for dim in fitting[key].dims if dim not in dims])
            found[role] = xr.Variable(variable.dims, _decode(role, key, variable))
            if role in ("time", "lead") and (bounds := variable.attrs.get("bounds")) in dataset.variables:
                ends = _decode(
                    role, key, xr.Variable(dataset[bounds].dims, dataset[bounds].values, variable.attrs)
                )
                found[role] = xr.Variable(variable.dims, ends.max(axis=-1).reshape(variable.shape))
                found["period"] = xr.Variable(variable.dims, np.ptp(ends, axis=-1).reshape(variable.shape))
            if role == "time" and "run" not in found and (run := _run_in_attributes(variable)) is not None:
                found["run"] = xr.Variable((), run)
    return found


def _stated_name(variable: xr.Variable) -> str | None:
    """The standard name. Without one, cfgrib's and NCL's long name still tells the run."""
    is_run = re.match(r"initial time", str(variable.attrs.get("long_name")), re.IGNORECASE)
    has_times = " since " in str(variable.attrs.get("units"))
    return variable.attrs.get("standard_name", _ROLES["run"][0] if is_run and has_times else None)


def _run_in_attributes(time: xr.Variable) -> np.datetime64 | None:
    """wgrib2 puts it there, in seconds since 1970. Its type 3 is a forecast; the others are analyses."""
    seconds = time.attrs.get("reference_time")
    if isinstance(seconds, int | float | np.number) and time.attrs.get("reference_time_type", 3) == 3:
        return np.datetime64(round(float(seconds)), "s").astype("M8[ns]")
    return None


def statistic_of(variable: xr.DataArray) -> str | None:
    """What a variable is over time, if it is not an instant: a sum, mean, maximum or minimum."""
    found = re.search(r"time\w*: *(sum|mean|maximum|minimum)", str(variable.attrs.get("cell_methods", "")))
    return found[1] if found else None


def _decode_times(variable: xr.Variable) -> np.ndarray:
    """To the minute; in single precision, to as round a time as the number can tell."""
    units, calendar = (
        str(variable.attrs.get("units", "")),
        str(variable.attrs.get("calendar", "standard")).lower(),
    )
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        raise ValueError(calendar)
    numbers = variable.values.astype(float).ravel()
    try:
        times = pd.DatetimeIndex([each.isoformat() for each in cftime.num2date(numbers, units, calendar)])
    except ValueError:  # xarray knows more spellings, and cftime more dates
        decoded = xr.coders.CFDatetimeCoder(use_cftime=False).decode(variable.to_base_variable()).values
        if decoded.dtype.kind != "M":
            raise
        times = pd.DatetimeIndex(decoded.ravel())
    blur = np.spacing(abs(variable.values).max()) * _seconds_in(units) if variable.dtype == np.float32 else 0
    minutes = next((step for step in (1, 5, 15, 30) if 60 * step > blur), 60)
    return times.round(f"{minutes}min").as_unit("ns").to_numpy().reshape(variable.shape)


def _seconds_in(units: str) -> float:
    return next(size for start, size in _SECONDS.items() if (units or "h").lower().startswith(start))


def _decode(role: str, key: Hashable, variable: xr.Variable) -> np.ndarray:
    values, units = variable.values, str(variable.attrs.get("units", ""))
    if role == "member":
        whole = values.dtype.kind == "f"
        return (values.astype(int) if whole else values).astype(str).astype(object)
    try:
        if role == "lead":
            seconds = _seconds_in(units)
            return (np.round(values * seconds / 60).astype(np.int64) * np.timedelta64(1, "m")).astype(
                "m8[ns]"
            )
        return _decode_times(variable)
    except (StopIteration, ValueError, OverflowError, AttributeError):
        example = "hours" if role == "lead" else "hours since 2024-01-15 00:00, in the standard calendar"
        raise InputError(
            f"{key} cannot be read as a time in {units!r}. Give it units like {example}."
        ) from None
