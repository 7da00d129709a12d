"""What there is to do: which runs, and which of their steps."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from roadgrid.cluster import job_queues
from roadgrid.cluster.clusters import as_cluster
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import TimeLike, as_time, iso
from roadgrid.cycle.archive import packed
from roadgrid.cycle.arrivals import Arrivals, arrivals
from roadgrid.cycle.manifest import Manifest
from roadgrid.cycle.recipe import Recipe, read_recipe
from roadgrid.cycle.runs import Runs, in_words
from roadgrid.cycle.steps import Step, Steps
from roadgrid.options.toml import expand_path, read_toml
from roadgrid.store.staging import PRIVATE


@dataclass(frozen=True)
class Request:
    """One run, a range of runs, or else the newest complete run."""

    run: pd.Timestamp | None = None
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None

    @classmethod
    def of(cls, run: TimeLike | None, start: TimeLike | None, end: TimeLike | None) -> "Request":
        if run is not None and (start, end) != (None, None):
            raise InputError(
                "Both one run and a range of runs are asked for. Give --run, or --from and --to."
            )
        if end is not None and start is None:
            raise InputError("A range of runs needs its first. Add --from.")
        return cls(*(None if time is None else as_time(time) for time in (run, start, end)))

    def last(self, runs: Runs) -> pd.Timestamp | None:
        """Files of later runs are left for later: the model may still be writing them."""
        return self.run or self.end or runs.newest_complete()

    def chosen(self, runs: Runs) -> list[pd.Timestamp]:
        if self.start is not None:
            return runs.between(self.start, self.end)
        return [runs.newest() if self.run is None else runs.one(self.run)]


class Work:
    """One run's manifest so far, and the steps that it lacks."""

    def __init__(
        self, recipe: Recipe, run: pd.Timestamp, sources: list[Arrivals], runs: Runs, force: bool
    ) -> None:
        self.run, self.missing = run, runs.missing(run)
        files = {
            each.path: source.stamps[each.path]
            for source in sources
            for each in source.files
            if source.kind == "forecasts" and each.run == run and each.path not in source.refused
        }
        self.manifest = Manifest(
            recipe, run, files=files, leads=runs.leads(run), missing=self.missing, force=force
        )
        archived: Path | None = packed(recipe, run)
        self.is_archived = bool(archived and archived.exists() and not (force or recipe.folder(run).exists()))
        self.steps: list[Step] = []
        for step in () if self.is_archived else Steps(recipe, run, sources, self.manifest.files_of):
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
    """What a cycle would do, in words. Nothing is written or started, and new files are judged by name."""
    read, request = read_recipe(recipe), Request.of(run, start, end)
    sources = arrivals(read)
    runs = Runs(read, sources)
    last = request.last(runs)
    lines = [
        f"store: {read.store}",
        f"cluster: {as_cluster(cluster) if cluster else read.cluster or 'threads'}",
    ]
    for source in sources:
        patterns = ", ".join(pattern.text for pattern in source.source.files)
        lines.append(
            f"ingest {source.kind}: {len(source.new(last))} new of {len(source.files)} files ({patterns})"
        )
    if any(each.run is None for source in sources if source.kind == "forecasts" for each in source.new(last)):
        lines.append(
            "New forecast files are named for no run, so their runs are not known until they are read."
        )
        if runs.times.empty or (request.run is not None and request.run not in runs.times):
            steps = Steps(read, pd.Timestamp(0), sources, lambda step: [])
            return "\n".join([*lines, *(f"  {step.name}" for step in steps)])
    for time in request.chosen(runs):
        work = Work(read, time, sources, runs, force)
        lines.append(f"run {iso(time)}: {read.folder(time)}")
        lines += [f"  without lead {in_words(work.missing)} h"] * bool(work.missing)
        lines += [f"  {step.name}" for step in work.steps] or ["  nothing to make"]
    if read.archive.folder:
        lines.append(f"archive: {read.archive.folder}")
    told = [*(read.notify.email.to if read.notify.email else ()), *read.notify.command[:1]]
    return "\n".join(lines + [f"notify: {', '.join(told)} on {', '.join(read.notify.on)}"] * bool(told))


def job_script(file: PathLike) -> str:
    """The script that each batch job would run, for a recipe or a file with only a ``[cluster]``."""
    cluster = as_cluster(file)
    if cluster.kind not in job_queues.QUEUES:
        kinds = ", ".join(job_queues.QUEUES)
        raise InputError(f"{file}: A cluster of the kind {cluster.kind!r} has no jobs. Choose from: {kinds}.")
    out = read_toml(Path(file)).get("out")
    folder = Path() if out is None else Path(file).parent / expand_path(out) / PRIVATE
    return job_queues.job_script(cluster.kind, cluster.options, folder.absolute())
