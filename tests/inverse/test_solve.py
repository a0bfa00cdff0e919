import numpy as np
from hypothesis import example, given, settings
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from sklearn_mono._numerics.cube import linearize
from sklearn_mono.inverse._folds import check_map
from sklearn_mono.inverse._solve import CubeMap, solve
from tests.support import generators


def test_differences_stay_in_the_cube():
    def function(U):
        assert 0 <= U.min() <= U.max() <= 1
        return np.c_[U[:, 0] * U[:, 1], U[:, 1] ** 2, U[:, 0]]

    jacobians = linearize(function, np.array([[0, 1], [0.3, 0.6]]))[1]
    assert_allclose(
        jacobians, [[[1, 0], [0, 2], [1, 0]], [[0.6, 0.3], [0, 1.2], [1, 0]]], atol=2e-4
    )


@settings(max_examples=25)
@given(generators)
@example(np.random.default_rng(12058))  # bounds block the way to this answer
def test_linear_maps_get_the_bounded_least_squares_answer(rng):
    A, targets = rng.normal(size=(4, 3)), rng.normal(size=(5, 4))
    found = solve(CubeMap(lambda U: U @ A.T, 3), targets, rng.random((5, 3)))
    assert_allclose(found, [lsq_linear(A, b, (0, 1), method="bvls").x for b in targets], atol=1e-5)


def test_spare_inputs_go_to_the_solution_nearest_the_guess():
    ellipse = CubeMap(lambda U: U**2 @ [[1], [4]], 2)
    angle, guess = np.linspace(0, np.pi / 2, 10_000), np.array([[0.9, 0.8]])
    curve = 0.9 * np.c_[np.cos(angle), np.sin(angle) / 2]
    nearest = curve[np.linalg.norm(curve - guess, axis=1).argmin()]
    assert_allclose(solve(ellipse, np.array([[0.81]]), guess)[0], nearest, atol=2e-3)


def test_a_guess_in_the_wrong_valley_is_abandoned():
    wave = CubeMap(lambda U: U * np.sin(9 * U), 1)
    found = solve(wave, np.array([[0.7]]), np.array([[0.1]]))
    assert_allclose(wave.function(found), 0.7, atol=1e-7)


def spiral(turns):
    def function(U):
        angle = 2 * np.pi * turns * U[:, 1]
        return (1 + U[:, :1]) * np.c_[np.cos(angle), np.sin(angle)]

    return CubeMap(function, 2)


def test_an_overlap_is_found_where_no_jacobian_is_singular():
    assert check_map(spiral(0.8), 1e-3).invertible
    invertible, least, where = check_map(spiral(1.25), 1e-3)
    assert not invertible
    assert_allclose(least, 1, rtol=1e-3)
    assert abs(where[1] - 0.5) > 0.299
