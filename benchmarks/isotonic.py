"""Isotonic regression on uniform inputs, with their sum plus noise as the response."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.isotonic import IsotonicRegression

from benchmarks._harness import Row, memory, peak_memory, race, seconds, speedup, time_ratio
from sklearn_mono import IsotonicPartialOrderRegressor
from sklearn_mono._numerics.qp import solve_qp
from sklearn_mono.isotonic._order import PointOrder, rank_points

FIRST_FIT = """
import time, numpy, sklearn_mono
X = numpy.random.default_rng(0).random((200, {d}))
start = time.perf_counter()
sklearn_mono.IsotonicPartialOrderRegressor(1).fit(X, X.sum(axis=1))
print(time.perf_counter() - start)
"""


def runs(n, d):
    rng = np.random.default_rng(0)
    X = rng.random((n, d))
    return X, X.sum(axis=1) + 0.3 * rng.standard_normal(n)


def fit(X, y):
    return IsotonicPartialOrderRegressor(1).fit(X, y)


def against_osqp(options):
    for d in (2, 3, 5):
        X, y = runs(2000, d)
        edges, identity = PointOrder(rank_points(X)).edges(), sparse.eye_array(2000, format="csr")
        gaps, zeros = identity[edges[:, 1]] - identity[edges[:, 0]], np.zeros(len(edges))
        osqp = partial(solve_qp, identity, -y, gaps, zeros, zeros + np.inf, tol=1e-6)
        assert np.allclose(osqp().x, fit(X, y).predict(X), atol=1e-3)
        times = race(partial(fit, X, y), osqp)
        yield speedup(f"2,000 rows x {d}, against OSQP given the cover graph", *times, 100)


def against_scikit_learn(options):
    X, y = runs(10**6, 1)
    times = race(lambda: fit(X, y), lambda: IsotonicRegression().fit(X, y))
    yield speedup("1,000,000 rows x 1, against IsotonicRegression", *times, 1)


def scaling(options):
    for n, d, limit in [(10**6, 2, 20), (10**5, 3, 40)]:
        large, small = partial(fit, *runs(n, d)), partial(fit, *runs(n // 10, d))
        yield time_ratio(f"{n:,} rows x {d}, against a tenth of them", *race(large, small), limit)
        yield memory(f"{n:,} rows x {d}, peak memory", peak_memory(large), 2)


def prediction(options):
    for n, d in [(2000, 2), (2000, 3), (2000, 5), (10**6, 1), (10**6, 2), (10**5, 3)]:
        (X, y), queries = runs(n, d), np.random.default_rng(1).random((n, d))
        times = race(partial(fit(X, y).predict, queries), partial(fit, X, y), rounds=3 + 10**5 // n)
        yield time_ratio(f"`predict` at {n:,} new rows x {d}, against `fit`", *times, 1)


def compilation(options):
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", FIRST_FIT.format(d=3)]
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        first, later = (float(subprocess.check_output(command, env=environment)) for _ in range(2))
    measured = f"{seconds(first)}; {seconds(later)} in a later process"
    yield Row("First fit ever, 3 inputs, with compilation", measured, "about 5 s", first < 6)


CASES = [against_osqp, against_scikit_learn, scaling, prediction, compilation]
