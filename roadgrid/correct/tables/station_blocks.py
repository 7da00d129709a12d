"""A wide network in blocks of stations. No station's tables depend on another's, so each block is a task."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from uuid import uuid4

import dask
import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.method import Progress
from roadgrid.cubes.checksums import CHECKSUM
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.stations import STATIONS_A_BLOCK

Advance = Callable[[History, Span, xr.Dataset | None], Progress]


def station_blocks(count: int, length: int = STATIONS_A_BLOCK) -> list[slice]:
    return [slice(first, first + length) for first in range(0, count, length)]


def history_of(history: History, block: slice) -> History:
    """The history at some of the forecasts' stations. Nothing is read."""
    forecasts = history.forecasts.isel(station=block)
    observations, stations = (
        _at(cube, forecasts.indexes["station"]) for cube in (history.observations, history.stations)
    )
    return replace(history, forecasts=forecasts, observations=observations, stations=stations)


def advance_in_blocks(advance: Advance, history: History, span: Span, state: xr.Dataset | None) -> Progress:
    """What `advance` gives for the whole network, from a Dask task for each block."""
    stations = history.forecasts.indexes["station"]
    if len(blocks := station_blocks(len(stations))) < 2:
        return advance(history, span, state)
    # A state of other stations goes to every block whole, so that all find it outdated alike.
    fits = state is not None and "station" in state.indexes and state.indexes["station"].equals(stations)
    states = [state.isel(station=block) if state is not None and fits else state for block in blocks]
    calls = [
        partial(_advance_block, advance, history_of(history, block), span, own)
        for block, own in zip(blocks, states, strict=True)
    ]
    tasks = [dask.delayed(call)(dask_key_name=f"advance_block-{uuid4().hex}") for call in calls]
    issued, learned = zip(*dask.compute(*tasks), strict=True)
    if learned[0] is not None:
        state = _join(learned)
        for table in state.variables.values():
            table.attrs.pop(CHECKSUM, None)
    return Progress(_join(issued), xr.Dataset() if state is None else state)


def _advance_block(
    advance: Advance, history: History, span: Span, state: xr.Dataset | None
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """A state that is as it was stays unread, and is not sent back. The calendar decides that for all."""
    issued, learned = advance(history, span, state)
    return issued.compute(), None if learned is state or not learned else learned.compute()


def _join(parts: tuple[xr.Dataset, ...]) -> xr.Dataset:
    return xr.concat(parts, "station", data_vars="minimal", coords="minimal", compat="equals", join="exact")


def _at(cube: xr.Dataset, stations: pd.Index) -> xr.Dataset:
    if "station" not in cube.indexes:
        return cube
    kept = np.flatnonzero(cube.indexes["station"].isin(stations))
    # Zarr reads a slice several times faster than a list of positions.
    is_stretch = len(kept) and kept[-1] - kept[0] + 1 == len(kept)
    return cube.isel(station=slice(kept[0], kept[-1] + 1) if is_stretch else kept)
