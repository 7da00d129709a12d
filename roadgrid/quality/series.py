"""Checks of a reading against the same sensor's earlier ones."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from roadgrid.quality.readings import Readings, earlier
from roadgrid.quality.thresholds import Thresholds

#: Readings further apart than this say nothing about each other.
LONGEST_GAP_HOURS = 3
PLATEAU_HOURS = 7 * 24
#: Hours unchanged, times the degrees that the weather has moved meanwhile.
_STUCK_DEGREE_HOURS = 10
_LEAST_STUCK_HOURS = 2
#: The share of the largest step that is allowed when the forecast's own step is known.
_BEYOND_FORECAST = 0.75


def spikes(readings: Readings, *, jump: NDArray, forecast: NDArray) -> NDArray[np.bool_]:
    """A leap away from both of the last two readings, so that the return from a spike is not one itself."""
    leaps = []
    for steps in (1, 2):
        hours = readings.hours_since(steps)
        step = readings.value - earlier(readings.value, steps)
        unforeseen = abs(step - (forecast - earlier(forecast, steps)))
        limit = jump * (0.75 + 0.25 * hours)
        limit = np.where(np.isnan(unforeseen), limit, _BEYOND_FORECAST * limit)
        leaps.append(
            np.sign(step) * ((np.fmin(abs(step), unforeseen) > limit) & (hours <= steps * LONGEST_GAP_HOURS))
        )
    return leaps[0] * leaps[1] > 0


def stuck(readings: Readings, limits: Thresholds, *, witnesses: list[NDArray]) -> NDArray[np.bool_]:
    """One value for too long; the more the witnesses have moved meanwhile, the sooner.

    The readings before that moment stay unflagged, since nothing known by then was wrong with them.
    """
    value = readings.value
    begins = ~((value == earlier(value, 1)) & (readings.hours_since(1) <= LONGEST_GAP_HOURS))
    first = np.maximum.accumulate(np.where(begins, np.arange(len(value)), 0))
    hours = (readings.minute - readings.minute[first]) / 60
    # A sensor that reports whole degrees, Celsius or Fahrenheit, repeats itself for longer.
    whole = (value % 1 == 0) | (abs((value * 1.8 + 0.5) % 1 - 0.5) < 0.011)
    patience = np.where(whole, 2, 1)
    failed = hours >= patience * (limits.stuck_hours or np.inf)
    repeated = np.arange(len(value)) - first >= 2
    for witness in witnesses:
        runs = pd.Series(witness, dtype=float).groupby(first)
        moved = (runs.cummax() - runs.cummin()).to_numpy()
        failed |= (
            repeated
            & (hours >= _LEAST_STUCK_HOURS)
            & (hours * np.maximum(moved - patience, 0) >= _STUCK_DEGREE_HOURS)
        )
    if limits.plateau is None:
        return failed
    resting = (value >= np.float32(limits.plateau[0])) & (value <= np.float32(limits.plateau[1]))
    return np.where(resting, hours >= PLATEAU_HOURS, failed)
