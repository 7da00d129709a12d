"""The look-up tables that are to be spread over a grid. They stay in the store until a task reads its own."""

from dataclasses import dataclass, replace
from itertools import product
from math import ceil
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.tables.cube import with_enough_cases
from roadgrid.correct.tables.fields import USUAL_INTERVAL, USUAL_INTERVAL_ATTRIBUTES
from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.times import HOUR
from roadgrid.options.climate import ClimateOptions
from roadgrid.options.spelling import spell

_CELL = ("month", "hour", "lead")
#: The scales are fitted to evenly spread tables that hold at most this many mean errors.
_VALUES_FITTED = 2**22


@dataclass(frozen=True)
class ChosenTables:
    #: Lazy, and with all intervals, since the counts of all say whether a table has enough cases.
    cube: xr.Dataset
    quantities: list[str]
    intervals: pd.Index
    minimum_count: int

    def at(self, labels: dict[str, pd.Index]) -> Self:
        others = {dim: index for dim, index in labels.items() if dim != "interval"}
        return replace(self, cube=self.cube.sel(others), intervals=labels.get("interval", self.intervals))

    def read(self, name: str) -> xr.DataArray:
        """A quantity's tables, missing where there are too few cases; for `USUAL_INTERVAL`, the shares."""
        source = "share" if name == USUAL_INTERVAL else name
        table = with_enough_cases(self.cube[["count", source]].load(), self.minimum_count)[source]
        if "interval" in table.dims and name != USUAL_INTERVAL:
            table = table.sel(interval=self.intervals)
        return table.rename(name)

    def layouts(self) -> xr.Dataset:
        """The labels, dimensions and attributes of the fields."""
        one = self.cube.isel(station=0, drop=True).sel(interval=self.intervals).drop_attrs(deep=False)
        usual = one["mean_error"].drop_attrs(deep=False).assign_attrs(USUAL_INTERVAL_ATTRIBUTES)
        return one.assign({USUAL_INTERVAL: usual})[self.quantities]


def choose_tables(
    cube: xr.Dataset, options: ClimateOptions, held: xr.Dataset
) -> tuple[ChosenTables, xr.DataArray]:
    """The tables asked for, and mean errors to fit the scales to.

    Months, hours and leads without enough cases are left out, unless fields are `held` for them: those must
    not outlive their tables.
    """
    offered = [*(str(name) for name in cube.data_vars if name != "count"), "interval"]
    if lacking := [name for name in options.quantities if name not in (*offered, USUAL_INTERVAL)]:
        raise InputError(
            f"The look-up tables hold no quantity {lacking[0]!r}. {suggestion(lacking[0], offered)}"
        )
    for dim in ("period", "statistic", *_CELL):
        cube = _select(cube, dim, getattr(options, f"{dim}s"))
    names = dict.fromkeys(USUAL_INTERVAL if name == "interval" else name for name in options.quantities)
    intervals = _select(cube, "interval", options.intervals).indexes["interval"]
    tables = ChosenTables(cube, list(names), intervals, options.minimum_count)
    present, errors = _survey(tables)
    if not present.any():
        raise InputError(
            f"No chosen table has {options.minimum_count} cases. "
            f"Choose other months, hours or leads, or lower {spell('minimum_count')}."
        )
    kept = {
        dim: present.any(set(_CELL) - {dim}).values | cube.indexes[dim].isin(held.indexes.get(dim, []))
        for dim in _CELL
    }
    return replace(tables, cube=cube.isel(kept)), errors


def _select(cube: xr.Dataset, dim: str, wanted: tuple) -> xr.Dataset:
    held = cube.indexes[dim]
    if unknown := [label for label in wanted if label not in held]:
        asked, known = ([f"{x / HOUR:g}" if dim == "lead" else x for x in side] for side in (unknown, held))
        raise InputError(
            f"The look-up tables have no {dim} {join_names(asked)}. "
            f"Choose from: {join_names(known, most=24)}."
        )
    return cube.isel({dim: held.isin(wanted)}) if len(wanted) else cube


def _survey(tables: ChosenTables) -> tuple[xr.DataArray, xr.DataArray]:
    """Which months, hours and leads have enough cases somewhere, and mean errors by case and station."""
    cube = tables.cube
    present = xr.DataArray(np.zeros([cube.sizes[dim] for dim in _CELL], bool), dims=_CELL)
    sample, stride, seen = np.empty((0, cube.sizes["station"]), np.float32), 1, 0
    for period, month in product(range(cube.sizes["period"]), range(cube.sizes["month"])):
        part = replace(tables, cube=cube.isel(period=period, month=month))
        errors = part.read("mean_error").transpose("hour", "lead", "station").values
        known = ~np.isnan(errors).all(axis=-1)
        present.values[month] |= known
        sample, seen = np.concatenate([sample, errors[known][-seen % stride :: stride]]), seen + known.sum()
        thinning = max(ceil(sample.size / _VALUES_FITTED), 1)
        sample, stride = sample[::thinning], stride * thinning
    return present, xr.DataArray(sample, {"station": cube["station"]}, ("case", "station"))
