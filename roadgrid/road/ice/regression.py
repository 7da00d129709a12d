"""The two regressions: linear for temperature, logistic for whether it is wet.

Each takes terms with one more axis than the outcome, and leaves out the cases where anything is missing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

# A logistic curve is close to a normal one stretched by this much.
LOGIT_PER_PROBIT = 1.7
# How far a station's log odds of precipitation are believed to stray from its network's.
_STATION_SD = 0.5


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


class Line(NamedTuple):
    """A fitted regression: coefficients, their covariance, and the variance of what is left."""

    coefficients: NDArray[np.float64]
    covariance: NDArray[np.float64]
    variance: float = 1.0


def complete(terms: NDArray, outcome: NDArray) -> NDArray[np.bool_]:
    """The cases in which nothing is missing."""
    return np.isfinite(outcome) & np.isfinite(terms).all(axis=-1)


def linear(terms: NDArray, outcome: NDArray, prior: Normal, noise: InverseGamma) -> Line:
    """Posterior means of the conjugate model: alpha | s2 ~ N(eta, s2 Omega), s2 ~ inverse gamma.

    Omega is such that the coefficients have the prior's standard deviations at the typical variance.
    """
    kept = complete(terms, outcome)
    x, surprise = terms[kept], outcome[kept] - terms[kept] @ prior.mean
    omega = np.linalg.inv(x.T @ x + np.diag(noise.typical / prior.sd**2))
    shift = omega @ (x.T @ surprise)
    scale = noise.scale + (surprise @ surprise - shift @ (x.T @ surprise)) / 2
    variance = float(scale / (noise.shape + len(x) / 2 - 1))
    return Line(prior.mean + shift, variance * omega, variance)


def logistic(terms: NDArray, outcome: NDArray, prior: Normal) -> Line:
    """The posterior mode, by Newton's method. Unlike the plain fit, it exists when every case is dry."""
    kept = complete(terms, outcome)
    x, wet, penalty = terms[kept], outcome[kept], prior.sd**-2.0

    def cost(beta: NDArray) -> float:
        logit = x @ beta
        return np.logaddexp(0, logit).sum() - wet @ logit + penalty @ (beta - prior.mean) ** 2 / 2

    beta = np.zeros_like(prior.mean)
    for _ in range(50):
        chance = expit(x @ beta)
        covariance = np.linalg.inv((x.T * (chance * (1 - chance))) @ x + np.diag(penalty))
        slope = x.T @ (wet - chance) - penalty * (beta - prior.mean)
        step, now = covariance @ slope, cost(beta)
        if slope @ step < 1e-8:
            break
        while cost(beta + step) > now:
            step /= 2
        beta = beta + step
    return Line(beta, covariance)


def station_offsets(logit: NDArray, outcome: NDArray) -> NDArray[np.float64]:
    """The posterior mode of what each station adds to the log odds; NaN for one without cases."""
    known, offset = np.isfinite(logit + outcome), np.zeros(logit.shape[1])
    # The curvature is at most a quarter for each case; steps by that bound cannot overshoot.
    steepest = known.sum(axis=0) / 4 + _STATION_SD**-2
    for _ in range(60):
        offset += (np.nansum(outcome - expit(logit + offset), axis=0) - offset / _STATION_SD**2) / steepest
    return np.where(known.any(axis=0), offset, np.nan)
