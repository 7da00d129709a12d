"""The regressions of temperature and precipitation, and the variogram of the residuals.

A regression takes terms with one more axis than the outcome, and leaves out cases where anything is missing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from roadgrid.spatial.geometry import distances

# A logistic curve is close to a normal one stretched by this much.
LOGIT_PER_PROBIT = 1.7
# How far a station's log odds of precipitation are believed to stray from its network's.
_STATION_SD = 0.5
_RANGES = np.geomspace(1, 3000, 400)
_MOST_POINTS = 400
_UNKNOWN_RANGE = 100.0


class Normal(NamedTuple):
    """Independent normal priors for coefficients."""

    mean: NDArray[np.float64]
    sd: NDArray[np.float64]


class InverseGamma(NamedTuple):
    """A prior for a variance."""

    shape: float
    scale: float

    @property
    def typical(self) -> float:
        return self.scale / self.shape


class Regression(NamedTuple):
    """A fitted regression: coefficients, their covariance, and the variance of what is left."""

    coefficients: NDArray[np.float64]
    covariance: NDArray[np.float64]
    variance: float = 1.0


def is_complete(terms: NDArray, outcome: NDArray) -> NDArray[np.bool_]:
    """The cases in which nothing is missing."""
    return np.isfinite(outcome) & np.isfinite(terms).all(axis=-1)


def fit_linear(terms: NDArray, outcome: NDArray, prior: Normal, noise: InverseGamma) -> Regression:
    """Posterior means of the conjugate model: alpha | s2 ~ N(eta, s2 Omega), s2 ~ inverse gamma.

    Omega is such that the coefficients have the prior's standard deviations at the typical variance.
    """
    kept = is_complete(terms, outcome)
    x, residual = terms[kept], outcome[kept] - terms[kept] @ prior.mean
    omega = np.linalg.inv(x.T @ x + np.diag(noise.typical / prior.sd**2))
    shift = omega @ (x.T @ residual)
    scale = noise.scale + (residual @ residual - shift @ (x.T @ residual)) / 2
    variance = float(scale / (noise.shape + len(x) / 2 - 1))
    return Regression(prior.mean + shift, variance * omega, variance)


def fit_logistic(terms: NDArray, outcome: NDArray, prior: Normal) -> Regression:
    """The posterior mode, by Newton's method. Unlike the plain fit, it exists when every case is dry."""
    kept = is_complete(terms, outcome)
    x, wet, penalty = terms[kept], outcome[kept], prior.sd**-2.0

    def cost(beta: NDArray) -> float:
        logit = x @ beta
        return np.logaddexp(0, logit).sum() - wet @ logit + penalty @ (beta - prior.mean) ** 2 / 2

    beta = np.zeros_like(prior.mean)
    for _ in range(50):
        probability = expit(x @ beta)
        covariance = np.linalg.inv((x.T * (probability * (1 - probability))) @ x + np.diag(penalty))
        slope = x.T @ (wet - probability) - penalty * (beta - prior.mean)
        step, now = covariance @ slope, cost(beta)
        if slope @ step < 1e-8:
            break
        while cost(beta + step) > now:
            step /= 2
        beta = beta + step
    return Regression(beta, covariance)


def station_offsets(logit: NDArray, outcome: NDArray) -> NDArray[np.float64]:
    """The posterior mode of what each station adds to the log odds; NaN for one without cases."""
    known, offset = np.isfinite(logit + outcome), np.zeros(logit.shape[1])
    # The curvature is at most a quarter for each case; steps by that bound cannot overshoot.
    steepest = known.sum(axis=0) / 4 + _STATION_SD**-2
    for _ in range(60):
        offset += (np.nansum(outcome - expit(logit + offset), axis=0) - offset / _STATION_SD**2) / steepest
    return np.where(known.any(axis=0), offset, np.nan)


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
