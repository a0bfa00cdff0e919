"""Independent tasks through joblib, and the threads of BLAS."""

import functools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_controller = functools.cache(ThreadpoolController)  # its search for libraries takes milliseconds
# The limit is the whole process's. Threads that set it in turn would restore each other's.
_owner = threading.Lock()


@contextmanager
def one_blas_thread(when: bool = True) -> Iterator[None]:
    """Keep BLAS on one thread, which is several times as fast on a few hundred columns.

    numpy and SciPy each bring a pool of threads, and the two spin against each other.
    """
    if not (when and _owner.acquire(blocking=False)):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _owner.release()


def spawn_generators(random_state: Any, n: int) -> list[np.random.Generator]:
    """Make one independent generator per task, from None, a seed or a generator of either kind."""
    if isinstance(random_state, np.random.Generator):
        entropy = random_state.integers(2**31, size=4)
    else:
        entropy = check_random_state(random_state).randint(2**31 - 1, size=4)
    return np.random.default_rng(entropy).spawn(n)


def draw_seed(random_state: Any) -> int:
    """Fix `random_state` as a plain integer, which can be stored and used again."""
    return int(spawn_generators(random_state, 1)[0].integers(2**31))


def parallel_map(
    function: Callable[[T], R],
    items: Iterable[T],
    *,
    n_jobs: int | None = None,
    verbose: int = 0,
    description: str = "",
) -> list[R]:
    """Apply `function` to each item, in order, with a progress bar if `verbose`.

    Each task has one BLAS thread, so that neither `n_jobs` nor the backend changes the rounding,
    and a cluster's workers do not oversubscribe their cores.
    """
    items = list(items)
    with one_blas_thread():  # for workers that are threads of this process
        if not verbose:
            return Parallel(n_jobs=n_jobs)(delayed(_on_one_thread)(function, i) for i in items)
        from tqdm.auto import tqdm

        results = parallel_stream(function, items, n_jobs)
        return list(tqdm(results, total=len(items), desc=description))


def parallel_stream(
    function: Callable[[T], R], items: Iterable[T], n_jobs: int | None, *, in_order: bool = True
) -> Generator[R, None, None]:
    """Yield the results of `parallel_map` as they come, so that an interrupt loses few.

    Unless `in_order`, none waits for a slower one before it.
    """
    kind = "generator" if in_order else "generator_unordered"
    parallel = Parallel(n_jobs=n_jobs, return_as=kind, batch_size=1)
    yield from parallel(delayed(_on_one_thread)(function, item) for item in items)


def _on_one_thread(function: Callable[[T], R], item: T) -> R:
    with one_blas_thread():
        return function(item)
