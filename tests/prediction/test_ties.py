"""Runs that mostly stay at a floor or a ceiling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_mono import IsotonicPartialOrderRegressor, StochasticKrigingRegressor
from sklearn_mono._prediction.ties import doubt_at_ties
from tests.prediction.test_hard_studies import NEW, coverage, each

MODELS = [IsotonicPartialOrderRegressor(), StochasticKrigingRegressor(random_state=0)]


@pytest.mark.parametrize("side", [1, -1])
def test_the_doubt_is_that_of_a_few_events_of_the_size_seen(side):
    means = np.r_[np.zeros(19), 5.0]
    assert_allclose(doubt_at_ties(side * means + 2, np.full(20, 2.0), 20), 3.7 * 5 / 20)


def test_there_is_no_doubt_without_ties_or_without_errors():
    line = np.arange(10.0)
    assert doubt_at_ties(line, line[::-1], 10) == 0
    assert doubt_at_ties(np.ones(10), line, 10) == 0
    assert doubt_at_ties(np.maximum(line, 4), line, 10) == 0


@each(MODELS)
def test_a_stretch_of_zeros_among_noisy_runs_is_not_taken_as_exact(model):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(30):
        X = rng.random((40, 2))
        y = (rng.random(40) < 0.05 + 0.4 * X[:, 0]) * rng.exponential(size=40)
        ends = clone(model).fit(X, y).predict_interval(NEW)
        covered.append(coverage(ends, 0.05 + 0.4 * NEW[:, 0]))
    assert np.mean(covered) > 0.85  # a study's coverage varies by about 0.2


def test_draws_and_runs_share_the_doubt():
    X = np.linspace(0, 1, 20)[:, None]
    model = clone(MODELS[1]).fit(X, np.arange(20) == 16)
    upper = model.predict_interval(X[:8])[:, 1]
    assert upper.min() > 0.2
    assert_allclose(np.quantile(model.sample_y(X[:8], 4000, 0), 0.975, axis=1), upper, rtol=0.2)
    assert not model.predict_interval(X[:8] + 0.02, kind="run")[:, 0].any()
