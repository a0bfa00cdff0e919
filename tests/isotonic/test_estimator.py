import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.isotonic import IsotonicRegression

from sklearn_mono import IsotonicPartialOrderRegressor
from sklearn_mono.datasets import load_auto_mpg, stack_replications
from sklearn_mono.inspection import monotonicity_violation
from tests.isotonic.oracles import by_duality, ordered_pairs
from tests.saved.archive import FOLDER
from tests.support import generators, rmse

any_signs = st.lists(st.sampled_from([1, -1, 0]), min_size=1, max_size=5).map(np.array)
lonely_rows = pytest.mark.filterwarnings("ignore:Most rows have nothing")


def grid_runs(rng, signs, n=40):
    X = rng.integers(0, np.where(signs == 0, 2, 6), (n, len(signs))).astype(float)
    return X, X @ signs + rng.normal(0, 3, n)


@lonely_rows
@given(generators, any_signs)
def test_fit_is_the_projection_for_any_signs(rng, signs):
    (X, y), weights = grid_runs(rng, signs), rng.uniform(0.1, 3, 40)
    model = IsotonicPartialOrderRegressor(signs).fit(X, y, sample_weight=weights)
    expected = by_duality(y, ordered_pairs(X, signs), np.diag(1 / weights))
    assert_allclose(model.predict(X), expected, atol=1e-8)
    assert_array_equal(model.design_points_, np.unique(X, axis=0))
    assert_array_equal(model.predict(model.design_points_), model.fitted_values_)


@lonely_rows
@given(generators, any_signs)
def test_envelopes_equal_a_search_of_all_points(rng, signs):
    X, y = grid_runs(rng, signs)
    model = IsotonicPartialOrderRegressor(signs).fit(X, y)
    points, values = model.design_points_, model.fitted_values_
    queries = np.where(signs == 0, X, rng.integers(-2, 13, X.shape) / 2)
    lower, upper = [], []
    for query in queries:
        peers, steps = (points == query)[:, signs == 0].all(axis=1), signs * (query - points)
        lower.append(values[peers & (steps >= 0).all(axis=1)].max(initial=values[peers].min()))
        upper.append(values[peers & (steps <= 0).all(axis=1)].min(initial=values[peers].max()))
    for method, expected in [
        ("lower", lower),
        ("upper", upper),
        ("midpoint", np.add(lower, upper) / 2),
    ]:
        assert_allclose(model.set_params(interpolation=method).predict(queries), expected)


@lonely_rows
@given(generators, any_signs, st.sampled_from(["auto", "smooth", "lower", "upper", "midpoint"]))
def test_predictions_are_monotone_everywhere(rng, signs, method):
    model = IsotonicPartialOrderRegressor(signs, interpolation=method).fit(*grid_runs(rng, signs))
    assert not monotonicity_violation(model, rng.uniform(-4, 9, (20, len(signs))), signs).any()


def test_envelopes_beyond_one_chunk_of_points():
    rng = np.random.default_rng(0)
    X, queries = rng.random((1500, 4)), rng.random((300, 4))
    model = IsotonicPartialOrderRegressor(1, interpolation="lower").fit(X, X.sum(axis=1))
    below = (queries[:, None] >= X).all(axis=2)
    expected = np.where(below, X.sum(axis=1), X.sum(axis=1).min()).max(axis=1)
    assert_allclose(model.predict(queries), expected)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("n", "noise"), [(200, 0.3), (12_000, 0)])
def test_one_input_equals_scikit_learn(sign, n, noise):
    rng = np.random.default_rng(0)
    x, grid = rng.random(n), rng.uniform(-0.5, 1.5, 500)
    y, options = sign * x**2 + rng.normal(0, noise, n), {"y_min": -0.95, "y_max": 0.95}
    ours = IsotonicPartialOrderRegressor(**options).fit(np.c_[x, np.ones(n)], y)
    theirs = IsotonicRegression(increasing=sign > 0, out_of_bounds="clip", **options).fit(x, y)
    assert_allclose(ours.predict(np.c_[grid, grid]), theirs.predict(grid), atol=1e-10)


