"""How far the blend may miss. A regression gives each case its scale, and feedback stretches that until one
observation in ten falls beyond either end."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from roadgrid.correct.learning.cases import BANDS, Array, Cases, band, evidence, groups
from roadgrid.correct.learning.learner import Moment
from roadgrid.correct.learning.memory import zeros
from roadgrid.correct.learning.regression import Regression

_BEYOND = 0.1
# How the logarithm of a width must change for each unit of the share beyond it, in a logistic distribution.
_GAIN = 5.0
# The days, and the independent cases, over which the feedback acts: on all widths, and on one side of a band.
_STRETCH_PACE, _SIDE_PACE = (10.0, 100.0), (60.0, 600.0)
_WIDEST_STRETCH = 2.0
# A miss says far less about its usual size than about its mean, so it counts as this much of a case.
_WORTH = 0.1
# For a logistic miss, the mean root of the size over the root of the mean size, and the 90 % point over the
# square of the former.
_ROOT, _NINE_IN_TEN = 0.9, 1.95


@dataclass
class Widths(Regression):
    """Gives two distances for each case: down to the 10 % point, and up to the 90 % point."""

    name: ClassVar[str] = "widths"

    #: Logarithms of the feedback's factors.
    stretch: float = 0.0
    sides: Array = field(default_factory=zeros(BANDS, 2))

    def learn(self, cases: Cases, moment: Moment) -> None:
        miss = cases["blend"] - cases["error"]
        # The root of a miss's size is nearly normal, which the size itself is far from.
        self.fit(cases, np.sqrt(abs(miss)) - _usual_root(moment), _WORTH * cases["weight"], moment)
        excess = (np.column_stack([-miss, miss]) > cases[self.name]) - _BEYOND
        weight = cases["weight"] * evidence(cases)
        self.stretch = float(_moved(self.stretch, excess.mean(axis=1), weight, moment, _STRETCH_PACE))
        for number, rows in groups(band(cases)):
            self.sides[number] = _moved(self.sides[number], excess[rows], weight[rows], moment, _SIDE_PACE)

    def predict(self, cases: Cases, moment: Moment) -> Cases:
        usual = _usual_root(moment)
        scale = (usual + self.estimate(cases, moment)).clip(usual / 2.5, 2.5 * usual) ** 2
        return {self.name: _NINE_IN_TEN * scale[:, None] * np.exp(self.stretch + self.sides)[band(cases)]}


def _usual_root(moment: Moment) -> float:
    return _ROOT * np.sqrt(moment.usual_miss)


def _moved(
    now: Array | float, excess: Array, weight: Array, moment: Moment, pace: tuple[float, float]
) -> Array:
    step = _GAIN * np.average(excess, 0, weight) * min(moment.days / pace[0], weight.sum() / pace[1])
    return np.clip(now + step, -_WIDEST_STRETCH, _WIDEST_STRETCH)
