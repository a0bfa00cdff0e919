"""Propagation against closed forms, and the plots of the three answers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import BayesianRidge, LinearRegression

import sklearn_mono as mono
from sklearn_mono.design import Chance, rank_settings
from sklearn_mono.inspection import (
    CalibrationDisplay,
    PropagationDisplay,
    RankingDisplay,
    propagate,
)
from sklearn_mono.inverse import calibrate

NORMAL = stats.norm()
X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])
Y = X["a"] + X["b"] + np.random.default_rng(1).normal(size=60)
BOUNDS = {"a": NORMAL, "b": NORMAL}


def test_the_law_of_a_function_is_found():
    law = stats.lognorm(0.5)
    result = propagate(lambda t: np.exp(0.3 * t["a"] + 0.4 * t["b"]), BOUNDS, random_state=0)
    assert_allclose([result.mean, result.std], [law.mean(), law.std()], rtol=0.002)
    levels = np.array([0.001, 0.1, 0.5, 0.99])
    assert_allclose(result.quantile(levels), law.ppf(levels), rtol=0.02)
    lower, upper = pickle.loads(pickle.dumps(result)).quantile_interval(levels).T
    assert ((lower < result.quantile(levels)) & (upper < 1.05 * lower)).all()
    assert result.quantile_interval(1 - 1e-9)[1] == np.inf


def test_factors_counts_and_fixed_inputs():
    bounds = {"policy": ["a", "b"], "calls": stats.poisson(3), "price": (0, 1)}

    def cost(t):
        return (t["policy"] == "a") + t["calls"] * t["price"]

    assert propagate(cost, bounds, fixed={"price": 2}).mean == pytest.approx(6.5, abs=0.01)
    held = propagate(cost, bounds, fixed={"policy": "a", "calls": 1, "price": 2})
    assert (held.mean, held.std, *held.mean_interval) == (3, 0, 3, 3)


@pytest.mark.parametrize(
    ("margin", "n_inputs", "low", "high", "truth"),
    [
        (lambda Z: Z.sum(axis=1) / 20**0.5, 20, 4.3, None, NORMAL.sf(4.3)),
        (lambda Z: Z[:, 0], 2, -4.5, 4.5, 1 - 2 * NORMAL.sf(4.5)),
        (lambda Z: np.maximum(Z[:, 0] - 4, 50 * (Z[:, 1] - 4)), 3, 0, None, 2 * NORMAL.sf(4)),
        (lambda Z: (Z**2).sum(axis=1), 4, 28, None, stats.chi2(4).sf(28)),
        (lambda Z: Z[:, 0], 1, 3, 3.1, NORMAL.cdf(3.1) - NORMAL.cdf(3)),
    ],
)
def test_a_rare_outcome_is_found(margin, n_inputs, low, high, truth):
    result = propagate(Chance(margin, low, high), [NORMAL] * n_inputs, coverage=0.999)
    lower, upper = result.mean_interval
    assert lower <= truth <= upper
    assert upper - lower < 0.5 * min(truth, 1 - truth)


def test_an_outcome_that_was_never_seen_is_not_ruled_out():
    result = propagate(Chance(lambda Z: 0 * Z[:, 0], low=1), [NORMAL])
    assert result.mean == 0 < result.mean_interval[1] < 0.01
    impossible = propagate(Chance(lambda Z: Z.sum(axis=1), low=2.1), [(0, 1)] * 2)
    assert impossible.mean_interval[1] < 1e-7


def test_the_interval_holds_the_error_of_the_model():
    model = mono.EGLSRegressor().fit(X, Y)
    center = pd.DataFrame({"a": [0.0], "b": [0.0]})
    [ends] = model.predict_interval(center)  # a plane's average is its value at the centre
    assert_allclose(propagate(model, BOUNDS).mean_interval, ends, atol=0.1 * np.ptp(ends))
    lower, upper = propagate(Chance(model, low=4), BOUNDS).mean_interval
    assert 0 < lower < stats.norm(0, 3**0.5).sf(4) < upper < 0.1
    assert np.ptp(propagate(BayesianRidge().fit(X, Y), BOUNDS).mean_interval) > np.ptp(ends)


def test_bad_input_is_refused():
    model = mono.EGLSRegressor().fit(X, Y)
    with pytest.raises(ValueError, match="Use a model with intervals"):
        propagate(LinearRegression().fit(X, Y), BOUNDS)
    with pytest.raises(ValueError, match=r"\['c'\], which no model has"):
        propagate(model, BOUNDS | {"c": NORMAL})
    with pytest.raises(ValueError, match=r"lacks \['b'\]"):
        propagate(model, {"a": NORMAL})
    with pytest.raises(ValueError, match="between 0 and 1"):
        propagate(lambda t: t["a"], BOUNDS).quantile(95)


def test_answers_print_and_draw_with_names_as_typed():
    name, plans = "$<b>$", ["$x_$", "y"]
    spread = propagate(lambda t: t["a"], BOUNDS)
    assert "99% quantile" in repr(spread)
    assert "<table" in spread._repr_html_()
    display = PropagationDisplay(spread).plot(name=name)
    assert display.axes_[1].get_xlabel() == name

    def response(t):
        return np.log(t[name]) + (t["plan"] == "y")

    found = calibrate((response, 0, 0.1), {name: stats.loguniform(0.01, 100), "plan": plans})
    assert "&lt;b&gt;" in found._repr_html_()
    assert "plan: " in repr(found)
    display = CalibrationDisplay(found).plot()
    assert display.axes_[1, 0].get_xscale() == "log"
    assert [label.get_text() for label in display.axes_[1, 0].get_yticklabels()] == plans
    display.figure_.canvas.draw()

    ranking = rank_settings(response, {name: 1, "plan": plans}, maximize=True)
    display = RankingDisplay(ranking).plot()
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == plans[::-1]
    display.figure_.canvas.draw()
