"""Single-server queues, whose steady states are known exactly."""

from typing import Any

import numpy as np

from sklearn_mono._numerics.cube import ranges
from sklearn_mono._numerics.parallel import spawn_generators
from sklearn_mono._typing import Indices, Matrix, Table, Vector
from sklearn_mono.datasets._tables import bundle, check_size, read_settings

SERVICE_TIMES = np.array([1.0, 0.5])  # the means for the two queues


def make_mm1_queue(
    X: Table = None,
    *,
    n_replications: int = 10,
    n_customers: Any = 1000,
    common_random_numbers: bool = True,
    random_state: Any = None,
    return_X_y: bool = False,
    as_frame: bool = False,
) -> Any:
    """Simulate the mean wait in the M/M/1 queue of Lim and Glynn (2006), from an empty start.

    Customers arrive at rate 1 and are served in order at rate theta, the one input. In steady state
    they wait ``1 / (theta (theta - 1))`` for service.

    Parameters
    ----------
    X : array-like of shape (n_points, 1), default=None
        Service rates above 1. By default 1.1, 1.2, ..., 2.
    n_replications : int, default=10
        The number of runs at each rate.
    n_customers : int or array-like of shape (n_points,), default=1000
        The length of a run.
    common_random_numbers : bool, default=True
        Whether the runs of a replication share their arrivals and their scaled service times.
    random_state : int, random generator or None, default=None
        The seed.
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether to return pandas objects.

    Returns
    -------
    Bunch or tuple
        `data` and `target` with the runs of each point together, and per run `replication` (all
        distinct for independent runs), the steady-state `truth`, and the regenerative estimate of
        the target's `variance`. Also `feature_names`, `target_name`, `bounds`, `monotonic_cst` and
        `frame`.

    References
    ----------
    E. Lim and P. W. Glynn (2006). Simulation-based response surface computation in the presence of
    monotonicity. Winter Simulation Conference.

    Examples
    --------
    >>> from sklearn_mono.datasets import make_mm1_queue
    >>> runs = make_mm1_queue([[1.5], [2.0]], n_replications=2, random_state=0)
    >>> runs.replication, runs.truth.round(2)
    (array([0, 1, 0, 1]), array([1.33, 1.33, 0.5 , 0.5 ]))
    """
    features = ["service_rate"]
    X = np.linspace(1.1, 2, 10)[:, None] if X is None else read_settings(X, features, [(0, np.inf)])
    rates = X[:, 0]
    _check_stable(rates > 1, "a service rate above 1")
    lengths = _run_lengths(n_customers, len(X))
    check_size(len(X), n_replications, lengths)
    seeds = _seeds(len(X), n_replications, common_random_numbers, random_state)
    runs = []
    for rate, length, seed in zip(*_per_run(n_replications, rates, lengths), seeds, strict=True):
        gaps, services = np.random.default_rng(seed).standard_exponential((length - 1, 2)).T
        waits = _waits(gaps, services / rate)
        runs.append((waits.mean(), _regenerative_variance(waits)))
    y, variance = np.array(runs).T
    rows, truth = _per_run(n_replications, X, 1 / (rates * (rates - 1)))
    return bundle(
        rows,
        y,
        features,
        "wait",
        return_X_y,
        as_frame,
        replication=np.arange(len(y)) % (n_replications if common_random_numbers else len(y)),
        truth=truth,
        variance=variance,
        bounds=ranges(X),
        monotonic_cst={"service_rate": -1},
    )


