import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logit, ndtr
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import KFold, cross_validate

from sklearn_mono import ConstrainedQuadraticRegressor
from sklearn_mono._families.logit_normal import expected_count
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.terms import Terms
from sklearn_mono.inspection import monotonicity_violation
from sklearn_mono.quadratic import _likelihoods, _optimum
from sklearn_mono.quadratic._likelihoods import DesignMatrix, IntervalCensored
from tests.support import central_differences, generators

families = pytest.mark.parametrize("family", ["binomial", "poisson", "logit_normal"])
TERMS, SIGNS, LIMIT = (
    Terms(Columns.numbered(2), np.array([[0, 1], [0, 0], [1, 1]])),
    np.array([1, -1]),
    7,
)


def runs(family, rng, n=80):
    """The response turns back in the first input, so a constraint is active."""
    X = rng.uniform(-1, 1, (n, 2))
    f = 0.5 * X[:, 0] - X[:, 1] - X[:, 0] ** 2 + 0.4 * X[:, 0] * X[:, 1] + 0.5
    if family == "binomial":
        return X, rng.binomial(LIMIT, expit(f)) / LIMIT, {"trials": np.full(n, LIMIT)}
    if family == "poisson":
        return X, rng.poisson(np.exp(f)), {}
    return X, np.floor((LIMIT + 1) * expit(f + rng.standard_normal(n))), {}


def make(family, signs=SIGNS, **parameters):
    limit = {"max_count": LIMIT} if family == "logit_normal" else {}
    return ConstrainedQuadraticRegressor(signs, family=family, **limit, **parameters)


def obvious_log_likelihood(family, X, y, theta):
    f, sigma = theta[0] + TERMS.basis(X) @ theta[1:6], np.exp(theta[6])
    if family == "binomial":
        return stats.binom.logpmf(np.round(LIMIT * y), LIMIT, expit(f)).sum()
    if family == "poisson":
        return stats.poisson.logpmf(y, np.exp(f)).sum()
    lower, upper = (ndtr((logit((y + k) / (LIMIT + 1)) - f) / sigma) for k in (0, 1))
    return np.log(upper - lower).sum()


@families
@pytest.mark.parametrize("alpha", [0, 5])
def test_agrees_with_a_general_optimizer_on_the_vertices(family, alpha):
    X, y, trials = runs(family, np.random.default_rng(0))
    corners = np.array(list(itertools.product([-1, 1], repeat=2)))

    def slopes(theta):
        linear, hessian = TERMS.split(theta[1:6])
        return (SIGNS * (linear + corners @ hessian)).ravel()

    def loss(theta):
        sigma = np.exp(theta[6]) if family == "logit_normal" else 1
        ridge = alpha * np.sum((theta[3:6] / sigma) ** 2)
        return (ridge - 2 * obvious_log_likelihood(family, X, y, theta)) / len(y)

    best = minimize(loss, np.zeros(7), constraints={"type": "ineq", "fun": slopes}, tol=1e-14).x
    model = make(family, bounds=(-1, 1), alpha=alpha).fit(X, y, **trials)
    theta = np.r_[model.intercept_, model.coef_, np.log(model.sigma_ or 1)]
    assert_allclose(theta, best, atol=1e-5)
    assert_allclose(model.min_slope_[0], 0, atol=1e-8)
    assert_allclose(model.log_likelihood_, obvious_log_likelihood(family, X, y, theta))
    assert_allclose(model.log_likelihood(X, y, **trials), model.log_likelihood_)
    assert_allclose(model.aic_, 2 * (6 + (family == "logit_normal") - model.log_likelihood_))


