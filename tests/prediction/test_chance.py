"""Chance and Combined, against known laws and against the models' own draws."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_mono as mono
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono.design import Chance, Combined
from sklearn_mono.inspection import sobol_indices

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": np.repeat(np.linspace(0, 1, 10), 40)})
x = X["x"].to_numpy()
NEW = pd.DataFrame({"x": [0.2, 0.5, 0.8]})
SKEWED = 2 * x + RNG.gamma(4, 0.25, len(x))
COUNTS = RNG.negative_binomial(5, 5 / (5 + np.exp(2 * x)))
BOUNDED = RNG.binomial(8, 0.2 + 0.5 * x)
SHARES = RNG.binomial(20, RNG.beta(2 + 8 * x, 10 - 8 * x)) / 20
SCALED = TransformedTargetRegressor(mono.EGLSRegressor(), transformer=StandardScaler())
LOGIT_NORMAL = {"family": "logit_normal", "max_count": 8}
MODELS = {
    "process": (mono.MonotoneGPRegressor(1, random_state=0), SKEWED, {}, (1.5, 2.5)),
    "pipeline": (make_pipeline(StandardScaler(), mono.EGLSRegressor()), SKEWED, {}, (None, 2)),
    "scaled": (SCALED, SKEWED, {}, (2, None)),
    "isotonic": (mono.IsotonicPartialOrderRegressor(1), SKEWED, {}, (None, 2)),
    "counts": (mono.CountRegressor("negative_binomial"), COUNTS, {}, (2, 4)),
    "overdispersed": (mono.CountRegressor(), COUNTS, {}, (0, 0)),
    "mixture": (mono.FiniteMixtureGLM(2, random_state=0), SKEWED, {}, (None, 2)),
    "bounded": (mono.BayesianQuadraticRegressor(1, **LOGIT_NORMAL), BOUNDED, {}, (3.5, None)),
    "shares": (
        mono.ConstrainedQuadraticRegressor(1, family="binomial"),
        SHARES,
        {"trials": np.full(len(x), 20)},
        (0.35, 0.55),
    ),
    "process of counts": (mono.MonotoneGPRegressor(1, family="poisson"), COUNTS, {}, (2, 4)),
    "process of shares": (
        mono.MonotoneGPRegressor(1, family="binomial"),
        SHARES,
        {"trials": 20},
        (0.35, 0.55),
    ),
}


@pytest.fixture(scope="module")
def plane():
    return mono.EGLSRegressor().fit(X[::10], SKEWED[::10])


@pytest.mark.parametrize("name", MODELS)
def test_a_chance_is_the_share_of_the_models_own_runs(name):
    model, y, params, (low, high) = MODELS[name]
    runs = Surrogate(model.fit(X, y, **params)).draws(NEW, 4000, 0, "run")
    is_kept = (runs >= (-np.inf if low is None else low)) & (
        runs <= (np.inf if high is None else high)
    )
    chance = Chance(model, low, high)
    predicted, ends = chance.predict(NEW), chance.predict_interval(NEW, 0.9)
    assert_allclose(predicted, is_kept.mean(axis=1), atol=0.04)
    assert ((ends[:, 0] < predicted) & (predicted < ends[:, 1])).all()
    drawn = np.quantile(chance.sample_y(NEW, 2000, 0), [0.05, 0.95], axis=1).T
    assert_allclose(ends, drawn, atol=0.3 * np.ptp(ends, axis=1).max())


def test_intervals_of_a_chance_cover_it():
    hits, rows = [], X[::8]
    truth = stats.norm(2 * NEW["x"], 0.5).cdf(1.8)
    for seed in range(60):
        y = np.random.default_rng(seed).normal(2 * rows["x"], 0.5)
        ends = Chance(mono.EGLSRegressor().fit(rows, y), high=1.8).predict_interval(NEW, 0.9)
        hits.append((ends[:, 0] <= truth) & (truth <= ends[:, 1]))
    assert 0.85 <= np.mean(hits) <= 0.99


def test_the_chance_of_a_class_is_its_probability():
    model = mono.HeteroskedasticProbit().fit(X, np.where(SKEWED > 2, "late", "early"))
    chance = Chance(model, low=1)
    assert_allclose(chance.predict(NEW), model.predict_proba(NEW)[:, 1])
    assert_allclose(chance.predict_interval(NEW), model.predict_interval(NEW))


def test_exact_runs_keep_a_limit_or_break_it():
    ridge = BayesianRidge().fit(X, x + 0.01 * SKEWED)
    for model in (ridge, lambda table: table["x"]):
        assert_array_equal(Chance(model, 0.4, 0.8).predict(NEW[:2]), [0, 1])
    assert_array_equal(Chance(lambda table: table["x"], 0.2, 0.5).predict(NEW), [1, 1, 0])
    assert_array_equal(
        Chance(ridge, high=ridge.predict(NEW)[1]).predict_interval(NEW), [[1, 1], [0, 1], [0, 0]]
    )
    assert not hasattr(Chance(ridge, high=0.5), "sample_y")


def test_a_monotone_function_maps_the_interval(plane):
    combined = Combined(lambda t, y: t["price"] - np.exp(y), y=plane)
    rows = NEW.assign(price=[10, 20, 30])
    assert_allclose(combined.predict(rows), rows["price"] - np.exp(plane.predict(NEW)))
    for kind in ("mean", "run"):
        ends = rows[["price"]].to_numpy() - np.exp(plane.predict_interval(NEW, kind=kind))[:, ::-1]
        assert_allclose(combined.predict_interval(rows, kind=kind), ends)


def test_independent_errors_add_in_squares_and_shared_ones_do_not(plane):
    other = pickle.loads(pickle.dumps(plane))
    width = np.diff(plane.predict_interval(NEW))
    for second, factor in [(other, 5), (plane, 7)]:
        total = Combined(lambda t, a, b: 3 * a + 4 * b, a=plane, b=second)
        assert_allclose(np.diff(total.predict_interval(NEW)), factor * width, rtol=0.02)
        spread = total.sample_y(NEW, 4000, 0).std(axis=1) / plane.sample_y(NEW, 4000, 1).std(axis=1)
        assert_allclose(spread, factor, rtol=0.08)


def test_an_interval_reaches_a_turning_point(plane):
    target = plane.predict(NEW)[1] + 0.05
    [lower, upper] = Combined(lambda t, y: (y - target) ** 2, y=plane).predict_interval(NEW)[1]
    assert lower < 0.01 * upper


def test_they_compose(plane):
    doubled = Combined(lambda t, y: 2 * y, y=plane)
    assert_allclose(
        Chance(doubled, high=4).predict(NEW), Chance(plane, high=2).predict(NEW), atol=0.04
    )
    total = Combined(lambda t, late: t["price"] + late, late=Chance(plane, low=2))
    indices = sobol_indices(total, {"x": (0, 1), "price": (0, 0.01)}, random_state=0)
    assert indices.total_order_interval[0, 0] > 0.99
    loaded = pickle.loads(pickle.dumps(Chance(plane, high=2)))
    assert_array_equal(loaded.predict(NEW), Chance(plane, high=2).predict(NEW))


def test_bad_input_is_refused(plane):
    for ends in [(None, None), (2, 1)]:
        with pytest.raises(ValueError, match="low <= high"):
            Chance(plane, *ends)
    with pytest.raises(ValueError, match="not fitted"):
        Chance(mono.EGLSRegressor(), 0)
    with pytest.raises(ValueError, match="Use a model with intervals"):
        Chance(LinearRegression().fit(X, x), 0).predict(NEW)
    with pytest.raises(ValueError, match="fitted models by name"):
        Combined(lambda t, y: y, y=3)
    with pytest.raises(ValueError, match=r"\['wait'\] by name"):
        Combined(lambda t, y: y, wait=plane)
    with pytest.raises(ValueError, match="one number for each row"):
        Combined(lambda t, y: y.sum(), y=plane).predict(NEW)
    with pytest.raises(ValueError, match=r"lacks the columns \['x'\]"):
        Combined(lambda t, y: y, y=plane).predict(NEW.rename(columns={"x": "z"}))
