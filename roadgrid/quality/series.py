"""Checks of a reading against the same sensor's earlier ones."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from roadgrid.quality.readings import Readings, earlier
from roadgrid.quality.thresholds import Thresholds

#: Readings further apart than this say nothing about each other.
LONGEST_GAP_HOURS = 3
#: Neighbours that are this much warmer than a resting road are thawing, in degC.
_THAW = 3.5
_LEAST_STUCK_HOURS = 2
#: The degrees that the weather may move unseen by a sensor that reports whole ones.
_COARSE_SLACK = 2
_SAME_WEATHER = 4
_LEAST_UNIT_LEAP = 15
_LONGEST_FAHRENHEIT_DAYS = 14
_LONGEST_COLD_FAULT_DAYS = 6
#: The share of the largest step that is allowed when the forecast's own step is known.
_BEYOND_FORECAST = 0.6


def spikes(readings: Readings, *, jump: NDArray, forecast: NDArray) -> NDArray[np.bool_]:
    """A leap away from both of the last two readings, so that the return from a spike is not one itself."""
    leaps = []
    for steps in (1, 2):
        hours = readings.hours_since(steps)
        step = readings.value - earlier(readings.value, steps)
        unexpected = abs(step - (forecast - earlier(forecast, steps)))
        limit = jump * (0.75 + 0.25 * hours)
        limit = np.where(np.isnan(unexpected), limit, _BEYOND_FORECAST * limit)
        leapt = (np.fmin(abs(step), unexpected) > limit) & (hours <= steps * LONGEST_GAP_HOURS)
        leaps.append(np.where(leapt, np.sign(step), 0))
    return leaps[0] * leaps[1] > 0


def in_fahrenheit(readings: Readings) -> NDArray[np.bool_]:
    """From a leap to what the last reading would be in degF, until the fall back. This needs no witness."""
    value, before = readings.value, earlier(readings.value, 1)
    follows, begins = readings.hours_since(1) <= LONGEST_GAP_HOURS, np.isnan(readings.hours_since(1))
    rises = follows & (value - before > _LEAST_UNIT_LEAP) & (abs(_as_celsius(value) - before) < _SAME_WEATHER)
    # The return from a spell of readings that were far too cold looks just the same.
    drops = follows & (before - value > _LEAST_UNIT_LEAP / 2)
    rises &= ~_lasting(readings, drops, ends=begins, days=_LONGEST_COLD_FAULT_DAYS)
    falls = abs(value - _as_celsius(before)) < abs(value - before)
    return _lasting(readings, rises, ends=falls | begins, days=_LONGEST_FAHRENHEIT_DAYS)


def _lasting(readings: Readings, starts: NDArray, *, ends: NDArray, days: int) -> NDArray[np.bool_]:
    """From each start until the next end, for at most some days."""
    since = _latest(starts | ends)
    return starts[since] & (readings.minute - readings.minute[since] <= days * 24 * 60)


def stuck(
    readings: Readings, limits: Thresholds, *, witnesses: list[NDArray], neighbours: NDArray | None = None
) -> NDArray[np.bool_]:
    """One value for too long; the more the witnesses have moved meanwhile, the sooner.

    The readings before that moment stay unflagged, since nothing known by then was wrong with them.
    """
    value = readings.value
    follows = readings.hours_since(1) <= LONGEST_GAP_HOURS
    first = _latest(~(follows & (value == earlier(value, 1))))
    hours = (readings.minute - readings.minute[first]) / 60
    resting = (value >= np.float32(limits.plateau[0])) & (value <= np.float32(limits.plateau[1]))
    longest, degree_hours = np.where(resting[:, None], limits.resting, limits.stuck).T
    # A sensor that reports whole degrees, Celsius or Fahrenheit, repeats itself for longer.
    coarse = _is_whole(value) & (_is_whole(earlier(value, 1)) | ~follows)[first]
    failed = hours >= np.where(coarse & ~resting, 2, 1) * longest
    repeated = (np.arange(len(value)) - first >= 2) & (hours >= _LEAST_STUCK_HOURS)
    for witness in witnesses:
        runs = pd.Series(witness, dtype=float).groupby(first)
        moved = (runs.cummax() - runs.cummin()).to_numpy() - np.where(coarse, _COARSE_SLACK, 0)
        failed |= repeated & (hours * moved >= degree_hours)
    if neighbours is not None:
        # Melting holds a road near freezing, but not through day after day of thaw.
        thawing = (hours > 0) & (neighbours > value + _THAW)
        thaw = pd.Series(np.where(thawing, readings.hours_since(1), 0)).groupby(first).cumsum().to_numpy()
        failed |= resting & repeated & (thaw >= limits.thaw_hours)
    return failed


def _latest(events: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The position of the last event at or before each position."""
    return np.maximum.accumulate(np.where(events, np.arange(len(events)), 0))


def _as_celsius(fahrenheit: NDArray) -> NDArray:
    return (fahrenheit - 32) / 1.8


def _is_whole(celsius: NDArray) -> NDArray[np.bool_]:
    """Whether it is whole in degC, or whole in degF to within two decimals."""
    from_fahrenheit = _as_celsius((celsius * 1.8 + 32).round())
    return (celsius % 1 == 0) | (abs(celsius - from_fahrenheit) < 0.006)
