"""The noise of a run, from replicates or from residuals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._inputs.runs import read_runs
from sklearn_mono._prediction.run_noise import KeptRuns, MeasuredNoise

LEVELS = np.array([1.5, 3.0, 4.5])


def noise_of(x, y, weights=None, replication=None, leverage=0.0, unit=1.0):
    """Describe the noise about the model f(x) = x."""
    X = x[:, None]
    runs = read_runs(X, Columns.of_table(X), unit * y, weights, replication)
    points = pool_runs(runs.X, runs.y, runs.weights)
    return MeasuredNoise(KeptRuns.of(runs, points), unit * points.X[:, 0], leverage)


@pytest.mark.parametrize(("n_points", "n_runs"), [(3000, 1), (8000, 1), (1000, 3), (100, 30)])
def test_size_and_skew_are_found(n_points, n_runs):
    x = np.repeat(np.linspace(1, 5, n_points), n_runs)
    noise = noise_of(x, x * np.random.default_rng(0).gamma(4, 1 / 4, len(x)))
    assert noise.is_pure == (n_runs > 1)
    assert_allclose(noise.std(LEVELS, LEVELS[:, None]), LEVELS / 2, rtol=0.12)
    assert_allclose(noise.shape.quantiles(np.array([0.025, 0.975])), [-1.46, 2.38], atol=0.2)


def test_replicates_leave_out_the_lack_of_fit():
    x = np.repeat(np.linspace(1, 5, 100), 5)
    noise = noise_of(x, x + np.sin(5 * x) + np.random.default_rng(0).normal(0, 0.1, len(x)))
    assert_allclose(noise.std(LEVELS, LEVELS[:, None]), 0.1, rtol=0.15)


@pytest.mark.parametrize("share", [0.0, 0.6])
def test_the_common_share_is_found(share):
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(1, 5, 20), 400)
    labels = np.tile(np.arange(400), 20)
    error = share**0.5 * rng.normal(size=400)[labels] + (1 - share) ** 0.5 * rng.normal(size=8000)
    common = noise_of(x, x + x * error, replication=labels).common
    assert common.df == 399
    assert_allclose([common.share, common.of_average], [share, share + (1 - share) / 20], atol=0.05)


def test_weights_equal_repeats_in_any_units():
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(1, 5, 20), 3)
    y = x * rng.gamma(4, 1 / 4, 60)
    weights = rng.integers(1, 4, 60)
    weighted = noise_of(x, y, weights, unit=1e120)
    repeated = noise_of(np.repeat(x, weights)[::-1], np.repeat(y, weights)[::-1])
    assert_allclose(weighted.variances, repeated.variances)
    assert_allclose(weighted.shape.table, repeated.shape.table)


def test_exact_runs_have_no_noise_and_an_interpolant_cannot_tell():
    x = np.linspace(1, 5, 10)
    assert not noise_of(x, x).std(LEVELS, LEVELS[:, None]).any()
    with pytest.raises(ValueError, match="nothing measures the noise"):
        noise_of(x, x, leverage=1.0).std(LEVELS, LEVELS[:, None])
