"""Withdrawing a correction that has lately done harm across the network, as after an undeclared upgrade.

The record is of what the method proposed, so its corrections return as soon as they would help again.
"""

import re
from math import ceil

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.criteria import HARMFUL
from roadgrid.correct.decision import APPROVED, REJECTED
from roadgrid.correct.distribution import distribution_around
from roadgrid.correct.method import with_raw_and_corrected
from roadgrid.cubes.history import History
from roadgrid.cubes.times import DAY

#: A run was harmed if the correction raised its mean absolute error by this factor, and at most stations.
HARM_RATIO = 1.2
#: One day's weather can reverse a bias. So the harmed runs must span a day, and be this many in a row.
FEWEST_RUNS, FEWEST_STATION_RUNS = 3, 30


def withdraw_harmful(issued: xr.Dataset, record: xr.DataArray, history: History) -> xr.Dataset:
    """What was issued, without the corrections of runs that follow harmed ones. `record` has both."""
    runs = pd.DatetimeIndex(issued.indexes["run"])
    if runs.empty:
        return issued
    record = record.isel(run=record.indexes["run"].isin(history.runs))  # the store may have been cut
    pairs = history.pairs(pd.DatetimeIndex(record.indexes["run"])).compute()
    # A lead that had passed at the issue was observed, not forecast.
    before = pairs["error"].where(pairs["lead"] > history.delay).values
    evidence = abs(before), abs(before + record.values), pairs["verified"].values
    harmful = [_follows_harm(run, history, record.indexes["run"], *evidence) for run in runs]
    return _withdraw(issued, xr.Variable("run", harmful), history) if any(harmful) else issued


def still_needed(record: xr.DataArray, history: History) -> xr.DataArray:
    """The end of the record, from which later runs can be judged."""
    runs = record.indexes["run"]
    if runs.empty:
        return record
    return record.isel(run=slice(_first_judged(runs, runs[-1], history), None))


def is_withdrawn(issued: xr.Dataset) -> bool:
    """Whether a run that was issued under the decision tree had its corrections withdrawn."""
    return bool((issued["reasons"] & HARMFUL).any())


def _first_judged(runs: pd.Index, run: pd.Timestamp, history: History) -> int:
    """The position of the earliest run that has a say. Twice the least, since not every station reports."""
    count = max(FEWEST_RUNS, 2 * ceil(FEWEST_STATION_RUNS / history.forecasts.sizes["station"]))
    return max(int(runs.searchsorted(run - history.longest_lead - DAY)) - count, 0)


def _follows_harm(
    run: pd.Timestamp, history: History, runs: pd.Index, before: NDArray, after: NDArray, verified: NDArray
) -> bool:
    """Go back through the runs that have a verified pair, until one was not harmed or enough were."""
    harmed_runs = station_runs = 0
    for earlier in reversed(range(_first_judged(runs, run, history), runs.searchsorted(run))):
        known = (verified[earlier] <= (run + history.delay).to_datetime64()) & ~np.isnan(after[earlier])
        if not (stations := int(known.any(axis=0).sum())):
            continue
        raw, corrected = (errors[earlier].sum(axis=0, where=known) for errors in (before, after))
        if corrected.sum() <= HARM_RATIO * raw.sum() or (corrected > raw).sum() <= stations / 2:
            return False
        harmed_runs, station_runs = harmed_runs + 1, station_runs + stations
        if harmed_runs >= FEWEST_RUNS and station_runs >= FEWEST_STATION_RUNS and run - runs[earlier] >= DAY:
            return True
    return False


def _withdraw(issued: xr.Dataset, harmful: xr.Variable, history: History) -> xr.Dataset:
    """The distribution keeps its widths, and moves to the raw forecast."""
    raw = with_raw_and_corrected(issued, history)["raw"]
    instead = {
        name: xr.zeros_like(issued[name]).where(issued[name].notnull())
        for name in ("correction", "proposed_correction")
        if name in issued
    }
    if "q50" in issued:
        below, above = issued["q50"] - issued["q10"], issued["q90"] - issued["q50"]
        median = raw.where(issued["q50"].notnull())
        instead |= {
            str(k): v for k, v in distribution_around(median, below, above, variable=history.variable).items()
        }
    for name in issued.keys() - instead.keys():
        if re.fullmatch(r"q[\d.]+|.*_probability|station_residual", str(name)):
            instead[str(name)] = xr.full_like(issued[name], np.nan)
    if "decision" in issued:
        instead["decision"] = issued["decision"].where(issued["decision"] != APPROVED, REJECTED)
        instead["reasons"] = issued["reasons"] | np.uint8(HARMFUL)
    return issued.assign(
        {name: issued[name].where(~harmful, values) for name, values in instead.items() if name in issued}
    )
