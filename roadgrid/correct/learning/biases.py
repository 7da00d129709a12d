"""Running biases at several speeds, by station, hour of the day and day of the forecast."""

from dataclasses import dataclass, field

import numpy as np

from roadgrid.correct.learning.cases import Array, CaseTable, pad
from roadgrid.correct.learning.neighbours import Neighbours
from roadgrid.correct.learning.reading import RunInputs
from roadgrid.correct.states import StoredState, zeros
from roadgrid.cubes.times import HOUR

#: The days over which each running mean forgets, slowest first.
SPEEDS = {"slow": 60.0, "medium": 15.0, "fast": 3.0}
_DAYS_AHEAD = 3
_SLOTS = 24 * _DAYS_AHEAD
# A running mean starts from a broader one, which counts as this many days.
_PRIOR_DAYS = 2.0


@dataclass
class Biases(StoredState):
    #: Fading sums of 1, the error and the forecast, by speed, slot and station.
    sums: Array = field(default_factory=zeros(3, len(SPEEDS), _SLOTS, 0, dtype=np.float32))

    def make_room(self, stations: int) -> None:
        self.sums = pad(self.sums, (*self.sums.shape[:-1], stations))

    def observed(self, stations: Array) -> Array:
        """Which stations have had a pair lately."""
        return self.sums[0, 0].take(stations, axis=1).max(axis=0) > 0.1

    def learn(self, pairs: CaseTable, days: float) -> None:
        """Pairs that share a slot count once together, so that frequent runs do not feign a long record."""
        self.sums *= np.exp(-days / np.array([*SPEEDS.values()], np.float32))[:, None, None]
        cell = _slot(pairs["valid"], pairs["horizon"]) * self.sums.shape[-1] + pairs["station"]
        cells, which, counts = np.unique(cell, return_inverse=True, return_counts=True)
        means = [np.bincount(which, values) / counts for values in (None, pairs["error"], pairs["raw"])]
        slot, station = np.divmod(cells, self.sums.shape[-1])
        self.sums[:, :, slot, station] += np.array(means, np.float32)[:, None]

    def predictors(
        self, run: RunInputs, stations: Array, neighbours: Neighbours
    ) -> tuple[dict[str, Array], Array]:
        """The predictors by lead and station, and the bias to expect of each of the run's recent errors."""
        past = run.issued - (run.ages * HOUR.value).round().astype(np.int64)
        slots = np.concatenate([_slot(run.time + run.leads, run.horizon), _slot(past, run.ages * 0)])
        # Many leads and past hours share a slot, so each slot is worked out once.
        slots, which = np.unique(slots, return_inverse=True)
        ahead, behind = which[: len(run.leads)], which[len(run.leads) :]
        sums = self.sums.take(stations, axis=-1)
        counts, errors, raws = sums.take(slots, axis=2)
        # The hours of a day err alike, so all of them together count no more than the fullest.
        overall = sums[:2].sum(axis=2, keepdims=True)
        overall *= sums[0].max(axis=1, keepdims=True) / np.maximum(overall[0], 1e-9)
        around = _around(overall[0], overall[1], 0, neighbours)
        all_hours = _mean(overall[0], overall[1], around)
        nearby = _around(counts, errors, around, neighbours)
        counts_ahead = counts.take(ahead, axis=1)
        anomaly = (counts_ahead * run.raw - raws.take(ahead, axis=1)) / (counts_ahead + 0.1)
        newness = 1 / (1 + counts_ahead[0])
        found = {"newness": newness - newness.min(axis=-1, keepdims=True)}
        biases = [all_hours[0] + nearby[0] - around[0]]
        for number, speed in enumerate(SPEEDS):
            biases.append(_mean(counts[number], errors[number], biases[-1]))
            found |= {
                f"{speed} bias": biases[-1][ahead],
                f"{speed} bias of all hours": all_hours[number],
                f"{speed} bias nearby": nearby[number, ahead],
                f"{speed} anomaly": anomaly[number],
            }
        found["anomaly nearby"] = np.nan_to_num(neighbours.mean(anomaly[1]) - anomaly[1])
        found["anomaly of the network"] = np.nanmean(anomaly[1], axis=-1, keepdims=True)
        return found, biases[2][behind]


def _slot(valid: Array, horizon: Array) -> Array:
    day = (np.ceil(horizon / 24).astype(int) - 1).clip(0, _DAYS_AHEAD - 1)
    return 24 * day + valid // HOUR.value % 24


def _around(count: Array, total: Array, broader: Array | float, neighbours: Neighbours) -> Array:
    """The mean at each station's neighbours, which starts from the network's."""
    network = _mean(count.sum(axis=-1, keepdims=True), total.sum(axis=-1, keepdims=True), broader, 1.0)
    return _mean(neighbours.total(count), neighbours.total(total), network)


def _mean(count: Array, total: Array, broader: Array | float, prior_days: float = _PRIOR_DAYS) -> Array:
    return (total + prior_days * broader) / (count + prior_days)
