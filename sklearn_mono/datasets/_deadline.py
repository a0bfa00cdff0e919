"""A discrete-event simulation of jobs that must be served before their deadlines."""

from typing import Any

import numpy as np
from scipy.stats import qmc

from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._limits import MEMORY_BLOCK, blocks
from sklearn_mono._numerics.parallel import spawn_generators
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.datasets._tables import bundle, check_size, read_settings

MAX_JOBS = 12
MAX_STOCK = 30
MAX_SERVERS = 6
N_UNIFORMS = 5 * MAX_JOBS + MAX_STOCK  # of one run
# The value at the setting 0, the value at 1, and the direction of the number of jobs lost.
INPUTS = {
    "late_notice": (0, 1, 1),
    "jobs": (2, MAX_JOBS, 1),
    "spacing": (2.0, 10.0, -1),
    "success": (0.6, 0.95, -1),
    "window": (30.0, 70.0, -1),
    "speed": (0.06, 0.15, -1),
    "copies": (1, 2, 0),
    "stock": (12, MAX_STOCK, -1),
    "servers": (1, MAX_SERVERS, -1),
    "reaction": (2.0, 16.0, 1),
    "notice": (50.0, 100.0, -1),
    "supply": (30.0, 70.0, -1),
}
TWO_LEVELS = [0, 6]


