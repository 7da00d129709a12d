"""One lead's fitted model, and what it expects at any set of places."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit, ndtr, ndtri

from roadgrid.correct.distribution import QUANTILES, probability_below
from roadgrid.options.road import IcePriors, IceSettings
from roadgrid.road.ice import priors as plain
from roadgrid.road.ice.latent import sample_posterior
from roadgrid.road.ice.regression import Regression, fit_exponential, station_offsets
from roadgrid.road.ice.sampler import NUGGET
from roadgrid.road.ice.sites import Sites, spread_to, temperature_at
from roadgrid.road.ice.training import Days, precipitation_terms, temperature_terms
from roadgrid.spatial.geometry import distances


class Dependence(NamedTuple):
    """How the errors at two places go together: the temperature's nugget, and both ranges in km."""

    nugget: float
    temperature_range: float
    precipitation_range: float


class StationOffsets(NamedTuple):
    """Each station's own log odds of precipitation, beyond the regression's; NaN where it has no gauge."""

    position: NDArray[np.float64]
    offset: NDArray[np.float64]

    def at(self, sites: Sites) -> NDArray[np.float64]:
        return np.nan_to_num(spread_to(sites.position, self.position, self.offset))


class LeadFit(NamedTuple):
    """Precipitation is logistic unless `latent`. Without `dependence`, places are independent."""

    temperature: Regression
    precipitation: Regression
    latent: bool = False
    local: StationOffsets | None = None
    dependence: Dependence | None = None
    r_hat: float = np.nan
    sample_size: float = np.nan


class Guidance(NamedTuple):
    """One lead's forecasts by place. `quantiles` are those of `auto`, and NaN where it has none."""

    forecast: NDArray
    wetness: NDArray
    quantiles: NDArray

    def at(self, targets: Sites, stations: Sites) -> "Guidance":
        """The stations' forecasts, carried to other places."""
        return Guidance(
            temperature_at(targets, stations, self.forecast),
            spread_to(targets.position, stations.position, self.wetness),
            np.array([temperature_at(targets, stations, values) for values in self.quantiles]),
        )


class EventField(NamedTuple):
    """An event's probability by place, and the correlation of the normal field that decides it, if any."""

    probability: NDArray[np.float64]
    correlation: NDArray[np.float64] | None = None

    @property
    def threshold(self) -> NDArray[np.float64]:
        """The event happens where the field is below this; never where the probability is missing."""
        return ndtri(np.nan_to_num(self.probability))


def fit_lead(
    days: Days,
    sites: Sites,
    priors: IcePriors,
    settings: IceSettings,
    rng: np.random.Generator,
    *,
    joint: bool = True,
) -> LeadFit:
    """Fit to a training window. The default model needs the sampler only for `joint` draws."""
    fit = LeadFit(
        plain.temperature_regression(days, sites, priors), plain.precipitation_regression(days, sites, priors)
    )
    terms = precipitation_terms(days.wetness, sites)
    if settings.model == "auto":
        offsets = station_offsets(terms @ fit.precipitation.coefficients, days.wet)
        fit = fit._replace(local=StationOffsets(sites.position, offsets))
    if settings.model == "marginal" or (settings.model == "auto" and not joint):
        return fit
    posterior = sample_posterior(
        terms,
        days.wet,
        sites.position,
        plain.precipitation_prior(priors),
        chains=settings.chains,
        iterations=settings.iterations,
        most_stations=settings.sampled_stations,
        rng=rng,
    )
    if settings.model == "spatial":
        fit = fit._replace(
            precipitation=Regression(posterior.beta.mean(axis=0), np.cov(posterior.beta.T)), latent=True
        )
    dependence = Dependence(*_variogram(days, sites, priors), float(np.median(posterior.range)))
    return fit._replace(dependence=dependence, r_hat=posterior.r_hat, sample_size=posterior.sample_size)


def frost_field(fit: LeadFit, guidance: Guidance, sites: Sites, *, joint: bool = False) -> EventField:
    """Of a temperature at or below 0 degC: from `auto` where it speaks, and else from the regression."""
    regression = fit.temperature
    probability = ndtr(
        -(temperature_terms(guidance.forecast, sites) @ regression.coefficients)
        / np.sqrt(regression.variance)
    )
    if np.isfinite(guidance.quantiles).any():
        issued = xr.Dataset(
            {name: ("site", q) for name, q in zip(QUANTILES, guidance.quantiles, strict=True)}
        )
        corrected = probability_below(issued, 0).values
        probability = np.where(np.isnan(corrected), probability, corrected)
    if not joint or fit.dependence is None:
        return EventField(probability)
    nugget = min(fit.dependence.nugget / regression.variance, 1)
    return EventField(probability, _exponential(sites, fit.dependence.temperature_range, nugget))


def wet_field(fit: LeadFit, guidance: Guidance, sites: Sites, *, joint: bool = False) -> EventField:
    """Of precipitation. In the latent model, what is unknown about beta is part of the field."""
    terms, regression = precipitation_terms(guidance.wetness, sites), fit.precipitation
    mean = terms @ regression.coefficients + (fit.local.at(sites) if fit.local else 0)
    beta_error = (
        np.nan_to_num(terms) @ np.linalg.cholesky(regression.covariance)
        if fit.latent
        else np.zeros_like(terms)
    )
    sd = np.sqrt(1 + (beta_error**2).sum(axis=1))
    probability = ndtr(mean / sd) if fit.latent else expit(mean)
    if not joint or fit.dependence is None:
        return EventField(probability)
    covariance = _exponential(sites, fit.dependence.precipitation_range, NUGGET) + beta_error @ beta_error.T
    return EventField(probability, covariance / np.outer(sd, sd))


def _variogram(days: Days, sites: Sites, priors: IcePriors) -> tuple[float, float]:
    if priors.nugget is not None and priors.range is not None:
        return priors.nugget, priors.range
    fitted = fit_exponential(plain.residual_variogram(days, sites))
    return fitted.nugget if priors.nugget is None else priors.nugget, priors.range or fitted.range


def _exponential(sites: Sites, scale: float, nugget: float) -> NDArray[np.float64]:
    # A trace of nugget keeps the matrix invertible when two places coincide.
    correlation = (1 - max(nugget, 1e-6)) * np.exp(-distances(sites.position, sites.position) / scale)
    np.fill_diagonal(correlation, 1)
    return correlation
