"""The interface of one step from predictors to what is issued."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from roadgrid.correct.learning.cases import Cases
from roadgrid.correct.learning.memory import Memory
from roadgrid.correct.learning.scales import Scales


@dataclass(frozen=True)
class Moment:
    """Where learning stands at an issue."""

    #: The time of the issue, in nanoseconds.
    now: int
    #: Days of record since the lesson before, and since the first.
    days: float
    age: float
    #: The network's mean absolute error lately, once running biases are taken off.
    usual_miss: float
    scales: Scales


@dataclass
class Learner(Memory, ABC):
    """Gives each case a column named after itself, and sees the columns of the learners before it."""

    name: ClassVar[str]

    @abstractmethod
    def learn(self, cases: Cases, moment: Moment) -> None:
        """Take in cases that have verified: their columns as they were issued, and `error`."""

    @abstractmethod
    def predict(self, cases: Cases, moment: Moment) -> Cases:
        """More columns for the cases of a new run."""
