import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import PolynomialFeatures

from sklearn_mono import ConstrainedQuadraticRegressor
from sklearn_mono._numerics.cone import SlopeCone
from sklearn_mono.datasets import load_ahrens, load_auto_mpg
from sklearn_mono.inspection import monotonicity_violation
from sklearn_mono.quadratic import _cone_solver, _least_squares
from tests.support import central_differences, generators, rmse

any_signs = st.lists(st.sampled_from([1, -1, 0]), min_size=1, max_size=4).map(np.array)


def wavy(rng, n, d):
    X = rng.uniform(-1, 1, (n, d))
    return X, np.sin(X @ rng.normal(0, 2, d)) + X[:, 0] * X[:, -1] + rng.normal(0, 0.1, n)


def by_vertices(X, y, weights, signs, alpha):
    """The optimum over [-1, 1]^d, with a constraint for every vertex."""
    expand = PolynomialFeatures().fit(X)
    vertices = np.array(list(itertools.product([-1.0, 1], repeat=len(signs))))
    slopes = central_differences(expand.transform, vertices, step=1) * signs
    A, B = np.hstack(slopes).T, expand.transform(X)
    gram = B.T @ (weights[:, None] * B) + np.diag(alpha * (expand.powers_.sum(axis=1) == 2))
    inverse = np.linalg.inv(np.linalg.cholesky(gram))
    target = inverse @ B.T @ (weights * y)
    return B @ inverse.T @ (target + inverse @ A.T @ nnls(inverse @ A.T, -target, maxiter=10**4)[0])


@given(generators, any_signs, st.sampled_from([0, 0.5, 1e4]), st.sampled_from([1, 0.05, 0.01]))
def test_fit_is_the_optimum_over_all_vertices(rng, signs, alpha, spread):
    (X, y), weights = wavy(rng, 30, len(signs)), rng.uniform(0.1, 3, 30)
    X *= spread  # a small design in a large box is ill-conditioned
    model = ConstrainedQuadraticRegressor(signs, bounds=(-1, 1), alpha=alpha).fit(
        X, y, sample_weight=weights
    )
    assert_allclose(model.predict(X), by_vertices(X, y, weights, signs, alpha), atol=1e-6)


@given(generators)
def test_the_dual_active_set_projects_on_any_cone(rng):
    normals, target = rng.normal(size=(rng.integers(1, 14), 5)), rng.normal(size=5)
    problem = _cone_solver._Whitened(np.eye(5), target, np.empty((0, 5)))
    point, is_solved = _cone_solver._dual_active_set(problem, SlopeCone(normals, 0 * normals))
    assert is_solved
    assert_allclose(point, target + nnls(normals.T, -target)[0] @ normals, atol=1e-9)


@given(generators, any_signs, st.integers(4, 30))
def test_the_solver_for_many_terms_agrees_with_those_for_few(rng, signs, n):
    X, y = wavy(rng, n, len(signs))
    expected = ConstrainedQuadraticRegressor(signs).fit(X, y).predict(X)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_cone_solver, "MAX_SMALL_TERMS", 0)
        fitted = ConstrainedQuadraticRegressor(signs).fit(X, y).predict(X)
    assert_allclose(fitted, expected, atol=1e-5)


@given(generators, st.integers(3, 40))
def test_a_copied_column_never_worsens_the_fit(rng, n):
    X, y = wavy(rng, n, 3)
    copied = np.c_[X, 1 - X[:, 0]]
    expected = ConstrainedQuadraticRegressor([0, 1, -1]).fit(X, y).predict(X)
    fitted = ConstrainedQuadraticRegressor([0, 1, -1, 0]).fit(copied, y).predict(copied)
    assert np.mean((fitted - y) ** 2) <= np.mean((expected - y) ** 2) + 1e-6


@given(generators, any_signs, st.integers(1, 25), st.sampled_from(["linear", "clip"]))
def test_monotone_everywhere_and_min_slope_proves_it(rng, signs, n, out_of_bounds):
    X, y = wavy(rng, n, len(signs))
    model = ConstrainedQuadraticRegressor(signs, out_of_bounds=out_of_bounds).fit(X, y)
    slopes = signs * model.predict_gradient(list(itertools.product(*model.bounds_)))
    assert (model.min_slope_[signs != 0] >= 0).all()
    assert_allclose(model.min_slope_, np.where(signs, slopes.min(axis=0), np.nan), atol=1e-8)
    assert monotonicity_violation(model, rng.uniform(-3, 3, (20, len(signs))), signs).max() < 1e-9


@pytest.mark.parametrize("out_of_bounds", ["linear", "clip", "polynomial"])
def test_gradient(out_of_bounds):
    rng = np.random.default_rng(0)
    X, y = wavy(rng, 40, 3)
    model = ConstrainedQuadraticRegressor([1, 0, -1], out_of_bounds=out_of_bounds)
    model.fit(X * [1, 5, 0.3], y + X @ [3, 1, -3])
    queries = rng.uniform(-2, 2, (50, 3)) * [1, 5, 0.3]
    expected = central_differences(model.predict, queries)
    assert_allclose(model.predict_gradient(queries), expected, atol=1e-6)


