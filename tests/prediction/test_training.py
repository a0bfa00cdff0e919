"""Weights and labels reach the fits that take them, through any wrapper."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import AdaBoostRegressor, BaggingRegressor, StackingRegressor, VotingRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, LinearRegression, RANSACRegressor, Ridge, RidgeCV
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline

from sklearn_mono import EGLSRegressor
from sklearn_mono._prediction.training import Learner

rng = np.random.default_rng(0)
X = np.repeat(rng.random((12, 2)), 4, axis=0)
LABELS = np.tile(np.arange(4), 12)
Y = X @ [2, 1] + rng.normal(size=4)[LABELS] + rng.normal(0, 0.3, 48)
WEIGHTS = {"sample_weight": rng.integers(1, 6, 48)}


def fit(estimator, params):
    learner = Learner(estimator, params)
    assert not learner.lost
    return learner.fit(X, Y, params)


def boosted():
    return AdaBoostRegressor(n_estimators=2, random_state=0)


def own_scorer(model, X, y, sample_weight=None):
    return model.score(X, y, sample_weight=sample_weight)


@pytest.mark.parametrize("wrap", [clone, make_pipeline])
@pytest.mark.parametrize(
    "estimator",
    [
        boosted(),
        BaggingRegressor(n_estimators=2, random_state=0),
        BaggingRegressor(KNeighborsRegressor(), n_estimators=2, random_state=0),
        LassoCV(cv=2),
        RANSACRegressor(random_state=0),
        RidgeCV(cv=2, scoring="r2"),
        StackingRegressor([("a", Ridge())], cv=2),
        TransformedTargetRegressor(),
        VotingRegressor([("a", Ridge()), ("b", boosted())]),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_weights_do_what_they_do_in_a_plain_fit(estimator, wrap):
    found = fit(wrap(estimator), {**WEIGHTS, "replication": LABELS})
    assert_allclose(found.predict(X), clone(estimator).fit(X, Y, **WEIGHTS).predict(X))
    assert type(found[-1] if wrap is make_pipeline else found) is type(estimator)


@pytest.mark.parametrize("scoring", [None, "r2", ["r2"], make_scorer(r2_score), own_scorer])
def test_a_search_weighs_its_scores(scoring):
    expected = GridSearchCV(Ridge(), {}, cv=2).fit(X, Y, **WEIGHTS).best_score_
    search = GridSearchCV(make_pipeline(Ridge()), {}, cv=2, scoring=scoring, refit="r2")
    assert fit(search, WEIGHTS).best_score_ == pytest.approx(expected)


def test_each_candidate_of_a_search_gets_what_it_takes():
    candidates = [Ridge(), EGLSRegressor()]
    cv = KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(Pipeline([("model", Ridge())]), {"model": candidates}, cv=cv)
    found = pickle.loads(pickle.dumps(fit(search, {"replication": LABELS})))
    expected = [
        cross_val_score(candidate, X, Y, cv=cv, params=params).mean()
        for candidate, params in zip(candidates, [{}, {"replication": LABELS}], strict=True)
    ]
    assert_allclose(found.cv_results_["mean_test_score"], expected)
    assert list(found.best_estimator_.named_steps) == ["model"]
    assert type(found.best_estimator_["model"]) is type(candidates[np.argmax(expected)])


def test_groups_reach_the_splitter_of_a_search():
    search = GridSearchCV(Ridge(), {}, cv=GroupKFold(2))
    found = fit(search, {"groups": LABELS})
    assert found.best_score_ == search.fit(X, Y, groups=LABELS).best_score_


def test_a_selector_reads_a_model_without_routing():
    selector = SelectFromModel(boosted())
    found = fit(make_pipeline(selector, Ridge()), WEIGHTS)[0].estimator_
    assert_allclose(found.predict(X), boosted().fit(X, Y, **WEIGHTS).predict(X))


@pytest.mark.parametrize("wrap", [clone, make_pipeline, lambda m: VotingRegressor([("a", m)])])
def test_a_request_may_decline_or_rename(wrap):
    with config_context(enable_metadata_routing=True):
        declines = LinearRegression().set_fit_request(sample_weight=False)
        renames = LinearRegression().set_fit_request(sample_weight="counts")
    plain = LinearRegression()
    assert_allclose(fit(wrap(declines), WEIGHTS).predict(X), plain.fit(X, Y).predict(X))
    found = fit(wrap(renames), {"counts": WEIGHTS["sample_weight"]})
    assert_allclose(found.predict(X), plain.fit(X, Y, **WEIGHTS).predict(X))


def test_nothing_of_the_callers_changes():
    frozen = FrozenEstimator(Ridge().fit(X, Y))
    vote = VotingRegressor([("frozen", frozen), ("boosted", make_pipeline(boosted()))])
    scoring = {"made": make_scorer(r2_score), "own": own_scorer}
    search = GridSearchCV(vote, {"boosted": [Ridge()]}, cv=2, scoring=scoring, refit="own")
    before = pickle.dumps(search)
    fit(search, WEIGHTS)
    assert pickle.dumps(search) == before
    assert not vars(own_scorer)
    assert not get_config()["enable_metadata_routing"]
