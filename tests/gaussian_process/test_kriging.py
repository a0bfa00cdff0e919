import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from sklearn_mono import StochasticKrigingRegressor
from sklearn_mono._numerics.covariance import Covariance
from sklearn_mono.gaussian_process._kernels import KERNELS
from sklearn_mono.gaussian_process._likelihood import Kriging, trend_basis
from tests.support import central_differences, rmse


def fit(X, y, trend="linear", **data):
    return StochasticKrigingRegressor(trend, random_state=0).fit(X, y, **data)


def surface(X):
    return np.sin(6 * X[:, 0]) + 2 * X[:, -1]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("nugget", [False, True])
def test_gradient_of_the_likelihood(kernel, nugget):
    rng = np.random.default_rng(0)
    X = rng.random((15, 2))
    noise = Covariance(rng.uniform(0.01, 0.1, 15), 0.1 * rng.normal(size=(15, 0 if nugget else 3)))
    problem = Kriging(kernel, X, surface(X), trend_basis(X, True), noise, nugget, 0.3, 2)
    theta = np.array([-1, 0.2, -0.5, 0.4])[: 3 + nugget]
    expected = central_differences(lambda theta: problem.loss(theta)[0], theta)
    assert_allclose(problem.loss(theta)[1], expected, rtol=1e-5)


def test_predictions_solve_the_universal_kriging_system():
    rng = np.random.default_rng(0)
    X, new, noise = 5 * rng.random((20, 2)) + 3, 5 * rng.random((7, 2)) + 3, rng.random(20) / 50
    y = surface(X / 5) + rng.normal(0, np.sqrt(noise))
    model = fit(X, y, noise_variance=noise)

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
    x = np.linspace(0, 1, 9)
    model = fit(np.c_[x, x, np.ones(9)], 3 + 4 * x)
    assert_allclose([model.intercept_, *model.coef_], [3, 2, 2, 0], atol=1e-6)
    assert_allclose(model.predict([[10, 10, 1]]), 43)
    assert not fit(x[:, None], 3 + 4 * x, "constant").coef_.any()
