"""Intervals of the two quadratics and of EGLS, which share their algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import PolynomialFeatures

from sklearn_mono import BayesianQuadraticRegressor, ConstrainedQuadraticRegressor, EGLSRegressor

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed")

BAYES = BayesianQuadraticRegressor(1, n_draws=200, n_chains=1, random_state=0)
MODELS = [ConstrainedQuadraticRegressor(1), BAYES, EGLSRegressor()]
models = pytest.mark.parametrize("model", MODELS, ids=["constrained", "bayesian", "egls"])
NEW = np.random.default_rng(1).uniform(0.05, 0.95, (200, 2))


def plane(X):
    return 1 + X @ [4, 2]


def queue(X):
    return 1 / (1.15 - X[:, 0] * (1 + X[:, 1]) / 2)


def study(truth, n_runs, common=0.0, seed=0, n_points=30):
    """Make runs whose noise is a tenth of their mean."""
    rng = np.random.default_rng(seed)
    X = rng.random((n_points, 2)).repeat(n_runs, axis=0)
    labels = np.tile(np.arange(n_runs), n_points)
    noise = common * rng.normal(size=n_runs)[labels]
    noise += np.sqrt(1 - common**2) * rng.normal(size=len(X))
    return X, truth(X) * (1 + noise / 10), labels


def without_smooth_residuals():
    """Put a plane on a grid, with noise whose sign differs between any two neighbours."""
    cells = np.indices((6, 6)).reshape(2, -1).T
    X = (cells + np.random.default_rng(0).random((36, 2)) / 2) / 6
    return X, plane(X) + (-1.0) ** cells.sum(axis=1)


def coverage(ends, values):
    return np.mean((ends[:, 0] <= values) & (values <= ends[:, 1]))


def width(ends):
    return ends[:, 1] - ends[:, 0]


def test_labelled_replications_give_students_interval_of_their_own_fits():
    X, y, labels = study(plane, 5, common=0.8)
    y = y.reshape(30, 5)
    terms = PolynomialFeatures().fit_transform
    y = (y - y.mean(axis=1, keepdims=True)).ravel() + plane(X)  # no lack of fit is left
    each = terms(NEW) @ np.linalg.lstsq(terms(X[::5]), y.reshape(30, 5))[0]
    model = ConstrainedQuadraticRegressor(None, out_of_bounds="polynomial")
    expected = stats.t(4, each.mean(axis=1), stats.sem(each, axis=1)).interval(0.9)
    lower, upper = model.fit(X, y, replication=labels).predict_interval(NEW, 0.9).T
    assert_allclose(lower, expected[0])
    reach = (upper - each.mean(axis=1)) / (expected[1] - each.mean(axis=1))
    assert_allclose(reach, reach[0])  # the noise grows with the mean, so this side is longer
    assert 1 < reach[0] < 1.5


def test_egls_agrees_with_its_coefficient_covariance():
    X, y = without_smooth_residuals()
    model = EGLSRegressor().fit(X, y)
    rows = np.c_[np.ones(len(NEW)), NEW]
    variance = np.sum(rows @ model.coef_covariance_ * rows, axis=1)
    assert_allclose(model.predict(NEW, return_std=True)[1], np.sqrt(variance))


@models
@pytest.mark.parametrize(("truth", "common"), [(plane, 0.9), (queue, 0.0)], ids=["common", "form"])
def test_common_noise_and_lack_of_fit_are_covered(model, truth, common):
    hits = []
    for seed in range(12):
        X, y, labels = study(truth, 8, common, seed)
        fit = clone(model).fit(X, y, replication=labels)
        hits.append(coverage(fit.predict_interval(NEW), truth(NEW)))
    assert np.mean(hits) > 0.85


@models
def test_a_run_is_wide_where_the_noise_is_and_follows_its_skew(model):
    rng = np.random.default_rng(0)
    X = rng.random((100, 2)).repeat(20, axis=0)
    fit = clone(model).fit(X, plane(X) * rng.gamma(4, 1 / 4, len(X)))
    ends = fit.predict_interval(NEW, 0.8, kind="run") / plane(NEW)[:, None]
    assert_allclose(np.median(ends, axis=0), stats.gamma(4, scale=1 / 4).interval(0.8), rtol=0.1)
    assert np.std(ends[:, 1]) < 0.15


@models
def test_draws_are_smooth_and_agree_with_the_interval(model):
    X, y, labels = study(queue, 8)
    fit = clone(model).fit(X, y, replication=labels)
    rows = np.array([[0.5, 0.5], [0.5, 0.5], [0.5, 0.501], [0.9, 0.9]])
    draws = fit.sample_y(rows, 4000, 0)
    assert_allclose(draws[0], draws[1])
    assert np.corrcoef(draws)[0, 2] > 0.999
    assert_allclose(fit.sample_y(rows[3:], 4000, 0), draws[3:])
    for kind in ["mean", "run"]:
        ends = fit.predict_interval(rows[3:], 0.8, kind=kind)
        assert_allclose(coverage(ends, fit.sample_y(rows[3:], 4000, 0, kind=kind)), 0.8, atol=0.04)


@pytest.mark.parametrize("model", [MODELS[0], MODELS[2]], ids=["constrained", "egls"])
@pytest.mark.parametrize("kind", ["mean", "run"])
def test_weights_order_units_and_saving_change_nothing(model, kind):
    X, y, _ = study(queue, 3)
    weights = 1 + np.arange(len(y)) % 3
    weighted = clone(model).fit(1e6 * X + 1e7, 1e-90 * y, sample_weight=weights)
    repeated = clone(model).fit(X.repeat(weights, axis=0)[::-1], y.repeat(weights)[::-1])
    found = pickle.loads(pickle.dumps(weighted)).predict_interval(1e6 * NEW + 1e7, kind=kind)
    assert_allclose(1e90 * found, repeated.predict_interval(NEW, kind=kind), atol=1e-5)


@models
def test_the_callers_arrays_are_not_kept(model):
    X, y, labels = study(queue, 3)
    weights = np.ones(len(y))
    fit = clone(model).fit(X, y, sample_weight=weights, replication=labels)
    expected = pickle.loads(pickle.dumps(fit)).predict_interval(NEW, kind="run")
    for array in (X, y, labels, weights):
        array[:] = 0
    assert_allclose(fit.predict_interval(NEW, kind="run"), expected)


@models
@pytest.mark.parametrize("n_runs", [1, 3])
@pytest.mark.parametrize("truth", [plane, lambda X: 0 * X[:, 0] + 3], ids=["exact", "constant"])
@pytest.mark.filterwarnings("ignore:All runs have the same replication")
def test_runs_without_noise_or_misfit_give_no_width(model, n_runs, truth):
    X, _, labels = study(plane, n_runs)
    fit = clone(model).fit(X, truth(X), replication=labels)
    assert_allclose(fit.predict_interval(NEW, kind="run").T, [truth(NEW)] * 2, atol=1e-3)


@models
@pytest.mark.parametrize(("n_points", "n_runs"), [(1, 4), (2, 2), (3, 3), (4, 1), (6, 1)])
def test_tiny_designs_give_finite_intervals(model, n_points, n_runs):
    X, y, _ = study(plane, n_runs, n_points=n_points)
    fit = clone(model).fit(X, y)
    mean = width(fit.predict_interval(NEW))
    assert (mean > 0).all()
    assert np.isfinite(fit.predict_interval(NEW, kind="run")).all()


@models
def test_one_run_is_refused(model):
    with pytest.raises(ValueError, match="more runs"):
        clone(model).fit([[1.0, 2.0]], [3.0]).predict_interval(NEW, kind="run")


@pytest.mark.parametrize("model", [MODELS[0], MODELS[2]], ids=["constrained", "egls"])
def test_rows_that_break_a_collinearity_are_in_doubt(model):
    X, y, _ = study(plane, 4)
    fit = clone(model).fit(X[:, [0, 0]], y)
    on, off = width(fit.predict_interval([[0.5, 0.5], [0.2, 0.8]]))
    assert off > 2 * on


def test_a_binding_constraint_does_not_narrow_the_interval():
    X, y, _ = study(lambda X: 3 + 0 * X[:, 0], 1)
    bound, free = (ConstrainedQuadraticRegressor(signs).fit(X, y) for signs in (1, None))
    assert_allclose(bound.min_slope_, 0, atol=1e-8)
    inside = X[:20]
    assert (
        width(bound.predict_interval(inside)) > 0.9 * width(free.predict_interval(inside))
    ).all()
    near, far = width(bound.predict_interval([[0.5, 0.5], [3, 3]]))
    assert far > 10 * near


def test_the_posterior_covers_a_level_surface():
    hits = []
    for seed in range(10):
        X, y, _ = study(lambda X: 3 + 0 * X[:, 0], 4, seed=seed)
        hits.append(coverage(clone(BAYES).fit(X, y).predict_interval(NEW), 3))
    assert np.mean(hits) > 0.85


@models
def test_factors_may_differ_in_their_noise(model):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": np.linspace(0, 1, 30), "plan": list("abc") * 10}).loc[
        np.arange(600) // 20
    ]
    y = X["x"] + np.where(X["plan"] == "b", 1.0, 0.1) * rng.normal(size=600)
    fit = clone(model)
    if "monotonic_cst" in fit.get_params():
        fit.set_params(monotonic_cst={"x": 1})
    rows = pd.DataFrame({"x": 0.5, "plan": list("abc")})
    quiet, loud, _ = width(fit.fit(X, y).predict_interval(rows, kind="run"))
    assert loud > 4 * quiet


@pytest.mark.parametrize("shape", [np.inf, 5])
def test_poisson_runs_follow_exposure_and_overdispersion(shape):
    rng = np.random.default_rng(0)

    def simulate(X):
        effect = 1.0 if np.isinf(shape) else rng.gamma(shape, 1 / shape, len(X))
        return rng.poisson(X[:, 2] * plane(X[:, :2]) * effect)

    X, new = (np.c_[rng.random((n, 2)), rng.uniform(8, 12, n)] for n in (600, 2000))
    model = ConstrainedQuadraticRegressor(1, family="poisson", exposure_feature=2).fit(
        X, simulate(X)
    )
    assert_allclose(
        coverage(model.predict_interval(new, 0.8, kind="run"), simulate(new)), 0.82, atol=0.05
    )
    assert_allclose(model.predict_interval(new * [1, 1, 2]), 2 * model.predict_interval(new))


@pytest.mark.parametrize("spread", [0.0, 0.7])
def test_a_binomial_run_is_a_share_of_the_typical_trials(spread):
    rng = np.random.default_rng(0)

    def simulate(X):
        return rng.binomial(50, expit(plane(X) - 4 + rng.normal(0, spread, len(X)))) / 50

    X, new = rng.random((400, 2)), rng.random((2000, 2))
    model = ConstrainedQuadraticRegressor(1, family="binomial").fit(X, simulate(X), trials=50)
    ends = model.predict_interval(new, 0.8, kind="run")
    assert_allclose(50 * ends, np.round(50 * ends))
    assert_allclose(coverage(ends, simulate(new)), 0.83, atol=0.06)


@pytest.mark.parametrize("model", MODELS[:2], ids=["constrained", "bayesian"])
@pytest.mark.parametrize("limit", [1, 9])
def test_bounded_counts_stay_in_range(model, limit):
    X, y, labels = study(plane, 6, common=0.5)
    counts = np.floor((limit + 1) * expit(y - 4))
    fit = clone(model).set_params(family="logit_normal", max_count=limit)
    fit.fit(X, np.where(np.arange(len(y)) % 9, counts, limit - counts), replication=labels)
    runs = fit.sample_y(3 * NEW - 1, 20, 0, kind="run")
    assert_array_equal(np.unique(runs), np.arange(limit + 1))
    for kind in ["mean", "run"]:
        ends = fit.predict_interval(3 * NEW - 1, kind=kind)
        assert 0 <= ends.min() < ends.max() <= limit
    ends = fit.predict_interval(NEW[:20], 0.8, kind="run")
    assert coverage(ends, fit.sample_y(NEW[:20], 200, 0, kind="run").T) > 0.8


def test_a_bounded_count_without_a_maximum_has_no_interval():
    model = ConstrainedQuadraticRegressor(1, family="logit_normal", max_count=3)
    with pytest.warns(ConvergenceWarning):
        model.fit(NEW, np.zeros(len(NEW)))
    with pytest.raises(ValueError, match="no finite maximum"):
        model.predict_interval(NEW)
