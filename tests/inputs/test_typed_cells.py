"""A table as people type it gives the result of the clean one, or an error with the cause."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono import EGLSRegressor
from sklearn_mono._inputs.columns import Factor
from sklearn_mono._inputs.runs import read_labels, read_vector
from sklearn_mono._inputs.tables import points_as_they_appear, read_table
from sklearn_mono.inspection import monotonicity_violation

CLEAN = pd.DataFrame({"load": np.arange(12) / 8, "routing": ["pooled", "in turn"] * 6})
Y = CLEAN["load"] + (CLEAN["routing"] == "pooled") + np.random.default_rng(0).normal(0, 0.1, 12)


def levels(cells, marked="from_dtype"):
    return read_table(pd.DataFrame({"a": cells}), marked)[1].factors[0].levels


@pytest.mark.parametrize(
    "typed", ["pooled ", " pooled", "Pooled", "POOLED\t", "pooled\xa0", "pooled."]
)
@pytest.mark.parametrize(
    "store",
    [
        lambda table: table,
        lambda table: table.astype({"routing": "category"}),
        lambda table: pl.DataFrame(table.to_dict("list")),
    ],
)
def test_a_level_in_another_spelling_is_that_level(typed, store):
    table = CLEAN.copy()
    table.loc[4, "routing"] = typed
    clean = EGLSRegressor().fit(CLEAN, Y)
    model = EGLSRegressor().fit(store(table), Y)
    assert_array_equal(model.term_names_, ["load", "routing[pooled]"])
    assert_allclose(model.coef_, clean.coef_)
    assert_allclose(clean.predict(store(table)), clean.predict(CLEAN))


def test_a_level_is_named_by_its_commonest_spelling():
    assert levels(["fifo", " FIFO", " FIFO", "in  turn", "in turn", "in turn"]) == (
        "FIFO",
        "in turn",
    )
    assert levels(["in_turn", "In-Turn", "in_turn", "fifo\0", "fifo"]) == ("fifo", "in_turn")
    assert levels([1, "1.0", 1, "2", 2.0], ["a"]) == (1, 2)


def test_short_codes_that_differ_in_case_must_be_declared():
    cells = ["AA", "Aa", "aa", "Aa "]
    with pytest.raises(ValueError, match=r"'a' has 'AA' in row 0 and 'Aa' in row 1.*categorical_"):
        levels(cells)
    X, columns = read_table(pd.DataFrame({"a": cells}), ["a"])
    assert columns.factors[0].levels == ("AA", "Aa", "aa")
    assert_array_equal(X[:, 0], [0, 1, 2, 1])


def test_spellings_that_a_saved_model_kept_apart_stay_apart():
    factor = Factor(0, ("Pooled", "pooled", "pooled "))
    assert_array_equal(factor.encode(np.array(["pooled ", "pooled", "Pooled"]))[0], [2, 1, 0])


@pytest.mark.parametrize("gap", ["", " ", "NA", "n/a", "#N/A", "#REF!"])
def test_a_gap_is_no_level_and_no_label(gap):
    with pytest.raises(ValueError, match="row 1, which looks like a missing value"):
        levels(["fifo", gap, "spt"])
    with pytest.raises(ValueError, match=r"replication has .* row 1, which looks like a missing"):
        read_labels(["r1", gap, "r2"], 3, "replication")


@pytest.mark.parametrize(
    "cells", [["none", "#1", "#2"], ["2D", "3D"], ["1st", "2nd", "3rd"], ["1-2", "3-5"], ["+", "-"]]
)
def test_levels_that_only_resemble_numbers_or_gaps(cells):
    assert set(levels(cells)) == set(cells)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["0,5", "1", "1,250"], [0.5, 1, 1.25]),
        ([" 0.5", "\N{MINUS SIGN}2", "1e-3 "], [0.5, -2, 0.001]),
        ([0.5, "0.7", 2], [0.5, 0.7, 2]),
    ],
)
def test_decimals_as_text_are_numbers(cells, numbers):
    X, columns = read_table(pd.DataFrame({"a": cells}))
    assert not columns.factors
    assert_array_equal(X[:, 0], numbers)
    assert_array_equal(read_vector(cells, 3, "y"), numbers)


def test_a_file_with_decimal_commas_gives_the_clean_fit():
    file = CLEAN.assign(y=Y).to_csv(sep=";", decimal=",", index=False)
    X = pd.read_csv(io.StringIO(file), sep=";")
    y = X.pop("y")
    model = EGLSRegressor().fit(X, y)
    assert_allclose(model.predict(X), EGLSRegressor().fit(CLEAN, Y).predict(CLEAN))
    assert_allclose(monotonicity_violation(model, X, {"load": -1}), [model.coef_[0] * 11 / 8, 0])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["50%", "70 %"], "'50%'. A percentage"),
        (["1,500", "900"], "'1,500'. Its comma may mark decimals or thousands"),
        (["0.5", "0,7"], "'0,7'. Its comma"),
        (["$5", "$7.50"], "Convert the column to plain"),
        (["5 min", "10 min", "15 min"], "'5 min'. Convert the column to plain"),
        (["0:05:00", "0:10:00"], "Convert the column to plain"),
        (["0,5", "0,7", "failed"], "row 2 has the text 'failed'. Correct or drop"),
    ],
)
def test_numbers_in_doubt_are_refused(cells, message):
    with pytest.raises(ValueError, match=f"column 'a'.*{message}.*categorical_features"):
        levels(cells)
    with pytest.raises(ValueError, match=message):
        read_vector(cells, None, "y")
    assert set(levels(cells, ["a"])) == set(cells)


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        ([1, "1.0", "1", " 1", 1.0, "2"], [0, 0, 0, 0, 0, 1]),
        (["run 1", "Run 1 ", "run 2"], [0, 0, 1]),
        (["1.1", "1.10", 1.1], [0, 1, 0]),
        ([2**63, str(2**63 + 1), str(2**63)], [0, 1, 0]),
        ([(1, 2), "(1, 2)", (1, 2)], [0, 1, 0]),
    ],
)
def test_labels_in_other_spellings(labels, codes):
    assert_array_equal(read_labels(labels, len(labels), "replication"), codes)


def test_labels_in_doubt_are_refused():
    with pytest.raises(ValueError, match=r"'01' in row 0 and '1' in row 1.*factorize"):
        read_labels(["01", 1], 2, "replication")


def test_a_fold_keeps_the_spellings_of_a_point_together():
    table = pd.DataFrame({"routing": ["pooled", "in turn", "Pooled "]})
    assert_array_equal(points_as_they_appear(table), [0, 1, 0])
