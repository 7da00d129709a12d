"""The predictors that have been met, with the usual value and spread of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from roadgrid.correct.learning.cases import Array, pad
from roadgrid.correct.states import StoredState, zeros

_MEMORY_DAYS = 365.0
# Once a predictor has been known for some days, it counts for at most this many standard deviations. Far
# beyond that it is a code for "missing" or in another unit, and does not count.
_SETTLED_DAYS, _OUTLIER_DEVIATIONS, _INVALID_DEVIATIONS = 5.0, 8.0, 500.0
# A few weeks show little of the year, and a full network no new station: small steps must not look large.
_LEAST_VARIANCE = {"season sine": 0.5, "season cosine": 0.5, "newness": 0.02}
_ROUNDING = 1e-5


@dataclass
class Scales(StoredState):
    names: list[str] = field(default_factory=list)
    #: Each predictor's first mean, from which it is measured, and fading sums of 1, it and its square.
    sums: Array = field(default_factory=zeros(4, 0))

    @property
    def mean(self) -> Array:
        return self.sums[2] / self.sums[1]

    @property
    def variance(self) -> Array:
        """Zero for a predictor that has varied by no more than its rounding."""
        variance = self.sums[3] / self.sums[1] - self.mean**2
        variance[variance < _ROUNDING**2 * (self.sums[0] ** 2 + self.mean**2)] = 0
        return np.maximum(variance, [_LEAST_VARIANCE.get(name, 0) for name in self.names])

    def table(self, predictors: Mapping[str, Array], present: Array, days: float) -> Array:
        """The predictors by case and number: outliers are clipped, and a missing one is the usual value."""
        settled = np.where(self.sums[1] > _SETTLED_DAYS, self.variance, 0)
        usual = np.array([self.mean, np.where(settled > 0, np.sqrt(settled), np.inf)], np.float32)[..., None]
        values = self._gather(predictors, present)
        self.sums = pad(self.sums, (4, len(values)))
        self.sums[0, len(settled) :] = np.nanmean(values[len(settled) :], axis=1, dtype=float)
        values -= self.sums[0, :, None].astype(np.float32)
        _clip_outliers(values[: len(settled)], *usual)
        there = ~np.isnan(values)
        values[~there] = 0
        means = [
            there.mean(axis=1),
            values.mean(axis=1, dtype=float),
            np.square(values, dtype=float).mean(axis=1),
        ]
        self.sums[1:] = self.sums[1:] * np.exp(-days * means[0] / _MEMORY_DAYS) + days * np.array(means)
        return np.ascontiguousarray(np.where(there, values, self.mean[:, None].astype(np.float32)).T)

    def _gather(self, predictors: Mapping[str, Array], present: Array) -> Array:
        for name in sorted(predictors.keys() - set(self.names)):
            if (present & ~np.isnan(predictors[name])).any():
                self.names.append(name)
        cube = np.empty((len(self.names), *present.shape), np.float32)
        for plane, name in zip(cube, self.names, strict=True):
            plane[:] = predictors.get(name, np.nan)
        return cube.reshape(len(cube), -1).compress(present.ravel(), axis=1)


def _clip_outliers(values: Array, mean: Array, deviation: Array) -> None:
    values[abs(values - mean) > _INVALID_DEVIATIONS * deviation] = np.nan
    values.clip(mean - _OUTLIER_DEVIATIONS * deviation, mean + _OUTLIER_DEVIATIONS * deviation, out=values)