def test_a_new_value_of_a_free_input_takes_the_nearest():
    X, y = [[0, 10], [2, 10], [0, 20], [2, 20]], [0, 2, 10, 14]
    model = IsotonicPartialOrderRegressor([1, 0], interpolation="midpoint").fit(X, y)
    assert_allclose(model.predict([[1, -1e300], [1, 14], [1, 16], [5, 1e300]]), [1, 1, 12, 14])


def test_a_continuous_free_input_warns():
    X = np.random.default_rng(0).random((20, 2))
    with pytest.warns(UserWarning, match=r"nothing to be compared with.*x1"):
        IsotonicPartialOrderRegressor([1, 0]).fit(X, X[:, 0])


def test_rows_are_ordered_within_a_level_and_an_unseen_one_takes_the_mean():
    X = pd.DataFrame({"load": [0, 1] * 3, "policy": np.repeat(["a", "b", "c"], 2)})
    model = IsotonicPartialOrderRegressor(1).fit(X, [5, 3, 0, 2, 10, 20])
    assert_allclose(model.predict(X), [4, 4, 0, 2, 10, 20])
    with pytest.warns(UserWarning, match="new"):
        assert_allclose(model.predict(pd.DataFrame({"load": [1], "policy": ["new"]})), 26 / 3)


def test_a_level_is_never_traded_for_a_nearer_free_number():
    X = pd.DataFrame({"phase": [0, 0.1, 0.9, 1], "policy": list("abcc")})
    model = IsotonicPartialOrderRegressor(None, interpolation="midpoint").fit(X, [1, 2, 3, 4])
    assert_allclose(model.predict(pd.DataFrame({"phase": [1, 1], "policy": list("ab")})), [1, 2])


def test_a_new_combination_of_levels_takes_the_mean_of_the_most_alike():
    X = pd.DataFrame({"policy": list("aabc"), "site": list("xyxz")})
    model = IsotonicPartialOrderRegressor(interpolation="midpoint").fit(X, [1, 2, 4, 8])
    queries = pd.DataFrame({"policy": list("baa"), "site": list("yxz")})
    assert_allclose(model.predict(queries), [3, 1, 11 / 3])


def test_an_ordered_category_with_a_sign_is_an_ordered_input():
    size = pd.Categorical(list("smlsml"), categories=list("sml"), ordered=True)
    X = pd.DataFrame({"size": size, "load": np.repeat([0, 1], 3)})
    model = IsotonicPartialOrderRegressor(1).fit(X, [0, 3, 1, 4, 5, 6])
    assert_allclose(model.predict(X), [0, 2, 2, 4, 5, 6])


def test_a_very_wide_table_is_ordered_by_all_its_inputs():
    X = np.tile(np.arange(4.0)[:, None], 2_000)
    X[3, -1] = -1  # the last input alone sets this point apart
    model = IsotonicPartialOrderRegressor(1).fit(X, [3, 2, 1, 0])
    assert_allclose(model.predict(X), [2, 2, 2, 0])


def test_models_of_format_1_predict_what_they_did():
    for model, queries, expected in pickle.loads(
        (FOLDER / "format_1_isotonic.pickle").read_bytes()
    ):
        assert_array_equal(pickle.loads(pickle.dumps(model)).predict(queries), expected)


def test_auto_mpg():
    cars = load_auto_mpg(as_frame=True)
    X = cars.data[list(cars.monotonic_cst)]
    model = IsotonicPartialOrderRegressor().fit(X, cars.target)
    assert_allclose(((model.predict(X) - cars.target) ** 2).sum(), 983.08017277, rtol=1e-9)


