import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono._inputs.design_points import group_copies, pool_runs
from tests.support import generators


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


@pytest.mark.parametrize(
    ("y", "labels", "runs"),
    [
        ([1, 2, 1, 5, 5], [0, 1, 0, 0, 1], [0, 1, 0, 2, 3]),
        ([1, 2, 1 + 1e-12, 5, 5], [0, 1, 0, 0, 0], [0, 1, 0, 2, 2]),
        ([1, 2, 1, 5, 5], None, range(5)),
        ([1, 2, 1, 5, 5], [0, 0, 0, 0, 0], range(5)),
    ],
    ids=["copy", "rounded copy", "no labels", "batches"],
)
def test_copies_share_inputs_label_and_output(y, labels, runs):
    first, run = group_copies(np.array([0, 0, 0, 1, 1]), np.array(y), labels)
    assert run.tolist() == list(runs)
    assert run[first].tolist() == sorted(set(runs))
