"""A cycle's progress: a bar on a terminal, and dated lines anywhere else."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show roadgrid's log. On a terminal, a record with a `progress` (done, of) moves the bar instead."""
    logger = logging.getLogger("roadgrid")
    with ExitStack() as stack:
        handler = _bar(stack) if sys.stderr.isatty() else _dated_lines()
        stack.callback(setattr, logger, "handlers", logger.handlers)
        logger.handlers = [handler]
        yield


def _dated_lines() -> logging.Handler:
    handler = logging.StreamHandler()
    formatter = logging.Formatter("%(asctime)s %(levelname)s: %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    return handler


def _bar(stack: ExitStack) -> logging.Handler:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}"))
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    progress = stack.enter_context(Progress(*columns, console=console, transient=True, redirect_stdout=False))
    task = progress.add_task("ingest", total=None)

    class Bar(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if step := getattr(record, "progress", None):
                progress.update(task, completed=step[0], total=step[1], description=record.getMessage())
            else:
                console.print(f"{record.levelname}: {self.format(record)}")

    return Bar()
