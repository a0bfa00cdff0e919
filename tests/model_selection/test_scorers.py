import functools

import numpy as np
import pytest
import sklearn
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_mono import (
    CountRegressor,
    FiniteMixtureGLM,
    HeteroskedasticProbit,
    StochasticKrigingRegressor,
)
from sklearn_mono.model_selection import (
    DesignPointKFold,
    interval_coverage_scorer,
    log_likelihood_scorer,
    neg_bic_scorer,
    neg_interval_score_scorer,
    neg_point_rmse_scorer,
)


class UnitIntervals:
    def predict_interval(self, X, coverage):
        return np.asarray(X) + np.array([-1.0, 1.0])


def test_the_rmse_of_points_counts_each_point_once():
    X, y = np.c_[[2, 0, 2, 1, 0, 2, 3]], np.array([1.0, 1, 2, 4, -3, 9, 50])
    model = LinearRegression().fit([[0], [1]], [0, 1])
    assert neg_point_rmse_scorer(model, X[:-1], y[:-1]) == pytest.approx(-np.sqrt(14 / 3))
    weighted = neg_point_rmse_scorer(model, X, y, sample_weight=[0, 3, 1, 5, 1, 0, 0])
    assert weighted == pytest.approx(-np.sqrt(9 / 3))


def test_the_rmse_of_points_compares_a_classifiers_probability_with_their_shares():
    X, y = np.repeat([[0], [1]], 4, axis=0), np.array(["lost", "won"])[[0, 0, 0, 1, 0, 1, 1, 1]]
    model = HeteroskedasticProbit(scale_features=[]).fit(X, y)
    assert neg_point_rmse_scorer(model, X, y) == pytest.approx(0, abs=1e-6)
    assert neg_point_rmse_scorer(model, X, y[::-1]) == pytest.approx(-0.5)


def test_likelihood_scores_reach_through_a_pipeline():
    rng = np.random.default_rng(0)
    X = rng.normal(50, 10, (80, 1))
    y, weights = rng.poisson(np.exp(X[:, 0] / 30)), rng.integers(0, 3, 80)
    model = make_pipeline(StandardScaler(), "passthrough", CountRegressor()).fit(X, y)
    expected = stats.poisson.logpmf(y, model.predict(X))
    assert log_likelihood_scorer(model, X, y) == pytest.approx(expected.mean())
    weighted = log_likelihood_scorer(model, X, y, sample_weight=weights)
    assert weighted == pytest.approx(np.average(expected, weights=weights))
    assert neg_bic_scorer(model, X, y) == pytest.approx(2 * expected.sum() - 2 * np.log(80))
    with pytest.raises(ValueError, match="takes no unit"):
        log_likelihood_scorer(model, X, y, unit=y)


def test_a_search_routes_trials_to_the_scorer_and_finds_two_classes():
    rng = np.random.default_rng(0)
    X, trials = rng.random((120, 1)), rng.integers(20, 40, 120)
    y = rng.binomial(trials, np.where(rng.random(120) < 0.5, 0.2, 0.7)) / trials
    search = GridSearchCV(
        make_pipeline(StandardScaler(), FiniteMixtureGLM(family="binomial", random_state=0)),
        {"finitemixtureglm__n_components": [1, 2]},
        scoring={"held out": log_likelihood_scorer, "bic": neg_bic_scorer},
        refit="held out",
        cv=KFold(2),
        error_score="raise",
    )
    with pytest.raises(ValueError, match="metadata routing"):
        search.fit(X, y, finitemixtureglm__trials=trials)
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, y, trials=trials)
    assert list(search.cv_results_["rank_test_held out"]) == [2, 1]
    assert list(search.cv_results_["rank_test_bic"]) == [2, 1]


def test_interval_scores_by_hand():
    X, y = [[0], [10], [20]], [0.5, 13, 20]
    assert interval_coverage_scorer(UnitIntervals(), X, y) == pytest.approx(2 / 3)
    score = neg_interval_score_scorer(UnitIntervals(), X, y, coverage=0.9)
    assert score == pytest.approx(-(2 + 20 * 2 / 3))


