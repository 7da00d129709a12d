"""A regularised regression of the error, in which stations and leads share strength."""

from typing import ClassVar

import xarray as xr

from roadgrid.correct.learning.issuing import corrected_by
from roadgrid.correct.learning.linear import Linear
from roadgrid.correct.method import Method, Progress
from roadgrid.cubes.history import History, Span


class Ridge(Method):
    """The error as a linear function of the forecasts, running biases and latest errors; updated each run."""

    name: ClassVar[str] = "ridge"

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        return corrected_by([Linear], history, span, state)
