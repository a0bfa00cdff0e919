import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline
from scipy.optimize import lsq_linear
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_predict

from sklearn_mono import IsotonicPartialOrderRegressor
from sklearn_mono.datasets import load_auto_mpg
from sklearn_mono.isotonic._guide import _solve_with_signs
from sklearn_mono.isotonic._terms import InputCurve
from tests.support import generators, rmse

pytestmark = pytest.mark.filterwarnings("ignore:Most rows have nothing")
any_signs = st.lists(st.sampled_from([1, -1, 0]), min_size=1, max_size=4).map(np.array)


def smooth(signs, **options):
    return IsotonicPartialOrderRegressor(signs, interpolation="smooth", **options)


def skewed_runs(rng, signs, n):
    X = rng.lognormal(0, rng.choice([0.3, 3]), (n, len(signs)))
    X[:, signs == 0] = np.round(X[:, signs == 0], rng.choice([0, 6]))
    return X, np.exp(np.tanh(X) @ signs) + rng.normal(0, rng.choice([0, 0.1, 3]), n)


@given(generators, any_signs, st.sampled_from([2, 3, 8, 40]))
def test_it_meets_the_fitted_values_and_never_falls(rng, signs, n):
    X, y = skewed_runs(rng, signs, n)
    model = smooth(signs).fit(X, y)
    assert_array_equal(model.predict(model.design_points_), model.fitted_values_)
    for j in np.flatnonzero(signs):
        line = np.sort(np.r_[X[:, j], rng.normal(0, 5, 40), -1e300, 1e300])
        for start in [X[0], X[1] + rng.normal(0, 0.1, len(signs))]:
            queries = np.tile(start, (len(line), 1))
            queries[:, j] = line
            assert (signs[j] * np.diff(model.predict(queries)) >= 0).all()


@given(generators, any_signs)
def test_row_order_and_units_change_nothing_and_weights_are_repeats(rng, signs):
    X = rng.random((25, len(signs)))
    y = np.exp(X @ signs) + rng.normal(0, 0.3, 25)
    counts = rng.integers(1, 4, 25)
    queries = rng.uniform(-0.5, 1.5, (30, len(signs)))
    expected = smooth(signs, y_min=None).fit(X, y, sample_weight=counts).predict(queries)
    rows = rng.permutation(np.repeat(np.arange(25), counts))
    model = smooth(signs, y_max=None).fit(1e6 * (X[rows] + 3), 1e-8 * (y[rows] - 7))
    assert_allclose(1e8 * model.predict(1e6 * (queries + 3)) + 7, expected, atol=1e-6)


@given(generators, any_signs, st.integers(0, 2))
def test_a_loss_mirrors_a_gain(rng, signs, n_factors):
    X = np.c_[rng.random((60, len(signs))), rng.integers(0, 3, (60, n_factors))]
    y = np.exp(X[:30, : len(signs)] @ (signs + 0.5) + X[:30, -1]) * rng.gamma(20, 0.05, 30)
    factors = {"categorical_features": range(len(signs), X.shape[1])}
    signs = np.r_[signs, np.zeros(n_factors, dtype=int)]
    gain, loss = (smooth(s * signs, **factors).fit(X[:30], s * y).predict(X) for s in (1, -1))
    assert_allclose(loss, -gain, atol=1e-6 * y.std())


def test_a_share_levels_off_at_both_ends():
    X, queries = np.split(np.random.default_rng(0).random((530, 2)), [30])
    model = smooth(1, y_min=None, y_max=None).fit(X, expit(12 * X.sum(axis=1) - 12))
    queries = np.clip(queries, X.min(axis=0), X.max(axis=0))
    truth, smoothed = expit(12 * queries.sum(axis=1) - 12), model.predict(queries)
    assert np.abs(smoothed - 0.5).max() < 0.55
    midpoint = model.set_params(interpolation="midpoint").predict(queries)
    assert rmse(smoothed, truth) < rmse(midpoint, truth)


def test_a_plane_goes_on_beyond_the_data_until_a_bound():
    rng = np.random.default_rng(0)
    X = rng.random((30, 3))
    queries = rng.uniform(-0.5, 1.5, (200, 3))
    slopes = [1, -2, 0.5]
    model = smooth(np.sign(slopes)).fit(X, X @ slopes)
    assert_allclose(model.predict(queries), queries @ slopes, atol=0.02)
    assert model.set_params(y_min=-2).fit(X, X @ slopes).predict(queries).min() == -2


