"""From a walk through a span to the cubes that a method issues."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from roadgrid.correct.learning.learner import Learner
from roadgrid.correct.learning.walk import Walk
from roadgrid.correct.method import Progress
from roadgrid.cubes.history import History, Span

DIMS = ("run", "lead", "station")


def walked(
    history: History,
    span: Span,
    state: xr.Dataset | None,
    *,
    learners: Sequence[type[Learner]],
    columns: Sequence[str],
    offered: Mapping[str, xr.DataArray] | None = None,
) -> Progress:
    """Some of the learners' columns by run, lead and station, and `known`: the errors known at issue."""
    runs = history.issued_in(span)
    labels = {"run": runs.values} | {dim: history.forecasts[dim].values for dim in DIMS[1:]}
    shape = [len(labels[dim]) for dim in DIMS]
    cubes = {name: np.full(shape, np.nan, np.float32) for name in (*columns, "known")}
    more = {
        name: cube.reindex(labels).transpose(*DIMS).fillna(0).values for name, cube in (offered or {}).items()
    }
    walk = Walk(history, learners, state)
    # The matrices are small, and one thread sums them in the same order on every machine.
    with threadpool_limits(1, "blas"):
        for cells, cases in walk.through(runs, more):
            for name, cube in cubes.items():
                cube[cells] = cases[name]
    return Progress(xr.Dataset({name: (DIMS, cube) for name, cube in cubes.items()}, labels), walk.state())


def correction(found: xr.Dataset, column: str) -> xr.DataArray:
    """Minus the expected error; a lead that was observed before the issue gets its very error."""
    return (0 - found["known"].fillna(found[column])).rename("correction")
