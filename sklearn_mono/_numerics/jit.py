"""Compilation of the loops that cannot be vectorised, by `numba.njit(cache=True)`.

numba is imported at the first call of a kernel, since that takes several times as long as the first
fit of a model that has no kernels. Its cache watches only a kernel's own file, so the subroutines
of a kernel belong in that file.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_SUBROUTINES: list[Callable[..., Any]] = []


def jit(function: Callable[P, R]) -> Callable[P, R]:
    """Make `function` a kernel, which can call a `subroutine` but no other kernel.

    Sort and allocate in numpy, and only loop here: both take seconds to compile.
    """
    return _compile_at_first_call(function, fastmath=False)


def vector_jit(function: Callable[P, R]) -> Callable[P, R]:
    """Make a kernel whose sums may be reordered, which vectorises them. NaN keeps its rules."""
    return _compile_at_first_call(function, fastmath={"reassoc", "contract", "nsz"})


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Let the kernels of its file call `function`."""
    _SUBROUTINES.append(function)
    return function


def _compile_at_first_call(function: Callable[P, R], fastmath: set[str] | bool) -> Callable[P, R]:
    @functools.cache
    def compiled() -> Callable[P, R]:
        import numba

        for callee in _SUBROUTINES:
            _register(callee)
        return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=fastmath)(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return compiled()(*args, **kwargs)

    return call


@functools.cache
def _register(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    # Counting references to the arrays passed would cost more than a small subroutine's work.
    register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function)
