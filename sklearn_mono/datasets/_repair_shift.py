"""A repair shop's shift, with a continuous, a binary and a count output."""

import itertools
from typing import Any

import numpy as np

from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._numerics.parallel import spawn_generators
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.datasets._tables import bundle

HOURS = 8.0
RUSH_HOURS = 1.9
N_JOBS = 50
DAY_SPREAD, TEAM_SPREAD = 0.15, 0.215  # of the log of their paces
CREWS = {"A": (2, 1.48), "B": (5, 0.56), "C": (3, 0.98), "D": (4, 0.7)}  # workers, speed of each
FAULT_RATES = {"high": 0.05, "low": 0.09, "medium": 0.063}
SLOWDOWNS = {"pooled": 1.0, "fixed": 1.14}
URGENT = {"pooled": [1, 4, 6, 8], "fixed": [4, 7, 10, 19]}  # places in the queue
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

    An eight-hour shift starts with 50 jobs of random size. The factors are the crew (A to D: few
    fast workers, or many slow ones), dispatch (a job goes to the first free worker, with urgent
    ones early, or more slowly to a fixed one), the percentage of spare parts in stock (a missing
    one costs a short wait), and skill (a faulty repair is done twice). The day has a random pace,
    and so has each team, which is a crew with its dispatch and its skill.

    Like theirs, the design is the 4 x 2 x 2 x 3 factorial, and the runs of a replication share
    their random numbers. Each output has about the mean and the spread of theirs, and the factors
    explain about as much of it.

    Parameters
    ----------
    output : {"work", "success", "urgent"}, default="work"
        The standard hours of work done; whether the first urgent job took at most 1.9 hours; or
        how many of four were finished, an underdispersed count. One seed gives the same runs for
        each.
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
    day = rng.lognormal(0, DAY_SPREAD, (n_replications, 1))
    teams = itertools.product(CREWS, SLOWDOWNS, FAULT_RATES)
    paces = {team: day * rng.lognormal(0, TEAM_SPREAD, day.shape) for team in teams}
    outputs = []
    for crew, dispatch, stock, skill in settings:
        hours = sizes / paces[crew, dispatch, skill]
        start, finish = _schedule(hours, chances, crew, dispatch, stock, skill)
        outputs.append(_measure(output, start, finish, sizes, dispatch))
    y = np.concatenate(outputs)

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


def _measure(output: str, start: Matrix, finish: Matrix, sizes: Matrix, dispatch: str) -> Vector:
    """Compute an output of each shift, from the times at which its jobs would start and finish."""
    urgent = finish[:, URGENT[dispatch]]
    if output == "work":
        return (np.clip((HOURS - start) / (finish - start), 0, 1) * sizes).sum(axis=1)
    if output == "success":
        return (urgent[:, 0] <= RUSH_HOURS).astype(int)
    return (urgent <= HOURS).sum(axis=1)


def _schedule(
    hours: Matrix, chances: Matrix, crew: str, dispatch: str, stock: int, skill: str
) -> tuple[Matrix, Matrix]:
    """Work through jobs that take these `hours` at unit speed, in all replications at once."""
    workers, speed = CREWS[crew]
    needs_part = chances[0] < 0.1
    part_missing = chances[1] > stock / 100
    is_faulty = chances[2] < FAULT_RATES[skill]
    times = hours * (1 + is_faulty) / speed + 0.02 * (needs_part & part_missing)
    times *= SLOWDOWNS[dispatch]
    runs = np.arange(len(hours))
    free_at = np.zeros((len(hours), workers))
    finish = np.empty_like(hours)
    for job in range(N_JOBS):
        worker = free_at.argmin(axis=1) if dispatch == "pooled" else job % workers
        free_at[runs, worker] += times[:, job]
        finish[:, job] = free_at[runs, worker]
    return finish - times, finish
