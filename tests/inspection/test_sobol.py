import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sklearn_mono import StochasticKrigingRegressor
from sklearn_mono._gp.process import MAX_JOINT_ROWS
from sklearn_mono.design import Levels
from sklearn_mono.inspection import SensitivityDisplay, sobol_indices

SQUARE = [(0, 1), (0, 1)]


class UncertainPlane:
    """A plane whose slopes are normal about 2 and 1."""

    def slopes(self, n_samples, random_state):
        return np.random.default_rng(random_state).normal([2, 1], 0.2, (n_samples, 2)).T

    def predict(self, X):
        return X @ [2, 1]

    def sample_y(self, X, n_samples, random_state):
        assert len(X) <= MAX_JOINT_ROWS
        return X @ self.slopes(n_samples, random_state)


def test_discrete_inputs_against_a_full_table():
    bounds = {"servers": range(1, 4), "policy": ["spt", "fifo"], "size": Levels([1, 2, 9])}

    def wait(table):
        assert table["servers"].dtype.kind == "i"
        return table["size"] / table["servers"] + 2 * (table["policy"] == "spt") * table["servers"]

    full = pd.DataFrame(itertools.product([1, 2, 3], ["spt", "fifo"], [1, 2, 9]), columns=[*bounds])
    f = wait(full).to_numpy().reshape(3, 2, 3)
    first = [f.mean(axis=tuple({0, 1, 2} - {j})).var() / f.var() for j in range(3)]
    total = [f.var(axis=j).mean() / f.var() for j in range(3)]
    indices = sobol_indices(wait, bounds, random_state=0)
    assert list(indices.names) == list(indices.to_frame().index) == list(bounds)
    assert_allclose([indices.first_order, indices.total_order], [first, total], atol=0.003)
    assert np.isnan([indices.first_order_interval, indices.total_order_interval]).all()


@pytest.mark.parametrize(("scale", "shift"), [(1e200, 0), (1e-200, 0), (1, 1e9)])
def test_units_do_not_matter_and_a_function_may_change_its_argument(scale, shift):
    def plane(X):
        X *= [2, 1]
        return scale * X.sum(axis=1) + shift

    assert_allclose(sobol_indices(plane, SQUARE).total_order, [0.8, 0.2], atol=0.003)


def test_one_input_has_it_all_and_a_held_one_nothing():
    assert sobol_indices(np.sin, (0, 1)).first_order == pytest.approx([1], abs=0.003)
    held = sobol_indices(lambda X: X.prod(axis=1), [(0, 1), Levels([3])])
    assert_allclose(held.total_order, [1, 0], atol=0.003)


def test_a_search_over_a_pipeline_answers_in_the_order_of_bounds():
    X = pd.DataFrame({"load": np.arange(12.0), "policy": ["fifo", "lifo"] * 6})
    encode = make_column_transformer((OneHotEncoder(), ["policy"]), remainder="passthrough")
    search = GridSearchCV(make_pipeline(encode, LinearRegression()), {}, cv=2)
    search.fit(X, X["load"] + (X["policy"] == "lifo"))
    indices = sobol_indices(search, {"policy": ["lifo", "fifo"], "load": (0, 1)})
    assert list(indices.names) == ["policy", "load"]
    assert_allclose(indices.first_order, [0.75, 0.25], atol=0.005)


def test_classifiers_of_any_number_of_classes():
    X = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    bounds = [range(2), range(2)]
    for model in [DecisionTreeClassifier(), SVC(C=100)]:
        both = sobol_indices(model.fit(X, ["no", "no", "no", "yes"]), bounds)
        assert_allclose([both.first_order, both.total_order], [[1 / 3] * 2, [2 / 3] * 2], atol=0.01)
    # The classes have the variances 4/16, 3/16 and 3/16.
    three = sobol_indices(DecisionTreeClassifier().fit(X, list("aabc")), bounds)
    assert_allclose(three.first_order, [0.6, 0.2], atol=0.01)


