"""The three intervals of the error, and comparisons that float32 cannot upset."""

import numpy as np
from numpy.typing import NDArray

INTERVALS = ("negative", "zero", "positive")
NEGATIVE, ZERO, POSITIVE, NO_INTERVAL = range(4)
ZERO_WITHIN = 0.1
#: Values nearer than this are equal: above the rounding of float32, below any instrument's resolution.
SLACK = 1e-4


def interval_of(error: NDArray) -> NDArray[np.int8]:
    """The position in `INTERVALS` of each error; `NO_INTERVAL` where it is missing.

    >>> interval_of(np.float32([0.8, 1.1, 1.2, np.nan]) - np.float32(1)).tolist()
    [0, 1, 2, 3]
    """
    edge = ZERO_WITHIN + SLACK
    conditions = [error < -edge, error <= edge, error > edge]
    return np.select(conditions, np.array([NEGATIVE, ZERO, POSITIVE], np.int8), np.int8(NO_INTERVAL))
