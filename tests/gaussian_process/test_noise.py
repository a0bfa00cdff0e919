"""The model of the noise, which both emulators share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc, t

from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor
from sklearn_mono._gp.data import observe
from tests.gaussian_process.test_average import both, latin
from tests.support import rmse

NEW = latin(60, 2, 99)


def mean(X):
    return 1 + 4 * X[:, 0] ** 2 + 2 * X[:, 1]


def replicated(n_points, n_runs, seed):
    return np.repeat(latin(n_points, 2, seed), n_runs, axis=0), np.tile(np.arange(n_runs), n_points)


@both
@pytest.mark.parametrize(("n_points", "n_runs"), [(30, 5), (120, 1)])
def test_skewed_noise_leaves_the_mean_unbiased(make, n_points, n_runs):
    """The median of these runs is 26% below their mean."""
    shifts = []
    for seed in range(6):
        X = replicated(n_points, n_runs, seed)[0]
        y = mean(X) * np.random.default_rng(seed).lognormal(-0.3, np.sqrt(0.6), len(X))
        shifts.append(make().fit(X, y).predict(X).mean() / y.mean() - 1)
    assert abs(np.mean(shifts)) < 0.04


@both
@pytest.mark.parametrize(("n_points", "n_runs"), [(25, 12), (140, 1)])
def test_noise_that_grows_with_the_response(make, n_points, n_runs):
    X = replicated(n_points, n_runs, 0)[0]
    y = mean(X) * np.random.default_rng(0).normal(1, 0.1, len(X))
    assert_allclose(make().fit(X, y).predict_noise(NEW), 0.1 * mean(NEW), rtol=0.35)


@both
def test_replicates_show_noise_that_follows_an_input_and_not_the_response(make):
    X = replicated(30, 30, 0)[0]
    y = 5 * X[:, 0] + np.random.default_rng(0).normal(0, 0.05 * 10 ** X[:, 1])
    model = make().fit(np.c_[np.ones(900), X], y)
    assert_allclose(model.predict_noise(np.c_[np.ones(60), NEW]), 0.05 * 10 ** NEW[:, 1], rtol=0.3)


def test_one_huge_run_does_not_bend_the_fit():
    """Without its stiff rival, the process errs by several deviations of the response here."""
    X = qmc.LatinHypercube(1, seed=3).random(60)
    truth = 1 + 2 * X[:, 0] ** 2 + X[:, 0]
    y = truth * np.random.default_rng([3, 60, 1]).lognormal(-0.5, 1, 60)
    model = StochasticKrigingRegressor(random_state=0).fit(X, y)
    assert np.std(model.predict(X) - truth) < truth.std()


def test_crowded_runs_show_that_a_wave_is_not_noise():
    """A plane often predicts the scattered runs better, and would take the whole wave for noise."""
    amplitude = 0.5
    for seed in range(12):
        X = np.vstack([latin(20, 2, seed), np.c_[np.zeros(20), np.linspace(0.65, 0.85, 20)]])
        signal = X.sum(axis=1) + amplitude * np.sin(20 * (X[:, 0] - X[:, 1]))
        y = np.random.default_rng(seed).normal(signal, 0.05)
        model = MonotoneGPRegressor(None, random_state=0).fit(X, y)
        assert model.predict_noise(X[-1:]) < amplitude / np.sqrt(2) / 2


@both
def test_sparse_counts_are_not_mistaken_for_exact_runs(make):
    X = latin(100, 2)
    rate = np.exp(2.5 * X.sum(axis=1) - 3)
    counts = np.random.default_rng(0).poisson(rate)
    assert rmse(make().fit(X, counts).predict(X), rate) < 0.5 * rmse(counts, rate)


@both
@pytest.mark.parametrize("n_runs", [3, 10])
def test_intervals_hold_students_interval_of_the_common_shocks(make, n_runs):
    rng = np.random.default_rng(0)
    X, labels = replicated(20, n_runs, 0)
    shocks = rng.normal(size=n_runs)
    y = mean(X) + shocks[labels] + 0.1 * rng.normal(size=len(X))
    expected = 2 * t.ppf(0.975, n_runs - 1) * shocks.std(ddof=1) / np.sqrt(n_runs)
    model = make().set_params(y_min=None).fit(X, y, replication=labels)
    assert_allclose(np.ptp(model.predict_interval(NEW), axis=1).mean(), expected, rtol=0.2)
    assert_allclose(model.predict_noise(NEW).mean(), shocks.std(ddof=1), rtol=0.2)


@both
def test_batches_with_their_own_seeds_are_levelled(make):
    rng = np.random.default_rng(0)
    X, batch = latin(36, 2), np.arange(36) % 6
    y = mean(X) + 0.6 * rng.normal(size=6)[batch] + 0.05 * rng.normal(size=36)
    errors = [
        np.std(make().fit(X, y, replication=b).predict(NEW) - mean(NEW)) for b in (batch, None)
    ]
    assert errors[0] < 0.4 * errors[1]


@pytest.mark.parametrize("length_scale", [0.3, np.inf])
@pytest.mark.parametrize("kept", [1, 0.6])
def test_the_correlation_and_its_reach_are_measured(length_scale, kept):
    rng = np.random.default_rng(0)
    X, labels = replicated(25, 300, 0)
    points = X[::300]
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    correlation = 0.7 * np.exp(-squares / (2 * length_scale**2)) + 0.3 * np.eye(25)
    y = rng.multivariate_normal(mean(points), correlation, 300).T.ravel()
    rows = rng.random(len(y)) < kept
    common = observe(X[rows], y[rows], labels[rows])[0].common
    assert_allclose(common.odds / (1 + common.odds), 0.7, atol=0.07)
    assert_allclose(common.length_scale, length_scale, rtol=0.25)
    assert bool(common.loadings.size) == (kept < 1)


@pytest.mark.parametrize("n_labels", [4, 40])
def test_loadings_give_the_covariance_of_unbalanced_means(n_labels):
    rng = np.random.default_rng(0)
    point, labels = rng.integers(8, size=90), rng.integers(n_labels, size=90)
    y = rng.normal(size=n_labels)[labels] + 0.1 * rng.normal(size=90)
    loadings = observe(point[:, None] / 7, y, labels)[0].common.loadings
    shares = np.array([np.eye(n_labels)[labels[point == k]].mean(axis=0) for k in range(8)])
    shares -= shares.mean(axis=0)
    assert_allclose(loadings @ loadings.T, shares @ shares.T, atol=1e-8)


def test_paths_share_the_common_error_only_as_far_as_it_reaches():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 20)
    field = np.exp(-((x[:, None] - x) ** 2) / (2 * 0.2**2)) + 0.01 * np.eye(20)
    y = rng.multivariate_normal(3 * x, field, 50).ravel()
    labels = np.repeat(np.arange(50), 20)
    model = StochasticKrigingRegressor(random_state=0).fit(
        np.tile(x, 50)[:, None], y, replication=labels
    )
    paths = model.sample_y([[0.1], [0.15], [0.9]], 4000, random_state=0)
    assert_allclose(paths.std(axis=1), np.sqrt(1 / 50), rtol=0.3)
    assert np.corrcoef(paths)[0, 1] > 0.85
    assert abs(np.corrcoef(paths)[0, 2]) < 0.2


@both
def test_labels_that_nothing_shares_change_nothing(make):
    X = replicated(12, 3, 0)[0]
    y = mean(X) + np.random.default_rng(0).normal(0, 0.2, 36)
    labelled = make().fit(X, y, replication=np.arange(36))
    assert_array_equal(labelled.predict_interval(NEW), make().fit(X, y).predict_interval(NEW))


def test_given_variances_are_smoothed_for_new_points():
    X = latin(40, 2)
    model = StochasticKrigingRegressor(random_state=0)
    model.fit(X, mean(X), noise_variance=(0.1 + 0.3 * X[:, 1]) ** 2)
    assert_allclose(model.predict_noise(NEW), 0.1 + 0.3 * NEW[:, 1], rtol=0.1)


@pytest.mark.parametrize("kernel", ["auto", "gaussian"])
def test_replicates_that_all_count_zero_are_not_taken_as_exact(kernel):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((40, 2)), 8, axis=0)
    mean = 12 * np.maximum(X.mean(axis=1) - 0.45, 0)
    model = StochasticKrigingRegressor(kernel=kernel, random_state=0).fit(X, rng.poisson(mean))
    noise = model.predict_noise(X)
    assert np.sqrt(np.mean((model.predict(X) - mean) ** 2)) < 0.25 * mean.std()
    assert noise.max() < 100 * noise.min()
