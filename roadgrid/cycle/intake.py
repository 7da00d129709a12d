"""The start of a cycle: ingest what has come, and note what is amiss with it."""

import shlex

import pandas as pd

from roadgrid.correct.changes import UPGRADES
from roadgrid.cubes.errors import InputError, count_of, join_names
from roadgrid.cubes.stations import RETIRED, times_in
from roadgrid.cubes.times import MINUTE, iso
from roadgrid.cycle.feeds import Feed
from roadgrid.cycle.journal import Journal
from roadgrid.cycle.plan import Request
from roadgrid.cycle.present import readings_ahead
from roadgrid.cycle.recipe import Recipe
from roadgrid.cycle.runs import Runs
from roadgrid.formats.tables import read_table
from roadgrid.options.spelling import spell
from roadgrid.store import layout
from roadgrid.store.staging import nodes
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from roadgrid.workflow.ingest.ingesting import declare_upgrades


def take_in(recipe: Recipe, feeds: list[Feed], request: Request, journal: Journal) -> Runs:
    """Bring the store up to date with the recipe's files, and give the runs that there are then."""
    last = request.last(Runs(recipe, feeds, journal))
    for feed in feeds:
        feed.ingest(last, journal)
    runs = Runs(recipe, feeds, journal)
    # The readings that have just come may vouch for a run after a pause.
    if last is not None and (now_last := request.last(runs)) is not None and now_last > last:
        for feed in (feed for feed in feeds if feed.kind == "forecasts"):
            feed.ingest(now_last, journal, after=last)
        runs = Runs(recipe, feeds, journal)
    if layout.FORECASTS in nodes(recipe.store):
        _note_upgrades(recipe)
        _follow_the_list_of_stations(
            recipe, [feed for feed in feeds if feed.kind == "stations"], runs, journal
        )
    _tell_of_doubtful_dates(recipe, runs, request, journal)
    return runs


def _note_upgrades(recipe: Recipe) -> None:
    if recipe.upgrades is None:
        return
    noted = times_in(Store.open(recipe.store).attributes(layout.FORECASTS).get(UPGRADES))
    if sorted(recipe.upgrades) != noted:
        with writing(recipe.store) as opened:
            declare_upgrades(opened, recipe.upgrades)


def _follow_the_list_of_stations(recipe: Recipe, feeds: list[Feed], runs: Runs, journal: Journal) -> None:
    """A station whose row is taken out is retired from the next run on, until its row returns."""
    if journal.listed_stations is not None and not any(feed.ingested for feed in feeds):
        return
    try:
        tables = [read_table(each.path, "stations", feed.table) for feed in feeds for each in feed.files]
    except InputError:
        return  # ingesting has said so
    listed = {str(station) for table in tables for station in table.labels["station"]}
    known = set(Store.open(recipe.store).read(layout.STATIONS).indexes["station"])
    before = set(journal.listed_stations or ()) & known
    gone, back = sorted(before - listed), sorted(set(journal.dropped_stations) & listed & known)
    if len(gone) > len(before) / 2:
        journal.tell(
            f"The table of stations has lost {len(gone)} of {len(before)} rows, so it seems cut short. "
            "They stay "
            f"in service. To retire stations, give the date in a column {RETIRED}."
        )
        return
    made = journal.runs_made()
    since = max(made[made <= runs.present], default=runs.times.max()) + MINUTE
    dated = {str(name) for table in tables if RETIRED in table.values for name in table.labels["station"]}
    dates = dict.fromkeys(set(back) - dated, "") | dict.fromkeys(gone, iso(since))
    if dates:
        with writing(recipe.store) as opened:
            held = opened.read(layout.STATIONS).to_dataframe().get(RETIRED, {})
            dates = {name: date for name, date in dates.items() if not (date and times_in(held.get(name)))}
            if dates:
                opened.set_station_dates(RETIRED, pd.Series(dates))
    if gone:
        journal.tell(f"No longer in the table of stations, and so retired: {join_names(gone, most=20)}.")
    journal.listed_stations = sorted(listed)
    journal.dropped_stations = sorted({*journal.dropped_stations, *gone} - listed)


def _tell_of_doubtful_dates(recipe: Recipe, runs: Runs, request: Request, journal: Journal) -> None:
    for run in (run for run in runs.set_aside if run != request.run):
        journal.tell_once(
            f"The run {iso(run)} is set aside, as it is dated far ahead of the other runs. "
            "If the date is right, "
            f"make it with {spell('run', iso(run))}. If it is wrong, delete its files"
            + (f", and: {_removal(recipe, layout.FORECASTS, run, run)}" if runs.is_stored(run) else ".")
        )
    if len(ahead := readings_ahead(runs.readings, runs.present)):
        journal.tell_once(
            f"Observations at {count_of(len(ahead), 'time')} from {iso(ahead[0])} on are dated far ahead "
            "of the runs, and are not used. If the date is wrong: "
            f"{_removal(recipe, layout.OBSERVATIONS, ahead[0], ahead[-1])}"
        )


def _removal(recipe: Recipe, group: str, first: pd.Timestamp, last: pd.Timestamp) -> str:
    return f"roadgrid remove {shlex.quote(str(recipe.store))} {group} --from {iso(first)} --to {iso(last)}"
