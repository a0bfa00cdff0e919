import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.linear_model import BayesianRidge, LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_mono._prediction.laws import NotKept
from sklearn_mono.datasets import stack_replications
from sklearn_mono.inspection import CorrelationDisplay, ProfileDisplay


@pytest.fixture
def runs():
    rng = np.random.default_rng(0)
    columns = {
        "load": rng.random(31),
        "servers": rng.integers(1, 5, 31),
        "cached": rng.random(31) < 0.3,
        "policy": ["fifo", "lifo", "lifo"] * 10 + ["lifo"],
    }
    return columns, 2 * columns["load"] - columns["servers"] + rng.normal(0, 0.1, 31)


@pytest.mark.parametrize("library", [pd, pl])
def test_profiles_pass_through_the_centre_of_a_mixed_frame(runs, library):
    X, y = library.DataFrame(runs[0]), runs[1]
    encode = make_column_transformer((OneHotEncoder(), ["policy"]), remainder=StandardScaler())
    model = make_pipeline(encode, BayesianRidge()).fit(X, y)
    display = ProfileDisplay.from_estimator(model, X, center={"servers": 2.5}, n_steps=3)

    assert [panel.get_xlabel() for panel in display.axes_] == list(runs[0])
    line = {"load": display.grids["load"], "servers": [2.5] * 3, "cached": [False] * 3}
    mean, std = model.predict(library.DataFrame({**line, "policy": ["lifo"] * 3}), return_std=True)
    assert_allclose(display.lines_["BayesianRidge"][0].get_ydata(), mean)
    assert_allclose(display.intervals["BayesianRidge"][0][:, 1], mean + 1.959964 * std)


def test_models_are_overlaid_by_a_dict_or_on_given_axes(runs):
    X, y = pd.DataFrame(runs[0]).iloc[:, :2].to_numpy(), runs[1]
    models = {"plain": LinearRegression().fit(X, y), "bayes": BayesianRidge().fit(X, y)}
    first = ProfileDisplay.from_estimator(models, X, center=[0.5, 2])
    assert list(first.intervals) == ["bayes"]
    classifier = LogisticRegression().fit(X, y > -1.5)
    second = ProfileDisplay.from_estimator(classifier, X, name="chance", ax=first.axes_)
    labels = [text.get_text() for text in first.axes_[0].get_legend().get_texts()]
    assert labels == ["plain", "bayes", "chance"]
    assert 0 < second.predictions["chance"][1].min() < second.predictions["chance"][1].max() < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"center": [1]}, "1 values for 2"),
        ({"features": []}, "no input"),
        ({"coverage": 95}, "< 1"),
    ],
)
def test_bad_profile_arguments_are_named(arguments, message):
    X = np.eye(2)
    with pytest.raises(ValueError, match=message):
        ProfileDisplay.from_estimator(LinearRegression().fit(X, [0, 1]), X, **arguments)


def test_correlations_are_those_of_the_shared_replications():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(5, 12)) + rng.normal(size=12) + 1e6
    Y[rng.random(Y.shape) < 0.2], Y[4] = np.nan, 7
    X, y, replication = stack_replications(np.arange(5)[:, None], Y)
    order = rng.permutation(len(y))
    display = CorrelationDisplay.from_runs(X[order], y[order], replication[order])
    assert_allclose(display.im_.get_array().filled(np.nan), pd.DataFrame(Y.T).corr(), atol=1e-8)


@pytest.mark.parametrize("replication", [None, range(6)])
def test_independent_runs_have_no_correlation_to_show(replication):
    with pytest.raises(ValueError, match="random numbers"):
        CorrelationDisplay.from_runs([[0], [1]] * 3, np.arange(6), replication)


def test_a_profile_does_without_the_bands_that_a_model_cannot_give():
    class Released(LinearRegression):
        def predict_interval(self, X, coverage):
            NotKept("model", "intervals")()

    class Saturated(LinearRegression):
        def predict_interval(self, X, coverage):
            raise ValueError("No degree of freedom is left.")

    X = np.eye(2)
    models = {"old": Released(), "full": Saturated(), "log": TransformedTargetRegressor()}
    models = {name: model.fit(X, [0, 1]) for name, model in models.items()}
    with pytest.warns(UserWarning, match="bands of 'full'.*No degree") as caught:
        display = ProfileDisplay.from_estimator(models, X)
    assert len(caught) == 1
    assert list(display.lines_) == list(models)
    assert not display.intervals
