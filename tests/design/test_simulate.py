import errno
import io
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from sklearn_mono.design import simulate

POINTS = {"servers": [5, 6, 7], "policy": ["fifo", "spt", "fifo"], "rate": [0.5, 1.5, 2.0]}
LINE = pd.DataFrame({"x": [0, 1, 2, 3]})


def shop(servers, policy, rate, seed):
    assert (type(servers), type(policy), type(rate), type(seed)) == (int, str, float, int)
    return {"wait": np.float64(rate / servers), "stream": seed}


class Counted:
    """A simulator that raises `error` at some of its calls."""

    def __init__(self, failing=(), error=RuntimeError):
        self.calls = 0
        self.failing = failing
        self.error = error

    def __call__(self, x, seed):
        self.calls += 1
        if self.calls in self.failing:
            raise self.error("no licence")
        return x + seed / 3


@pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, dict, lambda P: pd.DataFrame(P).to_dict("records")]
)
def test_a_long_frame_with_common_random_numbers(make):
    runs = simulate(shop, make(POINTS), 2, random_state=0)
    assert isinstance(runs, pl.DataFrame if make is pl.DataFrame else pd.DataFrame)
    assert list(runs.columns) == [*POINTS, "replication", "seed", "wait", "stream"]
    assert list(runs["replication"]) == [0, 1] * 3
    assert_array_equal(runs["wait"], np.repeat([0.1, 0.25, 2 / 7], 2))
    assert list(runs["stream"]) == list(runs["stream"][:2]) * 3
    assert len(set(runs["stream"])) == 2


@pytest.mark.parametrize("is_common", [True, False])
def test_seeds_depend_neither_on_other_rows_nor_on_the_workers(is_common):
    run = partial(simulate, shop, common_random_numbers=is_common, random_state=3)
    X = pd.DataFrame(POINTS, index=[9, 9, 1])
    runs = run(X, 4)
    assert runs["stream"].nunique() == runs["replication"].nunique() == (4 if is_common else 12)
    assert_array_equal(run(X.iloc[2:, ::-1], 2)["stream"], runs["stream"][8:10])
    assert not set(run(X, 4, random_state=4)["stream"]) & set(runs["stream"])
    with joblib.parallel_config(backend="threading"):
        assert_frame_equal(run(X, 4, n_jobs=2), runs)


def test_a_repeated_setting_gets_further_replications():
    runs = simulate(lambda x0, seed: seed, [[1], [2], [1]], 2, random_state=0)
    assert runs["replication"].tolist() == [0, 1, 0, 1, 2, 3]
    assert runs["y"].nunique() == 4


@pytest.mark.parametrize("error", [RuntimeError, SystemExit])
def test_only_failed_runs_are_made_again(tmp_path, error):
    simulator = Counted([2, 7], error)
    with pytest.warns(UserWarning, match="2 of 8 runs failed.*'x': 1.*no licence") as caught:
        first = simulate(simulator, LINE, 2, memory=tmp_path)
    assert len(caught) == 1
    assert_array_equal(first["y"].isna(), first["error"].notna())
    second = simulate(simulator, LINE.astype(float), 2, memory=tmp_path)
    assert simulator.calls == 10
    assert list(second) == ["x", "replication", "seed", "y"]
    assert_array_equal(second["y"][first["y"].notna()], first["y"].dropna())


@pytest.mark.parametrize("is_stored", [False, True])
def test_ctrl_c_loses_no_finished_run(tmp_path, is_stored):
    simulator = Counted([6], KeyboardInterrupt)
    run = partial(
        simulate, simulator, LINE, 2, memory=tmp_path if is_stored else None, random_state=0
    )
    with pytest.raises(KeyboardInterrupt) as caught:
        run()
    assert_frame_equal(caught.value.runs, run().iloc[[0, 1, 2, 4, 6]].reset_index(drop=True))
    assert simulator.calls == 6 + (3 if is_stored else 8)


def stalling(x, seed):
    if x == 0 and "STALL" in os.environ:
        time.sleep(120)
    return x + seed / 3


def test_a_killed_process_loses_no_finished_run(tmp_path):
    """The first run never ends, so the others must be stored without waiting for it."""
    code = (
        "import joblib, sys; from tests.design.test_simulate import *\n"
        "with joblib.parallel_config(backend='threading'):\n"
        "    simulate(stalling, LINE, memory=sys.argv[1], n_jobs=2, random_state=0)"
    )
    root = Path(__file__).parents[2]
    environment = {**os.environ, "STALL": "1"}
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path], cwd=root, env=environment
    ) as child:
        try:
            while len(list(tmp_path.glob("*.json"))) < 3 and child.poll() is None:
                time.sleep(0.05)
            assert child.poll() is None
        finally:
            child.kill()
    stored = {file: file.stat().st_mtime_ns for file in tmp_path.glob("*.json")}
    made = []

    def watched(x, seed):
        made.append(x)
        return stalling(x, seed)

    watched.__qualname__ = watched.__name__ = "stalling"
    runs = simulate(watched, LINE, memory=tmp_path, on_change="reuse", random_state=0)
    assert made == [0]
    assert all(file.stat().st_mtime_ns == moment for file, moment in stored.items())
    assert_frame_equal(runs, simulate(stalling, LINE, random_state=0))


