import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose

from sklearn_mono._numerics.roots import find_roots
from tests.support import generators


@given(generators)
def test_gentle_and_step_like_functions_have_their_roots(rng):
    roots, steepness = rng.uniform(-1, 1, 50), 10 ** rng.uniform(0, 14, 50)

    def function(x, which):
        return np.clip(np.sinh(np.clip(steepness[which] * (x - roots[which]), -9, 9)), -2, 40)

    assert_allclose(find_roots(function, np.full(50, -1.0), np.full(50, 5.0)), roots, atol=2e-9)


def test_a_function_without_a_root_gives_its_nearer_end():
    found = find_roots(lambda x, _: x, np.array([1.0, -3, 2]), np.array([2.0, -1, 2]))
    assert_allclose(found, [1, -1, 2])


def test_without_a_unit_tiny_roots_keep_their_digits():
    roots = np.array([1e-20, 1e-100])
    ends = np.zeros(2), np.ones(2)
    found = find_roots(lambda x, which: (x / roots[which]) ** 0.05 - 1, *ends, unit=0.0)
    assert_allclose(found, roots, rtol=1e-7)
