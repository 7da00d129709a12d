"""Which runs there are, and which of their leads have come."""

import logging
from collections.abc import Iterable

import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import available_variables, derive
from roadgrid.cubes.errors import InputError, TryLaterError, join_names
from roadgrid.cubes.times import DAY, HOUR, in_the_future, iso, now
from roadgrid.cubes.variables import without_impossible
from roadgrid.cycle.feeds import Feed
from roadgrid.cycle.journal import Journal
from roadgrid.cycle.present import end_of_present
from roadgrid.cycle.recipe import Recipe
from roadgrid.options.spelling import spell
from roadgrid.store import layout
from roadgrid.store.staging import nodes
from roadgrid.store.store import Store

log = logging.getLogger(__name__)

_RUNS_SEARCHED = 48


class Runs:
    """The runs in the store, and those that files are named for but that it lacks so far."""

    def __init__(self, recipe: Recipe, feeds: list[Feed], journal: Journal) -> None:
        self._recipe = recipe
        self._feeds = [each for each in feeds if each.kind == "forecasts"]
        #: The leads in the names of each run's new files and its old ones; None for a name that has none.
        self._named: dict[pd.Timestamp, set[pd.Timedelta | None]] = {}
        for feed in self._feeds:
            waiting = {each.run for each in feed.new(None) if each.path not in feed.refused} - {None}
            for each in (each for each in feed.files if each.run in waiting):
                self._named.setdefault(each.run, set()).add(each.lead)
        self._forecasts = xr.Dataset(coords={"run": pd.DatetimeIndex([])})
        self.readings = pd.DatetimeIndex([])
        held = nodes(recipe.store)
        #: Runs and observations may come later, but waiting brings no table of stations.
        self._is_not_set_up = bool(recipe.stations) and not held and not any(each.stamps for each in feeds)
        if layout.FORECASTS in held:
            store = Store.open(recipe.store)
            self._forecasts = store.read(layout.FORECASTS)
            if layout.OBSERVATIONS in held and layout.OBSERVATIONS in store:
                self.readings = pd.DatetimeIndex(store.read(layout.OBSERVATIONS).indexes["time"])
        times = pd.DatetimeIndex(self._forecasts.indexes["run"].union(list(self._named)))
        times = times[times.hour.isin(recipe.run_hours)] if recipe.run_hours else times
        self.present = end_of_present(
            times, self.readings, self._forecasts.indexes["run"], journal.last_arrival
        )
        #: Those that are believed, and those that are dated too far ahead.
        self.times, self.set_aside = times[times <= self.present], times[times > self.present]

    def is_stored(self, run: pd.Timestamp) -> bool:
        return run in self._forecasts.indexes["run"]

    def leads(self, run: pd.Timestamp) -> set[pd.Timedelta]:
        """The leads at which the store has every variable that the recipe corrects."""
        if not self.is_stored(run):
            return set()
        forecast = self._forecasts.sel(run=run)
        names = [name for name in self._recipe.corrected if name in available_variables(forecast)]
        leads = set(forecast.indexes["lead"])
        for name in names or {"air_temperature"} & set(forecast):
            values = without_impossible(derive(forecast, str(name)), str(name))
            leads &= set(values.dropna("lead", how="all").indexes["lead"])
        return leads

    def missing(self, run: pd.Timestamp) -> list[pd.Timedelta]:
        """Of the recipe's leads, or else of those of the run a day before. Files not yet read go by name."""
        named = self._named.get(run, set())
        if None in named:
            return []
        expected = self._recipe.leads or self.leads(run - DAY) | self._withheld(run)
        lacking = set(expected) - self.leads(run) - named
        return sorted(lead for lead in lacking if not (named and lead % HOUR))

    def newest_due(self) -> pd.Timestamp | None:
        """The newest run of which every lead has come, or that has passed the deadline with some."""
        return next(filter(self._is_due, self.times[::-1][:_RUNS_SEARCHED]), None)

    def _is_due(self, run: pd.Timestamp) -> bool:
        deadline = self._recipe.deadline
        if deadline is not None and now() >= run + deadline and (run in self._named or self.leads(run)):
            return True
        return self._withheld(run).issuperset(self.missing(run))

    def _withheld(self, run: pd.Timestamp) -> set[pd.Timedelta]:
        return {lead for feed in self._feeds for lead in feed.withheld(run)}

    def newest(self) -> pd.Timestamp:
        """The newest complete run, which must not be stale."""
        if self.times.empty:
            if self._is_not_set_up:
                raise InputError(
                    "None of the recipe's files exists. Edit `files` in [stations], [forecasts] and "
                    "[observations] to name your own; the paths start from the recipe's folder."
                )
            raise TryLaterError(f"There is no run yet. {self.where()}")
        run, last = self.newest_due(), self.times[-1]
        lacking = ""
        if run != last:
            lacking = (
                f"The run {iso(last)} lacks lead {format_leads(self.missing(last))} h. "
                f"Wait for the model, or take it as it is with {spell('run', iso(last))}."
            )
            if pd.Timedelta(0) in self.missing(last):
                lacking += " If the model has no lead 0 h, give its first lead as `first` in `leads`."
        if run is None:
            raise TryLaterError(f"No recent run is complete. {lacking}")
        limit = self._recipe.stale_after
        age = now() - run
        if limit is not None and age > limit:
            raise TryLaterError(
                f"The newest complete run, {iso(run)}, is {age / HOUR:.0f} h old, and stale_after is "
                f"{limit / HOUR:g} h. {lacking or self.where()}"
            )
        if lacking:
            log.warning(lacking)
        return run

    def one(self, run: pd.Timestamp) -> pd.Timestamp:
        """The run, if any of it has come."""
        if self._recipe.run_hours and run.hour not in self._recipe.run_hours:
            hours = join_names(self._recipe.run_hours, most=24)
            raise InputError(f"{iso(run)} is not a run of this recipe, whose run_hours are {hours} UTC.")
        if run in self.times or (run in self.set_aside and not in_the_future(run)):
            return run
        errors = [
            feed.refused.get(each.path) for feed in self._feeds for each in feed.files if each.run == run
        ]
        if error := next(filter(None, errors), None):
            raise error
        if self.times.empty or run > self.times[-1]:
            raise TryLaterError(f"The run {iso(run)} has not come. {self.where()}")
        nearest = self.times[abs(self.times - run).argmin()]
        raise InputError(f"There is no run {iso(run)}. The nearest is {iso(nearest)}. {self.where()}")

    def between(self, start: pd.Timestamp, end: pd.Timestamp | None) -> list[pd.Timestamp]:
        """The runs from `start` to `end`, or to the newest complete one."""
        end = self.newest() if end is None else end
        times = self.set_aside if start > self.present else self.times
        chosen = times[(times >= start) & (times <= end) & ~in_the_future(times)]
        if chosen.empty:
            raise InputError(f"There is no run from {iso(start)} to {iso(end)}. {self.where()}")
        hours = pd.date_range(chosen[0].ceil("h"), chosen[-1], freq="h")
        if len(absent := hours[hours.hour.isin(self._recipe.run_hours)].difference(chosen)):
            log.warning("These runs never came: %s.", join_names(map(iso, absent)))
        return list(chosen)

    def where(self) -> str:
        """A sentence on where runs are looked for."""
        patterns = [str(pattern) for each in self._feeds for pattern in each.table.files]
        newest = f"The newest is {iso(self.times[-1])}. " if len(self.times) else ""
        return newest + (f"Check {join_names(patterns)}." if patterns else "Name the files in [forecasts].")


def format_leads(leads: Iterable[pd.Timedelta]) -> str:
    """
    >>> format_leads([3 * HOUR, 4.5 * HOUR])
    '3, 4.5'
    """
    return ", ".join(f"{lead / HOUR:g}" for lead in leads)
