"""The trees' probability, set right by how their latest forecasts turned out.

The trees are refitted only every few days, and know only the spells of weather that they have met. In a new
spell they err alike at many stations, which the first hours of readings show.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from roadgrid.correct.learning.cases import Array, CaseTable, select_rows
from roadgrid.correct.learning.learner import Clock, Learner
from roadgrid.correct.states import zeros
from roadgrid.cubes.times import DAY
from roadgrid.road.slippery.learner import SlipperyTrees

#: The borders between classes of the trees' log odds.
_BORDERS = np.arange(-7, 5.1, 0.5)
#: How firmly the line is held to leave the trees as they are, against the weights of independent cases.
_PRIOR_PRECISION = 3.0
_NEWTON_STEPS, _LONGEST_STEP = 12, 0.25


@dataclass
class Calibration(Learner):
    """Platt scaling with a fading memory: a line through the log odds, by logistic regression."""

    name: ClassVar[str] = "calibrated"
    #: The column that it calibrates.
    source: ClassVar[str] = SlipperyTrees.name
    #: The time in which a case loses 63 % of its weight.
    memory: ClassVar[int] = DAY.value
    #: Whether roads that are slippery at the issue have a line of their own.
    by_state: ClassVar[bool] = False

    #: The fading sums of the cases' weights, their events and their log odds; by line and class.
    sums: Array = field(default_factory=zeros(3, 2, len(_BORDERS) + 1))
    #: The time of the sums, in nanoseconds.
    summed_at: int = 0

    def learn(self, cases: CaseTable, clock: Clock) -> None:
        cases = select_rows(cases, (cases["physics"] == 0) & ~np.isnan(cases[self.source]))
        log_odds = _log_odds(cases[self.source])
        cells = self._line_numbers(cases), np.digitize(log_odds, _BORDERS)
        self._fade(clock.now)
        for sums, values in zip(self.sums, (1, 0 - cases["error"], log_odds), strict=True):
            np.add.at(sums, cells, cases["weight"] * values)

    def predict(self, cases: CaseTable, clock: Clock) -> CaseTable:
        self._fade(clock.now)
        return {self.name: self.calibrate(cases)}

    def calibrate(self, estimates: CaseTable) -> Array:
        """The probability for some estimates. One that rests on the physics is left as it is."""
        lines = np.array([_fit_line(*self.sums[:, number]) for number in range(1 + self.by_state)])
        probability, (intercept, slope) = estimates[self.source], lines[self._line_numbers(estimates)].T
        return np.where(estimates["physics"], probability, expit(intercept + slope * _log_odds(probability)))

    def _line_numbers(self, cases: CaseTable) -> Array:
        return (cases["was_slippery"] * self.by_state).astype(int)

    def _fade(self, now: int) -> None:
        self.sums, self.summed_at = self.sums * np.exp(min(self.summed_at - now, 0) / self.memory), now


class CalibrationByState(Calibration):
    """Without a forecast of the weather, the trees take the snowfalls that they have met for rules.

    So they are always too sure that a safe road will turn slippery, which takes many spells to measure.
    """

    name = "by_state"
    memory = 10 * DAY.value
    by_state = True


class SecondCalibration(Calibration):
    """For the present spell, after `CalibrationByState`."""

    source = CalibrationByState.name


def _fit_line(weight: Array, events: Array, log_odds: Array) -> Array:
    terms = np.column_stack([np.ones(len(weight)), log_odds / np.maximum(weight, 1e-9)])
    line = unchanged = np.array([0.0, 1.0])
    for _ in range(_NEWTON_STEPS):
        expected = expit(terms @ line)
        gradient = terms.T @ (events - weight * expected) - _PRIOR_PRECISION * (line - unchanged)
        curvature = (terms.T * weight * expected * (1 - expected)) @ terms + _PRIOR_PRECISION * np.eye(2)
        line = line + np.linalg.solve(curvature, gradient).clip(-_LONGEST_STEP, _LONGEST_STEP)
    return line


def _log_odds(probability: Array) -> Array:
    return logit(probability.astype(float).clip(1e-6, 1 - 1e-6))
