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
from roadgrid.road.ice import results
from roadgrid.road.ice.along import Odds, Road, joint_odds
from roadgrid.road.ice.learning import Lesson, lessons
from roadgrid.road.ice.memory import Memory, memory_between
from roadgrid.road.ice.models import Fit, Guidance, fit_lead, frost_chance, wet_chance
from roadgrid.road.ice.nights import by_night
from roadgrid.road.ice.priors import temperature_line
from roadgrid.road.ice.results import IceForecast
from roadgrid.road.ice.settings import IceSettings
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import Archive


class _Fitted(NamedTuple):
    fit: Fit
    memory: Memory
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
    verify: bool = False,
) -> IceForecast:
    """Forecast each run from what was known at its issue, at the stations and at a route's `points`.

    `temperature` holds `q10`, `q50` and `q90`, which replace the regression wherever they are present.
    With `verify`, the result also has what was observed and the raw and naive forecasts.
    """
    archive, sites = Archive(history, settings), Sites.of(history.stations)
    road = None if points is None else Road.of(points, history.stations, corridor=settings.corridor)
    parts = []
    for group in archive.groups(runs):
        cases, taught = lessons(archive, group, sites, settings, delay=history.delay)
        parts.append(_forecast(_with_quantiles(cases, temperature), taught, sites, road, settings, verify))
    forecast = results.joined(parts)
    if verify:
        forecast = results.with_naive(forecast, archive, settings, road)
    return results.finished(forecast, history, road, settings)


def _forecast(
    cases: xr.Dataset,
    taught: list[list[Lesson]],
    sites: Sites,
    road: Road | None,
    settings: IceSettings,
    verify: bool,
) -> IceForecast:
    guidance = _guidance(cases)
    fitted = [
        [
            _task(_fit, lesson, given, sites, settings, road is not None)()
            for lesson, given in zip(*run, strict=True)
        ]
        for run in zip(taught, guidance, strict=True)
    ]
    drawn = []
    if road is not None:
        nights = road.nights(cases, settings)
        members = by_night(nights, nights).notnull().transpose("run", "night", "lead").values
        reported = cases["ice"].notnull().values if verify else [None] * len(taught)
        drawn = [
            _task(_draw, sites, road, settings, lessons[0].run, *rest)(fits)
            for fits, lessons, *rest in zip(fitted, taught, guidance, members, reported, strict=True)
        ]
    done, odds = dask.compute(fitted, drawn)
    frost, wet = (
        np.array([[getattr(lead, name) for lead in run] for run in done]) for name in ("frost", "wet")
    )
    return IceForecast(
        results.at_stations(cases, frost, wet, verify=verify),
        None if road is None else results.along_route(cases, odds, road, nights, verify=verify),
        results.parameters(cases, [[lead.parameters for lead in run] for run in done]),
    )


def _task(function: Callable[..., Any], *fixed: Any) -> Callable[..., Any]:
    """A Dask task whose fixed arguments are neither searched for other tasks nor hashed."""
    return dask.delayed(partial(function, *fixed), pure=False, traverse=False)


def _fit(lesson: Lesson, guidance: Guidance, sites: Sites, settings: IceSettings, joint: bool) -> _Fitted:
    rng = _rng(settings, lesson.run, lesson.lead.value)
    fit = fit_lead(lesson.days, sites, lesson.priors, settings, rng, joint=joint)
    memory = memory_between(lesson.before, lesson.days, sites) if joint and lesson.before else Memory()
    frost, wet = frost_chance(fit, guidance, sites), wet_chance(fit, guidance, sites)
    parameters = results.parameters_of(fit, temperature_line(lesson.days, sites), lesson)
    return _Fitted(fit, memory, frost.probability, wet.probability, parameters)


def _draw(
    sites: Sites,
    road: Road,
    settings: IceSettings,
    run: pd.Timestamp,
    guidance: list[Guidance],
    nights: NDArray[np.bool_],
    reported: NDArray[np.bool_] | None,
    fitted: list[_Fitted],
) -> list[Odds]:
    """The odds at the route's points and, to be verified, at those of its stations that reported."""
    fits, memories = [lead.fit for lead in fitted], [lead.memory for lead in fitted]
    odds = partial(joint_odds, fits, memories, nights=nights, draws=settings.draws, rng=_rng(settings, run))
    found = [odds([given.at(road.sites, sites) for given in guidance], road.sites)]
    if reported is not None:
        seen = [
            Guidance(*(np.where(known, part, np.nan)[..., road.stations] for part in given))
            for given, known in zip(guidance, reported, strict=True)
        ]
        found.append(odds(seen, sites.take(road.stations)))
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
