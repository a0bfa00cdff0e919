import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import Matern

from sklearn_mono.inverse._smoother import MAX_POINTS, deviance, fit_smoother, predict_smoother
from tests.support import central_differences, rmse


@pytest.fixture
def pooled():
    rng = np.random.default_rng(0)
    U, Y = rng.random((7, 3)), rng.normal(size=(7, 2, 2))  # point, replicate, output
    means = Y.mean(axis=1)
    return Y, (U, means, np.full(7, 2.0), np.sum((Y - means[:, None]) ** 2, axis=(0, 1)))


def test_gradient_of_the_deviance(pooled):
    at = np.array([-0.5, 0.2, 1.0, -2.0])
    numeric = central_differences(lambda x: deviance(x, *pooled[1])[0], at)
    assert_allclose(deviance(at, *pooled[1])[1], numeric, rtol=1e-5)


def test_pooling_loses_nothing_of_the_likelihood(pooled):
    Y, arguments = pooled

    def dense(at):
        rows, y = np.repeat(arguments[0], 2, axis=0), Y.reshape(14, 2)
        K = 1 + Matern(np.exp(at[:3]), nu=2.5)(rows) + np.exp(at[3]) * np.eye(14)
        misfit = np.sum(y * np.linalg.solve(K, y), axis=0)
        return 14 * np.log(misfit).sum() + 2 * np.linalg.slogdet(K)[1] + at[:3] @ at[:3] / 1.5**2

    a, b = np.array([[-0.5, 0.2, 1.0, -2.0], [0.4, -1.0, 0.0, 0.5]])
    assert_allclose(deviance(a, *arguments)[0] - deviance(b, *arguments)[0], dense(a) - dense(b))


@pytest.mark.parametrize(("noise", "limit"), [(0, 1e-3), (0.2, 0.1)])
def test_it_interpolates_or_smooths_as_the_runs_ask(noise, limit):
    rng = np.random.default_rng(0)
    X = rng.random((80, 2))
    truth = np.sin(4 * X[:, :1])
    model = fit_smoother(X, truth + noise * rng.normal(size=truth.shape))
    assert rmse(predict_smoother(model, X), truth) < limit


def test_too_many_points_are_refused():
    X = np.arange(MAX_POINTS + 1.0)[:, None]
    with pytest.raises(ValueError, match="limit of 5,000"):
        fit_smoother(X, X)
