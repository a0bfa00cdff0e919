"""A repair shop's shift, with a continuous, a binary and a count output."""

import itertools
from typing import Any

import numpy as np

from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._numerics.parallel import spawn_generators
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.datasets._tables import bundle

HOURS = 8.0
N_JOBS = 40
QUOTA = 18
URGENT = slice(0, 30, 6)
CREWS = {"A": (2, 1.7), "B": (5, 0.62), "C": (3, 1.1), "D": (4, 0.76)}  # workers, speed of each
FAULT_RATES = {"high": 0.05, "low": 0.25, "medium": 0.15}
FACTORS: dict[str, list[Any]] = {
    "crew": list(CREWS),
    "dispatch": ["pooled", "fixed"],
    "stock": [25, 75],
    "skill": list(FAULT_RATES),
}
OUTPUTS = ("work", "success", "urgent")


def make_repair_shift(
    output: str = "work",
    *,
    n_replications: int = 200,
    random_state: Any = None,
    return_X_y: bool = False,
    as_frame: bool = False,
) -> Any:
    """Simulate a repair shop under 48 settings, a stand-in for Garces et al. (2021).

    An eight-hour shift starts with 40 jobs of random size. The factors are the crew (A to D: few
    fast workers, or many slow ones), dispatch (a job goes to the first free worker, or to a fixed
    one), the percentage of spare parts in stock (a missing one costs a wait), and skill (a faulty
    repair is done twice). Like theirs, the design is the 4 x 2 x 2 x 3 factorial, and the runs
    of a replication share their random numbers.

    Parameters
    ----------
    output : {"work", "success", "urgent"}, default="work"
        The standard hours of work finished; whether at least 18 jobs were; or how many of five
        urgent jobs were, an underdispersed count. One seed gives the same runs for each.
    n_replications : int, default=200
        The number of runs at each setting.
    random_state : int, random generator or None, default=None
        The seed.
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether to return pandas objects.

    Returns
    -------
    Bunch or tuple
        `data`, with a 0/1 column for each level but a factor's first, `target`, `replication`,
        `feature_names`, `target_name`, `bounds` and `frame`.

    References
    ----------
    L. P. D. Garces, T. Bogomolov and B. Chiera (2021). Regression-based approaches for simulation
    meta-modelling in the presence of heterogeneity and correlation. Slides.

    Examples
    --------
    >>> from sklearn_mono.datasets import make_repair_shift
    >>> runs = make_repair_shift("success", n_replications=10, random_state=0)
    >>> runs.data.shape, runs.feature_names[:4]
    ((480, 7), ['crew_B', 'crew_C', 'crew_D', 'dispatch_fixed'])
    """
    check_option("output", output, OUTPUTS)
    check_number("n_replications", n_replications, low=1, integer=True)
    settings = list(itertools.product(*FACTORS.values()))
    n_dummies = sum(len(levels) - 1 for levels in FACTORS.values())
    DENSE_ENTRIES.check(int(n_replications) * len(settings) * n_dummies, "These runs have")
    rng = spawn_generators(random_state, 1)[0]
    sizes = rng.gamma(2.0, 0.5, (n_replications, N_JOBS))
    chances = rng.random((3, n_replications, N_JOBS))
    done = (_finish_times(sizes, chances, *setting) <= HOURS for setting in settings)
    y = np.concatenate([_measure(output, finished, sizes) for finished in done])

    dummies = {
        f"{name}_{level}": [setting[j] == level for setting in settings]
        for j, (name, levels) in enumerate(FACTORS.items())
        for level in levels[1:]
    }
    X = np.repeat(np.column_stack(list(dummies.values())).astype(float), n_replications, axis=0)
    return bundle(
        X,
        y,
        list(dummies),
        output,
        return_X_y,
        as_frame,
        replication=np.arange(len(y)) % n_replications,
        bounds=np.tile([0.0, 1.0], (len(dummies), 1)),
    )


def _measure(output: str, finished: Mask, sizes: Matrix) -> Vector:
    """Compute an output of each shift, from which of its jobs were finished."""
    if output == "work":
        return (finished * sizes).sum(axis=1)
    if output == "success":
        return (finished.sum(axis=1) >= QUOTA).astype(int)
    return finished[:, URGENT].sum(axis=1)


def _finish_times(
    sizes: Matrix, chances: Matrix, crew: str, dispatch: str, stock: int, skill: str
) -> Matrix:
    """Work through the jobs in order, in all replications at once."""
    workers, speed = CREWS[crew]
    needs_part = chances[0] < 0.1
    part_missing = chances[1] > stock / 100
    is_faulty = chances[2] < FAULT_RATES[skill]
    times = sizes * (1 + is_faulty) / speed + 0.5 * (needs_part & part_missing)
    runs = np.arange(len(sizes))
    free_at = np.zeros((len(sizes), workers))
    finish = np.empty_like(sizes)
    for job in range(N_JOBS):
        worker = free_at.argmin(axis=1) if dispatch == "pooled" else job % workers
        free_at[runs, worker] += times[:, job]
        finish[:, job] = free_at[runs, worker]
    return finish
