"""The weights of `auto`: the mix of its components that would have erred least, by band of leads."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.optimize import nnls

from roadgrid.correct.learning.cases import BANDS, Array, Cases, band, evidence, groups, steadied
from roadgrid.correct.learning.learner import Learner, Moment
from roadgrid.correct.learning.memory import zeros

COMPONENTS = ("raw", "lookup", "kalman", "ridge", "boosted")
WEIGHTS = tuple(f"weight of {name}" for name in COMPONENTS)
B = dict(first=(0.1, 0, 0.3, 0.3, 0.3), prior=1.0, bandprior=3.0, days=90.0, cases=300.0, huber=1.0)


@dataclass
class Blend(Learner):
    name: ClassVar[str] = "blend"

    #: Fading sums of the products of the components' misses as they were issued, by band.
    products: Array = zeros(BANDS, len(COMPONENTS), len(COMPONENTS))

    def learn(self, cases: Cases, moment: Moment) -> None:
        weight = steadied(
            cases, cases["error"] - cases[self.name], B["huber"] * moment.usual_miss
        ) * evidence(cases)
        misses = (
            (_expected(cases) - cases["error"][:, None])
            * np.sqrt(weight)[:, None]
            / max(moment.usual_miss, 1e-9)
        )
        self.products *= np.exp(-min(moment.days / B["days"], weight.sum() / B["cases"]))
        for number, rows in groups(band(cases)):
            self.products[number] += misses[rows].T @ misses[rows]

    def predict(self, cases: Cases, moment: Moment) -> Cases:
        overall = _best_mix(self.products.sum(axis=0), np.array(B["first"]), B["prior"])
        weights = np.array([_best_mix(products, overall, B["bandprior"]) for products in self.products])[
            band(cases)
        ]
        columns = {self.name: (weights * _expected(cases)).sum(axis=1)} | dict(
            zip(WEIGHTS, weights.T, strict=True)
        )
        return {name: column.astype(np.float32) for name, column in columns.items()}


def _expected(cases: Cases) -> Array:
    return np.column_stack([np.zeros(len(cases["ridge"])), *(cases[name] for name in COMPONENTS[1:])])


def _best_mix(products: Array, start: Array, pull: float) -> Array:
    """Weights w >= 0 that sum to one and minimise w'Pw + pull |w - start|^2."""
    if not products.any():
        return start
    away = np.eye(len(start)) - start[:, None]
    loss = products + pull * away.T @ away
    # On the simplex the loss is a pure quadratic form, whose minimum is a scaled non-negative least squares.
    root = np.linalg.cholesky(loss / loss.trace() + 1e-12 * np.eye(len(start))).T
    weights = nnls(np.vstack([root, np.ones(len(start))]), np.append(np.zeros(len(start)), 1))[0]
    return weights / weights.sum()
