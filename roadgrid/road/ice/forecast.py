"""Ice forecasts for some runs. One Dask task fits each run and lead, and another draws each run."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.distribution import QUANTILES
from roadgrid.cubes.history import History
from roadgrid.cubes.nights import by_night
from roadgrid.options.road import IceSettings
from roadgrid.road.ice import results
from roadgrid.road.ice.along import (
    LeadCorrelation,
    Road,
    RouteProbabilities,
    lead_correlation,
    route_probabilities,
)
from roadgrid.road.ice.models import Guidance, LeadFit, fit_lead, frost_field, wet_field
from roadgrid.road.ice.priors import TrainingWindow, temperature_regression, training_windows
from roadgrid.road.ice.results import IceForecast
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import CaseArchive


class _LeadForecast(NamedTuple):
    fit: LeadFit
    carry_over: LeadCorrelation
    frost: NDArray[np.float64]
    wet: NDArray[np.float64]
    parameters: dict[str, Any]


def ice_probabilities(
    history: History,
    runs: pd.DatetimeIndex,
    settings: IceSettings,
    *,
    points: xr.Dataset | None = None,
    temperature: xr.Dataset | None = None,
    on_grid: xr.Dataset | None = None,
    verify: bool = False,
) -> IceForecast:
    """Forecast each run from what was known at its issue, at the stations and at a route's `points`.

    `temperature` holds `q10`, `q50` and `q90`, which replace the regression wherever they are present.
    `on_grid` is as in `Road`. With `verify`, the result also has what was observed, and the raw and naive
    forecasts.
    """
    archive, sites = CaseArchive(history, settings), Sites.of(history.stations)
    road = None if points is None else Road.of(points, history.stations, corridor=settings.corridor)
    road = road and road._replace(on_grid=on_grid)
    parts = []
    for group in archive.groups(runs):
        cases, windows = training_windows(archive, group, sites, settings, delay=history.delay)
        parts.append(_forecast(_with_quantiles(cases, temperature), windows, sites, road, settings, verify))
    forecast = results.concat_runs(parts)
    if verify:
        forecast = results.with_naive(forecast, archive, settings, road)
    return results.with_decisions(forecast, history, road, settings)


def _forecast(
    cases: xr.Dataset,
    windows: list[list[TrainingWindow]],
    sites: Sites,
    road: Road | None,
    settings: IceSettings,
    verify: bool,
) -> IceForecast:
    guidance = _guidance(cases)
    fitted = [
        [
            _task(_fit, training, given, sites, settings, road is not None)()
            for training, given in zip(*run, strict=True)
        ]
        for run in zip(windows, guidance, strict=True)
    ]
    drawn = []
    if road is not None:
        nights = road.nights(cases, settings)
        members = by_night(nights, nights).notnull().transpose("run", "night", "lead").values
        reported = cases["ice"].notnull().values if verify else [None] * len(windows)
        drawn = [
            _task(_draw, sites, road, settings, trainings[0].run, cases.indexes["lead"], *rest)(fits)
            for fits, trainings, *rest in zip(fitted, windows, guidance, members, reported, strict=True)
        ]
    done, probabilities = dask.compute(fitted, drawn)
    frost, wet = (
        np.array([[getattr(lead, name) for lead in run] for run in done]) for name in ("frost", "wet")
    )
    return IceForecast(
        results.at_stations(cases, frost, wet, verify=verify),
        None if road is None else results.along_route(cases, probabilities, road, nights, verify=verify),
        results.parameters(cases, [[lead.parameters for lead in run] for run in done]),
    )


def _task(function: Callable[..., Any], *fixed: Any) -> Callable[..., Any]:
    """A Dask task whose fixed arguments are neither searched for other tasks nor hashed."""
    return dask.delayed(partial(function, *fixed), pure=False, traverse=False)


def _fit(
    training: TrainingWindow, guidance: Guidance, sites: Sites, settings: IceSettings, joint: bool
) -> _LeadForecast:
    rng = _rng(settings, training.run, training.lead.value)
    fit = fit_lead(training.days, sites, training.priors, settings, rng, joint=joint)
    carry_over = (
        lead_correlation(training.before, training.days, sites)
        if joint and training.before
        else LeadCorrelation()
    )
    frost, wet = frost_field(fit, guidance, sites), wet_field(fit, guidance, sites)
    parameters = results.parameters_of(fit, temperature_regression(training.days, sites), training)
    return _LeadForecast(fit, carry_over, frost.probability, wet.probability, parameters)


def _draw(
    sites: Sites,
    road: Road,
    settings: IceSettings,
    run: pd.Timestamp,
    leads: pd.Index,
    guidance: list[Guidance],
    nights: NDArray[np.bool_],
    reported: NDArray[np.bool_] | None,
    fitted: list[_LeadForecast],
) -> list[RouteProbabilities]:
    """At the route's points and, to be verified, at those of its stations that reported."""
    fits, carry_overs = [lead.fit for lead in fitted], [lead.carry_over for lead in fitted]
    probabilities = partial(
        route_probabilities, fits, carry_overs, nights=nights, draws=settings.draws, rng=_rng(settings, run)
    )
    at_points = [road.guidance(given, sites, lead) for given, lead in zip(guidance, leads, strict=True)]
    found = [probabilities(at_points, road.sites)]
    if reported is not None:
        seen = [
            Guidance(*(np.where(known, part, np.nan)[..., road.stations] for part in given))
            for given, known in zip(guidance, reported, strict=True)
        ]
        found.append(probabilities(seen, sites.take(road.stations)))
    return found


def _rng(settings: IceSettings, run: pd.Timestamp, *more: int) -> np.random.Generator:
    """A stream of its own for each task, so that neither order nor company changes a result."""
    return np.random.default_rng(
        [settings.seed, len(more), *(abs(key) for key in (run.as_unit("ns").value, *more))]
    )


def _with_quantiles(cases: xr.Dataset, temperature: xr.Dataset | None) -> xr.Dataset:
    if temperature is None:
        return cases.assign(dict.fromkeys(QUANTILES, cases["forecast"] * np.nan))
    return cases.assign(
        temperature[list(QUANTILES)].reindex_like(cases).transpose(*cases["forecast"].dims).data_vars
    )


def _guidance(cases: xr.Dataset) -> list[list[Guidance]]:
    quantiles = np.stack([cases[name].values for name in QUANTILES], axis=2)
    runs = zip(cases["forecast"].values, cases["wetness"].values, quantiles, strict=True)
    return [[Guidance(*lead) for lead in zip(*run, strict=True)] for run in runs]
