"""The size and power of `monotonicity_test` at the 5% level, and Sobol indices from few runs."""

import itertools
import warnings

import numpy as np
from scipy import stats

from benchmarks._harness import Row, require, with_header
from benchmarks._surfaces import borehole, ishigami
from sklearn_mono import StochasticKrigingRegressor
from sklearn_mono.datasets import load_auto_mpg
from sklearn_mono.design import maximin_design
from sklearn_mono.inspection import monotonicity_test, sobol_indices

REPEATS = 500
DESIGNS = 10
PEER_RUNS = (1_000, 1_280)  # at the second, Sobol' points are balanced
TRUTH_ERROR = 1e-6  # the reference is itself an integral, and puts indices of zero just below it


def scattered(n, d, mean, noise="normal"):
    def draw(rng):
        X = rng.random((n, d))
        errors = {
            "normal": lambda: rng.normal(size=n),
            "uneven": lambda: rng.normal(size=n) * 3 * X[:, 0] ** 2,
            "skewed": lambda: rng.exponential(size=n),
        }
        return X, mean(X) + errors[noise](), None

    return draw


def replicated(design, m, mean, common=False, binary=False):
    def draw(rng):
        points = rng.random(design) if isinstance(design, tuple) else design
        X, replication = np.repeat(points, m, axis=0), np.tile(np.arange(m), len(points))
        y = mean(X) + rng.normal(size=len(X))
        if common:
            y += 3 * (X * rng.normal(size=(m, X.shape[1]))[replication]).sum(axis=1)
        return X, 1.0 * (y > 0) if binary else y, replication if common else None

    return draw


def cars(rng):
    X = load_auto_mpg().data[:, 1:4]
    return X, -3e4 / X[:, 2] + rng.normal(size=len(X)), None


def flat(X):
    return np.zeros(len(X))


def step(X):
    return 20.0 * (X[:, -1] > 0.5)


def dip(X):
    return 4 * X[:, 0] - 4 * np.exp(-(((X[:, 0] - 0.6) / 0.12) ** 2))


GRID = np.array(list(itertools.product(np.linspace(0, 1, 5), repeat=2)))
NULLS = {
    "flat, 20 runs x 1": scattered(20, 1, flat),
    "flat, 100 x 1": scattered(100, 1, flat),
    "flat, 100 x 3": scattered(100, 3, flat),
    "flat, 100 x 2, uneven noise": scattered(100, 2, flat, "uneven"),
    "flat, 100 x 2, skewed noise": scattered(100, 2, flat, "skewed"),
    "a step in one input, 100 x 2": scattered(100, 2, step),
    "flat, 5 x 5 grid, 3 replications": replicated(GRID, 3, flat),
    "the same, binary": replicated(GRID, 3, flat, binary=True),
    "flat, 5 x 5 grid, 10 under common random numbers": replicated(GRID, 10, flat, common=True),
    "flat, 40 points x 2, 10 under common random numbers": replicated((40, 2), 10, flat, True),
    "a step, 40 points x 2, 50 replications": replicated((40, 2), 50, step),
    "three collinear inputs of Auto MPG, one active": cars,
}
REVERSALS = {
    "a wrong sign, 100 x 3": scattered(100, 3, lambda X: X @ [5, 5, -2]),
    "a dip, 200 x 2": scattered(200, 2, dip),
    "a reversal in half the box, 200 x 2": scattered(
        200, 2, lambda X: 8 * X[:, 0] * (X[:, 1] - 0.5)
    ),
    "a peak, 5 x 5 grid, 5 replications": replicated(GRID, 5, lambda X: 2 * np.sin(3 * X[:, 0])),
}


def rejection_rate(draw, repeats):
    rng = np.random.default_rng(0)
    samples = (draw(rng) for _ in range(repeats))
    pvalues = [monotonicity_test(X, y, 1, replication=labels).pvalue for X, y, labels in samples]
    return np.mean(np.array(pvalues) < 0.05)


@with_header("The signs hold", "Share rejected")
def size(options):
    for name, draw in NULLS.items():
        yield [name[0].upper() + name[1:], f"{rejection_rate(draw, REPEATS):.3f}"]


@with_header("The signs are broken by", "Share rejected")
def power(options):
    for name, draw in REVERSALS.items():
        yield [name[0].upper() + name[1:], f"{rejection_rate(draw, REPEATS // 5):.2f}"]


def true_indices(function, d):
    uniform = [stats.uniform()] * d
    truth = stats.sobol_indices(func=lambda U: function(U.T), n=2**18, dists=uniform, rng=0)
    return np.concatenate([truth.first_order, truth.total_order])


def salib_indices(function, d, n_runs, seed):
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": d, "names": [f"x{j}" for j in range(d)], "bounds": [[0, 1]] * d}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        U = sample(problem, n_runs // (d + 2), calc_second_order=False, seed=seed)
    found = analyze(problem, function(U), calc_second_order=False, seed=seed)
    return np.concatenate([found["S1"], found["ST"]])


def model_indices(function, d, seed):
    """Fit 100 runs. Give the indices, and the lower and the upper ends of their intervals."""
    cube = [(0, 1)] * d
    U = maximin_design(100, cube, latin=True, random_state=seed)
    model = StochasticKrigingRegressor(random_state=seed).fit(U, function(U))
    found = sobol_indices(model, cube, random_state=seed)
    ends = np.vstack([found.first_order_interval, found.total_order_interval])
    return np.concatenate([found.first_order, found.total_order]), *ends.T


def sobol(options):
    require("SALib")
    for name, function, d in [("Ishigami", ishigami, 3), ("Borehole", borehole, 8)]:
        truth = true_indices(function, d)
        fits = [model_indices(function, d, seed) for seed in range(DESIGNS)]
        indices, lower, upper = np.swapaxes(fits, 0, 1)
        ours = np.abs(indices - truth).mean(axis=1)
        for n_runs in PEER_RUNS:
            peer = [salib_indices(function, d, n_runs, seed) for seed in range(DESIGNS)]
            theirs = np.abs(peer - truth).mean(axis=1)
            yield Row(
                f"{name}: mean absolute error",
                f"{ours.mean():.2g}",
                f"SALib, {n_runs:,} runs: {theirs.mean():.2g}",
                f"{ours.mean() / theirs.mean():.2g}",
            )
        covered = np.mean((lower - TRUTH_ERROR <= truth) & (truth <= upper + TRUTH_ERROR))
        yield Row(f"{name}: coverage of 95% intervals", f"{covered:.2f}")


CASES = [size, power, sobol]
