"""From the distribution at each lead to that of a night, by a Gaussian copula.

Correlated normal draws are turned into temperatures by each lead's own distribution. Every draw is one
possible night, with its minimum and its hours of frost. The draws are fixed, so results repeat exactly.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri

from roadgrid.correct.correlation import Correlation, ErrorCorrelation
from roadgrid.correct.distribution import NINE_IN_TEN, QUANTILES, probability_below
from roadgrid.cubes.nights import Night
from roadgrid.cubes.times import HOUR

_DRAWS, _PLACES_AT_A_TIME = 2048, 128
# Only so many points of a route, the coldest, are drawn together; the others seldom set its minimum.
_MOST_POINTS = 400
# A night is covered in part if leads are further apart than both the run's usual step and these hours.
_USUAL_GAP, _LONGEST_STEP = 3.0, 6.0


class NightLeads(NamedTuple):
    """The leads of one night in one run. `values` has `QUANTILES` by lead and place."""

    date: pd.Timestamp
    times: NDArray
    hours: NDArray
    values: NDArray
    #: By lead and place, the probability of frost at that time alone.
    hourly: NDArray
    partial: NDArray


def nights_of(
    forecast: xr.Dataset, run: pd.Timestamp, night: Night, threshold: float
) -> Iterator[NightLeads]:
    """Each night that one run reaches. The forecast is by `lead` and one other dimension."""
    forecast = forecast[list(QUANTILES)].transpose("lead", ...)
    values = forecast.to_dataarray().values.astype(np.float32)
    hourly = probability_below(forecast, threshold).values
    hours = np.asarray(forecast.indexes["lead"] / HOUR)
    times = xr.DataArray(run + forecast.indexes["lead"], dims="lead")
    held = ~np.isnan(hourly).all(axis=1)
    dates = np.where(held, night.dates(times).values, np.datetime64("NaT"))
    step = min(float(np.median(np.diff(hours[held]))), _LONGEST_STEP) if held.sum() > 1 else 0.0
    for date in np.unique(dates[~np.isnat(dates)]):
        own = dates == date
        into_night = (night.clock_times(times).values[own] - date) / HOUR.to_timedelta64() - night.start
        partial = _is_partial(into_night, ~np.isnan(hourly[own]), night.length / HOUR, step)
        yield NightLeads(
            pd.Timestamp(date), times.values[own], hours[own], values[:, own], hourly[own], partial
        )


def _is_partial(hours: NDArray, present: NDArray, length: float, step: float) -> NDArray:
    marks = np.where(present, hours[:, None], np.nan)
    latest = np.fmax.accumulate(marks, axis=0)
    # One hour more, for the night in which summer time begins.
    gaps = np.diff(latest, axis=0) > max(step + 1, _USUAL_GAP)
    return gaps.any(axis=0) | ~(np.fmin.reduce(marks, axis=0) < step) | ~(length - latest[-1] < step)


def frost_probability(leads: NightLeads, correlation: ErrorCorrelation) -> NDArray:
    """By place, the probability of frost at any of the night's leads."""
    return probability_at_any_lead(leads.hourly, leads.hours, correlation)


