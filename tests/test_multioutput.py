import io
import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import skops.io
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from sklearn_mono import (
    ConstrainedQuadraticRegressor,
    CountRegressor,
    EGLSRegressor,
    MonotoneGPRegressor,
    MultiOutputEmulator,
    StochasticKrigingRegressor,
    predict_interval,
)
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono.design import best_setting, simulate
from tests.support import generators, rmse

KRIGING = StochasticKrigingRegressor(kernel="gaussian", random_state=0)
TIMES = np.linspace(0, 2, 60)
NEW = np.random.default_rng(1).random((100, 2))


def named_runs():
    """Two noisy planes, whose noise has the correlation -0.8."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(np.repeat(rng.random((20, 2)), 5, axis=0), columns=["load", "speed"])
    noise = 0.2 * rng.multivariate_normal([0, 0], [[1, -0.8], [-0.8, 1]], 100)
    return X, pd.DataFrame(X.to_numpy() @ [[3, 0], [-1, 2]] + noise, columns=["wait", "cost"])


def charge(X):
    """A curve that starts at 0.1, and rises with time and with both inputs."""
    return 0.1 + (1 + X[:, :1]) * (1 - np.exp(-(1 + 4 * X[:, 1:]) * TIMES))


class Recorder(RegressorMixin, BaseEstimator):
    def __init__(self, family="gaussian"):
        self.family = family

    def fit(self, X, y, sample_weight=None, replication=None, noise_variance=None, trials=None):
        given = {k: v for k, v in locals().items() if k != "self" and v is not None}
        self.given_ = given
        return self

    def predict(self, X):
        return np.zeros(len(X))


@pytest.fixture(scope="module")
def curve():
    X = qmc.LatinHypercube(2, rng=0).random(16)
    return MultiOutputEmulator(KRIGING, grid=TIMES, grid_cst=1).fit(X, charge(X))


# Named outputs


def test_each_output_has_the_model_that_it_would_have_alone():
    X, Y = named_runs()
    Y.loc[[3, 50], "wait"] = np.nan
    labels = np.tile(list("abcde"), 20)
    model = MultiOutputEmulator({"cost": EGLSRegressor(), "wait": KRIGING})
    model.fit(X, Y, replication=labels)
    prediction, std = model.predict(X, return_std=True)
    for k, (name, has) in enumerate(Y.notna().items()):
        alone = clone(model.estimator[name]).fit(X[has], Y[name][has], replication=labels[has])
        assert_allclose([prediction[:, k], std[:, k]], alone.predict(X, return_std=True))
        assert_allclose(model[name].predict(X), prediction[:, k])
        ends = predict_interval(make_pipeline(model), X, 0.8, kind="run")
        assert_allclose(ends[:, k], alone.predict_interval(X, 0.8, kind="run"))
    assert model[1] is model["cost"]
    assert model.score(X, Y[["cost", "wait"]]) == model.score(X, Y) > 0.8
    with pytest.raises(KeyError, match="'wait' 'cost'"):
        model["profit"]


def test_a_vector_gives_what_the_estimator_gives_and_a_column_keeps_its_axis():
    X, Y = named_runs()
    model, alone = (m.fit(X, Y["wait"]) for m in [MultiOutputEmulator(KRIGING), clone(KRIGING)])
    assert_array_equal(model.predict(X), alone.predict(X))
    assert_array_equal(model.predict_interval(X), alone.predict_interval(X))
    assert_array_equal(model.sample_y(X, 3, 0), alone.sample_y(X, 3, 0))
    assert model.fit(X, Y[["wait"]]).sample_y(X, 3).shape == (100, 1, 3)


def test_a_constant_output_is_predicted_exactly_and_disturbs_no_other():
    X, Y = named_runs()
    model = MultiOutputEmulator({"wait": EGLSRegressor()})
    model.fit(X, Y.assign(cost=0.3))
    assert_array_equal(model.predict(X)[:, 1], 0.3)
    assert_allclose(model.correlation_, np.eye(2), atol=1e-12)
    assert_allclose(model.sample_y(X, 2, 0)[:, 1], 0.3, atol=1e-3)


def test_draws_have_the_correlation_of_the_noise_and_keep_each_law():
    X, Y = named_runs()
    model = MultiOutputEmulator(EGLSRegressor()).fit(X, Y)
    rows = X.iloc[[0, 0, 7]]
    runs = model.sample_y(rows, 4000, 0, kind="run")
    assert np.corrcoef(runs[0])[0, 1] == pytest.approx(-0.8, abs=0.1)
    assert abs(np.corrcoef(runs[0, 0], runs[1, 0])[0, 1]) < 0.15
    means = model.sample_y(rows, 4000, 0)
    assert np.corrcoef(means[0])[0, 1] < -0.3
    assert_array_equal(means[0], means[1])
    ends = np.moveaxis(np.quantile(means, [0.1, 0.9], axis=-1), 0, -1)
    assert_allclose(ends, model.predict_interval(rows, 0.8), atol=0.01)


def test_each_model_gets_the_arguments_that_it_has_use_for():
    X, Y = named_runs()
    Y = Y.assign(share=[np.nan, *[0.5] * 99])
    models = {"wait": Recorder(), "cost": LinearRegression(), "share": Recorder("binomial")}
    variances = pd.DataFrame({"wait": np.arange(100.0)})
    model = MultiOutputEmulator(models)
    model.fit(X, Y, sample_weight=2, noise_variance=variances, trials=np.arange(100) + 2)
    assert model["wait"].given_.keys() == {"X", "y", "sample_weight", "noise_variance"}
    assert model["share"].given_.keys() == {"X", "y", "sample_weight", "trials"}
    assert_array_equal(model["share"].given_["trials"], np.arange(3, 102))
    model = MultiOutputEmulator(Recorder()).fit(X, Y, noise_variance=np.tile([1, 2, 3], (100, 1)))
    assert [each.given_["noise_variance"][0] for each in model.estimators_] == [1, 2, 3]
    with pytest.warns(UserWarning, match=r"No estimator takes \['replication'\]"):
        MultiOutputEmulator(LinearRegression()).fit(X, Y, replication=np.arange(100))


def test_a_search_routes_weights_and_trials_and_workers_change_nothing():
    X, Y = named_runs()
    shares, weights = (Y.median() < Y) * 0.5 + 0.25, np.arange(100) % 3
    given = {"sample_weight": weights, "trials": np.full(100, 4)}
    model = MultiOutputEmulator(ConstrainedQuadraticRegressor(None, family="binomial"), n_jobs=2)
    with sklearn.config_context(enable_metadata_routing=True), joblib.parallel_config("threading"):
        model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        search = GridSearchCV(make_pipeline(model), {}, cv=KFold(2), error_score="raise")
        search.fit(X, shares, **given)
    alone = clone(model.estimator).fit(X, shares["cost"], **given)
    assert_allclose(search.predict(X)[:, 1], alone.predict(X))


def test_a_factor_that_a_member_marks_is_known_to_the_tools():
    X, Y = named_runs()
    X["speed"] = np.arange(100) // 5 % 3
    model = MultiOutputEmulator(EGLSRegressor(categorical_features=["speed"])).fit(X, Y)
    assert Surrogate(model).columns.factor(1).levels == (0, 1, 2)


# Curves


def test_a_curve_is_as_good_between_its_knots_as_at_them(curve):
    truth, ends = charge(NEW), curve.predict_interval(NEW)
    between = np.delete(np.arange(60), curve.knots_)
    assert len(curve.estimators_) == 18
    errors = curve.predict(NEW) - truth
    assert rmse(errors[:, between], 0) < 1.2 * rmse(errors[:, curve.knots_], 0) < 0.01
    is_inside = (ends[..., 0] <= truth) & (truth <= ends[..., 1])
    assert is_inside[:, between[1:]].mean() >= is_inside[:, curve.knots_].mean()
    draws = curve.sample_y(NEW, 200, 0)
    assert np.diff(draws, axis=1).min() >= 0
    assert min(draws.min(), ends.min()) == 0.1  # the fixed start is a floor
    # Independent draws of the knots would give the area a third of this spread.
    assert np.mean(draws.sum(axis=1).std(axis=-1) / draws.std(axis=-1).sum(axis=1)) > 0.7


def test_a_position_is_a_model_that_serves_as_a_limit(curve):
    for k in [40, 41]:
        position = pickle.loads(pickle.dumps(curve[round(TIMES[k], 12)]))
        assert_array_equal(position.predict(NEW), curve.predict(NEW)[:, k])
        assert_array_equal(position.predict_interval(NEW), curve.predict_interval(NEW)[:, k])
    ask = {"bounds": [(0, 1), (0, 1)], "fixed": {1: 0.9}, "random_state": 0}
    best = best_setting(lambda X: X[:, 0], limits=[(position, 1.6, None)], **ask)
    assert next(iter(best.x.values())) == pytest.approx(0.5, abs=0.02)
    with pytest.raises(ValueError, match="Take one of its outputs"):
        best_setting(curve, **ask)


def test_a_curve_saves_whole(curve):
    archive = skops.io.dumps(curve)
    untrusted = skops.io.get_untrusted_types(data=archive)
    assert all(name.endswith(("Emulator", "Regressor")) for name in untrusted)
    loaded = skops.io.loads(archive, trusted=untrusted)
    assert_array_equal(loaded.sample_y(NEW[:3], 2, 0), curve.sample_y(NEW[:3], 2, 0))


@settings(max_examples=8)
@given(generators)
def test_signs_hold_at_every_position_and_along_a_shuffled_grid(rng):
    X, grid = rng.random((rng.integers(2, 20), 2)), rng.permutation(30)
    Y = rng.normal(size=(len(X), 30)) + X[:, :1] * np.sin(grid) - grid
    Y[0, rng.random(30) < 0.3] = np.nan
    model = MultiOutputEmulator(LinearRegression(positive=True), grid=grid, grid_cst=-1).fit(X, Y)
    low, high = model.predict(3 * NEW - 1), model.predict(3 * NEW - 1 + rng.random(NEW.shape))
    assert (high >= low - 1e-9).all()
    assert np.diff(low[:, grid.argsort()]).max() <= 0


def test_a_wave_with_more_peaks_than_knots_is_followed():
    def wave(X):
        return X[:, :1] * TIMES + (1 + X[:, 1:]) * np.sin(40 * TIMES)

    model = MultiOutputEmulator(LinearRegression(), grid=TIMES).fit(NEW[:20], wave(NEW[:20]))
    assert_allclose(model.predict(NEW), wave(NEW), atol=0.01)  # straight lines miss by over 1


def test_the_misses_beside_a_moving_kink_do_not_cancel_in_the_area():
    X = qmc.LatinHypercube(2, rng=0).random(20)
    ramps = np.maximum(TIMES - 0.4 - X[:, :1], 0) * (1 + X[:, 1:] ** 2)
    model = MultiOutputEmulator(KRIGING, grid=TIMES).fit(X, ramps)
    misses = model._curve.misses["mean"]
    if_all_alike = np.linalg.norm(misses, axis=1).sum()
    assert 0.7 * if_all_alike < np.linalg.norm(misses.sum(axis=0)) < 0.9 * if_all_alike


def test_noise_between_the_knots_widens_a_run_and_not_the_mean():
    rng = np.random.default_rng(0)
    X = np.repeat(NEW[:20], 3, axis=0)
    Y = X[:, :1] + TIMES * X[:, 1:] + 0.1 * rng.normal(size=(60, 60))
    model = MultiOutputEmulator(EGLSRegressor(), grid=TIMES).fit(X, Y)
    between = np.delete(np.arange(60), model.knots_)
    widths = np.diff(model.predict_interval(NEW)).mean(axis=(0, 2))
    assert widths[between].mean() < 1.5 * widths[model.knots_].mean()
    runs = model.sample_y(NEW[:5], 500, 0, kind="run")
    assert runs.std(axis=-1)[:, between].mean() == pytest.approx(0.1, rel=0.15)


def test_counts_stay_above_their_floor_and_a_stated_ceiling_holds_between_knots():
    X = NEW[:30, :1]
    counts = np.random.default_rng(0).poisson(0.3 + 4 * X * TIMES[:24] ** 2)
    model = MultiOutputEmulator(CountRegressor(), grid=TIMES[:24]).fit(X, counts)
    assert model.predict_interval([[-3], [0.5]]).min() >= 0
    Y = X * np.arange(4) / 3
    model = MultiOutputEmulator(MonotoneGPRegressor(1, y_max=1, random_state=0), grid=range(4))
    assert model.fit(X, Y).predict_interval([[9]]).max() == 1
    assert len(model.knots_) == 2


def test_a_fixed_start_is_known_in_any_unit_but_a_count_of_zero_is_not():
    X, Y = NEW[:20], charge(NEW[:20])[:, :5] - 0.1
    model = MultiOutputEmulator(EGLSRegressor(), grid=range(5))
    small, plain = (model.fit(X, unit * Y).predict_interval(3 * NEW) / unit for unit in [1e-9, 1])
    assert_allclose(small, plain, atol=1e-6)
    assert not plain[:, 0].any()
    assert model.set_params(grid=[0, 1]).fit(X, Y[:, :2]).sample_y(X, 3).shape == (20, 2, 3)
    counts = np.round(20 * Y) * [0, 0, 0, 1, 1]
    model = MultiOutputEmulator(CountRegressor(), grid=range(5))
    assert (model.fit(X, counts).predict_interval(X)[:, :3, 1] > 0.01).all()


def test_a_wrong_sign_along_the_grid_is_pointed_out():
    with pytest.warns(UserWarning, match="against grid_cst=-1"):
        MultiOutputEmulator(LinearRegression(), grid=TIMES, grid_cst=-1).fit(NEW, charge(NEW))


# Tables


def test_curves_are_read_in_every_form_in_which_runs_are_kept():
    def simulator(size, seed):
        return {"path": size * np.array([0, 0.5, 0.75])}

    X = pd.DataFrame({"size": [1.0, 2.0, 3.0, 4.0]})
    cells = simulate(simulator, X)["path"]
    cells[2] = None
    lists = [None if cell is None else cell.tolist() for cell in cells]
    wide = np.array([cell or [np.nan] * 3 for cell in lists])
    forms = [
        cells,
        cells.to_frame(),
        lists,
        {"path": lists},
        pd.read_csv(io.StringIO(cells.to_csv()))["path"],
        pd.Series(lists).astype(str).where(cells.notna()),
        pl.Series(lists),
        pl.DataFrame({"path": lists}),
        pl.DataFrame({"path": wide}),
        pl.DataFrame(wide).fill_nan(None),
        pd.DataFrame(wide).astype("Float64"),
    ]
    for Y in forms:
        model = MultiOutputEmulator(LinearRegression(), grid=[0, 1, 2]).fit(X, Y)
        assert_allclose(model.predict(X), np.outer(X, [0, 0.5, 0.75]), atol=1e-12)
        assert model.score(X, Y) == pytest.approx(1)
    both = MultiOutputEmulator({"path": LinearRegression(), "size": Recorder()})
    names = both.fit(X, X.assign(path=cells)).output_names_
    assert list(names) == ["size", "path[0]", "path[1]", "path[2]"]


@pytest.mark.parametrize(
    ("parameters", "Y", "message"),
    [
        ({}, [[1, np.nan]] * 3, "NaN in every run of the output '1'"),
        ({}, [[1, 2], [1, np.inf], [1, 2]], "infinity in row 1 of the output '1'"),
        ({}, [[1, 2], [1, 2, 3], [1, 2]], r"shape \(2,\) in row 0, and \(3,\) in row 1"),
        ({}, [[1, 2], 5, [1, 2]], r"shape \(\) in row 1"),
        ({}, ["[1 2 ... 9]"] * 3, "Save the runs as Parquet"),
        ({}, pd.DataFrame({"a": [1, 2, 3], "note": list("xyz")}), "'note' holds text"),
        ({}, [[1, 2]] * 4, "inconsistent numbers"),
        ({}, np.ones((3, 5001)), "give its positions as grid"),
        ({"estimator": {"b": EGLSRegressor()}}, {"a": [1, 2, 3]}, r"names the outputs \['b'\]"),
        ({"estimator": EGLSRegressor}, np.eye(3), "an instance of a regressor"),
        ({"estimator": CountRegressor()}, {"a": [1, -2, 3]}, "For the output 'a'"),
        ({"estimator": {}, "grid": [0, 1, 2]}, np.eye(3), "not a dict"),
        ({"grid": [0, 1]}, np.eye(3), "grid has 2 positions"),
        ({"grid": [0, 1, 1]}, np.eye(3), "2 of them distinct"),
        ({"grid_cst": 1}, np.eye(3), "Give its positions as grid"),
        ({"grid_cst": "up"}, np.eye(3), "grid_cst must be"),
    ],
)
def test_bad_input_is_named(parameters, Y, message):
    with pytest.raises(ValueError, match=message):
        MultiOutputEmulator(**parameters).fit([[0], [1], [2]], Y)
