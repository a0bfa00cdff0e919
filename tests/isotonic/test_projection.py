import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono._numerics.covariance import Covariance
from sklearn_mono.isotonic import _dominance, _order, isotonic_projection
from sklearn_mono.isotonic._mincut import upper_set
from sklearn_mono.isotonic._order import PointOrder, rank_points
from sklearn_mono.isotonic._projection import project_factored, solve_qp
from tests.isotonic.oracles import by_duality, by_min_max, ordered_pairs
from tests.support import generators


@given(generators, st.integers(1, 4))
def test_min_max_formula(rng, d):
    X, y, weights = rng.integers(0, 3, (6, d)), rng.normal(size=6), rng.uniform(0.1, 3, 6)
    expected = by_min_max(y, weights, ordered_pairs(X))
    assert_allclose(isotonic_projection(y, X=X, sample_weight=weights), expected, atol=1e-12)


@given(generators, st.integers(1, 5), st.integers(2, 30))
def test_ties_and_zero_weights(rng, d, levels):
    X, y = rng.integers(0, levels, (40, d)), rng.integers(0, 5, 40).astype(float)
    weights = np.r_[1, rng.integers(0, 3, 39)]
    z, pairs, kept = (
        isotonic_projection(y, X=X, sample_weight=weights),
        ordered_pairs(X),
        weights > 0,
    )
    assert (z[pairs[:, 0]] <= z[pairs[:, 1]]).all()
    expected = by_duality(y[kept], ordered_pairs(X[kept]), np.diag(1 / weights[kept]))
    assert_allclose(z[kept], expected, atol=1e-9)


@given(generators, st.integers(0, 40))
def test_any_graph_with_cycles_and_loops(rng, n_edges):
    edges, y, weights = (
        rng.integers(0, 20, (n_edges, 2)),
        rng.normal(size=20),
        rng.uniform(0.1, 9, 20),
    )
    z = isotonic_projection(y, edges=edges, sample_weight=weights)
    assert_allclose(z, by_duality(y, edges, np.diag(1 / weights)), atol=1e-9)


@pytest.mark.parametrize("d", [2, 3, 6])
def test_cover_graph_is_the_transitive_reduction(d):
    X = np.unique(np.random.default_rng(d).integers(0, 60, (1300, d)), axis=0)
    below = np.zeros((len(X), len(X)), dtype=np.float32)
    below[*ordered_pairs(X).T] = 1
    edges = PointOrder(X).edges()
    assert_array_equal(np.unique(edges, axis=0), np.argwhere((below > 0) & (below @ below == 0)))


@given(generators, st.integers(1, 700), st.sampled_from([3, 4]), st.sampled_from([1, 8, 100]))
def test_cuts_in_boxes_equal_those_on_the_graph(rng, n, d, graph_points):
    X = rng.integers(0, rng.choice([1, 3, 12, 10**6], d), (n, d))
    X[:, 2] += rng.integers(-2, 3) * X[:, rng.integers(2)]
    y = rng.normal(size=n) + rng.choice([-3, 0, 3]) * np.argsort(np.argsort(X.sum(axis=1))) / n
    weights = np.r_[1, rng.choice([0, 0.01, 1, 5], n - 1)]
    on_graph = isotonic_projection(y, X=X, sample_weight=weights)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_order, "GRAPH_POINTS", graph_points)
        patch.setattr(_order, "THIN_SLAB", 0)
        in_boxes = isotonic_projection(y, X=X, sample_weight=weights)
    assert_allclose(in_boxes[weights > 0], on_graph[weights > 0], atol=1e-9)
    lower, upper = ordered_pairs(X).T
    assert (in_boxes[lower] <= in_boxes[upper]).all()


@pytest.mark.parametrize("n", [255, 256, 257, 4096, 5000])
def test_a_cut_in_full_and_partial_boxes_is_the_best_upper_set(n):
    rng = np.random.default_rng(n)
    X = np.unique(rng.random((n, 3)), axis=0)
    excess = X.sum(axis=1) - 1.5 + rng.normal(size=n)
    assert_array_equal(upper_set(rank_points(X), excess), isotonic_projection(excess, X=X) > 0)


def test_a_constant_stays_exact_in_boxes(monkeypatch):
    monkeypatch.setattr(_order, "GRAPH_POINTS", 10)
    X = np.random.default_rng(0).random((300, 3))
    assert_array_equal(isotonic_projection(np.full(300, 0.1), X=X, sample_weight=X[:, 0]), 0.1)


