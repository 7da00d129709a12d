"""De-accumulation: from amounts over the periods that a model writes to the amount in each step."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd
import xarray as xr

#: The totals since the start of a run that a table may hold, each with the name of its steps.
TOTALS = {"accumulated_precipitation": "precipitation", "accumulated_snowfall": "snowfall"}


class Period(NamedTuple):
    """The time from one lead to a later one."""

    start: pd.Timedelta
    end: pd.Timedelta

    @property
    def length(self) -> pd.Timedelta:
        return self.end - self.start


def signs_for(step: Period, periods: Iterable[Period]) -> dict[Period, int]:
    """The fewest periods that add up to a step, each with its sign; empty if none do.

    >>> signs_for(Period(9, 12), [Period(0, 6), Period(6, 9), Period(6, 12)])
    {Period(start=6, end=9): -1, Period(start=6, end=12): 1}
    """
    moves: dict[pd.Timedelta, list[tuple[pd.Timedelta, Period, int]]] = {}
    for period in periods:
        moves.setdefault(period.start, []).append((period.end, period, 1))
        moves.setdefault(period.end, []).append((period.start, period, -1))
    reached: dict[pd.Timedelta, dict[Period, int]] = {step.start: {}}
    queue = deque(reached)
    while queue and step.end not in reached:
        here = queue.popleft()
        for there, period, sign in moves.get(here, ()):
            if there not in reached:
                reached[there] = reached[here] | {period: sign}
                queue.append(there)
    return reached.get(step.end, {})


def step_amounts(totals: xr.DataArray) -> xr.DataArray:
    """From totals since the run began, what fell since the previous lead that has a total."""
    # Totals never fall, so the largest so far is the latest one present.
    before = totals.fillna(0).cumulative("lead").max().shift(lead=1, fill_value=0)
    return (totals - before).clip(min=0).where(totals["lead"] > pd.Timedelta(0)).drop_attrs(deep=False)
