"""Clock times to UTC: zones, the hour that autumn repeats, and days that end with hour 0."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.options.spelling import spell


def with_midnight_placed(clock: pd.Series, series: np.ndarray, *, midnight: str | None) -> pd.Series:
    """Some loggers write the midnight that ends a day as hour 0 of that day.

    `series` numbers the rows that belong together, such as one station's.
    """
    at_midnight = clock.to_numpy().view(np.int64) % DAY.value == 0
    if midnight == "end":
        return clock.mask(at_midnight, clock + DAY)
    if midnight is None and at_midnight.any():
        steps = clock.groupby(series).diff()
        falls_back = at_midnight & steps.between(-DAY, -18 * HOUR, inclusive="right")
        otherwise_rises = (steps[~at_midnight].dropna() > pd.Timedelta(0)).mean() > 0.95
        if otherwise_rises and falls_back.sum() > steps[at_midnight].count() / 2:
            raise InputError(
                f"At line or row {falls_back.idxmax()}, hour 0 follows the evening of the same date. "
                f"Give {spell('midnight', 'end')} if it ends that day, "
                f"or {spell('midnight', 'start')} if the rows are out of order."
            )
    return clock


def local_to_utc(clock: pd.Series, series: np.ndarray, *, zone: tzinfo, repeated: str | None) -> pd.Series:
    """NaT for a time that the clocks skipped, or showed twice with nothing to tell which pass it was."""
    first, second = (
        clock.dt.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT").dt.tz_convert(
            None
        )
        for summer in (True, False)
    )
    twice = (first != second) & first.notna()
    utc = {"first": first, "second": second, None: first.mask(twice)}[repeated].copy()
    for day in clock[twice].dt.floor("D").unique():
        near = clock.between(day - DAY, day + 2 * DAY).to_numpy()
        for _, times in clock[near].groupby(series[near]):
            passes = _passes(times, twice[times.index].to_numpy())
            utc[passes.index] = first[passes.index].mask(passes, second[passes.index])
    return utc


def _passes(times: pd.Series, twice: np.ndarray) -> pd.Series:
    """Whether each row of the repeated hour is of the second pass; empty unless the rows' order shows it."""
    others = times[~twice]
    if len(others) > 1 and others.iloc[0] > others.iloc[-1]:
        times, twice, others = times[::-1], twice[::-1], others[::-1]
    repeats = times[twice]
    steps = repeats.diff()
    hourly = len(repeats) == 2 and others.is_unique
    goes_back = steps <= pd.Timedelta(0) if hourly else steps < pd.Timedelta(0)
    evident = others.is_monotonic_increasing and goes_back.sum() == 1
    return goes_back.cummax() if evident else goes_back.iloc[:0]
