import numpy as np
import pytest
from hypothesis import given, settings
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from sklearn_mono import BayesianQuadraticRegressor
from sklearn_mono._families.logit_normal import expected_count
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.terms import Terms
from tests.support import generators

TERMS = Terms(Columns.numbered(2), np.array([[0, 1], [0, 0], [1, 1]]))
COUNTS = {"family": "logit_normal", "max_count": 9}
families = pytest.mark.parametrize("family", [{}, COUNTS], ids=["gaussian", "logit_normal"])
unmixed = pytest.mark.filterwarnings("ignore:The chains have not mixed")


def runs(family, n=60, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform([0, 10], [1, 14], (n, 2))
    y = 2 * X[:, 0] ** 2 - 0.4 * (X[:, 1] - 11) + 0.5 * rng.standard_normal(n)
    return X, np.floor(10 * expit(y)) if family else y


def short(signs=(1, -1), **parameters):
    parameters = {"n_draws": 50, "n_chains": 1, "random_state": 0, **parameters}
    return BayesianQuadraticRegressor(signs, **parameters)


def test_without_constraints_the_flat_posterior_is_students():
    X, y = runs({}, 20)
    model = BayesianQuadraticRegressor(None, prior="flat", n_draws=2500, random_state=0).fit(X, y)
    B = np.c_[np.ones(20), TERMS.basis(X)]
    coef, (squares,), *_ = np.linalg.lstsq(B, y)
    exact = stats.t(13, coef, np.sqrt(squares / 13 * np.diag(np.linalg.inv(B.T @ B))))
    table = model.summary(alpha=0.2)
    assert_allclose([exact.cdf(table.lower), exact.sf(table.upper)], 0.1, atol=0.015)
    assert_allclose(table.std_error, exact.std(), rtol=0.04)
    assert_allclose(table.pvalue, 2 * np.minimum(exact.cdf(0), exact.sf(0)), atol=0.03)
    assert list(table.terms) == ["intercept", "x0", "x1", "x0 x1", "x0^2", "x1^2"]
    assert list(table.to_frame())[-2:] == ["rhat", "ess"]


@unmixed
@families
@settings(max_examples=8)
@given(rng=generators)
def test_every_draw_is_monotone_whatever_the_data_say(family, rng):
    X, y = runs(family, rng.integers(3, 60), rng)
    signs = rng.choice([-1, 1], 2)
    model = short(signs, **family).fit(X, y)
    corners = np.reshape(np.meshgrid(*model.bounds_), (2, 4)).T
    parts = map(TERMS.split, model.coef_samples_)
    slopes = np.min(
        [signs * (linear + corners @ hessian) for linear, hessian in parts], axis=(0, 1)
    )
    assert (slopes > 0).all()
    assert_allclose(model.min_slope_, slopes, atol=1e-8)
    path = [0.5, 12] + np.linspace(-6, 6, 50)[:, None] * signs * [0.3, 1]
    for values in (model.sample_y(path, 50, 0), model.predict_interval(path), model.predict(path)):
        assert np.diff(values, axis=0).min() > -1e-12


@unmixed
@families
def test_predictions_describe_the_draws(family):
    X, y = runs(family)
    model = short((0, -1), **family).fit(X, y)
    f = model.intercept_samples_ + TERMS.basis(X) @ model.coef_samples_.T
    means = expected_count(f, model.sigma_samples_, np.full(60, 9)) if family else f
    assert_allclose(np.sort(model.sample_y(X, 50, 0)), np.sort(means))
    assert_allclose(model.predict(X, return_std=True), [means.mean(axis=1), means.std(axis=1)])
    assert_allclose(model.predict_interval(X, 0.5), np.quantile(means, [0.25, 0.75], axis=1).T)
    assert_allclose(model.sample_y(X, 120, 1)[:2], model.sample_y(X[:2], 120, 1))
    for rule in ["linear", "clip", "polynomial"]:
        model.set_params(out_of_bounds=rule)
        assert_allclose(model.predict(2 * X), model.sample_y(2 * X, 50).mean(axis=1))


@unmixed
def test_limits_may_be_a_column():
    X, y = runs(COUNTS)
    wider = np.c_[X, np.full(60, 9)]
    model = short(family="logit_normal", max_count_feature=-1).fit(wider, y)
    assert_allclose(model.predict_interval(wider), short(**COUNTS).fit(X, y).predict_interval(X))


@unmixed
def test_the_prior_shrinks_absent_terms_and_spares_a_large_one():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (60, 6))
    y = X.sum(axis=1) + X[:, 0] * X[:, 1] + 0.2 * rng.standard_normal(60)
    shrunk, flat = (short(None, prior=p, n_draws=500).fit(X, y) for p in ["shrinkage", "flat"])
    assert_allclose(shrunk.coef_[6], 1, atol=0.2)
    assert np.linalg.norm(shrunk.coef_[7:]) < 0.5 * np.linalg.norm(flat.coef_[7:])


