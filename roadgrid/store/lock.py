"""One writer at a time. The operating system frees the lock when its holder dies."""

import errno
import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from roadgrid.cubes.errors import InputError, StoreBusyError
from roadgrid.cubes.times import as_duration, iso
from roadgrid.store.staging import PRIVATE

log = logging.getLogger(__name__)

WAIT_SETTING = "ROADGRID_LOCK_WAIT"
DEFAULT_WAIT = "2min"
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP}
#: Mount options of Lustre and NFS under which a lock holds on one node only.
_NODE_LOCKS = {"localflock", "nolock", "local_lock=flock", "local_lock=all"}


@contextmanager
def hold_lock(root: Path) -> Iterator[None]:
    """Hold a store's lock, waiting a while for it if need be."""
    lock = FileLock(root / PRIVATE / "lock")
    note = root / PRIVATE / "holder"
    _check_flock(root)
    wait = as_duration(os.environ.get(WAIT_SETTING, DEFAULT_WAIT)).total_seconds()
    if not _try_acquire(lock, min(wait, 1.0)):
        log.info("Waiting for %s, which is being written by %s.", root, _holder(note))
        if not _try_acquire(lock, wait):
            raise StoreBusyError(
                f"{root} is being written by {_holder(note)}. Try again when that has ended, "
                f"or wait longer than {wait:g} s by setting {WAIT_SETTING}, for example to 30min."
            )
    if _is_held_by_other_node(root, note):
        lock.release()
        raise StoreBusyError(
            f"{root} is being written by {_holder(note)}, and this file system's locks hold on one node "
            f"only. If that process has ended, delete {note}. Better, mount the file system with `flock`."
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


def _check_flock(root: Path) -> None:
    """Without flock, filelock falls back on a marker file, which a killed writer would leave for ever."""
    if sys.platform == "win32":
        return
    import fcntl

    probe = root / PRIVATE / "lock-test"
    probe.parent.mkdir(parents=True, exist_ok=True)
    try:
        with probe.open("a+") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        # Any other fault is met again, and reported, when the real lock is taken.
        if error.errno in _NO_LOCKS:
            raise InputError(
                f"The file system of {root} has no file locks (flock), so two writers could damage the data. "
                "Use a folder on another file system, or mount this one with locks (`flock` on Lustre)."
            ) from None


def _is_held_by_other_node(root: Path, note: Path) -> bool:
    """Where a lock does not reach other nodes, the holder's note stands in for it."""
    if not note.exists() or f" on {socket.gethostname()} " in _holder(note):
        return False
    import psutil

    mounts = [
        each for each in psutil.disk_partitions(all=True) if root.resolve().is_relative_to(each.mountpoint)
    ]
    nearest = max(mounts, key=lambda each: len(each.mountpoint), default=None)
    return nearest is not None and not _NODE_LOCKS.isdisjoint(nearest.opts.split(","))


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
