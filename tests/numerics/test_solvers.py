import numpy as np
from hypothesis import assume, given
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from sklearn_mono._numerics.active_set import project_on_cone
from sklearn_mono._numerics.jit import jit
from sklearn_mono._numerics.qp import solve_qp
from tests.support import generators


@given(generators)
def test_both_solvers_project_on_a_cone(rng):
    normals, target = rng.normal(size=(rng.integers(1, 14), 5)), rng.normal(size=5)
    expected = target + nnls(normals.T, -target)[0] @ normals

    def violated(point):
        return normals[(normals @ point).argmin()] if (normals @ point).min() < -1e-12 else None

    point, converged = project_on_cone(target, violated, max_iter=100)
    assert converged
    assert_allclose(point, expected, atol=1e-9)
    zeros = np.zeros(len(normals))
    result = solve_qp(np.eye(5), -target, normals, zeros, zeros + np.inf)
    assume(result.solved)  # OSQP gives up on about one cone in 500, and says so
    assert_allclose(result.x, expected, atol=1e-6)


def test_an_infeasible_programme_is_reported_in_silence(capfd):
    assert not solve_qp(np.eye(1), [0.0], np.ones((2, 1)), [1, -np.inf], [np.inf, 0]).solved
    assert capfd.readouterr() == ("", "")


def test_kernels_compile_where_no_cache_is_writable():
    assert jit(eval("lambda x: x + 1"))(1) == 2  # a function without a file has nowhere to cache
