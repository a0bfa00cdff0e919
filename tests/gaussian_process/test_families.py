"""Processes of successes, counts and rare events."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import expit

from sklearn_mono import (
    MonotoneGPClassifier,
    MonotoneGPRegressor,
    MultiOutputEmulator,
    StochasticKrigingRegressor,
)
from sklearn_mono._families import make_family
from sklearn_mono._gp import search
from sklearn_mono._gp.blend import Blend
from sklearn_mono._gp.evidence import Evidence
from sklearn_mono._gp.family_likelihood import FamilyLikelihood
from sklearn_mono._gp.prior import Hypothesis
from sklearn_mono._gp.process import Trend
from sklearn_mono._gp.sites import with_sites
from sklearn_mono._gp.skew import Skew
from sklearn_mono._gp.tallies import tally
from sklearn_mono.inspection import monotonicity_violation
from tests.gaussian_process.test_evidence import assert_gradient

LINE = np.linspace(0, 1, 21)[:, None]


def emulator(family, signs=1, **settings):
    return MonotoneGPRegressor(signs, family=family, random_state=0, **settings)


def covered(model, X, values, kind="mean"):
    low, high = model.predict_interval(X, kind=kind).T
    return np.mean((low <= values) & (values <= high))


@pytest.mark.parametrize("power", [-1.5, 0.0, 0.7])
def test_a_skew_has_its_inverse_and_its_slope(power):
    skew, z = Skew(power, -1.0, 2.0, unit=0.3), np.linspace(-25, 25, 100)
    assert_allclose(skew.forward(skew.inverse(z)), z, atol=1e-8)
    differences = (skew.inverse(z + 1e-5) - skew.inverse(z - 1e-5)) / 2e-5
    assert_allclose(skew.inverse_slope(z), differences, rtol=1e-6)


def test_a_blend_runs_from_the_minimum_through_the_plane_to_the_maximum():
    X = np.random.default_rng(0).uniform(-1, 2, (40, 3))  # as far as a box can reach
    slopes = np.array([1.0, 0.0, 2.0])
    signed = X[:, ::2] - 0.5
    limits = {-50.0: 3 * signed.min(axis=1), 0.0: signed @ [1, 2], 50.0: 3 * signed.max(axis=1)}
    for substitution, expected in limits.items():
        trend = Trend(np.eye(4), np.r_[-1.5, slopes], False, Blend(slopes, substitution))
        assert_allclose(trend(X), expected, atol=3 * np.log(3) / 50 + 1e-9)
        differences = [(trend(X + step) - trend(X - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
        assert_allclose(trend.gradient(X), np.transpose(differences), atol=1e-4)
        assert trend.gradient(X).min() >= -1e-12


@pytest.mark.parametrize("labels", ["none", "unbalanced", "unreplicated"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_gradient_of_the_evidence(family, labels):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((12, 3)), 1 if labels == "unreplicated" else 3, axis=0)
    replication = (np.arange(len(X)) % 3 + np.arange(len(X)) // 18) if labels != "none" else None
    shift = 0 if replication is None else 0.5 * replication
    trials = rng.integers(20, 40, len(X)) * 1.0 if family == "binomial" else np.ones(len(X))
    y = np.minimum(rng.poisson(np.exp(2 * X[:, 0] - 1 + shift)), 20) / trials
    data = tally(X, y, make_family(family), trials, replication, np.ones(len(X)))[0]
    hypothesis = Hypothesis("additive", np.array([True, False, True]), FamilyLikelihood())
    evidence = Evidence(hypothesis, data)
    assert_gradient(with_sites(evidence, np.zeros(evidence.prior.n_free)))


@pytest.mark.parametrize("power", [0.0, 0.1])
@pytest.mark.parametrize(("family", "y"), [("binomial", 0), ("binomial", 1), ("poisson", 3)])
def test_a_site_matches_the_moments_and_the_mass_of_its_posterior(family, y, power):
    law, one, skew = make_family(family), np.ones(1), Skew(power, -6.0, 6.0)
    data = tally(np.zeros((1, 1)), y * one, law, one, None, one)[0]
    prior = stats.norm(0.3, 0.5)
    for _ in range(10):
        site, slope = skew.tangent(data.anchor, data.mean)
        site_variance = data.site_variance * slope**2
        variance = 1 / (1 / prior.var() + 1 / site_variance)
        mean = variance * (prior.mean() / prior.var() + site / site_variance)
        data = data.refitted(skew, mean, variance, one)

    def moment(k):
        def density(z):
            eta = data.origin + data.scale * skew.inverse(z * one)
            return prior.pdf(z) * np.exp(law.kernel(y * one, eta)[0])

        return integrate.quad(lambda z: z**k * density(z)[0], -5, 5)[0]

    assert_allclose(mean, moment(1) / moment(0), atol=1e-3)
    assert_allclose(variance, moment(2) / moment(0) - mean**2, rtol=5e-3)
    spread = prior.var() + site_variance
    mass = np.sqrt(site_variance / spread) * np.exp(-((site - 0.3) ** 2) / spread / 2)
    assert_allclose(mass * np.exp(data.site_peak), moment(0), rtol=1e-3)


def test_a_rare_event_is_followed_through_five_decades():
    def chance(X):
        return 0.3 * np.exp(-8 * X[:, 0] - 3 * X[:, 1] ** 2)

    rng = np.random.default_rng(0)
    X, new = np.repeat(rng.random((30, 2)), 3, axis=0), rng.random((200, 2))
    y = rng.binomial(5000, chance(X)) / 5000
    for model in [emulator("binomial", -1), StochasticKrigingRegressor(family="binomial")]:
        model.fit(X, y, trials=5000)
        assert np.median(np.abs(np.log(model.predict(new) / chance(new)))) < 0.15
        assert covered(model, new, chance(new)) > 0.85
        runs = model.sample_y(new, 5, 0, kind="run")
        assert_allclose(5000 * runs, np.round(5000 * runs), atol=1e-6)
        assert model.sample_y(3 * new - 1, 5, 0).min() >= 0


@pytest.mark.parametrize("rare", ["events", "failures"])
def test_a_line_below_what_the_runs_resolve_stays_in_the_interval(rare):
    X = np.repeat(LINE, 3, axis=0)
    y = np.random.default_rng(0).binomial(4000, 0.3 * np.exp(-12 * X[:, 0])) / 4000
    model = emulator("binomial", -1 if rare == "events" else 1)
    model.fit(X, y if rare == "events" else 1 - y, trials=4000)
    chance = 0.3 * np.exp(-12 * LINE[:, 0])
    predicted = model.predict(LINE) if rare == "events" else 1 - model.predict(LINE)
    is_resolved = 3 * 4000 * chance > 0.5
    assert_allclose(np.log(predicted / chance)[is_resolved], 0, atol=np.log(3))
    assert covered(model, LINE, chance if rare == "events" else 1 - chance) > 0.9
    assert covered(model, 3 * LINE, model.predict(3 * LINE)) == 1


def test_a_region_without_events_is_neither_ruled_out_nor_filled_with_them():
    rng = np.random.default_rng(0)
    X = rng.random((60, 2))
    chance = 0.2 * expit(30 * (X.sum(axis=1) - 1.3)) + 1e-6
    y = rng.binomial(10_000, chance) / 10_000
    model = emulator("binomial").fit(X, y, trials=10_000)
    predicted = model.predict(X[y == 0])
    median = np.median(model.sample_y(X[y == 0], 500, 0), axis=1)
    assert np.median(predicted / median) > 3
    assert 10_000 * predicted.sum() < 5
    step = model.predict(X + np.array([1e-6, 0])) - model.predict(X - np.array([1e-6, 0]))
    assert_allclose(model.predict_gradient(X)[:, 0], step / 2e-6, rtol=1e-2, atol=1e-9)


@pytest.mark.parametrize("edge", [0, 1])
def test_a_chance_that_is_exactly_at_its_limit_is_covered(edge):
    chance = np.abs(edge - np.maximum(LINE[:, 0] - 0.5, 0))
    y = np.random.default_rng(0).binomial(300, chance) / 300
    model = emulator("binomial", 1 - 2 * edge).fit(LINE, y, trials=300)
    assert covered(model, LINE[:9], edge) == 1
    assert covered(model, LINE[13:], edge) == 0


def test_a_bottleneck_is_found_from_single_trials():
    def chance(X):
        return expit(14 * (X.min(axis=1) - 0.25))

    rng = np.random.default_rng(0)
    X, new = rng.random((150, 3)), rng.random((500, 3))
    y = rng.random(150) < chance(X)
    errors = [
        np.mean((model.fit(X, y).predict_proba(new)[:, 1] - chance(new)) ** 2)
        for model in (MonotoneGPClassifier(signs, random_state=0) for signs in (1, None))
    ]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("variance", [lambda m: 10 * m, lambda m: m + 0.3 * m**2])
def test_extra_variation_is_learned_and_leaves_the_mean_alone(variance):
    rng = np.random.default_rng(0)
    X = np.repeat(LINE, 20, axis=0)
    mean = np.exp(1 + 4 * X[:, 0])

    def run():
        return rng.negative_binomial(mean**2 / (variance(mean) - mean), mean / variance(mean))

    model = emulator("poisson").fit(X, run())
    assert abs(np.log(model.predict(X) / mean).mean()) < 0.12
    assert_allclose(model.predict_noise(X), np.sqrt(variance(mean)), rtol=0.35)
    assert 0.93 < covered(model, X, run(), "run") < 0.995


def test_common_numbers_widen_the_interval_and_not_a_difference():
    rng = np.random.default_rng(0)
    X, labels = np.repeat(LINE, 6, axis=0), np.tile(np.arange(6), 21)
    y = stats.poisson.ppf(rng.random(6)[labels], 30 + 40 * X[:, 0])
    alone, common = (emulator("poisson").fit(X, y, replication=r) for r in (None, labels))
    draws = [model.sample_y([[0.3], [0.7]], 400, 0) for model in (alone, common)]
    assert draws[1][0].std() > 1.5 * draws[0][0].std()
    assert np.ptp(draws[1], axis=0).std() < np.ptp(draws[0], axis=0).std()


def test_trials_weights_and_single_runs_say_the_same():
    rng = np.random.default_rng(0)
    wins = rng.binomial(10, expit(5 * LINE[:, 0] - 2))
    single = (np.arange(10) < wins[:, None]).ravel() * 1.0
    expected = emulator("binomial").fit(np.repeat(LINE, 10, axis=0), single).predict(LINE)
    weighted = emulator("binomial").fit(LINE, wins / 10, sample_weight=np.full(21, 10))
    assert_allclose(weighted.predict(LINE), expected, atol=1e-6)
    pooled = emulator("binomial").fit(LINE, wins / 10, trials=10)
    assert_allclose(pooled.predict(LINE), expected, atol=0.03)


@pytest.mark.parametrize(("family", "y"), [("poisson", 0), ("binomial", 0), ("binomial", 1)])
def test_equal_results_bound_the_mean_from_one_side(family, y):
    model = emulator(family).fit(LINE, np.full(21, y))
    distances = np.sort(np.abs(model.predict_interval(LINE[5:-5]) - y))
    assert not distances[:, 0].any()
    # By the rule of three, all the runs together allow 3 / 21, and one alone allows 3.
    assert 3 / 21 < distances[:, 1].min() <= distances[:, 1].max() < 1
    assert 0 < np.abs(model.predict(LINE) - y).max() < 3 / 21


def test_separated_classes_leave_the_boundary_in_doubt():
    X = np.r_[LINE[:8], LINE[-8:]]
    model = MonotoneGPClassifier(1, random_state=0).fit(X, np.repeat(["no", "yes"], 8))
    assert model.predict([[0.2], [0.8]]).tolist() == ["no", "yes"]
    [[low, high]] = model.predict_interval([[0.5]])
    assert low < 0.25
    assert high > 0.75
    assert model.predict_proba(LINE).min() > 1e-4
    with pytest.raises(ValueError, match="one of two classes"):
        model.sample_y(X, kind="run")


def test_a_classifier_knows_both_of_true_and_false():
    model = MonotoneGPClassifier(1, random_state=0).fit(LINE, np.zeros(21, dtype=bool))
    assert model.classes_.tolist() == [False, True]
    assert not model.predict(LINE).any()
    with pytest.raises(ValueError, match="only one class"):
        model.fit(LINE, ["lost"] * 21)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_signs_factors_slopes_and_saving(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((60, 2)), columns=["a", "b"]).assign(site=list("xyz") * 20)
    eta = 4 * np.minimum(X["a"], 1 - X["b"]) + (X["site"] == "y") - 1
    y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    signs = {"a": 1, "b": -1}
    model = emulator(family, signs).fit(X, y)
    assert monotonicity_violation(model, X, signs).max() <= 1e-3 * np.ptp(y)
    assert model.predict(X.assign(site="y")).mean() > model.predict(X.assign(site="x")).mean()
    step = model.predict(X.assign(a=X["a"] + 1e-5)) - model.predict(X.assign(a=X["a"] - 1e-5))
    assert_allclose(model.predict_gradient(X)[:, 0], step / 2e-5, rtol=1e-3, atol=1e-4)
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(
        loaded.predict_interval(X, kind="run"), model.predict_interval(X, kind="run")
    )


def test_stated_limits_hold():
    y = np.random.default_rng(0).poisson(2 + 20 * LINE[:, 0])
    model = emulator("poisson", y_min=5, y_max=15).fit(LINE, y)
    for values in [model.predict(LINE), model.predict_interval(LINE, kind="run")]:
        assert_allclose([values.min(), values.max()], [5, 15])


def test_inducing_points_agree_with_the_exact_fit(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.random((400, 1))
    y = rng.poisson(np.exp(9 * X[:, 0] - 6))
    exact = emulator("poisson").fit(X, y)
    monkeypatch.setattr(search, "MAX_EXACT", 200)
    plan = MonotoneGPRegressor._plan
    monkeypatch.setattr(MonotoneGPRegressor, "_plan", lambda *a: replace(plan(*a), max_tuned=200))
    mean, std = exact.predict(LINE, return_std=True)
    assert (np.abs(emulator("poisson").fit(X, y).predict(LINE) - mean) < 1.5 * std).all()


def test_only_a_share_among_several_outputs_gets_the_trials():
    rng = np.random.default_rng(0)
    Y = pd.DataFrame({"lost": rng.binomial(50, LINE[:, 0] / 2) / 50, "cost": LINE[:, 0] ** 2})
    models = {"lost": emulator("binomial"), "cost": emulator("gaussian")}
    model = MultiOutputEmulator(models).fit(LINE, Y, trials=50)
    alone = models["lost"].fit(LINE, Y["lost"], trials=50)
    assert_allclose(model["lost"].predict(LINE), alone.predict(LINE))


@pytest.mark.parametrize(
    ("settings", "y", "given", "message"),
    [
        (
            {"family": "poisson"},
            [1, 2, -1, 3],
            {"sample_weight": [0, 1, 1, 1]},
            "row 2 .* negative",
        ),
        ({"family": "binomial"}, [0, 7, 1, 1], {"trials": 10}, "row 1 .*successes / trials"),
        ({"family": "binomial"}, [0, 0, 0.4, 1], {}, "0.4 in row 2, .* Pass trials"),
        ({"family": "poisson"}, [1, 2, 2, 3], {"trials": 4}, "trials belong to"),
        ({}, [1, 2, 2, 3], {"trials": 4}, "trials belong to"),
        ({"family": "poisson", "noise": 0}, [1, 2, 2, 3], {}, "follows from its mean"),
        ({"family": "poisson", "inference": "scmc"}, [1, 2, 2, 3], {}, "whose noise is normal"),
        ({"family": "gamma"}, [1, 2, 2, 3], {}, "family must be"),
    ],
)
def test_refusals(settings, y, given, message):
    with pytest.raises(ValueError, match=message):
        MonotoneGPRegressor(**settings).fit(LINE[:4], y, **given)