def test_intervals_are_the_quantiles_over_drawn_surfaces():
    model = UncertainPlane()
    squares = model.slopes(100_000, 1) ** 2
    exact = np.quantile(squares / squares.sum(axis=0), [0.1, 0.9], axis=1).T
    indices = sobol_indices(model, SQUARE, coverage=0.8, random_state=0)
    assert_allclose(indices.first_order_interval, exact, atol=0.025)
    assert_allclose(indices.total_order_interval, exact, atol=0.025)
    again = sobol_indices(model, SQUARE, coverage=0.8, random_state=0)
    assert_array_equal(again.to_frame(), indices.to_frame())
    assert "80% intervals" in indices._repr_html_()


def test_intervals_of_many_inputs_match_drawn_interactions():
    class UncertainProducts:
        """The sum of 17 inputs, and a product of the first and the last whose size is in doubt."""

        def surfaces(self, X, sizes):
            return X.sum(axis=1)[:, None] + np.outer(X[:, 0] * X[:, 16], sizes)

        def predict(self, X):
            return self.surfaces(X, 3)[:, 0]

        def sample_y(self, X, n_samples, random_state):
            return self.surfaces(X, np.random.default_rng(random_state).normal(3, 0.5, n_samples))

    interaction = (3 + 0.5 * np.array([-1.2816, 1.2816])) ** 2 / 9
    exact = (1 / 3 + interaction) / (17 / 3 + interaction)
    indices = sobol_indices(UncertainProducts(), [(-1, 1)] * 17, coverage=0.8, random_state=0)
    assert_allclose(indices.total_order_interval[[0, 16]], [exact, exact], atol=0.02)
    assert (np.diff(indices.first_order_interval) < 0.04).all()


def test_a_process_in_a_pipeline_covers_the_truth():
    rng = np.random.default_rng(0)
    X = rng.random((40, 3))
    y = X @ [2, 1, 0] + rng.normal(0, 0.1, 40)
    process = StochasticKrigingRegressor(kernel="gaussian", random_state=0)
    model = make_pipeline(StandardScaler(), process).fit(X, y)
    lower, upper = sobol_indices(model, (0, 1), coverage=0.99).total_order_interval.T
    assert (lower <= [0.8, 0.2, 1e-3]).all()
    assert (upper >= [0.8, 0.2, 0]).all()
    assert (upper - lower < 0.25).all()
    transformed = TransformedTargetRegressor(process).fit(X, y)
    assert np.isnan(sobol_indices(transformed, (0, 1)).total_order_interval).all()


def test_the_display_ranks_the_inputs_and_draws_their_intervals():
    display = SensitivityDisplay.from_estimator(UncertainPlane(), [(0, 1), (0, 4)])
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == ["x1", "x0"]
    assert_allclose(display.bars_["first_order"].datavalues, [0.8, 0.2], atol=0.005)
    ends = np.array(display.ax_.collections[0].get_segments())[..., 0]
    assert_allclose(ends, display.indices.total_order_interval[::-1])
    assert not SensitivityDisplay.from_estimator(np.sin, (0, 1)).ax_.collections


NAMED = LinearRegression().fit(pd.DataFrame(np.eye(2), columns=["a", "b"]), [0, 1])


@pytest.mark.parametrize(
    ("source", "bounds", "message"),
    [
        (NAMED, {"a": (0, 1), "c": (0, 1)}, "names the column 'c'"),
        (NAMED, {"a": (0, 1)}, "lacks column 'b'"),
        (NAMED, [(0, 1)] * 3, "each of the 2 inputs"),
        (NAMED, [(0, 1), (1, 0)], "empty"),
        ("model", SQUARE, "fitted model with predict, or a function"),
        (StandardScaler().fit(SQUARE), SQUARE, "fitted model with predict"),
        (LinearRegression, SQUARE, "fitted model with predict"),
        (np.sum, SQUARE, "one number for each row"),
        (lambda X: np.where(X[:, 0] < 0.9, 1, np.nan), SQUARE, r"not finite at \[0.9"),
        (lambda X: np.zeros(len(X)), SQUARE, "constant"),
        (np.sum, [(0, 1)] * 201, "over the limit"),
    ],
)
def test_bad_arguments_are_named(source, bounds, message):
    with pytest.raises(ValueError, match=message):
        sobol_indices(source, bounds)


def test_a_model_must_be_fitted():
    with pytest.raises(NotFittedError):
        sobol_indices(LinearRegression(), SQUARE)
