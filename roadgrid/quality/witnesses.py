"""What a reading is held against: the forecast for its time, and the stations around."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from roadgrid.cubes.derived import available_variables, derive, required_inputs
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.physics import LAPSE_RATE
from roadgrid.cubes.times import DAY, HOUR, MINUTE
from roadgrid.quality.readings import Readings
from roadgrid.spatial.geometry import cartesian

#: A younger run may have taken in the very reading, and may not have arrived when the reading does.
SHORTEST_LEAD = 6 * HOUR
LONGEST_LEAD = 72 * HOUR
#: The longest step between forecasts that is bridged by a straight line.
LONGEST_STEP = 3 * HOUR
DAYS_REMEMBERED = 20
#: No model is this wrong, in degC, for long; such errors never become the usual one.
GROSS = 25.0
_FEWEST_DAYS = 5
_NEAR_MINUTES = TOLERANCE / MINUTE
_MINUTES_A_DAY = DAY // MINUTE
_CELLS_AT_A_TIME = 4_000_000

RADIUS_KM = 60
NEAREST = 12
FEWEST = 3
OLDEST_MINUTES = 40
_READINGS_AT_A_TIME = 30_000
_DEVIATIONS_IN_A_MAD = 1.4826


def forecast_for(
    readings: Readings, observed: xr.DataArray, forecasts: xr.Dataset | None, network: pd.Index
) -> NDArray:
    """The newest usable forecast at each reading of `observed`; NaN where there is none."""
    newest = _newest(observed, forecasts) if forecasts is not None and len(readings) else None
    if newest is None:
        return np.full(len(readings), np.nan)
    series = Readings.of(newest, network)
    return np.concatenate([_at_readings(series, readings[part]) for part in readings.by_stations()])


def _at_readings(series: Readings, readings: Readings) -> NDArray:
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


class Neighbourhood(NamedTuple):
    """The neighbours' median, their robust standard deviation, and the degrees that their mean difference in
    height is worth. NaN where there are too few of them."""

    median: NDArray
    spread: NDArray
    relief: NDArray


def neighbourhood(readings: Readings, *, wanted: NDArray[np.bool_], stations: xr.Dataset) -> Neighbourhood:
    """Each neighbour counts with its latest reading, brought to the station's height."""
    others = nearest_stations(stations)
    height = np.append(stations["elevation"].values, np.nan)
    cooling = np.nan_to_num(LAPSE_RATE * (height[others] - height[:-1, None]))
    found = np.full((3, len(readings)), np.nan, np.float32)
    accompanied = np.flatnonzero(wanted & (others[readings.station, FEWEST - 1] < len(others)))
    for first in range(0, len(accompanied), _READINGS_AT_A_TIME):
        chosen = accompanied[first : first + _READINGS_AT_A_TIME]
        station, minute = readings.station[chosen], readings.minute[chosen]
        # A row for each rank of neighbour keeps the searches in order, which makes them quick.
        values = readings.latest(others[station].T.copy(), minute, within=OLDEST_MINUTES).T + cooling[station]
        median, spread = robust_centre(values, fewest=FEWEST)
        present = ~np.isnan(values)
        relief = (abs(cooling[station]) * present).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
        found[:, chosen] = median, spread, relief
    return Neighbourhood(*found)


def nearest_stations(stations: xr.Dataset) -> NDArray[np.intp]:
    """Each station's neighbours, nearest first, padded with the number of stations."""
    points = cartesian(stations["latitude"].values, stations["longitude"].values).T
    placed = np.flatnonzero(np.isfinite(points).all(axis=-1))
    others = np.full((len(points), NEAREST + 1), len(points))
    if len(placed):
        _, found = KDTree(points[placed]).query(points[placed], NEAREST + 1, distance_upper_bound=RADIUS_KM)
        others[placed] = np.append(placed, len(points))[found]
    # Of two stations on one spot, either may come first.
    itself_last = np.argsort(others == np.arange(len(points))[:, None], axis=1, kind="stable")
    return np.take_along_axis(others, itself_last[:, :NEAREST], axis=1)


def robust_centre(values: NDArray, *, fewest: int) -> tuple[NDArray, NDArray]:
    """Each row's median, and its standard deviation from the median distance to that; NaN if it has too few.

    >>> robust_centre(np.array([[1.0, 2.0, 90.0, np.nan]]), fewest=3)
    (array([2.]), array([1.4826]))
    """
    count = np.count_nonzero(~np.isnan(values), axis=1)
    median = np.where(count >= fewest, _median(values, count), np.nan)
    return median, _DEVIATIONS_IN_A_MAD * _median(abs(values - median[:, None]), count)


def _median(values: NDArray, count: NDArray) -> NDArray:
    """NumPy's nanmedian is many times slower on short rows."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
