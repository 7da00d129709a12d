"""The equations `(P + ratio I) a = c` among stations, solved once for every case and every set of gaps."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, lapack

from roadgrid.spatial.structure import Structure


class StationSystem:
    """Values are by case (a lead, a run) and station, and NaN where a station drops out of a case.

    With `B` the inverse for all stations, the inverse without the stations `m` is exactly
    `B - B[:, m] B[m, m]^-1 B[m, :]`, so a few gaps cost a small solve and not a new large one.
    """

    def __init__(self, features: NDArray, structure: Structure) -> None:
        self.places = features
        self.structure = structure

    def coefficients(self, values: NDArray) -> NDArray[np.float64]:
        """`a` for each case; zero for a station that is missing from it."""
        solved = np.zeros(values.shape)
        for present, cases in patterns(values):
            known = np.where(present, values[cases], 0).T
            if not _few_gaps(present):
                solved[np.ix_(cases, present)] = _solve(self._factor(present), known[present]).T
            elif present.all():
                solved[cases] = _solve(self._whole_factor, known).T
            else:
                full, gaps = self._whole_inverse @ known, self._whole_inverse[~present]
                full -= gaps.T @ np.linalg.solve(gaps[:, ~present], full[~present])
                solved[cases] = full.T * present
        return solved

    def inverse(self, present: NDArray[np.bool_]) -> NDArray[np.float64]:
        """The inverse of the system of the stations present, with zeros for the others."""
        if present.all():
            return self._whole_inverse
        inverse = np.zeros((len(present), len(present)))
        inverse[np.ix_(present, present)] = _invert(self._factor(present))
        return inverse

    def diagonal(self, present: NDArray[np.bool_]) -> NDArray[np.float64]:
        """The diagonal of `inverse`, with NaN for the stations that are missing."""
        if present.all() or not _few_gaps(present):
            return np.where(present, self.inverse(present).diagonal(), np.nan)
        gaps = self._whole_inverse[~present]
        lost = (gaps * (np.linalg.inv(gaps[:, ~present]) @ gaps)).sum(axis=0)
        return np.where(present, self._whole_inverse.diagonal() - lost, np.nan)

    def left_out(self, values: NDArray) -> NDArray[np.float64]:
        """What the other stations give at each station that has a value: `c_i - a_i / B_ii`."""
        estimates = np.full(values.shape, np.nan)
        for present, cases in patterns(values):
            known = values[np.ix_(cases, present)]
            if present.all() or not _few_gaps(present):
                inverse = self._whole_inverse if present.all() else _invert(self._factor(present))
                solved, diagonal = known @ inverse, inverse.diagonal()
            else:
                solved = self.coefficients(values[cases])[:, present]
                diagonal = self.diagonal(present)[present]
            estimates[np.ix_(cases, present)] = known - solved / diagonal
        return estimates

    def explainer(self, present: NDArray[np.bool_]) -> Callable[[NDArray, NDArray], NDArray]:
        """A function that gives `g B g'` in some cells, from the stations near them and their weights `g`."""
        inverse = self.inverse(present)
        return lambda near, weights: (inverse[np.ix_(near, near)] @ weights * weights).sum(axis=0)

    @cached_property
    def _whole_factor(self) -> NDArray:
        return self._factor(np.ones(self.places.shape[1], bool))

    @cached_property
    def _whole_inverse(self) -> NDArray:
        return _invert(self._whole_factor)

    def _factor(self, present: NDArray[np.bool_]) -> NDArray:
        places = self.places[:, present]
        matrix = self.structure.correlation(places, places)
        np.fill_diagonal(matrix, 1 + self.structure.noise)
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the stations' correlations are not positive definite")
        return factor


def patterns(values: NDArray) -> Iterator[tuple[NDArray[np.bool_], NDArray]]:
    """Each set of stations that is present in some cases, with those cases. The empty set is skipped."""
    present = np.isfinite(values)
    if present.size and present.all():
        return iter([(present[0], np.arange(len(values)))])
    cases: dict[bytes, list[int]] = {}
    for case in np.flatnonzero(present.any(axis=1)):
        cases.setdefault(present[case].tobytes(), []).append(int(case))
    return ((present[alike[0]], np.array(alike)) for alike in cases.values())


def _few_gaps(present: NDArray[np.bool_]) -> bool:
    return bool(present.mean() > 0.6)


def _solve(factor: NDArray, known: NDArray) -> NDArray:
    return cho_solve((factor, True), known, check_finite=False)


def _invert(factor: NDArray) -> NDArray:
    lower, _ = lapack.dpotri(factor, lower=True)
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse
