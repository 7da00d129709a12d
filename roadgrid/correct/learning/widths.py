"""The width of the blend's distribution. A regression gives each case its scale, and feedback stretches that
until one observation in ten falls beyond either end."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from roadgrid.correct.learning.cases import BANDS, Array, CaseTable, band, groups, station_share
from roadgrid.correct.learning.learner import FIRST_RESIDUAL, Clock, Learner
from roadgrid.correct.learning.regression import Regression
from roadgrid.correct.states import zeros

_BEYOND = 0.1
# How the logarithm of a width must change for each unit of the share beyond it, in a logistic distribution.
_GAIN = 5.0
# The days, and the independent cases, over which the feedback acts: on all widths, and on one side of a band.
_STRETCH_PACE, _SIDE_PACE = (10.0, 100.0), (60.0, 600.0)
_WIDEST_STRETCH = 2.0
# A residual says far less about its usual size than about its mean, so it counts as this much of a case.
_WORTH = 0.1
# For a logistic residual r: mean(sqrt|r|) / sqrt(mean|r|), and its 90 % point over mean(sqrt|r|)^2.
_ROOT, _NINE_IN_TEN = 0.9, 1.95
# How many times the root of a scale may differ from the usual one, once the record has so many days.
_WIDEST_ROOT, _YOUNG_DAYS = 2.5, 14.0
_ENOUGH_CASES = 20.0


@dataclass
class Calibration(Learner):
    """Feedback on a learner's widths."""

    #: Logarithms of the feedback's factors.
    stretch: float = 0.0
    sides: Array = field(default_factory=zeros(BANDS, 2))

    @property
    def factors(self) -> Array:
        """By band and side."""
        return np.exp(self.stretch + self.sides)

    def calibrate(self, cases: CaseTable, residual: Array, widths: Array, clock: Clock) -> None:
        """`residual` is observation minus forecast, and `widths` are as they were issued."""
        excess = (np.column_stack([-residual, residual]) > widths) - _BEYOND
        weight = cases["weight"] * station_share(cases)
        self.stretch = float(_apply_feedback(self.stretch, excess.mean(axis=1), weight, clock, _STRETCH_PACE))
        for number, rows in groups(band(cases)):
            self.sides[number] = _apply_feedback(
                self.sides[number], excess[rows], weight[rows], clock, _SIDE_PACE
            )


@dataclass
class Widths(Calibration, Regression):
    """Gives two distances for each case: down to the 10 % point, and up to the 90 % point."""

    name: ClassVar[str] = "widths"

    #: The independent cases that have verified, of leads after the issue.
    evidence: float = 0.0

    def learn(self, cases: CaseTable, clock: Clock) -> None:
        residual = cases["blend"] - cases["error"]
        self.evidence += float(cases["weight"][cases["horizon"] > 0].sum())
        # The root of a residual's size is nearly normal, which the size itself is far from.
        self.fit(cases, np.sqrt(abs(residual)) - self._usual_root(clock), _WORTH * cases["weight"], clock)
        self.calibrate(cases, residual, cases[self.name], clock)

    def predict(self, cases: CaseTable, clock: Clock) -> CaseTable:
        # From a few days' weather the regression would extrapolate wildly.
        usual, reach = self._usual_root(clock), 1 + (_WIDEST_ROOT - 1) * min(clock.age / _YOUNG_DAYS, 1)
        scale = (usual + self.estimate(cases, clock)).clip(usual / reach, reach * usual) ** 2
        return {self.name: _NINE_IN_TEN * scale[:, None] * self.factors[band(cases)]}

    def _usual_root(self, clock: Clock) -> float:
        """A few lucky cases must not make the forecast certain."""
        trust = min(self.evidence / _ENOUGH_CASES, 1)
        return _ROOT * np.sqrt(trust * clock.usual_residual + (1 - trust) * FIRST_RESIDUAL)


def _apply_feedback(
    now: Array | float, excess: Array, weight: Array, clock: Clock, pace: tuple[float, float]
) -> Array:
    step = _GAIN * np.average(excess, 0, weight) * min(clock.days / pace[0], weight.sum() / pace[1])
    return np.clip(now + step, -_WIDEST_STRETCH, _WIDEST_STRETCH)
