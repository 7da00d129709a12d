"""Gradient-boosted trees over all stations."""

from typing import ClassVar

import xarray as xr

from roadgrid.correct.learning.issuing import correction, walked
from roadgrid.correct.learning.trees import Trees
from roadgrid.correct.method import Method, Progress
from roadgrid.cubes.history import History, Span


class Boosted(Method):
    """One LightGBM model of the error for all stations and leads, refitted as the record grows."""

    name: ClassVar[str] = "boosted"

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        found, state = walked(history, span, state, learners=[Trees], columns=[Trees.name])
        return Progress(correction(found, Trees.name).to_dataset(), state)