def make_deadline_jobs(
    X: Table = None,
    *,
    n_points: int = 120,
    n_replications: int = 10,
    common_random_numbers: bool = False,
    random_state: Any = None,
    return_X_y: bool = False,
    as_frame: bool = False,
) -> Any:
    """Simulate how many of 2 to 12 jobs miss their deadlines, under 12 inputs in [0, 1].

    A job can start once it has been noticed and reacted to, its supplies have come, and its window
    is open. A free server takes the most urgent job that it can still finish. An attempt uses up
    stock and may fail; the job then queues again after the reaction time. This is a stand-in for
    the air defence study of Ahrens (2015), whose data are not public. Its losses have about the
    mean, the range and the noise that he reports.

    ===========  ============  ==========================================================  ======
    Input        0 to 1 means  What it is                                                  Losses
    ===========  ============  ==========================================================  ======
    late_notice  no or yes     Whether a job's notice is cut, by a random share up to 60%  rise
    jobs         2 to 12       The number of jobs                                          rise
    spacing      2 to 10       The mean of the exponential gaps between deadlines          fall
    success      0.6 to 0.95   The chance that one copy of an attempt succeeds             fall
    window       30 to 70      How long before its deadline a job may start                fall
    speed        0.06 to 0.15  Work done per unit of time; a job's work is 0.7 to 1.3      fall
    copies       1 or 2        Copies made in an attempt, each from one unit of stock      either
    stock        12 to 30      Units of stock                                              fall
    servers      1 to 6        Attempts that can run at once                               fall
    reaction     2 to 16       The delay after a notice or a failure                       rise
    notice       50 to 100     How long before its deadline a job is known, within 20%     fall
    supply       30 to 70      How long before its deadline its supplies come, within 20%  fall
    ===========  ============  ==========================================================  ======

    Parameters
    ----------
    X : array-like of shape (n, 12) or (n, 13), default=None
        The design points, by default a Latin hypercube. A 13th column is computed anew.
    n_points : int, default=120
        The size of the default design.
    n_replications : int, default=10
        The runs at each design point.
    common_random_numbers : bool, default=False
        Whether the design points share the random numbers of each replication. Otherwise all runs
        are independent, as Ahrens assumes, and each has its own label in `replication`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the design and the runs.
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether to return pandas objects.

    Returns
    -------
    Bunch
        `data` has a row per run: the inputs, then the number of jobs as "max_count". `target` is
        the number lost. `replication` labels the runs, and `bounds` and `monotonic_cst` have an
        entry for each of the 13 columns. Also `feature_names`, `target_name` and `frame`.

    References
    ----------
    F. A. Ahrens (2015). Monotonic response surface estimation by constrained coefficients. Winter
    Simulation Conference. Table 2.

    Examples
    --------
    >>> from sklearn_mono.datasets import make_deadline_jobs
    >>> X, y = make_deadline_jobs(random_state=0, return_X_y=True)
    >>> X.shape, bool((y <= X[:, 12]).all())
    ((1200, 13), True)
    """
    check_number("n_points", n_points, low=1, integer=True)
    features = [*INPUTS, "max_count"]
    bounds = np.array([(0.0, 1.0)] * len(INPUTS) + [(2, MAX_JOBS)])
    design = None if X is None else _read_design(X, features, bounds)
    n_points = n_points if design is None else len(design)
    check_size(n_points, n_replications)
    n_runs = n_points * n_replications

    for_design, for_runs = spawn_generators(random_state, 2)
    if design is None:
        design = qmc.LatinHypercube(len(INPUTS), seed=for_design).random(n_points)
        design[:, TWO_LEVELS] = design[:, TWO_LEVELS] >= 0.5
    runs = np.repeat(design, n_replications, axis=0)
    n_streams = n_replications if common_random_numbers else n_runs
    replication = np.arange(n_runs) % n_streams
    streams = for_runs.random((n_streams, N_UNIFORMS))
    chunks = blocks(n_runs, N_UNIFORMS, MEMORY_BLOCK // 4)
    lost = np.concatenate([_simulate(_decode(runs[c]), streams[replication[c]]) for c in chunks])
    return bundle(
        np.c_[runs, _decode(runs)["jobs"]],
        lost,
        features,
        "lost",
        return_X_y,
        as_frame,
        replication=replication,
        bounds=bounds,
        monotonic_cst=np.array([sign for _, _, sign in INPUTS.values()] + [0]),
    )


def _read_design(X: Table, features: list[str], bounds: Matrix) -> Matrix:
    width = len(features) if np.shape(X)[1:] == (len(features),) else len(INPUTS)
    return read_settings(X, features[:width], bounds[:width])[:, : len(INPUTS)]


def _decode(X: Matrix) -> dict[str, Matrix]:
    """Give each input a column in its own units. Whole numbers split [0, 1] into equal parts."""
    values = {}
    for (name, (low, high, _)), x in zip(INPUTS.items(), X.T[:, :, None], strict=True):
        if isinstance(low, int):
            values[name] = np.minimum(low + np.floor((high - low + 1) * x), high)
        else:
            values[name] = low + (high - low) * x
    return values


def _simulate(inputs: dict[str, Matrix], uniforms: Matrix) -> Vector:
    """Advance all runs, one per row, from the start of one attempt to the start of the next."""
    gap, work, seen, cut, supplied, luck = np.split(uniforms, MAX_JOBS * np.arange(1, 6), axis=1)
    deadline = np.cumsum(-inputs["spacing"] * np.log1p(-gap), axis=1)
    duration = (0.7 + 0.6 * work) / inputs["speed"]
    notice = inputs["notice"] * (0.8 + 0.4 * seen) * (1 - 0.6 * cut * inputs["late_notice"])
    lead = np.minimum(notice - inputs["reaction"], inputs["supply"] * (0.8 + 0.4 * supplied))
    ready = deadline - np.minimum(lead, inputs["window"])

    waiting = np.arange(MAX_JOBS) < inputs["jobs"]
    free = np.where(np.arange(MAX_SERVERS) < inputs["servers"], -np.inf, np.inf)
    stock, copies, success, reaction = (
        inputs[name][:, 0] for name in ("stock", "copies", "success", "reaction")
    )
    run = np.arange(len(uniforms))
    for chance in luck.T:  # each attempt takes at least one unit of stock
        server = free.argmin(axis=1)
        start = np.maximum(ready, free[run, server, None])
        start[~waiting | (start + duration > deadline)] = np.inf
        job = start.argmin(axis=1)  # of those that can start first, the most urgent
        end = start[run, job] + duration[run, job]
        used = np.minimum(copies, stock) * np.isfinite(end)
        if not used.any():
            break
        stock = stock - used
        waiting[run, job] &= chance >= 1 - (1 - success) ** used
        free[run, server] = end
        ready[run, job] = end + reaction
    return waiting.sum(axis=1, dtype=float)
