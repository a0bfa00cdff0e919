import numpy as np
import pytest
from scipy.stats import qmc

from sklearn_mono import ForwardInverseRegressor
from sklearn_mono.inverse._maps import fit_smoother, predict_smoother
from tests.support import rmse


@pytest.mark.parametrize(("noise", "limit"), [(0, 1e-3), (0.2, 0.1)])
def test_it_interpolates_or_smooths_as_the_runs_ask(noise, limit):
    rng = np.random.default_rng(0)
    X = rng.random((80, 2))
    truth = np.sin(4 * X[:, 0])
    model = fit_smoother(X, truth + noise * rng.normal(size=truth.shape))
    assert rmse(predict_smoother(model, X), truth) < limit


def test_too_many_points_are_refused():
    X = np.arange(5001.0)[:, None]
    with pytest.raises(ValueError, match="limit of 5,000"):
        fit_smoother(X, X[:, 0])


def test_refinement_helps_where_an_output_rises_steeply():
    def outputs(U):
        return np.c_[(1 + U[:, 1]) / (1.1 - U[:, 0]), U[:, 0] - 2 * U[:, 1]]

    X = qmc.LatinHypercube(2, seed=0).random(20)
    wanted = np.random.default_rng(0).random((60, 2))
    model = ForwardInverseRegressor(bounds=(0, 1)).fit(X, outputs(X))
    plain, refined = (
        rmse(model.predict_inverse(outputs(wanted), r), wanted) for r in (False, True)
    )
    assert refined < min(plain, 0.002)
