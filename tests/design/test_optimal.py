from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import PolynomialFeatures

from sklearn_mono._numerics.polynomial import Monomials
from sklearn_mono.design import optimal_design
from sklearn_mono.design._optimal import CandidateVariances, _build_objective
from tests.design.test_space_filling import check_gradient

SQUARE = [(-1, 1)] * 2
GRID = np.indices((41, 41)).reshape(2, -1).T / 20 - 1


def criterion_of(name, X, region=GRID):
    F, W = (PolynomialFeatures(2).fit_transform(rows) for rows in (X, region))
    C = np.linalg.inv(F.T @ F)
    variances = np.sum(W @ C * W, axis=1)
    return {
        "D": np.linalg.det(C) ** (1 / len(C)),
        "A": np.trace(C),
        "E": np.linalg.eigvalsh(C)[-1],
        "G": variances.max(),
        "I": variances.mean(),
    }[name]


@pytest.mark.parametrize("name", "DAEGI")
def test_objectives_and_their_gradients(name):
    U, V, fixed = np.random.default_rng(0).random((3, 9, 2))
    objective = _build_objective(
        name, Monomials.up_to(2, 2), None, fixed, (GRID + 1) / 2, (GRID + 1) / 2
    )
    first, second = (criterion_of(name, np.vstack([2 * rows - 1, fixed])) for rows in (U, V))
    assert_allclose(objective.value(U) - objective.value(V), np.log(first / second), atol=1e-4)
    bent = _build_objective(name, Monomials.up_to(3, 2), np.exp, fixed, (GRID + 1) / 2, V)
    for loss in (objective.loss, bent.loss):
        check_gradient(partial(loss, 8), U)


@pytest.mark.parametrize("trace", [False, True])
def test_gains_after_updates_equal_those_from_scratch(trace):
    F = np.random.default_rng(0).normal(size=(20, 4))
    weight = F[:6].T @ F[:6] if trace else None
    variances = CandidateVariances(F, F[:7].T @ F[:7], weight)
    variances.update(7, 1)
    variances.update(0, -1)

    def measure(row):
        runs = F[[row, *range(2, 8)]]
        information = runs.T @ runs
        return (
            np.trace(weight @ np.linalg.inv(information)) if trace else np.linalg.det(information)
        )

    change = np.array([measure(row) for row in range(20)]) / measure(1) - 1
    assert_allclose(variances.gains(1), -change if trace else change, atol=1e-9)


def test_each_criterion_wins_by_its_own_measure():
    designs = {name: optimal_design(7, SQUARE, criterion=name, random_state=0) for name in "DAEGI"}
    for name, design in designs.items():
        assert criterion_of(name, design) < 1.005 * min(
            criterion_of(name, X) for X in designs.values()
        )


def test_known_d_optimal_designs():
    cubic = optimal_design(8, (-1, 1), degree=3, random_state=0)
    assert_allclose(np.unique(cubic), [-1, -(0.2**0.5), 0.2**0.5, 1], atol=1e-3)
    plane = np.c_[np.ones(8), optimal_design(8, [(-1, 1)] * 7, degree=1, random_state=0)]
    assert_allclose(plane.T @ plane, 8 * np.eye(8))


def test_six_runs_in_a_disc_are_a_pentagon_and_its_middle():
    X = optimal_design(6, SQUARE, constraint=lambda X: np.sum(X**2, axis=1) - 1, random_state=0)
    assert np.sum(X**2, axis=1).max() <= 1
    assert_allclose(np.sort(np.hypot(*X.T)), [0, 1, 1, 1, 1, 1], atol=2e-3)


def test_augmenting_completes_the_factorial():
    existing = [[0, 10], [0, 20], [1, 10]]
    X = optimal_design(1, [(0, 1), (10, 20)], degree=1, existing=existing, random_state=0)
    assert_allclose(X, [[1, 20]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_points": 5}, "at least 6"),
        ({"n_points": 4, "existing": [[0, 0]] * 9}, "determine 1. Ask for at least 5"),
        ({"criterion": "d"}, "criterion must be one of"),
        ({"degree": 0}, "degree must be an integer"),
        ({"bounds": SQUARE * 20}, "861 terms"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        optimal_design(**{"n_points": 9, "bounds": SQUARE, **arguments})


def test_many_points_are_refused_even_for_a_line():
    with pytest.raises(ValueError, match="over the limit"):
        optimal_design(50_000, [(0, 1)], degree=1)
