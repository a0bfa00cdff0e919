import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from sklearn_mono import MonotoneGPRegressor
from sklearn_mono.gaussian_process._published import placement
from sklearn_mono.inspection import monotonicity_violation
from tests.support import rmse

# Example 1 of Golchi et al. The expected values are from rejection sampling under hard constraints.
X7 = np.c_[[0, 0.1, 0.2, 0.3, 0.4, 0.9, 1]]
Y7 = np.log(20 * X7[:, 0] + 1)
GAP = np.c_[[0.5, 0.6, 0.7, 0.8]]
PAPER = {"noise": 0, "warping": None, "normalize": False}
POINTS = {"derivative_points": np.c_[np.linspace(0.42, 0.87, 10)]}
PLAIN = {"kernel": "matern52", "warping": None}
FIXED = {"length_scale": 0.5, "variance": 4.0}
EXACT_FIXED = [2.3548, 2.497, 2.642, 2.7907], [0.0768, 0.1084, 0.11, 0.0797]
EXACT_BAYES = [2.3581, 2.5006, 2.6449, 2.7944], [0.0737, 0.1092, 0.1105, 0.0767]


def fit(X, y, signs=1, **settings):
    return MonotoneGPRegressor(signs, random_state=0, **settings).fit(X, y)


def design(n, d, seed=0):
    return np.random.default_rng(seed).random((n, d))


def sigmoid(X):
    return 1 / (1 + np.exp(-10 * (X[:, 0] - X[:, 1])))


@pytest.mark.parametrize(
    ("settings", "exact"),
    [
        ({"inference": "ep", **FIXED}, EXACT_FIXED),
        ({"inference": "scmc", "n_particles": 1000, **FIXED}, EXACT_FIXED),
        ({"inference": "ep", "hyperprior": "chi2", "n_particles": 60}, EXACT_BAYES),
        ({"inference": "scmc", "hyperprior": "chi2", "n_particles": 500}, EXACT_BAYES),
    ],
)
def test_example_1_has_the_exact_posterior(settings, exact):
    model = fit(X7, Y7, **PAPER, **POINTS, **settings)
    mean, std = model.predict(GAP, return_std=True)
    assert_allclose(mean, exact[0], atol=0.02)  # 4 standard errors of 500 draws
    assert_allclose(std, exact[1], rtol=0.12)
    assert_allclose(model.predict(X7), Y7, atol=1e-8)
    if "hyperprior" in settings:
        assert_allclose([*model.length_scale_, model.variance_], [0.5992, 6.78], rtol=0.2)
    if model.inference_ == "scmc":
        assert (np.diff(model.tau_) > 0).all()
        assert model.tau_[-1] == 1e6
        assert model.ess_.min() > 0.49 * model.n_particles
        assert model.acceptance_rate_.min() > 0.15


def test_without_signs_it_is_the_ordinary_process():
    model = fit(X7, Y7, None, **PAPER | FIXED | {"noise": 0.01})
    peer = GaussianProcessRegressor(4.0 * Matern(0.5, nu=2.5), alpha=0.01, optimizer=None)
    expected = peer.fit(X7, Y7).predict(GAP, return_std=True)
    assert_allclose(model.predict(GAP, return_std=True), expected, rtol=1e-8)
    assert_allclose([*model.length_scale_, model.variance_, model.noise_], [0.5, 4, 0.01])


@pytest.mark.parametrize("choice", [{"hyperprior": "chi2"}, PLAIN], ids=["published", "default"])
def test_automatic_points_remove_falls_and_cost_no_accuracy(choice):
    X, test, signs = design(30, 2), design(300, 2, 1), [1, -1]
    model, free = (fit(X, sigmoid(X), s, noise=0, bounds=(0, 1), **choice) for s in (signs, None))
    assert monotonicity_violation(free, test, signs).max() > 1e-2
    assert monotonicity_violation(model, test, signs).max() < 1e-3
    assert model.max_violation_ < 1e-3
    assert all(len(model.derivative_points_[j]) for j in (0, 1))
    assert rmse(model.predict(test), sigmoid(test)) < rmse(free.predict(test), sigmoid(test))
    assert_allclose(model.predict(X), sigmoid(X), atol=1e-6)


