"""The constrained quadratic, on a noisy response that rises with 12 inputs."""

from functools import partial

import numpy as np
from scipy.optimize import minimize

from benchmarks._harness import Row, peak_memory, race, seconds, speedup, stopwatch
from sklearn_mono import ConstrainedQuadraticRegressor
from sklearn_mono._inputs.columns import Columns
from sklearn_mono.quadratic._terms import resolve_terms


def runs(n, d=12):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n, d))
    return X, np.tanh(X @ rng.random(d) / 2) + 0.2 * rng.standard_normal(n)


def fit(X, y):
    return ConstrainedQuadraticRegressor(1, bounds=(-1, 1)).fit(X, y)


def slsqp(X, y):
    """Condition (6) as printed, with the exact gradient of the sum of squares."""
    terms = resolve_terms("all", "auto", Columns.numbered(X.shape[1]), X)
    cone, B = terms.cone(np.ones(X.shape[1])), np.c_[np.ones(len(X)), terms.basis(X)]
    return minimize(
        lambda a: np.sum((B @ a - y) ** 2),
        np.zeros(B.shape[1]),
        jac=lambda a: 2 * B.T @ (B @ a - y),
        constraints={"type": "ineq", "fun": lambda a: cone.min_slopes(a[1:])},
        method="SLSQP",
        options={"maxiter": 1000},
    )


def against_slsqp(options):
    X, y = runs(120)
    times = race(partial(fit, X, y), partial(slsqp, X, y))
    yield speedup("120 runs x 12, against SLSQP on condition (6)", *times, 30)
    ours, theirs = np.sum((fit(X, y).predict(X) - y) ** 2), slsqp(X, y).fun
    yield Row("Its sum of squares", f"{ours:.6f} against {theirs:.6f}")


def many_rows(options):
    X, y = runs(10**6)
    ratio = peak_memory(partial(fit, X, y)) / X.nbytes
    measured = f"{ratio:.2f} times `X`, in {seconds(stopwatch(partial(fit, X, y)))}"
    yield Row("1,000,000 rows x 12, peak memory", measured, "at most 3", ratio <= 3)


def many_inputs(options):
    for n, d in [(60, 12), (300, 30), (500, 50), (1000, 100)]:
        yield Row(f"{n:,} runs x {d}", seconds(stopwatch(partial(fit, *runs(n, d)))))


CASES = [against_slsqp, many_rows, many_inputs]
