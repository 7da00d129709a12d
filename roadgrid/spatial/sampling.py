"""Values of a gridded field at points, from the four cells around each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from roadgrid.options.model_files import Weighting
from roadgrid.spatial.geometry import cartesian, is_scattered, locate, wraps_around


@dataclass(frozen=True)
class Stencil:
    """Four cells for each point, along the first axis, and their weights; NaN for a point off the grid."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    weights: NDArray[np.float64]

    @classmethod
    def around(
        cls,
        grid: xr.Dataset,
        latitude: ArrayLike,
        longitude: ArrayLike,
        *,
        weighting: Weighting = "bilinear",
        preferred: Callable[[NDArray, NDArray], NDArray[np.bool_]] | None = None,
    ) -> Self:
        """The stencil of points on a grid. Where any of a point's cells is `preferred`, only those count."""
        if is_scattered(grid):
            columns, outside = _nearest_cells(grid, cartesian(latitude, longitude).T)
            rows = np.zeros_like(columns)
        else:
            row, column = locate(grid, latitude, longitude)
            above, below, down = _sides(row, grid.sizes["y"], wraps=False)
            left, right, across = _sides(column, grid.sizes["x"], wraps=wraps_around(grid))
            rows, columns = np.stack([above, above, below, below]), np.stack([left, right, left, right])
            outside = np.isnan(row)
        if weighting == "bilinear" and not is_scattered(grid):
            weights = np.stack([a * b for a in (1 - down, down) for b in (1 - across, across)])
        else:
            cells = cartesian(grid["latitude"].values[rows, columns], grid["longitude"].values[rows, columns])
            weights = 1 / (np.linalg.norm(cells - cartesian(latitude, longitude)[:, None], axis=0) + 1e-9)
        if preferred is not None:
            # The small addition keeps a preferred cell in play when the point sits exactly on another.
            wanted = preferred(rows, columns)
            weights = np.where(wanted.any(axis=0), (weights + 1e-12) * wanted, weights)
        if weighting == "nearest":
            weights = np.moveaxis(np.eye(4)[weights.argmax(axis=0)], -1, 0)
        return cls(rows, columns, np.where(outside, np.nan, weights / weights.sum(axis=0)))

    @property
    def outside(self) -> NDArray[np.bool_]:
        return np.isnan(self.weights[0])

    def sample(self, field: NDArray) -> NDArray[np.float64]:
        """The field at the points."""
        return self.combine(field[self.rows, self.columns])

    def combine(self, values: NDArray) -> NDArray[np.float64]:
        """The weighted mean of the cells' values. Missing ones are passed over, unless they weigh most."""
        weights = np.where(np.isnan(values), 0, self.weights)
        total = weights.sum(axis=0)
        return (np.nan_to_num(values) * weights).sum(axis=0) / np.where(total >= 0.5, total, np.nan)

    def sample_nearest(self, field: NDArray) -> NDArray[np.float64]:
        """The value of the cell that weighs most, for codes that have no mean."""
        nearest = np.nan_to_num(self.weights).argmax(axis=0)[None]
        values = np.take_along_axis(field[self.rows, self.columns], nearest, axis=0)[0]
        return np.where(self.outside, np.nan, values)

    def sample_direction(self, degrees: NDArray) -> NDArray[np.float64]:
        """As `sample`, on the circle: halfway from 350 to 10 degrees is north."""
        angle = np.radians(degrees)
        return np.degrees(np.arctan2(self.sample(np.sin(angle)), self.sample(np.cos(angle)))) % 360


def _nearest_cells(grid: xr.Dataset, points: NDArray) -> tuple[NDArray, NDArray]:
    """Each point's four nearest cells, and whether it is farther from them than they are apart."""
    from scipy.spatial import KDTree

    tree = KDTree(cartesian(grid["latitude"].values[0], grid["longitude"].values[0]).T, balanced_tree=False)
    distances, cells = tree.query(np.nan_to_num(points), np.minimum([1, 2, 3, 4], tree.n))
    spacing = tree.query(tree.data[cells[:, 0]], [min(4, tree.n)])[0][:, 0]
    return cells.T, distances[:, 0] > spacing


def _sides(position: NDArray, size: int, *, wraps: bool) -> tuple[NDArray, NDArray, NDArray]:
    """The indices on either side of fractional positions, and how far each lies towards the second."""
    position = np.nan_to_num(position)
    first = np.minimum(position.astype(np.intp), size - 1 if wraps else max(size - 2, 0))
    return first, (first + 1) % size, position - first
