"""`ingest` in a process of its own, to which something happens at a chosen change to the disk."""

import errno
import multiprocessing
import os
import resource
import signal
import sys
from itertools import count

from roadgrid.workflow.ingest.ingesting import ingest

# Each process is a fork of one that has imported all, and has no threads.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload([__name__, "pytest", "dask.array"])
DISK_FULL = 28


def started(accident, store, files, *details):
    process = _PROCESSES.Process(target=accident, args=(store, files, *details))
    process.start()
    return process


def status(process):
    process.join(300)
    process.kill()
    return process.exitcode


def shared(kind, *arguments):
    return getattr(_PROCESSES, kind)(*arguments)


def counted(store, files, total):
    _watch(lambda step, needs_room: setattr(total, "value", step + 1))
    ingest(store, **files)


def killed(store, files, moment):
    _watch(lambda step, needs_room: step == moment and os.kill(os.getpid(), signal.SIGKILL))
    ingest(store, **files)


def out_of_room(store, files, moment):
    def refuse(step, needs_room):
        if step >= moment and needs_room:
            raise OSError(errno.ENOSPC, "No space left on device")

    _watch(refuse)
    _ingest_or_fail(store, files)


def cut_short(store, files, size):
    """The kernel stops each file at `size` bytes, as a full disk or a quota does in mid-write."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    _ingest_or_fail(store, files)


def in_step(store, files, barrier):
    barrier.wait(120)
    ingest(store, **files)


def _ingest_or_fail(store, files):
    try:
        ingest(store, **files)
    except OSError:
        os._exit(DISK_FULL)


def _watch(react):
    steps = count()

    def hook(event, arguments):
        creates = event == "os.mkdir" or (event == "open" and arguments[2] & os.O_CREAT)
        if (creates or event in ("os.rename", "os.remove", "os.rmdir")) and "__pycache__" not in str(
            arguments[0]
        ):
            react(next(steps), bool(creates) and not os.access(arguments[0], os.F_OK))

    sys.addaudithook(hook)
