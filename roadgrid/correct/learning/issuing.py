"""From a walk through a span to the cubes that a method issues."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from roadgrid.correct.learning.cases import Array, Cases
from roadgrid.correct.learning.learner import Learner
from roadgrid.correct.learning.walk import Walk
from roadgrid.correct.method import Progress
from roadgrid.cubes.history import History, Span


def blank(history: History, span: Span) -> xr.DataArray:
    """Missing values for the runs issued in the span, by run, lead and station."""
    labels = {"run": history.issued_in(span).values}
    labels |= {dim: history.forecasts[dim].values for dim in ("lead", "station")}
    return xr.DataArray(np.full([len(axis) for axis in labels.values()], np.nan, np.float32), labels)


def correction(cases: Cases, learner: type[Learner]) -> Array:
    """Minus the error that the learner expects; a lead observed before the issue gets its very error."""
    return 0 - np.where(np.isnan(cases["known"]), cases[learner.name], cases["known"])


def corrected_by(
    learners: Sequence[type[Learner]], history: History, span: Span, state: xr.Dataset | None
) -> Progress:
    """The progress of a method that issues the estimate of the last of some learners."""
    walk, issued = Walk(history, learners, state), blank(history, span)
    for cells, cases in walk.through(history.issued_in(span), {}):
        issued.values[cells] = correction(cases, learners[-1])
    return Progress(issued.to_dataset(name="correction"), walk.state())
