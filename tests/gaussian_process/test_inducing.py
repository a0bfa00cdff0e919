"""The approximation for very many design points."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor
from sklearn_mono._gp import search
from sklearn_mono._gp.conditioning import Readings, WithTrend, choose_points, summarize
from sklearn_mono._gp.kernels import MATERN52, Kernel, Sites
from sklearn_mono._gp.process import FactoredProcess, Process, Trend
from sklearn_mono._gp.warps import Link
from sklearn_mono.gaussian_process import _kriging, _monotone
from sklearn_mono.inspection import monotonicity_violation

KERNEL = Kernel(3 * np.eye(2), np.array([2]), np.array([1]), MATERN52.coefficients, np.ones(1))
PRIOR = WithTrend(KERNEL, Trend(np.eye(3), np.array([0.5, 1, 0]), flat=False))


def readings_of(n, scale=1.0):
    rng = np.random.default_rng(0)
    X = rng.random((n, 2))
    noise = rng.uniform(0.01, 0.05, n)
    covariance = scale * PRIOR.covariance(X, X) + np.diag(noise)
    values = rng.multivariate_normal(PRIOR.mean(X), covariance, method="cholesky")
    return Readings(X, values, noise, np.empty((n, 0)))


def blank(readings):
    sites = Sites.at(readings.warped)
    weights = np.zeros(len(sites))
    return Process(KERNEL, sites, readings.noise, weights, Link(), readings.shared, PRIOR.trend)


@pytest.mark.parametrize("n_shifts", [0, 3])
def test_it_is_exact_where_every_point_induces(n_shifts):
    rng = np.random.default_rng(1)
    readings = replace(readings_of(30), shared=rng.normal(0, 0.2, (30, n_shifts)))
    exact = FactoredProcess(blank(readings))
    exact.condition(readings.values)
    found = summarize(PRIOR, readings.warped, readings).condition(blank(readings))
    new = rng.random((20, 2))
    assert_allclose(found.process.predict(new), exact.process.predict(new), atol=1e-6)
    assert_allclose(found.moments(new)[1], exact.moments(new)[1], rtol=1e-5)


def test_the_chosen_points_leave_the_variance_that_they_report():
    candidates = np.random.default_rng(0).random((200, 2))
    points, left = choose_points(PRIOR, candidates, 40, resolved=0)
    cross = PRIOR.covariance(points, candidates)
    explained = np.sum(cross * np.linalg.solve(PRIOR.covariance(points, points), cross))
    total = PRIOR.covariance(candidates, candidates).trace()
    assert len(points) == 40
    assert left == pytest.approx((total - explained) / 160)


def test_a_larger_variance_is_noticed():
    readings = readings_of(200, scale=20)
    assert 12 < summarize(PRIOR, readings.warped, readings).likeliest_growth() < 32


@pytest.fixture
def small_scale(monkeypatch):
    """Tune on the fewest points that still give one draw, and approximate soon after."""
    monkeypatch.setattr(search, "MAX_EXACT", 500)
    for module in (_kriging, _monotone):
        plan = module.Plan
        monkeypatch.setattr(module, "Plan", lambda *a, p=plan, **k: p(*a, **k, max_tuned=401))


@pytest.mark.usefixtures("small_scale")
@pytest.mark.parametrize("make", [MonotoneGPRegressor, StochasticKrigingRegressor])
def test_all_points_count_and_intervals_cover(make):
    def surface(X):
        return np.exp(2 * X[:, 0]) + np.tanh(6 * X[:, 1] - 3) * (1 + X[:, 0])

    rng = np.random.default_rng(0)
    X, new = rng.random((8000, 2)), rng.random((500, 2))
    y = surface(X) + rng.normal(0, 0.2 + 0.2 * X[:, 0])
    make = partial(make, 1) if (has_signs := make is MonotoneGPRegressor) else make
    model = make(random_state=0).fit(X, y)
    few = make(random_state=0).fit(X[:300], y[:300])
    errors = [np.std(fit.predict(new) - surface(new)) for fit in (model, few)]
    lower, upper = model.predict_interval(new).T
    assert model._posterior.n_sites < 1000
    assert errors[0] < errors[1] / 2.5
    assert np.mean((lower <= surface(new)) & (surface(new) <= upper)) >= 0.85
    if has_signs:
        assert monotonicity_violation(model, new, 1).max() <= 1e-3 * np.ptp(y)
    else:
        assert model.noise_variance_.shape == (8000,)