def test_gaussian_likelihood():
    X, y, _ = runs("poisson", np.random.default_rng(0))
    X, weights = X.round(), np.arange(80) % 3
    model = make("gaussian", alpha=2.0).fit(X, y, sample_weight=weights)
    assert_allclose(model.sigma_**2, np.average((y - model.predict(X)) ** 2, weights=weights))
    expected = weights @ stats.norm.logpdf(y, model.predict(X), model.sigma_)
    assert_allclose(
        [model.log_likelihood_, model.log_likelihood(X, y, sample_weight=weights)], expected
    )


@families
@settings(max_examples=10)
@given(rng=generators)
def test_predictions_are_monotone_everywhere_and_have_their_gradient(family, rng):
    X, y, trials = runs(family, rng)
    signs = rng.choice([-1, 1], 2)
    model = make(family, signs).fit(X, y, **trials)
    assert monotonicity_violation(model, 3 * X[:10], signs).max() < 1e-9
    numeric = central_differences(model.predict, 1.5 * X)
    assert_allclose(model.predict_gradient(1.5 * X), numeric, atol=1e-5)


@families
def test_weights_are_repeats_and_chunks_change_nothing(family, monkeypatch):
    X, y, trials = runs(family, np.random.default_rng(1))
    weights = np.arange(len(y)) % 3
    weighted = make(family, alpha="auto").fit(X, y, sample_weight=weights, **trials)
    monkeypatch.setattr(_likelihoods, "KEPT_ENTRIES", 50)
    trials = {name: value.repeat(weights) for name, value in trials.items()}
    repeated = make(family, alpha="auto").fit(X.repeat(weights, 0), y.repeat(weights), **trials)
    assert_allclose(weighted.predict(X), repeated.predict(X), rtol=1e-7)
    assert_allclose(weighted.bic_, repeated.bic_)


def test_trials_are_rows_of_zeros_and_ones_and_are_routed():
    X, y, trials = runs("binomial", np.random.default_rng(0))
    singles = (np.arange(LIMIT) < np.round(LIMIT * y)[:, None]).ravel()
    model = make("binomial", "auto").fit(X, y, **trials)
    assert_allclose(model.coef_, make("binomial", "auto").fit(X.repeat(LIMIT, 0), singles).coef_)
    with pytest.raises(ValueError, match="metadata routing"):
        model.log_likelihood(X, y)
    params = {**trials, "replication": np.arange(len(y))}
    with sklearn.config_context(enable_metadata_routing=True):
        folds = cross_validate(model, X, y, cv=KFold(2), params=params, return_estimator=True)
    direct = make("binomial", "auto").fit(X[40:], y[40:], trials=LIMIT)
    assert_allclose(folds["estimator"][0].log_likelihood_, direct.log_likelihood_)


def test_the_chosen_ridge_follows_the_curvature():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (300, 4))
    plane, bowl = (
        make("poisson", None, alpha="auto").fit(X, rng.poisson(np.exp(1 + f))).alpha_
        for f in (X[:, 0], X[:, 0] - (X**2).sum(axis=1))
    )
    assert plane > 30 * bowl > 0


