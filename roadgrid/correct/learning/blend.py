"""The weights of `auto`: the mix of its components that would have erred least, by band of leads."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy.optimize import nnls

from roadgrid.correct.learning.cases import (
    BANDS,
    Array,
    CaseTable,
    band,
    groups,
    huber_weights,
    station_share,
)
from roadgrid.correct.learning.learner import Clock, Learner
from roadgrid.correct.states import zeros

#: The components, with their weights before anything has verified.
FIRST_WEIGHTS = {"raw": 0.4, "lookup": 0.0, "kalman": 0.3, "ridge": 0.15, "boosted": 0.15, "network": 0.0}
COMPONENTS = tuple(FIRST_WEIGHTS)
# The pull of the first weights on those of all leads, and of those on a band's, in squared usual residuals.
_FIRST_PULL, _BAND_PULL = 0.5, 6.0
# The record fades over these days, or over as long as it takes to see these independent cases.
_MEMORY_DAYS, _MEMORY_CASES = 60.0, 300.0


@dataclass
class Blend(Learner):
    """Also gives `mix`, the weights by case and component."""

    name: ClassVar[str] = "blend"

    #: Fading sums of the products of the components' residuals as they were issued, by band.
    products: Array = field(default_factory=zeros(BANDS, len(COMPONENTS), len(COMPONENTS)))
    #: The best mix for those sums, by band.
    weights: Array = field(default_factory=lambda: np.tile([*FIRST_WEIGHTS.values()], (BANDS, 1)))

    def learn(self, cases: CaseTable, clock: Clock) -> None:
        weight = huber_weights(
            cases, cases["error"] - cases[self.name], clock.usual_residual
        ) * station_share(cases)
        residuals = (
            (_estimates(cases) - cases["error"][:, None]) * np.sqrt(weight)[:, None] / clock.usual_residual
        )
        self.products *= np.exp(-min(clock.days / _MEMORY_DAYS, weight.sum() / _MEMORY_CASES))
        for number, rows in groups(band(cases)):
            self.products[number] += residuals[rows].T @ residuals[rows]
        overall = best_mix(self.products.sum(axis=0), np.array([*FIRST_WEIGHTS.values()]), _FIRST_PULL)
        self.weights = np.array([best_mix(products, overall, _BAND_PULL) for products in self.products])

    def predict(self, cases: CaseTable, clock: Clock) -> CaseTable:
        mix = self.weights[band(cases)]
        return {self.name: (mix * _estimates(cases)).sum(axis=1), "mix": mix}


def best_mix(products: Array, start: Array, pull: float) -> Array:
    """The weights w >= 0 that sum to one and minimise ``w' products w + pull |w - start|^2``.

    >>> best_mix(np.diag([1.0, 3.0]), np.array([0.5, 0.5]), 0).round(2).tolist()
    [0.75, 0.25]
    """
    if not products.any():
        return start
    # Where the weights sum to one the loss is a pure quadratic form, so only their direction is sought.
    away = np.eye(len(start)) - start[:, None]
    loss = products + pull * away.T @ away
    root = np.linalg.cholesky(loss / loss.trace() + 1e-12 * np.eye(len(start))).T
    weights = nnls(np.vstack([root, np.ones(len(start))]), np.append(np.zeros(len(start)), 1))[0]
    return weights / weights.sum()


def _estimates(cases: CaseTable) -> Array:
    """The error that each component expects; the raw forecast expects none."""
    alone = np.column_stack([np.zeros(len(cases["ridge"])), cases["lookup"], cases["kalman"]])
    # These three know nothing of a station that is new to the network, so the regression stands in.
    alone += cases["newness"][:, None] * (cases["ridge"][:, None] - alone)
    return np.column_stack([alone, cases["ridge"], cases["boosted"], cases["network"]])
