import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from sklearn_mono import StochasticKrigingRegressor
from tests.support import rmse


def fit(X, y, trend="linear", kernel="auto", **data):
    return StochasticKrigingRegressor(trend, kernel=kernel, random_state=0).fit(X, y, **data)


def surface(X):
    return np.sin(6 * X[:, 0]) + 2 * X[:, -1]


def test_predictions_solve_the_universal_kriging_system():
    rng = np.random.default_rng(0)
    X, new, noise = 5 * rng.random((20, 2)) + 3, 5 * rng.random((7, 2)) + 3, rng.random(20) / 50
    y = surface(X / 5) + rng.normal(0, np.sqrt(noise))
    model = fit(X, y, kernel="gaussian", noise_variance=noise)

    def kernel(A, B):
        squares = (((A[:, None] - B) / model.length_scale_) ** 2).sum(axis=2)
        return model.variance_ * np.exp(-squares / 2)

    K, F = kernel(X, X) + np.diag(noise), np.c_[np.ones(20), X]
    right = np.c_[kernel(new, X), np.ones(7), new].T
    solution = np.linalg.solve(np.block([[K, F], [F.T, np.zeros((3, 3))]]), right)
    mean, std = model.predict(new, return_std=True)
    assert_allclose(mean, y @ solution[:20], rtol=1e-6)
    assert_allclose(std**2, model.variance_ - (solution * right).sum(axis=0), rtol=1e-5)
    density = multivariate_normal(model.intercept_ + X @ model.coef_, K).logpdf(y)
    assert_allclose(model.log_marginal_likelihood_value_, density, rtol=1e-6)


def test_uneven_noise_comes_from_the_replications():
    X = np.repeat(np.linspace(0, 1, 12), 60)[:, None]
    y = surface(X) + np.random.default_rng(0).normal(0, 0.02 + X[:, 0])
    model = fit(X, y)
    expected = (0.02 + model.design_points_[:, 0]) ** 2 / 60
    quietest, *others = np.log(model.noise_variance_ / expected)
    assert np.abs(others).max() < 3 * np.sqrt(2 / 59)  # standard errors of a log variance
    assert quietest > 0  # it is pulled toward the rest


def test_common_random_numbers_leave_the_level_uncertain_but_not_the_differences():
    rng = np.random.default_rng(0)
    X, replication = np.repeat(np.linspace(0, 1, 15), 30)[:, None], np.tile(np.arange(30), 15)
    shock = rng.normal(size=30)
    y = surface(X) + shock[replication] + 0.1 * rng.normal(size=450)
    paths = fit(X, y, replication=replication).sample_y([[0.2], [0.8]], 2000, 0)
    assert_allclose(paths.std(axis=1), shock.std(ddof=1) / np.sqrt(30), rtol=0.15)
    assert np.std(paths[0] - paths[1]) < 0.08
    assert np.std(np.diff(fit(X, y).sample_y([[0.2], [0.8]], 2000, 0), axis=0)) > 0.1


def test_without_replications_one_nugget_is_learned():
    rng = np.random.default_rng(0)
    X = rng.random((120, 2))
    model = fit(X, surface(X) + rng.normal(0, 0.2, 120))
    assert_allclose(model.noise_variance_, 0.04, rtol=0.35)
    assert rmse(model.predict(X), surface(X)) < 0.08


def test_rows_of_known_variance_are_pooled_by_precision():
    X, y = np.c_[[0, 1, 1, 2, 2, 3]], np.array([0, 1, 4, 2, 9, 5])
    model = fit(X, y, noise_variance=[0, 1, 2, 0, 1, 0])
    assert_allclose(model.noise_variance_, [0, 2 / 3, 0, 0], atol=1e-12)
    assert_allclose(model.predict([[0], [2], [3]]), [0, 2, 5], atol=1e-6)
    with pytest.raises(ValueError, match="negative in row 1"):
        fit(X, y, noise_variance=[0, -1, 0, 0, 0, 0])


def test_the_trend_extrapolates_and_collinear_inputs_share_it():
    x = np.linspace(0, 1, 14)  # twice as many as a plane and its warps could pass through
    assert_allclose(fit(np.c_[x, x], 3 + 4 * x).predict([[10, 10]]), 43, rtol=0.01)
    model = fit(np.c_[x, x, np.ones(14)], 3 + 4 * x, kernel="gaussian")
    assert_allclose([model.intercept_, *model.coef_], [3, 2, 2, 0], atol=1e-6)
    assert_allclose(model.predict([[10, 10, 1]]), 43)
    assert not fit(x[:, None], 3 + 4 * x, "constant").coef_.any()


@pytest.mark.parametrize("kernel", ["auto", "gaussian", "matern52"])
@pytest.mark.parametrize(
    ("wave", "shape", "noise"),
    [
        (lambda X: np.sin(30 * X[:, 0]), (50, 1), 0),
        (lambda X: np.sin(45 * X[:, 0]), (120, 1), 0.3),
        (lambda X: np.sin(25 * X[:, 1]) + X[:, 0], (90, 3), 0),
        (lambda X: np.sin(12 * (X[:, 0] - X[:, 1])), (100, 2), 0.05),
        (lambda X: np.sin(300 * X[:, 0]), (600, 1), 0.05),
    ],
    ids=["exact", "noisy", "one input of three", "across the axes", "finer than a subsample"],
)
def test_a_well_sampled_wave_is_found(kernel, wave, shape, noise):
    rng = np.random.default_rng(0)
    X, new = rng.random(shape), rng.uniform(0.05, 0.95, (200, shape[1]))
    model = fit(X, wave(X) + noise * rng.normal(size=len(X)), kernel=kernel)
    assert model.score(new, wave(new)) > 0.9


def test_a_named_kernel_turns_the_warps_off():
    X = np.random.default_rng(0).random((20, 2))
    y = np.exp(surface(X))
    plain = StochasticKrigingRegressor(
        kernel="additive", input_warping=None, warping=None, random_state=0
    )
    assert_allclose(fit(X, y, kernel="additive").predict(X / 2), plain.fit(X, y).predict(X / 2))
    assert plain.kernel_weights_ == {"additive": pytest.approx(1)}


@pytest.mark.parametrize("name", ["trend", "kernel", "input_warping", "warping", "n_restarts"])
def test_bad_parameters_are_named(name):
    with pytest.raises(ValueError, match=f"{name} must be"):
        StochasticKrigingRegressor(**{name: "log"}).fit([[0], [1]], [0, 1])
