"""The default model keeps its signs, in the box and beyond it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_mono import MonotoneGPRegressor
from sklearn_mono._gp.falls import Falls, Places
from tests.gaussian_process.test_average import latin
from tests.support import central_differences, generators, rmse

SHAPES = {
    "smooth": lambda U: np.exp(U.sum(axis=1)),
    "kinked": lambda U: U.min(axis=1),
    "stepped": lambda U: np.tanh(20 * (U[:, 0] - 0.4)) + 0.1 * U[:, -1],
    "contrary": lambda U: np.sin(5 * U[:, 0]) - U[:, -1],
}


def fit(X, y, signs=1, **options):
    return MonotoneGPRegressor(signs, random_state=0, **options).fit(X, y)


def largest_fall(model, low, high, rng, n_lines=60):
    largest = 0.0
    for j in np.flatnonzero(model.monotonic_cst_):
        X = np.repeat(rng.uniform(low, high, (n_lines, 1, model.n_features_in_)), 40, axis=1)
        X[:, :, j] = np.linspace(low, high, 40)
        paths = model.monotonic_cst_[j] * model.predict(np.concatenate(X)).reshape(n_lines, -1)
        largest = max(largest, (np.maximum.accumulate(paths, axis=1) - paths).max())
    return largest


@settings(max_examples=14)
@given(generators, st.sampled_from(list(SHAPES)), st.integers(2, 4), st.sampled_from([0, 0.2]))
def test_signs_hold_in_and_beyond_the_box(rng, shape, d, noise):
    signs = rng.choice([-1, 1], d) * np.r_[1, rng.random(d - 1) < 0.8].astype(int)
    X = rng.random((8 * d, d))
    y = SHAPES[shape](np.where(signs < 0, 1 - X, X))
    y += noise * y.std() * rng.normal(size=len(y))
    model = fit(X, y, signs)
    assert model.max_violation_ < 1e-3 * np.ptp(y)
    for low, high in [(0, 1), (-0.5, 1.5), (-50, 50)]:
        assert largest_fall(model, low, high, rng) < 1e-3 * np.ptp(y)


@settings(max_examples=10)
@given(generators, st.sampled_from([-1, 1]))
def test_one_input_is_exactly_monotone_whatever_the_data(rng, sign):
    x = rng.lognormal(size=12)
    y = sign * np.log(x) + rng.normal(0, rng.random(), 12)
    model = fit(np.c_[np.ones(12), x], y, sign)
    new = np.c_[np.ones(4000), np.sort(np.r_[rng.uniform(-5, 30, 2000), rng.lognormal(size=2000)])]
    assert (sign * np.diff(model.predict(new))).min() >= -1e-12 * np.ptp(y)
    assert (sign * model.predict_gradient(new)).min() >= -1e-12 * np.ptp(y)
    assert model.max_violation_ == 0


def test_signs_lower_the_error_under_noise():
    new, errors = latin(200, 5, 99), []
    for seed in range(5):
        X = latin(20, 5, seed)
        y = SHAPES["kinked"](X) + X.mean(axis=1) + np.random.default_rng(seed).normal(0, 0.08, 20)
        truth = SHAPES["kinked"](new) + new.mean(axis=1)
        errors.append([rmse(fit(X, y, signs).predict(new), truth) for signs in (1, None)])
    signed, free = np.mean(errors, axis=0)
    assert signed < free


def test_a_sign_against_exact_data_gives_the_nearest_monotone_surface():
    X, new = latin(60, 2), latin(200, 2, 1)
    model = fit(X, 2 * X[:, 0] - 0.6 * X[:, 1])
    assert rmse(model.predict(new), 2 * new[:, 0] - 0.3) < 0.08
    assert_allclose(model.predict_noise(new).mean(), 0.6 / np.sqrt(12), rtol=0.4)


@pytest.mark.parametrize("bounds", [None, (0, 3)])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_plateau_stays_a_plateau_beyond_the_data(bounds, noise):
    X = latin(30, 2)
    y = np.tanh(5 * (X.sum(axis=1) - 0.8)) + np.random.default_rng(0).normal(0, noise, 30)
    model = fit(X, y, bounds=bounds)
    far = [[3, 0.5], [2, 2]]
    assert_allclose(model.predict(far), 1, atol=0.4)
    low, high = model.predict_interval(far).T
    assert (low < 1.02).all()
    assert (high > 1).all()


def test_beyond_the_box_the_prediction_is_straight_and_its_interval_grows():
    X = latin(20, 2)
    model = fit(X, 3 * X[:, 0] - X[:, 1] ** 2, [1, -1], bounds=(0, 1))
    ray = np.c_[[1, 2, 4, 8, 1e6], np.full(5, 0.5)]
    assert_allclose(model.predict(ray), 3 * ray[:, 0] - 0.25, rtol=0.01)
    assert (np.diff(np.ptp(model.predict_interval(ray), axis=1)) > 0).all()
    assert (np.diff(model.predict(ray, return_std=True)[1]) > 0).all()


@pytest.mark.parametrize("d", [1, 3])
def test_the_gradient_includes_the_tilt_the_spline_and_the_straight_lines(d):
    X = latin(10 * d, d)
    y = SHAPES["kinked"](X) + np.random.default_rng(0).normal(0, 0.03, len(X))
    model, new = fit(X, y), 2 * latin(30, d, 1) - 0.5
    if d > 1:
        model._posterior.extension.tilt[:] += 0.1
    assert_allclose(model.predict_gradient(new), central_differences(model.predict, new), atol=1e-5)


@given(generators, st.integers(0, 40))
def test_places_are_taken_in_order_and_apart(rng, count):
    places, order = Places(rng.random((40, 2)), np.arange(40) % 2), rng.permutation(40)
    expected = []
    for row in order:
        rivals = [other for other in expected if other % 2 == row % 2]
        if (np.abs(places.positions[rivals] - places.positions[row]).max(axis=1) > 0.2).all():
            expected.append(row)
    assert places.apart(order, count, 0.2).tolist() == expected[:count]


@given(generators)
def test_the_tilt_is_the_least_that_removes_the_falls(rng):
    places = Places(rng.random((6, 2)), np.arange(6) % 2)
    falls = Falls(places, np.sort(rng.random((6, 12)), axis=1), rng.normal(size=(6, 12)))
    tilt = falls.tilt(0.1)
    for j in (0, 1):
        assert_allclose(falls.depths(tilt)[j::2].max(), 0.1, atol=1e-6)


@pytest.mark.parametrize("bounds", [(-1, 2), (-1e6, 1e6), (0.4, 0.6)])
def test_signs_hold_among_the_runs_whatever_the_bounds(bounds):
    rng = np.random.default_rng(0)
    X = latin(32, 4)
    y = SHAPES["kinked"](X) + rng.normal(0, 0.02, 32)
    model = fit(X, y, bounds=bounds)
    assert largest_fall(model, -0.1, 1.1, rng, n_lines=200) < 1e-3 * np.ptp(y)
    assert rmse(model.predict(X), y) < 0.4 * y.std()


@settings(max_examples=6)
@given(generators)
def test_signs_hold_far_from_the_runs_in_wide_bounds(rng):
    X = rng.random((32, 4))
    y = SHAPES["kinked"](X) + rng.normal(0, 0.02, 32)
    model = fit(X, y, bounds=(-1, 2))
    assert largest_fall(model, -1, 2, rng, n_lines=200) < 1e-3 * np.ptp(y)
