import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_mono import (
    ConstrainedQuadraticRegressor,
    ForwardInverseRegressor,
    MonotoneGPRegressor,
    StochasticKrigingRegressor,
)
from tests.support import rmse

X = np.random.default_rng(0).random((40, 2))
INNER = np.random.default_rng(1).uniform(0.2, 0.8, (20, 2))


def bent(X):
    a, b = X.T
    return np.c_[np.exp(a) + 0.5 * b, (0.3 + b) ** 2 + 0.4 * a * b]


@pytest.fixture(scope="module")
def model():
    return ForwardInverseRegressor(bounds=(0, 1)).fit(X, bent(X))


def test_refinement_inverts_the_forward_model(model):
    wanted = bent(INNER)
    assert_allclose(model.predict(model.predict_inverse(wanted)), wanted, atol=1e-6)
    refined, rough = (rmse(model.predict_inverse(wanted, r), INNER) for r in (True, False))
    assert refined < rough < 0.01
    assert model.is_reachable(wanted).all()


def test_a_target_out_of_reach_gets_the_nearest_point_of_the_box(model):
    wanted = np.array([[1.0, 2.0], [1e300, 1e300]])
    grid = np.indices((201, 201)).reshape(2, -1).T / 200
    misses = np.linalg.norm((bent(grid) - wanted[0]) / np.ptp(bent(X), axis=0), axis=1)
    assert_allclose(model.predict_inverse(wanted), [grid[misses.argmin()], [1, 1]], atol=0.01)
    assert not model.is_reachable(wanted).any()
    assert model.is_reachable(wanted[:1], tol=0.5).all()


def test_units_change_no_answer(model):
    inputs, outputs, wanted = np.array([1e-7, 3e5]), np.array([4e9, 1e-8]), [[2, 1], [1, 2]]
    scaled = ForwardInverseRegressor(bounds=np.c_[[0, 0], inputs]).fit(
        X * inputs, bent(X) * outputs
    )
    found = scaled.predict_inverse(wanted * outputs) / inputs
    assert_allclose(found, model.predict_inverse(wanted), atol=1e-4)


def test_more_outputs_than_inputs_give_least_squares():
    A, wanted = np.array([[1, 0], [0, 1], [1, 1]]), np.array([0.4, 0.5, 1.1])
    model = ForwardInverseRegressor(LinearRegression()).fit(X, X @ A.T)
    units = np.ptp(X @ A.T, axis=0)
    expected = np.linalg.lstsq(A / units[:, None], wanted / units)[0]
    assert_allclose(model.predict_inverse([wanted]), [expected], atol=1e-6)
    assert model.is_reachable([wanted, [0.4, 0.5, 0.9]]).tolist() == [False, True]
    assert model.check_invertibility().invertible


def test_fewer_outputs_give_the_solution_nearest_the_inverse_models():
    model = ForwardInverseRegressor(LinearRegression(), bounds=(0, 1)).fit(X, X.sum(axis=1))
    wanted = np.array([0.7, 1.2])
    guess = model.predict_inverse(wanted, refine=False)
    expected = guess + (wanted - guess.sum(axis=1))[:, None] / 2
    assert_allclose(model.predict_inverse(wanted), expected, atol=1e-6)
    assert model.predict(X).shape == (40,)
    assert model.check_invertibility()[:2] == (False, 0)


def test_the_least_singular_value_is_in_coded_units():
    Y = 7 * X @ [[1, 1], [0, 1]]
    result = (
        ForwardInverseRegressor(LinearRegression(), bounds=(0, 2)).fit(X, Y).check_invertibility()
    )
    jacobian = 2 * 7 * np.array([[1, 1], [0, 1]]) / np.ptp(Y, axis=0)
    assert_allclose(result.min_singular_value, np.linalg.svd(jacobian)[1][-1])


@pytest.mark.parametrize("extra", [[], [X[:, 1] ** 2]])
def test_a_fold_is_located(extra):
    Y = np.column_stack([(X[:, 0] - 0.3) ** 2, X[:, 1], *extra])
    invertible, least, where = ForwardInverseRegressor().fit(10 * X, Y).check_invertibility()
    assert not invertible
    assert least < 1e-3
    assert_allclose(where[0], 3, atol=0.05)


@pytest.mark.parametrize("second", [X.sum(axis=1), np.full(40, 3.0)])
def test_monotone_outputs_need_not_be_invertible(second):
    model = ForwardInverseRegressor().fit(X, np.c_[X.sum(axis=1), second])
    assert not model.check_invertibility().invertible


def test_a_constant_input_stays_at_its_value():
    model = ForwardInverseRegressor().fit(np.c_[X, np.full(40, 7)], bent(X))
    assert_allclose(model.predict_inverse(bent(INNER)), np.c_[INNER, np.full(20, 7)], atol=1e-3)
    assert model.check_invertibility().invertible
    single = ForwardInverseRegressor().fit(X[:1], bent(X[:1]))
    assert_array_equal(single.predict_inverse([[0, 0]]), X[:1])
    with pytest.raises(ValueError, match="Every input is constant"):
        single.check_invertibility()


