"""Gradient-boosted trees over all stations."""

from typing import ClassVar

import xarray as xr

from roadgrid.correct.learning.issuing import corrected_by
from roadgrid.correct.learning.linear import Linear
from roadgrid.correct.learning.trees import Trees
from roadgrid.correct.method import Method, Progress
from roadgrid.cubes.history import History, Span


class Boosted(Method):
    """`ridge`, plus one LightGBM model of what it misses, which is refitted as the record grows."""

    name: ClassVar[str] = "boosted"

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        return corrected_by([Linear, Trees], history, span, state)