def test_the_noise_of_held_out_means_does_not_count_as_a_miss():
    X = np.repeat(np.arange(1000.0), 5)[:, None]
    y = X[:, 0] + np.random.default_rng(0).normal(0, 100, len(X))
    assert interval_coverage_scorer(UnitIntervals(), X, y) == pytest.approx(0.95, abs=0.02)


def test_interval_scorers_work_in_a_search():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((20, 1)), 4, axis=0)
    y = np.sin(5 * X[:, 0]) + rng.normal(0, 0.1, 80)
    search = GridSearchCV(
        make_pipeline(StandardScaler(), StochasticKrigingRegressor(random_state=0)),
        {"stochastickrigingregressor__trend": ["constant", "linear"]},
        scoring={
            "score": neg_interval_score_scorer,
            "coverage": functools.partial(interval_coverage_scorer, coverage=0.99),
        },
        refit="score",
        cv=DesignPointKFold(2),
        error_score="raise",
    ).fit(X, y)
    assert -2 < search.best_score_ < 0
    assert search.cv_results_["mean_test_coverage"].min() > 0.8


@pytest.mark.parametrize(
    "scorer", [log_likelihood_scorer, neg_bic_scorer, interval_coverage_scorer]
)
def test_a_model_of_the_wrong_kind_is_named(scorer):
    with pytest.raises(ValueError, match="LinearRegression has no"):
        scorer(LinearRegression().fit([[0], [1]], [0, 1]), [[0], [1]], [0, 1])


@pytest.mark.parametrize(
    "scorer",
    [log_likelihood_scorer, neg_bic_scorer, interval_coverage_scorer, neg_interval_score_scorer],
)
def test_a_scorer_gets_the_same_weights_alone_and_beside_others(scorer):
    class Counts(CountRegressor):
        def predict_interval(self, X, coverage):
            return self.predict(X)[:, None] + np.array([-0.5, 0.5])

    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((12, 1)), 3, axis=0)
    y = rng.poisson(5 + 5 * X[:, 0])
    alone, together = (
        GridSearchCV(Counts(), {}, cv=2, scoring=scoring, refit="ours", error_score="raise")
        .fit(X, y, sample_weight=1 + np.arange(36) % 3)
        .best_score_
        for scoring in (scorer, {"ours": scorer, "other": "r2"})
    )
    assert together == pytest.approx(alone)


def test_weights_of_interval_scores_repeat_rows():
    X = np.array([[0], [0], [10], [10], [20]])
    y = np.array([1, 4, 13, 15, 99])
    weights = [2, 1, 3, 2, 0]
    repeated = neg_interval_score_scorer(UnitIntervals(), X.repeat(weights, 0), y.repeat(weights))
    weighted = neg_interval_score_scorer(UnitIntervals(), X, y, sample_weight=weights)
    assert weighted == pytest.approx(repeated)


def test_an_interval_score_does_not_depend_on_the_labels():
    X = np.repeat(np.linspace(0, 1, 5), 20)[:, None]
    y = (np.random.default_rng(0).random(100) < 0.8 - 0.5 * X[:, 0]).astype(int)
    scores = [
        neg_interval_score_scorer(HeteroskedasticProbit(scale_features=[]).fit(X, each), X, each)
        for each in [y, y + 1, np.where(y, "won", "lost")]
    ]
    assert scores == pytest.approx([scores[0]] * 3)


def test_a_transformed_target_is_scored_on_its_runs():
    class RunIntervals(LinearRegression):
        def predict_interval(self, X, coverage, *, kind):
            return self.predict(X)[:, None] + np.array([-1.0, 1.0])

    model = TransformedTargetRegressor(RunIntervals(), func=np.log, inverse_func=np.exp)
    model.fit([[0], [1]], np.exp([0, 1]))
    X = [[0], [0], [0], [5]]
    y = np.exp([0.5, 2, -2, 5])
    assert interval_coverage_scorer(model, X, y) == pytest.approx((1 / 3 + 1) / 2)
