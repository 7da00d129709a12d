"""A middle and a spread that a few wild values do not move."""

import numpy as np
from numpy.typing import NDArray

_DEVIATIONS_IN_A_MAD = 1.4826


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
