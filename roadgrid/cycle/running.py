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
from roadgrid.cycle.arrears import account_for_earlier_runs, tell_of_missed_deadline
from roadgrid.cycle.feeds import find_feeds
from roadgrid.cycle.intake import take_in
from roadgrid.cycle.journal import Journal
from roadgrid.cycle.notification import Notification, NotifyTable, notify
from roadgrid.cycle.outcome import Cycle, cause_of, failure_notification, mishap_notification
from roadgrid.cycle.plan import Request, RunPlan
from roadgrid.cycle.recipe import Recipe, read_recipe
from roadgrid.cycle.runs import Runs, format_leads
from roadgrid.options.spelling import use_spelling
from roadgrid.options.toml import read_toml, validate_toml
from roadgrid.store.lock import hold_lock
from roadgrid.store.staging import PRIVATE

log = logging.getLogger(__name__)


def run_cycle(
    recipe: PathLike, *, run: TimeLike | None = None, force: bool = False, cluster: PathLike | None = None
) -> Cycle:
    """Ingest what is new, make a run's products, archive and notify, as a recipe says. Returns a `Cycle`.

    A step that fails stops only those that need it: see the result's `is_complete` and `failures`. If nothing
    can be made, the error is raised.

    - `recipe`: The recipe's TOML file.
    - `run`: The time of the run, in UTC. If it is left out, the newest complete run is made, and then the
      recent runs that it has overtaken.
    - `force`: Make again what is already made.
    - `cluster`: Where the work runs, in place of the recipe's cluster; see `use_cluster`.
    """
    return _run_cycles(Path(recipe), Request.of(run, None, None), force, cluster)[0]


def catch_up(
    recipe: PathLike,
    *,
    start: TimeLike,
    end: TimeLike | None = None,
    force: bool = False,
    cluster: PathLike | None = None,
) -> list[Cycle]:
    """Do `run_cycle` for each run of a period, oldest first and on one cluster. Returns a `Cycle` for each.

    A run of which nothing can be made does not hold up the later ones; its error is raised at the end.

    - `recipe`: The recipe's TOML file.
    - `start`: The time of the first run, in UTC.
    - `end`: The time of the last run, in UTC; the newest complete run if left out.
    - `force`: Make again what is already made.
    - `cluster`: Where the work runs, in place of the recipe's cluster; see `use_cluster`.
    """
    return _run_cycles(Path(recipe), Request.of(None, start, end), force, cluster)


def _run_cycles(path: Path, request: Request, force: bool, cluster: PathLike | None) -> list[Cycle]:
    cycles, errors = [], []
    current, journal = request.run, Journal()
    try:
        recipe = read_recipe(path)
        chosen = recipe.cluster if cluster is None else as_cluster(cluster)
        with hold_lock(recipe.out), _collect_warnings() as take_warnings, ExitStack() as stack:
            journal = Journal.read(recipe)
            stack.enter_context(journal.kept_in(recipe))
            feeds = find_feeds(recipe)
            runs = take_in(recipe, feeds, request, journal)
            if request.is_for_newest:
                tell_of_missed_deadline(runs, journal, recipe)
            times = request.select(runs, journal)
            if request.is_for_newest:
                account_for_earlier_runs(runs, times[0], journal, recipe)
            journal.save(recipe)
            of_all = [*journal.untold, *take_warnings()]
            taken = {file: feed.stamps[file] for feed in feeds for file in feed.ingested}
            # A cycle that finds nothing to do submits no job.
            start = cache(lambda: stack.enter_context(use_cluster(chosen, folder=recipe.out / PRIVATE)))
            for current in times:
                plan = RunPlan(recipe, current, feeds, runs, force)
                if plan.is_archived or (plan.manifest.is_closed and not plan.steps):
                    content = {} if plan.is_archived else plan.manifest.content
                    cycles.append(Cycle(current, plan.manifest.folder, content, is_new=False))
                    journal.fates[current] = len(plan.missing)
                    continue
                if plan.steps:
                    start()
                plan.manifest.begin((step.name for step in plan.steps), inputs=taken, warnings=of_all)
                taken = {}
                is_late = request.is_for_newest and current != times[0]
                if error := _make(recipe, plan, take_warnings):
                    _notify_with_untold(recipe, path, journal, failure_notification(path, current, error))
                    if is_late:  # it gets one try, and its failure is not the newest run's
                        journal.fates[current] = "skipped"
                    else:
                        errors.append(error)
                else:
                    cycles.append(_deliver(recipe, path, plan, runs, journal))
            if journal.is_urgent:
                _notify_with_untold(recipe, path, journal, mishap_notification(path))
    except BaseException as error:
        with suppress(RoadgridError, OSError):  # a recipe with a fault elsewhere can still say whom to tell
            settings = validate_toml(NotifyTable, read_toml(path).get("notify", {}), path)
            notification = failure_notification(path, current, error).with_warnings(journal.untold)
            notify(settings, notification, folder=path.parent)
        raise
    if errors:
        raise errors[0]
    return cycles


