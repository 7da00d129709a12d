"""Which stations a station borrows from, and how much from each."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from roadgrid.correct.learning.cases import Array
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
        self._weights = csr_array((len(points), len(points)))
        if len(donors):
            ranks = np.arange(min(_COUNT + 1, len(donors))) + 1
            distance, nearest = KDTree(points[donors]).query(points, ranks)
            others = donors[nearest] != np.arange(len(points))[:, None]
            weight = others / (distance + _NEAR_KM)
            weight /= np.maximum(weight.max(axis=1, keepdims=True), 1e-9)
            starts = np.arange(len(points) + 1) * len(ranks)
            self._weights = csr_array((weight.ravel(), donors[nearest].ravel(), starts), self._weights.shape)

    def total(self, values: Array) -> Array:
        """The weighted sum over each station's neighbours, along the last axis; the nearest weighs 1."""
        return (self._weights @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)

    def mean(self, values: Array) -> Array:
        """The weighted mean of the neighbours that have a value."""
        present = ~np.isnan(values)
        total, weight = self.total(np.stack([np.where(present, values, 0), present]))
        return total / np.where(weight > 0, weight, np.nan)


def _points(sites: dict[str, Array]) -> Array:
    position = cartesian(np.nan_to_num(sites["latitude"]), np.nan_to_num(sites["longitude"]))
    height = sites.get("elevation", np.full(position.shape[1], np.nan))
    height = np.nan_to_num(height, nan=0 if np.isnan(height).all() else np.nanmedian(height))
    return np.column_stack([*position, _KM_A_METRE * height])
