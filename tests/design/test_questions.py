"""Rankings, and decisions that average over some inputs."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import BayesianRidge, LinearRegression

import sklearn_mono as mono
from sklearn_mono.design import Chance, Combined, best_setting, next_runs, rank_settings
from sklearn_mono.inspection import propagate

RNG = np.random.default_rng(0)
DEMAND = stats.norm(5, 1)
BOUNDS = {"stock": (0, 12), "demand": DEMAND}
X = pd.DataFrame({"stock": RNG.uniform(0, 12, 60), "demand": RNG.uniform(1, 9, 60)})
Y = X["demand"] - X["stock"] + RNG.normal(0, 0.3, 60)
AVERAGED = {"average_over": ["demand"], "random_state": 0}


def stock(settings):
    return settings["stock"]


@pytest.fixture(scope="module")
def shortfall():
    return mono.EGLSRegressor().fit(X, Y)


class Independent:
    """Means of 0, 1, 2, ... with standard normal errors."""

    def predict(self, rows, return_std=False):
        means = np.asarray(rows, dtype=float)[:, 0]
        return (means, np.ones(len(rows))) if return_std else means


def test_a_ranking_has_tukeys_intervals():
    table = rank_settings(Independent(), [[3], [0], [1], [20]], random_state=0)
    assert table["difference"].tolist() == [3, 0, 1, 20]
    margin = stats.studentized_range(4, np.inf).ppf(0.95)
    assert_allclose(table["upper"] - table["difference"], [margin, 0, margin, margin], rtol=0.05)
    pair = rank_settings(Independent(), [[0], [1]], maximize=True, random_state=0)
    assert pair["difference"].tolist() == [-1, 0]
    assert pair["probability_best"][1] == pytest.approx(stats.norm.cdf(0.5**0.5), abs=0.03)


def test_a_ranking_keeps_the_callers_table(shortfall):
    plans = X[:3].set_axis(list("abc")).assign(note=["x", "y", "z"])
    before = plans.copy()
    table = rank_settings(shortfall, plans, random_state=0)
    pd.testing.assert_frame_equal(table[plans.columns], before)
    pd.testing.assert_frame_equal(plans, before)
    for same in (pl.DataFrame(plans.to_dict("list")), plans.to_dict("records")):
        assert_allclose(rank_settings(shortfall, same, random_state=0)["upper"], table["upper"])
    twice = rank_settings(shortfall, X.iloc[[0, 0]])
    assert_allclose(twice[["lower", "upper"]], 0, atol=1e-9)


def test_any_model_with_intervals_is_ranked(shortfall):
    total = Combined(lambda t, y: t["stock"] + 3 * np.maximum(y, 0), y=shortfall)
    plans = pd.DataFrame({"stock": [2, 5.2, 9], "demand": 5})
    assert rank_settings(total, plans)["probability_best"][1] > 0.99
    for model in (Chance(shortfall, low=0), BayesianRidge().fit(X, Y)):
        assert rank_settings(model, plans)["probability_best"].argmax() == 2
    with pytest.raises(ValueError, match="Use a model with intervals"):
        rank_settings(LinearRegression().fit(X, Y), plans)
    with pytest.raises(ValueError, match="Rename or drop"):
        rank_settings(shortfall, plans.assign(mean=0))


def test_the_newsvendor_orders_a_quantile():
    def cost(t):
        return t["stock"] + 5 * np.maximum(t["demand"] - t["stock"], 0)

    best = best_setting(cost, BOUNDS, **AVERAGED)
    assert best.x == {"stock": pytest.approx(DEMAND.ppf(0.8), abs=0.05)}
    assert best.value == pytest.approx(5 + 5 * stats.norm.pdf(stats.norm.ppf(0.8)), rel=1e-3)


def test_a_limit_on_an_average_has_the_interval_of_the_average(shortfall):
    best = best_setting(stock, BOUNDS, limits=[(shortfall, None, -1)], **AVERAGED)
    [[lower, upper]] = shortfall.predict_interval(pd.DataFrame([best.x | {"demand": 5}]), 0.9)
    assert upper == pytest.approx(-1, abs=0.15 * (upper - lower))
    assert 0.95 <= best.probability < 0.985


def test_a_limit_on_a_failure_probability(shortfall):
    failure = Chance(shortfall, low=0)
    best = best_setting(stock, BOUNDS, limits=[(failure, None, 1e-4)], **AVERAGED)
    upper = propagate(failure, BOUNDS, fixed=best.x, coverage=0.9).mean_interval[1]
    assert 0.6e-4 < upper < 1.15e-4


def test_next_runs_also_picks_the_averaged_inputs(shortfall):
    bounds = {"policy": ["a", "b"], "stock": range(13), "demand": stats.poisson(5)}
    total = Combined(lambda t, y: (t["policy"] == "b") + (y + 2) ** 2, y=shortfall)
    averaged = {"average_over": ["demand", "policy"], "random_state": 0}
    assert best_setting(total, bounds, **averaged).x == {"stock": 7}
    more = next_runs(total, 6, bounds, as_frame=True, **averaged)
    assert list(more) == list(bounds)
    assert more["demand"].dtype == np.int64
    assert more["demand"].nunique() > 1
    assert more["demand"].between(0, 13).all()


def test_bad_averages_are_refused():
    for arguments, message in [
        ({"average_over": ["demnd"]}, "'demnd'"),
        ({"average_over": ["demand", "stock"]}, "nothing to choose"),
        ({"average_over": "demand", "fixed": {"demand": 5}}, "has one value"),
        (AVERAGED | {"constraint": lambda t: t["demand"] - t["stock"]}, "worst value"),
    ]:
        with pytest.raises(ValueError, match=message):
            best_setting(stock, BOUNDS, **arguments)