def test_two_wide_antichains_outgrow_the_first_pool_of_edges(monkeypatch):
    line = np.c_[np.arange(600), -np.arange(600), np.zeros(600)]
    X, y = np.vstack([line, line + 1000]), np.repeat([1.0, 0.0], 600)
    assert_allclose(isotonic_projection(y, X=X), 0.5)
    monkeypatch.setattr(_dominance, "ORDER_EDGES", replace(_dominance.ORDER_EDGES, most=200_000))
    with pytest.raises(ValueError, match="Round the inputs"):
        isotonic_projection(y, X=X)


def test_sweep_equals_minimum_cut():
    rng = np.random.default_rng(0)
    X = rng.random((5000, 2))
    y, weights = X.sum(axis=1) + rng.normal(0, 0.3, 5000), rng.lognormal(0, 3, 5000)
    in_plane, on_graph = (
        isotonic_projection(y, X=X[:, columns], sample_weight=weights)
        for columns in ([0, 1], [0, 1, 1])
    )
    assert_allclose(in_plane, on_graph, atol=1e-9)


@given(st.floats(0.2, 5), st.floats(0.2, 5), st.floats(-0.99, 0.99))
def test_two_point_solution(first, second, rho):
    covariance = [[first**2, rho * first * second], [rho * first * second, second**2]]
    cross = rho / first / second
    share = (first**-2 - cross) / (first**-2 - 2 * cross + second**-2)
    assert_allclose(isotonic_projection([3, 1], covariance=covariance), 1 + 2 * share, atol=1e-8)
    assert_allclose(isotonic_projection([1, 3], covariance=covariance), [1, 3])


@given(generators, st.integers(1, 3), st.sampled_from([1, 1e-2, 1e-5]))
def test_full_and_factored_covariances_with_ties(rng, d, floor):
    X, y = rng.integers(0, 5, (20, d)), rng.normal(size=20)
    noise = Covariance(floor * rng.uniform(0.1, 2, 20), rng.normal(size=(20, rng.integers(1, 21))))
    pairs = ordered_pairs(X)
    z = isotonic_projection(y, X=X, covariance=noise.dense())
    assert (z[pairs[:, 0]] <= z[pairs[:, 1]]).all()
    assert_allclose(z, by_duality(y, pairs, noise.dense()), atol=1e-6)
    bounded = project_factored(PointOrder(X), y, noise, -0.2, 0.3)
    assert_allclose(bounded, by_duality(y, pairs, noise.dense(), -0.2, 0.3), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": [0, 1], "edges": [(0, 1)]}, "not both"),
        ({"sample_weight": [1, 1], "covariance": np.eye(2)}, "not both"),
        ({"X": [0, 1, 2]}, "3 rows for 2"),
        ({"edges": [(0, 2)]}, "from 0 to 1"),
        ({"edges": [0.5, 1]}, "pairs of integer"),
        ({"covariance": np.eye(3)}, "shape"),
        ({"covariance": np.ones((2, 2))}, "singular"),
        ({"covariance": [[1, 0], [0, -1]]}, "positive definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        isotonic_projection([2, 1], **options)


def test_osqp_prints_nothing_even_for_an_infeasible_programme(capfd):
    solve_qp(np.eye(1), [0.0], np.ones((2, 1)), [1, -np.inf], [np.inf, 0], tol=1e-10, max_iter=100)
    assert capfd.readouterr() == ("", "")


ENDLESS_SOLVES = """
import os, signal, threading, time
import numpy as np, osqp
from sklearn_mono.isotonic._projection import solve_qp

signal.signal(signal.SIGINT, signal.default_int_handler)
started, solve = threading.Event(), osqp.OSQP.solve

def endless(self, **options):
    self.update_settings(check_termination=0, max_iter=10**9, time_limit=seconds)
    started.set()
    return solve(self, **options)

def project():
    solve_qp(np.eye(2), np.ones(2), np.eye(2), np.zeros(2), np.ones(2), tol=1e-10, max_iter=100)

def press():
    started.wait()
    time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGINT)

osqp.OSQP.solve, seconds = endless, 0.2
threads = [threading.Thread(target=project) for _ in range(2)]
for thread in threads:
    thread.start()
    time.sleep(0.05)
for thread in threads:
    thread.join()
started.clear()
seconds = 10
threading.Thread(target=press).start()
try:
    project()
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_stops_a_solve_even_after_solves_in_threads():
    output = subprocess.check_output([sys.executable, "-c", ENDLESS_SOLVES], text=True, timeout=100)
    assert "stopped" in output.split()
