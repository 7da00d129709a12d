"""How far the blend may miss: a regression gives each case a scale, and the record of misses in units of
that scale gives the 10 % and 90 % points."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit

from roadgrid.correct.learning.cases import BANDS, Array, Cases, band, evidence
from roadgrid.correct.learning.learner import Moment
from roadgrid.correct.learning.memory import zeros
from roadgrid.correct.learning.regression import Regression

W = dict(w=0.3, days=30.0, cases=300.0, prior=10.0, bandprior=50.0, floor=0.35)
# Bins of a miss in units of its scale.
_EDGES = np.sinh(np.linspace(-3.5, 3.5, 141))
_FIRST_SHARES = np.diff(expit(_EDGES / 0.9))
_NARROWEST = 0.1


@dataclass
class Widths(Regression):
    name: ClassVar[str] = "scale"

    #: Fading counts of the scaled misses, by band and bin.
    counts: Array = zeros(BANDS, len(_EDGES) - 1)

    def learn(self, cases: Cases, moment: Moment) -> None:
        miss = cases["blend"] - cases["error"]
        # The root of a miss's size is nearly normal, which the size itself is far from.
        self.fit(
            cases, np.sqrt(abs(miss)) - _usual_root(moment), W["w"] * cases["weight"].astype(float), moment
        )
        weight = cases["weight"] * evidence(cases)
        self.counts *= np.exp(-min(moment.days / W["days"], weight.sum() / W["cases"]))
        np.add.at(self.counts, (band(cases), np.searchsorted(_EDGES[1:-1], miss / cases[self.name])), weight)

    def predict(self, cases: Cases, moment: Moment) -> Cases:
        usual = _usual_root(moment)
        scale = (usual + self.estimate(cases, moment)).clip(W["floor"] * usual, 3 * usual) ** 2
        overall = self.counts.sum(axis=0) + W["prior"] * _FIRST_SHARES
        shares = np.cumsum(self.counts + W["bandprior"] * overall / overall.sum(), axis=1)
        points = np.array([np.interp([0.1, 0.9], row / row[-1], _EDGES[1:]) for row in shares])
        below, above = np.maximum(points * [-1, 1], _NARROWEST)[band(cases)].T * scale
        return {
            name: v.astype(np.float32)
            for name, v in {self.name: scale, "below": below, "above": above}.items()
        }


def _usual_root(moment: Moment) -> float:
    return 0.85 * np.sqrt(moment.usual_miss)
