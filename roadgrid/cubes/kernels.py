"""Numba's decorators, with a cache on disk wherever one can be kept.

Where neither the installation nor the home folder can be written, as in many containers, Numba refuses to
define a cached function. It is then compiled anew in each process; `NUMBA_CACHE_DIR` avoids that.
"""

from collections.abc import Callable
from functools import partial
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
        return compiler(cache=True)(function)
    except RuntimeError:  # no folder for the cache; any other cause is raised again below
        return compiler()(function)
