"""Models with factors and zeros, published processes, results and runs of format 2 open whole."""

import json
import pickle
import shutil
import sys
from contextlib import nullcontext
from functools import partial

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from sklearn.base import clone

from sklearn_mono.design import simulate
from tests.saved import simulators
from tests.saved.archive import FOLDER

# The folders hold digests of Python 3.11's bytecode, which under another might be those of an edit.
FIRST_CHOICE = "raise" if sys.version_info[:2] == (3, 11) else "reuse"


@pytest.fixture(scope="module", params=["as saved", "saved again"])
def saved(request):
    contents = pickle.loads((FOLDER / "format_2_more.pickle").read_bytes())
    return contents if request.param == "as saved" else pickle.loads(pickle.dumps(contents))


def test_models_give_their_saved_answers(saved):
    for model, rows, answers in saved["models"]:
        assert clone(model).get_params().keys() == type(model)().get_params().keys()
        X = pd.DataFrame(rows) if isinstance(rows, dict) else rows
        for method, options, expected in answers:
            found = getattr(model, method)(X, **options)
            assert_allclose(found, expected, rtol=1e-6, atol=1e-6, err_msg=f"{model} {method}")


def test_results_keep_their_fields_and_print(saved):
    for result, fields in saved["results"]:
        assert_equal({name: getattr(result, name) for name in fields}, fields)
        assert str(result)
        if hasattr(result, "to_frame"):
            assert len(result.to_frame()) == len(result.names)


@pytest.mark.parametrize("study", simulators.STUDIES)
def test_a_folder_of_runs_is_read_without_a_new_run(saved, study, tmp_path):
    folder = shutil.copytree(FOLDER / "format_2_runs" / study, tmp_path / study)
    simulator, options = simulators.STUDIES[study]
    simulators.CALLS.clear()
    for on_change in [FIRST_CHOICE, "raise"]:
        is_shared = study == "one_replication"
        with pytest.warns(UserWarning, match="with one seed") if is_shared else nullcontext():
            runs = simulate(
                simulator, simulators.POINTS, memory=folder, on_change=on_change, **options
            ).to_dict("list")
        assert not simulators.CALLS
        assert {name: runs[name] for name in saved["runs"][study]} == saved["runs"][study]


@pytest.fixture
def common(tmp_path):
    """Run a simulator in a copy of the folder "common"."""
    folder = shutil.copytree(FOLDER / "format_2_runs" / "common", tmp_path / "runs")
    return partial(simulate, X=simulators.POINTS, n_replications=2, memory=folder, random_state=0)


def test_runs_of_other_bytecode_need_one_decision(common):
    """Format 2 cannot tell a new Python from an edit."""
    for file in common.keywords["memory"].iterdir():
        file.write_text(json.dumps(json.loads(file.read_text()) | {"version": "of another Python"}))
    simulators.CALLS.clear()
    with pytest.raises(ValueError, match=r'new version of Python.*on_change="reuse"'):
        common(simulators.shop)
    assert common(simulators.shop, on_change="reuse").equals(common(simulators.shop))
    assert not simulators.CALLS


def test_a_later_edit_outdates_runs_of_format_2(common, monkeypatch):
    before = common(simulators.shop, on_change=FIRST_CHOICE)
    monkeypatch.setattr(simulators.shop, "__defaults__", (4.0,))
    with pytest.raises(ValueError, match="defaults"):
        common(simulators.shop)
    assert (common(simulators.shop, on_change="rerun")["wait"] > before["wait"]).all()


def test_runs_of_format_2_go_to_one_object_only(tmp_path):
    folder = shutil.copytree(FOLDER / "format_2_runs" / "object", tmp_path / "runs")
    run = partial(simulate, X=simulators.POINTS, n_replications=2, memory=folder, random_state=2)
    small, large = simulators.Depot(), simulators.Depot()
    small.size, large.size = 1, 2
    simulators.CALLS.clear()
    with pytest.warns(UserWarning, match="did not record the values"):
        run(small, on_change=FIRST_CHOICE)
    assert not simulators.CALLS
    run(large)
    assert len(simulators.CALLS) == 4
