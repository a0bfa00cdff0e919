"""The default estimate, in which no replication has a say in its own weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_mono import EGLSRegressor
from sklearn_mono._numerics import covariance
from sklearn_mono.regression._egls import _gls
from tests.regression.egls.designs import coefficients, experiment, fit, gls, with_ones


def blended_fit(monkeypatch, points, Y, labelled):
    """Fit, and give the smoothing of the variances and tau^2, in the units of Y."""
    smoothings = []

    def record(*arguments, **options):
        found = covariance.estimate_covariance(*arguments, **options)
        smoothings.append(found[1])
        return found

    monkeypatch.setattr(_gls, "estimate_covariance", record)
    assert 1 <= abs(Y).max() < 2  # which is the coded unit
    model = fit(EGLSRegressor(), points, Y, labelled)
    return model, smoothings[0], model.lack_of_fit_scale_**2


def sorted_experiment(n, m):
    points, Y = experiment(np.random.default_rng(0), n, m, common=2, curvature=3)
    order = np.argsort(points[:, 0])
    return points[order], 1.5 * Y[order] / abs(Y).max()


@pytest.mark.parametrize(("n", "m"), [(8, 15), (25, 6)])
def test_it_is_the_mean_of_fits_to_each_replication_weighted_by_the_rest(n, m, monkeypatch):
    points, Y = sorted_experiment(n, m)
    model, smoothing, extra = blended_fit(monkeypatch, points, Y, labelled=True)
    fits = []
    for r in range(m):
        sample = np.cov(np.delete(Y, r, axis=1))
        smooth = np.diag(smoothing.variances(np.diag(sample), np.full(n, m - 2)))
        V = (smoothing.intensity * smooth + (1 - smoothing.intensity) * sample) / (m - 1)
        fits.append(gls(with_ones(points), Y[:, r], V + extra * np.eye(n)))
    table = model.summary()
    assert_allclose(table.estimate, np.mean(fits, axis=0))
    assert_allclose(table.std_error, stats.sem(fits))
    assert_allclose((table.lower + table.upper) / 2, table.estimate)


def test_an_independent_run_is_weighted_by_the_others_at_its_point(monkeypatch):
    points, Y = sorted_experiment(9, 12)
    model, smoothing, extra = blended_fit(monkeypatch, points, Y, labelled=False)
    X = with_ones(points)
    whole = smoothing.variances(Y.var(axis=1, ddof=1), np.full(9, 11)) / 12 + extra
    pilot = gls(X, Y.mean(axis=1), np.diag(whole))
    expected = pilot.copy()
    for i, r in np.ndindex(Y.shape):
        others = np.delete(Y[i], r).var(ddof=1, keepdims=True)
        V = whole.copy()
        V[i] = smoothing.variances(others, np.array([10]), [i])[0] / 12 + extra
        expected += gls(X, np.eye(9)[i] * (Y[i, r] - X[i] @ pilot) / 12, np.diag(V))
    assert_allclose(coefficients(model), expected)


@pytest.mark.parametrize(("correlation", "labelled"), [(0, False), (0, True), (0.8, True)])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_skewed_noise_biases_it_no_more_than_ols(correlation, labelled, missing):
    """Weights from each point's own runs put the intercept 15% to 30% low here."""
    rng = np.random.default_rng(0)
    x = np.linspace(-1, 1, 100)[:, None]
    differences = []
    for _ in range(30):
        normal = correlation**0.5 * rng.normal(size=5)
        normal = normal + (1 - correlation) ** 0.5 * rng.normal(size=(100, 5))
        Y = (2 + x) * -stats.norm.logsf(normal)
        Y[rng.random(Y.shape) < missing] = np.nan
        ours, ols = (fit(EGLSRegressor(kind), x, Y, labelled) for kind in ("auto", "identity"))
        differences.append(ours.intercept_ - ols.intercept_)
    assert abs(np.mean(differences)) < 0.03 * 2


@pytest.mark.parametrize("labelled", [True, False])
def test_a_saturated_model_gives_the_plain_means(labelled):
    points, Y = experiment(np.random.default_rng(0), 3, 20)
    assert_allclose(fit(EGLSRegressor(), points, Y, labelled).predict(points), Y.mean(axis=1))


def test_a_saturated_model_gives_the_weighted_means_of_unequal_cells():
    rng = np.random.default_rng(0)
    points, Y = experiment(rng, 3, 6)
    weights = rng.lognormal(0, 2, Y.shape)
    model = fit(EGLSRegressor(), points, Y, sample_weight=weights.ravel())
    assert_allclose(model.predict(points), np.average(Y, axis=1, weights=weights))


def test_intervals_cover_where_most_points_have_one_run():
    rng = np.random.default_rng(0)
    truth = np.array([1, 2, -1])
    covered = []
    for _ in range(60):
        points, Y = experiment(rng, 40, 10, common=0.3)
        Y[3:][np.arange(37)[:, None] % 10 != np.arange(10)] = np.nan
        table = fit(EGLSRegressor(), points, Y).summary()
        covered.append((table.lower < truth) & (truth < table.upper))
    assert np.mean(covered) > 0.9


def test_the_reported_covariance_can_be_asked_for():
    runs = experiment(np.random.default_rng(0), 9, 6)
    auto = fit(EGLSRegressor(), *runs)
    asked = fit(EGLSRegressor(auto.covariance_type_, std_errors="plugin"), *runs)
    assert_allclose(coefficients(asked), coefficients(auto))
