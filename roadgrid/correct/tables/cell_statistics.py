"""The mean, median and mode of a quantity in each interval of the error, for many cells at once.

Each cell's values get their interval added as a large offset. One vectorised sort then lays the three
intervals side by side, each in order, and a single pass reads off the statistics.
"""

import numpy as np
from numpy.typing import NDArray

from roadgrid.correct.intervals import INTERVALS, NO_INTERVAL, SLACK
from roadgrid.cubes import kernels

STATISTICS = ("mean", "median", "mode")
MEAN, MEDIAN, MODE = range(3)

# Beyond any weather value, and small enough for float64 to keep nine decimals beside it.
_OFFSET = 2.0**20
_SHAPE = (len(INTERVALS), len(STATISTICS))
#: This many sort keys stay in the processor's cache between the three steps.
_BATCH = 2**16


def cell_statistics(
    values: NDArray[np.float32],
    interval: NDArray[np.int8],
    members: NDArray[np.intp],
    *,
    bin_width: float,
    circular: bool = False,
) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """Counts by cell, station and interval, and the statistics along a further axis.

    `values` and `interval` are by row and station; `members` lists each cell's rows, padded with -1.
    """
    stations = values.shape[1]
    counts = np.zeros((len(members), stations, len(INTERVALS)), np.int32)
    statistics = np.full((len(members), stations, *_SHAPE), np.nan, np.float32)
    filled = np.flatnonzero((members >= 0).any(axis=1))
    step = max(_BATCH // max(stations * members.shape[1], 1), 1)
    for first in range(0, len(filled), step):
        cells = filled[first : first + step]
        keys = _sort_keys(values, interval, members[cells])
        keys.sort()
        _summarise(keys, cells, bin_width, circular, counts, statistics)
    return counts, statistics


@kernels.njit(nogil=True)
def _sort_keys(values: NDArray, interval: NDArray, members: NDArray) -> NDArray[np.float64]:
    keys = np.empty((len(members), values.shape[1], members.shape[1]))
    for cell in range(len(members)):
        for place, row in enumerate(members[cell]):
            for station in range(values.shape[1]):
                value = values[row, station]
                present = (row >= 0) & (abs(value) < _OFFSET / 2)
                key = value + _OFFSET * interval[row, station]
                keys[cell, station, place] = key if present else _OFFSET * NO_INTERVAL
    return keys


@kernels.njit(nogil=True)
def _summarise(
    keys: NDArray, cells: NDArray, bin_width: float, circular: bool, counts: NDArray, statistics: NDArray
) -> None:
    ordered = np.empty(keys.shape[2])
    for index, cell in enumerate(cells):
        for station in range(keys.shape[1]):
            row, first = keys[index, station], 0
            for interval in range(_SHAPE[0]):
                offset, count, total = _OFFSET * interval, 0, 0.0
                while first + count < len(row) and row[first + count] < offset + _OFFSET / 2:
                    ordered[count] = row[first + count] - offset
                    total += ordered[count]
                    count += 1
                if count:
                    mean = (
                        _unwrap(row, first, count, offset, bin_width, ordered) if circular else total / count
                    )
                    median = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
                    mode = _mode(ordered, count, median, bin_width)
                    for statistic, value in enumerate((mean, median, mode)):
                        statistics[cell, station, interval, statistic] = value % 360 if circular else value
                counts[cell, station, interval] = count
                first += count


@kernels.njit(inline="always")
def _mode(ordered: NDArray, count: int, median: float, width: float) -> float:
    """The centre of the fullest bin; of equally full ones, that nearest the median, and then the lower."""
    best, best_score, previous, length = 0.0, -np.inf, np.nan, 0
    scale = 1 / width
    for place in range(count):
        centre = np.floor((ordered[place] + SLACK) * scale + 0.5) * width
        length = length * (centre == previous) + 1
        score = length * _OFFSET - abs(centre - (median - SLACK))
        best = centre if score > best_score else best
        best_score, previous = max(score, best_score), centre
    return best


@kernels.njit(inline="always")
def _unwrap(row: NDArray, first: int, count: int, offset: float, width: float, ordered: NDArray) -> float:
    """Give the mean direction, and reorder `ordered` along the circle cut at the bin edge opposite it."""
    east = north = 0.0
    for place in range(count):
        angle = np.float32(np.radians(ordered[place]))
        east, north = east + np.sin(angle), north + np.cos(angle)
    mean = np.degrees(np.arctan2(east, north))
    cut = (np.floor((mean + SLACK) / width + 0.5) * width + 180 + width / 2) % 360 - SLACK
    below = 0
    for place in range(count):
        below += ordered[place] < cut
    for place in range(count):
        turned = place + below >= count
        ordered[place] = row[first + place + below - count * turned] - offset + 360 * turned
    return mean
