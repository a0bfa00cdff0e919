"""What every estimator must do.

The suite finds each exported estimator and runs it with its defaults. A family adds other settings
as VARIANTS in tests/<family>/house.py; they must suit any number of inputs.
"""

import copy
import importlib
import inspect
import io
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_mono
from sklearn_mono._saved import FORMAT_VERSION
from sklearn_mono.inspection import monotonicity_violation

# The model of Golchi et al. says that it cannot use labels, which all models are given here.
pytestmark = pytest.mark.filterwarnings("ignore:.*published model, which ignores replication")

EXPORTS = [getattr(sklearn_mono, name) for name in sklearn_mono.__all__]
CLASSES = [item for item in EXPORTS if isinstance(item, type) and issubclass(item, BaseEstimator)]
VARIANTS = [
    variant
    for path in sorted(Path(__file__).parent.rglob("house.py"))
    for variant in importlib.import_module(
        ".".join(path.relative_to(Path(__file__).parents[1]).with_suffix("").parts)
    ).VARIANTS
]
MODELS = [make() for make in CLASSES] + VARIANTS
NAMES = ["load", "speed", "buffer"]
# Some of scikit-learn's checks have degenerate data. There a warning is demanded, and elsewhere any
# warning is an error.
FAR_FROM_THE_ORIGIN = ["fit_check_is_fitted", "fit_idempotent", "n_features_in"]
NOISELESS = [
    "non_transformer_estimators_n_iter",
    "positive_only_tag_during_fit",
    "sample_weight_equivalence_on_dense_data",
    "sample_weight_equivalence_on_sparse_data",
    "sample_weights_not_overwritten",
    "sample_weights_shape",
]
SEPARATED = [
    *NOISELESS,
    "dont_overwrite_parameters",
    "estimators_fit_returns_self",
    "estimators_overwrite_params",
    "f_contiguous_array_estimator",
    "fit2d_predict1d",
    "methods_sample_order_invariance",
    "methods_subset_invariance",
    "readonly_memmap_input",
]
COLLAPSED = [
    *NOISELESS,
    "estimator_sparse_array",
    "estimator_sparse_matrix",
    "estimator_sparse_tag",
    "estimators_nan_inf",
    "fit_check_is_fitted",
]


def each(models):
    return pytest.mark.parametrize("model", models, ids=lambda m: " ".join(repr(m).split()))


def fresh(model, **parameters):
    model = clone(model).set_params(**parameters)
    return model.set_params(random_state=0) if "random_state" in model.get_params() else model


def is_continuous(model):
    return not is_classifier(model) and not get_tags(model).target_tags.positive_only


def runs_for(model):
    """24 design points x 4 replications. The response rises, falls and rises with the inputs."""
    rng = np.random.default_rng(0)
    X = np.repeat(rng.integers(0, 9, (24, 3)).astype(float), 4, axis=0)
    replication = np.tile(np.arange(4), 24)
    y = X @ [0.3, -0.2, 0.1] + rng.normal(0, 0.5, 96) + rng.normal(0, 0.3, 4)[replication]
    if is_classifier(model):
        y = (y + rng.normal(0, 1, 96) > y.mean()).astype(int)
    elif not is_continuous(model):
        y = rng.poisson(np.exp(1 + y / 2)).astype(float)
    return X, y, replication


def response(model, X):
    return model.predict_proba(X)[:, 1] if is_classifier(model) else model.predict(X)


def expected_warning(model, check):
    if repr(model).startswith("HeteroskedasticProbit") and check in FAR_FROM_THE_ORIGIN:
        return "The origin of"
    if repr(model) == "HeteroskedasticProbit()" and check in SEPARATED:
        return "The classes are separated"
    if repr(model) == "FiniteMixtureGLM()" and check in COLLAPSED:
        return "Component [01] (fits its runs exactly|holds no run)"
    if repr(model) == "FiniteMixtureGLM()" and check == "sample_weights_list":
        return "The classes follow"  # ten runs, each counted thrice, for eleven parameters
    return None


@parametrize_with_checks(MODELS)
def test_scikit_learn_checks(estimator, check):
    if "n_draws" in estimator.get_params() and "weight_equivalence" in check.func.__name__:
        # Chains over its 495 terms would take minutes to mix, and short ones must be equal too.
        with pytest.warns(UserWarning, match="have not mixed"):
            check(clone(estimator).set_params(n_draws=20, n_chains=1))
    elif words := expected_warning(estimator, check.func.__name__.removeprefix("check_")):
        with pytest.warns(UserWarning, match=words):
            check(estimator)
    else:
        check(estimator)


@pytest.mark.parametrize("make", CLASSES)
def test_signature_and_docstring(make):
    first, *others = inspect.signature(make).parameters.values()
    assert all(parameter.kind is parameter.KEYWORD_ONLY for parameter in others)
    for section in ["Parameters", "Attributes", "References", "Examples"]:
        assert f"{section}\n" in make.__doc__
    model = fresh(make())
    model.fit(*runs_for(model)[:2])
    fitted = [name for name in vars(model) if name.endswith("_")]
    for name in [first.name, *(parameter.name for parameter in others), *fitted]:
        assert name in make.__doc__
    assert "groups" not in inspect.signature(make.fit).parameters


