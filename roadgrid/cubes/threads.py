"""How many threads the work gets.

Dask shares out the work, and each task uses one thread. The matrices here are small, so threads in BLAS or
OpenMP gain little on an idle machine. On a busy one they wait for each other, and cost many times more.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
#: Where Slurm, PBS, LSF and SGE state the cores of a job, which they do not always enforce.
_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "LSB_DJOB_NUMPROC", "NSLOTS")


def allowed_cores() -> int:
    """The cores that this process may use: those it can run on, within its batch job's allocation."""
    from dask.system import cpu_count

    return min(cpu_count(), _allocation() or cpu_count())


def set_thread_defaults() -> None:
    """Set the environment of a command before NumPy is imported. What the user has set stays."""
    if not any(name in os.environ for name in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    if _allocation():
        os.environ.setdefault("DASK_NUM_WORKERS", str(min(_allocation(), os.cpu_count() or 1)))


@contextmanager
def one_thread_each() -> Iterator[None]:
    """A block or a function with one thread in BLAS and OpenMP, unless the user has set their number."""
    if any(name in os.environ for name in _THREAD_SETTINGS):
        yield
        return
    import scipy.linalg  # noqa: F401  # SciPy has a BLAS of its own, and only a loaded one can be limited
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


def _allocation() -> int:
    """The cores of the batch job that this process is in; 0 outside one."""
    stated = (os.environ.get(name, "") for name in _ALLOCATIONS)
    return next((int(cores) for cores in stated if cores.isdigit()), 0)
