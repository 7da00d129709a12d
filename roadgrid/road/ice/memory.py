"""How much of one lead's error is left at the next. The paper has one time a day; a night needs this too."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri, owens_t

from roadgrid.road.ice.priors import precipitation_line, residuals
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import Days, precipitation_terms

_HIGHEST = 0.99
_FEWEST_CASES = 10


class Memory(NamedTuple):
    """Correlations with the lead before. Zero, when nothing is known, errs towards more ice in a night."""

    temperature: float = 0.0
    precipitation: float = 0.0


def memory_between(before: Days, after: Days, sites: Sites) -> Memory:
    """From the same runs at two leads."""
    return Memory(
        _correlation(residuals(before, sites), residuals(after, sites)),
        latent_correlation(_thresholds(before, sites), _thresholds(after, sites), before.wet * after.wet),
    )


def latent_correlation(first: NDArray, second: NDArray, both: NDArray) -> float:
    """The correlation at which two normal variables fall below their thresholds together as often as seen."""
    known = np.isfinite(first + second + both)
    if known.sum() < _FEWEST_CASES:
        return 0.0

    def excess(correlation: float) -> float:
        return float((_both_below(first[known], second[known], correlation) - both[known]).sum())

    if excess(0) >= 0:
        return 0.0
    return _HIGHEST if excess(_HIGHEST) <= 0 else brentq(excess, 0, _HIGHEST, xtol=1e-3)


def _thresholds(days: Days, sites: Sites) -> NDArray[np.float64]:
    logit = precipitation_terms(days.wetness, sites) @ precipitation_line(days, sites).coefficients
    return ndtri(expit(logit.clip(-20, 20)))


def _correlation(first: NDArray, second: NDArray) -> float:
    known = np.isfinite(first + second)
    a, b = first[known], second[known]
    if len(a) < _FEWEST_CASES or not (a.any() and b.any()):
        return 0.0
    return float(np.clip(a @ b / np.sqrt((a @ a) * (b @ b)), 0, _HIGHEST))


def _both_below(h: NDArray, k: NDArray, correlation: float) -> NDArray[np.float64]:
    """The bivariate normal distribution function, by Owen's (1956) formula."""
    h, k = (np.where(edge == 0, 1e-12, edge) for edge in (h, k))
    root = np.sqrt(1 - correlation**2)
    tails = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - tails
