"""Factors, discrete inputs, weights and named targets."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import AdaBoostRegressor, VotingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_mono import EGLSRegressor, ForwardInverseRegressor, StochasticKrigingRegressor
from sklearn_mono.design import Levels
from tests.inverse.test_estimator import INNER, Listener, X, bent

SHIFT = {"spt": 0.0, "fifo": 10.0, "lifo": 3.0}
RUNS = {"servers": np.arange(40) % 8 + 5, "policy": (list(SHIFT) * 14)[:40], "load": X[:, 0]}
PLANE = LinearRegression()


def outputs(table):
    shift = np.array([SHIFT[level] for level in table["policy"]])
    return np.c_[np.asarray(table["servers"]) + 0.1 * shift, np.asarray(table["load"]) + shift]


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    "forward",
    [
        None,
        PLANE,
        StochasticKrigingRegressor(kernel="gaussian", trend="linear"),
        make_pipeline(
            make_column_transformer((OneHotEncoder(), ["policy"]), remainder="passthrough"), PLANE
        ),
    ],
    ids=["default", "dummies", "levels", "pipeline"],
)
def test_answers_have_levels_and_whole_numbers(library, forward):
    table = library.DataFrame(RUNS)
    model = ForwardInverseRegressor(
        forward, inverse=forward and PLANE, bounds={"servers": range(5, 8), "load": (0, 1)}
    )
    model.fit(table, y=outputs(table))
    wanted = {"servers": [6, 7], "policy": ["lifo", "fifo"], "load": [0.4, 0.6]}
    for refine in (True, False):
        found = model.predict_inverse(outputs(wanted), refine)
        assert isinstance(found, library.DataFrame)
        assert np.asarray(found["servers"]).dtype.kind == "i"
        assert list(found["servers"]) == wanted["servers"]
        assert list(found["policy"]) == wanted["policy"]
        assert_allclose(found["load"], wanted["load"], atol=0.01)
    assert_allclose(model.predict(found), outputs(wanted), atol=0.01)


def test_fixed_inputs_and_listed_levels_are_kept():
    table = pd.DataFrame(RUNS)
    model = ForwardInverseRegressor(PLANE, inverse=PLANE, bounds={"policy": ["spt", "lifo"]})
    model.fit(table, outputs(table))
    assert model.predict_inverse([[7, 10.5]])["policy"].item() == "lifo"
    found = model.predict_inverse([[7, 3.5]], fixed={"policy": "spt", "load": 0.25})
    assert found.iloc[0].tolist() == [pytest.approx(7), "spt", 0.25]
    assert model.is_reachable([[7, 3.5]]).all()
    assert not model.is_reachable([[7, 3.5]], fixed={"policy": "spt"}).any()
    assert model.check_invertibility().invertible
    assert model.check_invertibility(fixed={"policy": "lifo"}).where[1] == "lifo"
    for fixed, message in [
        ({"policy": "fifo"}, "Give one of"),
        ({"speed": 1}, "does not have"),
        ({"load": np.nan}, "finite number"),
        ([1], "must be a dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict_inverse([[7, 3.5]], fixed=fixed)


def test_an_unseen_level_is_the_mean_over_the_seen_ones():
    table = pd.DataFrame(RUNS)
    model = ForwardInverseRegressor(PLANE, inverse=PLANE).fit(table, outputs(table))
    with pytest.warns(UserWarning, match="edf"):
        found = model.predict(pd.DataFrame({"servers": [6], "policy": ["edf"], "load": [0.5]}))
    assert_allclose(found, [[6 + 1.3 / 3, 0.5 + 13 / 3]])


def test_few_values_are_searched_exactly():
    values = [range(0, 11, 2), Levels([7, 1, 2])]
    model = ForwardInverseRegressor(PLANE, inverse=PLANE, bounds=values).fit(
        10 * X, X @ [[9, 4], [5, 8]]
    )
    grid = np.array(list(itertools.product(values[0], values[1].values)))
    wanted = model.predict(10 * INNER)
    misses = (model.predict(grid) - wanted[:, None]) / np.ptp(model.predict(10 * X), axis=0)
    assert_array_equal(
        model.predict_inverse(wanted), grid[np.sum(misses**2, axis=2).argmin(axis=1)]
    )


def test_a_continuous_input_makes_up_for_a_rounded_one():
    model = ForwardInverseRegressor(PLANE, inverse=PLANE, bounds=[range(201), (0, 1)])
    model.fit(X * [200, 1], X.sum(axis=1))
    found = model.predict_inverse([0.777, 1.234], as_frame=True)
    assert found.dtypes.tolist() == [np.int64, float]
    assert_allclose(model.predict(found.to_numpy()), [0.777, 1.234], atol=1e-6)


def test_named_targets_are_read_by_name():
    model = ForwardInverseRegressor(PLANE).fit(X, pd.DataFrame(bent(X), columns=["u", "v"]))
    expected = model.predict_inverse([[2, 1]])
    row = {"v": 1, "u": 2, "other": "text"}
    for Y in [row, [row], pd.Series(row), [pd.Series(row)], {"v": [1], "u": [2]}]:
        assert_array_equal(model.predict_inverse(Y), expected)
    with pytest.raises(ValueError, match=r"lacks the columns \['u'\]"):
        model.predict_inverse([{"v": 1, "w": 2}])
    with pytest.raises(ValueError, match="no names to match"):
        model.fit(X, bent(X)).predict_inverse([row])
    model.fit(X, pd.Series(X[:, 0], name="u"))
    for Y in [{"u": [0.2, 0.4], "v": 0}, pd.Series({"low": 0.2, "high": 0.4})]:
        assert_array_equal(model.predict_inverse(Y), model.predict_inverse([0.2, 0.4]))


@pytest.mark.parametrize("forward", [None, make_pipeline(PLANE)])
def test_weights_repeat_rows(forward):
    weights = np.arange(40) % 3
    Y = bent(X) + np.random.default_rng(0).normal(0, 0.01, (40, 2))
    weighted, repeated = (
        ForwardInverseRegressor(forward, output_transform="box-cox") for _ in "ab"
    )
    weighted.fit(X, Y, sample_weight=weights)
    repeated.fit(X.repeat(weights, 0), Y.repeat(weights, 0))
    assert_allclose(weighted.lambdas_, repeated.lambdas_, atol=1e-5)
    assert_allclose(weighted.predict(INNER), repeated.predict(INNER), rtol=1e-4)


def test_weights_that_would_be_lost_are_refused():
    neighbours = KNeighborsRegressor()
    for forward in [
        neighbours,
        make_pipeline(StandardScaler(), neighbours),
        VotingRegressor([("plane", PLANE), ("neighbours", neighbours)]),
        GridSearchCV(neighbours, {}),
    ]:
        with pytest.raises(ValueError, match="takes no sample_weight"):
            ForwardInverseRegressor(forward, inverse=PLANE).fit(X, X, sample_weight=X[:, 0])


def test_replication_reaches_a_wrapped_model_or_is_reported():
    labels = np.arange(40) % 4
    inner = TransformedTargetRegressor(make_pipeline(Listener()))
    search = GridSearchCV(inner, {}, cv=2, scoring=lambda *_: 0.0)
    model = ForwardInverseRegressor(search, inverse=PLANE).fit(X, X[:, 0], replication=labels)
    assert_array_equal(model.forward_[0].best_estimator_.regressor_[-1].replication_, labels)
    model.set_params(forward=VotingRegressor([("a", Listener())]))
    model.fit(X, X[:, 0], replication=labels)
    assert_array_equal(model.forward_[0].estimators_[0].replication_, labels)
    model.set_params(forward=AdaBoostRegressor(EGLSRegressor(), n_estimators=1))
    with pytest.warns(UserWarning, match="cannot pass replication"):
        model.fit(X, X[:, 0], replication=labels)
