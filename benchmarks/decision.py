"""`best_setting` against differential evolution, and `next_runs` against a space-filling design.

Both designs end in `best_setting` on the same kind of model. The regret of a choice is its true
cost over the least, as a share of the gap between the least and the median feasible cost. A choice
that breaks a limit also pays for how far it does, at ten times what loosening the limit would save.
No choice at all has the regret 1.

Under noise, a choice must keep clear of its limit. The *floor* is the regret of that margin, if all
the runs were spent at the optimum itself.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution, minimize
from scipy.stats import norm, sem
from sklearn.utils.parallel import Parallel, delayed

from benchmarks._harness import seconds, with_header
from benchmarks._searches import SEARCHES, upper_end
from sklearn_mono import MonotoneGPRegressor
from sklearn_mono.design import best_setting, maximin_design, next_runs

SEARCH_SEEDS = range(200, 205)
N_ROUNDS = 4
PENALTY = 10


@dataclass(frozen=True)
class Problem:
    """Minimise `cost` on the unit cube where no limit is positive. Limits have a range near 1."""

    cost: Callable
    limits: list[Callable]
    signs: list[int] | None
    n_inputs: int
    n_first: int
    n_batch: int
    noise: float = 0.0
    cost_is_simulated: bool = False
    n_replications: int = 1
    repeats: int = 1  # multiplies the studies, where the two designs are close

    @property
    def n_points(self):
        return self.n_first + N_ROUNDS * self.n_batch

    @property
    def n_studies(self):
        """A study with several models takes about twice as long, so there are fewer of those."""
        return self.repeats * (16 if len(self.limits) + self.cost_is_simulated == 1 else 8)

    @property
    def n_runs(self):
        return self.n_points * self.n_replications


def branin(U):
    a, b = 15 * U[:, 0] - 5, 15 * U[:, 1]
    bowl = (b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2
    return (bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10) / 100


def wavy_limit(U):
    a, b = U.T
    return 1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a**2 - 2 * b))


def hartmann(U):
    steepness = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    distances = (steepness * (U[:, None] - np.divide(centres, 10_000)) ** 2).sum(axis=2)
    return -np.exp(-distances) @ [1, 1.2, 3, 3.2] / 3


def time_in_line(U):
    """Three stations in series, of which each can be made faster."""
    return (1 / (0.15 + U * [2, 1.2, 0.8])).sum(axis=1)


def missed_demand(U):
    """Find the shortfall behind a bottleneck of two stages, each with two resources."""
    stages = np.array([U[:, 0] + 0.6 * U[:, 1], np.sqrt((0.05 + U[:, 2]) * (0.3 + U[:, 3]))])
    return np.log1p(np.exp(6 * (0.8 - stages)).sum(axis=0)) / 6


def mystery(U):
    """Evaluate Sasena's function, which has several local minima."""
    a, b = 5 * U.T
    bowl = 2 + 0.01 * (b - a**2) ** 2 + (1 - a) ** 2 + 2 * (2 - b) ** 2
    return (bowl + 7 * np.sin(0.5 * a) * np.sin(0.7 * a * b)) / 30


def ripples(U):
    a, b = 6 * U.T
    return (np.cos(2 * a) * np.cos(b) + np.sin(a)) / 3


def failure_chance(U):
    """Five parts in series, of which each can be made more reliable."""
    return 1 - np.prod(1 - 0.6 * np.exp(-U * [3, 5, 4, 6, 2.5]), axis=1)


def stock_cost(U):
    """Price the reorder point, the order quantity and the speed of delivery of a stock."""
    reorder, quantity, speed = U.T
    return 2 * reorder + quantity + 0.15 / (0.2 + quantity) + speed**2


def unfilled_share(U):
    """Find the expected shortage in a cycle, over the order quantity, for normal demand."""
    reorder, quantity, speed = U.T
    lead_time = 1.5 - speed
    std = 0.4 * np.sqrt(lead_time)
    z = (0.5 + 1.5 * reorder - lead_time) / std
    return std * (norm.pdf(z) - z * norm.sf(z)) / (0.8 + 1.2 * quantity)


def camel(U):
    """Evaluate the six-hump camel, which has two least minima and four others."""
    a, b = ((2 * U - 1) * [1.9, 1.1]).T
    return ((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2) / 6


def styblinski_tang(U):
    """Evaluate a sum of double wells, which has a minimum in every octant."""
    x = 9 * U - 4.5
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=1) / 400


