"""The interface of one step from predictors to what is issued."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from roadgrid.correct.learning.cases import Array, CaseTable
from roadgrid.correct.learning.reading import RunInputs
from roadgrid.correct.learning.scales import Scales
from roadgrid.correct.states import StoredState

#: The usual residual until there is one on record, in the variable's unit.
FIRST_RESIDUAL = 1.5


@dataclass(frozen=True)
class Clock:
    """Where learning stands at an issue."""

    #: The time of the issue, in nanoseconds.
    now: int
    #: Days of record since the update before, and since the first.
    days: float
    age: float
    #: The network's mean absolute error lately, once running biases are taken off.
    usual_residual: float
    scales: Scales
    #: Whether cases of this run will be learned from.
    teaches: bool = True


@dataclass
class Learner(StoredState, ABC):
    """Gives each case a column named after itself, and sees the columns of the learners before it."""

    name: ClassVar[str]

    def prepare(self, run: RunInputs, stations: Array) -> tuple[dict[str, Array], CaseTable]:
        """More predictors by lead and station, and more columns, before any learner predicts."""
        return {}, {}

    @abstractmethod
    def learn(self, cases: CaseTable, clock: Clock) -> None:
        """Take in cases that have verified: their columns as they were issued, and `error`."""

    @abstractmethod
    def predict(self, cases: CaseTable, clock: Clock) -> CaseTable:
        """More columns for the cases of a new run."""
