"""Factors and weights in the emulators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor

LEVELS = ["a", "b", "c", "d"]
EMULATORS = [MonotoneGPRegressor(random_state=0), StochasticKrigingRegressor(random_state=0)]


def grid(levels=LEVELS, n=41):
    load = np.tile(np.linspace(0, 1, n), len(levels))
    return pd.DataFrame({"policy": np.repeat(levels, n), "load": load})


def waves(table):
    """Three levels share a curve, and the fourth has its own."""
    load = table["load"].to_numpy()
    return np.where(table["policy"] == "d", np.cos(5 * load), np.sin(7 * load))


def test_levels_that_are_alike_share_their_runs():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"policy": np.repeat(LEVELS, [12, 12, 3, 12]), "load": rng.random(39)})
    model = StochasticKrigingRegressor(random_state=0).fit(table, waves(table))
    few = table[table["policy"] == "c"]
    alone = StochasticKrigingRegressor(random_state=0).fit(few[["load"]], waves(few))
    new = grid(["c"])
    error = np.abs(model.predict(new) - waves(new)).mean()
    assert error < np.abs(alone.predict(new[["load"]]) - waves(new)).mean() / 5


@pytest.mark.parametrize("settings", [{}, {"hyperprior": "chi2", "n_particles": 4}])
def test_signs_hold_at_every_level(settings):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"policy": np.repeat(LEVELS, 10), "load": rng.random(40)})
    y = np.repeat([0, 3, 0.1, 1], 10) * table["load"] ** 3 + rng.normal(0, 0.1, 40)
    model = MonotoneGPRegressor(1, bounds=(0, 1), random_state=0, **settings).fit(table, y)
    paths = model.predict(grid()).reshape(4, -1)
    assert_array_equal(model.monotonic_cst_, [0, 1])
    assert (np.maximum.accumulate(paths, axis=1) - paths).max() <= 1e-3 * np.ptp(y)
    assert set(model.derivative_points_["load"][:, 0]) <= {0, 1, 2, 3}
    assert not model.predict_gradient(grid())[:, 0].any()


def test_a_sign_applies_to_the_order_of_categories():
    sizes = pd.CategoricalDtype(["small", "medium", "large"], ordered=True)
    table = grid(list(sizes.categories), 8).astype({"policy": sizes})
    y = table["load"] + np.repeat([0, 1, 0.95], 8) + np.random.default_rng(0).normal(0, 0.05, 24)
    model = MonotoneGPRegressor({"policy": 1}, random_state=0).fit(table, y)
    assert np.diff(model.predict(table).reshape(3, 8), axis=0).min() >= -1e-3 * np.ptp(y)


def test_the_trend_of_kriging_has_an_effect_for_each_level_but_the_first():
    table = grid(n=6)
    y = 1 + 2 * table["load"] + np.repeat([0, 3, -1, 5], 6)
    model = StochasticKrigingRegressor(kernel="gaussian").fit(table, y)
    assert list(model.term_names_) == ["policy[b]", "policy[c]", "policy[d]", "load"]
    assert_allclose(np.r_[model.intercept_, model.coef_], [1, 3, -1, 5, 2], atol=1e-3)


def test_an_unseen_level_spans_the_seen_ones():
    table = grid(n=8)
    model = StochasticKrigingRegressor(random_state=0).fit(table, waves(table))
    seen = model.predict(grid(n=3)).reshape(4, 3)
    with pytest.warns(UserWarning, match="'new'"):
        mean, std = model.predict(grid(["new"], 3), return_std=True)
    assert_allclose(mean, seen.mean(axis=0))
    assert (std >= seen.std(axis=0)).all()


@pytest.mark.parametrize("model", EMULATORS, ids=repr)
def test_weights_equal_repeats_also_with_labels(model):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((12, 2)), 3, axis=0)
    labels = np.tile(np.arange(3), 12)
    y = X.sum(axis=1) + rng.normal(0, 0.1, 36) + labels / 10
    weights = rng.integers(0, 3, 36)
    rows = rng.permutation(np.repeat(np.arange(36), weights))
    repeated = model.fit(X[rows], y[rows], replication=labels[rows]).predict(X)
    assert_allclose(model.fit(X, y, sample_weight=weights, replication=labels).predict(X), repeated)


@pytest.mark.parametrize("unit", [1, 0.013])
def test_a_mean_of_many_runs_counts_more(unit):
    rng = np.random.default_rng(0)
    X = np.linspace(0, 1, 40)[:, None]
    counts = np.tile([1, 400], 20)
    truth = np.sin(4 * X[:, 0])
    y = truth + rng.normal(0, 0.5 / np.sqrt(counts))
    model = StochasticKrigingRegressor(random_state=0).fit(X, y, sample_weight=unit * counts)
    assert np.abs(model.predict(X) - truth).mean() < 0.5 / np.sqrt(400)


def test_weights_need_not_be_whole_and_none_is_less_than_all_of_one_run():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((12, 2)), 3, axis=0)
    y = X.sum(axis=1) + rng.normal(0, 0.1, 36)
    model = StochasticKrigingRegressor(kernel="matern52", random_state=0)

    def width(weight):
        return np.diff(
            model.fit(X, y, sample_weight=np.full(36, weight)).predict_interval(X)
        ).mean()

    assert_allclose(width(4.001), width(4), rtol=0.01)
    assert_allclose(width(1 / 36), width(1))


def test_the_published_model_takes_whole_weights_only():
    with pytest.raises(ValueError, match="must be whole"):
        MonotoneGPRegressor(hyperprior="chi2").fit([[0], [1]], [0, 1], sample_weight=[0.5, 1])


def test_few_costly_runs_set_their_own_error():
    cheap, costly = np.linspace(0, 1, 20), np.linspace(0.05, 0.95, 5)
    X = np.c_[np.r_[cheap, costly], np.repeat([0, 1], [20, 5])]
    y = np.exp(X[:, 0]) + X[:, 1] * np.sin(9 * X[:, 0]) / 30
    model = MonotoneGPRegressor([1, 0], random_state=0).fit(X, y)
    new = np.c_[cheap, np.ones(20)]
    widened, draws = model.predict(new, return_std=True)[1], model.sample_y(new, 2000, 0)
    assert_allclose(draws.std(axis=1), widened, rtol=0.25)
    at_zero, at_one = model._posterior.widening
    assert at_zero.tolist() == [1, 1]
    assert at_one[1] > 1.3  # Student's t on five runs, at the least