@pytest.mark.parametrize(
    ("regressor", "limit"),
    [
        (StochasticKrigingRegressor(), 1e-3),
        (MonotoneGPRegressor(), 1e-3),
        (make_pipeline(StandardScaler(), ConstrainedQuadraticRegressor(None)), 0.01),
        (MultiOutputRegressor(LinearRegression()), 0.1),
        (ExtraTreesRegressor(5), 0.1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_any_regressor_serves_both_ways(regressor, limit):
    model = ForwardInverseRegressor(regressor, inverse=regressor, random_state=0).fit(X, bent(X))
    assert rmse(model.predict_inverse(bent(INNER)), INNER) < limit


def test_the_seed_reaches_regressors_that_have_none():
    forward = [make_pipeline(ExtraTreesRegressor(2)), ExtraTreesRegressor(2, random_state=5)]
    a, b = (ForwardInverseRegressor(forward, random_state=0).fit(X, bent(X)) for _ in range(2))
    assert_array_equal(a.predict(INNER), b.predict(INNER))
    assert a.forward_[1].random_state == 5
    assert forward[0][0].random_state is None


class Listener(RegressorMixin, BaseEstimator):
    __metadata_request__fit = {"replication": True}

    def fit(self, X, y, replication=None):
        self.replication_ = replication
        return self

    def predict(self, X):
        return np.full(len(X), np.nan)


@pytest.mark.parametrize("routing", [False, True])
def test_replication_reaches_the_regressors_that_take_it(routing):
    forward, labels = (
        [make_pipeline(StandardScaler(), Listener()), LinearRegression()],
        np.arange(40) % 4,
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        model = ForwardInverseRegressor(forward).fit(X, bent(X), replication=labels)
    assert_array_equal(model.forward_[0][-1].replication_, labels)
    with pytest.raises(ValueError, match="forward model predicted NaN"):
        model.predict(X)


@pytest.mark.parametrize("library", [pd, pl])
def test_names_reach_the_regressors_and_order_the_targets(library):
    def frame(values, names):
        return library.DataFrame(dict(zip(names, values.T, strict=True)))

    model = ForwardInverseRegressor(
        ConstrainedQuadraticRegressor({"b": 1}), inverse=ConstrainedQuadraticRegressor({"u": 0})
    ).fit(frame(X, "ab"), frame(bent(X), "uv"))
    assert model.forward_[0].monotonic_cst_.tolist() == [0, 1]
    wanted = bent(INNER)
    assert_allclose(
        model.predict_inverse(frame(wanted[:, ::-1], "vu")), model.predict_inverse(wanted)
    )
    with pytest.raises(ValueError, match=r"lacks the columns \['v'\]"):
        model.predict_inverse(frame(wanted, "uw"))


def test_box_cox_evens_out_the_noise_of_replicates():
    rng, rows = np.random.default_rng(0), np.repeat(X, 20, axis=0)
    noisy = 1 + 3 * rows + 0.1 * rng.normal(size=rows.shape)
    Y = np.c_[np.exp(noisy[:, 0]), noisy[:, 1] ** 2]
    model = ForwardInverseRegressor(output_transform="box-cox").fit(rows, Y)
    assert_allclose(model.lambdas_, [0, 0.5], atol=0.1)
    wanted = np.c_[np.exp(1 + 3 * INNER[:, 0]), (1 + 3 * INNER[:, 1]) ** 2]
    assert_allclose(model.predict(INNER), wanted, rtol=0.03)
    assert_allclose(model.predict_inverse(wanted), INNER, atol=0.01)
    assert not model.is_reachable([[-1, 4], [0, 0]]).any()


def test_box_cox_straightens_runs_without_replicates():
    model = ForwardInverseRegressor(LinearRegression(), output_transform="box-cox")
    model.fit(X, 5e6 / (1 + X.sum(axis=1)))
    assert_allclose(model.lambdas_, [-1], atol=1e-4)
    assert np.isfinite(model.predict([[-9, -9]])).all()


@pytest.mark.parametrize(
    ("parameters", "Y", "message"),
    [
        ({"output_transform": "log"}, X, "output_transform must be"),
        ({"output_transform": "box-cox"}, X - [0, 0.5], "positive outputs, but column 1"),
        ({"forward": [LinearRegression()]}, X, "each of the 2 outputs"),
        ({"inverse": np.exp}, X, "inverse must be None, a regressor"),
        ({"forward": LinearRegression}, X, "forward must be None, a regressor"),
        ({}, X[1:], "39 rows for 40"),
        ({}, pd.DataFrame({"cost": X[:, 0], "delay": np.nan}), "'delay'"),
    ],
)
def test_bad_fits_are_explained(parameters, Y, message):
    with pytest.raises(ValueError, match=message):
        ForwardInverseRegressor(**parameters).fit(X, Y)


def test_bad_targets_are_explained(model):
    for Y, message in [([1, 2], r"pass \[Y\]"), ([[1, 2, 3]], "2 outputs"), ([[1, np.nan]], "NaN")]:
        with pytest.raises(ValueError, match=message):
            model.predict_inverse(Y)
    with pytest.raises(NotFittedError):
        ForwardInverseRegressor().is_reachable([[1, 2]])
