import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono._inference.errors import clustered, invert_information, sandwich, standard_errors
from tests.support import generators


@given(generators)
def test_the_inverse_in_any_units(rng):
    root, units = rng.normal(size=(9, 3)), 10.0 ** rng.uniform(-20, 20, 3)
    inverse, undetermined = invert_information((root * units).T @ (root * units))
    assert_allclose(inverse * np.outer(units, units), np.linalg.inv(root.T @ root), atol=1e-10)
    assert not undetermined.any()


def test_flat_directions_and_fixed_terms_have_no_error():
    inverse, undetermined = invert_information(np.array([[4.0, 0, 0], [0, 1, 1], [0, 1, 1]]))
    assert_array_equal(undetermined, [False, True, True])
    errors = standard_errors(inverse, np.diag([3.0, 1, 0]), undetermined)
    assert_allclose(errors, [1.5, np.nan, np.nan])


@given(generators)
def test_sandwiches_against_sums_over_repeated_rows(rng):
    bread, scores = rng.normal(size=(2, 2)), rng.normal(size=(5, 2))
    rows, weights, clusters = rng.integers(0, 5, 12), rng.integers(1, 4, 12), np.arange(12) % 4
    runs, labels = np.repeat(scores[rows], weights, axis=0), np.repeat(clusters, weights)
    assert_allclose(sandwich(bread, scores[rows], weights), bread @ runs.T @ runs @ bread.T)
    meat = 4 * np.cov([runs[labels == c].sum(axis=0) for c in range(4)], rowvar=False)
    for arguments in [(scores, weights, clusters, rows), (scores[rows], weights, clusters)]:
        covariance, df = clustered(bread, *arguments)
        assert_allclose(covariance, bread @ meat @ bread.T)
        assert df == 3


def test_one_cluster_gives_no_covariance():
    assert np.isnan(clustered(np.eye(1), np.ones((3, 1)), np.ones(3), np.zeros(3, int))[0]).all()
