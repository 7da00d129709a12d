"""Which earlier cases a run may learn from."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import DAY, HOUR, as_duration
from roadgrid.options.road import IceSettings
from roadgrid.road.ice.cases import ice_cases
from roadgrid.road.ice.sites import Sites

YEAR = 365 * DAY
#: A window of N days reaches back over gaps, by at most this many times N days.
REACH = 3


class Days(NamedTuple):
    """The cases of one lead, by run and station; see `ice_cases`."""

    runs: NDArray
    forecast: NDArray
    wetness: NDArray
    temperature: NDArray
    wet: NDArray

    @classmethod
    def by_lead(cls, cases: xr.Dataset) -> list[Self]:
        values = [cases[name].values for name in cls._fields[1:]]
        return [
            cls(cases["run"].values, *(v[:, lead] for v in values)) for lead in range(cases.sizes["lead"])
        ]

    def take(self, chosen: NDArray | slice) -> Self:
        return type(self)(*(part[chosen] for part in self))

    def verified_between(
        self, lead: np.timedelta64, *, after: pd.Timestamp, by: pd.Timestamp
    ) -> NDArray[np.intp]:
        """Positions of the runs since `after` that had a verified case at the moment `by`."""
        first = np.searchsorted(self.runs, np.datetime64(after))
        end = np.searchsorted(self.runs, np.datetime64(by) - lead - TOLERANCE, side="right")
        part = self.take(slice(first, end))
        paired = np.isfinite(part.forecast + part.temperature) | np.isfinite(part.wetness + part.wet)
        return first + np.flatnonzero(paired.any(axis=1))


def temperature_terms(forecast: NDArray, sites: Sites) -> NDArray[np.float64]:
    """1, the forecast, latitude, longitude and height, along a new last axis."""
    return np.stack(np.broadcast_arrays(1.0, forecast, *sites.terms.T), axis=-1)


def precipitation_terms(wetness: NDArray, sites: Sites) -> NDArray[np.float64]:
    """1, the cube root of the forecast amount, and height, along a new last axis."""
    return np.stack(np.broadcast_arrays(1.0, wetness, sites.terms[:, 2]), axis=-1)


class CaseArchive:
    """A record's cases, made a month at a time; only the months last used stay in memory.

    A run learns from the runs at its own time of day, which share its daily cycle and not its weather.
    The first day's runs have none before them, and learn from each other.
    """

    def __init__(self, history: History, settings: IceSettings) -> None:
        self._history, self._settings = history, settings
        runs = history.runs
        self.leads = select_leads(history.forecasts.indexes["lead"], settings)
        self._hours = pd.Series(runs - runs.normalize(), runs)
        self._first_of_their_hour = runs[~self._hours.duplicated().to_numpy()]
        self._month: Callable[..., xr.Dataset] = lru_cache(maxsize=27)(self._cases_of_month)

    def groups(self, runs: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
        """The runs, in groups that share a time of day and a month, and so their priors."""
        keys = [self._hours[runs].to_numpy(), runs.to_period("M"), runs.isin(self._first_of_their_hour)]
        return [pd.DatetimeIndex(group) for _, group in runs.to_series().groupby(keys)]

    def cases(self, like: pd.Timestamp, first: pd.Timestamp, last: pd.Timestamp) -> xr.Dataset:
        """The cases from `first` to `last` that a run `like` this one learns from; there may be none."""
        hour = None if like in self._first_of_their_hour else self._hours[like]
        runs = self._runs_at(hour)
        months = runs[(runs >= first) & (runs <= last)].to_period("M").unique()
        parts = [self._month(month, hour) for month in (months if len(months) else [like.to_period("M")])]
        return xr.concat(parts, "run").sel(run=slice(first, last))

    def _runs_at(self, hour: pd.Timedelta | None) -> pd.DatetimeIndex:
        return self._first_of_their_hour if hour is None else self._history.runs[self._hours == hour]

    def _cases_of_month(self, month: pd.Period, hour: pd.Timedelta | None) -> xr.Dataset:
        runs, period = self._runs_at(hour), self._settings.period
        return ice_cases(
            self._history,
            runs[runs.to_period("M") == month],
            period=as_duration(period) if period else None,
            wet_from=self._settings.wet_from,
        ).sel(lead=self.leads)


def select_leads(leads: pd.Index, settings: IceSettings) -> pd.TimedeltaIndex:
    held = pd.TimedeltaIndex(leads, name="lead")
    wanted = pd.TimedeltaIndex([as_duration(lead).round("min") for lead in settings.leads], name="lead")
    if len(absent := wanted.difference(held)):
        raise InputError(
            f"There is no lead {absent[0] / HOUR:g} h. Choose from: {join_names(held / HOUR, most=20)}."
        )
    return held[held.isin(wanted)] if len(wanted) else held
