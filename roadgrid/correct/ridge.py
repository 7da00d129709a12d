"""A regularised regression of the error, in which stations and leads share strength."""

from typing import ClassVar

import xarray as xr

from roadgrid.correct.learning.issuing import correction, walked
from roadgrid.correct.learning.linear import Linear
from roadgrid.correct.method import Method, Progress
from roadgrid.cubes.history import History, Span


class Ridge(Method):
    """The error as a linear function of the forecasts, running biases and latest errors; updated each run."""

    name: ClassVar[str] = "ridge"

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        found, state = walked(history, span, state, learners=[Linear], columns=[Linear.name])
        return Progress(correction(found, Linear.name).to_dataset(), state)
