"""Priors, and the length of the training window, from an earlier period (Berrocal et al., 2.3 and 2.4)."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import gammaincc

from roadgrid.road.ice.regression import (
    LOGIT_PER_PROBIT,
    InverseGamma,
    Line,
    Normal,
    complete,
    linear,
    logistic,
)
from roadgrid.road.ice.settings import WINDOWS, IcePriors
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import Days, precipitation_terms, temperature_terms
from roadgrid.road.ice.variogram import Variogram, empirical_variogram, fit_exponential

VAGUE = IcePriors()

# Neighbouring windows share all but a day, so a few of them say as much as all.
_MOST_WINDOWS = 40
_SPARE_DAYS = 5
# Windows that overlap agree more than seasons do; this keeps the variance's prior worth at most 40 cases.
_HIGHEST_SHAPE = 20


def temperature_line(days: Days, sites: Sites, priors: IcePriors = VAGUE) -> Line:
    """Equations 11 to 13. Under the vague priors this is least squares wherever that has an answer."""
    prior = Normal(np.array(priors.temperature_mean, float), np.array(priors.temperature_sd, float))
    noise = InverseGamma(priors.variance_shape, priors.variance_scale)
    return linear(temperature_terms(days.forecast, sites), days.temperature, prior, noise)


def precipitation_prior(priors: IcePriors, *, scale: float = 1) -> Normal:
    return Normal(
        scale * np.array(priors.precipitation_mean, float), scale * np.array(priors.precipitation_sd)
    )


def precipitation_line(days: Days, sites: Sites, priors: IcePriors = VAGUE) -> Line:
    """Equation 7."""
    prior = precipitation_prior(priors, scale=LOGIT_PER_PROBIT)
    return logistic(precipitation_terms(days.wetness, sites), days.wet, prior)


def residuals(days: Days, sites: Sites) -> NDArray[np.float64]:
    """What one regression over all the days leaves of the temperature."""
    return (
        days.temperature
        - temperature_terms(days.forecast, sites) @ temperature_line(days, sites).coefficients
    )


def residual_variogram(days: Days, sites: Sites) -> Variogram:
    return empirical_variogram(residuals(days, sites), sites.position)


def estimate_priors(earlier: Days, sites: Sites, *, window: int) -> IcePriors:
    """The mean and twice the standard deviation of the fits on sliding windows; vague if days are too few."""
    last = len(earlier.runs) - window
    if last < _SPARE_DAYS:
        return VAGUE
    starts = np.unique(np.linspace(0, last, _MOST_WINDOWS).round().astype(int))
    windows = [earlier.take(slice(start, start + window)) for start in starts]
    lines = [temperature_line(days, sites) for days in windows]
    temperature = _spread_of(lines)
    precipitation = _spread_of([precipitation_line(days, sites) for days in windows])
    noise = fit_inverse_gamma(np.array([line.variance for line in lines]))
    variogram = fit_exponential(residual_variogram(earlier, sites))
    return IcePriors(
        temperature_mean=temperature.mean.tolist(),
        temperature_sd=temperature.sd.tolist(),
        variance_shape=noise.shape,
        variance_scale=noise.scale,
        precipitation_mean=(precipitation.mean / LOGIT_PER_PROBIT).tolist(),
        precipitation_sd=(precipitation.sd / LOGIT_PER_PROBIT).tolist(),
        nugget=variogram.nugget,
        range=variogram.range,
    )


def fit_inverse_gamma(variances: NDArray) -> InverseGamma:
    """The distribution whose cumulative curve is nearest, in least squares, to that of the estimates."""
    ordered, middle = np.sort(variances), np.median(variances)
    levels = (np.arange(len(ordered)) + 0.5) / len(ordered)
    shape, ratio = least_squares(
        lambda guess: gammaincc(guess[0], guess[0] * guess[1] * middle / ordered) - levels,
        [5, 1],
        bounds=([VAGUE.variance_shape, 0.1], [_HIGHEST_SHAPE, 10]),
    ).x
    return InverseGamma(float(shape), float(shape * ratio * middle))


def window_errors(days: Days, sites: Sites, *, wait: np.timedelta64) -> dict[int, float]:
    """The RMSE of the marginal model's temperature for each length of window, all on the same days.

    A case is known `wait` after its run is issued. Lengths over half of the record are not tried.
    """
    terms = temperature_terms(days.forecast, sites)
    kept = complete(terms, days.temperature)
    x, y = np.where(kept[..., None], terms, 0), np.where(kept, days.temperature - days.forecast, 0)
    # Running totals of the normal equations give those of any window by one subtraction.
    squares, products = (
        np.cumsum(np.concatenate([np.zeros_like(part[:1]), part]), axis=0)
        for part in (x.transpose(0, 2, 1) @ x, x.transpose(0, 2, 1) @ y[..., None])
    )
    lengths = [length for length in WINDOWS if 2 * length <= len(y)]
    known = np.searchsorted(days.runs, days.runs - wait, side="right").clip(max=np.arange(len(y)))
    scored = np.flatnonzero((known >= max(lengths, default=len(y))) & kept.any(axis=1))
    ridge = np.diag(VAGUE.variance_scale / VAGUE.variance_shape / np.square(VAGUE.temperature_sd))

    def error(length: int) -> float:
        end, start = known[scored], known[scored] - length
        fitted = np.linalg.solve(squares[end] - squares[start] + ridge, products[end] - products[start])
        return float(np.sqrt(((y[scored] - (x[scored] @ fitted)[..., 0]) ** 2).sum() / kept[scored].sum()))

    return {length: error(length) for length in lengths} if len(scored) else {}


def _spread_of(lines: list[Line]) -> Normal:
    """Never narrower than one window's own uncertainty, which overlapping windows would hide."""
    estimates = np.array([line.coefficients for line in lines])
    uncertainty = np.sqrt(np.mean([np.diag(line.covariance) for line in lines], axis=0))
    return Normal(estimates.mean(axis=0), np.maximum(2 * estimates.std(axis=0, ddof=1), uncertainty))
