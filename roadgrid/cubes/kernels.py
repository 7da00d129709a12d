"""Numba's decorators, with a cache on disk wherever one can be kept.

Where neither the installation nor the home folder can be written, as in many containers, Numba refuses to
define a cached function. It is then compiled anew in each process; `NUMBA_CACHE_DIR` avoids that.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba

_Decorator = Callable[[Callable[..., Any]], Any]


def njit(**options: Any) -> _Decorator:
    """As `numba.njit`."""
    return partial(_compile, partial(numba.njit, **options))


def guvectorize(types: str | list[str], layout: str, **options: Any) -> _Decorator:
    """As `numba.guvectorize`."""
    return partial(_compile, partial(numba.guvectorize, types, layout, **options))


def _compile(compiler: Callable[..., _Decorator], function: Callable[..., Any]) -> Any:
    try:
        import fcntl

        folder = Path(str(numba.njit(cache=True)(function).stats.cache_path))
        # A gufunc is cached as two files. If two processes write one each, every later call crashes.
        with (folder / f"{function.__name__}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return compiler(cache=True)(function)
    except (
        RuntimeError,
        OSError,
        ImportError,
    ):  # no folder or no lock; any other cause is raised again below
        return compiler()(function)
