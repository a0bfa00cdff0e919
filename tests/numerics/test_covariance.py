import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._numerics.covariance import _fit_prior, estimate_covariance
from sklearn_mono.datasets import stack_replications
from tests.support import generators, rmse


def estimate(kind, Y, labelled=True, weights=None, level=None):
    X, y, labels = stack_replications(np.arange(len(Y))[:, None], Y)
    weights = np.ones(len(y)) if weights is None else weights
    points = pool_runs(X, y, weights)
    residual = y - points.mean[points.index]
    labels = labels if labelled else None
    found, _ = estimate_covariance(kind, points.index, residual, weights, labels, level=level)
    return found.dense()


def correlated(rng, n, m):
    return rng.uniform(0.5, 3, (n, 1)) * (rng.normal(size=m) + rng.normal(size=(n, m)))


@given(generators)
def test_balanced_replications_give_the_sample_covariance(rng):
    Y = correlated(rng, 5, 9)
    assert_allclose(estimate("full", Y), np.cov(Y) / 9, atol=1e-12)
    for labelled in (True, False):
        assert_allclose(estimate("diagonal", Y, labelled), np.diag(Y.var(axis=1, ddof=1)) / 9)
    assert_allclose(estimate("identity", Y), np.eye(5) / 9)


def test_unbalanced_means_covary_through_shared_replications_only():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=6000) + rng.normal(size=(2, 6000))
    Y[0, 4000:], Y[1, :2000] = np.nan, np.nan
    assert_allclose(estimate("full", Y) * 4000, [[2, 0.5], [0.5, 2]], atol=0.15)


@pytest.mark.parametrize("m", [10, 40])
def test_shrinkage_equals_the_pairwise_formula(m):
    Y = correlated(np.random.default_rng(0), 12, m)
    Z = (Y - Y.mean(axis=1, keepdims=True)) / Y.std(axis=1, keepdims=True)
    apart, sample = ~np.eye(12, dtype=bool), np.corrcoef(Y)
    noise = (Z[:, None] * Z).var(axis=2, ddof=1) / m
    intensity = noise[apart].sum() / (sample[apart] ** 2).sum()
    shrunk = estimate("shrunk", Y)
    deviation = np.sqrt(np.diag(shrunk))
    assert_allclose(
        (shrunk / deviation / deviation[:, None])[apart], (1 - intensity) * sample[apart]
    )


@given(generators)
def test_shrunk_is_positive_definite_on_ragged_counts(rng):
    Y = rng.poisson(rng.uniform(0, 2, (8, 1)), (8, rng.integers(1, 12))).astype(float)
    Y[:, 1:][rng.random(Y[:, 1:].shape) < 0.4] = np.nan
    for level in (None, rng.random(8)):
        assert np.linalg.eigvalsh(estimate("shrunk", Y, level=level))[0] > 0


@pytest.mark.parametrize("labelled", [True, False])
def test_given_a_level_skewed_noise_biases_neither_weights_nor_variances(labelled):
    level = np.linspace(1, 3, 2000)
    Y = level[:, None] * np.random.default_rng(0).exponential(size=(2000, 5))
    variances = np.diag(estimate("shrunk", Y, labelled, level=level))
    assert_allclose(np.average(Y.mean(axis=1) / level, weights=level**2 / variances), 1, atol=0.03)
    assert_allclose(np.mean(5 * variances / level**2), 1, atol=0.1)


def test_given_a_level_points_that_clearly_differ_keep_their_own_variances():
    rng = np.random.default_rng(0)
    deviation = rng.lognormal(0, 1, 60)
    Y = deviation[:, None] * rng.normal(size=(60, 20))
    variances = np.diag(estimate("shrunk", Y, level=np.arange(60.0)))
    assert rmse(np.log(20 * variances), 2 * np.log(deviation)) < 0.5  # a constant's is 2


@given(generators)
def test_given_a_level_weights_equal_repeats(rng):
    index = np.repeat(np.arange(12), 4)
    y = rng.lognormal(0, 2, 12)[index] * rng.normal(size=48)
    counts = rng.integers(1, 4, 48)
    residual = y - pool_runs(index[:, None], y, counts).mean[index]
    level = rng.random(12)
    weighted, _ = estimate_covariance("shrunk", index, residual, counts, None, level=level)
    rows = np.repeat(np.arange(48), counts)
    ones = np.ones(len(rows))
    repeated, _ = estimate_covariance(
        "shrunk", index[rows], residual[rows], ones, None, level=level
    )
    assert_allclose(weighted.diagonal, repeated.diagonal, rtol=1e-6)


@pytest.mark.parametrize("kind", ["identity", "diagonal", "full"])
def test_the_other_kinds_ignore_a_level(kind):
    Y = correlated(np.random.default_rng(0), 5, 9)
    assert_allclose(estimate(kind, Y, level=np.arange(5.0)), estimate(kind, Y))


def test_moderation_beats_both_raw_and_pooled_variances():
    rng = np.random.default_rng(0)
    truth = 8 / rng.chisquare(8, 500)
    sample = truth * rng.chisquare(4, 500) / 4
    df = np.full(500, 4.0)
    guesses = [_fit_prior(sample, df).variances(sample, df), sample, sample.mean()]
    assert np.argmin([np.mean(np.log(guess / truth) ** 2) for guess in guesses]) == 0


def test_silent_and_single_runs_get_a_positive_variance():
    Y = np.array([[1, 3], [0, 4], [0.1, 0.1], [7, np.nan]])
    assert_allclose(np.diag(estimate("diagonal", Y)), [2 / 2, 8 / 2, 2 / 2, 10 / 3])


def test_errors_name_the_alternative():
    Y = correlated(np.random.default_rng(0), 5, 9)
    for kind, data, labelled, message in [
        ("full", Y[:, :5], True, 'has 5 for 5. Use covariance="shrunk"'),
        ("full", np.vstack([Y, 2 * Y[0]]), True, 'singular.*"shrunk"'),
        ("full", Y, False, "Pass replication"),
        ("diagonal", Y[:, :1], True, '"identity"'),
    ]:
        with pytest.raises(ValueError, match=message):
            estimate(kind, data, labelled)
