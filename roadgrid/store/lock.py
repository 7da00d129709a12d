"""One writer at a time. The operating system frees the lock when its holder dies."""

import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from roadgrid.cubes.errors import StoreBusyError
from roadgrid.cubes.times import as_duration, iso
from roadgrid.store.staging import PRIVATE

log = logging.getLogger(__name__)

WAIT_SETTING, DEFAULT_WAIT = "ROADGRID_LOCK_WAIT", "2min"


@contextmanager
def hold_lock(root: Path) -> Iterator[None]:
    """Hold a store's lock, waiting a while for it if need be."""
    lock, note = FileLock(root / PRIVATE / "lock"), root / PRIVATE / "holder"
    wait = as_duration(os.environ.get(WAIT_SETTING, DEFAULT_WAIT)).total_seconds()
    if not _try_acquire(lock, min(wait, 1.0)):
        log.info("Waiting for %s, which is being written by %s.", root, _holder(note))
        if not _try_acquire(lock, wait):
            raise StoreBusyError(
                f"{root} is being written by {_holder(note)}. Try again when that has ended, "
                f"or wait longer than {wait:g} s by setting {WAIT_SETTING}, for example to 30min."
            )
    try:
        with suppress(OSError):  # a full disk must not stop a committed write from being finished
            command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:3]])
            since = iso(datetime.now(UTC))
            note.write_text(f"process {os.getpid()} on {socket.gethostname()} ({command}) since {since}")
        yield
    finally:
        note.unlink(missing_ok=True)
        lock.release()


def _try_acquire(lock: FileLock, seconds: float) -> bool:
    try:
        lock.acquire(timeout=seconds)
    except Timeout:
        return False
    return True


def _holder(note: Path) -> str:
    with suppress(FileNotFoundError):
        return note.read_text()
    return "another process"