@families
@pytest.mark.parametrize(("n", "signs"), [(200, 1), (200, None), (30, 1)])
def test_the_steps_for_many_terms_agree_with_those_for_few(family, n, signs, monkeypatch):
    rng = np.random.default_rng(0)
    X, y, trials = runs(family, rng, n)
    X = np.c_[X, rng.uniform(-1, 1, (n, 6))]
    queries = rng.uniform(-1, 1, (20, 8))
    expected = make(family, signs).fit(X, y, **trials).predict(queries)
    monkeypatch.setattr(_optimum, "MAX_SMALL_TERMS", 0)
    assert_allclose(make(family, signs).fit(X, y, **trials).predict(queries), expected, rtol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tie_is_broken_only_where_the_constraints_leave_one(sign, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (20, 6))
    y = rng.poisson(np.exp(4 + X.mean(axis=1) + sign * X[:, 0]))
    queries = rng.uniform(-1, 1, (20, 6))
    fitted = make("poisson", 1).fit(X, y).predict(queries)
    monkeypatch.setattr(_optimum, "_is_unique", lambda *_: False)
    assert_allclose(fitted, make("poisson", 1).fit(X, y).predict(queries), rtol=1e-5)


def test_among_equal_fits_the_plane_is_taken():
    X = np.array([[0, 0], [1, 0], [0, 1.0]])
    model = make("poisson", 1).fit(X, [2, 4, 6])
    assert_allclose(model.predict([*X, [1, 1]]), [2, 4, 6, 12], rtol=1e-3)


@pytest.mark.parametrize("limit", [1, 12, 5000])
def test_expected_count_is_the_mean_of_equation_13(limit):
    f, limits = np.linspace(-6, 6, 9), np.full(9, limit)
    noise = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    simulated = np.floor((limit + 1) * expit(f[:, None] + 0.7 * noise)).mean(axis=1)
    exact = ndtr((f[:, None] - logit(np.arange(1, limit + 1) / (limit + 1))) / 0.7).sum(axis=1)
    assert_allclose(exact, simulated, atol=1e-5 * limit)
    assert_allclose(expected_count(f, 0.7, limits), exact, atol=1e-8 * limit, rtol=0)


@pytest.mark.parametrize("h", [0.8, 60.0])
def test_censored_derivatives_also_where_chances_underflow(h):
    rng = np.random.default_rng(0)
    X, y, _ = runs("logit_normal", rng)
    parts = DesignMatrix(X[:20], TERMS), np.arange(80) % 20, y, np.full(80, LIMIT), rng.random(80)
    likelihood = replace(IntervalCensored.of_counts(*parts), power=1.0, rate=0.3)
    theta = np.r_[rng.standard_normal(6), h]
    value, gradient = likelihood.evaluate(theta)
    first, second = (
        central_differences(lambda t, k=k: likelihood.evaluate(t)[k], theta, 1e-4) for k in (0, 1)
    )
    assert_allclose(gradient, first, rtol=1e-5)
    assert_allclose(likelihood.information(theta), -second, rtol=1e-4, atol=1e-3)
    assert_allclose(np.append(*likelihood.evaluate_compiled(theta)), np.append(value, gradient))


@pytest.mark.parametrize(
    ("signs", "bounds"),
    [
        ([1, -1], (-1, 1)),
        ([-1, 1, -1], [(0, 0), (-1, 1), (-1, 1)]),
        ({"a": 1, "b": -1, "most": 1}, {"a": (-1, 1), "b": (-1, 1), "most": (5, 3)}),
    ],
)
def test_a_column_of_limits_forms_no_term(signs, bounds):
    X, y, _ = runs("logit_normal", np.random.default_rng(0))
    frame = pd.DataFrame({"most": LIMIT, "a": X[:, 0], "b": X[:, 1]})
    constant = make("logit_normal", bounds=(-1, 1)).fit(X, y)
    model = ConstrainedQuadraticRegressor(
        signs,
        interactions=[("a", "b")],
        bounds=bounds,
        out_of_bounds="raise",
        family="logit_normal",
        max_count_feature="most",
    ).fit(frame, y)
    assert list(model.term_names_) == ["a", "b", "a b", "a^2", "b^2"]
    assert_array_equal(model.monotonic_cst_, [0, 1, -1])
    assert_allclose(model.min_slope_, [np.nan, *constant.min_slope_])
    assert_allclose(model.predict_gradient(frame), np.c_[0 * y, constant.predict_gradient(X)])
    assert (model.predict(frame.assign(most=20)) > constant.predict(X)).all()
    assert not model.predict(frame.assign(most=0)).any()


@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_exposure_is_an_offset(unit):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (60, 2)).repeat(2, axis=0)
    hours = rng.uniform(0.5, 20, 120)
    y = rng.poisson(hours * np.exp(X[:, 0] - X[:, 1]))
    table = np.c_[unit * hours, X]
    model = make("poisson", None, exposure_feature=0).fit(table, y)
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    peer.fit(TERMS.basis(X), y / hours, sample_weight=hours)
    assert_allclose(model.coef_, peer.coef_, atol=1e-7)
    assert_allclose(model.intercept_, peer.intercept_ - np.log(unit), atol=1e-7)
    assert_allclose(model.predict(table), hours * peer.predict(TERMS.basis(X)), rtol=1e-6)
    expected = stats.poisson.logpmf(y, model.predict(table)).sum()
    assert_allclose([model.log_likelihood_, model.log_likelihood(table, y)], expected)

    model.set_params(monotonic_cst=[1, -1], bounds=(-2, 2), out_of_bounds="raise").fit(table, y)
    assert_array_equal(model.monotonic_cst_, [0, 1, -1])
    numeric = central_differences(lambda rows: model.predict(rows * [unit, 1, 1]), np.c_[hours, X])
    assert_allclose(model.predict_gradient(table) * [unit, 1, 1], numeric, atol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_parameters_are_counted_by_rank(family):
    X, y, _ = runs("poisson", np.random.default_rng(0))
    once = make(family, None).fit(X, y)
    twice = make(family, None).fit(np.c_[X, 1 - X[:, 0]], y)
    assert twice.n_parameters_ == once.n_parameters_ == 6 + (family == "gaussian")
    assert_allclose(twice.aic_, once.aic_)
    assert make(family, None).fit(X[:4], y[:4] + 1).n_parameters_ == 4 + (family == "gaussian")


def test_counts_of_at_most_one_are_a_probit():
    X, y, _ = runs("poisson", np.random.default_rng(0))
    model = ConstrainedQuadraticRegressor(SIGNS, family="logit_normal", max_count=1).fit(X, y > 1)
    assert_allclose(model.sigma_, 1)
    assert_allclose(model.predict(X), ndtr(model.intercept_ + TERMS.basis(X) @ model.coef_))


@pytest.mark.parametrize(("family", "top"), [("binomial", 1), ("poisson", 0), ("logit_normal", 7)])
def test_separation_gives_a_finite_fit_and_a_warning(family, top):
    X, y = np.arange(10.0)[:, None], top * (np.arange(10) > 4)
    with pytest.warns(ConvergenceWarning, match="no finite maximum"):
        model = make(family, 1).fit(X, y)
    assert not model.converged_
    assert_allclose(model.predict(X), y, atol=1e-6)


def test_counts_at_their_ends_only_leave_sigma_open():
    X, y, _ = runs("poisson", np.random.default_rng(0))
    with pytest.warns(ConvergenceWarning, match="Sigma has no finite"):
        model = make("logit_normal").fit(X, LIMIT * (y > 1))
    assert_allclose(model.predict(X).mean(), LIMIT * np.mean(y > 1), rtol=0.05)


@pytest.mark.parametrize(
    ("parameters", "y", "message"),
    [
        ({"family": "gamma"}, 1, "family must be"),
        ({"family": "binomial"}, 2, "proportion"),
        ({"family": "poisson"}, -1, "negative"),
        ({"family": "logit_normal"}, 1, "needs the largest"),
        ({"max_count": 3}, 1, "belong to"),
        ({"exposure_feature": 1}, 1, "belongs to"),
        ({"family": "poisson", "exposure_feature": 0}, 1, "must be positive"),
        ({"family": "logit_normal", "max_count": 3}, 4, "max_count is 3"),
        ({"family": "logit_normal", "max_count": 10**9}, 4, "over the limit"),
        ({"family": "logit_normal", "max_count_feature": 1, "squares": [1]}, 0, "forms no term"),
    ],
)
def test_bad_input(parameters, y, message):
    with pytest.raises(ValueError, match=message):
        ConstrainedQuadraticRegressor(**parameters).fit([[0, 1], [1, 2]], [0, y])
