"""Ridge regression in three levels, learned from fading sums: the network, a band of leads by day or by
night, and a station. Each level starts from the one above, and departs from it as far as its record bears."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array

from roadgrid.correct.learning.cases import BANDS, Array, CaseTable, band, groups, huber_weights, pad
from roadgrid.correct.learning.learner import Clock, Learner
from roadgrid.correct.learning.predictors import is_local
from roadgrid.correct.learning.scales import Scales
from roadgrid.correct.states import zeros
from roadgrid.cubes import kernels

# Each level's pull towards the one above, as a number of independent cases.
_NETWORK_PULL, _BAND_PULL, _STATION_PULL = 60.0, 150.0, 300.0
# The share of that pull on the constant. A station's constant is mostly in its running biases already.
_SHARED_CONSTANT, _STATION_CONSTANT = 0.1, 1.0
# Running biases change slowly, so a record says less about them than about the weather.
_BIAS_PULL = 3.0
# The correlation between the residuals of two stations at one time.
_SHARED_WEATHER = 0.1
_LONGEST_DAYS, _STATION_DAYS = 2000.0, 365.0
# The regression moves the baseline by at most this many usual residuals.
_LARGEST_ADJUSTMENT = 5.0


@dataclass
class Regression(Learner):
    #: Fading sums of the products of the target, 1 and the predictors, by group.
    by_band: Array = field(default_factory=zeros(2 * BANDS, 0, 0))
    by_station: Array = field(default_factory=zeros(0, 0, 0))
    #: The age of the record up to which each station's sums have faded.
    ages: Array = field(default_factory=zeros(0))
    #: Coefficients of 1 and the predictors, by group.
    of_band: Array = field(default_factory=zeros(2 * BANDS, 0))
    of_station: Array = field(default_factory=zeros(0, 0))

    def fit(self, cases: CaseTable, target: Array, weight: Array, clock: Clock) -> None:
        x = np.column_stack([np.ones(len(target)), cases["x"]])
        group, local = _group(cases), _local(clock.scales)
        # The first days, when no running bias had settled, fade early; memory then lengthens with the record.
        memory = min(clock.age * (1 + clock.age / 100), _LONGEST_DAYS)
        rows = _decorrelate(np.column_stack([target, x]), weight, cases)
        self.by_band = _add_products(self.by_band * np.exp(-clock.days / memory), group, rows)
        penalty = _penalty(clock.scales, _SHARED_CONSTANT)
        network = _solve(self.by_band.sum(axis=0), _NETWORK_PULL * penalty, np.zeros(x.shape[1]))
        self.of_band = np.array([_solve(sums, _BAND_PULL * penalty, network) for sums in self.by_band])

        left = target - _apply(self.of_band, group, cases["x"], np.arange(x.shape[1]))
        self._fit_stations(cases["station"], x[:, local], left, weight, clock)

    def _fit_stations(self, station: Array, x: Array, target: Array, weight: Array, clock: Clock) -> None:
        """Only the stations that have new cases are touched, which in a sparse record are few."""
        stations, which = np.unique(station, return_inverse=True)
        count, width = stations[-1] + 1, x.shape[1]
        self.by_station = pad(self.by_station, (count, width + 1, width + 1))
        self.of_station, self.ages = pad(self.of_station, (count, width)), pad(self.ages, (count,))
        fading = np.exp((self.ages[stations] - clock.age) / _STATION_DAYS)
        rows = np.column_stack([target, x]) * np.sqrt(weight)[:, None]
        sums = self.by_station[stations]
        sums *= fading[:, None, None]
        _add_each_product(sums, which, rows)
        local = _local(clock.scales)
        penalty = _STATION_PULL * _penalty(clock.scales, _STATION_CONSTANT)[np.ix_(local, local)]
        self.by_station[stations], self.ages[stations] = sums, clock.age
        self.of_station[stations] = np.linalg.solve(sums[:, 1:, 1:] + penalty, sums[:, 1:, :1])[..., 0]

    def estimate(self, cases: CaseTable, clock: Clock) -> Array:
        x, local = cases["x"], _local(clock.scales)
        own = _apply(self.of_station, cases["station"], x, local)
        return _apply(self.of_band, _group(cases), x, np.arange(x.shape[1] + 1)) + own


@dataclass
class Linear(Regression):
    """The baseline of the error, plus a regression of what that leaves."""

    name: ClassVar[str] = "ridge"

    def learn(self, cases: CaseTable, clock: Clock) -> None:
        weight = huber_weights(cases, cases["error"] - cases[self.name], clock.usual_residual)
        self.fit(cases, cases["error"] - cases["baseline"], weight, clock)

    def predict(self, cases: CaseTable, clock: Clock) -> CaseTable:
        limit = _LARGEST_ADJUSTMENT * clock.usual_residual
        return {self.name: cases["baseline"] + self.estimate(cases, clock).clip(-limit, limit)}


def _group(cases: CaseTable) -> Array:
    return 2 * band(cases) + cases["daylight"]


def _local(scales: Scales) -> Array:
    return _local_among(tuple(scales.names))


@lru_cache(maxsize=1)
def _local_among(names: tuple[str, ...]) -> Array:
    return np.flatnonzero([True, *map(is_local, names)])


def _penalty(scales: Scales, constant: float) -> Array:
    """The identity for centred predictors of unit variance, in the units that the sums are kept in."""
    variance = scales.variance
    pull = np.where(variance > 0, variance, 1) * [
        _BIAS_PULL if "bias" in name else 1 for name in scales.names
    ]
    mean = np.append(1, scales.mean)
    return np.diag(np.append(0, pull)) + constant * np.outer(mean, mean)


def _decorrelate(rows: Array, weight: Array, cases: CaseTable) -> Array:
    """Weighted rows, less part of the mean of their run and lead: least squares with a random effect."""
    run, lead = (np.unique(cases[name], return_inverse=True)[1] for name in ("run", "lead"))
    _, which, counts = np.unique(run * len(rows) + lead, return_inverse=True, return_counts=True)
    means = csr_array((weight, (which, np.arange(len(rows))))) @ rows / np.bincount(which, weight)[:, None]
    part = 1 - 1 / np.sqrt(1 + (counts - 1) * _SHARED_WEATHER)
    return (rows - (part[:, None] * means)[which]) * np.sqrt(weight)[:, None]


def _add_products(products: Array, group: Array, rows: Array) -> Array:
    products = pad(products, (group.max() + 1, rows.shape[1], rows.shape[1]))
    for label, members in groups(group):
        part = rows[members]
        products[label] += part.T @ part
    return products


def _solve(products: Array, penalty: Array, start: Array) -> Array:
    if not products[1, 1]:
        return start
    factor = cho_factor(products[1:, 1:] + penalty, check_finite=False)
    return cho_solve(factor, products[1:, 0] + penalty @ start, check_finite=False)


@kernels.njit()
def _add_each_product(products: Array, group: Array, rows: Array) -> None:
    """As `_add_products`, in place. With many groups of few rows, a call to BLAS for each costs more."""
    for case in range(len(rows)):
        row, sums = rows[case], products[group[case]]
        for one in range(len(row)):
            for other in range(len(row)):
                sums[one, other] += row[one] * row[other]


def _apply(coefficients: Array, group: Array, x: Array, terms: Array) -> Array:
    """Each case's sum of its group's coefficients times the `terms`, of which the first is the constant."""
    known = terms[: coefficients.shape[1]]
    by_term = pad(coefficients.T, (coefficients.shape[1], group.max(initial=0) + 1))
    return _sum_terms(np.ascontiguousarray(by_term), group, np.ascontiguousarray(x.T), known)


@kernels.njit()
def _sum_terms(coefficients: Array, group: Array, x: Array, terms: Array) -> Array:
    total = np.zeros(len(group))
    for number, term in enumerate(terms):
        by_group, values = coefficients[number], x[term - 1] if term else np.ones(len(group), x.dtype)
        for case in range(len(group)):
            total[case] += by_group[np.uintp(group[case])] * values[case]
    return total
