import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

from sklearn_mono._numerics.newton import maximize
from tests.support import generators


def objective(value, gradient, hessian):
    return lambda x: (value(x), lambda: (np.atleast_1d(gradient(x)), np.atleast_2d(hessian(x))))


ROSENBROCK = objective(lambda x: -rosen(x), lambda x: -rosen_der(x), lambda x: -rosen_hess(x))


@given(generators)
def test_a_quadratic_in_any_units_takes_one_step_and_a_check(rng):
    units = 10.0 ** rng.uniform(-8, 8, 4)
    root, top = rng.normal(size=(9, 4)) / units, rng.normal(size=4) * units
    A = root.T @ root
    bowl = objective(lambda x: (top - x) @ A @ (x - top) / 2, lambda x: A @ (top - x), lambda x: -A)
    found = maximize(bowl, np.zeros(4))
    assert (found.converged, found.n_iter) == (True, 2)
    assert_allclose(found.x, top, rtol=1e-9)


@given(generators)
def test_indefinite_hessians_do_not_mislead_it(rng):
    found = maximize(ROSENBROCK, rng.uniform(-3, 3, 2))
    assert found.converged
    assert_allclose(found.x, 1, atol=1e-7)
    assert_allclose(found.hessian, -rosen_hess(found.x))


def test_it_leaves_a_point_of_zero_gradient_that_is_no_maximum():
    wells = objective(
        lambda x: x @ x - (x @ x) ** 2, lambda x: 2 * x - 4 * x**3, lambda x: 2 - 12 * x**2
    )
    assert_allclose(np.abs(maximize(wells, [0.0]).x), np.sqrt(0.5))


def test_it_stays_inside_the_domain():
    gamma = objective(lambda x: np.sum(np.log(x) - x), lambda x: 1 / x - 1, lambda x: -1 / x**2)
    assert_allclose(maximize(gamma, [50.0]).x, 1)
    with pytest.raises(ValueError, match="not finite at the starting values"):
        maximize(gamma, [-1.0])


def test_a_flat_direction_is_left_alone():
    ridge = objective(
        lambda x: -((x.sum() - 2) ** 2) / 2,
        lambda x: np.full(2, 2 - x.sum()),
        lambda x: -np.ones((2, 2)),
    )
    assert_allclose(maximize(ridge, [0.0, 0.0]).x, 1, atol=1e-3)


def test_limits_on_steps_and_iterations():
    found = maximize(ROSENBROCK, [-3.0, -3.0], max_iter=4, max_step=0.1)
    assert (found.converged, found.n_iter) == (False, 4)
    assert 0.1 < np.abs(found.x + 3).max() <= 0.4 + 1e-12
