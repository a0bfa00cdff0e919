"""Factors, awkward names and huge sizes, in every plot and test."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression

from sklearn_mono.inspection import (
    CorrelationDisplay,
    ForwardInverseDisplay,
    ProfileDisplay,
    monotonicity_test,
    monotonicity_violation,
)

SIZES = ["small", "medium", "large"]
EFFECTS = {"fifo": 0, "lifo": 5, "$a_$": 1, "small": 0, "medium": 2, "large": 1}


class Additive(BaseEstimator):
    def predict(self, X):
        effects = [[EFFECTS[level] for level in X[name]] for name in ("policy", "size")]
        return np.asarray(X["load"]) + np.sum(effects, axis=0)

    def predict_interval(self, X, coverage):
        return self.predict(X)[:, None] + np.array([-1, 1])


@pytest.fixture(params=["pandas", "polars"])
def X(request):
    rng = np.random.default_rng(0)
    load = rng.random(90)
    policy = np.where(load > 0.7, "fifo", rng.choice(["lifo", "$a_$"], 90, p=[0.9, 0.1]))
    columns = {"load": load, "policy": policy}
    if request.param == "polars":
        return pl.DataFrame({**columns, "size": pl.Series(SIZES * 30, dtype=pl.Enum(SIZES))})
    return pd.DataFrame({**columns, "size": pd.Categorical(SIZES * 30, SIZES, ordered=True)})


def texts(labels):
    return [label.get_text() for label in labels]


def test_a_profile_draws_levels_and_says_where_the_others_are(X):
    display = ProfileDisplay.from_estimator(Additive(), X, center={"load": 0.5, "size": "large"})
    display.figure_.canvas.draw()
    assert texts(display.axes_[1].get_xticklabels()) == ["$a_$", "fifo", "lifo"]
    assert texts(display.axes_[2].get_xticklabels()) == SIZES
    assert_allclose(display.predictions["Additive"][1], [2.5, 1.5, 6.5])
    assert "load = 0.5, policy = lifo, size = large" in display.figure_.get_suptitle()
    assert len(ProfileDisplay.from_estimator(Additive(), X, ax=display.axes_[0]).axes_) == 1
    assert list(ProfileDisplay.from_estimator(Additive(), X, features="size").grids) == ["size"]
    with pytest.raises(ValueError, match="one of its levels"):
        ProfileDisplay.from_estimator(Additive(), X, center={"policy": "edf"})


def test_a_violation_follows_the_order_of_the_levels(X):
    assert_allclose(monotonicity_violation(Additive(), X, 1), [0, 0, 1])
    assert_allclose(monotonicity_violation(Additive(), X, {"size": -1}), [0, 0, 2])


def test_the_monotonicity_test_allows_for_factors_and_names_their_levels(X):
    y = Additive().predict(X) + np.random.default_rng(1).normal(0, 0.05, 90)
    assert np.corrcoef(X["load"], y)[0, 1] < 0  # through the policy alone
    assert monotonicity_test(X, y, {"load": 1}).pvalue > 0.5
    result = monotonicity_test(X, y, 1)
    assert result.pvalue < 1e-6
    assert repr(result).endswith("size from medium to large")


def test_runs_with_factors_are_drawn(X):
    display = ForwardInverseDisplay.from_runs(X, np.arange(90), features=["size", "policy"])
    display.figure_.canvas.draw()
    assert texts(display.axes_[0].get_xticklabels()) == SIZES
    y = np.random.default_rng(0).normal(size=90)
    points = CorrelationDisplay.from_runs(X[["size"]], y, np.arange(90) // 3).design_points
    assert points.ravel().tolist() == SIZES


def test_two_levels_are_as_far_apart_as_the_ends_of_a_range():
    display = ForwardInverseDisplay.from_runs([["a"], ["b"], ["c"]], [0, 1, 2])
    assert [ax.get_title().split()[-1] for ax in display.axes_] == ["2", "1"]


@pytest.mark.parametrize("name", ["cost_$ per_unit_$", "$5 to $10", "_hidden"])
def test_names_are_drawn_as_typed(name):
    X = pd.DataFrame({name: [0.0, 1, 2], "b": [1.0, 0, 2]})
    model = LinearRegression().fit(X, [0, 1, 2])
    profile = ProfileDisplay.from_estimator({name: model}, X)
    ProfileDisplay.from_estimator(model, X, name="_second", ax=profile.axes_)
    assert texts(profile.axes_[0].get_legend().get_texts()) == [name, "_second"]
    for display in [profile, ForwardInverseDisplay.from_runs(X, X)]:
        display.figure_.canvas.draw()
        shown = display.figure_.findobj(lambda a: isinstance(a, Text) and name in a.get_text())
        assert len(shown) >= 2
        assert not any(text.get_parse_math() for text in shown)


def test_sparse_rows_are_read():
    X = sparse.csr_array(np.eye(2))
    model = LinearRegression().fit(X, [0, 1])
    assert_allclose(monotonicity_violation(model, X, 1), [0.5, 0], atol=1e-6)


def test_huge_sizes_are_refused():
    wide = np.random.default_rng(0).random((30, 1000))
    model = LinearRegression().fit(wide, wide[:, 0])
    for call in [
        lambda: ProfileDisplay.from_estimator(model, wide, features=[0], n_steps=10**9),
        lambda: monotonicity_violation(model, wide, 1, n_steps=10**9),
        lambda: monotonicity_violation(model, wide, 1, n_steps=10**5),
        lambda: monotonicity_test(wide, wide[:, 0], 1),
        lambda: CorrelationDisplay.from_runs(np.arange(3000)[:, None], np.ones(3000), range(3000)),
    ]:
        with pytest.raises(ValueError, match="over the limit"):
            call()
