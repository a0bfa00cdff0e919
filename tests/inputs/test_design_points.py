import itertools

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._inputs.directions import infer_directions
from sklearn_mono.datasets import load_auto_mpg
from tests.support import generators


def directions(X, y, allow_free=True):
    return infer_directions(pool_runs(X, y, np.ones(len(y))), allow_free=allow_free).tolist()


@given(generators)
def test_pooling_equals_numpy_unique(rng):
    X = rng.integers(0, rng.integers(1, 9, 4), (rng.integers(1, 40), 4)) * -1.0
    y, weights = rng.normal(size=len(X)), rng.uniform(0.1, 2, len(X))
    points = pool_runs(X, y, weights)
    distinct, index = np.unique(X, axis=0, return_inverse=True)
    assert_array_equal(points.X, distinct)
    assert_array_equal(points.index, index)
    for i in range(len(distinct)):
        mean = np.average(y[index == i], weights=weights[index == i])
        assert_allclose(points.mean[i], mean)
        assert_allclose(
            points.scatter[i], (weights * (y - mean) ** 2)[index == i].sum(), atol=1e-12
        )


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
    assert weak == 1 if n >= 100 else weak != 0  # 15 runs cannot tell its direction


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
    assert 0 not in directions(X, y, allow_free=False)


def test_replications_reveal_a_peak_at_three_levels():
    X = np.repeat(list(itertools.product([0.0, 1, 2])), 10, axis=0)
    assert directions(X, (X[:, 0] == 1) + np.random.default_rng(0).normal(0, 0.2, 30)) == [0]
