"""How the errors of the temperature regression part with distance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from roadgrid.spatial.geometry import distances

_RANGES = np.geomspace(1, 3000, 400)
_MOST_POINTS = 400
_UNKNOWN_RANGE = 100.0


class Variogram(NamedTuple):
    """Half the mean squared difference by distance in km, with the number of differences behind each."""

    distance: NDArray[np.float64]
    semivariance: NDArray[np.float64]
    pairs: NDArray
    sill: float


class Exponential(NamedTuple):
    """The exponential model with a nugget."""

    nugget: float
    range: float

    def at(self, distance: NDArray, *, sill: float) -> NDArray[np.float64]:
        return sill - (sill - self.nugget) * np.exp(-distance / self.range)


def empirical_variogram(residuals: NDArray, position: NDArray) -> Variogram:
    """One point for each pair of stations, from residuals by day and station.

    A network with more than 400 pairs has those at about the same distance pooled.
    """
    present, values = np.isfinite(residuals).astype(float), np.nan_to_num(residuals)
    pairs = np.triu_indices(len(position), 1)
    squares = (values**2).T @ present
    halves = ((squares + squares.T) / 2 - values.T @ values)[pairs]
    count, distance = (present.T @ present)[pairs], distances(position, position)[pairs]
    order = np.flatnonzero(count)[distance[count > 0].argsort(kind="stable")]
    # Pools grow with distance, because the nearest pairs are the ones that tell the nugget.
    pool = np.arange(len(order))
    if len(order) > _MOST_POINTS:
        pool = np.unique((_MOST_POINTS * np.sqrt(pool / len(order))).astype(int), return_inverse=True)[1]
    weight, total, reach = (np.bincount(pool, part[order]) for part in (count, halves, count * distance))
    return Variogram(reach / weight, total / weight, weight, float((values**2).sum() / max(present.sum(), 1)))


def fit_exponential(variogram: Variogram) -> Exponential:
    """Least squares, weighted by the counts. The sill is the residuals' variance, as in the model: a network
    shorter than the range would otherwise miss the error that all its stations share."""
    distance, semivariance, count, sill = variogram
    if not len(distance) or sill <= 0:
        return Exponential(0.0, _UNKNOWN_RANGE)
    # At a given range the covariance is linear in the partial sill, so only the range needs a search.
    decay, covariance = np.exp(-distance / _RANGES[:, None]), sill - semivariance
    partial = ((decay * count) @ covariance / np.maximum(decay**2 @ count, 1e-300)).clip(0, sill)
    misfit = (covariance - partial[:, None] * decay) ** 2 @ count
    # Stations all at one distance fit every range alike; the nudge then picks a middling one.
    nudge = 1e-6 * sill**2 * count.sum() * np.log(_RANGES / _UNKNOWN_RANGE) ** 2
    best = (misfit + nudge).argmin()
    return Exponential(float(sill - partial[best]), float(_RANGES[best]))
