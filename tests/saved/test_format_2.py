"""Models with factors and zeros, published processes, results and runs of format 2 open whole."""

import pickle
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from sklearn.base import clone

from sklearn_mono.design import simulate
from tests.saved import simulators
from tests.saved.archive import FOLDER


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
    runs = simulate(simulator, simulators.POINTS, memory=folder, **options).to_dict("list")
    assert not simulators.CALLS
    assert {name: runs[name] for name in saved["runs"][study]} == saved["runs"][study]