@pytest.mark.parametrize("kind", ["diagonal", "full"])
def test_covariances_and_limits_from_shuffled_replications(kind):
    rng = np.random.default_rng(0)
    points, Y = rng.random((12, 2)), rng.random((12, 12)) @ rng.normal(size=(12, 30))
    X, y, labels = (
        part[np.random.default_rng(1).permutation(360)] for part in stack_replications(points, Y)
    )
    covariance = np.cov(Y) if kind == "full" else np.diag(Y.var(axis=1))
    low, high = np.quantile(Y.mean(axis=1), [0.3, 0.7])
    model = IsotonicPartialOrderRegressor([1, -1], covariance=kind, y_min=low, y_max=high)
    expected = by_duality(Y.mean(axis=1), ordered_pairs(points, [1, -1]), covariance, low, high)
    assert_allclose(model.fit(X, y, replication=labels).predict(points), expected, atol=1e-8)


def test_replication_labels_help_under_uneven_common_noise():
    rng = np.random.default_rng(0)
    x, errors = np.linspace(0, 1, 15)[:, None], []
    for _ in range(40):
        noise = rng.lognormal(0, 1, (15, 1)) * (
            rng.normal(size=20) + 0.3 * rng.normal(size=(15, 20))
        )
        X, y, labels = stack_replications(x, x + noise)
        fits = [IsotonicPartialOrderRegressor(1).fit(X, y, replication=r) for r in (labels, None)]
        errors.append([rmse(fit.predict(x), x[:, 0]) for fit in fits])
    with_labels, without = np.mean(errors, axis=0)
    assert with_labels < 0.8 * without


def test_three_heavy_tailed_common_replications_do_no_harm():
    rng = np.random.default_rng(0)
    x, errors = np.linspace(0, 1, 30)[:, None], []
    for _ in range(40):
        noise = np.exp(np.sqrt(0.5) * (rng.normal(size=3) + rng.normal(size=(30, 3))))
        X, y, labels = stack_replications(x, x + 0.25 * (noise - np.exp(0.5)))
        models = [IsotonicPartialOrderRegressor(1, covariance=c) for c in ("auto", "identity")]
        errors.append([rmse(m.fit(X, y, replication=labels).predict(x), x[:, 0]) for m in models])
    default, identity = np.linalg.norm(errors, axis=0)
    assert default < 1.03 * identity


@pytest.mark.parametrize("n_runs", [3, 10])
@pytest.mark.parametrize("common", [0, 0.5])
def test_skewed_noise_does_not_pull_the_fit_below_the_runs(n_runs, common):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 40)[:, None]
    shifts = []
    for _ in range(60):
        shared = np.sqrt(common) * rng.normal(size=n_runs)
        own = np.sqrt(1 - common) * rng.normal(size=(40, n_runs))
        X, y, labels = stack_replications(x, (2 + x) * np.exp(shared + own))
        model = IsotonicPartialOrderRegressor(1).fit(X, y, replication=labels)
        shifts.append(model.fitted_values_.mean() - y.mean())
    truth = 2.5 * np.exp(0.5)
    error = np.std(shifts) / np.sqrt(len(shifts))
    assert abs(np.mean(shifts)) < 0.03 * truth + 2 * error


@pytest.mark.parametrize("kind", ["identity", "shrunk"])
@pytest.mark.parametrize("n", [1, 12])
def test_constant_inputs_constant_response_and_one_row(kind, n):
    X = np.float32(np.c_[np.arange(n) // 3, np.ones(n), np.arange(n) // 6])
    model = IsotonicPartialOrderRegressor(covariance=kind)
    model.fit(X, np.full(n, 0.1), replication=np.arange(n) % 3)
    assert_array_equal(model.predict(X + 0.5), 0.1)


@pytest.mark.parametrize(
    ("options", "n", "message"),
    [
        ({"y_min": 1, "y_max": 0}, 5, "above y_max"),
        ({"y_min": np.nan}, 5, "y_min must be"),
        ({"interpolation": "cubic"}, 5, "interpolation must be"),
        ({"covariance": "full"}, 3_001, "limit of 3,000"),
        ({}, 500_001, "limit of 500,000"),
    ],
)
def test_bad_input(options, n, message):
    X = np.repeat(np.arange(n)[:, None], 4, axis=1)
    with pytest.raises(ValueError, match=message):
        IsotonicPartialOrderRegressor(1, **options).fit(X, X[:, 0])
