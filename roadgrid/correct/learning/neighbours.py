"""Which stations a station borrows from, and how much from each."""

import numpy as np
from scipy.spatial import KDTree

from roadgrid.correct.learning.cases import Array
from roadgrid.cubes import kernels
from roadgrid.spatial.geometry import cartesian

_COUNT = 8
# A hundred metres of height count as ten kilometres of distance.
_KM_A_METRE = 0.1
# Stations much closer than this are all equally good neighbours.
_NEAR_KM = 10.0


class Neighbours:
    """Weights that fall with distance, on the nearest other stations among the `donors`."""

    def __init__(self, sites: dict[str, Array], donors: Array) -> None:
        points = _points(sites)
        donors = np.flatnonzero(donors)
        self._nearest, self._weights = np.zeros((len(points), 0), np.intp), np.zeros((len(points), 0))
        if len(donors):
            ranks = np.arange(min(_COUNT + 1, len(donors))) + 1
            distance, nearest = KDTree(points[donors]).query(points, ranks)
            self._nearest = donors[nearest]
            weight = (self._nearest != np.arange(len(points))[:, None]) / (distance + _NEAR_KM)
            self._weights = weight / np.maximum(weight.max(axis=1, keepdims=True), 1e-9)

    def total(self, values: Array) -> Array:
        """The weighted sum over each station's neighbours, along the last axis; the nearest weighs 1."""
        rows = np.ascontiguousarray(values, float).reshape(-1, values.shape[-1])
        return _weighted_sums(rows, self._nearest, self._weights).reshape(values.shape)

    def mean(self, values: Array) -> Array:
        """The weighted mean of the neighbours that have a value."""
        present = ~np.isnan(values)
        total, weight = self.total(np.stack([np.where(present, values, 0), present]))
        return total / np.where(weight > 0, weight, np.nan)


@kernels.njit()
def _weighted_sums(rows: Array, nearest: Array, weights: Array) -> Array:
    totals = np.zeros(rows.shape)
    for row in range(len(rows)):
        for station in range(len(nearest)):
            total = 0.0
            for rank in range(nearest.shape[1]):
                total += weights[station, rank] * rows[row, np.uintp(nearest[station, rank])]
            totals[row, station] = total
    return totals


def _points(sites: dict[str, Array]) -> Array:
    position = cartesian(np.nan_to_num(sites["latitude"]), np.nan_to_num(sites["longitude"]))
    height = sites.get("elevation", np.full(position.shape[1], np.nan))
    height = np.nan_to_num(height, nan=0 if np.isnan(height).all() else np.nanmedian(height))
    return np.column_stack([*position, _KM_A_METRE * height])