PROBLEMS = {
    "A wavy limit and a disc, 2 inputs, exact": Problem(
        lambda U: U.sum(axis=1), [wavy_limit, lambda U: (U**2).sum(axis=1) - 1.5], None, 2, 12, 4
    ),
    "Branin's function on a disc, 2 inputs, exact": Problem(
        branin, [lambda U: ((U - 0.5) ** 2).sum(axis=1) - 2 / 9], None, 2, 10, 3, 0.0, True
    ),
    "The wavy limit and the disc, noisy": Problem(
        lambda U: U.sum(axis=1),
        [wavy_limit, lambda U: (U**2).sum(axis=1) - 1.5],
        None,
        2,
        16,
        6,
        0.05,
    ),
    "Hartmann's function in a ball, 6 inputs, noisy": Problem(
        hartmann, [lambda U: np.linalg.norm(U, axis=1) - 0.9], None, 6, 30, 10, 0.02, True
    ),
    "A line of queues, 3 inputs, noisy": Problem(
        lambda U: U @ [1, 2, 1.5], [lambda U: time_in_line(U) / 4 - 1], [-1] * 3, 3, 12, 5, 0.05
    ),
    "A bottleneck, 4 inputs, noisy": Problem(
        lambda U: U @ [2, 1, 1.5, 1],
        [lambda U: 2 * missed_demand(U) - 0.4],
        [-1] * 4,
        4,
        16,
        6,
        0.03,
    ),
    "The mystery function on stripes, 2 inputs, noisy": Problem(
        mystery,
        [lambda U: -np.sin(5 * (U[:, 0] - U[:, 1]) - np.pi / 8) / 2],
        signs=None,
        n_inputs=2,
        n_first=14,
        n_batch=5,
        noise=0.03,
        cost_is_simulated=True,
    ),
    "Ripples on stripes, 2 inputs, noisy": Problem(
        ripples,
        [lambda U: (np.cos(6 * U.sum(axis=1)) + 0.5) / 2],
        signs=None,
        n_inputs=2,
        n_first=14,
        n_batch=5,
        noise=0.03,
        cost_is_simulated=True,
    ),
    "Three shallow feasible islands, 2 inputs, noisy": Problem(
        lambda U: -((U - 1) ** 2).sum(axis=1),
        [lambda U: branin(U) - 0.15],
        signs=None,
        n_inputs=2,
        n_first=12,
        n_batch=5,
        noise=0.03,
        repeats=3,
    ),
    "A series system, 5 inputs, noisy, 9 replications": Problem(
        lambda U: U**2 @ [1, 2, 1, 3, 1.5] + U.sum(axis=1) / 2,
        [lambda U: failure_chance(U) - 0.4],
        signs=[-1] * 5,
        n_inputs=5,
        n_first=20,
        n_batch=6,
        noise=0.06,
        n_replications=9,
    ),
    "Held out: a stock with a limit on shortage, 3 inputs, noisy": Problem(
        stock_cost,
        [lambda U: unfilled_share(U) - 0.1],
        signs=[-1] * 3,
        n_inputs=3,
        n_first=12,
        n_batch=5,
        noise=0.02,
    ),
    "The six-hump camel outside a band, 2 inputs, noisy": Problem(
        camel,
        [lambda U: 0.6 - 2 * np.abs(U[:, 1] - 0.4 - 0.15 * U[:, 0])],
        signs=None,
        n_inputs=2,
        n_first=14,
        n_batch=5,
        noise=0.03,
        cost_is_simulated=True,
        repeats=4,
    ),
    "Held out: Styblinski and Tang's function in a ball, 3 inputs, noisy": Problem(
        styblinski_tang,
        [lambda U: 2 * np.linalg.norm(U - 0.45, axis=1) - 0.75],
        signs=None,
        n_inputs=3,
        n_first=20,
        n_batch=6,
        noise=0.03,
        cost_is_simulated=True,
        repeats=2,
    ),
}


def optimum(problem, slack=0.0):
    """Find the least true cost with the limits loosened by `slack`, and the median feasible one."""
    U = np.random.default_rng(0).random((200_000, problem.n_inputs))
    U = U[np.all([limit(U) <= slack for limit in problem.limits], axis=0)]
    costs = problem.cost(U)
    limits = [{"type": "ineq", "fun": lambda u, g=g: slack - g(u[None])} for g in problem.limits]
    start, box = U[costs.argmin()], [(0, 1)] * problem.n_inputs
    found = minimize(
        lambda u: problem.cost(u[None])[0], start, bounds=box, constraints=limits, tol=1e-12
    )
    return found.fun, np.median(costs)


