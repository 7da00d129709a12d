"""What the model said for the time of each reading, and how wrong it usually is there."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.derived import available_variables, derive, required_inputs
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.quality.readings import Readings
from roadgrid.quality.robust import robust_centre

#: A younger run may have taken in the very reading, and may not have arrived when the reading does.
SHORTEST_LEAD = 6 * HOUR
LONGEST_LEAD = 72 * HOUR
#: The longest step between forecasts that is bridged by a straight line.
LONGEST_STEP = 3 * HOUR
DAYS_REMEMBERED = 20
#: No model is this wrong, in degC, for long; such errors never become the usual one.
GROSS = 25.0
_FEWEST_DAYS = 5
_NEAR_MINUTES = 15
_MINUTES_A_DAY = DAY // pd.Timedelta(minutes=1)
_CELLS_AT_A_TIME = 4_000_000


def forecast_for(
    readings: Readings, observed: xr.DataArray, forecasts: xr.Dataset | None, network: pd.Index
) -> NDArray:
    """The newest usable forecast at each reading of `observed`; NaN where there is none."""
    newest = _newest(observed, forecasts) if forecasts is not None and len(readings) else None
    if newest is None:
        return np.full(len(readings), np.nan)
    series = Readings.of(newest, network)
    before, since = series.nearest(readings.station, readings.minute)
    after, until = series.nearest(readings.station, readings.minute, later=True)
    between = before + (after - before) * since / np.maximum(since + until, 1)
    near = np.where(since <= _NEAR_MINUTES, before, np.where(until <= _NEAR_MINUTES, after, np.nan))
    return np.where(since + until <= LONGEST_STEP.total_seconds() / 60, between, near)


def _newest(observed: xr.DataArray, forecasts: xr.Dataset) -> xr.DataArray | None:
    name, times = str(observed.name), observed.indexes["time"]
    if name not in available_variables(forecasts):
        return None
    held = [name] if name in forecasts else [part for part in required_inputs(name) if part in forecasts]
    runs = slice(times[0] - LONGEST_LEAD - LONGEST_STEP, times[-1])
    cube = forecasts[held].sel(run=runs, lead=slice(SHORTEST_LEAD, LONGEST_LEAD))
    if not all(cube.sizes.values()) or _period(cube[held[0]]) != _period(observed):
        return None
    valid, place = np.unique(cube["run"].values[:, None] + cube["lead"].values, return_inverse=True)
    series = np.full((len(valid), cube.sizes["station"]), np.nan, np.float32)
    length = max(_CELLS_AT_A_TIME * cube.sizes["run"] // cube[held[0]].size, 1)
    for first in range(0, cube.sizes["run"], length):
        block = ensemble_mean(derive(cube.isel(run=slice(first, first + length)).compute(), name))
        for rows, values in zip(
            place[first:], block.transpose("run", "lead", "station").values, strict=False
        ):
            series[rows] = np.where(np.isnan(values), series[rows], values)
    return xr.DataArray(series, {"time": valid, "station": cube["station"].values})


def _period(values: xr.DataArray) -> object:
    """A mean over an hour is as good as an instant here; a night's minimum is not."""
    hours = values.attrs.get("period_hours", 0)
    return (values.attrs.get("cell_methods"), hours) if hours > 1 else None


def usual_departure(readings: Readings, departure: NDArray) -> tuple[NDArray, NDArray]:
    """The median and robust standard deviation of the station's daily mean departure over the days before.

    A fault must last for half of those days before it moves the median. NaN where there are too few days.
    """
    usable = abs(departure) < GROSS
    if not usable.any():
        return np.full(len(readings), np.nan), np.full(len(readings), np.nan)
    day = readings.minute // _MINUTES_A_DAY
    day = day - day.min() + DAYS_REMEMBERED
    cells, owner = np.unique(readings.station * (day.max() + 1) + day, return_inverse=True)
    count = np.bincount(owner[usable], minlength=len(cells))
    means = np.bincount(owner[usable], departure[usable], len(cells)) / np.where(count, count, np.nan)
    # The twenty cells before each one hold all its station's days in reach, and perhaps others.
    back = np.arange(len(cells))[:, None] - np.arange(1, DAYS_REMEMBERED + 1)
    in_reach = (back >= 0) & (cells[:, None] - cells[back.clip(0)] <= DAYS_REMEMBERED)
    past = np.where(in_reach, means[back.clip(0)], np.nan)
    median, spread = robust_centre(past, fewest=_FEWEST_DAYS)
    return median[owner], spread[owner]
