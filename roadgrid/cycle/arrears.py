"""Runs that the newest one has passed: each is made late, or named as skipped or as absent."""

import pandas as pd

from roadgrid.cubes.errors import join_names
from roadgrid.cubes.times import DAY, iso, now
from roadgrid.cycle.journal import Journal
from roadgrid.cycle.present import PAUSE
from roadgrid.cycle.recipe import Recipe
from roadgrid.cycle.runs import Runs, format_leads

#: An earlier run is still worth making if it is this recent, and among this many.
LATE_WITHIN, MOST_LATE = 2 * DAY, 8
_MOST_NAMED = 60


def late_runs(runs: Runs, newest: pd.Timestamp, journal: Journal) -> list[pd.Timestamp]:
    """The earlier runs to make or to complete, newest first."""
    owed = _unmade(runs, newest, journal).union(_grown(runs, newest, journal))
    return list(owed[owed >= newest - LATE_WITHIN][::-1][:MOST_LATE])


def account_for_earlier_runs(runs: Runs, newest: pd.Timestamp, journal: Journal, recipe: Recipe) -> None:
    """Tell of each run before the newest that is late, skipped or absent."""
    late, unmade = late_runs(runs, newest, journal), _unmade(runs, newest, journal)
    for run in unmade.intersection(late):
        lacking = f", without lead {format_leads(missing)} h" if (missing := runs.missing(run)) else ""
        journal.tell(f"The run {iso(run)} is made late, after the run {iso(newest)}{lacking}.")
    if len(skipped := unmade.difference(late)):
        journal.fates |= dict.fromkeys(skipped, "skipped")
        journal.tell(
            f"These runs are too old to be made now, and are skipped: {_names(skipped)}. "
            f"To make them: roadgrid run RECIPE --from {iso(skipped[0])} --to "
            f"{iso(skipped[-1])}",
            urgent=True,
        )
    if len(absent := _absent(runs, newest - PAUSE, newest, journal, recipe)):
        journal.tell(f"These runs have not come: {_names(absent)}. {runs.where()}")


def tell_of_missed_deadline(runs: Runs, journal: Journal, recipe: Recipe) -> None:
    """A run of which nothing has come by the deadline cannot be published, so it is told of at once."""
    if recipe.deadline is not None:
        due = now() - recipe.deadline
        if len(absent := _absent(runs, due - DAY, due, journal, recipe)):
            journal.tell(
                f"Nothing of these runs had come by the deadline: {_names(absent)}. {runs.where()}",
                urgent=True,
            )


def _unmade(runs: Runs, newest: pd.Timestamp, journal: Journal) -> pd.DatetimeIndex:
    """Runs from before the first that was made are history, and are owed to nobody."""
    if (made := journal.runs_made()).empty:
        return made
    between = runs.times[(runs.times > made[0]) & (runs.times < newest)]
    return between[[journal.fates.get(run, "absent") == "absent" for run in between]]


def _grown(runs: Runs, newest: pd.Timestamp, journal: Journal) -> pd.DatetimeIndex:
    """Runs that were made without some leads, of which more have come."""
    recent = runs.times[(runs.times >= newest - LATE_WITHIN) & (runs.times < newest)]
    lacked = {run: fate for run in recent if isinstance(fate := journal.fates.get(run), int) and fate}
    return pd.DatetimeIndex([run for run, count in lacked.items() if len(runs.missing(run)) < count])


def _absent(
    runs: Runs, start: pd.Timestamp, end: pd.Timestamp, journal: Journal, recipe: Recipe
) -> pd.DatetimeIndex:
    """The runs that were expected and are not there, each once: at `run_hours`, or else as the day before."""
    if (made := journal.runs_made()).empty:
        return made
    expected = runs.times + DAY
    if recipe.run_hours:
        hours = pd.date_range(start.ceil("h"), end, freq="h")
        expected = hours[hours.hour.isin(recipe.run_hours)]
    expected = expected[(expected > max(start, made[0])) & (expected <= end)].difference(runs.times)
    absent = expected[[run not in journal.fates for run in expected]]
    journal.fates |= dict.fromkeys(absent, "absent")
    return absent


def _names(runs: pd.DatetimeIndex) -> str:
    return join_names(map(iso, runs), most=_MOST_NAMED)
