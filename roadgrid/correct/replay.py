"""A method living through a long record, a block of runs at a time, so that memory stays bounded."""

from collections.abc import Iterator
from itertools import pairwise

import pandas as pd
import xarray as xr

from roadgrid.correct.changes import StationPeriods, first_upgraded_runs, since_upgrade
from roadgrid.correct.decision import extend_record
from roadgrid.correct.method import Method, Progress, start_of_record, with_raw_and_corrected
from roadgrid.correct.safeguard import still_needed, withdraw_harmful
from roadgrid.correct.states import nest_states, part_of, without_part
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.times import MINUTE
from roadgrid.cubes.variables import check_correctable

BLOCK_CASES, BLOCK_RUNS = 1_000_000, 1_000
_SAFEGUARD = "safeguard"


def replay(
    history: History, method: Method, span: Span, state: xr.Dataset | None = None
) -> Iterator[Progress]:
    """The method's progress through each of the span's `blocks`; `state` is its state at the start."""
    check_correctable(history.variable)
    for block in blocks(history, span):
        known = since_upgrade(history, block.start).known_at(block.end)
        if block.start < block.end and block.start - history.delay in first_upgraded_runs(history):
            block, state = Span(start_of_record(known), block.end), None
        progress = _advance_with_safeguard(known, method, block, state)
        state = progress.state
        yield progress


def blocks(history: History, span: Span) -> list[Span]:
    """The span in parts. Each upgrade of the model begins one."""
    cases = history.forecasts.sizes["lead"] * history.forecasts.sizes["station"]
    length = min(max(BLOCK_CASES // cases, 1), BLOCK_RUNS)
    runs = history.issued_in(span)
    cuts = runs[length::length].union(runs.intersection(first_upgraded_runs(history))) + history.delay
    return [Span(*ends) for ends in pairwise([span.start, *cuts[cuts > span.start], span.end])]


def corrected_blocks(history: History, method: Method, runs: pd.DatetimeIndex) -> Iterator[xr.Dataset]:
    """The `issued_blocks` of a correction, with the raw and the corrected forecast."""
    return (with_raw_and_corrected(issued, history) for issued in issued_blocks(history, method, runs))


def issued_blocks(history: History, method: Method, runs: pd.DatetimeIndex) -> Iterator[xr.Dataset]:
    """What the method would have issued for consecutive runs, having learned since the record began."""
    span = Span(start_of_record(history), runs[-1] + history.delay + MINUTE)
    periods = StationPeriods.of(history)
    for progress in replay(periods.history, method, span):
        issued = progress.issued.sel(run=slice(runs[0], None))
        if issued.sizes["run"]:
            yield periods.join(issued)


def _advance_with_safeguard(
    history: History, method: Method, span: Span, state: xr.Dataset | None
) -> Progress:
    if not method.has_safeguard:
        return method.advance(history, span, state)
    issued, learned = method.advance(history, span, without_part(state, _SAFEGUARD))
    proposed = issued["correction"]
    if "proposed_correction" in issued:
        proposed = issued["proposed_correction"].fillna(proposed)
    record = extend_record(part_of(state, _SAFEGUARD) or None, proposed, history)
    kept = nest_states({_SAFEGUARD: still_needed(record, history).to_dataset(name="correction")})
    state = learned.assign(kept.data_vars)
    return Progress(withdraw_harmful(issued, record, history), state)