def study(name, adaptive, seed):
    """Give the setting chosen at the end of one study, or None."""
    problem = PROBLEMS[name]
    rng = np.random.default_rng(seed)
    box = [(0, 1)] * problem.n_inputs

    def run(points):
        X = np.repeat(points, problem.n_replications, axis=0)
        exact = np.column_stack([f(X) for f in (problem.cost, *problem.limits)])
        return X, exact + problem.noise * rng.normal(size=exact.shape)

    def fit(X, y, signs):
        return MonotoneGPRegressor(signs, bounds=box, random_state=seed).fit(X, y)

    def decision(X, Y):
        objective = fit(X, Y[:, 0], None) if problem.cost_is_simulated else problem.cost
        return objective, [(fit(X, y, problem.signs), None, 0) for y in Y.T[1:]]

    n = problem.n_first if adaptive else problem.n_points
    X, Y = run(maximin_design(n, box, latin=True, random_state=seed))
    with warnings.catch_warnings(action="ignore"):
        for _ in range(N_ROUNDS * adaptive):
            objective, limits = decision(X, Y)
            ask = {"limits": limits, "existing": X, "random_state": seed}
            more = next_runs(objective, problem.n_batch, box, **ask)
            X, Y = map(np.vstack, zip((X, Y), run(more), strict=True))
        objective, limits = decision(X, Y)
    try:
        return list(best_setting(objective, box, limits=limits, random_state=seed).x.values())
    except ValueError:
        return None


def regrets(name, adaptive):
    """Give the regret of each study, whether its choice keeps the limits, and the floor."""
    problem = PROBLEMS[name]
    least, median = optimum(problem)
    price = (least - optimum(problem, 0.01)[0]) / 0.01
    seeds = range(problem.n_studies)
    chosen = Parallel(n_jobs=-1)(delayed(study)(name, adaptive, seed) for seed in seeds)
    U = np.array([np.full(problem.n_inputs, np.nan) if x is None else x for x in chosen])
    excess = np.max([np.zeros(len(U)), *(limit(U) for limit in problem.limits)], axis=0)
    loss = np.maximum(problem.cost(U) - least, 0) + PENALTY * price * excess
    floor = price * norm.ppf(0.95) * problem.noise / np.sqrt(problem.n_runs) / (median - least)
    return np.nan_to_num(loss / (median - least), nan=1.0), excess == 0, floor


def ratio_of_means(ours, theirs):
    """Format the ratio with its standard error, by the delta method on studies paired by seed."""
    ratio = ours.mean() / theirs.mean()
    return f"{ratio:.2g} ± {sem(ours - ratio * theirs) / theirs.mean():.1g}"


@with_header("Problem", "Runs", "`next_runs`", "Space-filling", "Ratio", "Floor", "Limits kept")
def regret(options):
    for name, problem in PROBLEMS.items():
        ours, kept, floor = regrets(name, adaptive=True)
        theirs = regrets(name, adaptive=False)[0]
        yield [
            name,
            str(problem.n_runs),
            f"{ours.mean():.2g}",
            f"{theirs.mean():.2g}",
            ratio_of_means(ours, theirs),
            f"{floor:.2g}",
            f"{kept.sum()} of {len(kept)}",
        ]


def evolve(search, seed):
    """Search with SciPy's differential evolution, whose functions get whole populations."""
    values = [getattr(entry, "values", entry) for entry in search.bounds]
    conditions = [search.constraint] if search.constraint else []
    if search.model:
        conditions.append(lambda X: upper_end(search.model, X) - 1)

    def by_column(function):
        return lambda x: function(x.T).T if x.ndim == 2 else function(x[None])[0]

    def at_most_zero(condition):
        columns = by_column(lambda X: condition(X).reshape(len(X), -1))
        return NonlinearConstraint(columns, -np.inf, 0)

    result = differential_evolution(
        by_column(search.cost),
        [(min(entry), max(entry)) for entry in values],
        constraints=list(map(at_most_zero, conditions)),
        integrality=[not isinstance(entry, tuple) for entry in search.bounds],
        vectorized=True,
        updating="deferred",
        rng=seed,
    )
    return result.fun if result.get("maxcv", 0) <= 1e-9 else np.inf


def choose(search, seed):
    limits = [(search.model, None, 1)] if search.model else []
    ask = {"limits": limits, "constraint": search.constraint, "random_state": seed}
    return best_setting(search.cost, search.bounds, **ask).value


@with_header("Problem", "`best_setting`", "Evolution", "Our time", "Its time")
def search(options):
    for name, make in SEARCHES.items():
        gaps, times = np.empty((2, 2, len(SEARCH_SEEDS)))
        for k, seed in enumerate(SEARCH_SEEDS):
            problem = make(np.random.default_rng(seed))
            for side, solve in enumerate([choose, evolve]):
                start = time.process_time()
                with warnings.catch_warnings(action="ignore"):
                    gaps[side, k] = solve(problem, seed) / problem.least - 1
                times[side, k] = time.process_time() - start
        worst = (f"{gap:z.2%}" for gap in gaps.max(axis=1))
        yield [name, *worst, *map(seconds, np.median(times, axis=1))]


CASES = [search, regret]