def test_coefficients_and_names_are_in_the_users_units():
    rng = np.random.default_rng(0)
    X = np.c_[rng.uniform(10, 20, 30), rng.integers(0, 2, 30), rng.uniform(0, 0.1, 30)]
    a, b, c = X.T
    y = 3 + 2 * a - b + 5 * c + 0.5 * a * c + 0.1 * a**2
    model = ConstrainedQuadraticRegressor(interactions=[(2, 0)]).fit(X, y)
    assert list(model.term_names_) == ["x0", "x1", "x2", "x2 x0", "x0^2", "x2^2"]
    assert_allclose([model.intercept_, *model.coef_], [3, 2, -1, 5, 0.5, 0.1, 0], atol=1e-8)


def test_ahrens_example_beats_the_papers_equation_12():
    X, y = load_ahrens(return_X_y=True, as_frame=True)
    pairs = list(itertools.combinations("ABCD", 2))
    model = ConstrainedQuadraticRegressor({"A": 1, "B": 1, "C": 1}, interactions=pairs).fit(X, y)
    assert_allclose(((model.predict(X) - y) ** 2).sum(), 0.355769, atol=1e-6)


def test_auto_mpg_in_many_chunks(monkeypatch):
    monkeypatch.setattr(_least_squares, "BLOCK_ENTRIES", 100)
    cars = load_auto_mpg(as_frame=True)
    X = cars.data[list(cars.monotonic_cst)]
    model = ConstrainedQuadraticRegressor().fit(X, cars.target)
    assert_allclose(((model.predict(X) - cars.target) ** 2).sum(), 3198.138, rtol=1e-6)


@given(generators)
def test_fewer_runs_than_terms_is_the_limit_of_a_small_ridge(rng):
    (X, y), queries = wavy(rng, 9, 4), rng.uniform(-1, 1, (20, 4))
    exact, ridge = (ConstrainedQuadraticRegressor(1, alpha=a).fit(X, y) for a in (0, 1e-9))
    assert rmse(exact.predict(X), y) <= rmse(ridge.predict(X), y) + 1e-5
    assert_allclose(exact.predict(queries), ridge.predict(queries), atol=0.02)


def test_a_plane_is_recovered_from_few_runs_and_extended_exactly():
    rng = np.random.default_rng(0)
    X, far = rng.random((40, 3)), rng.uniform(-5, 5, (20, 3))
    for n, tolerance in [(40, 1e-9), (6, 0.05)]:
        model = ConstrainedQuadraticRegressor([1, -1, 0]).fit(X[:n], X[:n] @ [2, -1, 3])
        assert_allclose(model.predict(far), far @ [2, -1, 3], atol=tolerance)


def test_a_huge_ridge_leaves_a_plane():
    X, y = wavy(np.random.default_rng(0), 30, 3)
    model = ConstrainedQuadraticRegressor(None, alpha=1e30).fit(X, y)
    assert_allclose(model.predict(X), LinearRegression().fit(X, y).predict(X), atol=1e-9)


def test_auto_ridge_helps_a_lean_design_and_spares_clear_curvature():
    rng = np.random.default_rng(0)
    errors, queries = [], rng.random((200, 5))
    for _ in range(20):
        X = rng.random((25, 5))
        y = X.sum(axis=1) + rng.normal(0, 0.2, 25)
        fits = [ConstrainedQuadraticRegressor(1, alpha=a).fit(X, y) for a in ("auto", 0)]
        errors.append([rmse(fit.predict(queries), queries.sum(axis=1)) for fit in fits])
    assert np.mean(errors, axis=0) @ [1, -0.8] < 0
    x = np.repeat([[0.0], [1], [2]], 20, axis=0)
    model = ConstrainedQuadraticRegressor(1, alpha="auto")
    model.fit(x, x[:, 0] ** 2 + rng.normal(0, 0.05, 60))
    assert_allclose(model.coef_, [0, 1], atol=0.1)


@pytest.mark.parametrize("alpha", [0, 1, "auto"])
@pytest.mark.parametrize("n", [1, 2, 20])
def test_constant_inputs_constant_response_and_one_row(alpha, n):
    X = np.float32(np.c_[np.arange(n), np.full(n, 0.1), np.arange(n)])
    model = ConstrainedQuadraticRegressor(alpha=alpha).fit(X, np.full(n, 0.7))
    assert_array_equal(model.coef_, 0)
    assert_array_equal(model.predict(X + 1), 0.7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interactions": "some"}, "list of pairs"),
        ({"interactions": (0, 1)}, "list of pairs"),
        ({"interactions": [(0, 0)]}, "use squares"),
        ({"interactions": [(0, 1), (1, 0)]}, "twice"),
        ({"squares": [5]}, "squares must give columns"),
        ({"alpha": -1}, "alpha must be"),
        ({"out_of_bounds": "raise"}, r"Row 0 has 9 in column 1, outside"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        ConstrainedQuadraticRegressor(**options).fit(np.eye(2), [0, 1]).predict([[0, 9]])


def test_too_many_terms_are_refused_before_they_are_formed():
    with pytest.raises(ValueError, match=r"over the limit.*interactions=None"):
        ConstrainedQuadraticRegressor().fit(np.eye(2, 20_000), [0, 1])