@each(MODELS)
@pytest.mark.parametrize("routing", [False, True])
def test_search_over_a_pipeline_passes_replication_on(model, routing):
    X, y, replication = runs_for(model)
    pipeline = Pipeline([("scale", StandardScaler()), ("model", fresh(model))])
    folds = KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, {"scale__with_std": [True]}, cv=folds, error_score="raise")
    with sklearn.config_context(enable_metadata_routing=routing):
        search.fit(X, y, **{"replication" if routing else "model__replication": replication})
    scaled = StandardScaler().fit_transform(X)
    direct = fresh(model).fit(scaled, y, replication=replication)
    assert np.isfinite(search.best_score_)
    assert_allclose(response(search.best_estimator_, X), response(direct, scaled))


@each(MODELS)
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_of_mixed_types_equal_arrays(model, library):
    X, y, replication = runs_for(model)
    X[:, 2] = X[:, 2] > 4
    labels = [f"seed {r}" for r in replication]
    if library == "pandas":
        frame = pd.DataFrame(X, columns=NAMES, index=np.arange(len(X))[::-1])
        frame = frame.astype(dict(zip(NAMES, ["float32", "Int64", "boolean"], strict=True)))
        target, labels = pd.Series(y), pd.Series(labels)
    else:
        frame = pl.DataFrame(X, schema=NAMES, orient="row")
        frame = frame.cast(dict(zip(NAMES, [pl.Float32, pl.Int64, pl.Boolean], strict=True)))
        target, labels = pl.Series(y), pl.Series(labels)
    fitted = fresh(model).fit(frame, target, replication=labels)
    expected = response(fresh(model).fit(X, y, replication=replication), X)
    assert list(fitted.feature_names_in_) == NAMES
    assert_allclose(response(fitted, frame), expected, atol=1e-6)


@each(MODELS)
@pytest.mark.parametrize("value", [np.nan, np.inf, "fast"])
def test_a_bad_column_is_named(model, value):
    X, y, _ = runs_for(model)
    frame = pd.DataFrame(X, columns=NAMES).assign(speed=[*X[1:, 1], value])
    with pytest.raises(ValueError, match="'speed'"):
        fresh(model).fit(frame, y)


@each(MODELS)
def test_units_change_nothing(model):
    X, y, replication = runs_for(model)
    queries = np.random.default_rng(1).uniform(-1, 9, (40, 3))
    scale, shift, unit = [2e5, 1e-6, 1], [0, 0, 19], 5e4 if is_continuous(model) else 1
    plain = response(fresh(model).fit(X, y, replication=replication), queries)
    scaled = fresh(model).fit(X * scale + shift, unit * y, replication=replication)
    assert_allclose(response(scaled, queries * scale + shift) / unit, plain, atol=1e-5)


@each(MODELS)
def test_row_order_changes_nothing(model):
    X, y, replication = runs_for(model)
    order = np.random.default_rng(1).permutation(len(X))
    shuffled = fresh(model).fit(X[order], y[order], replication=replication[order])
    plain = fresh(model).fit(X, y, replication=replication)
    assert_allclose(response(shuffled, X), response(plain, X), atol=1e-5)


@each(MODELS)
def test_fit_is_silent_changes_no_input_and_saves_whole(model, capfd):
    X, y, replication = runs_for(model)
    for array in (X, y, replication):
        array.flags.writeable = False
    model = fresh(model).fit(X, y, replication=replication)
    expected = response(model, X)
    assert capfd.readouterr() == ("", "")

    buffer = io.BytesIO()
    joblib.dump(model, buffer)
    archive = skops.io.dumps(model)
    untrusted = skops.io.get_untrusted_types(data=archive)
    assert not [name for name in untrusted if name.rpartition(".")[2] not in sklearn_mono.__all__]
    for loaded in [
        pickle.loads(pickle.dumps(model)),
        joblib.load(io.BytesIO(buffer.getvalue())),
        skops.io.loads(archive, trusted=untrusted),
    ]:
        assert vars(loaded).keys() == vars(model).keys()
        assert_array_equal(response(loaded, X), expected)


@each(MODELS)
def test_the_model_does_not_alias_the_callers_arrays(model):
    X, y, _ = runs_for(model)
    queries, model = X.copy(), fresh(model).fit(X, y)
    expected = response(model, queries)
    X[:], y[:] = 0, 0
    assert_array_equal(response(model, queries), expected)


@pytest.mark.parametrize("make", CLASSES)
def test_a_later_format_is_refused(make):
    state = {**make().__getstate__(), "_format_version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match="Upgrade sklearn_mono"):
        copy.copy(make()).__setstate__(state)


@each([model for model in MODELS if "monotonic_cst" in model.get_params()])
def test_stated_signs_hold(model):
    X, y, _ = runs_for(model)
    frame, signs = pd.DataFrame(X, columns=NAMES), {"load": 1, "speed": -1, "buffer": -1}
    model = fresh(model, monotonic_cst=signs).fit(frame, y)
    assert_array_equal(model.monotonic_cst_, [1, -1, -1])
    # A model that is monotone only to a tolerance reports what is left.
    tolerance = 1e-3 if hasattr(model, "max_violation_") else 1e-9
    assert monotonicity_violation(model, frame, signs).max() <= tolerance * np.ptp(y)
    with pytest.raises(ValueError, match=r'set_output\(transform="pandas"\)'):
        clone(model).fit(X, y)


def test_import_leaves_heavy_and_optional_packages_alone():
    code = """if True:
        import sys, sklearn_mono
        assert "numpy" not in sys.modules
        assert sklearn_mono.isotonic.isotonic_projection
        from sklearn_mono import *
        print({"numba", "osqp", "matplotlib"} & set(sys.modules))
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert not hasattr(sklearn_mono, "missing")
    assert set(sklearn_mono.__all__) < set(dir(sklearn_mono))
