"""What each run and lead is fitted on: its training window, and priors from an earlier period.

See Berrocal et al., sections 2.3 and 2.4.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import gammaincc

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import DAY, as_time, iso
from roadgrid.options.road import IcePriors, IceSettings
from roadgrid.road.ice.regression import (
    LOGIT_PER_PROBIT,
    InverseGamma,
    Normal,
    Regression,
    Variogram,
    empirical_variogram,
    fit_exponential,
    fit_linear,
    fit_logistic,
    is_complete,
)
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import REACH, YEAR, CaseArchive, Days, precipitation_terms, temperature_terms

VAGUE = IcePriors()
#: The lengths of training window, in days, that the paper tries.
WINDOWS = tuple(range(5, 61, 5))

# Neighbouring windows share all but a day, so a few of them say as much as all.
_MOST_WINDOWS = 40
_SPARE_DAYS = 5
# Windows that overlap agree more than seasons do; this keeps the variance's prior worth at most 40 cases.
_HIGHEST_SHAPE = 20
_USUAL_WINDOW = IceSettings().window


def temperature_regression(days: Days, sites: Sites, priors: IcePriors = VAGUE) -> Regression:
    """Equations 11 to 13. Under the vague priors this is least squares wherever that has an answer."""
    prior = Normal(np.array(priors.temperature_mean, float), np.array(priors.temperature_sd, float))
    noise = InverseGamma(priors.variance_shape, priors.variance_scale)
    return fit_linear(temperature_terms(days.forecast, sites), days.temperature, prior, noise)


def precipitation_prior(priors: IcePriors, *, scale: float = 1) -> Normal:
    return Normal(
        scale * np.array(priors.precipitation_mean, float), scale * np.array(priors.precipitation_sd)
    )


def precipitation_regression(days: Days, sites: Sites, priors: IcePriors = VAGUE) -> Regression:
    """Equation 7."""
    prior = precipitation_prior(priors, scale=LOGIT_PER_PROBIT)
    return fit_logistic(precipitation_terms(days.wetness, sites), days.wet, prior)


def residuals(days: Days, sites: Sites) -> NDArray[np.float64]:
    """What one regression over all the days leaves of the temperature."""
    return (
        days.temperature
        - temperature_terms(days.forecast, sites) @ temperature_regression(days, sites).coefficients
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
    lines = [temperature_regression(days, sites) for days in windows]
    temperature = _spread_of(lines)
    precipitation = _spread_of([precipitation_regression(days, sites) for days in windows])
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
    kept = is_complete(terms, days.temperature)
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


def _spread_of(lines: list[Regression]) -> Normal:
    """Never narrower than one window's own uncertainty, which overlapping windows would hide."""
    estimates = np.array([line.coefficients for line in lines])
    uncertainty = np.sqrt(np.mean([np.diag(line.covariance) for line in lines], axis=0))
    return Normal(estimates.mean(axis=0), np.maximum(2 * estimates.std(axis=0, ddof=1), uncertainty))


class TrainingWindow(NamedTuple):
    """What one run and lead learns from. `before` is the same runs at the lead before, if there is one."""

    run: pd.Timestamp
    lead: pd.Timedelta
    days: Days
    before: Days | None
    priors: IcePriors
    window: int


def earlier_period(
    archive: CaseArchive, run: pd.Timestamp, settings: IceSettings, *, delay: pd.Timedelta
) -> list[Days]:
    """By lead, the cases verified in the year before `priors_until`, or else before the run's month."""
    end = as_time(settings.priors_until) if settings.priors_until else run.normalize().replace(day=1)
    if end > run + delay:
        raise InputError(
            f"The run {iso(run)} would be forecast with priors from its own future, until {iso(end)}. "
            "Set an earlier priors_until, or start with a later run."
        )
    cases = archive.cases(run, end - YEAR, end)
    return [
        days.take(days.verified_between(lead.to_timedelta64(), after=end - YEAR, by=end))
        for lead, days in zip(archive.leads, Days.by_lead(cases), strict=True)
    ]


def training_windows(
    archive: CaseArchive, runs: pd.DatetimeIndex, sites: Sites, settings: IceSettings, *, delay: pd.Timedelta
) -> tuple[xr.Dataset, list[list[TrainingWindow]]]:
    """The cases of one of the archive's groups of runs, and their training windows by run and lead."""
    by_lead = list(_priors_and_windows(archive, runs[0], sites, settings, delay))
    cases = archive.cases(runs[0], runs[0] - REACH * max(window for _, window in by_lead) * DAY, runs[-1])
    records = Days.by_lead(cases)

    def training(run: pd.Timestamp, number: int) -> TrainingWindow:
        lead, (priors, window) = archive.leads[number], by_lead[number]
        known = records[number].verified_between(
            lead.to_timedelta64(), after=run - REACH * window * DAY, by=run + delay
        )
        chosen = known[records[number].runs[known] < run][-window:]
        before = records[number - 1].take(chosen) if number else None
        return TrainingWindow(run, lead, records[number].take(chosen), before, priors, window)

    return cases.sel(run=runs), [[training(run, number) for number in range(len(records))] for run in runs]


def search_windows(days: Days, sites: Sites, *, lead: pd.Timedelta, delay: pd.Timedelta) -> dict[int, float]:
    """The RMSE of each of the paper's lengths of window."""
    return window_errors(days, sites, wait=np.timedelta64(lead + TOLERANCE - delay))


def _priors_and_windows(
    archive: CaseArchive, run: pd.Timestamp, sites: Sites, settings: IceSettings, delay: pd.Timedelta
) -> Iterator[tuple[IcePriors, int]]:
    """Each lead's priors and length of window."""
    given = VAGUE if settings.model == "marginal" else settings.priors
    if given and settings.window != "search":
        yield from [(given, settings.window)] * len(archive.leads)
        return
    for lead, days in zip(archive.leads, earlier_period(archive, run, settings, delay=delay), strict=True):
        window = settings.window
        if window == "search":
            errors = search_windows(days, sites, lead=lead, delay=delay)
            window = min(errors, key=errors.__getitem__, default=_USUAL_WINDOW)
        yield given or estimate_priors(days, sites, window=int(window)), int(window)
