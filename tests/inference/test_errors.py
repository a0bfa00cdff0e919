import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono._inference.uncertainty import invert_information
from tests.support import generators


@given(generators)
def test_the_inverse_in_any_units(rng):
    root, units = rng.normal(size=(9, 3)), 10.0 ** rng.uniform(-20, 20, 3)
    inverse, undetermined = invert_information((root * units).T @ (root * units))
    assert_allclose(inverse * np.outer(units, units), np.linalg.inv(root.T @ root), atol=1e-10)
    assert not undetermined.any()


def test_flat_directions_are_marked():
    inverse, undetermined = invert_information(np.array([[4.0, 0, 0], [0, 1, 1], [0, 1, 1]]))
    assert_array_equal(undetermined, [False, True, True])
    assert_allclose(inverse[0], [0.25, 0, 0], atol=1e-12)
