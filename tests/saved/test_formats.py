"""A model saved in any released format loads whole."""

import pickle

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklearn_mono
from sklearn_mono._saved import FORMAT_VERSION, unpack
from tests.saved.archive import FOLDER, QUERIES, answers, fitted_models

RELEASED_FORMATS = sorted(int(path.stem[-1]) for path in FOLDER.glob("format_?.pickle"))


def load(version):
    return pickle.loads((FOLDER / f"format_{version}.pickle").read_bytes())


def kind(model):
    """Tell apart the models that keep other state: a process with a family has no noise shape."""
    return type(model), hasattr(model, "_posterior") and getattr(model, "family", None) == "poisson"


@pytest.mark.parametrize("version", RELEASED_FORMATS)
def test_saved_models_give_their_saved_answers_and_lack_no_state(version):
    current = {kind(model): vars(model).keys() for model in reversed(fitted_models())}
    for model, expected in load(version):
        assert vars(model).keys() >= current[kind(model)], "raise FORMAT_VERSION, and migrate"
        found = answers(model, expected)
        for name, values in expected.items():
            assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=f"{model} {name}")


def test_a_part_of_an_unknown_class_is_refused():
    with pytest.raises(ValueError, match="holds a Novelty"):
        unpack([{"class": "Novelty"}])


def test_the_archive_is_made_of_every_estimator():
    classes = {name for name in sklearn_mono.__all__ if name[0].isupper()}
    assert {type(model).__name__ for model in fitted_models()} >= classes


def test_every_earlier_format_is_archived():
    assert set(RELEASED_FORMATS) >= set(range(1, FORMAT_VERSION))


def test_processes_of_format_1_keep_their_deviations_paths_and_parameters():
    """The file holds warped, constrained, sampled, correlated and unfitted ones."""
    saved = pickle.loads((FOLDER / "format_1_processes.pickle").read_bytes())
    for model, expected in saved:
        assert clone(model).get_params().keys() == type(model)().get_params().keys()
        again = pickle.loads(pickle.dumps(model))
        found = answers(again) if expected else {}
        if "std" in expected:
            # A variance is a difference of far larger ones, and so has the rounding of the prior's.
            prior = max(each.kernel.variance for each in again._posterior.mixture.processes)
            rounding = 1e-11 + 1e-15 * prior * again._coding.y_span**2
            variance = again.predict(QUERIES, return_std=True)[1] ** 2
            assert_allclose(variance, expected.pop("std") ** 2, rtol=2e-6, atol=rounding)
            assert again.sample_y(QUERIES, 3).shape == expected.pop("sample_y").shape
            assert again.kernel_weights_ in ({"matern52": 1}, {"gaussian": 1})
            with pytest.raises(ValueError, match="Fit it again"):
                again.predict_noise(QUERIES)
        for name, values in expected.items():
            assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=f"{model} {name}")
