"""Keeping a number of batch jobs in the queue: one that ends early is replaced."""

import logging
import re
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from roadgrid.cubes.errors import InputError

log = logging.getLogger(__name__)

POLL_SECONDS = 10.0
#: Jobs that fail at once, for example for a wrong path, must not be submitted without end.
REPLACEMENTS_PER_JOB = 3
_LISTING_SECONDS = 20


class JobPool:
    """The jobs of one cluster. `submit` starts a job of a given name, and `listing` lists the queue."""

    def __init__(self, cluster: Any, submit: Callable[[str], Any], listing: str) -> None:
        self._cluster = cluster
        self._submit = submit
        self._listing = listing
        self._jobs: list[Any] = []
        self._submitted = 0
        self._ending = threading.Event()

    @contextmanager
    def keep(self, count: int) -> Iterator[None]:
        """Have `count` jobs waiting or running until the block ends, and then cancel them."""
        watcher = threading.Thread(
            target=self._watch, args=(count * (1 + REPLACEMENTS_PER_JOB),), daemon=True
        )
        try:
            for _ in range(count):
                self._add_job()
            watcher.start()
            yield
        finally:
            self._ending.set()
            if watcher.is_alive():
                watcher.join()
            for job in self._jobs:
                self._cluster.sync(job.close)

    def _add_job(self) -> None:
        self._submitted += 1
        self._jobs.append(self._submit(f"job{self._submitted}"))

    def _watch(self, most: int) -> None:
        while self._submitted < most and not self._ending.wait(POLL_SECONDS):
            for job in self._ended_jobs()[: most - self._submitted]:
                try:
                    self._add_job()
                except InputError as error:
                    log.warning("The job %s ended early, and was not replaced. %s", job.job_id, error)
                else:
                    log.warning(
                        "The job %s ended early. The job %s replaces it.", job.job_id, self._jobs[-1].job_id
                    )
                    self._jobs.remove(job)
                    self._cluster.sync(job.close)

    def _ended_jobs(self) -> list[Any]:
        """The queue is asked only about jobs without a worker. Without an answer, they count as waiting."""
        names = [str(worker["name"]) for worker in list(self._cluster.scheduler_info["workers"].values())]
        working = {name.partition("-")[0] for name in names}
        idle = [job for job in self._jobs if job.name not in working]
        if not idle:
            return []
        try:
            queue = subprocess.run(
                self._listing.split(),
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_LISTING_SECONDS,
                check=True,
            )
        except (OSError, subprocess.SubprocessError):
            return []
        listed = re.findall(r"(?m)^\s*(\d+)", queue.stdout)
        return [job for job in idle if job.job_id not in listed]
