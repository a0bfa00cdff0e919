from functools import partial

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import truncnorm

from sklearn_mono import MonotoneGPRegressor
from sklearn_mono._gp.ep import propagate
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._gp.signs import project
from sklearn_mono._numerics.normal_mixture import resample
from sklearn_mono.gaussian_process._published.fit import GolchiSettings, build_model
from sklearn_mono.gaussian_process._published.hyperparameters import (
    ProbabilityTarget,
    Target,
    Walker,
)
from sklearn_mono.gaussian_process._published.scmc import carry
from tests.support import central_differences, generators

MEAN = np.array([0.5, -0.4, 0.1])
COVARIANCE = np.array([[1, 0.6, -0.2], [0.6, 2, 0.3], [-0.2, 0.3, 0.5]])


def positive_draws(mean, covariance, n):
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, n)
    return draws[(draws > 0).all(axis=1)]


@pytest.mark.parametrize("mean", [2.0, 0.0, -3.0, -40.0])
def test_propagation_is_exact_for_one_slope(mean):
    readings, exact = propagate(np.array([mean]), np.eye(1)), truncnorm(-mean, np.inf, loc=mean)
    assert_allclose(mean + readings.force, exact.mean(), rtol=3e-3)
    assert_allclose(1 / (1 + 1 / readings.noise), exact.var(), rtol=3e-3)


def test_propagation_is_close_to_rejection_sampling_from_any_start():
    draws = positive_draws(MEAN, COVARIANCE, 400_000)
    for start in (None, propagate(-3 * MEAN, COVARIANCE / 9)):
        readings = propagate(MEAN, COVARIANCE, start)
        assert_allclose(MEAN + COVARIANCE @ readings.force, draws.mean(axis=0), atol=0.01)
        assert_allclose(readings.log_probability, np.log(len(draws) / 400_000), atol=0.02)


@given(generators)
def test_projection_meets_the_conditions_of_optimality(rng):
    mean, covariance = rng.normal(size=8), np.cov(rng.normal(size=(8, 20)))
    force = project(mean, covariance).force
    slopes = mean + covariance @ force
    assert force.min() >= 0
    assert slopes.min() > -1e-5
    assert_allclose(force * slopes, 0, atol=1e-4)


@pytest.mark.parametrize("chi2", [False, True])
@pytest.mark.parametrize(
    ("make", "tolerance"),
    [(Target, 1e-4), (ProbabilityTarget, 2e-2), (partial(ProbabilityTarget, weight=0.5), 2e-2)],
)
@pytest.mark.parametrize("bend", [-2.0, 1.5])
def test_gradient_of_the_log_posterior(chi2, make, tolerance, bend):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((10, 2)), rng.integers(1, 4, 10), axis=0)
    y = np.sin(5 * X[:, 0]) + X[:, 1] + 0.1 * rng.normal(size=len(X))
    settings = GolchiSettings(np.full(2, np.nan), None, None, warp=True, chi2=chi2, normalize=False)
    model = build_model(X, y, np.ones(2, dtype=int), settings)[1]
    sites = Sites(rng.random((6, 2)), np.arange(6) % 2)
    free = np.array([-1, 0.3, 0.2, -2, bend, -1.5])
    value, gradient = make(model, sites).loss(free)
    assert value > 0.5 - Target(model)(free)  # the constraints bind
    expected = central_differences(lambda free: make(model, sites)(free), free, step=1e-4)
    assert_allclose(-gradient, expected, rtol=tolerance, atol=tolerance)


def test_the_chain_finds_a_target_unlike_its_guess():
    walker = Walker(np.zeros(2), np.eye(2))
    draws = walker.chain(lambda x: 2 * x.sum() - np.exp(x).sum(), 4000, 3, np.random.default_rng(0))
    assert_allclose(np.exp(draws).mean(axis=0), 2, rtol=0.06)  # exp(x) is gamma(2)
    assert_allclose(np.exp(draws).var(axis=0), 2, rtol=0.2)


def test_carried_readings_have_the_right_weights():
    """As an importance sampler, the map must find the ratio of the two orthants' probabilities."""
    factor, mean, scales = np.linalg.cholesky(COVARIANCE), np.array([1, 0.2, -0.1]), [1, 1.2, 0.6]
    draws, out, ratios = positive_draws(MEAN, COVARIANCE, 100_000), np.empty(3), []
    for readings, white in zip(draws, np.linalg.solve(factor, (draws - MEAN).T).T, strict=True):
        gaps = readings / factor.diagonal()
        ratios.append(np.exp(carry(white.copy(), gaps, mean, np.diag(scales), out)))
        assert out.min() > 0
    assert_allclose(np.sum(ratios) / 100_000, ndtr(mean / scales).prod(), rtol=0.03)


@given(generators)
def test_resampling_rounds_the_expected_counts(rng):
    weights = rng.dirichlet(np.ones(30))
    assert np.abs(np.bincount(resample(weights, 30, rng), minlength=30) - 30 * weights).max() < 1


def test_the_published_model_guesses_no_floor():
    X = np.linspace(0, 1, 8)[:, None]
    y = np.maximum(X[:, 0] - 0.4, 0)
    assert MonotoneGPRegressor(1, random_state=0).fit(X, y).y_min_ == 0
    published = MonotoneGPRegressor(None, hyperprior="chi2", n_particles=4, random_state=0)
    assert published.fit(X, y).y_min_ == -np.inf
