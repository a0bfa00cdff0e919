import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from sklearn_mono.design._region import Region
from tests.support import generators


def test_a_tiny_region_is_sampled_uniformly():
    simplex = Region(9, lambda U: U.sum(axis=1, keepdims=True) - 1)  # 1 / 9! of the cube
    U = simplex.sample(1000, np.random.default_rng(0))
    assert simplex.contains(U).all()
    assert_allclose(U.mean(axis=0), 0.1, atol=0.02)
    assert_allclose(U.std(axis=0), np.sqrt(9 / 1100), atol=0.02)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_restoring_projects_in_any_units(unit):
    disc = Region(2, lambda U: unit * (np.sum(U**2, axis=1, keepdims=True) - 0.25))
    restored = disc.restore(np.array([[0.6, 0.8], [0.1, 0.2], [2, -1]]), KDTree([[0.1, 0.1]]))
    assert_allclose(restored, [[0.3, 0.4], [0.1, 0.2], [0.5, 0]], atol=1e-6)


@settings(max_examples=20)
@given(generators)
def test_restored_points_are_feasible_for_rough_constraints(rng):
    A, center = rng.normal(size=(3, 4)), rng.uniform(0.3, 0.7, 3)

    def constraint(U):
        steps = np.floor(5 * (U - center) @ A - 0.5)
        return np.where(U[:, :1] > 0.9, np.nan, steps)

    region = Region(3, constraint)
    assert region.contains(region.restore(rng.uniform(-1, 2, (30, 3)), KDTree([center]))).all()
