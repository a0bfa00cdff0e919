import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_mono import EGLSRegressor
from sklearn_mono.model_selection import DesignPointKFold, compare

SIMPLE = {"line": LinearRegression(), "constant": DummyRegressor()}


class NeedsLabels(RegressorMixin, BaseEstimator):
    """Predicts 0 within (-1, 1). Its fit checks that the labels came with their own rows."""

    def fit(self, X, y, replication=None):
        assert_allclose(replication, y)
        self.n_features_in_ = X.shape[1]
        return self

    def predict(self, X):
        return np.zeros(len(X))

    def predict_interval(self, X, coverage, *, kind="mean"):
        assert (coverage, kind) == (0.95, "run")
        return np.tile([-1.0, 1.0], (len(X), 1))


@pytest.fixture
def runs():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((20, 2)), 3, axis=0)
    return X, X @ [2, -1] + rng.normal(0, 0.3, 60)


def test_errors_are_those_of_cross_val_predict_and_pair_by_design_point(runs):
    X, y = runs
    result = compare(SIMPLE, X, y, cv=KFold(4))
    errors = [y - cross_val_predict(model, X, y, cv=KFold(4)) for model in SIMPLE.values()]
    squares = np.square(errors).reshape(2, 20, 3).mean(axis=2)
    rmse = np.sqrt(squares.mean(axis=1))
    assert result.best_ == "line"
    assert_allclose(result.rmse, rmse)
    assert_allclose(result.rmse_difference, rmse - rmse[0])
    without_each = np.sqrt((squares.sum(axis=1, keepdims=True) - squares) / 19)
    jackknife = np.sqrt(19) * np.std(without_each[1] - without_each[0])
    assert_allclose(result.std_error, [0, jackknife], rtol=0.05)
    assert np.isnan([result.coverage, result.violation]).all()


@pytest.mark.parametrize("cv", [None, 3])
def test_whole_design_points_are_held_out(cv):
    X = np.tile(np.arange(4.0), 5)[:, None]
    assert compare({"recall": KNeighborsRegressor(1)}, X, X[:, 0], cv=cv).rmse[0] >= 1


def test_all_get_the_same_folds_from_a_random_splitter(runs):
    twins = {"a": LinearRegression(), "b": LinearRegression()}
    result = compare(twins, *runs, cv=KFold(3, shuffle=True))
    assert result.rmse[0] == result.rmse[1]


@pytest.mark.parametrize("routing", [False, True])
def test_params_reach_the_fits_that_take_them(runs, routing):
    X, y = runs
    piped = make_pipeline(StandardScaler(), "passthrough", make_pipeline(NeedsLabels()))
    models = {
        "bare": NeedsLabels(),
        "piped": piped,
        "searched": GridSearchCV(piped, {}, cv=2, error_score="raise"),
        "transformed": TransformedTargetRegressor(piped),
        "swapped": GridSearchCV(Pipeline([("m", DummyRegressor())]), {"m": [NeedsLabels()]}, cv=2),
        "voted": VotingRegressor([("a", NeedsLabels()), ("b", LinearRegression())]),
        "stacked": StackingRegressor([("a", NeedsLabels())], cv=2),
        "takes none": LinearRegression(),
    }
    labels = pd.Series(y, index=np.arange(60)[::-1])
    with sklearn.config_context(enable_metadata_routing=routing):
        result = compare(models, X, y, params={"replication": labels})
    assert_allclose(result.coverage, [np.mean(np.abs(y) <= 1)] * 5 + [np.nan] * 3)


def test_params_may_name_a_step_or_be_requested_under_an_alias(runs):
    X, y = runs
    piped = {"piped": Pipeline([("last", NeedsLabels())])}
    assert compare(piped, X, y, params={"last__replication": list(y)}).best_ == "piped"
    with sklearn.config_context(enable_metadata_routing=True):
        piped = {"piped": make_pipeline(NeedsLabels().set_fit_request(replication="seed"))}
        assert compare(piped, X, y, params={"seed": y}).best_ == "piped"
    with pytest.warns(UserWarning, match="No fit takes the params .'replicate'"):
        compare(SIMPLE, X, y, params={"replicate": y})


