"""Choosing runs: one, the newest, or a range."""

import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import TimeLike, as_time, iso


def select_run(runs: pd.DatetimeIndex, run: TimeLike | None) -> pd.Timestamp:
    """The run asked for, or the newest."""
    time = runs[-1] if run is None else as_time(run)
    if time not in runs:
        nearest = runs[abs(runs - time).argmin()]
        raise InputError(f"There is no run {iso(time)}. The nearest is {iso(nearest)}; {_extent(runs)}.")
    return time


def select_runs(runs: pd.DatetimeIndex, start: TimeLike | None, end: TimeLike | None) -> pd.DatetimeIndex:
    """The runs from `start` to `end`, both included."""
    first, last = runs[0] if start is None else as_time(start), runs[-1] if end is None else as_time(end)
    chosen = runs[(runs >= first) & (runs <= last)]
    if chosen.empty:
        raise InputError(
            f"There is no run from {iso(first)} to {iso(last)}. Choose other times: {_extent(runs)}."
        )
    return chosen


def _extent(runs: pd.DatetimeIndex) -> str:
    return f"the store's runs go from {iso(runs[0])} to {iso(runs[-1])}"
