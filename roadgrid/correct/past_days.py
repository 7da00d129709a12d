"""The same run and lead on earlier days, as far as they had been verified when a run was issued."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes import kernels
from roadgrid.cubes.history import History
from roadgrid.cubes.times import DAY

_MOST_CASES = 2**18


def by_time_of_day(
    history: History, runs: pd.DatetimeIndex, *, days: int
) -> Iterator[tuple[pd.DatetimeIndex, pd.DatetimeIndex]]:
    """Batches of runs at one time of day, each with the runs at that time which its window may hold.

    Without runs there is one empty batch, so that results keep their form.
    """
    per_run = history.forecasts.sizes["lead"] * history.forecasts.sizes["station"]
    length, clock = max(_MOST_CASES // per_run, 1), runs - runs.floor("D")
    for time in clock.unique():
        alike = history.runs[history.runs - history.runs.floor("D") == time]
        for first in range(0, (clock == time).sum(), length):
            batch = runs[clock == time][first : first + length]
            yield batch, alike[alike.slice_indexer(batch[0] - reach(history, days), batch[-1] - DAY)]
    if runs.empty:
        yield runs, runs


def reach(history: History, days: int) -> pd.Timedelta:
    """How far before a run the first run of its window may lie."""
    return history.longest_lead.ceil("D") + days * DAY


def latest_days(
    verified: xr.DataArray, runs: pd.DatetimeIndex, *, delay: pd.Timedelta, days: int, within: int
) -> xr.DataArray:
    """By run, lead, station and `day`, newest first: positions of up to `days` earlier runs, padded with -1.

    `verified` is by earlier run. The window is the last `within` days whose valid time had come at the issue.
    """
    newest = np.maximum(np.ceil((verified["lead"] - delay) / DAY), 1).astype(np.int64)
    past = verified.rename(run="past")
    return xr.apply_ufunc(
        _latest_days,
        _minutes(past.chunk(past=-1) if past.chunks else past),
        _minutes(past["past"]),
        _minutes(xr.DataArray(runs, {"run": runs.values})),
        newest,
        xr.Variable("day", np.arange(days)),
        delay / pd.Timedelta(minutes=1),
        within,
        input_core_dims=[["past"], ["past"], ["run"], [], ["day"], [], []],
        output_core_dims=[["run", "day"]],
        dask="parallelized",
        output_dtypes=[np.int32],
        keep_attrs=False,
    )


def on_days(values: xr.DataArray, positions: xr.DataArray) -> xr.DataArray:
    """Values by earlier run at the positions that `latest_days` gives; missing where there is none."""
    past = values.rename(run="past")
    return xr.apply_ufunc(
        _on_days,
        past.chunk(past=-1) if past.chunks else past,
        positions,
        input_core_dims=[["past"], ["run", "day"]],
        output_core_dims=[["run", "day"]],
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=False,
    )


def _minutes(times: xr.DataArray) -> xr.DataArray:
    return (times - np.datetime64(0, "ns")) / np.timedelta64(1, "m")


def _on_days(values: NDArray, positions: NDArray) -> NDArray[np.float32]:
    padded = np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1, dtype=np.float32)
    flat = positions.reshape(*positions.shape[:-2], positions.shape[-2] * positions.shape[-1])
    return np.take_along_axis(padded, flat, axis=-1).reshape(positions.shape)


@kernels.guvectorize("f8[:], f8[:], f8[:], i8, i8[:], f8, i8, i4[:, :]", "(p),(p),(r),(),(d),(),()->(r,d)")
def _latest_days(
    verified: NDArray,
    past: NDArray,
    runs: NDArray,
    newest: int,
    days: NDArray,
    delay: float,
    within: int,
    positions: NDArray,
) -> None:
    """One station and lead; times are in minutes."""
    positions[:] = -1
    end = 0
    for run, start in enumerate(runs):
        while end < len(past) and past[end] <= start - 1440 * newest:
            end += 1
        found = 0
        for earlier in range(end - 1, -1, -1):
            if found == len(days) or past[earlier] <= start - 1440 * (newest + within):
                break
            if not np.isnan(verified[earlier]) and verified[earlier] <= start + delay:
                positions[run, found] = earlier
                found += 1