def _make(recipe: Recipe, plan: RunPlan, take_warnings: Callable[[], list[str]]) -> Exception | None:
    """Do the steps. Gives the first error if no product came of them."""
    manifest = plan.manifest
    errors = []
    failures = manifest.content["failures"]
    take_warnings()
    if plan.missing:
        log.warning("The run %s lacks lead %s h.", iso(plan.run), format_leads(plan.missing))
    for number, step in enumerate(plan.steps):
        if lacking := [name for name in step.needs if name in failures]:
            failures[step.name] = f"It needs the step {lacking[0]}."
            continue
        log.info("%s: %s", iso(plan.run), step.name, extra={"progress": (number, len(plan.steps))})
        began = time.perf_counter()
        try:
            with use_spelling(recipe.spelling(step.table)):
                files, facts = step.work()
        except Exception as error:
            if _ends_the_cycle(error):
                raise
            errors.append(error)
            failures[step.name] = cause_of(error)
            log.error("%s failed. %s", step.name, cause_of(error), exc_info=log.isEnabledFor(logging.DEBUG))
        else:
            manifest.add(
                step.name, files, {"seconds": round(time.perf_counter() - began, 2)} | facts, take_warnings()
            )
    return errors[0] if errors and not manifest.content["products"] else None


def _ends_the_cycle(error: Exception) -> bool:
    """With the store busy or the workers gone, each later step would only wait and fail in its turn."""
    from distributed.scheduler import NoWorkerError

    return isinstance(error, TryLaterError | NoWorkerError)


def _deliver(recipe: Recipe, path: Path, plan: RunPlan, runs: Runs, journal: Journal) -> Cycle:
    """A cycle whose archiving or notifying failed stays open, so that the next one tries those again."""
    plan.manifest.publish()
    cycle = Cycle(plan.run, plan.manifest.folder, plan.manifest.content)
    try:
        archive(recipe, plan.run, runs)
    except (RoadgridError, OSError) as error:
        log.error("Archiving failed. %s", error)
        cycle = replace(cycle, faults=(f"archive: {error}",))
    faults = notify(recipe.notify, cycle.notification(path), folder=path.parent)
    cycle = replace(cycle, faults=(*cycle.faults, *(f"notify: {fault}" for fault in faults)))
    if not faults:
        journal.mark_told()
    if not cycle.faults:
        journal.fates[plan.run] = len(plan.missing)
        journal.save(recipe)
        plan.manifest.close()
    return cycle


def _notify_with_untold(recipe: Recipe, path: Path, journal: Journal, notification: Notification) -> None:
    if not notify(recipe.notify, notification.with_warnings(journal.untold), folder=path.parent):
        journal.mark_told()


@contextmanager
def _collect_warnings() -> Iterator[Callable[[], list[str]]]:
    """Gives a function that hands over the warnings logged since its last call."""
    messages: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno == logging.WARNING:
                messages.append(record.getMessage())

    def take_warnings() -> list[str]:
        return [messages.pop(0) for _ in range(len(messages))]

    logger, listener = logging.getLogger("roadgrid"), Listener()
    logger.addHandler(listener)
    try:
        yield take_warnings
    finally:
        logger.removeHandler(listener)
