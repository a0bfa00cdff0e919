"""No output of a simulator is lost or changed, in the frame or in the folder."""

import datetime
from collections import namedtuple
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal, assert_equal
from pandas.testing import assert_series_equal

from sklearn_mono.design import simulate

LINE = pd.DataFrame({"x": [1, 2]})
NOON = datetime.datetime(2024, 3, 1, 12)


@dataclass
class Tally:
    served: int


KEPT = [
    NOON,
    NOON.replace(tzinfo=datetime.UTC),
    NOON.date(),
    NOON.time(),
    datetime.timedelta(1, 2, 3),
    2 + 3j,
    b"\x00\xff",
    "done",
    [0, 0.33],
    [1, "a", None],
    (1, 2),
    {0: 5, (1, 2): 6},
    {"$": 1},
    np.arange(3.0),
    np.arange(6, dtype=np.float32).reshape(2, 3) / 7,
    np.array(["a", "bc"]),
    np.array(["2024-03-01", "NaT"], dtype="M8[ns]"),
    np.array([np.nan, np.inf]),
    np.empty(0),
]
CONVERTED = [
    (np.ma.masked, np.nan),
    (np.ma.masked_less([1, 2], 2), np.array([np.nan, 2])),
    (pd.NA, np.nan),
    (Decimal("1.5"), 1.5),
    (np.array([3.0]), 3.0),
    (np.datetime64(NOON, "ns"), NOON),
    (pd.Timestamp(NOON), NOON),
    (pd.Series(np.arange(100) / 7), np.arange(100) / 7),
    (pl.Series([1.0, None]), np.array([1, np.nan])),
    (pd.DataFrame({"t": [1, 2]}), {"t": np.array([1, 2])}),
    (Tally(3), {"served": 3}),
]


@pytest.mark.parametrize(("output", "expected"), [(value, value) for value in KEPT] + CONVERTED)
def test_an_output_is_the_same_fresh_and_stored(tmp_path, output, expected):
    calls = []

    def simulator(x, seed):
        calls.append(x)
        return {"wait": x / 2, "other": output}

    for X in [LINE, LINE, pl.DataFrame({"x": [1, 2]})]:
        runs = simulate(simulator, X, memory=tmp_path)
        assert list(runs["wait"]) == [0.5, 1]
        cell = runs["other"][1]
        if isinstance(expected, np.ndarray):
            assert_array_equal(np.asarray(cell), expected, strict=True)
        else:
            assert_equal(cell.to_list() if isinstance(cell, pl.Series) else cell, expected)
    assert calls == [1, 2]


def test_a_series_keeps_its_labels(tmp_path):
    busy = pd.Series([0.5, 0.7], index=["lathe", "mill"])
    for _ in range(2):
        runs = simulate(lambda x, seed: {"busy": busy}, LINE, memory=tmp_path)
        assert_series_equal(runs["busy"][0], busy)
    assert list(simulate(lambda x, seed: busy, LINE))[-2:] == ["lathe", "mill"]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_curves_of_any_length_stay_whole_beside_a_failed_run(make):
    buffer = np.zeros(3)

    def simulator(x, seed):
        buffer[:] = 6 // x
        return buffer[:x]

    with pytest.warns(UserWarning, match="1 of 4 runs failed"):
        curves = simulate(simulator, make({"x": [0, 1, 2, 3]}))["y"]
    assert [None if c is None else list(c) for c in curves] == [None, [6], [3, 3], [2, 2, 2]]


def test_an_object_becomes_text_with_a_warning():
    with pytest.warns(UserWarning, match="'engine' is an object of which only the text"):
        runs = simulate(lambda x, seed: {"wait": x, "engine": object()}, LINE)
    assert runs["wait"].tolist() == [1, 2]


def test_names_of_outputs_do_not_overwrite_other_columns():
    Result = namedtuple("Result", "x seed")
    with pytest.warns(UserWarning, match="called 'x_output'"):
        runs = simulate(lambda x, seed: Result(x / 2, seed), LINE)
    assert list(runs) == ["x", "replication", "seed", "x_output"]


@pytest.mark.parametrize("result", [None, "text", {}])
def test_a_result_without_an_output_is_a_failed_run(result):
    with pytest.warns(UserWarning, match="2 of 2 runs failed.*a number"):
        assert simulate(lambda x, seed: result, LINE)["y"].isna().all()


@pytest.mark.parametrize("result", [np.nan, np.ma.masked, {"y": None, "z": np.full(2, np.nan)}])
def test_a_run_of_nothing_but_nan_is_reported_and_tried_again(tmp_path, result):
    calls = []

    def simulator(x, seed):
        calls.append(x)
        return result if len(calls) == 2 else x

    with pytest.warns(UserWarning, match="1 of 2 runs failed.*only NaN"):
        assert simulate(simulator, LINE, memory=tmp_path)["error"].notna().tolist() == [False, True]
    assert simulate(simulator, LINE, memory=tmp_path)["y"].tolist() == [1, 2]
    assert calls == [1, 2, 2]