def test_particles_get_automatic_points_too():
    X = np.c_[[0, 0.1, 0.2, 0.3, 0.45, 0.5, 0.55, 0.9, 1]]
    y = 1 / (1 + np.exp(-20 * (X[:, 0] - 0.5)))
    model = fit(X, y, inference="scmc", n_particles=30, warping=None)
    assert monotonicity_violation(model, X, 1, n_steps=300).max() < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_signs_hold_against_the_data(seed):
    X = design(20, 3, seed)
    y = np.sin(7 * X[:, 0]) - X[:, 1]
    assert monotonicity_violation(fit(X, y), X, 1).max() < 1e-3 * np.ptp(y)


def test_a_fall_that_is_left_is_reported(monkeypatch):
    monkeypatch.setattr(placement, "MAX_SITES", 1)
    X = design(30, 2)
    with pytest.warns(ConvergenceWarning, match="still moves against a sign"):
        model = fit(X, 50 * sigmoid(X), [1, -1], **PAPER)
    assert model.max_violation_ > 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_the_warp_is_learned_from_either_end(sign):
    X, test = design(20, 2), design(100, 2, 1)
    y, truth = (sign * np.exp(5 * Z[:, 0] + 3 * Z[:, 1] ** 2) for Z in (X, test))
    model, plain = fit(X, y, sign), fit(X, y, sign, warping=None)
    assert sign * model.warp_ > 3
    assert rmse(model.predict(test), truth) < 0.3 * rmse(plain.predict(test), truth)
    low, high = model.predict_interval(test).T
    assert np.mean((low < truth) & (truth < high)) > 0.85


def test_noise_is_learned_from_replicates_or_given():
    X = np.repeat(design(10, 1), 30, axis=0)
    y = 10 * X[:, 0] + np.random.default_rng(1).normal(0, 0.5, 300)
    assert_allclose(fit(X, y).noise_, 0.25, rtol=0.25)
    known = fit(X, y, noise=0.25)
    assert_allclose(known.predict_noise(X), 0.5)
    assert known.predict(X, return_std=True)[1].max() < 0.5 / np.sqrt(30)
    means = y.reshape(10, 30).mean(axis=1)
    assert_allclose(fit(X, y, None, noise=0).predict(X[::30]), means, atol=1e-5)


def test_contradicting_rows_are_named():
    X, y = [[0, 0], [5, 1], [2, 0], [1, 0], [3, 1]], [9, 0, 5, 3, 1]
    with pytest.raises(ValueError, match="rows 2 and 3"):
        fit(X, y, [-1, 0], noise=0)


def test_derivative_points_by_name_and_in_any_column_order():
    X = pd.DataFrame(design(10, 2), columns=["a", "b"])
    points = pd.DataFrame({"b": [0.1, 0.2], "a": [0.7, 0.8]})
    model = fit(X, X.a - X.b, [1, -1], derivative_points={"b": points}, inference="ep")
    assert_array_equal(model.derivative_points_["b"], points[["a", "b"]])
    assert model.derivative_points_["a"].shape == (0, 2)
    assert (model.predict_gradient(points[["a", "b"]])[:, 1] < 0).all()


def test_auto_inference_goes_by_size():
    few, many = (np.c_[np.linspace(0, 1, p)] for p in (5, 40))
    chosen = [fit(X7, Y7, derivative_points=p, n_particles=10).inference_ for p in (few, many)]
    assert chosen == ["scmc", "ep"]


@pytest.mark.parametrize(
    "choice",
    [{"hyperprior": "chi2"}, {"normalize": False}, POINTS],
    ids=lambda choice: next(iter(choice)),
)
def test_its_own_settings_select_the_published_model(choice):
    model = fit(X7, Y7, noise=0.01, inference="ep", **choice)
    assert model.kernel_weights_ == {"matern52": 1}
    assert_allclose(model.predict_noise(GAP), 0.1)
    with pytest.warns(UserWarning, match="ignores replication"):
        model.fit(X7, Y7, replication=np.arange(7) % 2)
    with pytest.raises(ValueError, match="noise has one size"):
        model.set_params(noise="auto").fit(X7, Y7, noise_variance=0.01)


