"""Runs of the user's simulator, each on its own, so that a failure costs only itself."""

from collections.abc import Callable, Iterator
from typing import Any

from sklearn.utils.parallel import Parallel, delayed

from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._typing import Matrix


def simulate(
    simulator: Callable[[Matrix], Any], X: Matrix, n_jobs: int | None
) -> Iterator[tuple[Any, Exception | None]]:
    """Yield each row's result or its error, in order and at once, so an interrupt loses few."""
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
    except ValueError:  # this backend returns all results at once
        parallel = Parallel(n_jobs=n_jobs, batch_size=1)
    yield from parallel(delayed(_attempt)(simulator, row[None].copy()) for row in X)


def _attempt(simulator: Callable[[Matrix], Any], X: Matrix) -> tuple[Any, Exception | None]:
    try:
        with one_blas_thread():
            return simulator(X), None
    except Exception as error:
        # Not every exception can be rebuilt in the parent process, and that would end all runs.
        failure = RuntimeError(f"{type(error).__name__}: {error}")
        failure.__cause__ = error
        return None, failure
