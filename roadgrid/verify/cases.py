"""What all scores share: the cases that every system has, and sums over groups of them.

Each score is worked out from sums, so that a record of any length can be scored block by block.
"""

from collections.abc import Hashable, Sequence
from math import prod
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.pairing import valid_times

#: One forecast, or several to compare: a Dataset with a variable for each, or a `system` dimension.
Systems: TypeAlias = xr.DataArray | xr.Dataset
#: What to keep apart: dimensions, coordinates, or the `hour`, `month` or `day` of the valid time in UTC.
By: TypeAlias = str | Sequence[str]

_Cube = TypeVar("_Cube", xr.DataArray, xr.Dataset)

CALENDAR = ("hour", "month", "day")


def as_systems(forecasts: Systems) -> xr.DataArray:
    """Forecasts as one array; the variables of a Dataset are lined up along `system`."""
    return forecasts.to_dataarray("system") if isinstance(forecasts, xr.Dataset) else forecasts


def common_cases(forecasts: Systems, observed: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Forecasts and observations, blank wherever the observation or any one system is missing."""
    forecast, observed = xr.align(as_systems(forecasts), observed, join="inner", copy=False)
    present = xr.ufuncs.isfinite(forecast)
    present = (present.all("system") if "system" in present.dims else present) & xr.ufuncs.isfinite(observed)
    return forecast.where(present), observed.where(present).transpose(*present.dims)


def case_times(cube: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """The time that each case is about."""
    if "run" in cube.coords and "lead" in cube.coords:
        return valid_times(cube)
    for name in ("time", "night", "day", "run"):
        if name in cube.coords:
            return cube[name]
    raise InputError("The cases have no times. Give them the coordinates run and lead, or time.")


def totals(terms: xr.Dataset, by: By = ()) -> xr.Dataset:
    """Each term summed over all cases, or over those of each group. Systems are always kept apart.

    A missing case must be zero in every term. Dask arrays stay lazy.
    """
    names = list(dict.fromkeys([by] if isinstance(by, str) else by))
    labels = {name: _label(terms, name) for name in names if name not in terms.dims}
    tangled = list(dict.fromkeys(dim for label in labels.values() for dim in label.dims))
    labels |= {str(dim): terms[dim] for dim in tangled if dim in ("system", *names)}
    rest = [dim for dim in terms.dims if dim not in ("system", *names, *tangled)]
    sums = terms.map(lambda term: _sum_term(term, rest, terms)).reset_coords(drop=True)
    if labels:
        sums = _sum_by_labels(sums, labels, tangled)
    return sums.transpose(*(name for name in ("system", *names) if name in sums.dims), ...)


def add_sums(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """The sums of two blocks of cases, whose groups need not be the same."""
    first, second = xr.align(first, second, join="outer", fill_value=0)
    return first + second


def ratio(numerator: _Cube, denominator: xr.DataArray) -> _Cube:
    """A quotient that is NaN, not infinite, where there is nothing to divide by."""
    return numerator / denominator.where(denominator != 0)


def _sum_term(term: xr.DataArray, dims: list[Hashable], terms: xr.Dataset) -> xr.DataArray:
    lacking = {dim: size for dim, size in terms.sizes.items() if dim not in (*term.dims, "system")}
    kind = np.float64 if term.dtype.kind == "f" else np.int64
    whole = term.expand_dims(lacking) if lacking else term
    return whole.sum(dims, skipna=False, dtype=kind, keep_attrs=False).astype(kind, copy=False)


def _label(terms: xr.Dataset, name: str) -> xr.DataArray:
    if name in terms.coords:
        return terms[name]
    if name not in CALENDAR:
        choices = {*terms.coords, *CALENDAR} - {"system"}
        raise InputError(f"Scores cannot be grouped by {name!r}. {suggestion(name, choices)}")
    clock = case_times(terms).dt
    return clock.floor("D") if name == "day" else getattr(clock, name)


def _sum_by_labels(sums: xr.Dataset, labels: dict[str, xr.DataArray], dims: list[Hashable]) -> xr.Dataset:
    sizes = {dim: sums.sizes[dim] for dim in dims}
    groups, codes = {}, np.zeros(tuple(sizes.values()), np.intp)
    for name, label in labels.items():
        if name in dims:  # keeps the order of systems and stations
            groups[name], code = label.values, np.arange(label.size)
        else:
            code, groups[name] = pd.factorize(label.values.ravel(), sort=True, use_na_sentinel=False)
        place = xr.Variable(label.dims, code.reshape(label.shape)).set_dims(sizes)
        codes = codes * len(groups[name]) + place.values
    shape = tuple(len(group) for group in groups.values())

    def by_group(term: xr.DataArray) -> xr.DataArray:
        whole = term.expand_dims({dim: size for dim, size in sizes.items() if dim not in term.dims})
        return xr.apply_ufunc(
            _bin_sums,
            whole.chunk(dict.fromkeys(dims, -1)) if whole.chunks else whole,
            input_core_dims=[dims],
            output_core_dims=[list(groups)],
            exclude_dims=set(dims),
            kwargs={"codes": codes, "shape": shape},
            dask="parallelized",
            output_dtypes=[term.dtype],
            dask_gufunc_kwargs={"output_sizes": dict(zip(groups, shape, strict=True))},
        )

    return sums.map(by_group).assign_coords(groups)


def _bin_sums(values: NDArray, *, codes: NDArray[np.intp], shape: tuple[int, ...]) -> NDArray:
    outer = values.shape[: values.ndim - codes.ndim]
    bins = np.arange(prod(outer))[:, None] * prod(shape) + codes.ravel()
    sums = np.bincount(bins.ravel(), values.ravel(), minlength=prod(outer) * prod(shape))
    return sums.reshape(*outer, *shape).astype(values.dtype)
