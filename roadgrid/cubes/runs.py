"""Choosing runs: one, the newest, or a range."""

import logging

import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import TimeLike, as_time, in_the_future, iso

log = logging.getLogger(__name__)


def newest(times: pd.Index) -> pd.Timestamp:
    """The newest of sorted runs or readings. One that is dated in the future is passed over."""
    future = in_the_future(times)
    if not future.any() or future.all():
        return times[-1]
    log.warning(
        "%s is in the future, and is passed over. Take it out with `roadgrid remove`.", iso(times[-1])
    )
    return times[~future][-1]


def select_run(runs: pd.DatetimeIndex, run: TimeLike | None) -> pd.Timestamp:
    """The run asked for, or the newest."""
    time = newest(runs) if run is None else as_time(run)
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
