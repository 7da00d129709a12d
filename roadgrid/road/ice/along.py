"""Ice along a route: at its points, anywhere on it, and over a night."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.road.ice.draws import Weather
from roadgrid.road.ice.memory import Memory
from roadgrid.road.ice.models import Fit, Guidance, frost_chance, wet_chance
from roadgrid.road.ice.nights import night_numbers
from roadgrid.road.ice.settings import IceSettings
from roadgrid.road.ice.sites import Sites
from roadgrid.spatial.routes import nearest_points


class Road(NamedTuple):
    """A route's points, and the stations that stand beside it with their km along it."""

    points: xr.Dataset
    sites: Sites
    stations: NDArray[np.intp]
    station_distance: NDArray[np.float64]

    @classmethod
    def of(cls, points: xr.Dataset, network: xr.Dataset, *, corridor: float) -> Self:
        nearest, off = nearest_points(points, network)
        beside = np.flatnonzero(off <= corridor)
        sites = Sites.of(points, network=network)
        points = points.assign(elevation=points["elevation"].copy(data=sites.height))
        return cls(points, sites, beside, points["distance"].values[nearest[beside]])

    def nights(self, cases: xr.Dataset, settings: IceSettings) -> xr.DataArray:
        """The night that each run and lead falls in, by the sun at the middle of the route."""
        middle = float(self.points["longitude"][self.points.sizes["point"] // 2])
        return night_numbers(cases, longitude=middle, dusk=settings.dusk, dawn=settings.dawn)


class Odds(NamedTuple):
    """Probabilities of ice for one run: by lead and place, by lead, by night and place, and by night."""

    at_places: NDArray[np.float64]
    anywhere: NDArray[np.float64]
    night_at_places: NDArray[np.float64]
    night_anywhere: NDArray[np.float64]


def joint_odds(
    fits: Sequence[Fit],
    memories: Sequence[Memory],
    guidance: Sequence[Guidance],
    sites: Sites,
    *,
    nights: NDArray[np.bool_],
    draws: int,
    rng: np.random.Generator,
) -> Odds:
    """All sequences are by lead; `nights` says by night which leads it holds. Unknown places do not count."""
    places = len(sites.position)
    weather, icy = Weather(draws, places, rng), np.zeros((len(nights), draws, places), bool)
    at_places, anywhere = np.empty((len(fits), places)), np.empty(len(fits))
    for lead, (fit, memory, given) in enumerate(zip(fits, memories, guidance, strict=True)):
        frost, wet = frost_chance(fit, given, sites, joint=True), wet_chance(fit, given, sites, joint=True)
        ice = weather.next_ice(frost, wet, memory)
        at_places[lead], anywhere[lead] = frost.probability * wet.probability, ice.any(axis=1).mean()
        for night in np.flatnonzero(nights[:, lead]):
            icy[night] |= ice
    anywhere = _at_least(anywhere, at_places)
    night_at_places = _at_least(icy.mean(axis=1), np.where(nights[:, None], at_places.T, np.nan))
    parts = np.hstack([np.where(nights, anywhere, np.nan), night_at_places])
    return Odds(at_places, anywhere, night_at_places, _at_least(icy.any(axis=2).mean(axis=1), parts))


def _at_least(share: NDArray, parts: NDArray) -> NDArray[np.float64]:
    """Luck in the draws must not make a whole less likely than a part. With no part known, it is NaN."""
    return np.maximum(share, np.fmax.reduce(parts, axis=-1, initial=np.nan))
