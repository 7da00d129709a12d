"""One call for each piece of some work, as Dask tasks on whatever scheduler is active."""

import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any
from uuid import uuid4

import dask

from roadgrid.cubes.errors import RoadgridError
from roadgrid.options.spelling import Spelling, current_spelling, use_spelling


def active_client() -> Any:
    """The client of the cluster that runs the tasks; None if they run in this process."""
    return getattr(active_scheduler(), "__self__", None)


def run_tasks(task: Callable[..., Any], arguments: Iterable[tuple]) -> list:
    """Call a task with each set of arguments, on the active scheduler."""
    # Inside a `partial`, the arguments are not searched for Dask collections, which would take long.
    calls = (partial(result_or_error, current_spelling(), task, *each) for each in arguments)
    tasks = [dask.delayed(call)(dask_key_name=f"{task.__name__}-{uuid4().hex}") for call in calls]
    results = dask.compute(*tasks, scheduler=active_scheduler())
    if errors := [result for result in results if isinstance(result, Exception)]:
        raise errors[0]
    return list(results)


def active_scheduler() -> Callable[..., Any] | None:
    """As Dask finds it, but without importing `distributed` only to learn that there is no client."""
    name = dask.config.get("scheduler", None) or "threads"
    if "distributed" not in sys.modules and isinstance(name, str) and name in dask.base.named_schedulers:
        return dask.base.named_schedulers[name]
    return dask.base.get_scheduler()


def result_or_error(spelling: Spelling, task: Callable[..., Any], *arguments: Any) -> Any:
    """Gives a task's error back, so that no other task is still writing when the caller tidies up."""
    try:
        with use_spelling(spelling):
            return task(*arguments)
    except (RoadgridError, OSError) as error:
        return error
