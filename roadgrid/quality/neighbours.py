"""What the stations around say at the time of each reading."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from roadgrid.cubes.physics import LAPSE_RATE
from roadgrid.quality.readings import Readings
from roadgrid.quality.robust import robust_centre
from roadgrid.spatial.geometry import cartesian

RADIUS_KM = 60
NEAREST = 12
FEWEST = 3
OLDEST_MINUTES = 40
_READINGS_AT_A_TIME = 100_000


class Around(NamedTuple):
    """The neighbours' median, their robust standard deviation, and the degrees that their mean difference in
    height is worth. NaN where there are too few of them."""

    median: NDArray
    spread: NDArray
    relief: NDArray


def around(readings: Readings, *, wanted: NDArray[np.bool_], stations: xr.Dataset) -> Around:
    """Each neighbour counts with its latest reading, brought to the station's height."""
    others = _nearest_stations(stations)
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
    return Around(*found)


def _nearest_stations(stations: xr.Dataset) -> NDArray[np.intp]:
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
