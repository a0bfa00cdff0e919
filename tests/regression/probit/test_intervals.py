"""Intervals and draws of the probit's probability."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono import HeteroskedasticProbit

NEW = np.linspace(0.05, 0.95, 19)[:, None]


def chance(X, bend):
    return ndtr(2 * X[:, 0] - 1 + bend * np.sin(9 * X[:, 0]))


def study(seed, n_replications, bend=0.0):
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.random((20, 1)), n_replications, axis=0)
    labels = np.tile(np.arange(n_replications), 20)
    noise = 0.6 * rng.normal(size=n_replications)[labels] + 0.8 * rng.normal(size=len(X))
    return X, ndtr(noise) < chance(X, bend), labels


def test_the_interval_is_walds_for_the_index():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (2000, 1))
    model = HeteroskedasticProbit(alpha=0).fit(X, X[:, 0] + 0.3 > rng.normal(size=2000))
    b0, b, g = model.summary().estimate
    x = NEW[:, 0]
    eta = (b0 + b * x) * np.exp(-g * x)
    jacobian = np.column_stack([np.exp(-g * x), x * np.exp(-g * x), -x * eta])
    error = np.sqrt(np.vecdot(jacobian @ model.coef_covariance_, jacobian))
    expected = ndtr(eta[:, None] + np.outer(error, ndtri([0.05, 0.95])))
    assert_allclose(model.predict_interval(NEW, 0.9), expected)
    draws = model.sample_y(NEW, 4000, random_state=0)
    assert_allclose(np.quantile(draws, [0.05, 0.95], axis=1).T, expected, atol=0.004)


@pytest.mark.parametrize(("n_replications", "bend"), [(4, 0.0), (30, 0.0), (30, 0.6)])
def test_coverage_under_common_random_numbers(n_replications, bend):
    hits = []
    for seed in range(100):
        X, y, labels = study(seed, n_replications, bend)
        model = HeteroskedasticProbit(scale_features=[]).fit(X, y, replication=labels)
        lower, upper = model.predict_interval(NEW).T
        hits.append((lower <= chance(NEW, bend)) & (chance(NEW, bend) <= upper))
    assert 0.91 < np.mean(hits) < 0.995


def test_weights_order_and_units_do_not_matter():
    X, y, labels = study(0, 30, bend=1.0)
    weights = np.random.default_rng(0).integers(0, 3, len(y))
    model = HeteroskedasticProbit().fit(X, y, sample_weight=weights, replication=labels)
    rows = np.repeat(np.arange(len(y)), weights)[::-1]
    other = HeteroskedasticProbit().fit(1e6 * X[rows], y[rows], replication=labels[rows])
    assert_allclose(other.predict_interval(1e6 * NEW), model.predict_interval(NEW), rtol=1e-6)


def test_shares_of_trials_in_a_replication_equal_their_outcomes():
    X, y, labels = study(0, 40, bend=1.0)
    single = HeteroskedasticProbit().fit(X, y, replication=labels // 4)
    shares = y.reshape(-1, 4).mean(axis=1)
    pooled = HeteroskedasticProbit().fit(X[::4], shares, replication=labels[::4] // 4, trials=4)
    assert_allclose(pooled.predict_interval(NEW), single.predict_interval(NEW), rtol=1e-6)


def test_the_fit_keeps_its_own_copy_of_the_runs():
    X, y, labels = study(0, 30, bend=1.0)
    model = HeteroskedasticProbit().fit(X, y, replication=labels)
    expected = pickle.loads(pickle.dumps(model)).predict_interval(NEW)
    X[:] = y[:] = labels[:] = 0
    assert_array_equal(model.predict_interval(NEW), expected)


def test_a_level_that_always_wins_is_not_certain():
    X = pd.DataFrame({"policy": np.repeat(["fifo", "lifo"], 10)})
    y = np.r_[np.arange(10) % 2, np.ones(10)]
    with pytest.warns(ConvergenceWarning):
        model = HeteroskedasticProbit().fit(X, y, replication=np.tile(np.arange(10), 2))
    (low, high), (least, most) = model.predict_interval(X.iloc[[0, -1]])
    assert 0.1 < low < 0.5 < high < 0.9
    assert least < 0.05 ** (1 / 10) < most <= 1


def test_a_run_has_no_interval():
    model = HeteroskedasticProbit().fit(*study(0, 10)[:2])
    for method in (model.predict_interval, model.sample_y):
        with pytest.raises(ValueError, match='Use kind="mean" for the probability of True'):
            method(NEW, kind="run")