@unmixed
@families
def test_neither_workers_nor_units_change_the_draws(family, capsys):
    X, y = runs(family)
    expected = short(n_chains=2, **family).fit(X, y).predict(X)
    with parallel_config(backend="threading"):
        model = short(n_chains=2, n_jobs=2, verbose=1, **family).fit(X * [1e9, 1e-9], y)
    assert_allclose(model.predict(X * [1e9, 1e-9]), expected)
    assert "Chains" in capsys.readouterr().err


@unmixed
@families
def test_weights_are_repeats(family):
    X, y = runs(family)
    weights = np.arange(60) % 4
    weighted = short(**family).fit(X, y, sample_weight=weights)
    repeated = short(**family).fit(X.repeat(weights, axis=0), y.repeat(weights))
    assert_allclose(weighted.predict_interval(X), repeated.predict_interval(X))


def test_slow_chains_warn_or_run_longer():
    X, y = runs({}, 8)
    model = BayesianQuadraticRegressor([1, -1], n_draws=200, max_thin=1, random_state=0)
    with pytest.warns(ConvergenceWarning, match="Raise n_draws"):
        assert not model.fit(X, y).converged_
    assert model.set_params(max_thin=64).fit(X, y).converged_
    assert model.thin_ > 1
    assert model.coef_samples_.shape == (800, 5)
    assert model.rhat_.shape == model.ess_.shape == (7,)


@unmixed
def test_degenerate_data():
    X, y = runs({})
    assert_array_equal(short().fit(X, np.full(60, 3.0)).predict_interval(X), 3)
    assert_allclose(short().fit(X, X[:, 0] ** 2).predict(X), X[:, 0] ** 2, atol=1e-4)
    assert short(**COUNTS).fit(X, 0 * y).predict(X).mean() < 0.05
    assert not short(1).fit(X * [1, 0], y).coef_samples_[:, [1, 2]].any()
    twins = short(1).fit(X[:, [0, 0]], y)
    assert np.isfinite(twins.predict(X, return_std=True)).all()


def test_an_improper_posterior_is_refused():
    (X, y), (_, counts) = runs({}), runs(COUNTS)
    two_levels = np.c_[X[:, 0] > 0.5]
    for parameters, inputs, response, cause in [
        ({}, X[:7], y[:7], "at least 8 runs"),
        ({}, X[:5].repeat(12, axis=0), y, "5 design points are too few"),
        (COUNTS, X, 9 * (counts > 4), "strictly between"),
        (COUNTS, two_levels, counts * two_levels[:, 0], "perfectly"),
    ]:
        with pytest.raises(ValueError, match=f"improper.*{cause}"):
            short(1, prior="flat", **parameters).fit(inputs, response)


@pytest.mark.parametrize(
    "parameters",
    [
        {"prior": "wide"},
        {"family": "poisson"},
        {"n_draws": 2},
        {"n_draws": 10**9},
        {"n_chains": 0},
        {"max_thin": 0.5},
    ],
    ids=str,
)
def test_bad_parameters(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        short(**parameters).fit(*runs({}))


@unmixed
def test_bad_requests():
    X, y = runs({})
    with pytest.raises(NotFittedError):
        short().summary()
    with pytest.raises(ValueError, match="limit of 1,000"):
        short(1).fit(np.tile(X, 25), y)
    model = short(out_of_bounds="raise").fit(X, y)
    for call, message in [
        (lambda: model.predict_interval(X, 95), "coverage"),
        (lambda: model.sample_y(X, 0), "n_samples"),
        (lambda: model.sample_y(X, 10**9), "limit"),
        (lambda: model.summary(2), "alpha"),
        (lambda: model.predict(2 * X), "outside the bounds"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
