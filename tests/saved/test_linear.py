"""EGLS and probit models of format 1, with the summaries and tests that they gave."""

import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_mono import EGLSRegressor
from sklearn_mono._inference.hypothesis import HypothesisTest
from sklearn_mono._inference.summary import Summary
from tests.saved.archive import FOLDER

SAVED = pickle.loads((FOLDER / "format_1_linear.pickle").read_bytes())


@pytest.mark.parametrize(("model", "X", "answers"), SAVED)
def test_each_gives_the_answers_that_it_gave(model, X, answers):
    model = pickle.loads(pickle.dumps(model))
    assert clone(model).get_params().keys() == type(model)().get_params().keys()
    if hasattr(model, "feature_names_in_"):
        X = pd.DataFrame(X, columns=model.feature_names_in_)
    for name, expected in answers.items():
        takes_rows = name.startswith(("predict", "marginal"))
        found = getattr(model, name)(X) if takes_rows else getattr(model, name)()
        if isinstance(expected, Summary):
            assert_array_equal(found.terms, expected.terms)
            assert_allclose(found.to_frame(), expected.to_frame(), rtol=1e-6, atol=1e-12)
            assert found.notes == expected.notes
        elif isinstance(expected, HypothesisTest):
            assert found == expected
        elif expected.dtype.kind == "f":
            assert_allclose(found, expected)
        else:
            assert_array_equal(found, expected)


def test_egls_kept_no_covariance_and_says_so():
    with pytest.raises(AttributeError, match="Fit it again"):
        _ = SAVED[0][0].coef_covariance_


def test_a_probit_asks_for_a_refit_before_it_gives_intervals():
    model, X, _ = next(case for case in SAVED if hasattr(case[0], "predict_proba"))
    if hasattr(model, "feature_names_in_"):
        X = pd.DataFrame(X, columns=model.feature_names_in_)
    with pytest.raises(ValueError, match="refit"):
        model.predict_interval(X)


def test_egls_asks_for_a_refit_before_it_gives_intervals():
    model, X, _ = next(case for case in SAVED if not hasattr(case[0], "feature_names_in_"))
    assert isinstance(model, EGLSRegressor)
    with pytest.raises(ValueError, match="refit"):
        pickle.loads(pickle.dumps(model)).predict(X, return_std=True)