def test_weights_repeat_rows_and_groups_go_to_the_splitter(runs):
    X, y = runs
    weights = np.arange(60) % 4 * (np.arange(60) > 5)
    weighted = compare(SIMPLE, X, y, params={"sample_weight": weights})
    repeated = compare(SIMPLE, X.repeat(weights, axis=0), y.repeat(weights))
    assert_allclose([weighted.rmse, weighted.std_error], [repeated.rmse, repeated.std_error])
    grouped = compare(SIMPLE, X, y, cv=GroupKFold(2), params={"groups": np.arange(60) // 30})
    assert_allclose(grouped.rmse, compare(SIMPLE, X, y, cv=KFold(2)).rmse)


def test_a_number_of_folds_keeps_groups_whole(runs):
    params = {"groups": np.arange(60) % 3}
    expected = compare(SIMPLE, *runs, cv=GroupKFold(3), params=params).rmse
    for cv in [None, 3]:
        assert_allclose(compare(SIMPLE, *runs, cv=cv, params=params).rmse, expected)
    with pytest.warns(UserWarning, match="cv ignores groups"):
        compare(SIMPLE, *runs, cv=DesignPointKFold(3), params=params)


def test_weights_that_a_fit_cannot_take_are_reported(runs):
    models = {"near": KNeighborsRegressor(), "line": LinearRegression()}
    with pytest.warns(UserWarning, match=r"'near' is fitted.* without \['sample_weight") as caught:
        compare(models, *runs, params={"sample_weight": np.arange(1, 61)})
    assert len(caught) == 1


def test_an_estimator_that_cannot_be_prepared_stops_no_other(runs):
    models = {**SIMPLE, "odd": GridSearchCV(LinearRegression(), {}, scoring="no such score")}
    with pytest.warns(UserWarning, match="'odd' failed"):
        assert compare(models, *runs, params={"sample_weight": np.ones(60)}).best_ == "line"


@pytest.mark.parametrize("library", [pd, pl])
def test_a_failure_stops_nothing_and_violations_span_all_the_runs(library):
    load = np.arange(12.0)
    X = library.DataFrame({"load": load, "policy": ["fifo", "lifo"] * 6})
    encode = make_column_transformer((OneHotEncoder(), ["policy"]), remainder="passthrough")
    models = {"<raw>": LinearRegression(), "encoded": make_pipeline(encode, LinearRegression())}
    with pytest.warns(UserWarning, match="'<raw>' failed") as caught:
        result = compare(models, X, -2 * load, monotonic_cst={"load": 1})
    assert len(caught) == 1
    table = result.to_frame()
    assert result.best_ == "encoded"
    assert table.loc["encoded", "violation"] == pytest.approx(22)
    assert table.loc["encoded", "error"] is None
    assert table.loc["<raw>", "error"].startswith("ValueError")
    assert table.loc["<raw>"].drop("error").isna().all()
    assert "<raw> failed. ValueError" in str(result)
    assert "<raw>" not in result._repr_html_()


def test_a_refused_interval_costs_only_the_coverage(runs):
    class Saturated(LinearRegression):
        def predict_interval(self, X, coverage, *, kind):
            raise ValueError("No degree of freedom is left.")

    class MeanOnly(LinearRegression):
        def predict_interval(self, X, coverage):
            raise AssertionError("An interval for the mean does not cover runs.")

    with pytest.warns(UserWarning, match="'saturated' lacks a score.*No degree"):
        result = compare({"saturated": Saturated(), "mean only": MeanOnly()}, *runs)
    assert np.isfinite(result.rmse).all()
    assert np.isnan(result.coverage).all()


def test_if_all_fail_there_is_no_best(runs):
    with pytest.warns(UserWarning, match="failed"):
        result = compare({"needy": NeedsLabels()}, *runs, params={"replication": np.zeros(60)})
    assert result.best_ is None
    assert "all failed" in str(result)


@pytest.mark.parametrize(("no", "yes"), [("early", "late"), (0, 1), (-1, 10), (False, True)])
def test_a_classifier_sees_its_labels_and_is_judged_by_its_probability(runs, no, yes):
    X, y = runs
    labels = np.where(y > 0.5, yes, no)
    logit = LogisticRegression(class_weight={no: 3, yes: 1})
    chance = np.vstack(
        [clone(logit).fit(X[a], labels[a]).predict_proba(X[b]) for a, b in KFold(3).split(X)]
    )
    result = compare({"logit": logit}, X, labels, cv=KFold(3), monotonic_cst=[1, -1])
    assert result.rmse[0] ** 2 == pytest.approx(np.mean(((y > 0.5) - chance[:, 1]) ** 2))
    assert result.violation[0] == 0


def test_workers_and_units_change_nothing(runs):
    X, y = runs
    models = {"plane": EGLSRegressor(), "constant": DummyRegressor()}
    result = compare(models, X, y)
    with parallel_config(backend="threading"):
        scaled = compare(models, X, 1e-30 * y, n_jobs=2)
    assert_allclose(1e30 * scaled.std_error, result.std_error)
    assert not hasattr(models["plane"], "coef_")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimators": [LinearRegression()]}, "dict of them by name"),
        ({"estimators": {"line": LinearRegression}}, "'line' is .* Give an instance"),
        ({"y": [np.nan] * 60}, "Drop that row"),
        ({"X": np.ones((60, 1))}, "one design point"),
        ({"cv": 21}, "20 design points"),
        ({"cv": []}, "holds out no run"),
        ({"cv": [([0], [60])]}, "among the 60 rows"),
        ({"monotonic_cst": {"load": 1}}, "names the column 'load'"),
        ({"params": [1]}, "params must be a dict"),
        ({"params": {"replication": [1, 2]}}, "2 values for 60 rows"),
    ],
)
def test_bad_arguments_are_named(runs, arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"estimators": SIMPLE, "X": runs[0], "y": runs[1], **arguments})