def test_a_damaged_file_costs_one_run(tmp_path):
    simulator = Counted()
    first = simulate(simulator, LINE, memory=tmp_path, random_state=0)
    next(tmp_path.glob("*.json")).write_text('{"outputs": {"y": 1')
    assert_frame_equal(simulate(simulator, LINE, memory=tmp_path, random_state=0), first)
    assert simulator.calls == 5


def test_a_full_disk_costs_no_run(tmp_path, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.warns(UserWarning, match="4 runs could not be written"):
        assert simulate(Counted(), LINE, memory=tmp_path, random_state=0)["y"].notna().all()
    assert not list(tmp_path.iterdir())


def test_one_replication_has_a_seed_for_each_run():
    def n_seeds(*arguments, **options):
        return simulate(Counted(), *arguments, random_state=0, **options)["seed"].nunique()

    assert n_seeds(LINE) == 4
    assert n_seeds(LINE.iloc[[0, 1, 2, 3, 0]]) == 5
    assert n_seeds(LINE, common_random_numbers=True) == 1
    assert n_seeds(pd.concat([LINE, LINE])) == n_seeds(LINE, [1, 2, 0, 2]) == 2
    assert n_seeds(LINE + 9, existing=simulate(Counted(), LINE)) == 4
    assert n_seeds(LINE + 9, existing=simulate(Counted(), LINE, 3)) == 1


CALLS = st.tuples(
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 3)), min_size=1, max_size=4),
    st.sampled_from(["auto", True, False]),
    st.sampled_from([0, 1, None]),
)


@settings(max_examples=30)
@given(st.lists(CALLS, min_size=2, max_size=4))
def test_a_study_repeats_no_run_and_labels_its_seeds(calls):
    runs = None
    for rows, is_common, state in calls:
        x, counts = np.transpose(rows)
        options = {"common_random_numbers": is_common, "random_state": state, "existing": runs}
        more = simulate(lambda x, seed: seed, {"x": x}, counts, **options)
        assert_array_equal(more["x"], np.repeat(x, counts))
        runs = pd.concat([runs, more])
    assert_array_equal(runs["y"], runs["seed"])
    assert not runs.duplicated(["x", "seed"]).any()
    n_pairs = len(runs.drop_duplicates(["replication", "seed"]))
    assert n_pairs == runs["seed"].nunique() == runs["replication"].nunique()


@pytest.mark.parametrize("state", [0, None])
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_study_goes_on_from_a_file(state, read):
    x = np.random.default_rng(0).random(30) / 7
    first = simulate(Counted(), {"x": x}, 2, random_state=0)
    existing = read(io.StringIO(first.to_csv(index=False, float_format="%.15g")))
    more = simulate(Counted(), {"x": [*x, 5]}, 2, existing=existing, random_state=state)
    assert more["replication"].tolist() == [2, 3] * 30 + [0, 1]


def test_each_run_gets_its_own_copy_of_the_inputs():
    points = [{"jobs": [1, 2, 3], "rule": 1}, {"jobs": [4], "rule": "none"}]
    runs = simulate(lambda jobs, rule, seed: jobs.pop() + (rule == 1), points, 2)
    assert runs["y"].tolist() == [4, 4, 4, 4]
    assert runs["jobs"][0] == points[0]["jobs"] == [1, 2, 3]


def test_a_warning_that_is_an_error_loses_no_run():
    with pytest.raises(UserWarning, match="1 of 4 runs failed") as caught:
        simulate(Counted([2]), LINE)
    assert caught.value.runs["y"].count() == 3


def test_only_verbose_shows_a_bar(capsys):
    simulate(Counted(), LINE)
    assert capsys.readouterr() == ("", "")
    simulate(Counted(), LINE, verbose=1)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"simulator": lambda x: x}, r"simulator\(x, seed\)"),
        ({"simulator": 3}, "must be a function"),
        ({"X": LINE.assign(replication=0)}, "uses itself"),
        ({"X": LINE[:0]}, "at least one row"),
        ({"X": [1, 2]}, "a row per setting"),
        ({"n_replications": 0}, "n_replications must be"),
        ({"n_replications": [1, 2]}, "a count for each of the 4 rows"),
        ({"n_replications": [1, 2, 1.5, 1]}, "a count for each"),
        ({"X": [{"x": 1}, {"z": 1}]}, "name different inputs"),
        ({"common_random_numbers": "yes"}, 'must be "auto", True or False'),
        ({"on_change": "ignore"}, "on_change must be one of"),
        ({"existing": LINE.assign(replication=0)}, r"lacks the columns \['seed'\]"),
        ({"existing": LINE.assign(replication=0, seed=np.nan)}, "an integer in every row"),
        ({"existing": LINE.assign(replication=0, seed=range(4))}, "Copy the column seed"),
        ({"n_replications": 10**9}, "over the limit"),
        ({"memory": True}, "path of a folder"),
        ({"memory": __file__}, "folder that can be made"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"simulator": Counted(), "X": LINE, **arguments})
