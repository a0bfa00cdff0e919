"""Intervals through pipelines, searches and transformed targets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_mono import StochasticKrigingRegressor, predict_interval

rng = np.random.default_rng(0)
X = rng.random((30, 2))
Y = np.exp(X.sum(axis=1) + rng.normal(0, 0.2, 30))


def model():
    return StochasticKrigingRegressor(kernel="gaussian", random_state=0)


def transformed(func, inverse_func, inner=None):
    return TransformedTargetRegressor(inner or model(), func=func, inverse_func=inverse_func)


def test_wrappers_nest_in_any_order():
    inner = make_pipeline(StandardScaler(), model())
    search = GridSearchCV(
        make_pipeline("passthrough", transformed(np.log, np.exp, inner)), {}, cv=2
    )
    expected = np.exp(model().fit(X, np.log(Y)).predict_interval(X, 0.8, kind="run"))
    assert_allclose(predict_interval(search.fit(X, Y), X, 0.8, kind="run"), expected, rtol=1e-5)


def test_a_falling_transform_keeps_the_ends_in_order():
    found = predict_interval(transformed(np.negative, np.negative).fit(X, Y), X, kind="run")
    assert_allclose(found, -model().fit(X, -Y).predict_interval(X, kind="run")[:, ::-1])


def test_what_has_no_interval_is_refused():
    with pytest.raises(ValueError, match='Ask for kind="run"'):
        predict_interval(transformed(np.log, np.exp).fit(X, Y), X)
    squared = transformed(np.sqrt, np.square).set_params(regressor__y_min=None)
    with pytest.raises(ValueError, match="turns back"):
        predict_interval(squared.fit(X, rng.random(30) ** 8), X, kind="run")
    with pytest.raises(ValueError, match="Ridge has no predict_interval"):
        predict_interval(make_pipeline(Ridge()).fit(X, Y), X)
    with pytest.raises(NotFittedError):
        predict_interval(GridSearchCV(model(), {}), X)
    with pytest.raises(ValueError, match="kind must be"):
        predict_interval(model().fit(X, Y), X, kind="runs")
