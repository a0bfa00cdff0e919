"""The shape of a run's noise, and its sum with the error of the mean."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_mono._prediction.noise_shape import NoiseShape

LEVELS = np.array([0.025, 0.25, 0.5, 0.9, 0.975])


def shape_of(residuals, df=np.inf):
    return NoiseShape.of(np.asarray(residuals, dtype=float), np.ones(len(residuals)), df)


def test_few_residuals_give_students_law():
    assert_allclose(shape_of([0, 1, 5], df=4).quantiles(LEVELS), stats.t.ppf(LEVELS, 4), atol=0.01)


@pytest.mark.parametrize("law", [stats.expon(), stats.t(5), stats.uniform(), stats.gumbel_l()])
def test_many_residuals_give_their_own_law(law):
    found = shape_of(law.rvs(40_000, random_state=0)).quantiles(LEVELS)
    assert_allclose(found, (law.ppf(LEVELS) - law.mean()) / law.std(), atol=0.06)


def test_weights_count_repeats():
    rng = np.random.default_rng(0)
    residuals, weights = rng.exponential(size=30), rng.integers(1, 4, 30)
    repeated = shape_of(np.repeat(residuals, weights))
    assert_array_equal(NoiseShape.of(residuals, weights.astype(float)).table, repeated.table)


@given(st.lists(st.floats(-1e6, 1e6), max_size=40), st.floats(0.1, 100))
def test_any_residuals_give_ordered_finite_quantiles(residuals, df):
    table = shape_of(residuals, df).table
    assert np.isfinite(table).all()
    assert (np.diff(table) >= 0).all()


@pytest.mark.parametrize("level", [0.005, 0.25, 0.975])
def test_the_quantile_of_a_sum_is_that_of_draws(level):
    rng = np.random.default_rng(0)
    shape = shape_of(rng.lognormal(0, 0.8, 300), df=20)
    noise_std, normal_std = np.array([[1, 2, 1, 0.1, 0, 0], [0, 0.3, 1, 2, 1, 0]])
    draws = noise_std * shape.draw((400_000, 1), rng) + normal_std * rng.normal(size=(400_000, 1))
    found = shape.quantile_of_sum(level, noise_std, normal_std)
    assert_allclose(found, np.quantile(draws, level, axis=0), rtol=0.015, atol=0.01)


@pytest.mark.parametrize("level", [1e-12, 0.025, 0.5, 1 - 1e-6])
def test_normal_noise_adds_in_squares_at_any_level_and_at_each_call(level):
    shape = shape_of([])
    expected = stats.norm.ppf(level) * np.sqrt(2)
    for _ in range(2):
        assert_allclose(shape.quantile_of_sum(level, 1.0, 1.0), expected, rtol=2e-3, atol=1e-8)
        assert shape.quantile_of_sum(0.9, 1.0, 1.0) == pytest.approx(1.8124, abs=1e-3)
