"""A few draws stand for all."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor
from sklearn_mono._gp.mixture import Marginals, Mixture, _cancel
from tests.gaussian_process.test_average import latin
from tests.support import generators, rmse


@given(generators)
def test_two_rows_are_the_best_pair_and_more_do_no_worse(rng):
    errors = rng.normal(size=(7, 20)) + rng.normal(size=20)

    def least(a, b):
        def size(share):
            return np.linalg.norm(share * a + (1 - share) * b)

        return minimize_scalar(size, bounds=(0, 1), options={"xatol": 1e-9}).fun

    best = min(least(a, b) for a, b in combinations(errors, 2))
    assert_allclose(np.linalg.norm(_cancel(errors, 2) @ errors), best, rtol=1e-6)
    for count in (2, 4, 30):
        shares = _cancel(errors, count)
        assert shares.min() >= 0
        assert np.count_nonzero(shares) <= count
        assert_allclose(shares.sum(), 1)
        assert np.linalg.norm(shares @ errors) <= best + 1e-9


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_kept_draws_give_the_mean_and_the_interval_of_all(noise, monkeypatch):
    X, new = latin(30, 3), latin(300, 3, 1)
    y = np.exp(X[:, 0] * X[:, 1]) + np.sin(4 * X[:, 2])
    y += noise * np.random.default_rng(0).normal(size=30)
    thinned = StochasticKrigingRegressor(random_state=0).fit(X, y)
    monkeypatch.setattr(Marginals, "thinned", lambda law, *_: (law.mixture.shares,) * 2)
    whole = StochasticKrigingRegressor(random_state=0).fit(X, y)
    assert len(thinned._posterior.center.processes) <= 2
    assert len(thinned._posterior.mixture.processes) <= 6 < len(whole._posterior.mixture.processes)

    mean, std = whole.predict(new, return_std=True)
    assert rmse(thinned.predict(new) / std, mean / std) < 0.3  # which adds under 5% to the error
    widths = [np.diff(model.predict_interval(new)) for model in (thinned, whole)]
    assert_allclose(np.mean(widths[0] / widths[1]), 1, atol=0.05)


def test_the_gap_between_the_prediction_and_the_mixture_counts_as_an_error():
    X, new = latin(20, 2), latin(5, 2, 1)
    posterior = StochasticKrigingRegressor(random_state=0).fit(X, np.sin(X.sum(axis=1)))._posterior
    process = posterior.mixture.processes[0]
    shifted = replace(process, link=replace(process.link, origin=process.link.origin + 0.2))
    posterior = replace(posterior, thinner=Mixture.even([shifted]), floor=-np.inf, ceiling=np.inf)
    prediction = posterior.predict(new)
    assert_allclose(posterior.std(new, prediction), 0.2, rtol=0.05)
    interval = posterior.interval(new, prediction, (0.025, 0.975))
    assert_allclose(np.diff(interval), 2 * 1.96 * 0.2, rtol=0.05)
    paths = posterior.sample(new, 2000, np.random.default_rng(0))
    assert_allclose(paths.std(axis=1), 0.2, rtol=0.1)


def test_ripples_beside_a_kink_are_smoothed_and_not_tilted_away():
    X, new = latin(200, 4), latin(500, 4, 1)
    free, signed = (
        MonotoneGPRegressor(signs, bounds=(0, 1), random_state=0).fit(X, X.min(axis=1))
        for signs in (None, 1)
    )
    errors = [rmse(model.predict(new), new.min(axis=1)) for model in (signed, free)]
    assert errors[0] < 2.5 * errors[1]
    low, high = signed.predict_interval(new).T
    assert np.mean((low <= new.min(axis=1)) & (new.min(axis=1) <= high)) > 0.9
