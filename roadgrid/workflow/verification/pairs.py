"""A store's forecasts beside their readings, for an analysis of one's own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import TOLERANCE, pair
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.physics import wrap_angle
from roadgrid.cubes.runs import select_runs
from roadgrid.cubes.times import TimeLike
from roadgrid.store import layout
from roadgrid.store.histories import read_history, report_first_guess, shortest_delay
from roadgrid.store.store import Store

_CELLS_IN_A_CHUNK = 2_000_000


def read_pairs(
    store: PathLike,
    *,
    variable: str,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    keep_flagged: bool = False,
) -> xr.Dataset:
    """Each stored forecast beside its observation: the nearest within 15 minutes.

    Returns `raw`, `corrected`, `observed`, `error` (raw minus observed) and `corrected_error` in the
    variable's unit, by run, lead and station, as Dask arrays. `corrected` is what was issued, and is missing
    elsewhere. If the store gains earlier runs, stations or leads, reading them fails: call it again.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `start`: The time of the first run, in UTC; the record's first if left out.
    - `end`: The time of the last run, in UTC; the record's last if left out.
    - `keep_flagged`: Also use the observations that failed quality control.
    """
    opened = Store.open(store)
    history = read_history(opened, variable, delay=shortest_delay(opened, variable))
    report_first_guess(history)
    runs = select_runs(history.runs, start, end)
    window = slice(runs[0] - TOLERANCE, runs[-1] + history.longest_lead + TOLERANCE)
    readings = history.observations.sel(time=window)
    longest = max(readings.sizes["time"], len(runs) * history.forecasts.sizes["lead"])
    stations = max(_CELLS_IN_A_CHUNK // longest, 1)
    forecasts, readings = (_in_chunks(cube, opened, stations) for cube in (history.forecasts, readings))
    history = replace(history, forecasts=forecasts, observations=readings)
    return issued_pairs(opened, history, runs, keep_flagged=keep_flagged)


def issued_pairs(
    store: Store, history: History, runs: pd.DatetimeIndex, *, keep_flagged: bool = False
) -> xr.Dataset:
    """What `read_pairs` gives, for some runs. It is lazy only if the history is."""
    raw = history.forecast(runs)
    corrected = xr.full_like(raw, np.nan)
    if (group := layout.CORRECTED.group(history.variable)) in store:
        issued = store.read(group)[["raw", "corrected"]]
        issued = issued.isel(run=issued.indexes["run"].isin(runs))
        if raw.chunks:
            issued = _in_chunks(issued, store, raw.chunksizes["station"][0])
            issued = issued.reindex_like(raw).chunk(raw.chunksizes)
        else:
            issued = issued.load().reindex_like(raw)
        raw, corrected = issued["raw"].fillna(raw).assign_attrs(raw.attrs), issued["corrected"]
    checked = history.unchecked() if keep_flagged else history
    pairs = pair(raw, checked.readings(runs[0] - TOLERANCE, runs[-1] + history.longest_lead + TOLERANCE))
    pairs = pairs.assign(
        corrected=corrected, corrected_error=(corrected - pairs["observed"]).drop_attrs(deep=False)
    )
    if history.variable == "wind_from_direction":  # 350 degrees is 20 short of 10
        pairs = pairs.assign({name: wrap_angle(pairs[name]) for name in ("error", "corrected_error")})
    return pairs[["raw", "corrected", "observed", "error", "corrected_error"]]


@dataclass(frozen=True)
class _Steady:
    """A stored variable that is read by position, perhaps long after the store was opened."""

    variable: xr.Variable
    store: Store

    shape = property(lambda self: self.variable.shape)
    dtype = property(lambda self: self.variable.dtype)
    ndim = property(lambda self: self.variable.ndim)

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            return self.variable[key].values
        finally:
            self.store.check_steady()


def _in_chunks(cube: xr.Dataset, store: Store, stations: int) -> xr.Dataset:
    from dask.array import from_array

    def lazy(variable: xr.Variable) -> xr.Variable:
        chunks = tuple(stations if dim == "station" else -1 for dim in variable.dims)
        meta = np.empty((0,) * variable.ndim, variable.dtype)
        return variable.copy(data=from_array(_Steady(variable, store), chunks, name=False, meta=meta))

    return cube.assign({name: lazy(values.variable) for name, values in cube.items()})
