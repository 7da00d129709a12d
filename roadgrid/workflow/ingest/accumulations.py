"""Precipitation that a model sums from the start of its run, as the amount in each step."""

import logging
from collections.abc import Iterable

import pandas as pd
import xarray as xr

from roadgrid.cubes.accumulations import TOTALS, step_amounts
from roadgrid.cubes.errors import join_names
from roadgrid.cubes.times import HOUR
from roadgrid.store import layout
from roadgrid.store.transaction import Transaction

log = logging.getLogger(__name__)

_CELLS_AT_A_TIME = 4_000_000


def renew_steps(store: Transaction, total: str, runs: Iterable[pd.Timestamp]) -> None:
    """Work from the stored totals, since each lead may have come in a file and a call of its own."""
    totals = store.read(layout.FORECASTS)[total]
    runs = sorted(runs)
    length = max(_CELLS_AT_A_TIME * totals.sizes["run"] // totals.size, 1)
    for first in range(0, len(runs), length):
        block = totals.sel(run=runs[first : first + length]).load()
        store.merge(layout.FORECASTS, step_amounts(block).to_dataset(name=TOTALS[total]))


def without_bare_totals(cube: xr.Dataset, store: Transaction) -> xr.Dataset:
    """One lead's model file, given alone, has sums since the start of the run, which span several steps."""
    if cube.sizes["lead"] > 1 or layout.FORECASTS not in store:
        return cube
    lead = cube.indexes["lead"][0]
    held = store.read(layout.FORECASTS).indexes["lead"]
    earlier = held[(held > 0 * HOUR) & (held < lead)]
    totals = [
        name
        for name in _summed(cube)
        if len(earlier) and cube[name].attrs.get("period_hours", 0) > (lead - earlier[-1]) / HOUR
    ]
    if not totals:
        return cube
    log.warning(
        "Left out at lead %g h, as totals over several steps: %s. Give the file of the lead before too.",
        lead / HOUR,
        join_names(totals),
    )
    return cube.drop_vars(totals)


def with_fitting_periods(cube: xr.Dataset, store: Transaction) -> xr.Dataset:
    """A model's steps grow with the lead. Once they differ, no one period speaks for a variable."""
    cube = cube.copy()
    for name in _summed(cube):
        stored = store.attributes(f"{layout.FORECASTS}/{name}")
        if stored and stored.get("period_hours") != cube[name].attrs.get("period_hours"):
            cube[name].attrs.pop("period_hours", None)
            store.array(layout.FORECASTS, name).attrs.pop("period_hours", None)
    return cube


def _summed(cube: xr.Dataset) -> list[str]:
    names = ("precipitation", "snowfall", "shortwave_down", "longwave_down")
    return [
        name
        for name in names
        if name in cube and cube[name].attrs.get("cell_methods") in ("time: sum", "time: mean")
    ]
