"""Calibration against posteriors that are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression

import sklearn_mono as mono
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono.inverse import calibrate
from sklearn_mono.inverse._observations import read_measurements

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": np.linspace(0, 1, 30)})
x = X["x"].to_numpy()
GRID = pd.DataFrame({"x": (np.arange(500) + 0.5) / 500})
UNIT = {"x": (0, 1)}


@pytest.fixture(scope="module")
def plane():
    return mono.EGLSRegressor().fit(X, x + RNG.normal(0, 0.2, 30))


def assert_posterior(found, likelihood):
    mean = np.average(GRID["x"], weights=likelihood)
    std = np.average((GRID["x"] - mean) ** 2, weights=likelihood) ** 0.5
    assert found.x["x"] == pytest.approx(mean, abs=0.15 * std)
    assert found.draws["x"].std() == pytest.approx(std, rel=0.12)


def test_a_linear_problem_has_its_normal_posterior():
    A, seen = RNG.normal(size=(3, 5)), np.array([1.0, -1, 2])
    found = calibrate([(lambda Z: Z @ A.T, seen, 0.01)], [stats.norm()] * 5, random_state=0)
    covariance = np.linalg.inv(np.eye(5) + A.T @ A / 0.01**2)
    white = (found.draws - covariance @ A.T @ seen / 0.01**2) @ np.linalg.cholesky(
        np.linalg.inv(covariance)
    )
    assert_allclose(white.mean(), 0, atol=0.15)
    assert_allclose(np.cov(white.T), np.eye(5), atol=0.2)
    assert found.n_effective > 500
    assert list(found.x) == list(range(5))


def test_a_thin_ring_and_two_modes_keep_their_weights():
    ring = calibrate((lambda Z: np.hypot(*Z.T), 0.8, 0.002), [(-1, 1)] * 2, random_state=0).draws
    assert (
        stats.kstest(np.arctan2(ring["x0"], ring["x1"]), stats.uniform(-np.pi, 2 * np.pi).cdf)[0]
        < 0.07
    )
    modes = calibrate((lambda Z: Z[:, 0] ** 2, 1, 0.01), [stats.norm(0.5)], random_state=0).draws
    assert (modes["x0"] > 0).mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=0.06)


def test_repeated_measurements_share_the_error_of_their_model(plane):
    found = calibrate([(plane, 0.5, 0.05)] * 25, UNIT, random_state=0)
    mean, std = plane.predict(GRID, return_std=True)
    assert_posterior(found, stats.norm(mean, np.hypot(std, 0.01)).pdf(0.5))


def test_a_value_that_is_like_a_run_follows_its_law(plane):
    runs = plane.sample_y(GRID, 2000, 0, kind="run")
    assert_posterior(
        calibrate((plane, 0.3, None), UNIT), np.mean(np.abs(runs - 0.3) < 0.05, axis=1)
    )

    many = pd.DataFrame({"x": np.tile(x, 20)})
    counts = mono.CountRegressor().fit(many, RNG.poisson(np.exp(5 * many["x"] - 4)))
    found = calibrate([(counts, 0, None), (counts, 1, None)], UNIT)
    law = stats.poisson(counts.predict(GRID))
    assert_posterior(found, law.pmf(0) * law.pmf(1))

    labels = np.where(RNG.normal(many["x"], 0.2) > 0.5, "won", "lost")
    classifier = mono.HeteroskedasticProbit().fit(many, labels)
    found = calibrate((classifier, "won", None), UNIT)
    assert_posterior(found, classifier.predict_proba(GRID)[:, 1])


@pytest.mark.parametrize("std", [0.05, None])
def test_the_errors_of_several_outputs_are_correlated(std):
    common = RNG.normal(0, 0.3, 30)
    Y = pd.DataFrame({k: x * j + common + RNG.normal(0, 0.1, 30) for j, k in enumerate("abc")})
    model = mono.MultiOutputEmulator(mono.EGLSRegressor()).fit(X, Y)
    surrogate, rows = Surrogate(model), GRID[::100]
    measured = read_measurements(surrogate, [({"c": 1.2, "a": 0.1}, std)], rows, 0)
    factors = measured._factors[[0, 2]]
    correlation = np.where(np.eye(2), 1, factors @ factors.T)
    assert correlation[0, 1] == pytest.approx(model.correlation_[0, 2], abs=0.06)

    means, errors = model.predict(rows, return_std=True)
    noises = surrogate.noise_std(rows, means, errors) * (std is None)
    expected = []
    for mean, error, noise in zip(means[:, ::2], errors[:, ::2], noises[:, ::2], strict=True):
        covariance = correlation * (np.outer(error, error) + np.outer(noise, noise))
        law = stats.multivariate_normal(mean, covariance + (std or 0) ** 2 * np.eye(2))
        expected.append(law.logpdf([0.1, 1.2]) + np.log(2 * np.pi))
    assert_allclose(measured.weigh(rows)[0], expected, atol=1e-6)


def test_levels_and_fixed_inputs():
    bounds = {"policy": ["a", "b"], "calls": stats.poisson(3), "price": (0, 1)}

    def cost(t):
        return 0.5 * (t["policy"] == "b") + t["calls"] * t["price"]

    found = calibrate((cost, 8.5, 0.05), bounds, fixed={"price": 2}, n_draws=7)
    assert found.x == {"policy": "b", "calls": 4, "price": 2}
    assert len(found.draws) == 7


def test_a_warning_if_nothing_fits(plane):
    for std in (0.01, None):
        with pytest.warns(UserWarning, match="No setting explains the observations"):
            calibrate((plane, 5, std), UNIT)


def test_bad_input_is_refused(plane):
    for observations, message in [
        ([], r"\(model, value, std\)"),
        ([(plane, 0.5)], r"\(model, value, std\)"),
        ((plane, [0.5, 0.6], 0.1), "2 numbers, but its model has 1"),
        ((plane, 0.5, [0.1, 0.1]), "std has 2 numbers"),
        ((plane, np.nan, 0.1), "finite number"),
        ((plane, 0.5, -1), ">= 0"),
        ((lambda t: t["x"], 0.5, None), "positive std"),
        ((LinearRegression().fit(X, x), 0.5, 0.1), "Use a model with intervals"),
    ]:
        with pytest.raises(ValueError, match=message):
            calibrate(observations, UNIT)
    with pytest.raises(ValueError, match="which no model has"):
        calibrate((plane, 0.5, 0.1), UNIT | {"z": (0, 1)})
    with pytest.raises(ValueError, match="nothing to calibrate"):
        calibrate((plane, 0.5, 0.1), UNIT, fixed={"x": 0})
