"""The conventions that the base class gives every estimator."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.exceptions import NotFittedError

from sklearn_mono._base import Estimator
from tests.test_house import CLASSES, fresh, response, runs_for

every = pytest.mark.parametrize("make", CLASSES)


@every
def test_weights_and_labels_are_keywords(make):
    parameters = inspect.signature(make.fit).parameters.values()
    keywords = {p.name for p in parameters if p.kind == p.KEYWORD_ONLY}
    assert {"sample_weight", "replication"} <= keywords
    assert [p.name for p in parameters if p.name not in keywords] == ["self", "X", "y"]


@every
def test_a_fit_is_whole_or_not_at_all(make, monkeypatch):
    model = fresh(make())
    X, y, replication = runs_for(model)
    with pytest.raises(ValueError, match="inconsistent numbers"):
        model.fit(X, y, replication=replication[1:])
    with pytest.raises(NotFittedError):
        model.predict(X)

    before = dict(vars(model.fit(X, y)))
    read = Estimator._read_inputs

    def interrupted(self, X):
        read(self, X)
        raise KeyboardInterrupt

    monkeypatch.setattr(Estimator, "_read_inputs", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.fit(pd.DataFrame(X[:, :2], columns=["a", "b"]), y)
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())


@every
def test_sparse_rows_equal_dense_ones(make):
    model = fresh(make())
    X, y, _ = runs_for(model)
    dense = response(model.fit(X, y), X)
    assert_array_equal(response(model.fit(sparse.csr_array(X), y), sparse.coo_matrix(X)), dense)


@every
def test_a_factor_has_an_effect_for_each_level(make):
    model = fresh(make())
    rng = np.random.default_rng(0)
    level = np.repeat(np.arange(18) % 3, 12)
    table = pd.DataFrame(
        {"depot": pd.Categorical(10 * level), "load": np.repeat(rng.random(18), 12)}
    )
    y = rng.poisson(np.array([10, 16, 10])[level] + table["load"])
    model.fit(table, y > 13 if is_classifier(model) else y)

    new = pd.DataFrame({"depot": [0, 10, 20, 99], "load": 0.5})
    with pytest.warns(UserWarning, match="did not see: 99") as caught:
        first, middle, last, unseen = response(pickle.loads(pickle.dumps(model)), new)
    assert middle > 1.25 * max(first, last)
    assert_allclose(unseen, (first + middle + last) / 3)
    assert "sklearn_mono" not in caught[0].filename.split("/")[-2:]
