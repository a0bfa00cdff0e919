"""Factors, and tables that could be misread."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono._inputs.bounds import resolve_bounds
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.query import Query
from sklearn_mono._inputs.runs import read_runs, read_vector
from sklearn_mono._inputs.signs import parse_signs
from sklearn_mono._inputs.tables import read_rows, read_table, read_with_gaps

POLICIES = ["spt", "fifo", "lifo", "fifo"]
SIZES = pd.CategoricalDtype(["tiny", "small", "large"], ordered=True)
TABLE = pd.DataFrame(
    {"policy": POLICIES, "load": [0.5, 0.6, 0.7, 0.8], "size": ["large", "small"] * 2}
).astype({"size": SIZES})


@pytest.mark.parametrize(
    ("table", "levels", "ordered"),
    [
        (pd.DataFrame({"p": POLICIES}), ("fifo", "lifo", "spt"), False),
        (pd.DataFrame({"p": POLICIES}, dtype=object), ("fifo", "lifo", "spt"), False),
        (pl.DataFrame({"p": POLICIES}), ("fifo", "lifo", "spt"), False),
        (pl.DataFrame({"p": POLICIES}).cast(pl.Categorical), ("fifo", "lifo", "spt"), False),
        (
            pl.DataFrame({"p": POLICIES}).cast(pl.Enum(["spt", "edd", "lifo", "fifo"])),
            ("spt", "lifo", "fifo"),
            True,
        ),
        (pd.DataFrame({"p": pd.Categorical([9, 3, 5], [5, 9, 7, 3])}), (5, 9, 3), False),
        (pd.DataFrame({"p": pd.cut([1, 3], [0, 2, 4])}), ("(0, 2]", "(2, 4]"), True),
        ([["b", 1.5], ["a", 2]], ("a", "b"), False),
    ],
)
def test_the_levels_of_a_factor(table, levels, ordered):
    X, columns = read_table(table)
    [factor] = columns.factors
    assert (factor.levels, factor.ordered) == (levels, ordered)
    assert set(X[:, 0]) == set(range(len(levels)))


def test_terms():
    X, columns = read_table(TABLE)
    assert columns.term_names() == ["policy[lifo]", "policy[spt]", "load", "size[large]"]
    assert_array_equal(columns.expand(X)[:2], [[0, 1, 0.5, 1], [0, 0, 0.6, 0]])
    assert_array_equal(columns.terms_of([2, 0]), [3, 0, 1])


@pytest.mark.parametrize("marked", [["load"], [1], "load", [False, True, False]])
def test_a_list_marks_further_factors(marked):
    columns = read_table(TABLE, marked)[1]
    assert columns.is_factor.all()
    assert "load[0.6]" in columns.term_names()


def test_levels_match_across_libraries_and_types():
    X, columns = read_table(TABLE.assign(load=[1, 2, 2, 3]), ["load"])
    other = pl.DataFrame({"policy": POLICIES, "load": [1.0, 2, 2, 3], "size": list(TABLE["size"])})
    assert_array_equal(read_rows(other, columns), X)


def test_without_factors_a_category_of_numbers_is_numbers():
    table = pd.DataFrame({"n": pd.Categorical([9, 3]), "cost": [Decimal("1.5"), Decimal(2)]})
    assert_array_equal(read_table(table, None)[0], [[9, 1.5], [3, 2]])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "2", "#N/A", "3"], "row 2 has the text '#N/A'"),
        ([1.5, "-", 2, 3], "row 1 has the text '-'"),
        (["1", "2", "1"], "numbers as text. Convert it to numbers, or list it in categorical"),
        ([f"run {k}" for k in range(20)], "like an identifier. Drop it .* categorical_features"),
        (["a", None, "b"], "NaN .* row 1"),
        ([datetime.date(2024, 3, 1)] * 2, "dates"),
        (pd.to_timedelta([1, 2], unit="s"), "durations"),
    ],
)
def test_a_column_that_is_no_factor(cells, message):
    with pytest.raises(ValueError, match=message) as error:
        read_table(pd.DataFrame({"x": 1.0, "bad": cells}))
    assert "'bad'" in str(error.value)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (pd.Series(pd.to_timedelta([1, None], unit="s")), "durations"),
        (pl.Series([datetime.timedelta(1)] * 2), "durations"),
        (np.array([1, 2], dtype="m8[s]"), "durations"),
        ([datetime.timedelta(1)] * 2, "durations"),
        (pd.Series(pd.to_datetime(["2024-03-01"] * 2, utc=True)), "dates"),
        (pd.Series(["1", "2", "oops"]), "row 2 has the text 'oops'"),
        (np.ma.masked_equal([1, -99], -99), "missing value.* row 1"),
        (pl.LazyFrame({"y": [1, 2]}), "collect"),
    ],
)
def test_a_response_that_is_not_numbers(values, message):
    with pytest.raises(ValueError, match=message):
        read_vector(values, None, "y")


def test_a_frame_of_sparse_columns():
    assert_array_equal(read_table(pd.get_dummies(["a", "b"], sparse=True))[0], np.eye(2))


def test_a_level_without_weight_is_unseen():
    X, columns = read_table(TABLE)
    runs = read_runs(X, columns, np.arange(4.0), [1, 0, 2, 0], None)
    assert [factor.levels for factor in runs.columns.factors] == [("lifo", "spt"), ("large",)]
    assert_array_equal(runs.X[:, 0], [1, 0])
    assert_array_equal(runs.read([5, 6, 7, 8], "trials"), [5, 7])


def test_signs_of_factors():
    columns = read_table(TABLE)[1]
    assert_array_equal(parse_signs(-1, columns), [0, -1, -1])
    with pytest.raises(ValueError, match="make it an ordered category"):
        parse_signs({"policy": 1}, columns)


def test_a_series_is_read_by_its_index():
    X = np.eye(2)
    assert_array_equal(parse_signs(pd.Series({1: -1, 0: 1}), Columns.numbered(2)), [1, -1])
    bounds = pd.Series({"b": (0, 5), "a": (0, 4)})
    assert_array_equal(resolve_bounds(bounds, Columns(("a", "b")), X), [[0, 4], [0, 5]])


def test_an_integer_that_is_also_a_label():
    columns = read_table(pd.DataFrame(np.eye(3), columns=[1, 2, 3]))[1]
    with pytest.warns(UserWarning, match="taken as a position"):
        assert columns.position(1, "bounds") == 1
    assert read_table(pd.DataFrame(np.eye(3)))[1].position(1, "bounds") == 1


@given(st.lists(st.tuples(st.integers(-1, 2), st.integers(-1, 1)), min_size=1, max_size=6))
def test_an_unseen_level_is_the_mean_over_seen_ones(rows):
    def answer(policy, size):
        return np.exp(policy) * (1 + size)

    X = np.insert(np.array(rows, dtype=float), 1, 0.5, axis=1)
    query = Query.of(X, read_table(TABLE)[1])
    found = answer(query.rows[:, 0], query.rows[:, 2])
    options = [
        [answer(p, s) for p in ([a] if a >= 0 else range(3)) for s in ([b] if b >= 0 else range(2))]
        for a, b in rows
    ]
    assert_allclose(query.mean(found), [np.mean(own) for own in options])
    assert_allclose(np.exp(query.log_mean(np.log(found))), query.mean(found))
    assert_allclose(query.std(found, 0 * found), [np.std(own) for own in options], atol=1e-12)
    assert_allclose(query.envelope(np.c_[found, found]), [(min(o), max(o)) for o in options])
    drawn = query.choose(np.tile(found[:, None], 200), np.random.default_rng(0))
    assert [set(row) for row in drawn] == [set(own) for own in options]


@pytest.mark.parametrize("n_sparse", [1, 2])
def test_sparse_columns_are_read_as_dense_ones(n_sparse):
    dummies = pd.get_dummies(["a", "b", "c", "a"], sparse=True).iloc[:, :n_sparse]
    values, columns = read_table(dummies)
    assert_array_equal(values, np.eye(3)[[0, 1, 2, 0], :n_sparse])
    assert not columns.factors


def test_columns_of_replications_may_share_a_name():
    wide = pd.concat(
        [pd.Series([1.0, 2.0], name="wait"), pd.Series([3, None], name="wait")], axis=1
    )
    assert_array_equal(read_with_gaps(wide, "Y"), [[1, 3], [2, np.nan]])