@pytest.mark.parametrize("fixed", [{"length_scale": {1: 40.0}}, {"variance": 900.0}])
def test_a_fixed_value_keeps_the_default_model_and_its_replications(fixed):
    X = np.repeat(design(12, 2) * [1, 100], 5, axis=0)
    labels = np.tile(np.arange(5), 12)
    noise = np.linspace(-8, 8, 5)[labels] + np.random.default_rng(0).normal(0, 0.5, 60)
    y = 50 * X[:, 0] ** 2 - X[:, 1] / 2 + noise
    model = MonotoneGPRegressor([1, -1], random_state=0, **fixed).fit(X, y, replication=labels)
    assert list(model.kernel_weights_) == ["radial_matern52", "gaussian", "matern52"]
    found = model.variance_ if "variance" in fixed else model.length_scale_[1]
    assert_allclose(found, fixed.get("variance", 40))
    of_common_mean = 2 * 2.776 * np.linspace(-8, 8, 5).std(ddof=1) / np.sqrt(5)
    assert np.diff(model.predict_interval(X)).min() > 0.7 * of_common_mean


def test_known_variances_discount_a_run():
    X = design(15, 2)
    variances = np.r_[100.0, np.full(14, 1e-4)]
    model = MonotoneGPRegressor(1, random_state=0)
    model.fit(X, X.sum(axis=1) + 8 * (variances > 1), noise_variance=variances)
    assert_allclose(model.predict(X), X.sum(axis=1), atol=0.05)
    with pytest.raises(ValueError, match="Give only one"):
        model.set_params(noise=1).fit(X, X[:, 0], noise_variance=variances)


def test_workers_change_nothing_in_the_average_of_kernels(capsys):
    X = design(15, 2)
    with parallel_config(backend="threading"):
        parallel = fit(X, sigmoid(X), [1, -1], n_jobs=2, verbose=1)
    assert "Kernels" in capsys.readouterr().err
    assert_array_equal(parallel.predict(X / 2), fit(X, sigmoid(X), [1, -1]).predict(X / 2))


def test_workers_and_progress_bars_change_nothing(capsys):
    settings = {**PAPER, **POINTS, "inference": "scmc", "n_particles": 60}
    with parallel_config(backend="threading"):
        parallel = fit(X7, Y7, n_jobs=2, verbose=1, **settings)
    assert "Particles at tau" in capsys.readouterr().err
    assert_array_equal(parallel.predict(GAP), fit(X7, Y7, **settings).predict(GAP))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": -1}, "noise must be"),
        ({"warping": "log"}, "warping must be"),
        ({"input_warping": "log"}, "input_warping must be"),
        ({"kernel": "rbf"}, "kernel must be"),
        ({"kernel": "additive", "variance": 2}, "several variances"),
        ({"kernel": "gaussian", "normalize": False}, "selects the published model"),
        ({"n_particles": 10**9}, "over the limit"),
        ({"inference": "mcmc"}, "inference must be"),
        ({"variance": 0}, "variance must be"),
        ({"normalize": "yes"}, "normalize must be"),
        ({"length_scale": [1, 2, 3]}, "length_scale must be"),
        ({"length_scale": {0: -1}}, "length_scale must be"),
        ({"derivative_points": None}, "monotonic_cst=None"),
        ({"derivative_points": [0.5, 0.5]}, "a row per point and 2 columns"),
        ({"derivative_points": {1: [[0, 0]]}}, "column 1, which is free"),
        ({"derivative_points": design(3001, 2)}, "over the limit"),
        ({"inference": "scmc", "n_particles": 10**9}, "over the limit"),
    ],
)
def test_bad_parameters_are_named(settings, message):
    X = design(6, 2)
    with pytest.raises(ValueError, match=message):
        fit(X, X[:, 0], [1, 0], **settings)


def test_a_jump_is_still_interpolated_and_its_falls_are_reported():
    X = design(25, 2)
    y = 1.0 * (X.sum(axis=1) > 1)
    with pytest.warns(ConvergenceWarning, match="still moves against a sign"):
        model = fit(X, y, noise=0, n_particles=4)
    assert_allclose(model.predict(X), y, atol=1e-3)


def test_a_failure_to_interpolate_is_reported():
    with pytest.warns(ConvergenceWarning, match="does not pass through the data"):
        fit(X7, np.sin(20 * X7[:, 0]), None, noise=0, length_scale=1e6)
