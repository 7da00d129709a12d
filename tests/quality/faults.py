"""Sensor faults put into sound readings, for the tests and the benchmark of quality control."""

import numpy as np
import pandas as pd

KINDS = {"a week in degF": (2, 7 * 24), "a day stuck": (6, 24), "a spike of 8 to 20 degC": (40, 1)}


def with_faults(readings, *, seed):
    """Hourly temperatures with `KINDS` of fault (count at each station, hours) at random, a day apart.

    Also gives a table with a row for each reading that was changed: its `time` and `station` as positions,
    the `kind` of its fault, and that fault's number.
    """
    rng, sound = np.random.default_rng(seed), readings.transpose("time", "station")
    values, hours = sound.values.copy(), (sound["time"] - sound["time"][0]).values / np.timedelta64(1, "h")
    changed = []
    for station, series in enumerate(values.T):
        free = np.ones(len(series), bool)
        for kind, (count, length) in KINDS.items():
            for _ in range(count):
                while True:
                    first = hours[rng.choice(np.flatnonzero(~np.isnan(series)))]
                    during = (hours >= first) & (hours < first + length) & ~np.isnan(series)
                    if free[during].all():
                        break
                free &= (hours < first - 24) | (hours >= first + length + 24)
                before = series.copy()
                series[during] = _faulty(series[during], kind, rng)
                times = np.flatnonzero(during & (series != before))
                changed.append(
                    pd.DataFrame({"time": times, "station": station, "kind": kind, "fault": len(changed)})
                )
    return sound.copy(data=values), pd.concat(changed, ignore_index=True)


def _faulty(values, kind, rng):
    if "degF" in kind:
        return (values * 1.8 + 32).round(1)
    if "stuck" in kind:
        return values[0]
    return values + round(rng.choice([-1, 1]) * rng.uniform(8, 20), 1)
