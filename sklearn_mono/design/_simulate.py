"""Runs of the user's simulator, each on its own, so that a failure costs only itself."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from sklearn_mono._numerics.parallel import parallel_stream
from sklearn_mono._typing import Matrix


def simulate(
    simulator: Callable[[Matrix], Any], X: Matrix, n_jobs: int | None
) -> Iterator[tuple[Any, Exception | None]]:
    """Yield each row's result or its error, in order and at once, so an interrupt loses few."""
    return parallel_stream(partial(_attempt, simulator), X[:, None].copy(), n_jobs)


def _attempt(simulator: Callable[[Matrix], Any], X: Matrix) -> tuple[Any, Exception | None]:
    try:
        return simulator(X), None
    except Exception as error:
        # Not every exception can be rebuilt in the parent process, and that would end all runs.
        failure = RuntimeError(f"{type(error).__name__}: {error}")
        failure.__cause__ = error
        return None, failure
