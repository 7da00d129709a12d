"""A method living through a long record, a block of runs at a time, so that memory stays bounded."""

from collections.abc import Iterator
from itertools import pairwise

import pandas as pd
import xarray as xr

from roadgrid.correct.method import Method, Progress, start_of_record, with_raw_and_corrected
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.times import MINUTE
from roadgrid.cubes.variables import check_correctable

BLOCK_CASES = 1_000_000


def replay(
    history: History, method: Method, span: Span, state: xr.Dataset | None = None
) -> Iterator[Progress]:
    """The method's progress through each block of the span; `state` is its state at the start."""
    check_correctable(history.variable)
    runs_a_block = max(
        BLOCK_CASES // (history.forecasts.sizes["lead"] * history.forecasts.sizes["station"]), 1
    )
    cuts = history.issued_in(span)[runs_a_block::runs_a_block] + history.delay
    for start, end in pairwise([span.start, *cuts, span.end]):
        progress = method.advance(history.known_at(end), Span(start, end), state)
        state = progress.state
        yield progress


def corrected_blocks(history: History, method: Method, runs: pd.DatetimeIndex) -> Iterator[xr.Dataset]:
    """What the method would have issued for consecutive runs, having learned since the record began."""
    span = Span(start_of_record(history), runs[-1] + history.delay + MINUTE)
    for progress in replay(history, method, span):
        issued = progress.issued.sel(run=slice(runs[0], None))
        if issued.sizes["run"]:
            yield with_raw_and_corrected(issued, history)
