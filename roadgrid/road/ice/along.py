"""Ice along a route, from joint draws: at its points, anywhere on it, and over a night."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri, owens_t

from roadgrid.correct.distribution import QUANTILES
from roadgrid.cubes.nights import Night
from roadgrid.cubes.times import as_zone
from roadgrid.options.road import IceSettings
from roadgrid.road.ice.models import EventField, Guidance, LeadFit, frost_field, wet_field
from roadgrid.road.ice.priors import precipitation_regression, residuals
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import Days, precipitation_terms
from roadgrid.spatial.routes import nearest_points

_HIGHEST_CORRELATION = 0.99
_FEWEST_CASES = 10


class Road(NamedTuple):
    """A route's points, and the stations that stand beside it with their km along it."""

    points: xr.Dataset
    sites: Sites
    stations: NDArray[np.intp]
    station_distance: NDArray[np.float64]
    #: One run's `raw` temperature and quantiles on the model's grid, by lead and point.
    on_grid: xr.Dataset | None = None

    @classmethod
    def of(cls, points: xr.Dataset, network: xr.Dataset, *, corridor: float) -> Self:
        nearest, off = nearest_points(points, network)
        beside = np.flatnonzero(off <= corridor)
        sites = Sites.of(points, network=network)
        points = points.assign(elevation=points["elevation"].copy(data=sites.height))
        return cls(points, sites, beside, points["distance"].values[nearest[beside]])

    def guidance(self, at_stations: Guidance, stations: Sites, lead: pd.Timedelta) -> Guidance:
        """One lead's forecasts at the points: from the grid where it has them, plus any thermal map."""
        forecast, wetness, quantiles = at_stations.at(self.sites, stations)
        if self.on_grid is not None:
            grid = self.on_grid.reindex(lead=[lead]).isel(lead=0)
            forecast = np.where(grid["raw"].isnull(), forecast, grid["raw"])
            gridded = grid[list(QUANTILES)].to_dataarray().values
            quantiles = np.where(np.isnan(gridded + quantiles), quantiles, gridded)
        offset = self.points["offset"].values if "offset" in self.points else 0
        return Guidance(forecast + offset, wetness, quantiles + offset)

    def nights(self, cases: xr.Dataset, settings: IceSettings) -> xr.DataArray:
        """The `night_numbers` at the route's middle."""
        middle = float(self.points["longitude"][self.points.sizes["point"] // 2])
        return night_numbers(cases, settings, longitude=middle)


def night_numbers(cases: xr.Dataset, settings: IceSettings, *, longitude: float) -> xr.DataArray:
    """The night that each run and lead falls in: by a zone's clocks, or else by the sun at a longitude."""
    if settings.timezone:
        return Night(settings.dusk, settings.dawn, as_zone(settings.timezone)).numbers(cases)
    return Night.in_solar_time(settings.dusk, settings.dawn, longitude=longitude).numbers(cases)


class LeadCorrelation(NamedTuple):
    """Correlations with the lead before. The paper has one time a day; a night needs these too.

    Zero, when nothing is known, errs towards more ice in a night.
    """

    temperature: float = 0.0
    precipitation: float = 0.0


class RouteProbabilities(NamedTuple):
    """Probabilities of ice for one run: by lead and place, by lead, by night and place, and by night."""

    at_places: NDArray[np.float64]
    anywhere: NDArray[np.float64]
    night_at_places: NDArray[np.float64]
    night_anywhere: NDArray[np.float64]


def route_probabilities(
    fits: Sequence[LeadFit],
    carry_overs: Sequence[LeadCorrelation],
    guidance: Sequence[Guidance],
    sites: Sites,
    *,
    nights: NDArray[np.bool_],
    draws: int,
    rng: np.random.Generator,
) -> RouteProbabilities:
    """All sequences are by lead; `nights` says by night which leads it holds. Unknown places do not count."""
    places = len(sites.position)
    joint, icy = JointDraws(draws, places, rng), np.zeros((len(nights), draws, places), bool)
    at_places, anywhere = np.empty((len(fits), places)), np.empty(len(fits))
    for lead, (fit, carry_over, given) in enumerate(zip(fits, carry_overs, guidance, strict=True)):
        frost, wet = frost_field(fit, given, sites, joint=True), wet_field(fit, given, sites, joint=True)
        ice = joint.next_ice(frost, wet, carry_over)
        at_places[lead], anywhere[lead] = frost.probability * wet.probability, ice.any(axis=1).mean()
        for night in np.flatnonzero(nights[:, lead]):
            icy[night] |= ice
    anywhere = at_least(anywhere, at_places)
    night_at_places = at_least(icy.mean(axis=1), np.where(nights[:, None], at_places.T, np.nan))
    parts = np.hstack([np.where(nights, anywhere, np.nan), night_at_places])
    return RouteProbabilities(
        at_places, anywhere, night_at_places, at_least(icy.any(axis=2).mean(axis=1), parts)
    )


def at_least(share: NDArray, parts: NDArray) -> NDArray[np.float64]:
    """Luck in the draws must not make a whole less likely than a part. With no part known, it is NaN."""
    return np.maximum(share, np.fmax.reduce(parts, axis=-1, initial=np.nan))


class JointDraws:
    """Draws of frost and precipitation at some places, carried from lead to lead.

    Each field is white noise that fades from one lead to the next, coloured by that lead's correlation.
    """

    def __init__(self, draws: int, places: int, rng: np.random.Generator) -> None:
        self._rng, self._shape = rng, (draws, places)
        self._noise: dict[str, NDArray[np.float32]] = {}

    def next_ice(self, frost: EventField, wet: EventField, carry_over: LeadCorrelation) -> NDArray[np.bool_]:
        """Where there is ice at the next lead, by draw and place."""
        return self._happens("frost", frost, carry_over.temperature) & self._happens(
            "wet", wet, carry_over.precipitation
        )

    def _happens(self, name: str, field: EventField, carry_over: float) -> NDArray[np.bool_]:
        noise = self._rng.standard_normal(self._shape, dtype=np.float32)
        if carry_over and name in self._noise:
            noise *= np.float32(np.sqrt(1 - carry_over**2))
            noise += np.float32(carry_over) * self._noise[name]
        self._noise[name] = noise
        if field.correlation is not None:
            noise = noise @ np.linalg.cholesky(field.correlation).T.astype(np.float32)
        return noise < field.threshold.astype(np.float32)


def lead_correlation(before: Days, after: Days, sites: Sites) -> LeadCorrelation:
    """From the same runs at two leads."""
    return LeadCorrelation(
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
    return (
        _HIGHEST_CORRELATION
        if excess(_HIGHEST_CORRELATION) <= 0
        else brentq(excess, 0, _HIGHEST_CORRELATION, xtol=1e-3)
    )


def _thresholds(days: Days, sites: Sites) -> NDArray[np.float64]:
    logit = precipitation_terms(days.wetness, sites) @ precipitation_regression(days, sites).coefficients
    return ndtri(expit(logit.clip(-20, 20)))


def _correlation(first: NDArray, second: NDArray) -> float:
    known = np.isfinite(first + second)
    a, b = first[known], second[known]
    if len(a) < _FEWEST_CASES or not (a.any() and b.any()):
        return 0.0
    return float(np.clip(a @ b / np.sqrt((a @ a) * (b @ b)), 0, _HIGHEST_CORRELATION))


def _both_below(h: NDArray, k: NDArray, correlation: float) -> NDArray[np.float64]:
    """The bivariate normal distribution function, by Owen's (1956) formula."""
    h, k = (np.where(edge == 0, 1e-12, edge) for edge in (h, k))
    root = np.sqrt(1 - correlation**2)
    tails = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - tails
