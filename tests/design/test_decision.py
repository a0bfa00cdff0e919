"""The best setting, and the runs that improve it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist
from scipy.stats import norm
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_mono import StochasticKrigingRegressor, predict_interval
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono.design import best_setting, next_runs, simulate
from sklearn_mono.design._decision.knowledge import Band, Choice, Scores
from sklearn_mono.design._decision.misfit import Misfit
from sklearn_mono.design._decision.outcomes import Beliefs, DecisionOutcome, fading_correlation
from sklearn_mono.design._region import Region

BOUNDS = {"servers": range(1, 9), "policy": ["fifo", "spt"], "speed": (1, 2)}


class Known:
    """A model with a stated mean and a normal error."""

    def __init__(self, mean, std=0.1):
        self.predict = lambda X: np.asarray(mean(X), dtype=float)
        self.std = std

    def predict_interval(self, X, coverage):
        return self.predict(X)[:, None] + self.std * np.array(norm.interval(coverage))


def wait(table):
    return np.where(table["policy"] == "spt", 6, 9) / table["servers"] / table["speed"]


def cost(table):
    return table["servers"] + 2 * table["speed"] ** 2


def kriging(X, y):
    return StochasticKrigingRegressor(kernel="gaussian", random_state=0).fit(X, y)


@pytest.fixture(scope="module")
def bowl():
    X = pd.DataFrame(np.random.default_rng(0).random((25, 2)), columns=["a", "b"])
    y = (X["a"] - 0.3) ** 2 + (X["b"] - 0.6) ** 2
    return make_pipeline(StandardScaler(), kriging(X, y)).fit(X, y)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
def test_the_optimum_is_that_of_a_full_search(confidence):
    limits = [(Known(wait), None, 1)]
    best = best_setting(cost, BOUNDS, limits=limits, confidence=confidence, random_state=0)
    servers = np.arange(1, 9)
    speed = np.maximum(6 / servers / (1 - 0.1 * norm.ppf(confidence)), 1)
    assert best.value == pytest.approx((servers + 2 * speed**2)[speed <= 2].min(), rel=1e-4)
    assert best.probability == pytest.approx(norm.cdf(1, wait(best.x), 0.1))
    assert best.probability >= confidence
    assert [type(value) for value in best.x.values()] == [int, str, float]


@pytest.mark.parametrize("seed", range(5))
def test_a_small_safe_pocket_is_found(seed):
    def load(X):
        dip = np.exp(-np.sum((X - 0.3) ** 2, axis=1) / 0.02)
        return np.minimum(3 * (1.2 - X.sum(axis=1)), 0.83 - dip)

    limits = [(Known(load), None, 0)]
    best = best_setting(lambda X: X.sum(axis=1), [(0, 1)] * 2, limits=limits, random_state=seed)
    radius = np.sqrt(-0.02 * np.log(0.83 + 0.1 * norm.ppf(0.95)))  # about 0.01
    assert best.value == pytest.approx(0.6 - np.sqrt(2) * radius, abs=1e-3)


def test_limits_on_different_models_multiply_and_on_one_model_merge():
    def first(X):
        return X[:, 0]

    one, other = Known(first), Known(first)
    both = best_setting(first, [(0, 2)], limits=[(one, 1, None), (other, 1, None)])
    assert both.x[0] == pytest.approx(norm.ppf(np.sqrt(0.95), 1, 0.1), abs=1e-3)
    twice = best_setting(first, [(0, 2)], limits=[(one, 1, None), (one, 0.9, 1.4)])
    assert np.diff(norm.cdf([1, 1.4], twice.x[0], 0.1)) == pytest.approx(0.95, abs=1e-3)


def test_a_pipeline_takes_its_own_columns_in_its_own_order(bowl):
    bounds = {"price": (1, 2), "b": (0, 1), "a": (0, 1)}
    best = best_setting(
        lambda table: table["a"] - table["price"],
        bounds,
        limits=[(bowl, None, 0.04)],
        maximize=True,
    )
    assert_allclose(list(best.x.values()), [1, 0.6, 0.5], atol=0.01)
    assert predict_interval(bowl, pd.DataFrame([best.x])[["a", "b"]], 0.9)[0, 1] <= 0.04


@pytest.mark.parametrize("constraint", [lambda X: 0.8 - X[:, 0], lambda X: 0.8 - X["b"]])
def test_fixed_inputs_and_a_constraint(bowl, constraint):
    best = best_setting(bowl, {"b": (0, 1)}, fixed={"a": 0.5}, constraint=constraint)
    assert best.x == {"b": pytest.approx(0.8, abs=1e-4), "a": 0.5}
    assert best.value == pytest.approx(0.08, abs=1e-3)


def test_a_setting_prints_its_inputs_and_its_objective():
    best = best_setting(lambda table: 1 / table["n"], {"n": range(1, 4), "rule": ["fifo"]})
    assert str(best) == "The best setting: n = 3, rule = fifo\nIts objective is 0.33333."
    sure = best_setting(total, [range(3)], limits=[(Known(total), None, 9)])
    assert str(sure).endswith("its limits hold with probability over 0.999.")


class Floored(Known):
    """The same, with the prediction and the interval cut off at 0."""

    def __init__(self, mean, std=0.1):
        super().__init__(lambda X: np.maximum(mean(X), 0), std)

    def predict_interval(self, X, coverage):
        return np.maximum(super().predict_interval(X, coverage), 0)


@pytest.mark.parametrize("confidence", [0.05, 0.5, 0.95])
def test_a_mean_at_its_floor_is_not_known_to_equal_it(confidence):
    share = Floored(lambda X: 0.5 - X[:, 0] / 50)
    with pytest.raises(ValueError, match="No setting keeps the limits"):
        best_setting(total, [range(50)], limits=[(share, None, 0)], confidence=confidence)


def test_a_limit_at_the_floor_costs_no_probability():
    share = Floored(lambda X: 0.5 - X[:, 0] / 50)
    one_end, two = (
        best_setting(total, [range(50)], limits=[(share, low, 0.2)]) for low in (None, 0)
    )
    assert one_end == two
    assert two.probability == pytest.approx(norm.cdf(0.2, 0.02, 0.1))


@pytest.mark.parametrize("bounds", [range(50), (0, 50)])
def test_an_interval_without_width_is_certain(bounds):
    exact = Floored(lambda X: 20 - X[:, 0], std=0)
    best = best_setting(total, [bounds], limits=[(exact, None, 0)], random_state=0)
    assert (best.x[0], best.probability) == (pytest.approx(20, rel=1e-4), 1)


def test_bad_input_names_its_cause(bowl):
    box = {"a": (0, 1), "b": (0, 1)}
    plane = LinearRegression().fit(pd.DataFrame(np.eye(2), columns=["a", "b"]), [0, 1])
    for bounds, arguments, message in [
        ({"a": (0, 1), "B": (0, 1)}, {}, r"lacks \['b'\].*names \['B'\]"),
        (box | {"c": (0, 1)}, {}, "names 'c', which is no column"),
        (box, {"limits": [(plane, None, 1)]}, "has no predict_interval"),
        (box, {"limits": [(bowl, 1)]}, r"list of \(model, low, high\)"),
        (box, {"limits": [(bowl, 2, 1)]}, "low < high"),
        (box, {"limits": [(bowl, None, -1)]}, "highest probability found"),
        (box, {"constraint": lambda X: X["a"] + 1}, "region is empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            best_setting(bowl, bounds, **arguments)
    with pytest.raises(ValueError, match="Nothing in this decision is uncertain"):
        next_runs(plane, 2, box)


def test_next_runs_are_distinct_and_near_the_decision():
    ask = {"limits": [(Known(wait), None, 1)], "fixed": {"policy": "spt"}, "random_state": 0}
    points = next_runs(cost, 5, BOUNDS, as_frame=True, **ask)
    assert list(points) == list(BOUNDS)
    assert not points.duplicated().any()
    assert (points["policy"] == "spt").all()
    assert abs(wait(points)[0] - 1) < 0.25


def test_next_runs_look_for_a_safe_setting_and_may_exhaust_a_region():
    hopeless = [(Known(lambda X: 9 - X[:, 0]), None, 0)]
    points = next_runs(lambda X: X[:, 0], 4, [range(4)], limits=hopeless, random_state=0)
    assert points[0, 0] == 3
    assert sorted(points[:, 0]) == [0, 1, 2, 3]


def test_a_few_rounds_find_a_narrow_optimum():
    def simulator(X):
        return np.sin(9 * X[:, 0]) + (X[:, 0] - 0.5) ** 2

    X = np.linspace(0, 1, 7)[:, None]
    for _ in range(3):
        X = np.vstack([X, next_runs(kriging(X, simulator(X)), 2, [(0, 1)], random_state=0)])
    best = best_setting(kriging(X, simulator(X)), [(0, 1)], random_state=0)
    least = simulator(np.linspace(0, 1, 2001)[:, None]).min()
    assert simulator(np.array([[best.x[0]]])) < least + 1e-3


@given(st.floats(-5, 5), st.floats(0.01, 5), st.floats(0.1, 3))
def test_the_probability_of_a_range(low, width, std):
    found = Beliefs(np.zeros(1), np.array([std]), np.array([std])).log_within(low, low + width)
    expected = norm.cdf(low + width, 0, std) - norm.cdf(low, 0, std)
    assert np.exp(found) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("keeps_first", [False, True])
def test_the_knowledge_gradient_is_that_of_plain_conditioning(keeps_first):
    rng = np.random.default_rng(0)
    covariance = np.corrcoef(rng.normal(size=(6, 9)).cumsum(axis=0))
    costs, high, surprises = rng.random(6), rng.normal(size=6), rng.normal(size=(2, 1, 40))
    scores = Scores(covariance, np.full(6, 0.3), np.zeros((6, 40)))
    bands = [Band(scores, np.full(6, -99), high)]
    choice = Choice(costs, np.zeros(6), None, bands, 1.6, 5.0, keeps_first)
    choice.observe(2, surprises[0])

    for run, found in enumerate(choice.expected_costs(surprises[1])):
        seen = covariance[np.ix_([2, run], [2, run])] + 0.3 * np.eye(2)
        gain = np.linalg.solve(seen, covariance[[2, run]]).T
        means = gain @ np.linalg.cholesky(seen) @ surprises[:, 0]
        stds = np.sqrt(np.diag(covariance - gain @ covariance[[2, run]]))
        is_safe = means + 1.6 * stds[:, None] <= high[:, None]
        is_safe[0] |= keeps_first
        assert found == pytest.approx(np.where(is_safe, costs[:, None], 5).min(axis=0).mean())


class Noisy(Known):
    """The same, with a stated deviation of one run."""

    def __init__(self, mean, std, noise):
        super().__init__(mean, std)
        self.predict_noise = lambda X: np.full(len(X), noise)

    def predict_interval(self, X, coverage, kind="mean"):
        return super().predict_interval(X, coverage)


def total(X):
    return X.sum(axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_noisy_runs_go_to_the_limit_and_not_away_from_it(seed):
    limits = [(Noisy(lambda X: 0.7 - X[:, 0], std=0.03, noise=0.05), None, 0)]
    points = next_runs(total, 4, [(0, 1)] * 2, limits=limits, random_state=seed)
    assert_allclose(points[:, 0], 0.7, atol=0.15)
    assert points[:, 1].max() < 0.3


@given(st.integers(0, 2**32 - 1))
def test_no_run_is_expected_to_make_the_choice_worse(seed):
    rng = np.random.default_rng(seed)
    covariance = np.corrcoef(rng.normal(size=(6, 9)).cumsum(axis=0))
    limit, cost = (Scores(covariance, rng.random(6), np.zeros((6, 40))) for _ in range(2))
    band = Band(limit, np.full(6, -99), np.r_[1.6, rng.normal(size=5)])
    choice = Choice(rng.random(6), rng.random(6), cost, [band], 1.6, 50.0, keeps_first=True)
    half = rng.normal(size=(2, 20))
    assert choice.expected_costs(np.hstack([half, -half])).max() <= choice.costs[0] + 1e-12


@pytest.mark.parametrize(
    ("std", "noise", "misfit"), [(0.1, 0, 0), (0.1, 0.2, np.sqrt(0.02)), (0.1, 9, 0.2), (0, 1, 0)]
)
def test_misfit_is_a_part_of_the_noise_and_vanishes_at_its_anchor(std, noise, misfit):
    U = np.array([[0.0], [0.05], [0.1], [1]])
    outcome = DecisionOutcome(Surrogate(Noisy(total, std, noise)), lambda U: U)
    allowance = Misfit(Region(1), U[:1], length=0.05)
    doubt = allowance.doubt(outcome, U, 1.6)
    widened = doubt.beliefs.std
    assert_allclose(widened[[0, -1]], [std, np.hypot(std, misfit)])

    correlation = allowance.correlation(doubt, outcome.correlation(U, None), U)
    field = misfit**2 * np.linalg.inv(np.linalg.inv(fading_correlation(U, U, 0.05))[1:, 1:])
    covariance = std**2 * outcome.correlation(U, None) + np.pad(field, (1, 0))
    assert_allclose(correlation * np.outer(widened, widened), covariance, atol=1e-12)
    if std:  # a run is as variable as before
        assert_allclose(widened**2 * (1 + doubt.run_variance), std**2 + noise**2)


def test_misfit_makes_a_doubtful_region_worth_a_run(monkeypatch):
    """The cheap half is at its limit. By the model alone, one run could never make it safe."""
    load = Noisy(lambda X: np.minimum(0, 0.6 - X[:, 0]), std=0.03, noise=0.09)

    def first_run():
        return next_runs(total, 1, [(0, 1)], limits=[(load, None, 0)], random_state=0).item()

    assert first_run() < 0.3
    monkeypatch.setattr("sklearn_mono.design._decision.misfit.NOISE_SHARE", 0)
    assert first_run() > 0.5


@pytest.mark.parametrize("is_listed", [False, True])
def test_exact_runs_are_not_proposed_again(is_listed):
    X = np.array([[0.0], [3], [5], [6], [9], [12]])
    model = StochasticKrigingRegressor(random_state=0).fit(X, abs(X[:, 0] - 5), noise_variance=0)
    ask = {"existing": X if is_listed else None, "random_state": 0}
    assert sorted(next_runs(model, 7, [range(13)], **ask)[:, 0]) == [1, 2, 4, 7, 8, 10, 11]
    with pytest.raises(ValueError, match=r"only 7 feasible settings .* not already known"):
        next_runs(model, 8, [range(13)], **ask)


def test_an_exact_run_in_a_corner_is_not_proposed_again():
    X = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1], [0.5, 0.5]])
    points = next_runs(Known(total), 5, [(0, 1)] * 2, existing=X, random_state=0)
    assert cdist(points, X).min() > 1e-6


def test_a_model_that_is_sure_of_everything_gets_its_gaps_filled():
    X = np.array([[0.1], [0.2], [0.3]])
    level = Known(lambda X: np.ones(len(X)), std=0)
    for _ in range(3):
        X = np.vstack([X, next_runs(level, 1, [(0, 1)], existing=X, random_state=0)])
    assert pdist(X).min() > 0.09
    with pytest.raises(ValueError, match="Pass the runs as existing"):
        next_runs(level, 1, [(0, 1)])


def test_a_noisy_batch_replicates_the_scenarios_that_may_be_best():
    means = dict(zip("abcdefgh", [1, 1.05, 3, 4, 5, 6, 7, 8], strict=True))
    model = Noisy(lambda table: table["plan"].map(means), std=0.2, noise=0.4)
    plans = next_runs(model, 20, {"plan": list(means)}, as_frame=True, random_state=0)["plan"]
    assert set(plans) == {"a", "b"}
    assert plans.value_counts().min() >= 5


@pytest.mark.parametrize("n_points", [1, 5])
def test_some_runs_explore_what_a_model_rules_out(n_points):
    model = Noisy(lambda X: 0.2 * (X[:, 0] > 0.1), std=0.02, noise=0.02)  # a step of ten deviations
    X = np.linspace(0, 0.1, 10)[:, None]
    while len(X) < 15:
        X = np.vstack([X, next_runs(model, n_points, [(0, 1)], existing=X, random_state=0)])
    assert 1 <= (X[10:] > 0.2).sum() <= 3


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_runs_keep_away_from_settings_that_failed(make):
    def fragile(x, rule, demand, seed):
        return np.nan if x > 9 or seed == 994037562 else 1 / x  # one replication fails everywhere

    points = make({"x": [2, 5, 8, 10, 12], "rule": list("abbab"), "demand": [10, 30, 20, 20, 20]})
    with pytest.warns(UserWarning, match="7 of 10 runs failed"):
        runs = simulate(fragile, points, 2, random_state=0)
    bounds = {"x": (2, 12), "rule": ["a", "b"], "demand": (10, 30)}
    ask = {"fixed": {"rule": "b", "demand": 20}, "as_frame": True, "random_state": 0}
    model = Noisy(lambda table: 1 / table["x"], std=0.01, noise=0.01)
    assert next_runs(model, 4, bounds, **ask)["x"].max() > 11
    assert 9 < next_runs(model, 4, bounds, existing=runs, **ask)["x"].max() <= 10


def test_a_higher_confidence_moves_runs_to_the_safe_side():
    limits = [(Noisy(lambda X: 0.5 - X[:, 0], std=0.05, noise=0.05), None, 0)]
    bold, careful = (
        next_runs(total, 1, [(0, 1)], limits=limits, confidence=confidence, random_state=0).item()
        for confidence in [0.5, 0.9999]
    )
    assert bold < careful


def test_existing_must_name_the_inputs():
    with pytest.raises(ValueError, match=r"with the inputs \['a'\] among its columns"):
        next_runs(Known(total), 1, {"a": (0, 1)}, existing=pd.DataFrame({"b": [1]}))
