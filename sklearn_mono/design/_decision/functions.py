"""From fitted models to a decision."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from sklearn_mono._inputs.parameters import check_flag, check_number
from sklearn_mono._limits import DECISION_RUNS
from sklearn_mono._numerics.parallel import one_blas_thread, spawn_generators
from sklearn_mono._typing import Table, Vector
from sklearn_mono.design._decision.averages import (
    averaged_problem,
    complete_runs,
    find_averaged_optimum,
    read_averaging,
)
from sklearn_mono.design._decision.earlier import EarlierRuns
from sklearn_mono.design._decision.optimum import find_optimum
from sklearn_mono.design._decision.problem import DecisionProblem, read_problem
from sklearn_mono.design._decision.proposals import Planner
from sklearn_mono.design._functions import check_n_points

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Setting:
    """The result of `best_setting`.

    Attributes
    ----------
    x : dict
        The value of every input that is not averaged over, by name or, without names, by position.
    value : float
        The objective there.
    probability : float
        The probability that all limits hold there. It is 1 without limits.
    """

    x: dict[Any, Any]
    value: float
    probability: float
    _has_limits: bool = field(default=False, repr=False, compare=False)

    def __str__(self) -> str:
        inputs = (
            f"{name} = {value:.5g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in self.x.items()
        )
        text = f"The best setting: {', '.join(inputs)}\nIts objective is {self.value:.5g}"
        if self.probability == 1 and not self._has_limits:
            return f"{text}."
        probability = f"{self.probability:.3f}".replace("1.000", "over 0.999")
        return f"{text}, and its limits hold with probability {probability}."


def best_setting(
    objective: Any,
    bounds: Any,
    *,
    limits: Any = (),
    confidence: float = CONFIDENCE,
    maximize: bool = False,
    fixed: Any = None,
    average_over: Any = (),
    constraint: Any = None,
    random_state: Any = None,
) -> Setting:
    """Find the best setting among those that very probably keep their limits.

    It minimises the objective, subject to ``P(low <= mean response <= high for every limit) >=
    confidence``. Each model's probability is read from its intervals for the mean, and different
    models count as independent. The search is a heuristic, which proves no optimum.

    Parameters
    ----------
    objective : fitted model, or callable
        A model stands for its prediction, and a classifier for the probability of `classes_[1]`.
        A function, such as a cost, gets a frame of settings (an array, if the inputs have no
        names) and returns a number for each row. `Combined` joins the two.
    bounds : sequence, or dict by name
        For each input: (low, high), a `range` of integers, `Levels`, a list of text, or a SciPy
        distribution. A model that was fitted to a frame may use only some of the inputs. A factor
        of a model that is not given takes all its levels.
    limits : sequence of (model, low, high), default=()
        The range in which each model's mean response must lie, with None for an open end. The
        models need intervals, and may sit in a pipeline or a search. `Chance` limits single runs.
    confidence : float, default=0.95
        The least probability that all limits hold.
    maximize : bool, default=False
        Whether a larger objective is better.
    fixed : dict, default=None
        Inputs that are held at a value.
    average_over : list of columns, default=()
        Inputs that cannot be chosen, such as an uncertain demand. The objective and the limits are
        averaged over their entries of `bounds`, and `x` leaves them out.
    constraint : callable, default=None
        A known condition. It gets settings as `objective` does, and gives each row a number, or a
        number per condition. A row is feasible where none is positive or NaN.
    random_state : int, Generator, RandomState or None, default=None
        The seed of the search.

    Returns
    -------
    Setting
        `x`, a dict of the inputs; `value`, the objective there; and `probability`, that the limits
        hold there.

    Raises
    ------
    ValueError
        If no setting reaches `confidence`. The message gives the highest probability found.

    See Also
    --------
    next_runs : The runs that would most improve this decision.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_mono import MonotoneGPRegressor
    >>> from sklearn_mono.design import best_setting
    >>> runs = pd.DataFrame({"servers": [2, 3, 5, 6, 8, 10, 12]})
    >>> wait = MonotoneGPRegressor(-1, random_state=0).fit(runs, 20 / runs["servers"])
    >>> def cost(settings):
    ...     return 100 * settings["servers"]
    >>> best = best_setting(cost, {"servers": range(2, 13)}, limits=[(wait, None, 3)])
    >>> best.x, best.value
    ({'servers': 7}, 700.0)
    """
    check_number("confidence", confidence, low=0, high=1, strict=True)
    problem = read_problem(objective, bounds, limits, confidence, maximize, fixed, constraint, None)
    (rng,) = spawn_generators(random_state, 1)
    with one_blas_thread():
        if (averaging := read_averaging(problem, average_over, rng)) is None:
            optimum = find_optimum(problem, rng)
        else:
            problem = averaged_problem(problem, averaging, constraint, rng)
            problem, optimum = find_averaged_optimum(problem, averaging, rng)
        setting = _describe(problem, optimum.U[0], () if averaging is None else averaging.positions)
    if not optimum.is_safe[0]:
        raise ValueError(
            f"No setting keeps the limits with a probability of {confidence:g}. The highest "
            f"probability found is {setting.probability:.3g}, at {setting.x}. Loosen the limits, "
            "widen the bounds, lower the confidence, or add the runs that next_runs proposes."
        )
    return setting


def next_runs(
    objective: Any,
    n_points: int,
    bounds: Any,
    *,
    limits: Any = (),
    confidence: float = CONFIDENCE,
    maximize: bool = False,
    fixed: Any = None,
    average_over: Any = (),
    constraint: Any = None,
    existing: Table | None = None,
    as_frame: bool = False,
    random_state: Any = None,
) -> Table:
    """Propose the points to run next, so as to improve the choice of `best_setting` most.

    Most points are those after whose run, and the others in the batch, that choice is expected to
    have the best objective: the knowledge gradient. So runs go where a better setting may be, and
    where less noise would make a bolder one safe. While no setting is safe yet, they look for one.
    In case a model is too sure, up to two in five fill the gaps between the runs instead.

    Parameters
    ----------
    objective, bounds, limits, confidence, maximize, fixed, average_over
        As for `best_setting`. The objective, or some limit, must be a model with intervals. An
        averaged input gets the values at which a run tells most about the averages.
    n_points : int
        The number of points, up to 200. None repeats an exact run. Under noise, one may repeat a
        point that was run before, and in a finite region also another of the batch.
    constraint : callable, default=None
        ``constraint(X)`` gives each row a number, or a number per condition. A row is feasible
        where none is positive or NaN.
    existing : frame, default=None
        The runs so far, as `simulate` returned them, or just their settings. New points fill the
        gaps between them, and keep away from the settings at which every run has failed.
    as_frame : bool, default=False
        Whether the result, and what `constraint` gets, is a frame. Levels of text need that.
    random_state : int, Generator, RandomState or None, default=None
        The seed of the search.

    Returns
    -------
    ndarray or frame of shape (n_points, n_inputs)
        The points, in the order in which they were picked.

    References
    ----------
    W. Scott, P. Frazier and W. Powell (2011). The correlated knowledge gradient for simulation
    optimization of continuous parameters using Gaussian process regression. SIAM Journal on
    Optimization 21.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import StochasticKrigingRegressor
    >>> from sklearn_mono.design import next_runs
    >>> X = np.array([[0.0], [2], [4], [6], [8], [10]])
    >>> model = StochasticKrigingRegressor().fit(X, np.abs(X[:, 0] - 5), noise_variance=0)
    >>> next_runs(model, 1, [range(11)], random_state=0)
    array([[5.]])
    """
    check_n_points(n_points, DECISION_RUNS)
    check_number("confidence", confidence, low=0, high=1, strict=True)
    check_flag("as_frame", as_frame)
    problem = read_problem(
        objective, bounds, limits, confidence, maximize, fixed, constraint, as_frame
    )
    space = problem.space
    (rng,) = spawn_generators(random_state, 1)
    if (averaging := read_averaging(problem, average_over, rng)) is not None:
        with one_blas_thread():
            problem = averaged_problem(problem, averaging, constraint, rng)
    region = problem.region
    earlier = EarlierRuns.read(existing, problem.space.domain)
    if earlier.failed is not None:
        region = region.also(earlier.danger, "keeping away from the failed runs of existing")
        problem = replace(problem, region=region)
    if not (problem.requirements or problem.objective.has_intervals(region.sample(2, rng))):
        raise ValueError(
            "Nothing in this decision is uncertain, so no run can improve it. Give a model with "
            "intervals for the mean as objective or in limits, or call best_setting."
        )
    with one_blas_thread():
        planner = Planner(problem, earlier, rng)
        U = planner.propose(n_points)
        if averaging is None:
            return space.points(U)
        earlier = EarlierRuns.read(existing, space.domain)
        return space.table(complete_runs(U, planner.outlook.outcomes, averaging, earlier, rng))


def _describe(problem: DecisionProblem, point: Vector, left_out: Collection[int]) -> Setting:
    domain = problem.space.domain
    U = point[None]
    cells = [
        own.cells(x).tolist()[0] for own, x in zip(domain.inputs, domain.decode(U).T, strict=True)
    ]
    keys = domain.names if domain.named else range(len(domain))
    value = float(problem.objective.values(U)[0])
    probability = math.exp(problem.assess(U)[0][0])
    x = {key: cells[j] for j, key in enumerate(keys) if j not in left_out}
    return Setting(x, value, probability, bool(problem.requirements))
