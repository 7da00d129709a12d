"""What there is to do: which runs, and which of their steps."""

from dataclasses import dataclass

import pandas as pd

from roadgrid.cluster.clusters import as_cluster
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import TimeLike, as_time, iso
from roadgrid.cycle.archive import archive_path
from roadgrid.cycle.arrears import late_runs
from roadgrid.cycle.feeds import Feed, find_feeds
from roadgrid.cycle.journal import Journal
from roadgrid.cycle.manifest import Manifest
from roadgrid.cycle.recipe import Recipe, read_recipe
from roadgrid.cycle.runs import Runs, format_leads
from roadgrid.cycle.steps import Step, Steps
from roadgrid.cycle.templates import job_script as job_script
from roadgrid.options.spelling import spell


@dataclass(frozen=True)
class Request:
    """One run, a range of runs, or else the newest complete run."""

    run: pd.Timestamp | None = None
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None

    @classmethod
    def of(cls, run: TimeLike | None, start: TimeLike | None, end: TimeLike | None) -> "Request":
        if run is not None and (start, end) != (None, None):
            choice = f"{spell('run')}, or {spell('start')} and {spell('end')}"
            raise InputError(f"Both one run and a range of runs are asked for. Give {choice}.")
        if end is not None and start is None:
            raise InputError(f"A range of runs needs its first. Add {spell('start')}.")
        return cls(*(None if time is None else as_time(time) for time in (run, start, end)))

    def last(self, runs: Runs) -> pd.Timestamp | None:
        """Files of later runs are left for later: the model may still be writing them."""
        return self.run or self.end or runs.newest_due()

    @property
    def is_for_newest(self) -> bool:
        return self.run is None and self.start is None

    def select(self, runs: Runs, journal: Journal) -> list[pd.Timestamp]:
        """The runs to make, in order. The newest comes before any that it has passed."""
        if self.start is not None:
            return runs.between(self.start, self.end)
        if self.run is not None:
            return [runs.one(self.run)]
        newest = runs.newest()
        return [newest, *late_runs(runs, newest, journal)]


class RunPlan:
    """One run's manifest so far, and the steps that it lacks."""

    def __init__(self, recipe: Recipe, run: pd.Timestamp, feeds: list[Feed], runs: Runs, force: bool) -> None:
        self.run = run
        self.missing = runs.missing(run)
        files = {
            each.path: feed.stamps[each.path]
            for feed in feeds
            for each in feed.files
            if feed.kind == "forecasts" and each.run == run and each.path not in feed.refused
        }
        self.manifest = Manifest(
            recipe, run, files=files, leads=runs.leads(run), missing=self.missing, force=force
        )
        archived = archive_path(recipe, run)
        self.is_archived = bool(archived and archived.exists() and not (force or recipe.folder(run).exists()))
        self.steps: list[Step] = []
        for step in (
            ()
            if self.is_archived
            else Steps(recipe, run, feeds, self.manifest.files_of, self.manifest.notices, runs.present)
        ):
            anew = {each.name for each in self.steps}
            if not self.manifest.is_done(step.name) or anew & {*step.needs, *step.uses}:
                self.steps.append(step)


def plan_cycle(
    recipe: PathLike,
    *,
    run: TimeLike | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    force: bool = False,
    cluster: PathLike | None = None,
) -> str:
    """What a cycle would do, in words. Nothing is written or started, and new files are judged by name.

    - `recipe`: The recipe's TOML file.
    - `run`: The time of the run, in UTC; the newest complete run if left out.
    - `start`: The time of the first run of a period, in UTC.
    - `end`: The time of its last run, in UTC; the newest complete run if left out.
    - `force`: Make again what is already made.
    - `cluster`: Where the work runs, in place of the recipe's cluster; see `use_cluster`.
    """
    read = read_recipe(recipe)
    request = Request.of(run, start, end)
    feeds = find_feeds(read)
    journal = Journal.read(read)
    runs = Runs(read, feeds, journal)
    last = request.last(runs)
    lines = [
        f"store: {read.store}",
        f"cluster: {as_cluster(cluster) if cluster else read.cluster or 'threads'}",
    ]
    for feed in feeds:
        patterns = ", ".join(pattern.text for pattern in feed.table.files)
        lines.append(f"ingest {feed.kind}: {len(feed.new(last))} new of {len(feed.files)} files ({patterns})")
    if any(each.run is None for feed in feeds if feed.kind == "forecasts" for each in feed.new(last)):
        lines.append(
            "New forecast files are named for no run, so their runs are not known until they are read."
        )
        if runs.times.empty or (request.run is not None and request.run not in runs.times):
            steps = Steps(read, pd.Timestamp(0), feeds, lambda step: [])
            return "\n".join([*lines, *(f"  {step.name}" for step in steps)])
    for time in request.select(runs, journal):
        plan = RunPlan(read, time, feeds, runs, force)
        lines.append(f"run {iso(time)}: {read.folder(time)}")
        if plan.missing:
            lines.append(f"  without lead {format_leads(plan.missing)} h")
        lines += [f"  {step.name}" for step in plan.steps] or ["  nothing to make"]
    if len(runs.set_aside):
        lines.append(f"set aside, as dated too far ahead: {join_names(map(iso, runs.set_aside))}")
    if read.archive.folder:
        lines.append(f"archive: {read.archive.folder}")
    if recipients := [*(read.notify.email.to if read.notify.email else ()), *read.notify.command[:1]]:
        lines.append(f"notify: {', '.join(recipients)} on {', '.join(read.notify.on)}")
    return "\n".join(lines)
