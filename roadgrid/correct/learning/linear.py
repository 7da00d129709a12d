"""The learner behind `ridge`."""

from dataclasses import dataclass
from typing import ClassVar

from roadgrid.correct.learning.cases import Cases, steadied
from roadgrid.correct.learning.learner import Moment
from roadgrid.correct.learning.regression import Regression

# The regression moves the first guess by at most this many usual misses.
_BOLDEST = 5.0


@dataclass
class Linear(Regression):
    """The first guess of the error, plus a regression of what that leaves."""

    name: ClassVar[str] = "ridge"

    def learn(self, cases: Cases, moment: Moment) -> None:
        weight = steadied(cases, cases["error"] - cases[self.name], moment.usual_miss)
        self.fit(cases, cases["error"] - cases["guess"], weight, moment)

    def predict(self, cases: Cases, moment: Moment) -> Cases:
        limit = _BOLDEST * moment.usual_miss
        return {self.name: cases["guess"] + self.estimate(cases, moment).clip(-limit, limit)}
