"""Default fits beside the easy cases: few runs, humps, jumps, floors, skew and equal results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks._surfaces import SURFACES
from benchmarks.decision import branin
from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor
from sklearn_mono._gp.data import merge_near_ties
from tests.gaussian_process.test_average import both, coverage, latin
from tests.support import central_differences, rmse


def monotone(signs=1, **options):
    return MonotoneGPRegressor(signs, random_state=0, **options)


@pytest.mark.parametrize("signed", [True, False])
def test_warps_that_could_pass_through_all_runs_leave_a_wide_interval(signed):
    covered = []
    for name in ["cantilever", "circuit", "borehole", "k_out_of_n", "finite_queue"]:
        surface, signs = SURFACES[name]
        X, new = latin(2 * len(signs) + 1, len(signs)), latin(200, len(signs), 1)
        model = monotone(signs if signed else None).fit(X, surface(X))
        covered.append(coverage(model, new, surface(new)))
    assert min(covered) > 0.6
    assert np.mean(covered) > 0.88


@both
@pytest.mark.parametrize("jitter", [0, 1e-6])
def test_the_steps_of_a_staircase_are_misfit_and_not_noise(make, jitter):
    X, new = latin(24, 1), latin(200, 1, 1)
    y = np.floor(6 * X[:, 0]) + np.random.default_rng(0).normal(0, jitter, 24)
    assert coverage(make().fit(X, y), new, np.floor(6 * new[:, 0])) > 0.85


def test_noise_that_reverses_runs_stays_out_of_the_interval():
    X = latin(60, 1)
    model = monotone().fit(X, X[:, 0] + np.random.default_rng(0).normal(0, 0.1, 60))
    assert model.predict([[0.5]], return_std=True)[1] < 0.03
    assert_allclose(model.predict_noise([[0.5]]), 0.1, rtol=0.25)


def valley(X):
    return np.exp(3 * X[:, 0]) * (1 + 2 * (X[:, 1] - 0.6) ** 2) - 4 * X[:, 2]


@pytest.mark.parametrize("noise", [0, 0.2])
def test_a_guess_finds_directions_and_leaves_a_valley_and_an_inert_input_free(noise):
    X, new = latin(50, 4), latin(300, 4, 1)
    y = valley(X) + np.random.default_rng(0).normal(0, noise, 50)
    guessed, free = (monotone(signs).fit(X, y) for signs in ("auto", None))
    assert_array_equal(guessed.monotonic_cst_, [1, 0, -1, 0])
    errors = [rmse(model.predict(new), valley(new)) for model in (guessed, free)]
    assert errors[0] < 1.2 * errors[1]


@pytest.mark.parametrize("d", [1, 2])
def test_a_guessed_fall_is_kept_in_and_beyond_the_box(d):
    X = latin(30, d)
    y = -np.tanh(3 * X.sum(axis=1) - d) + np.random.default_rng(0).normal(0, 0.03, 30)
    model = monotone("auto").fit(X, y)
    assert_array_equal(model.monotonic_cst_, [-1] * d)
    path = model.predict(np.linspace([-2] * d, [3] * d, 400))
    assert (path - np.minimum.accumulate(path)).max() <= 1e-3 * np.ptp(y)
    new = 2 * latin(20, d, 1) - 0.5
    assert_allclose(model.predict_gradient(new), central_differences(model.predict, new), atol=1e-4)


@both
def test_named_scenarios_keep_their_means(make):
    plans = pd.DataFrame({"plan": list("abcdefg")})
    runs = np.arange(7)[:, None] + np.random.default_rng(0).normal(0, 0.6, (7, 9))
    model = make().fit(plans.loc[np.repeat(range(7), 9)], runs.ravel())
    assert_allclose(model.predict(plans), runs.mean(axis=1), atol=0.2)  # one standard error


@both
def test_a_share_stays_a_share_and_is_never_known_to_be_zero(make):
    X, far = np.repeat(np.arange(10.0), 4)[:, None], np.linspace(-30, 30, 61)[:, None]
    blocked = np.random.default_rng(0).binomial(200, 0.4 ** (1 + X[:, 0])) / 200
    model = make().set_params(y_max=1)
    model.fit(-X, blocked)
    assert (model.y_min_, model.y_max_) == (0, 1)
    answers = [model.predict(far)]
    for kind in ("mean", "run"):
        answers += [model.predict_interval(far, kind=kind), model.sample_y(far, 20, 0, kind=kind)]
    assert np.column_stack(answers).min() == 0
    assert np.column_stack(answers).max() == 1
    assert (model.predict_interval(far)[:, 1] > 0).all()
    assert not model.predict_gradient(far)[np.isin(answers[0], [0, 1])].any()
    assert model.set_params(y_min=None).fit(-X, blocked).predict_interval(far).min() < 0


def test_few_skewed_common_replications_bound_a_mean_as_often_as_promised():
    """A replication's loss is exponential. Student's t alone misses one time in six."""
    X, labels = np.repeat(np.linspace(1, 3, 5), 4)[:, None], np.tile(range(4), 5)
    model = StochasticKrigingRegressor(y_min=0, random_state=0)
    misses = 0
    for seed in range(60):
        y = X[:, 0] * np.random.default_rng(seed).exponential(size=4)[labels]
        misses += model.fit(X, y, replication=labels).predict_interval([[2]], 0.9)[0, 1] < 2
    assert misses <= 6  # of which 3 are promised, give or take 1.7


def test_a_count_scatters_as_the_root_of_its_mean():
    mean = np.repeat(np.linspace(1, 100, 12), 20)
    model = monotone().fit(mean[:, None], np.random.default_rng(0).poisson(mean))
    assert_allclose(model.predict_noise([[9], [36], [100]]), [3, 6, 10], rtol=0.2)


@both
@pytest.mark.parametrize("level", [0, 250])
def test_equal_results_are_predicted_and_say_nothing_of_distant_settings(make, level):
    X = np.repeat([1.0, 2, 3, 4], 3)[:, None]
    model = make().fit(X, np.full(12, level))
    assert_array_equal(model.predict([[2.5], [40]]), level)
    near, far = np.ptp(model.predict_interval([[2.5], [40]]), axis=1) / max(level, 1)
    assert 0 < near < 0.2
    assert far > 1000


@both
def test_copies_of_labelled_runs_change_nothing(make):
    rng = np.random.default_rng(0)
    X, labels = np.repeat(latin(8, 1), 3, axis=0), np.tile(range(3), 8)
    y = X[:, 0] + rng.normal(0, 0.2, 24)
    rows = np.r_[np.arange(24), np.tile(np.arange(9), 5)]
    once = make().fit(X, y, replication=labels)
    again = make().fit(X[rows], y[rows], replication=labels[rows])
    for kind in ("mean", "run"):
        ends = [model.predict_interval(X, kind=kind) for model in (once, again)]
        assert_allclose(*ends, atol=1e-6)


@pytest.mark.parametrize("noise", [1e-9, 1e-5])
def test_slight_noise_on_a_floor_keeps_the_kink(noise):
    def surface(X):
        return np.maximum(X[:, 0] + 2 * X[:, 1] - 1.4, 0)

    X, new = latin(20, 2), latin(200, 2, 1)
    model = monotone().fit(X, surface(X) + np.random.default_rng(0).normal(0, noise, 20))
    assert np.abs(model.predict(new) - surface(new)).max() < 0.02
    floor = new[surface(new) == 0]
    assert coverage(model, floor, surface(floor)) > 0.95


def test_only_a_crowd_that_stands_apart_is_a_tie():
    rng = np.random.default_rng(0)
    for values in rng.random((500, 30)):
        assert merge_near_ties(values)[1] == 0
    decays = [merge_near_ties(values)[1] for values in 10 ** rng.uniform(-4, 0, (200, 30))]
    assert np.count_nonzero(decays) < 10
    merged, width = merge_near_ties(np.r_[3e-6, -2e-6, 0, 1e-6, 0.1, 0.5, 1])
    assert_allclose(merged, [-2e-6] * 4 + [0.1, 0.5, 1])
    assert_allclose(width, 5e-6)


def test_one_label_for_all_runs_is_named():
    X = latin(8, 1)
    with pytest.warns(UserWarning, match="same replication label"):
        monotone().fit(X, X[:, 0], replication=["seed 1"] * 8)


def test_a_strong_link_does_not_flatten_a_valley_in_which_the_runs_crowd():
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        valley = np.c_[np.linspace(0.4, 1, 12), 0.1 * rng.random(12)]
        X = np.r_[latin(14, 2, seed), valley]
        model = StochasticKrigingRegressor(random_state=0).fit(X, rng.normal(branin(X), 0.03))
        errors.append(rmse(model.predict(valley), branin(valley)))
    assert np.mean(errors) < 0.03  # which the runs themselves would reach


@pytest.mark.parametrize("noise", [0.0, 3e-5])
def test_a_guessed_sign_does_not_bend_a_fit_whose_slope_ends_at_zero(noise):
    rng = np.random.default_rng(1)
    X, new = rng.random((40, 2)), rng.random((300, 2))
    y, truth = (rows[:, 0] + rows[:, 1] ** 2 for rows in (X, new))
    model = MonotoneGPRegressor(random_state=0).fit(X, y + noise * rng.normal(size=40))
    low, high = model.predict_interval(new).T
    assert np.mean((low <= truth) & (truth <= high)) > 0.85
    assert model.monotonic_cst_[0] == 1
