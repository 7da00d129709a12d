"""How errors go together: between the hours of a night, and between places. Both are learned from the
raw forecast's errors in the weeks before a run, so they are the same for every method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from roadgrid.correct.error_record import WINDOW, record_rows
from roadgrid.cubes.history import History
from roadgrid.cubes.times import HOUR
from roadgrid.spatial.geometry import distances, positions

_MOST_STATIONS, _RUNS_AT_A_TIME = 200, 100
_FEWEST_CASES = 5
#: A curve's first values count as this many cases.
_PRIOR_CASES = 10.0
#: The km over which the local part of an error holds. Stations stand too far apart to show it.
LOCAL_SCALE = 5.0


def _in_time(hours: NDArray, share: float, scale: float) -> NDArray:
    """A `share` of the error lasts all night, and the rest fades."""
    return share + (1 - share) * np.exp(-hours / scale)


def _in_space(km: NDArray, share: float, scale: float) -> NDArray:
    """A `share` of the error is regional, and the rest is local."""
    return share * np.exp(-km / scale) + (1 - share) * np.exp(-km / LOCAL_SCALE)


class Curve(NamedTuple):
    """A correlation by distance, with the `first` share and scale, and the `choices` of them."""

    function: Callable[..., NDArray]
    first: tuple[float, float]
    choices: NDArray


IN_TIME = Curve(_in_time, (0.2, 6.0), np.array([*product(np.linspace(0, 0.9, 10), np.geomspace(1, 32, 16))]))
IN_SPACE = Curve(
    _in_space, (0.5, 100.0), np.array([*product(np.linspace(0, 1, 11), np.geomspace(10, 1000, 11))])
)


class Correlation(Protocol):
    """The correlation matrices of some leads of one night, and of some places."""

    def between_leads(self, hours: NDArray) -> NDArray: ...

    def between_places(self, places: xr.Dataset) -> NDArray: ...


@dataclass(frozen=True)
class ErrorCorrelation:
    """What was known at one run's issue: errors by earlier run, lead and station."""

    errors: NDArray
    hours: NDArray
    stations: xr.Dataset

    def between_leads(self, hours: NDArray) -> NDArray:
        """The correlation matrix of some leads of one night."""
        return _in_time(abs(hours[:, None] - hours), *self._time_fit(hours))

    def between_places(self, places: xr.Dataset) -> NDArray:
        return _in_space(distances(positions(places), positions(places)), *self._space_fit)

    def _time_fit(self, hours: NDArray) -> tuple[float, float]:
        own = np.isin(self.hours, hours)
        scores = _normal_scores(self.errors[:, own], axis=0).swapaxes(0, 1).reshape(own.sum(), -1)
        lags = abs(self.hours[own, None] - self.hours[own])
        return _fit(IN_TIME, lags, scores)

    @cached_property
    def _space_fit(self) -> tuple[float, float]:
        """A station's own bias stays in, because at a place without one it is part of the error."""
        located = np.isfinite(positions(self.stations)).all(axis=1)
        errors = self.errors[..., located].swapaxes(0, 1).reshape(len(self.hours), -1)
        scores = _normal_scores(errors, axis=1).reshape(-1, max(located.sum(), 1)).T[: located.sum()]
        where = positions(self.stations)[located]
        return _fit(IN_SPACE, distances(where, where), scores)


def error_correlations(history: History, runs: pd.DatetimeIndex) -> Iterator[ErrorCorrelation]:
    """For each run, from the pairs that were verified by its issue."""
    for first in range(0, len(runs), _RUNS_AT_A_TIME):
        some = runs[first : first + _RUNS_AT_A_TIME]
        span = history.runs[history.runs.slice_indexer(some[0] - WINDOW, some[-1])]
        pairs = history.pairs(span)[["error", "verified"]].compute()
        hours = np.asarray(pairs.indexes["lead"] / HOUR)
        stations = history.stations.reindex(station=pairs["station"])
        for run in some:
            rows = record_rows(span, run)
            known = pairs["verified"].values[rows] <= (run + history.delay).to_datetime64()
            errors = np.where(known, pairs["error"].values[rows], np.nan)
            reporting = np.flatnonzero(~np.isnan(errors).all(axis=(0, 1)))
            kept = reporting[:: len(reporting) // _MOST_STATIONS + 1]
            yield ErrorCorrelation(errors[..., kept], hours, stations.isel(station=kept))


def _normal_scores(values: NDArray, axis: int) -> NDArray:
    """Ranks along an axis as standard normal values, so that a bias or a gross error does no harm."""
    count = np.count_nonzero(~np.isnan(values), axis=axis, keepdims=True)
    ranks = values.argsort(axis=axis, kind="stable").argsort(axis=axis)
    usable = ~np.isnan(values) & (count >= _FEWEST_CASES)
    return ndtri(np.where(usable, (ranks + 0.5) / np.maximum(count, 1), np.nan))


def _fit(curve: Curve, apart: NDArray, scores: NDArray) -> tuple[float, float]:
    """The choice whose curve is nearest to the correlations of the rows of `scores`, which are `apart`."""
    present, scores = (~np.isnan(scores)).astype(float), np.nan_to_num(scores)
    pairs = np.triu_indices(len(apart), 1)
    squares = scores**2 @ present.T
    count, products, apart = (present @ present.T)[pairs], (scores @ scores.T)[pairs], apart[pairs]
    return best_choice(curve, apart, products / np.sqrt(np.maximum(squares * squares.T, 1e-12))[pairs], count)


def best_choice(curve: Curve, apart: NDArray, found: NDArray, count: NDArray) -> tuple[float, float]:
    """The share and scale whose curve is nearest to the correlations `found`, each on `count` cases."""
    if not count.any():
        return curve.first
    found = (count * found + _PRIOR_CASES * curve.function(apart, *curve.first)) / (count + _PRIOR_CASES)
    # Near pairs are few, and decide the most.
    weight = count / (1 + apart / curve.first[1]) ** 2
    misfit = (curve.function(apart, *curve.choices.T[..., None]) - found) ** 2 @ weight
    return tuple(curve.choices[misfit.argmin()])