def test_a_convex_response_goes_on_at_a_slope_that_the_data_show():
    X = np.random.default_rng(0).random((40, 2))
    model = smooth(1).fit(X, np.exp(3 * X[:, 0]) + X[:, 1])
    slopes = np.diff(model.predict([[1, 0.5], [2, 0.5], [3, 0.5]]))
    assert_allclose(slopes[0], slopes[1])
    assert np.exp(3) - 1 < slopes[0] < 3 * np.exp(3)


def test_it_follows_a_continuous_free_input():
    X, queries = np.random.default_rng(0).random((2, 150, 2))
    y, truth = (Z[:, 0] * (2 + np.sin(6 * Z[:, 1])) for Z in (X, queries))
    assert rmse(smooth([1, 0]).fit(X, y).predict(queries), truth) < 0.15 * truth.std()


def test_one_ordered_input_gives_a_continuous_curve_at_each_level():
    def wait(table):
        return np.where(table["policy"] == "a", 1, 3) / (1 - table["load"])

    X = pd.DataFrame(
        {"load": np.tile(np.linspace(0, 0.9, 7), 2), "policy": list("a" * 7 + "b" * 7)}
    )
    model = IsotonicPartialOrderRegressor(1).fit(X, wait(X))
    for step in [-1e-9, 1e-9]:
        assert_allclose(model.predict(X.assign(load=X["load"] + step)), wait(X), atol=1e-5)
    between = X[X["load"] > 0].assign(load=lambda table: table["load"] - 0.07)
    straight = (wait(X) + wait(X).shift())[between.index] / 2
    assert rmse(model.predict(between), wait(between)) < rmse(straight, wait(between))


def test_the_names_of_levels_change_nothing():
    rng = np.random.default_rng(0)
    level = rng.integers(0, 3, 60)
    X = pd.DataFrame(rng.random((60, 2)), columns=["a", "b"])
    y = X["a"] * (1 + level) + X["b"] + rng.normal(0, 0.1, 60)
    tables = [X.assign(site=np.array(list(names))[level]) for names in ["xyz", "yzx"]]
    first, second = (smooth(1).fit(table, y).predict(table.assign(a=0.5)) for table in tables)
    assert_allclose(first, second, atol=1e-8)


def test_it_beats_the_midpoint_on_held_out_cars():
    cars = load_auto_mpg(as_frame=True)
    X = cars.data[list(cars.monotonic_cst)]
    folds = KFold(5, shuffle=True, random_state=0)
    default = IsotonicPartialOrderRegressor(cars.monotonic_cst)
    ours, midpoint = (
        rmse(cross_val_predict(model, X, cars.target, cv=folds), cars.target)
        for model in [default, clone(default).set_params(interpolation="midpoint")]
    )
    assert ours < midpoint


def test_the_terms_of_a_curve_are_sums_of_quadratic_b_splines():
    knots = np.array([0, 0.1, 0.5, 2, 7])
    x = np.linspace(0, 7, 200)
    expected = BSpline(np.r_[0, 0, knots, 7, 7], np.tri(6, 5, -1), 2)(x)
    assert_allclose(InputCurve(0, 1, False, knots).evaluate(x[:, None])[0].T, expected, atol=1e-12)


@given(generators, st.integers(0, 6))
def test_signed_least_squares(rng, n_free):
    A = rng.normal(size=(12, 6))
    b = rng.normal(size=12)
    is_signed = rng.permutation(6) >= n_free
    lower = np.where(is_signed, 0, -np.inf)
    expected = lsq_linear(A, b, (lower, np.inf), method="bvls").x
    assert_allclose(_solve_with_signs(A.T @ A, A.T @ b, is_signed), expected, atol=1e-8)


def test_too_many_terms_are_refused_unless_the_choice_is_left_open():
    rng = np.random.default_rng(0)
    X = rng.random((10, 400))
    with pytest.raises(ValueError, match=r"limit of 600.*midpoint"):
        smooth(1).fit(X, X[:, 0])
    model = IsotonicPartialOrderRegressor(1).fit(X, X[:, 0])
    assert_array_equal(model.predict(X), X[:, 0])
    with pytest.raises(ValueError, match="Fit it again"):
        model.set_params(interpolation="smooth").predict(X)
