"""Zero parts, models of the dispersion and censoring."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score

from sklearn_mono import CountRegressor
from sklearn_mono._families import FAMILIES, ExponentialCountFamily, Parameters, make_family
from sklearn_mono._families.zeros import with_zeros
from sklearn_mono.model_selection import log_likelihood_scorer

LIKELIHOODS = ["poisson", "negative_binomial", "com_poisson", "poisson_lognormal"]
ZEROS = ["inflated", "hurdle"]
COUNTS = np.arange(1500.0)


def with_many_zeros(n_points=12, n_replications=25):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.uniform(-1, 1, (n_points, 2)), n_replications, axis=0)
    alpha = np.exp(-1.5 + 0.5 * X[:, 1])
    y = rng.poisson(np.exp(1.5 + 0.4 * X[:, 0]) * rng.gamma(1 / alpha, alpha))
    return X, y * (rng.logistic(size=len(y)) > X[:, 1] - 1)


def slow_pmf(family, zeros, theta, X, limit):
    """Tabulate the probabilities from the parameters, in the order of the summary."""
    level, slope, *rest = theta
    eta = level + slope * X[:, 0]
    dispersion = 1.0 if family == "poisson" else rest[-2] * np.exp(rest[-1] * X[:, 1])
    pmf = make_family(family).pmf(COUNTS[: limit + 1], Parameters(eta, dispersion))
    if zeros == "hurdle":
        pmf[:, 0] = 0
    pmf /= pmf.sum(axis=1, keepdims=True)
    if zeros:
        chance = special.expit(rest[0] + rest[1] * X[:, 1])
        pmf *= 1 - chance[:, None]
        pmf[:, 0] += chance
    return pmf


@pytest.mark.parametrize("family", LIKELIHOODS)
@pytest.mark.parametrize(("zeros", "limit"), [(None, 14), ("inflated", 14), ("hurdle", None)])
def test_maximum_and_errors_against_a_slow_likelihood(family, zeros, limit):
    X, y = with_many_zeros(8, 40)
    censored = y >= 9
    y = np.minimum(y if zeros else np.maximum(y, np.roll(y, 1) // 2), 9)
    model = CountRegressor(
        family,
        mean_features=[0],
        zeros=zeros,
        zero_features=[1] if zeros else [],
        dispersion_features=[] if family == "poisson" else [1],
        max_count=limit,
    ).fit(X, y, censored=censored)
    points, point = np.unique(X, axis=0, return_inverse=True)

    def log_likelihood(theta):
        pmf = slow_pmf(family, zeros, theta, points, limit or 200)
        tails = np.cumsum(pmf[:, ::-1], axis=1)[:, ::-1]
        return np.log(np.where(censored, tails[point, y], pmf[point, y])).sum()

    theta = model.summary().estimate
    assert model.n_parameters_ == len(theta)
    assert_allclose(model.log_likelihood_, log_likelihood(theta), rtol=1e-7)
    assert_allclose(model.log_likelihood(X, y, censored=censored), model.log_likelihood_)
    pmf = slow_pmf(family, zeros, theta, points, limit or 200)
    assert_allclose(model.predict_pmf(points, range(15)), pmf[:, :15], rtol=1e-5)
    assert_allclose(model.predict(points), pmf @ COUNTS[: pmf.shape[1]], rtol=1e-5)

    # Along each column of a root of the covariance, the log-likelihood is a unit parabola.
    step = 0.003
    for direction in np.linalg.cholesky(model.coef_covariance_).T:
        up, middle, down = (log_likelihood(theta + k * step * direction) for k in (1, 0, -1))
        assert abs(up - down) / (2 * step) < 1e-3
        assert_allclose((up - 2 * middle + down) / step**2, -1, rtol=1e-3)


@pytest.mark.parametrize("family", LIKELIHOODS)
@pytest.mark.parametrize("zeros", ZEROS)
@pytest.mark.parametrize("limits", [None, np.array([0.0, 3, 40, 6])])
def test_a_wrapped_family_is_one_distribution(family, zeros, limits):
    law = with_zeros(make_family(family), zeros)
    at = Parameters(np.array([0.0, -25, 2, -3]), 0.6, limits, zero=np.array([0.0, -1, 1, -2]))
    pmf = law.pmf(COUNTS, at)
    assert_allclose(pmf.sum(axis=1), 1)
    assert_allclose(law.mean(at), pmf @ COUNTS, atol=1e-12)
    for count in (0, 1, 7):
        assert_allclose(law.cdf(np.full(4, count), at), pmf[:, : count + 1].sum(axis=1), atol=1e-4)
    up, down = (Parameters(at.eta + h, 0.6, limits, zero=at.zero) for h in (1e-4, -1e-4))
    assert_allclose(law.mean_slope(at), (law.mean(up) - law.mean(down)) / 2e-4, atol=1e-6)
    draws = law.draw(at[np.tile([0, 1, 3], 200)], np.random.default_rng(0)).reshape(-1, 3)
    assert_allclose(draws.mean(axis=0), law.mean(at)[[0, 1, 3]], atol=0.25)


def test_tails_are_accurate_however_small():
    least = np.array([1.0, 2, 30, 300, 5000])
    at = Parameters(np.log([1e-9, 3, 3, 3, 4000]), 0.05)
    mean = np.exp(at.eta)
    logs = make_family("negative_binomial").expand_tail(least, at)[0]
    assert_allclose(logs, stats.nbinom.logsf(least - 1, 20, 20 / (20 + mean)), rtol=1e-6)


def test_many_dispersions_at_once_equal_a_few_at_a_time():
    family = make_family("negative_binomial")
    at = Parameters(np.ones(1000), np.logspace(-2, 4, 1000))
    y = np.arange(1000) % 7.0
    few = [family.terms(y[rows], at[rows]) for rows in np.split(np.arange(1000), 10)]
    assert_allclose(family.terms(y, at), np.hstack(few), rtol=1e-8, atol=1e-9)


def test_the_zero_part_of_a_hurdle_is_a_logistic_regression():
    X, y = with_many_zeros()
    model = CountRegressor(zeros="hurdle", zero_features=[0, 1]).fit(X, y)
    logit = LogisticRegression(tol=1e-10, solver="newton-cholesky")
    logit.fit(X, y == 0, sample_weight=np.full(len(y), 1e12))  # which leaves no penalty
    assert_allclose(model.zero_coef_, logit.coef_[0], rtol=1e-5)
    assert_allclose(model.zero_intercept_, logit.intercept_[0], rtol=1e-5)


def test_factors_exposure_weights_and_replications():
    X, y = with_many_zeros()
    rng = np.random.default_rng(1)
    runs = pd.DataFrame({"load": X[:, 0], "policy": np.where(X[:, 1] > 0, "lifo", "fifo")})
    runs["hours"] = rng.choice([1.0, 1.2], len(y))
    labels = np.tile(np.arange(25), 12)
    weights = rng.integers(0, 3, len(y))
    rows = rng.permutation(np.repeat(np.arange(len(y)), weights))
    options = {"zero_features": "policy", "dispersion_features": "policy", "mean_features": "load"}
    weighted, repeated = (
        CountRegressor("negative_binomial", zeros="inflated", exposure_feature="hours", **options)
        for _ in range(2)
    )
    weighted.fit(runs, y, sample_weight=weights, replication=labels, censored=y > 9)
    repeated.fit(runs.iloc[rows], y[rows], replication=labels[rows], censored=y[rows] > 9)
    assert list(weighted.summary().terms) == [
        *["intercept", "load", "zero:intercept", "zero:policy[lifo]"],
        *["dispersion", "dispersion:policy[lifo]"],
    ]
    assert "clustered by 25" in str(weighted.summary())
    assert_allclose(weighted.coef_covariance_, repeated.coef_covariance_, rtol=1e-6)
    assert_allclose(weighted.predict_interval(runs), repeated.predict_interval(runs))
    assert_allclose(weighted.predict(runs.assign(hours=2 * runs.hours)), 2 * weighted.predict(runs))


@pytest.mark.parametrize("family", LIKELIHOODS)
@pytest.mark.parametrize("zeros", ZEROS)
def test_a_zero_part_at_infinity_is_finite_and_noted(family, zeros):
    X, y = with_many_zeros(6, 20)
    model = CountRegressor(family, zeros=zeros, zero_features=[1]).fit(X, y + 3)
    table = model.summary()
    assert np.isfinite(table.estimate).all()
    assert np.isfinite(table.std_error[:3]).all()
    assert np.isnan(table.std_error[3:5]).all()
    assert "zero part runs to infinity" in str(table)
    assert model.log_likelihood_ > CountRegressor(family).fit(X, y + 3).log_likelihood_ - 1e-6


def test_underdispersed_counts_put_the_dispersion_at_its_bound():
    rng = np.random.default_rng(0)
    X = rng.random((200, 1))
    y = rng.binomial(10, 0.6, 200) * (rng.random(200) < 0.7)
    model = CountRegressor("negative_binomial", zeros="inflated").fit(X, y)
    assert model.dispersion_ == 0
    assert model.lr_test().statistic == 0
    assert_allclose(model.predict(X), CountRegressor(zeros="inflated").fit(X, y).predict(X))


def test_the_likelihood_ratio_keeps_the_zero_part():
    X, y = with_many_zeros()
    null = CountRegressor(zeros="hurdle").fit(X, y)
    model = CountRegressor("com_poisson", zeros="hurdle", dispersion_features=[1]).fit(X, y)
    assert model.lr_test().df == 2
    assert_allclose(model.lr_test().statistic, 2 * (model.log_likelihood_ - null.log_likelihood_))
    with pytest.raises(ValueError, match="no chi-squared law"):
        model.set_params(family="negative_binomial").fit(X, y).lr_test()


def test_a_family_without_a_dispersion_keeps_its_own_law_beside_a_zero_part(monkeypatch):
    class Geometric(ExponentialCountFamily):
        def kernel(self, y, eta):
            value = y * eta - (y + 1) * np.logaddexp(0, eta) - self.saturated(y, 1, 1)
            chance = special.expit(eta)
            return value, y - (y + 1) * chance, -(y + 1) * chance * (1 - chance)

        def saturated(self, y, trials, phi):
            return special.xlogy(y, y) - special.xlogy(y + 1, y + 1)

        def mode(self, at):
            return np.zeros_like(at.eta)

    monkeypatch.setitem(FAMILIES, "geometric", Geometric)
    X, y = with_many_zeros()
    model = CountRegressor("geometric", zeros="hurdle", mean_features=[]).fit(X, y)
    assert_allclose(np.exp(model.intercept_), y[y > 0].mean() - 1)  # it has no memory
    assert_allclose(model.log_likelihood(X, y), model.log_likelihood_)


def test_a_search_scores_censored_counts():
    X, y = with_many_zeros()
    flags = y >= 6
    y = np.minimum(y, 6)
    folds = [(np.arange(0, 300, 2), np.arange(1, 300, 2))]
    with sklearn.config_context(enable_metadata_routing=True):
        options = {"cv": folds, "scoring": log_likelihood_scorer, "params": {"censored": flags}}
        (score,) = cross_val_score(CountRegressor(), X, y, **options)
    model = CountRegressor().fit(X[::2], y[::2], censored=flags[::2])
    assert_allclose(150 * score, model.log_likelihood(X[1::2], y[1::2], censored=flags[1::2]))
    with pytest.raises(ValueError, match="needs censored too"):
        model.log_likelihood(X, y)


@pytest.mark.parametrize(
    ("options", "y", "censored", "message"),
    [
        ({"zeros": "truncated"}, [0, 1, 2, 3], None, "zeros must be"),
        ({"zero_features": [0]}, [0, 1, 2, 3], None, "zeros=None"),
        ({"dispersion_features": [0]}, [0, 1, 2, 3], None, "fixed by its mean"),
        ({"mean_features": [0], "exposure_feature": 0}, [0, 1, 2, 3], None, "forms no term"),
        ({"family": "quasi_poisson", "zeros": "hurdle"}, [0, 1, 2, 3], None, "need a likelihood"),
        ({"zeros": "hurdle"}, [0, 0.5, 2, 3], None, "at least 1"),
        ({"zeros": "inflated"}, [0, 0, 0, 0], None, "exact count above 0"),
        ({"zeros": "hurdle", "max_count": 1}, [0, 1, 1, 0], None, "counts 0 to 1"),
        ({"family": "com_poisson"}, [0, 1, 1, 0], [0, 1, 1, 0], "counts 0 to 1"),
        ({}, [0, 1, 2, 3], True, "Every count is censored"),
        ({}, [0, 1, 2, 3], [0, 0, 3, 3], "one flag per row"),
    ],
)
def test_what_cannot_be_fitted_says_why(options, y, censored, message):
    with pytest.raises(ValueError, match=message):
        CountRegressor(**options).fit([[1], [2], [3], [4]], y, censored=censored)
