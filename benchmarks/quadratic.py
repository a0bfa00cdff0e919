"""The constrained quadratic, on a noisy response that rises with 12 inputs."""

from functools import partial
from unittest import mock

import numpy as np
from scipy.linalg import lstsq
from scipy.optimize import minimize
from sklearn.preprocessing import PolynomialFeatures

from benchmarks._harness import Row, growth, race, seconds, timing, versus
from sklearn_mono import ConstrainedQuadraticRegressor
from sklearn_mono._inputs.bounds import Box
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.terms import resolve_terms
from sklearn_mono._numerics.cube import ranges
from sklearn_mono.quadratic import _cone_solver
from sklearn_mono.quadratic._surface import SurfaceSpace


def runs(n, d=12):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n, d))
    return X, np.tanh(X @ rng.random(d) / 2) + 0.2 * rng.standard_normal(n)


def fit(X, y, family="gaussian"):
    return ConstrainedQuadraticRegressor(1, bounds=(-1, 1), family=family).fit(X, y)


def slsqp(X, y):
    """Solve under condition (6) of Ahrens (2015) as printed, with the exact gradient."""
    terms = resolve_terms("all", "auto", Columns.numbered(X.shape[1]), X)
    cone = SurfaceSpace(Box(ranges(X)), terms, np.ones(X.shape[1], dtype=int)).cone
    B = np.c_[np.ones(len(X)), terms.basis(X)]
    return minimize(
        lambda a: np.sum((B @ a - y) ** 2),
        np.zeros(B.shape[1]),
        jac=lambda a: 2 * B.T @ (B @ a - y),
        constraints={"type": "ineq", "fun": lambda a: cone.min_slopes(a[1:])},
        method="SLSQP",
        options={"maxiter": 1000},
    )


def against_slsqp():
    X, y = runs(120)
    ours, theirs = race(partial(fit, X, y), partial(slsqp, X, y))
    yield timing("120 runs of 12 inputs", ours, "SLSQP", theirs)
    ours = np.sum((fit(X, y).predict(X) - y) ** 2)
    yield versus("Its sum of squares", ours, "SLSQP", slsqp(X, y).fun, ".6f")


def fewer_runs_than_terms():
    """Over 300 terms go to the interior-point method, where the dual active set could take them."""
    for n, d in [(60, 12), (500, 50)]:
        (time,) = race(partial(fit, *runs(n, d)))
        yield Row(f"{n:,} runs of {d} inputs", seconds(time))
    by_active_set = mock.patch.object(_cone_solver, "MAX_SMALL_TERMS", np.inf)(fit)
    for n, d in [(300, 30), (400, 40)]:
        X, y = runs(n, d)
        ours, theirs = race(partial(fit, X, y), partial(by_active_set, X, y), rounds=1)
        yield timing(f"{n:,} runs of {d} inputs", ours, "Our dual active set", theirs)


def against_lstsq():
    """Unconstrained least squares is given the expanded columns, so it does less of the work."""
    for d in (50, 100):
        X, y = runs(1000, d)
        rng = np.random.default_rng(1)
        # Nearly a plane: few constraints bind, and in 100 inputs many surfaces fit exactly.
        quiet = X @ rng.random(d) + 0.1 * rng.standard_normal(len(X))
        cases = {"noisy": (y, "gaussian"), "nearly a plane": (quiet, "gaussian")}
        if d == 50:
            cases["Poisson counts"] = rng.poisson(np.exp(1 + y)), "poisson"
        fits = [partial(fit, X, response, family) for response, family in cases.values()]
        plain = partial(lstsq, PolynomialFeatures().fit_transform(X), y)
        reference, *times = race(plain, *fits, rounds=3)
        for name, time in zip(cases, times, strict=True):
            yield timing(f"1,000 runs of {d} inputs, {name}", time, "`lstsq`", reference)


def speed(options):
    yield from against_slsqp()
    yield from fewer_runs_than_terms()
    yield from against_lstsq()
    large, small = (partial(fit, *runs(n)) for n in (10**6, 10**5))
    yield from growth("1,000,000 runs of 12 inputs", large, small, rounds=1)


CASES = [speed]
