"""Cases: a table of NumPy columns with one row for each run, lead and station that has a forecast."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
CaseTable: TypeAlias = dict[str, Array]

#: Hours after the issue at which one band of leads ends and the next begins.
BAND_EDGES = np.array([1.5, 3.5, 6.5, 12.5, 24.5, 48.5, 96.5])
BANDS = len(BAND_EDGES) + 1


def band(cases: CaseTable) -> Array:
    """The band of leads that each case lies in."""
    return np.searchsorted(BAND_EDGES, cases["horizon"])


def count(cases: CaseTable) -> int:
    return len(next(iter(cases.values()), ()))


def select_rows(cases: CaseTable, rows: Array) -> CaseTable:
    return {name: column[rows] for name, column in cases.items()}


def join_tables(*tables: CaseTable) -> CaseTable:
    """Tables end to end, with the columns of the last."""
    filled = [table for table in tables if count(table)] or [tables[-1]]
    return {name: stack_rows([table[name] for table in filled]) for name in tables[-1]}


def stack_rows(parts: Sequence[Array], fill: float = 0) -> Array:
    """Rows end to end. A predictor that the older ones lack is `fill` there; zero is its first mean."""
    width = max(part.shape[1:] for part in parts)
    alike = (part if part.shape[1:] == width else pad(part, (len(part), *width), fill) for part in parts)
    return np.concatenate(list(alike))


def pad(values: Array, shape: Sequence[int], fill: float = 0) -> Array:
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


def huber_weights(cases: CaseTable, residual: Array, limit: float) -> Array:
    """The cases' weights, cut as in Huber's loss where the residual is beyond the limit."""
    return cases["weight"] / np.maximum(abs(residual) / max(limit, 1e-9), 1).astype(float)


def seeded_uniform(count: int, seed: int) -> Array:
    """Uniform random numbers that are the same whenever the same moment is replayed."""
    return np.random.default_rng(abs(seed)).random(count)


def station_share(cases: CaseTable) -> float:
    """What a case is worth beside those of other stations, which share its weather."""
    return len(np.unique(cases["station"])) ** -0.5
