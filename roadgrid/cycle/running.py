"""Running a recipe."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from roadgrid.cluster.clusters import as_cluster, use_cluster
from roadgrid.cubes.errors import RoadgridError, TryLaterError
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import TimeLike, iso
from roadgrid.cycle.archive import archive
from roadgrid.cycle.arrivals import arrivals
from roadgrid.cycle.notification import Notify, notify
from roadgrid.cycle.outcome import Cycle, bad_news, cause_of
from roadgrid.cycle.plan import Request, Work
from roadgrid.cycle.recipe import Recipe, read_recipe
from roadgrid.cycle.runs import Runs, in_words
from roadgrid.options.toml import read_toml, validate_toml
from roadgrid.store.lock import hold_lock
from roadgrid.store.staging import PRIVATE

log = logging.getLogger(__name__)


def run_cycle(
    recipe: PathLike, *, run: TimeLike | None = None, force: bool = False, cluster: PathLike | None = None
) -> Cycle:
    """Ingest what is new, make a run's products (by default the newest complete run's), archive and notify.

    What an earlier cycle has done is not done again, unless `force` is set. `cluster` takes the place of the
    recipe's. A step that fails stops only those that need it: see `Cycle.is_complete`. If nothing can be
    made, the error is raised.
    """
    return _cycles(Path(recipe), Request.of(run, None, None), force, cluster)[0]


def catch_up(
    recipe: PathLike,
    *,
    start: TimeLike,
    end: TimeLike | None = None,
    force: bool = False,
    cluster: PathLike | None = None,
) -> list[Cycle]:
    """`run_cycle` for each run from `start` to `end`, or to the newest complete one, on one cluster.

    A run of which nothing can be made does not hold up the later ones; its error is raised at the end.
    """
    return _cycles(Path(recipe), Request.of(None, start, end), force, cluster)


def _cycles(path: Path, request: Request, force: bool, cluster: PathLike | None) -> list[Cycle]:
    cycles, errors, current = [], [], request.run
    try:
        recipe = read_recipe(path)
        chosen = recipe.cluster if cluster is None else as_cluster(cluster)
        with hold_lock(recipe.out), _warnings() as heard, ExitStack() as stack:
            sources = arrivals(recipe)
            last = request.last(Runs(recipe, sources))
            for source in sources:
                source.take_in(last)
            runs = Runs(recipe, sources)
            times, of_all = request.chosen(runs), heard()
            taken = {file: source.stamps[file] for source in sources for file in source.taken}
            # A cycle that finds nothing to do submits no job.
            start = cache(lambda: stack.enter_context(use_cluster(chosen, folder=recipe.out / PRIVATE)))
            for current in times:
                work = Work(recipe, current, sources, runs, force)
                if work.is_archived or (work.manifest.is_closed and not work.steps):
                    content = {} if work.is_archived else work.manifest.content
                    cycles.append(Cycle(current, work.manifest.folder, content, is_new=False))
                    continue
                if work.steps:
                    start()
                work.manifest.begin((step.name for step in work.steps), inputs=taken, warnings=of_all)
                taken = {}
                if error := _make(work, heard):
                    errors.append(error)
                    notify(recipe.notify, bad_news(path, current, error), folder=path.parent)
                else:
                    cycles.append(_deliver(recipe, path, work))
    except BaseException as error:
        with suppress(RoadgridError, OSError):  # a recipe with a fault elsewhere can still say whom to tell
            settings = validate_toml(Notify, read_toml(path).get("notify", {}), path)
            notify(settings, bad_news(path, current, error), folder=path.parent)
        raise
    if errors:
        raise errors[0]
    return cycles


def _make(work: Work, heard: Callable[[], list[str]]) -> Exception | None:
    """Do the steps. Gives the first error if no product came of them."""
    manifest, errors = work.manifest, []
    failures = manifest.content["failures"]
    heard()
    if work.missing:
        log.warning("The run %s lacks lead %s h.", iso(work.run), in_words(work.missing))
    for number, step in enumerate(work.steps):
        if lacking := [name for name in step.needs if name in failures]:
            failures[step.name] = f"It needs the step {lacking[0]}."
            continue
        log.info("%s: %s", iso(work.run), step.name, extra={"progress": (number, len(work.steps))})
        began = time.perf_counter()
        try:
            files, facts = step.work()
        except Exception as error:
            if _ends_the_cycle(error):
                raise
            errors.append(error)
            failures[step.name] = cause_of(error)
            log.error("%s failed. %s", step.name, cause_of(error), exc_info=log.isEnabledFor(logging.DEBUG))
        else:
            manifest.add(
                step.name, files, {"seconds": round(time.perf_counter() - began, 2)} | facts, heard()
            )
    return errors[0] if errors and not manifest.content["products"] else None


def _ends_the_cycle(error: Exception) -> bool:
    """With the store busy or the workers gone, each later step would only wait and fail in its turn."""
    return isinstance(error, TryLaterError) or type(error).__name__ == "NoWorkerError"


def _deliver(recipe: Recipe, path: Path, work: Work) -> Cycle:
    """A cycle whose archiving or notifying failed stays open, so that the next one tries those again."""
    work.manifest.publish()
    cycle = Cycle(work.run, work.manifest.folder, work.manifest.content)
    try:
        archive(recipe, work.run)
    except (RoadgridError, OSError) as error:
        log.error("Archiving failed. %s", error)
        cycle = replace(cycle, faults=(f"archive: {error}",))
    faults = notify(recipe.notify, cycle.news(path), folder=path.parent)
    cycle = replace(cycle, faults=(*cycle.faults, *(f"notify: {fault}" for fault in faults)))
    if not cycle.faults:
        work.manifest.close()
    return cycle


@contextmanager
def _warnings() -> Iterator[Callable[[], list[str]]]:
    """Gives a function that hands over the warnings logged since its last call."""
    messages: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno == logging.WARNING:
                messages.append(record.getMessage())

    def heard() -> list[str]:
        return [messages.pop(0) for _ in range(len(messages))]

    logger, listener = logging.getLogger("roadgrid"), Listener()
    logger.addHandler(listener)
    try:
        yield heard
    finally:
        logger.removeHandler(listener)
