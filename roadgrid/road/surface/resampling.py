"""Series with uneven steps and gaps, brought to the times that a road model wants."""

from math import inf

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.kernels import guvectorize
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import HOUR

HALF_HOUR = HOUR / 2
_LONGEST_SUM = 12 * 3600.0


def interpolate_series(
    values: xr.DataArray,
    dim: str,
    *,
    at: xr.DataArray,
    gap: float,
    reach: float = TOLERANCE / HOUR,
    known_at: xr.DataArray | None = None,
) -> xr.DataArray:
    """Values at the times `at`, which rise along their last dimension, from those no later than `known_at`.

    Gaps of up to `gap` hours are crossed in a line. Elsewhere the nearest value holds for `reach` hours.
    """
    return _along(_interpolate, values, dim, at, known_at, gap * 3600, reach * 3600)


def bridge_gaps(values: xr.DataArray, *, gap: float = inf, reach: float = inf) -> xr.DataArray:
    """Values by lead, with their gaps filled as `interpolate_series` does."""
    return interpolate_series(values, "lead", at=values["lead"], gap=gap, reach=reach)


def hourly_rates(
    amounts: xr.DataArray, dim: str, *, at: xr.DataArray, known_at: xr.DataArray | None = None
) -> xr.DataArray:
    """The hourly rate in the half hour before each time, from sums over the step before theirs."""
    period = float(amounts.attrs.get("period_hours", np.nan)) * 3600
    return _along(_spread, amounts, dim, at, known_at, period, HALF_HOUR.total_seconds())


def _along(
    kernel: np.ufunc,
    values: xr.DataArray,
    dim: str,
    at: xr.DataArray,
    known_at: xr.DataArray | None,
    *settings: float,
) -> xr.DataArray:
    samples = values.astype("float32", copy=False).drop_vars(dim).rename({dim: "sample"})
    return xr.apply_ufunc(
        kernel,
        samples.chunk(sample=-1) if samples.chunks else samples,
        xr.Variable("sample", _seconds(values[dim].values)),
        at.copy(data=_seconds(at.values)) if at.name not in at.dims else _as_data(at),
        inf if known_at is None else xr.Variable(known_at.dims, _seconds(known_at.values)),
        *settings,
        input_core_dims=[["sample"], ["sample"], [at.dims[-1]], [], [], []],
        output_core_dims=[[at.dims[-1]]],
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=False,
    )


def _as_data(axis: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(_seconds(axis.values), coords={axis.name: axis.variable})


def _seconds(times: NDArray) -> NDArray[np.float64]:
    since = times - np.datetime64(0, "s") if times.dtype.kind == "M" else times
    return since / pd.Timedelta(seconds=1).to_timedelta64()


_series_kernel = guvectorize(["f4[:], f8[:], f8[:], f8, f8, f8, f4[:]"], "(n),(n),(m),(),(),()->(m)")


@_series_kernel
def _interpolate(
    values: NDArray, times: NDArray, wanted: NDArray, cut: float, gap: float, reach: float, out: NDArray
) -> None:
    if not len(wanted):
        return
    margin = max(gap, reach)
    after = np.searchsorted(times, wanted[0] - margin)
    end = np.searchsorted(times, min(cut, wanted[-1] + margin), side="right")
    before = -1
    for place, time in enumerate(wanted):
        while after < end and (times[after] < time or np.isnan(values[after])):
            before = before if np.isnan(values[after]) else after
            after += 1
        since = time - times[before] if before >= 0 else inf
        until = times[after] - time if after < end else inf
        if since + until < inf and since + until <= gap:
            out[place] = values[after] + (values[before] - values[after]) * until / (since + until)
        elif min(since, until) < inf and min(since, until) <= reach:
            out[place] = values[before if since <= until else after]
        else:
            out[place] = np.nan


@_series_kernel
def _spread(
    amounts: NDArray, times: NDArray, ends: NDArray, cut: float, period: float, step: float, out: NDArray
) -> None:
    out[:] = np.nan
    if not len(ends):
        return
    previous = -inf
    first = np.searchsorted(times, ends[0] - step - _LONGEST_SUM)
    for sample in range(first, np.searchsorted(times, min(cut, ends[-1] + _LONGEST_SUM), side="right")):
        if np.isnan(amounts[sample]):
            continue
        stop, start, previous = times[sample], previous, times[sample]
        if not np.isnan(period):
            start = max(start, stop - period)
        elif stop - start > _LONGEST_SUM:
            start = times[sample - 1] if sample and stop - times[sample - 1] <= _LONGEST_SUM else stop - 3600
        rate = amounts[sample] * 3600 / (stop - start if np.isnan(period) else period)
        for place in range(np.searchsorted(ends, start, side="right"), np.searchsorted(ends, stop + step)):
            share = (min(stop, ends[place]) - max(start, ends[place] - step)) / step
            out[place] = rate * share + (0 if np.isnan(out[place]) else out[place])
