"""Which dates to believe. One run or reading with a wrong year must not become "the newest"."""

from itertools import pairwise

import numpy as np
import pandas as pd

from roadgrid.cubes.times import CLOCK_TOLERANCE, DAY, in_the_future, now

#: After a longer gap between runs, the service has paused or a date is wrong.
PAUSE = 7 * DAY


def stretches(times: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """Sorted times, cut at each pause."""
    cuts = [0, *(np.flatnonzero(times[1:] - times[:-1] > PAUSE) + 1), len(times)]
    return [times[first:end] for first, end in pairwise(cuts) if end > first]


def end_of_present(
    runs: pd.DatetimeIndex, readings: pd.DatetimeIndex, stored: pd.Index, last_arrival: pd.Timestamp | None
) -> pd.Timestamp:
    """The time after which no run is believed.

    Runs after a pause need a witness: the clock, or readings of their time. And unless the clock is that
    witness, those that are `stored` are overruled when the run that arrived last continues the earlier ones.
    """
    latest = now() + CLOCK_TOLERANCE
    found = stretches(runs[~in_the_future(runs)])
    continued = next((each[-1] for each in found if each[-1] == last_arrival), latest)
    for stretch in reversed(found):
        if now() - stretch[-1] <= PAUSE:
            break
        nearby = (readings >= stretch[0] - PAUSE) & (readings <= stretch[-1] + PAUSE)
        is_overruled = stretch[-1] > continued and stretch[-1] in stored
        if nearby.any() and not is_overruled:
            return stretch[-1] + PAUSE
    return latest


def readings_ahead(readings: pd.DatetimeIndex, present: pd.Timestamp) -> pd.DatetimeIndex:
    """The readings that lie in the future, or after a pause with no run and far from the clock."""
    ahead = readings[in_the_future(readings)]
    for stretch in stretches(readings[~in_the_future(readings)]):
        if stretch[0] > present and now() - stretch[-1] > PAUSE:
            ahead = ahead.union(stretch)
    return ahead


def reaching_back(
    age: pd.Timedelta, run: pd.Timestamp, runs: pd.DatetimeIndex, readings: pd.DatetimeIndex
) -> pd.Timestamp:
    """The time that lies `age` before a run, for pruning. Nothing is pruned on the word of one date.

    The run counts as at most a day later than the run or reading before it, and a pause counts as no time.
    """
    witnesses = [*runs[runs < run][-1:], *readings[readings <= run][-1:]]
    end = min(run, now(), max(witnesses, default=run) + DAY)
    limit = end - age
    found = stretches(runs[runs < end].union([end]))
    for earlier, later in reversed(list(pairwise(found))):
        if later[0] > limit:
            limit -= later[0] - earlier[-1]
    return limit
