"""Nights: which run decides one, and how cold it gets."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.nights import Night
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.times import HOUR, DurationLike, as_duration
from roadgrid.options.verification import FrostOptions
from roadgrid.verify.cases import Systems, case_times, common_cases

#: A night counts when it has this share of the times that the best-covered night has.
ENOUGH = 2 / 3
_DEFAULTS = FrostOptions()


def night_minima(
    forecasts: Systems,
    observed: xr.DataArray,
    *,
    timezone: str = _DEFAULTS.timezone,
    night: str = _DEFAULTS.night,
    delay: DurationLike = 0,
) -> xr.Dataset:
    """The lowest `forecast` and `observed` value of each `night`, over the times that all have.

    Cases are by `time`, or by `run` and `lead`. A road is treated once a night, so one run decides: the
    newest that was issued by nightfall and covers the night.

    - `forecasts`: A forecast in the unit of the observations, or a Dataset of several with the reference
      first.
    - `observed`: The observations, in the variable's unit.
    - `timezone`: The time zone in which the night's hours are counted.
    - `night`: The first and last hour of a night.
    - `delay`: The time from a run's start to its issue, in hours or like "4h".
    """
    forecast, observed = common_cases(forecasts, observed)
    nights = decided_nights(observed, Night.parse(night, timezone), delay=as_duration(delay))
    return minima_by_night(xr.Dataset({"forecast": forecast, "observed": observed}), nights)


def decided_nights(cube: xr.Dataset | xr.DataArray, night: Night, *, delay: pd.Timedelta) -> xr.DataArray:
    """The night that each case helps to decide, or NaT. Only the cube's times are used; the attribute
    `needed` is the number of cases that a night must have."""
    if "lead" in cube.dims:
        nights = night.dates(valid_times(cube)).transpose("run", "lead")
        nights = nights.where(night.clock_times(cube["run"] + delay) <= nights + night.start * HOUR)
        runs = np.repeat(np.arange(nights.sizes["run"]), nights.sizes["lead"])
    else:
        nights = night.dates(case_times(cube))
        runs = np.zeros(nights.size, int)
    cases = pd.DataFrame({"night": nights.values.ravel(), "run": runs})
    cover = cases.groupby(["night", "run"])["run"].transform("size").fillna(0)
    needed = max(int(np.ceil(ENOUGH * np.max(cover.to_numpy(), initial=0) - 1e-9)), 1)
    newest = cases["run"].where(cover >= needed).groupby(cases["night"]).transform("max")
    return nights.where((cases["run"] == newest).to_numpy().reshape(nights.shape)).assign_attrs(needed=needed)


def minima_by_night(cases: xr.Dataset, nights: xr.DataArray) -> xr.Dataset:
    """Each variable's minimum by `night`; NaN where too few of the night's cases are present."""
    labels = nights.values.ravel()
    order = np.argsort(labels, kind="stable")[: np.count_nonzero(~np.isnat(labels))]
    dates, starts = np.unique(labels[order], return_index=True)
    minima = xr.apply_ufunc(
        _minima,
        cases.compute(),
        input_core_dims=[nights.dims],
        output_core_dims=[["night"]],
        kwargs={"dims": nights.ndim, "order": order, "starts": starts, "needed": nights.attrs["needed"]},
    )
    return minima.assign_coords(night=dates)


def _minima(values: NDArray, *, dims: int, order: NDArray, starts: NDArray, needed: int) -> NDArray:
    by_night = values.reshape(*values.shape[:-dims], -1)[..., order]
    present = np.add.reduceat(~np.isnan(by_night), starts, axis=-1, dtype=int)
    return np.where(present >= needed, np.fmin.reduceat(by_night, starts, axis=-1), np.nan)