def probability_at_any_lead(hourly: NDArray, hours: NDArray, correlation: Correlation) -> NDArray:
    """By place, the probability of an event at any lead, from that by lead and place."""
    scores = _scores_in_time(hours, correlation)
    limits = ndtri(np.nan_to_num(hourly)).astype(np.float32)
    found = np.zeros(limits.shape[1])
    # Where one lead decides, or none can have the event, the draws have nothing to add.
    open_ = np.flatnonzero(np.nansum(hourly, axis=0) - np.fmax.reduce(hourly, axis=0) > 1e-4)
    for some in np.array_split(open_, len(open_) // _PLACES_AT_A_TIME + 1):
        found[some] = (scores[:, None] <= limits[:, some, None]).any(axis=0).mean(axis=1)
    return np.clip(found, np.fmax.reduce(hourly, axis=0), np.nansum(hourly, axis=0))


def drawn_anywhere(hourly: NDArray, hours: NDArray, points: xr.Dataset, correlation: Correlation) -> NDArray:
    """By lead and draw, whether an event comes at any point, from its probability by lead and point."""
    hourly = np.nan_to_num(hourly)
    likeliest = np.sort(np.argsort(-hourly.max(axis=0), kind="stable")[:_MOST_POINTS])
    scores = _joint_scores(hours, points.isel(point=likeliest), correlation)
    limits = ndtri(hourly[:, likeliest, None]).astype(np.float32)
    return np.concatenate([(sign * scores <= limits).any(axis=1) for sign in (1, -1)], axis=-1)


def at_places(leads: NightLeads, correlation: ErrorCorrelation, threshold: float) -> pd.DataFrame:
    """A row for each place: the night's minimum, its probability of frost, and when that begins and ends."""
    scores = _logistic(_scores_in_time(leads.hours, correlation))[:, None]
    places = leads.values.shape[-1]
    parts = []
    for some in np.array_split(np.arange(places), places // _PLACES_AT_A_TIME + 1):
        values = leads.values[..., some]
        parts.append(
            _summary(_temperatures(values, scores), np.fmin.reduce(values, axis=1), leads, threshold)
        )
    table = pd.concat(parts, ignore_index=True)
    return table.assign(frost_probability=frost_probability(leads, correlation), partial=leads.partial)


def along_route(
    leads: NightLeads, each: pd.DataFrame, points: xr.Dataset, correlation: ErrorCorrelation, threshold: float
) -> pd.DataFrame:
    """One row for frost anywhere among some points, given `each` point's own row."""
    coldest = np.sort(np.argsort(each["q10"].to_numpy(), kind="stable")[:_MOST_POINTS])
    logistic = _logistic(_joint_scores(leads.hours, points.isel(point=coldest), correlation))
    drawn = [
        np.fmin.reduce(_temperatures(leads.values[..., coldest], sign * logistic), axis=1, keepdims=True)
        for sign in (1, -1)
    ]
    row = _summary(
        np.concatenate(drawn, axis=-1),
        each[["q10", "minimum", "q90"]].min().to_numpy()[:, None],
        leads,
        threshold,
    )
    # A route freezes at least as surely as any of its points.
    row["frost_probability"] = np.fmax(row["frost_probability"], each["frost_probability"].max())
    return row.assign(partial=leads.partial.any())


def _summary(drawn: NDArray, at_most: NDArray, leads: NightLeads, threshold: float) -> pd.DataFrame:
    """From temperatures by lead, place and draw. No quantile of the minimum is above that of a lead."""
    minima = np.sort(np.fmin.reduce(drawn, axis=0), axis=-1)
    quantiles = np.fmin(minima[:, (np.array([0.1, 0.5, 0.9]) * _DRAWS).astype(int)].T, at_most)
    frozen = drawn <= threshold
    begun, to_come = (np.logical_or.accumulate(each, axis=0).sum(axis=-1) for each in (frozen, frozen[::-1]))
    # The median times, among the draws that freeze at all.
    first, last = ((2 * each >= each[-1]).argmax(axis=0) for each in (begun, to_come))
    never = np.datetime64("NaT")
    return pd.DataFrame(
        {
            "minimum": quantiles[1],
            "q10": quantiles[0],
            "q90": quantiles[2],
            "frost_probability": begun[-1] / _DRAWS,
            "freezing_from": np.where(begun[-1] > 0, leads.times[first], never),
            "freezing_until": np.where(begun[-1] > 0, leads.times[::-1][last], never),
        }
    )


def _temperatures(values: NDArray, scores: NDArray) -> NDArray:
    low, median, high = values[..., None]
    return median + scores * np.where(scores < 0, median - low, high - median) / np.float32(NINE_IN_TEN)


def _logistic(scores: NDArray) -> NDArray:
    """The standard logistic values with the same ranks as standard normal ones."""
    return log_ndtr(scores) - log_ndtr(-scores)


def _scores_in_time(hours: NDArray, correlation: Correlation) -> NDArray:
    return _root(correlation.between_leads(hours)) @ _even_draws(len(hours))


def _joint_scores(hours: NDArray, points: xr.Dataset, correlation: Correlation) -> NDArray:
    """By lead, point and half of the draws; the other half is their opposite."""
    shape = len(hours), points.sizes["point"], _DRAWS // 2
    normal = np.random.default_rng(0).standard_normal(shape, np.float32)
    in_space = _root(correlation.between_places(points))
    return np.tensordot(_root(correlation.between_leads(hours)), in_space @ normal, 1)


def _root(correlation: NDArray) -> NDArray:
    return np.linalg.cholesky(correlation + 1e-6 * np.eye(len(correlation))).astype(np.float32)


@cache
def _even_draws(leads: int) -> NDArray:
    """Sobol's points cover the possibilities more evenly than random ones."""
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(leads, scramble=False).random(_DRAWS) + 0.5 / _DRAWS).T.astype(np.float32)
