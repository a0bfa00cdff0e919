"""Every tool takes every model, however it is wrapped."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, StackingRegressor, VotingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import VarianceThreshold
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    OneHotEncoder,
    PowerTransformer,
    StandardScaler,
)

from sklearn_mono import (
    EGLSRegressor,
    HeteroskedasticProbit,
    StochasticKrigingRegressor,
    predict_interval,
)
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono.design import best_setting, max_variance_points, next_runs
from sklearn_mono.inspection import ProfileDisplay, monotonicity_violation, sobol_indices
from sklearn_mono.model_selection import compare

rng = np.random.default_rng(0)
X = rng.random((30, 2))
Y = np.exp(X.sum(axis=1) + rng.normal(0, 0.2, 30))


def model():
    return StochasticKrigingRegressor(kernel="gaussian", random_state=0)


def transformed(func, inverse_func, inner=None):
    return TransformedTargetRegressor(inner or model(), func=func, inverse_func=inverse_func)


def test_wrappers_nest_in_any_order():
    inner = make_pipeline(StandardScaler(), model())
    search = GridSearchCV(
        make_pipeline("passthrough", transformed(np.log, np.exp, inner)), {}, cv=2
    )
    expected = np.exp(model().fit(X, np.log(Y)).predict_interval(X, 0.8, kind="run"))
    assert_allclose(predict_interval(search.fit(X, Y), X, 0.8, kind="run"), expected, rtol=1e-5)
    frozen = make_pipeline(FrozenEstimator(search))
    assert_allclose(predict_interval(frozen, X, 0.8, kind="run"), expected, rtol=1e-5)


def test_a_falling_transform_keeps_the_ends_in_order():
    found = predict_interval(transformed(np.negative, np.negative).fit(X, Y), X, kind="run")
    assert_allclose(found, -model().fit(X, -Y).predict_interval(X, kind="run")[:, ::-1])


def test_what_has_no_interval_is_refused():
    with pytest.raises(ValueError, match='Ask for kind="run"'):
        predict_interval(transformed(np.log, np.exp).fit(X, Y), X)
    squared = transformed(np.sqrt, np.square).set_params(regressor__y_min=None)
    with pytest.raises(ValueError, match="turns back"):
        predict_interval(squared.fit(X, rng.random(30) ** 8), X, kind="run")
    with pytest.raises(ValueError, match="Ridge has no predict_interval"):
        predict_interval(make_pipeline(Ridge()).fit(X, Y), X)
    with pytest.raises(NotFittedError):
        predict_interval(GridSearchCV(model(), {}), X)
    with pytest.raises(ValueError, match="kind must be"):
        predict_interval(model().fit(X, Y), X, kind="runs")


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "peer", [BayesianRidge(), StackingRegressor([("a", Ridge())], BayesianRidge(), cv=2)]
)
def test_return_std_gives_a_normal_interval_for_the_mean(peer, routing):
    mean, std = peer.fit(X, Y).predict(X, return_std=True)
    with config_context(enable_metadata_routing=routing):
        assert_allclose(predict_interval(peer, X, 0.8).T, stats.norm.interval(0.8, mean, std))
        with pytest.raises(ValueError, match="noise of a run"):
            predict_interval(peer, X, kind="run")


def test_several_outputs_have_an_interval_each():
    process = GaussianProcessRegressor(alpha=0.1, optimizer=None).fit(X, np.c_[Y, -Y])
    mean, std = process.predict(X, return_std=True)
    assert_allclose(predict_interval(process, X), np.stack(stats.norm.interval(0.95, mean, std), 2))


def test_a_scaled_target_keeps_all_that_is_known_of_the_mean():
    plain = Surrogate(EGLSRegressor().fit(X, Y))
    wrapper = TransformedTargetRegressor(EGLSRegressor(), transformer=StandardScaler())
    scaled = Surrogate(wrapper.fit(X, Y))
    assert_allclose(scaled.interval(X, 0.9), plain.interval(X, 0.9), rtol=1e-5)
    assert_allclose(scaled.std(X), plain.std(X), rtol=1e-5)
    assert_allclose(scaled.draws(X, 500, 0).mean(axis=1), plain.mean(X), atol=0.2)


def test_draws_are_correlated_by_their_normal_scores():
    draws = np.random.default_rng(0).normal(size=(4, 200)).cumsum(axis=0)
    draws[1], draws[3] = np.maximum(draws[1], 0), 7  # at a floor, and known

    class Drawing(Ridge):
        def sample_y(self, X, n_samples, random_state):
            return np.exp(draws)

    found = Surrogate(Drawing().fit(X, Y)).correlation(X[:4], 200, np.random.default_rng(0))
    scores = stats.norm.ppf(stats.rankdata(draws[:3], axis=1) / 201)
    assert_allclose(found, np.pad(np.corrcoef(scores), (0, 1)), atol=1e-12)


class OwnIntervals:
    def predict(self, X):
        return 2 * X[:, 0] + X[:, 1]

    def predict_interval(self, X, coverage):
        return self.predict(X)[:, None] + np.outer(0.1 + X[:, 0], stats.norm.interval(coverage))


PLANE = 2 * X[:, 0] + X[:, 1] + rng.normal(0, 0.3, 30)
MODELS = {
    "process": lambda: GaussianProcessRegressor(alpha=0.2, optimizer=None).fit(X, PLANE),
    "frozen": lambda: FrozenEstimator(make_pipeline(BayesianRidge()).fit(X, PLANE)),
    "scaled": lambda: TransformedTargetRegressor(
        GridSearchCV(EGLSRegressor(), {}, cv=2), transformer=StandardScaler()
    ).fit(X, PLANE),
    "classifier": lambda: HeteroskedasticProbit(scale_features=[]).fit(X, PLANE > 1.5),
    "own": OwnIntervals,
}


@pytest.mark.parametrize("name", MODELS)
def test_every_tool_takes_a_model_that_knows_its_error(name):
    fitted, bounds = MODELS[name](), [(0, 1), range(1)]
    limit = predict_interval(fitted, np.array([[0.7, 0]]), 0.9)[0, 1]
    ask = {"limits": [(fitted, None, limit)], "maximize": True, "random_state": 0}
    assert best_setting(lambda X: X[:, 0], bounds, **ask).x[0] == pytest.approx(0.7, abs=1e-3)
    assert next_runs(lambda X: X[:, 0], 2, bounds, **ask).shape == (2, 2)
    assert max_variance_points(fitted, 2, bounds, random_state=0).shape == (2, 2)
    assert monotonicity_violation(fitted, X, [-1, 0])[0] > 0.3
    assert ProfileDisplay.from_estimator(fitted, X).intervals


# A column of numbers that some part of the model takes as a factor

LEVELS = [0, 3, 10]
RUNS = pd.DataFrame({"load": X[:, 0], "spares": LEVELS * 10})
WAITS = RUNS["load"] + RUNS["spares"].map({0: 2, 3: 0, 10: 1}) + rng.normal(0, 0.05, 30)


def with_factor(position):
    return EGLSRegressor(categorical_features=[position])


def encoded(columns):
    return make_column_transformer((OneHotEncoder(drop="first"), columns), remainder="passthrough")


FACTOR_MODELS = {
    "last step": make_pipeline("passthrough", with_factor("spares")),
    "scaled": make_pipeline(SimpleImputer(), StandardScaler(), VarianceThreshold(), with_factor(1)),
    "moved": make_pipeline(
        make_column_transformer(("passthrough", ["spares"]), (StandardScaler(), [0])),
        with_factor(0),
    ),
    "encoded": GridSearchCV(make_pipeline(encoded(["spares"]), BayesianRidge()), {}, cv=2),
    "nested": TransformedTargetRegressor(
        make_pipeline(make_pipeline(encoded(slice(1, 2))), Ridge()), transformer=StandardScaler()
    ),
    "voted": VotingRegressor([("plane", Ridge()), ("levels", with_factor(1))]),
}


@pytest.mark.parametrize("name", FACTOR_MODELS)
def test_no_tool_asks_at_a_level_that_does_not_exist(name):
    """There our models would warn, and an encoder would raise."""
    fitted = FACTOR_MODELS[name].fit(RUNS, WAITS)
    assert ProfileDisplay.from_estimator(fitted, RUNS).grids["spares"].tolist() == LEVELS
    fall = np.ptp(fitted.predict(pd.DataFrame({"load": 0.5, "spares": [0, 3]})))
    assert_allclose(monotonicity_violation(fitted, RUNS, {"spares": 1}), [0, fall])
    compared = compare({name: fitted}, RUNS, WAITS, cv=KFold(2), monotonic_cst={"spares": 1})
    assert compared.violation[0] == pytest.approx(fall, rel=0.2)
    bounds = {"load": (0, 1), "spares": (0, 10)}
    assert sobol_indices(fitted, bounds, random_state=0).total_order.argmax() == 1
    assert best_setting(fitted, bounds, random_state=0).x["spares"] == 3


def test_a_decision_keeps_to_the_levels_that_were_seen():
    fitted = FACTOR_MODELS["encoded"].fit(RUNS, WAITS)
    with pytest.warns(UserWarning, match=r"saw only \[3, 10\]"):
        best = best_setting(fitted, {"load": (0, 1), "spares": range(1, 11)}, random_state=0)
    assert best.x["spares"] == 3
    assert set(max_variance_points(fitted, 4, {"load": (0, 1)}, random_state=0)[:, 1]) <= {0, 3, 10}


def test_boosting_has_levels_but_a_binned_number_has_none():
    boosted = HistGradientBoostingRegressor(max_iter=1, categorical_features=["spares"])
    grids = ProfileDisplay.from_estimator(boosted.fit(RUNS, WAITS), RUNS).grids
    assert grids["spares"].tolist() == LEVELS
    bins = KBinsDiscretizer(2, encode="ordinal", strategy="uniform")
    assert not Surrogate(make_pipeline(bins, OneHotEncoder(), Ridge()).fit(RUNS, WAITS)).factors(
        RUNS
    )


@pytest.mark.parametrize(
    "step", [FunctionTransformer(lambda X: np.sqrt(X.to_numpy())), PowerTransformer()]
)
def test_rows_show_a_factor_behind_any_step(step):
    fitted = make_pipeline(step, with_factor(1)).fit(RUNS, WAITS)
    grids = ProfileDisplay.from_estimator(fitted, RUNS).grids
    assert (len(grids["load"]), grids["spares"].tolist()) == (50, LEVELS)
