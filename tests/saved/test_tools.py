"""Inverse models, designs, searches, splitters and test results of format 1 load whole."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_mono import ForwardInverseRegressor
from sklearn_mono.design import ForwardInverseDesign
from sklearn_mono.inspection import monotonicity_test
from tests.saved.archive import FOLDER, QUERIES

# The file also holds scikit-learn's own searches, of which any other version of it warns.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture
def saved():
    """Load the file, and pass its contents through the current format as well."""
    return pickle.loads(pickle.dumps(pickle.loads((FOLDER / "format_1_tools.pickle").read_bytes())))


def test_inverse_models_give_their_saved_answers(saved):
    for model, expected in saved["inverse"]:
        names = getattr(model, "feature_names_in_", None)
        X = QUERIES if names is None else pd.DataFrame(QUERIES, columns=names)
        Y = expected["predict"]
        assert_allclose(model.predict(X), Y, rtol=1e-6)
        assert_allclose(model.predict_inverse(Y, False), expected["rough"], atol=1e-6)
        assert_allclose(model.predict_inverse(Y), expected["refined"], atol=1e-5)
        assert_array_equal(model.is_reachable(Y), expected["reachable"])
        found = model.check_invertibility()
        assert type(found) is type(expected["invertibility"])
        assert_allclose(found[:2], expected["invertibility"][:2], atol=1e-3)
        assert vars(clone(model).fit(X, Y)).keys() == vars(model).keys()
    assert vars(saved["unfitted"]).keys() == vars(ForwardInverseRegressor()).keys()


def test_designs_go_on_where_they_were(saved):
    for design, asked in saved["designs"]:
        assert vars(design).keys() == vars(ForwardInverseDesign((0, 1), 5)).keys()
        assert_allclose(design.ask(), asked, atol=1e-3)
        told = len(design.X_)
        assert len(design.tell(asked, np.exp(asked)).X_) == told + len(asked)


def test_searches_keep_their_models_and_scorers(saved):
    for search, expected in saved["searches"]:
        assert_allclose(search.predict(QUERIES), expected["predict"], rtol=1e-6)
        assert_allclose(search.score(*saved["runs"]), expected["score"], rtol=1e-6)


def test_a_splitter_keeps_its_folds(saved):
    splitter, folds = saved["splitter"]
    assert_array_equal([test for _, test in splitter.split(saved["runs"][0])], folds)


def test_a_test_result_is_whole(saved):
    result, text = saved["test"]
    again = monotonicity_test(*saved["runs"], [-1, 0])
    assert repr(result) == repr(again) == text
    assert vars(result).keys() == vars(again).keys()
