"""The three intervals of the error, and comparisons that float32 cannot upset."""

from typing import TypeVar

import numpy as np
import xarray as xr

Values = TypeVar("Values", np.ndarray, xr.DataArray)

INTERVALS = ("negative", "zero", "positive")
NEGATIVE, ZERO, POSITIVE, NO_INTERVAL = range(4)
ZERO_WITHIN = 0.1
#: Values nearer than this are equal: above the rounding of float32, below any instrument's resolution.
SLACK = 1e-4


def interval_of(error: Values) -> Values:
    """The position in `INTERVALS` of each error; `NO_INTERVAL` where it is missing.

    >>> interval_of(np.float32([0.8, 1.1, 1.2, np.nan]) - np.float32(1)).tolist()
    [0, 1, 2, 3]
    """
    edge = ZERO_WITHIN + SLACK
    return NO_INTERVAL - (error < -edge).astype(np.int8) - (error <= edge) - (error < np.inf)
