"""From an archive of cases to what each run and lead is fitted on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import DAY, as_time, iso
from roadgrid.road.ice.priors import VAGUE, estimate_priors, window_errors
from roadgrid.road.ice.settings import IcePriors, IceSettings
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import REACH, YEAR, Archive, Days

_USUAL_WINDOW = IceSettings().window


class Lesson(NamedTuple):
    """What one run and lead learns from. `before` is the same runs at the lead before, if there is one."""

    run: pd.Timestamp
    lead: pd.Timedelta
    days: Days
    before: Days | None
    priors: IcePriors
    window: int


def earlier_period(
    archive: Archive, run: pd.Timestamp, settings: IceSettings, *, delay: pd.Timedelta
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
        days.take(days.verified(lead.to_timedelta64(), after=end - YEAR, by=end))
        for lead, days in zip(archive.leads, Days.by_lead(cases), strict=True)
    ]


def lessons(
    archive: Archive, runs: pd.DatetimeIndex, sites: Sites, settings: IceSettings, *, delay: pd.Timedelta
) -> tuple[xr.Dataset, list[list[Lesson]]]:
    """The cases of one of the archive's groups of runs, and their lessons by run and lead."""
    beliefs = list(_beliefs(archive, runs[0], sites, settings, delay))
    cases = archive.cases(runs[0], runs[0] - REACH * max(window for _, window in beliefs) * DAY, runs[-1])
    records = Days.by_lead(cases)

    def lesson(run: pd.Timestamp, number: int) -> Lesson:
        lead, (priors, window) = archive.leads[number], beliefs[number]
        known = records[number].verified(
            lead.to_timedelta64(), after=run - REACH * window * DAY, by=run + delay
        )
        chosen = known[records[number].runs[known] < run][-window:]
        before = records[number - 1].take(chosen) if number else None
        return Lesson(run, lead, records[number].take(chosen), before, priors, window)

    return cases.sel(run=runs), [[lesson(run, number) for number in range(len(records))] for run in runs]


def search_windows(days: Days, sites: Sites, *, lead: pd.Timedelta, delay: pd.Timedelta) -> dict[int, float]:
    """The RMSE of each of the paper's lengths of window."""
    return window_errors(days, sites, wait=np.timedelta64(lead + TOLERANCE - delay))


def _beliefs(
    archive: Archive, run: pd.Timestamp, sites: Sites, settings: IceSettings, delay: pd.Timedelta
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
