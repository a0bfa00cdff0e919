import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sklearn_mono._inputs.bounds import resolve_bounds
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.runs import read_labels, read_weights
from sklearn_mono._inputs.signs import parse_signs
from sklearn_mono._inputs.tables import read_matrix

COLUMNS = Columns(("a", "b", "c"))
X = np.array([[0.0, 1, 7], [2, 3, 7]])


@pytest.mark.parametrize(
    ("stated", "signs"),
    [
        (None, [0, 0, 0]),
        (-1, [-1, -1, -1]),
        (np.array([1.0, 0, -1]), [1, 0, -1]),
        ({"c": 1, 0: -1}, [-1, 0, 1]),
        ({}, [0, 0, 0]),
        (pd.Series({"c": 1, "b": 0, "a": -1}), [-1, 0, 1]),
        (pd.Series([1, 0, 1]), [1, 0, 1]),
    ],
)
def test_signs(stated, signs):
    assert_array_equal(parse_signs(stated, COLUMNS), signs)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        (2, "got 2"),
        ("up", "got 'up'"),
        ([True, False, True], "got True"),
        ([1, np.nan, 1], "got nan"),
        ([1, 1], "2 signs for 3 inputs"),
        ({"d": 1}, "'d', which X does not have"),
        ({3: 1}, "from 0 to 2"),
        ({"a": 1, 0: -1}, "twice"),
    ],
)
def test_wrong_signs(stated, message):
    with pytest.raises(ValueError, match=message):
        parse_signs(stated, COLUMNS)


@pytest.mark.parametrize(
    ("stated", "box"),
    [
        (None, [[0, 2], [1, 3], [7, 7]]),
        ({"b": (0, 9)}, [[0, 2], [0, 9], [7, 7]]),
        ((0, 9), [[0, 9]] * 3),
        ([(0, 1), None, (7, 7)], [[0, 1], [1, 3], [7, 7]]),
    ],
)
def test_bounds(stated, box):
    assert_array_equal(resolve_bounds(stated, COLUMNS, X), box)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"b": (2, 1)}, "'b' are empty"),
        ({"b": (1, 1)}, "'b' are empty"),
        ({"b": (0, np.inf)}, "two finite numbers"),
        ([(0, 1)], "each of the 3 inputs"),
        ([], "each of the 3 inputs"),
    ],
)
def test_wrong_bounds(stated, message):
    with pytest.raises(ValueError, match=message):
        resolve_bounds(stated, COLUMNS, X)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"a": [1, 2], "b": pd.array([1, None], dtype="Int64")}), "NaN.*'b'"),
        (pd.DataFrame({"a": [1, 2], "b": ["1", "two"]}), "'b' holds text"),
        (pd.DataFrame({"b": pd.Categorical(["x", "y"])}), "'b' holds text"),
        (pd.DataFrame({"b": pd.to_datetime(["2020", "2021"])}), "'b' holds dates"),
        (pl.DataFrame({"a": [1, 2], "b": [True, None]}), "NaN .* in column 'b'"),
        (pl.DataFrame({"a": [1, 2], "b": [1.0, None]}), "NaN.*'b'"),
        (pl.DataFrame({"a": [1, 2], "b": ["x", "y"]}), "'b' holds text"),
        ([[1, 2], [3, "x"]], "column 1 holds text"),
        (np.array([[1, 2], [3, np.inf]]), "infinity in column 1, row 1"),
    ],
)
def test_a_column_that_is_not_numbers_is_named(table, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(table)


@pytest.mark.parametrize(
    "labels",
    [[1, "b", 1], [(0, 1), (0, 2), (0, 1)], np.array([2.5, 7, 2.5]), pd.Series(list("aba"))],
)
def test_labels_of_any_type(labels):
    assert_array_equal(read_labels(labels, 3, "replication"), [0, 1, 0])


@pytest.mark.parametrize("labels", [[1, None, 1], np.array([1, np.nan, 1]), [1, pd.NA, 2], [1, 2]])
def test_wrong_labels(labels):
    with pytest.raises(ValueError, match=r"replication (is missing in row 1|has 2 values)"):
        read_labels(labels, 3, "replication")


@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1, np.nan], [1]])
def test_wrong_weights(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        read_weights(weights, 2)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, True, "big", None, [1]])
def test_wrong_numbers(value):
    with pytest.raises(ValueError, match="alpha must be a finite number >= 0 or 'auto'"):
        check_number("alpha", value, low=0, options=["auto"])
