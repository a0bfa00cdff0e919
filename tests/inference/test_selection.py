"""scikit-learn's selectors, on every estimator that has coefficients."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import is_classifier
from sklearn.feature_selection import RFE, RFECV, SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_mono import (
    BayesianQuadraticRegressor,
    ConstrainedBasisRegressor,
    ConstrainedQuadraticRegressor,
    CountRegressor,
    EGLSRegressor,
    FiniteMixtureGLM,
    HeteroskedasticProbit,
    StochasticKrigingRegressor,
)

MODELS = [
    ConstrainedQuadraticRegressor(),
    BayesianQuadraticRegressor(n_draws=500, n_chains=2, random_state=0),
    ConstrainedBasisRegressor(),
    CountRegressor(),
    EGLSRegressor(),
    FiniteMixtureGLM(1),
    HeteroskedasticProbit(scale_features=[]),
    StochasticKrigingRegressor(random_state=0),
]


def respond(model, f):
    rng = np.random.default_rng(1)
    noisy = f + 0.5 * rng.standard_normal(len(f))
    if is_classifier(model):
        return noisy > np.median(f)
    return rng.poisson(np.exp(1 + f)) if isinstance(model, CountRegressor) else noisy


def inputs():
    return np.random.default_rng(0).uniform(-1, 1, (120, 4))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_the_columns_that_matter_are_selected(model):
    X = inputs()
    y = respond(model, X[:, 1] - X[:, 3])
    assert_array_equal(RFE(model, step=2).fit(X, y).support_, [False, True, False, True])

    table = pd.DataFrame({"policy": np.tile(list("abc"), 40), "idle": X[:, 0], "load": X[:, 1]})
    y = respond(model, table["load"].to_numpy() + 1.2 * (table["policy"] == "c").to_numpy())
    selector = SelectFromModel(model).fit(table, y)
    assert list(selector.get_feature_names_out()) == ["policy", "load"]
    assert selector.estimator_.coef_.shape[-1] == len(selector.estimator_.term_names_)


def test_a_quadratic_ranks_by_the_total_effect_in_any_units():
    X = inputs()
    y = X[:, 0] * X[:, 1] + X[:, 2] ** 2
    X[:2] = [[-1], [1]]
    y[:2] = 2
    model = ConstrainedQuadraticRegressor(None).fit(X * [1e3, 1, 1e-3, 1e-6], y)
    assert_allclose(model._column_effects(), np.sqrt([1 / 9, 1 / 9, 4 / 45, 0]), atol=1e-9)

    y += 0.1 * np.random.default_rng(1).standard_normal(len(y))
    assert RFECV(ConstrainedQuadraticRegressor(), cv=3).fit(X, y).support_[:3].all()


def test_the_effect_of_a_factor_in_a_quadratic_is_the_deviation_of_its_levels():
    table = pd.DataFrame({"policy": np.tile(list("abc"), 40), "idle": inputs()[:, 0]})
    model = ConstrainedQuadraticRegressor(None).fit(table, np.tile([1.0, 2.0, 6.0], 40))
    assert_allclose(model._column_effects(), [np.std([1, 2, 6]), 0], atol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        CountRegressor(exposure_feature=0),
        ConstrainedQuadraticRegressor(family="poisson", exposure_feature=0),
    ],
)
def test_an_exposure_is_kept(model):
    X = inputs() + np.array([2, 0, 0, 0])
    y = np.random.default_rng(1).poisson(X[:, 0] * np.exp(1 + X[:, 2]))
    assert_array_equal(RFE(model).fit(X, y).support_, [True, False, True, False])


def test_selectors_see_through_pipelines_and_frozen_models():
    X = inputs()
    y = X[:, 1] - X[:, 3]
    model = ConstrainedQuadraticRegressor()
    getter = "named_steps.constrainedquadraticregressor.coef_"
    piped = RFE(make_pipeline(StandardScaler(), model), importance_getter=getter)
    for selector in (piped, SelectFromModel(FrozenEstimator(model.fit(X, y)))):
        assert_array_equal(selector.fit(X, y).get_support(), [False, True, False, True])
