from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_mono.inspection import monotonicity_violation


def test_a_fall_counts_from_its_peak():
    model = SimpleNamespace(predict=lambda X: np.sin(X[:, 0]) * X[:, 1] - X[:, 2])
    X = np.random.default_rng(0).uniform(0, [2 * np.pi, 1, 1], (3000, 3))
    assert_allclose(monotonicity_violation(model, X, [1, 0, -1]), [2, 0, 0], atol=0.01)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_pipeline_with_text_integer_and_two_level_columns(make):
    X = make({"rule": list("abab"), "spares": [0, 0, 2, 2], "servers": [1, 4, 2, 2]})
    encode = make_column_transformer((OneHotEncoder(), ["rule", "spares"]), remainder="passthrough")
    y = -2 * np.asarray(X["servers"]) - np.asarray(X["spares"])
    model = make_pipeline(encode, LinearRegression()).fit(X, y)
    assert_allclose(monotonicity_violation(model, X, {"servers": 1, "spares": 1}), [0, 2, 6])
    assert_allclose(monotonicity_violation(model, X, 1), [0, 2, 6])
    with pytest.raises(ValueError, match="'rule'"):
        monotonicity_violation(model, X, {"rule": 1})


def test_a_classifier_violates_a_sign_by_its_probability():
    X = np.linspace(0, 1, 12)[:, None]
    model = LogisticRegression().fit(X, list("bbbbbbbabbab"))
    first, last = model.predict_proba(X[[0, -1]])[:, 1]
    assert_allclose(monotonicity_violation(model, X, 1), [first - last])
    with pytest.raises(ValueError, match="3 classes"):
        monotonicity_violation(model.fit(X, list("abc") * 4), X, 1)


def test_a_nan_is_not_passed_off_as_no_violation():
    model = SimpleNamespace(predict=lambda X: np.full(len(X), np.nan))
    with pytest.raises(ValueError, match="finite"):
        monotonicity_violation(model, [[0], [1]], 1)
