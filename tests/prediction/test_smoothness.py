"""Neighbouring points tell a wrong form from noise."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import linalg

from sklearn_mono._prediction.lack_of_fit import SPLITS, _weigh_splits, smooth_share
from tests.support import generators


def share_of(X, y):
    design = np.column_stack([np.ones(len(X)), X])
    level = design @ np.linalg.lstsq(design, y)[0]
    return smooth_share(X, level, y - level, np.ones(len(X)), design)


@pytest.mark.parametrize("n_terms", [4, 30])
def test_the_likelihood_is_that_of_the_dense_covariance(n_terms):
    rng = np.random.default_rng(0)
    space = linalg.null_space(rng.normal(size=(3, 15)))
    terms = rng.normal(size=(12, n_terms))
    z = rng.normal(size=12)
    z /= linalg.norm(z)
    kernel = 12 * terms @ terms.T / np.sum(terms**2)
    expected = []
    for split in SPLITS[:, 0]:
        covariance = (1 - split) * np.eye(12) + split * kernel
        scale = z @ linalg.solve(covariance, z)
        log_ratio = -(np.linalg.slogdet(covariance)[1] + 12 * np.log(scale)) / 2
        expected.append([log_ratio, 1 - (1 - split) * scale])
    assert_allclose(np.transpose(_weigh_splits(space @ terms, space @ z, 12)), expected, atol=1e-8)


@pytest.mark.parametrize("n_points", [200, 5000])
@pytest.mark.parametrize(
    "departure",
    [lambda X: np.sin(9 * X[:, 0]), lambda X: 12 * (X[:, 0] - 0.5) * (X[:, 1] - 0.5)],
    ids=["wave", "interaction"],
)
def test_the_share_is_that_of_the_departure(departure, n_points):
    rng = np.random.default_rng(0)
    X = rng.random((n_points, 3))
    smooth = departure(X)
    y = 9 * X.sum(axis=1) + smooth + smooth.std() * rng.normal(size=n_points)
    assert share_of(X, y) == pytest.approx(0.5, abs=0.12)


def test_noise_is_seldom_taken_for_a_departure():
    rng = np.random.default_rng(0)
    shares = np.array([share_of(rng.random((60, 2)), rng.normal(size=60)) for _ in range(60)])
    assert np.mean(shares > 0) < 0.3
    assert shares.mean() < 0.05


@given(rng=generators)
def test_units_and_the_order_of_rows_do_not_matter(rng):
    X = rng.random((30, 2))
    y = np.exp(3 * X[:, 0]) + rng.normal(size=30)
    rows = rng.permutation(30)
    moved = share_of(X[rows, ::-1] * [-1e3, 1e-3] + 5, -1e100 * y[rows])
    assert moved == pytest.approx(share_of(X, y), abs=1e-6)
