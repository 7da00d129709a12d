"""The predictors that have been met, with the usual value and spread of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from roadgrid.correct.learning.cases import Array, pad
from roadgrid.correct.states import StoredState, zeros
from roadgrid.cubes import kernels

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
        usual = np.array([self.mean, np.where(settled > 0, np.sqrt(settled), np.inf)], np.float32)
        values = self._gather(predictors, present)
        self.sums = pad(self.sums, (4, len(values)))
        if len(values) > len(settled):
            self.sums[0, len(settled) :] = np.nanmean(values[len(settled) :], axis=1, dtype=float)
        means = _measure(values, self.sums[0].astype(np.float32), usual)
        self.sums[1:] = self.sums[1:] * np.exp(-days * means[0] / _MEMORY_DAYS) + days * means
        for number in np.flatnonzero(means[0] < 1):
            values[number, np.isnan(values[number])] = self.sums[2, number] / self.sums[1, number]
        return values.T

    def _gather(self, predictors: Mapping[str, Array], present: Array) -> Array:
        for name in sorted(predictors.keys() - set(self.names)):
            if (present & ~np.isnan(predictors[name])).any():
                self.names.append(name)
        cube = np.empty((len(self.names), *present.shape), np.float32)
        for plane, name in zip(cube, self.names, strict=True):
            plane[:] = predictors.get(name, np.nan)
        table = cube.reshape(len(cube), -1)
        return table if present.all() else table.compress(present.ravel(), axis=1)


@kernels.njit(fastmath={"reassoc"})
def _measure(values: Array, first: Array, usual: Array) -> Array:
    """Take each predictor's `first` mean off, and clip it by its `usual` mean and deviation, in place.

    Gives the means of 1, the value and its square, to which a missing value adds nothing.
    """
    means = np.zeros((3, len(values)))
    for number in range(len(values)):
        row, zero, mean, deviation = values[number], first[number], np.float32(0), np.float32(np.inf)
        if number < usual.shape[1]:
            mean, deviation = usual[0, number], usual[1, number]
        invalid, outlier = (
            np.float32(_INVALID_DEVIATIONS * deviation),
            np.float32(_OUTLIER_DEVIATIONS * deviation),
        )
        count = total = squares = 0.0
        for case in range(len(row)):
            value = row[case] - zero
            valid = abs(value - mean) <= invalid
            value = min(max(value, mean - outlier), mean + outlier)
            row[case] = value if valid else np.float32(np.nan)
            counted = np.float64(value) if valid else 0.0
            count, total, squares = count + valid, total + counted, squares + counted * counted
        means[:, number] = count / len(row), total / len(row), squares / len(row)
    return means
