"""Intervals and draws of a mixture's mean, and of its runs."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono import FiniteMixtureGLM

NEW = np.linspace(0.05, 0.95, 19)[:, None]


def mixture(n_components=2, **parameters):
    return FiniteMixtureGLM(n_components, n_init=2, random_state=0, **parameters)


def mean(X, bend):
    return 2 * X[:, 0] + bend * np.sin(9 * X[:, 0])


def run(X, bend, common, rng):
    is_high = rng.random(len(X)) < 0.3
    return mean(X, bend) + 6 * (is_high - 0.3) + 0.7 * common + 0.7 * rng.normal(size=len(X))


def study(seed, bend=0.0):
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.random((20, 1)), 10, axis=0)
    labels = np.tile(np.arange(10), 20)
    return X, run(X, bend, rng.normal(size=10)[labels], rng), labels


def hits(interval, values):
    return (interval[:, 0] <= values) & (values <= interval[:, 1])


def test_one_gaussian_class_has_the_intervals_of_least_squares():
    rng = np.random.default_rng(0)
    X = rng.random((15, 1))
    y = X[:, 0] + rng.normal(size=15)
    design, new = np.vander(X[:, 0], 2), np.vander(NEW[:, 0], 2)
    variance = np.linalg.lstsq(design, y)[1] / 13
    leverage = np.vecdot(new @ np.linalg.inv(design.T @ design), new)
    model = mixture(1).fit(X, y)
    prediction, std = model.predict(NEW, return_std=True)
    assert_allclose(std, np.sqrt(variance * leverage), rtol=1e-6)
    steps = stats.t(13).ppf([0.025, 0.975])
    assert_allclose(model.predict_interval(NEW), prediction[:, None] + np.outer(std, steps))
    reach = model.predict_interval(NEW, kind="run") - prediction[:, None]
    assert_allclose(reach, np.outer(np.sqrt(variance * (1 + leverage)), steps), rtol=0.015)


def test_the_deviation_of_the_mean_follows_from_the_covariance():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random((800, 2)), rng.uniform(1, 2, 800)])
    is_high = rng.random(800) < special.expit(2 * X[:, 1] - 1)
    y = rng.poisson(X[:, 2] * np.exp(1 + X[:, 0] + is_high * (2 - X[:, 1])))
    roles = {"shared_features": [0], "concomitant_features": [1], "exposure_feature": 2}
    model = mixture(family="poisson", **roles).fit(X, y)

    def predict(estimate):
        a0, b0, _, a1, b1, c, d, _, shared = estimate
        x0, x1, exposure = X[:9].T
        share = special.expit(c + d * x1)
        rate = (1 - share) * np.exp(a0 + b0 * x1) + share * np.exp(a1 + b1 * x1)
        return exposure * np.exp(shared * x0) * rate

    estimate = model.summary().estimate
    steps = 1e-6 * np.eye(len(estimate))
    jacobian = (
        np.column_stack([predict(estimate + h) - predict(estimate - h) for h in steps]) / 2e-6
    )
    expected = np.sqrt(np.vecdot(jacobian @ model.coef_covariance_, jacobian))
    assert_allclose(model.predict(X[:9], return_std=True), [predict(estimate), expected], rtol=1e-3)


@pytest.mark.parametrize("bend", [0.0, 1.5])
def test_coverage_under_common_random_numbers(bend):
    rng = np.random.default_rng(0)
    of_mean, of_run = [], []
    for seed in range(60):
        X, y, labels = study(seed, bend)
        model = mixture().fit(X, y, replication=labels)
        runs = run(NEW, bend, rng.normal(size=len(NEW)), rng)
        of_mean.append(hits(model.predict_interval(NEW), mean(NEW, bend)))
        of_run.append(hits(model.predict_interval(NEW, kind="run"), runs))
    assert 0.9 < np.mean(of_mean) < 0.995
    assert 0.92 < np.mean(of_run) < 0.98


def test_draws_of_runs_come_from_each_class():
    model = mixture().fit(*study(0)[:2])
    draws = model.sample_y([[0.5]], 4000, random_state=0, kind="run")[0]
    middle = model.predict_components([[0.5]]).mean()
    assert np.mean(draws > middle) == pytest.approx(model.weights_[1], abs=0.025)
    assert np.mean(np.abs(draws - middle) < 0.5) < 0.02
    assert hits(model.predict_interval([[0.5]], kind="run"), draws).mean() > 0.935


@pytest.mark.parametrize("kind", ["mean", "run"])
@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_weights_order_and_units_do_not_matter(kind, unit):
    X, y, labels = study(0, bend=1.5)
    weights = np.random.default_rng(0).integers(0, 3, len(y))
    expected = (
        mixture()
        .fit(X, y, sample_weight=weights, replication=labels)
        .predict_interval(NEW, kind=kind)
    )
    rows = np.repeat(np.arange(len(y)), weights)[::-1]
    other = mixture().fit(1e6 * X[rows], unit * y[rows], replication=labels[rows])
    assert_allclose(other.predict_interval(1e6 * NEW, kind=kind) / unit, expected, rtol=1e-5)


def test_the_fit_keeps_its_own_copy_of_the_runs():
    X, y, labels = study(0, bend=1.5)
    model = mixture().fit(X, y, replication=labels)
    expected = pickle.loads(pickle.dumps(model)).predict_interval(NEW)
    X[:] = y[:] = labels[:] = 0
    assert_array_equal(model.predict_interval(NEW), expected)


def test_the_class_of_a_design_point_is_no_lack_of_fit():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((200, 1)), 5, axis=0)
    y = 6 * np.repeat(rng.random(200) < 0.5, 5) + rng.normal(size=1000)
    std = mixture(latent_unit="design_point").fit(X, y).predict([[0.5]], return_std=True)[1]
    assert std[0] == pytest.approx(3 / np.sqrt(200), rel=0.4)


def test_a_binomial_run_is_a_share_of_the_median_trials():
    rng = np.random.default_rng(0)
    X = rng.random((200, 1))
    trials = rng.choice([10, 16, 16, 50], 200)
    y = rng.binomial(trials, rng.choice([0.1, 0.7], 200)) / trials
    model = mixture(family="binomial").fit(X, y, trials=trials)
    assert np.isin(16 * model.predict_interval(NEW, kind="run"), np.arange(17)).all()
    assert set(16 * model.sample_y(NEW, 200, 0, kind="run").ravel()) == set(range(17))
    far = model.predict_interval([[-1e4], [1e4]])
    assert np.all((far >= 0) & (far <= 1))


def test_a_class_of_zeros_leaves_the_intervals_finite():
    rng = np.random.default_rng(0)
    X = rng.random((300, 1))
    y = rng.poisson(30, 300) * (rng.random(300) < 0.6)
    with pytest.warns(ConvergenceWarning):
        model = mixture(family="poisson").fit(X, y)
    assert_allclose(model.predict_interval([[0.5]], kind="run"), [[0, 40]], atol=1)
    assert_allclose(model.predict_interval([[0.5]]), [[16.3, 19.7]], atol=1.5)


def test_a_mixture_without_a_sound_component_says_so():
    with pytest.warns(ConvergenceWarning):
        model = mixture(1).fit([[0], [1]], [0, 1])
    with pytest.raises(ValueError, match="no component has standard errors"):
        model.predict_interval([[0.5]])


@pytest.mark.parametrize("kind", ["mean", "run"])
def test_gamma_intervals_keep_to_their_range_in_any_units(kind):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((30, 1)), 5, axis=0)
    y = rng.gamma(9, rng.choice([1, 5], 150)) * np.exp(X[:, 0])
    model, small = (mixture(family="gamma").fit(X, unit * y) for unit in (1, 1e-150))
    expected = 1e-150 * model.predict_interval(NEW, kind=kind)
    assert_allclose(small.predict_interval(NEW, kind=kind), expected, rtol=1e-5)
    far = model.predict_interval([[-1e4], [1e4]], kind=kind)
    assert np.all((far >= 0) & np.isfinite(far))
