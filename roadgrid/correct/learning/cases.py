"""Cases: a table of NumPy columns with one row for each run, lead and station that has a forecast."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Cases: TypeAlias = dict[str, Array]

#: Hours after the issue at which one band of leads ends and the next begins.
BAND_EDGES = np.array([1.5, 3.5, 6.5, 12.5, 24.5, 48.5, 96.5])
BANDS = len(BAND_EDGES) + 1


def band(cases: Cases) -> Array:
    """The band of leads that each case lies in."""
    return np.searchsorted(BAND_EDGES, cases["horizon"])


def count(cases: Cases) -> int:
    return len(next(iter(cases.values()), ()))


def taken(cases: Cases, rows: Array) -> Cases:
    return {name: column[rows] for name, column in cases.items()}


def joined(tables: Sequence[Cases]) -> Cases:
    """Tables end to end; predictors that the older ones lack are missing there."""
    tables = [table for table in tables if table]
    if not tables:
        return {}
    return {
        name: np.concatenate(
            [grown(table[name], (len(table[name]), *newest.shape[1:]), np.nan) for table in tables]
        )
        for name, newest in tables[-1].items()
    }


def grown(values: Array, shape: Sequence[int], fill: float = 0) -> Array:
    """The array, filled out at the far end of each axis until it has at least this shape."""
    if all(has >= wanted for has, wanted in zip(values.shape, shape, strict=True)):
        return values
    larger = np.full(np.maximum(values.shape, shape), fill, values.dtype)
    larger[tuple(map(slice, values.shape))] = values
    return larger


def groups(labels: Array) -> list[tuple[int, Array]]:
    """Each label with the rows that carry it."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))