def make_two_queues(
    X: Table = None,
    *,
    n_replications: int = 1,
    n_customers: Any = 100_000,
    random_state: Any = None,
    return_X_y: bool = False,
    as_frame: bool = False,
) -> Any:
    """Simulate the mean wait at a server of two queues, a stand-in for Golchi et al. (2014).

    Jobs arrive at the rates x1 and x2, and need exponential times of mean 1 and 1/2. The server
    takes the job that has waited longest. In steady state the wait is ``(x1 + x2 / 4) / (1 - x1 -
    x2 / 2)``: like theirs, it rises with both rates and explodes at the edge of a region that
    is no box. The runs of a replication share their random numbers.

    Parameters
    ----------
    X : array-like of shape (n_points, 2), default=None
        Arrival rates with ``x1 + x2 / 2 < 1``. By default 36 points of a grid, up to 0.85.
    n_replications : int, default=1
        The number of runs at each point.
    n_customers : int or array-like of shape (n_points,), default=100_000
        The length of a run, which starts empty.
    random_state : int, random generator or None, default=None
        The seed.
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether to return pandas objects.

    Returns
    -------
    Bunch or tuple
        `data` and `target` with the runs of each point together, and per run `replication` and the
        steady-state `truth`. Also `feature_names`, `target_name`, `bounds`, `monotonic_cst` and
        `frame`.

    References
    ----------
    S. Golchi, D. R. Bingham, H. Chipman and D. A. Campbell (2014). Monotone emulation of
    computer experiments. Preprint, section 8.

    Examples
    --------
    >>> from sklearn_mono.datasets import make_two_queues
    >>> runs = make_two_queues([[0.25, 0.5]], random_state=0)
    >>> runs.truth, bool(abs(runs.target[0] - 0.75) < 0.05)
    (array([0.75]), True)
    """
    features = ["rate_1", "rate_2"]
    if X is None:
        X = [(0.05 + 0.107 * i, 0.1 + 0.214 * j) for i in range(8) for j in range(8 - i)]
    X = read_settings(X, features, [(0, np.inf)] * 2)
    load = X @ SERVICE_TIMES
    _check_stable(load < 1, "rate_1 + rate_2 / 2 below 1")
    lengths = _run_lengths(n_customers, len(X))
    check_size(len(X), n_replications, lengths)
    seeds = _seeds(len(X), n_replications, True, random_state)
    rows, lengths, truth = _per_run(n_replications, X, lengths, X @ SERVICE_TIMES**2 / (1 - load))
    y = np.zeros(len(rows))
    for i in np.flatnonzero(rows.any(axis=1)):
        gaps, work, pick = np.random.default_rng(seeds[i]).standard_exponential((lengths[i], 3)).T
        is_second = np.exp(-pick) * rows[i].sum() > rows[i, 0]
        y[i] = _waits(gaps / rows[i].sum(), work * SERVICE_TIMES[1 * is_second])[:-1].mean()
    return bundle(
        rows,
        y,
        features,
        "wait",
        return_X_y,
        as_frame,
        replication=np.arange(len(y)) % n_replications,
        truth=truth,
        bounds=ranges(X),
        monotonic_cst=dict.fromkeys(features, 1),
    )


def _waits(gaps: Vector, services: Vector) -> Vector:
    """Solve Lindley's recursion ``w[k + 1] = max(0, w[k] + services[k] - gaps[k])`` from 0."""
    walk = np.r_[0.0, np.cumsum(services - gaps)]
    return walk - np.minimum.accumulate(walk)


def _regenerative_variance(waits: Vector) -> float:
    """Estimate the variance of the mean from the cycles that each start with an empty queue."""
    cycles = np.add.reduceat(waits - waits.mean(), np.flatnonzero(waits == 0))
    if len(cycles) == 1:  # the queue never emptied, so the run is worth one customer
        return float(waits.var())
    return float(cycles.var(ddof=1) * len(cycles) / len(waits) ** 2)


def _seeds(n_points: int, n_replications: int, common: bool, random_state: Any) -> Indices:
    shape = (1 if common else n_points, n_replications)
    seeds = spawn_generators(random_state, 1)[0].integers(2**63, size=shape)
    return np.broadcast_to(seeds, (n_points, n_replications)).ravel()


def _per_run(n_replications: int, *per_point: Any) -> list[Matrix]:
    return [np.repeat(values, n_replications, axis=0) for values in per_point]


def _run_lengths(n_customers: Any, n_points: int) -> Any:
    lengths = np.asarray(n_customers)
    if (
        lengths.shape not in [(), (n_points,)]
        or lengths.dtype.kind not in "iu"
        or lengths.min() < 2
    ):
        raise ValueError(
            f"n_customers must be an integer of at least 2, or one for each of the {n_points} "
            f"points; got {n_customers!r}."
        )
    return np.broadcast_to(lengths, n_points)


def _check_stable(is_stable: Any, remedy: str) -> None:
    if not is_stable.all():
        raise ValueError(
            f"In row {is_stable.argmin()} of X the queue grows without end. Give {remedy}."
        )
