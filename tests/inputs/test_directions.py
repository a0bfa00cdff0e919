import itertools

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression
from scipy.special import expit
from scipy.stats import qmc

from sklearn_mono import (
    BayesianQuadraticRegressor,
    ConstrainedBasisRegressor,
    ConstrainedQuadraticRegressor,
    IsotonicPartialOrderRegressor,
)
from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._inputs.signs import _monotone_correction, infer_directions
from sklearn_mono.datasets import load_auto_mpg
from tests.support import generators, rmse

RESPONSES = {
    "pole": lambda a, b, c: (2 + b) / (2 + c) / (1.01 - a),
    "decades": lambda a, b, c: np.exp(9 * a + b - c),
    "saturating": lambda a, b, c: np.tanh(4 * a + b - 0.5 * c + 0.5),
    "weak beside a step": lambda a, b, c: expit(10 * a - 5) + 0.05 * (b - c),
}


def directions(X, y, weights=None):
    points = pool_runs(X, y, np.ones(len(y)) if weights is None else weights)
    return infer_directions(points).tolist()


@pytest.mark.parametrize("name", RESPONSES)
@pytest.mark.parametrize("skewed_inputs", [False, True])
def test_exact_monotone_data_give_their_signs(name, skewed_inputs):
    rng = np.random.default_rng(0)
    wrong = 0
    for _ in range(25):
        U = rng.random((50, 3))
        X = np.exp(6 * U) if skewed_inputs else U
        signs = directions(X, RESPONSES[name](*U.T))
        wrong += np.sum(np.array(signs) != [1, 1, -1])
    assert wrong <= (3 if skewed_inputs else 0)  # of 75; the pilot only nears the true scale


def test_heavy_tailed_noise_does_not_reverse_a_slope():
    rng = np.random.default_rng(0)
    for _ in range(20):
        X = rng.random((100, 2))
        y = X @ [1, -1] + 0.1 * rng.standard_cauchy(100)
        assert directions(X, y) == [1, -1]


@given(generators)
def test_a_loss_mirrors_a_gain_in_any_units_and_order(rng):
    X = np.c_[rng.random((25, 2)), rng.random(25) ** 5]
    y = RESPONSES["pole"](*X.T) + rng.normal(size=25)
    w = rng.uniform(0.5, 2, 25)
    rows = rng.permutation(25)
    recoded = directions(5 + X[rows] * [1e9, 1e-3, -1], -1e-30 * y[rows], 7 * w[rows])
    assert_array_equal(np.multiply(recoded, [-1, -1, 1]), directions(X, y, w))


def test_an_input_without_any_slope_is_free():
    X = np.array(list(itertools.product([0.0, 1], repeat=3)))
    assert directions(X, X @ [1, 0, -2]) == [1, 0, -1]
    assert directions(X, np.ones(8)) == [0, 0, 0]


@given(generators)
def test_tiny_and_collinear_designs_get_signs(rng):
    table = rng.integers(0, 3, (rng.integers(2, 9), rng.integers(2, 30))).astype(float)
    assert set(directions(table[:, 1:], table[:, 0])) <= {-1, 0, 1}


@given(generators)
def test_stacked_lines_are_projected_one_by_one(rng):
    lines, grid, x = rng.normal(size=(5, 9)), np.sort(rng.random(5)), rng.random(9)
    weights = rng.uniform(0.1, 1, (5, 9))
    expected = [
        np.interp(at, grid, isotonic_regression(line, weights=w).x - line)
        for at, line, w in zip(x, lines.T, weights.T, strict=True)
    ]
    assert_allclose(_monotone_correction(lines, weights, grid, x), expected, atol=1e-10)


def test_collinear_inputs_of_auto_mpg():
    cars = load_auto_mpg(as_frame=True)
    X = cars.data[list(cars.monotonic_cst)].to_numpy()
    assert directions(X, cars.target.to_numpy()) == list(cars.monotonic_cst.values())


def test_a_confounded_input_follows_its_own_effect():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 1)) + 0.3 * rng.normal(size=(100, 2))
    assert directions(X, X @ [3, -1] + rng.normal(0, 0.2, 100)) == [1, -1]


@pytest.mark.parametrize("n", [15, 100, 25_000])
@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("shape", [lambda x: x > 0.7, lambda x: np.exp(8 * x - 8), np.sqrt])
def test_steps_and_plateaus_stay_constrained(n, noise, shape):
    rng = np.random.default_rng(0)
    X = rng.random((n, 2))
    strong, weak = directions(X, 3 * shape(X[:, 0]) * (1 + X[:, 1]) + rng.normal(0, noise, n))
    assert strong == 1
    assert weak == 1 or n < 100  # 15 runs cannot tell its direction


@pytest.mark.parametrize(
    ("function", "signs"),
    [
        (lambda a, b, c: a**2 - b + c, [0, -1, 1]),
        (lambda a, b, c: np.sin(3 * a) + b + c, [0, 1, 1]),
        (lambda a, b, c: 2 * a * b - c, [0, 0, -1]),
    ],
)
def test_an_input_that_rises_and_falls_is_freed(function, signs):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (150, 3))
    y = function(*X.T) + rng.normal(0, 0.1, 150)
    assert directions(X, y) == signs


def test_many_very_noisy_runs_reveal_a_hump():
    rng = np.random.default_rng(0)
    X = rng.random((4000, 2))
    assert directions(X, X[:, 0] + np.sin(2.6 * X[:, 1]) + rng.normal(size=4000)) == [1, 0]


def test_replications_reveal_a_peak_at_three_levels():
    X = np.repeat(list(itertools.product([0.0, 1, 2])), 10, axis=0)
    assert directions(X, (X[:, 0] == 1) + np.random.default_rng(0).normal(0, 0.2, 30)) == [0]


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    "model",
    [
        ConstrainedQuadraticRegressor(),
        BayesianQuadraticRegressor(n_draws=400, random_state=0),
        IsotonicPartialOrderRegressor(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_peak_beside_a_strong_input_is_freed(model, noise):
    X = qmc.LatinHypercube(2, seed=0).random(30)
    y = np.exp(3 * X[:, 0]) * (2 - 4 * (X[:, 1] - 0.6) ** 2)
    y += noise * y.std() * np.random.default_rng(0).normal(size=30)
    assert_array_equal(model.fit(X, y).monotonic_cst_, [1, 0])


def test_a_quadratic_is_recovered_from_few_exact_runs():
    X, new = np.random.default_rng(0).random((2, 13, 3))
    y, truth = (3 * Z[:, 0] + 2 * (Z[:, 1] - 0.3) * (Z[:, 2] - 0.6) for Z in (X, new))
    model = ConstrainedQuadraticRegressor(out_of_bounds="polynomial").fit(X, y)
    assert_allclose(model.predict(new), truth, atol=1e-6)


def test_isotonic_regression_follows_a_hump_in_its_only_input():
    x, new = np.linspace(0, 1, 12)[:, None], np.linspace(0, 1, 100)[:, None]
    model = IsotonicPartialOrderRegressor().fit(x, np.sin(2.6 * x[:, 0]))
    assert rmse(model.predict(new), np.sin(2.6 * new[:, 0])) < 0.02


def test_guessed_signs_of_a_basis_keep_its_least_squares():
    x = np.linspace(0, 1, 30)
    X = np.c_[x, x**2, np.sin(9 * x)]
    assert_allclose(ConstrainedBasisRegressor("auto").fit(X, X @ [3, -1, 0.2]).coef_, [3, -1, 0.2])
