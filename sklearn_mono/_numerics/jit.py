"""Compilation of the loops that cannot be vectorised."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def jit(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` with numba at its first call, so that importing us does not import numba.

    A kernel cannot call another one. That also keeps numba's cache honest, since it misses edits to
    a callee. Sort and allocate in numpy, and loop here: both cost seconds to compile.
    """

    @functools.cache
    def compiled() -> Callable[P, R]:
        import numba

        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
        except RuntimeError:  # no writable folder for the cache
            return numba.njit(nogil=True, error_model="numpy")(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return compiled()(*args, **kwargs)

    return call
