"""The quick summaries of a posterior's draws, against the draws themselves."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_mono import BayesianQuadraticRegressor

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
LEVELS = (0.025, 0.975)


def fitted(unit=1.0, n_draws=500):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": unit * rng.random(40), "b": rng.random(40), "c": ["x", "y"] * 20})
    y = (X["b"] + 0.2 * rng.standard_normal(40)) / unit**0.5
    model = BayesianQuadraticRegressor([1, 1, 0], n_draws=n_draws, max_thin=1, random_state=0)
    return model.fit(X, y)


def rows(low, high):
    rng = np.random.default_rng(1)
    return np.column_stack([rng.uniform(low, high, (60, 2)), rng.integers(2, size=60)])


@pytest.mark.parametrize("unit", [1.0, 1e-80])
@pytest.mark.parametrize("out_of_bounds", ["linear", "clip", "polynomial"])
def test_the_deviation_is_that_of_the_draws(unit, out_of_bounds):
    surface = fitted(unit, n_draws=20)._fit.surface
    for X in (rows(0.3, 0.7) * [unit, 1, 1], rows(-2, 3) * [unit, 1, 1]):
        expected = np.vstack([*surface.values(X, out_of_bounds)]).std(axis=1)
        assert_allclose(surface.std(X, out_of_bounds), expected, rtol=1e-9)


@pytest.mark.parametrize("reach", [0, 1, 10])
def test_a_runs_interval_is_near_that_from_all_draws_and_holds_the_means(reach):
    model = fitted()
    X = rows(-reach, 1 + reach)
    law, mean = model._run_law(X), model._mean_law(X)
    found, slow = law.interval(LEVELS), replace(law, mean=mean).interval(LEVELS)
    assert (np.abs(found - slow) < 0.05 * np.diff(slow)).all()
    assert ((found - mean.interval(LEVELS)) * [-1, 1] > 0).all()
