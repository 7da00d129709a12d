"""The forecasts of a store that can be verified, a block of runs at a time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.correlation import error_correlations
from roadgrid.correct.distribution import QUANTILES, probability_below
from roadgrid.correct.method import Method
from roadgrid.correct.nights import frost_probability, nights_of
from roadgrid.correct.replay import corrected_blocks
from roadgrid.cubes.history import History
from roadgrid.cubes.times import HOUR
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.verify.blocks import Rules, run_blocks
from roadgrid.verify.states import state_table

RAW, ISSUED = "raw", "corrected"


@dataclass(frozen=True)
class Source:
    """Forecasts to verify: for each block, `raw` and what each other system issued."""

    #: The runs and leads of all blocks.
    times: xr.Dataset
    blocks: Iterable[tuple[xr.DataArray, Mapping[str, xr.Dataset]]]


def from_backtest(history: History, methods: Mapping[str, Method], runs: pd.DatetimeIndex) -> Source:
    """What methods would have issued. They live through the record side by side."""
    parts = zip(*(corrected_blocks(history, method, runs) for method in methods.values()), strict=True)
    blocks = ((each[0]["raw"], dict(zip(methods, each, strict=True))) for each in parts)
    return Source(_times(history.forecasts, runs), blocks)


def from_issues(history: History, corrected: xr.Dataset, runs: pd.DatetimeIndex) -> Source:
    """What was issued, beside the raw forecast as it stood then."""
    parts = (corrected.sel(run=span) for span in run_blocks(corrected, runs, history.observations))
    return Source(_times(corrected, runs), ((part["raw"].load(), {ISSUED: part}) for part in parts))


def from_raw(history: History, runs: pd.DatetimeIndex) -> Source:
    """The raw forecast alone."""
    spans = run_blocks(history.forecasts, runs, history.observations)
    parts = (history.forecast(runs[runs.slice_indexer(span.start, span.stop)]).load() for span in spans)
    return Source(_times(history.forecasts, runs), ((raw, {}) for raw in parts))


def distributions(systems: Mapping[str, xr.Dataset], threshold: float | None) -> xr.Dataset | None:
    """The quantiles and the probability of frost, by each `system` that issued quantiles."""
    having = {name: cube for name, cube in systems.items() if set(QUANTILES) <= set(cube.data_vars)}
    if not having:
        return None
    parts = [_distribution(cube, threshold).reset_coords(drop=True) for cube in having.values()]
    return xr.concat(parts, pd.Index(list(having), name="system", dtype=object))


def _distribution(issued: xr.Dataset, threshold: float | None) -> xr.Dataset:
    """The probability is as issued for 0 degC, else as the quantiles imply."""
    quantiles = issued[list(QUANTILES)].load()
    if threshold is None:
        return quantiles
    if threshold == 0 and "frost_probability" in issued:
        return quantiles.assign(frost_probability=issued["frost_probability"].load())
    return quantiles.assign(frost_probability=probability_below(quantiles, threshold))


def with_night_probability(
    distribution: xr.Dataset, nights: xr.DataArray, history: History, rules: Rules
) -> xr.Dataset:
    """At each lead that decides one of the `nights`, the probability that `forecast_nights` gives for it."""
    like = distribution["frost_probability"].transpose("system", "run", "lead", "station")
    found = np.full(like.shape, np.nan)
    deciding = nights.reindex(run=like["run"], lead=like["lead"]).transpose("run", "lead").values
    rows = np.flatnonzero(~np.isnat(deciding).all(axis=1))
    runs = pd.DatetimeIndex(like.indexes["run"][rows])
    for row, run, correlation in zip(rows, runs, error_correlations(history, runs), strict=True):
        for system in range(len(found)):
            forecast = distribution.isel(system=system, run=row)
            for leads in nights_of(forecast, run, rules.night, rules.options.threshold):
                if (own := deciding[row] == leads.date.to_datetime64()).any():
                    found[system, row, own] = frost_probability(leads, correlation)
    return distribution.assign(night_probability=like.copy(data=found))


def state_forecasts(store: Store) -> xr.DataArray | None:
    """The road states that were forecast, the road model's before any ingested, if some were observed too."""
    if "road_state" in store.read(layout.OBSERVATIONS):
        for group in (layout.ROAD, layout.FORECASTS):
            if group in store and "road_state" in (cube := store.read(group)):
                cube = after_the_issue(cube) if group == layout.ROAD else cube
                return (
                    cube["road_state"]
                    if cube.sizes["lead"] and "member" not in cube["road_state"].dims
                    else None
                )
    return None


def after_the_issue(cube: xr.Dataset) -> xr.Dataset:
    """A lead that had passed at the issue was observed, not forecast."""
    return cube.sel(lead=cube["lead"] > cube.attrs.get("delay_hours", 0) * HOUR)


def states_of(store: Store, forecast: xr.DataArray, runs: pd.DatetimeIndex) -> xr.DataArray:
    """The table of observed against forecast road states."""
    history = History(
        forecast.to_dataset(), store.read(layout.OBSERVATIONS), store.read(layout.STATIONS), "road_state"
    )
    spans = run_blocks(history.forecasts, runs, history.observations)
    pairs = (history.pairs(runs[runs.slice_indexer(span.start, span.stop)]).load() for span in spans)
    return reduce(add, (state_table(each["raw"], each["observed"]) for each in pairs))


def _times(cube: xr.Dataset, runs: pd.DatetimeIndex) -> xr.Dataset:
    return xr.Dataset(coords={"run": runs.values, "lead": cube["lead"].values})
