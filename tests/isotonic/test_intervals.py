import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from sklearn_mono import IsotonicPartialOrderRegressor
from sklearn_mono.isotonic._uncertainty import _median_factor
from tests.isotonic.oracles import ordered_pairs
from tests.saved.archive import FOLDER

NEW = np.random.default_rng(1).random((200, 2))


def truth(X):
    return np.exp(X @ [1.0, 0.7])


def run(X, rng, common):
    return truth(X) * (1 + 0.1 * common + 0.1 * rng.normal(size=len(X)))


def study(seed, n_points=25, n_runs=6):
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.random((n_points, 2)), n_runs, axis=0)
    labels = np.tile(np.arange(n_runs), n_points) if n_runs > 1 else None
    common = rng.normal(size=n_points) if labels is None else rng.normal(size=n_runs)[labels]
    return X, run(X, rng, common), labels


def fitted(seed=0, n_points=25, n_runs=6, **parameters):
    X, y, labels = study(seed, n_points, n_runs)
    return IsotonicPartialOrderRegressor(1, **parameters).fit(X, y, replication=labels)


def holds(interval, values):
    return (interval[:, 0] <= values) & (values <= interval[:, 1])


def width(model, X, kind="mean"):
    return np.ptp(model.predict_interval(X, kind=kind), axis=1)


@pytest.mark.parametrize(("n_points", "n_runs"), [(25, 8), (150, 1)])
def test_coverage_under_uneven_and_common_noise(n_points, n_runs):
    rng = np.random.default_rng(99)
    means, runs = [], []
    for seed in range(15):
        model = fitted(seed, n_points, n_runs)
        fresh = run(NEW, rng, rng.normal(size=len(NEW)))
        means.append(holds(model.predict_interval(NEW), truth(NEW)))
        runs.append(holds(model.predict_interval(NEW, kind="run"), fresh))
    assert np.mean(means) >= 0.9
    assert 0.92 <= np.mean(runs) <= 0.98


def test_exact_runs_leave_doubt_between_the_points_and_more_beyond():
    X = np.repeat(np.random.default_rng(0).random((40, 2)), 2, axis=0)
    model = IsotonicPartialOrderRegressor(1).fit(X, truth(X), replication=np.tile([0, 1], 40))
    assert_allclose(width(model, X), 0, atol=1e-12)
    assert holds(model.predict_interval(NEW), truth(NEW)).mean() >= 0.9
    assert np.median(width(model, NEW)) < 0.2 * truth(NEW).std()
    beyond = width(model, [[1.2, 0.5], [2, 0.5], [5, 0.5], [1e300, 0.5]])
    assert (np.diff(beyond) > 0).all()
    assert np.isfinite(beyond).all()


def test_labels_of_common_numbers_widen_the_interval():
    X, y, labels = study(0, 100)
    model = IsotonicPartialOrderRegressor(1, covariance="identity")
    apart = width(model.fit(X, y), NEW).mean()
    assert width(model.fit(X, y, replication=labels), NEW).mean() > apart


@pytest.mark.parametrize("interpolation", ["auto", "smooth", "lower", "upper", "midpoint"])
def test_intervals_are_nested_and_keep_the_limits(interpolation):
    model = fitted(interpolation=interpolation, y_min=1.5, y_max=4)
    X = 1.4 * NEW - 0.2
    prediction, std = model.predict(X, return_std=True)
    mean, one = (model.predict_interval(X, kind=kind) for kind in ("mean", "run"))
    nested = np.c_[one[:, 0], mean[:, 0], prediction, mean[:, 1], one[:, 1]]
    assert (np.diff(nested) >= 0).all()
    assert (std > 0).all()
    for values in (nested, model.sample_y(X, 5, 0), model.sample_y(X, 5, 0, kind="run")):
        assert values.min() == 1.5
        assert values.max() == 4


def test_draws_are_monotone_and_match_the_intervals():
    model = fitted()
    X = np.vstack([NEW[:20], NEW[:1]])
    draws = model.sample_y(X, 1000, 0)
    below, above = ordered_pairs(X).T
    assert (draws[below] <= draws[above]).all()
    assert_array_equal(draws[0], draws[-1])
    for kind in ("mean", "run"):
        inside = holds(
            model.predict_interval(X, kind=kind), model.sample_y(X, 1000, 0, kind=kind).T
        )
        assert inside.mean() == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("n_runs", [1, 4])
def test_row_order_units_repeats_and_saving_change_nothing(n_runs):
    X, y, _ = study(0, 30, n_runs)
    counts = np.random.default_rng(0).integers(1, 3, len(y))
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(len(y)), counts))
    model = IsotonicPartialOrderRegressor(1).fit(X, y, sample_weight=counts)
    other = IsotonicPartialOrderRegressor(1).fit(X[rows] * [1e3, 1e-3], 1e8 * y[rows])
    y[:] = counts[:] = 0
    for kind in ("mean", "run"):
        expected = model.predict_interval(NEW, kind=kind)
        assert_allclose(other.predict_interval(NEW * [1e3, 1e-3], kind=kind), 1e8 * expected, 1e-6)
        again = pickle.loads(pickle.dumps(model))
        assert_array_equal(again.predict_interval(NEW, kind=kind), expected)


@pytest.mark.filterwarnings("ignore:Most rows have nothing")
def test_factors_and_free_inputs():
    rng = np.random.default_rng(0)
    means, runs = [], []
    for _ in range(5):
        X = pd.DataFrame({"x": rng.random(800), "free": rng.random(800)})
        X["shift"] = rng.choice(["day", "night", "weekend"], 800)
        mean = 2 * X.x + np.sin(5 * X.free) + (X["shift"] == "night")
        y = mean + 0.2 * rng.normal(size=800)
        model = IsotonicPartialOrderRegressor({"x": 1}).fit(X[:200], y[:200])
        means.append(holds(model.predict_interval(X[200:]), mean[200:]))
        runs.append(holds(model.predict_interval(X[200:], kind="run"), y[200:]))
    assert np.mean(means) >= 0.9
    assert 0.92 <= np.mean(runs) <= 0.98
    assert model.sample_y(X[:5], 3, 0).shape == (5, 3)


def test_tiny_and_constant_data():
    model = IsotonicPartialOrderRegressor(1)
    assert 0 < width(model.fit([[0], [1]], [0, 1]), [[0.5]], "run")[0] < np.inf
    assert_array_equal(model.fit(NEW, np.full(200, 3.0)).predict_interval(NEW, kind="run"), 3)
    with pytest.raises(ValueError, match="two or more points"):
        model.fit([[0], [0]], [0, 1]).predict_interval([[0]])


@pytest.mark.parametrize("value", [0.0, -40.0])
def test_equal_runs_give_no_certainty_far_away(value):
    loads = np.repeat([0.1, 0.2, 0.3, 0.4], 5)[:, None]
    model = IsotonicPartialOrderRegressor(1).fit(loads, np.full(20, value))
    near, far = model.predict_interval([[0.41], [5]])[:, 1] - value
    assert 0 < near < 0.1 * max(abs(value), 1) < far / 100
    assert model.sample_y([[5]], 200, 0).std() > 1


def answers(X, y, labels, signs=1):
    model = IsotonicPartialOrderRegressor(signs).fit(X, y, replication=labels)
    mean, one = (model.predict_interval(1.2 * NEW, kind=kind) for kind in ("mean", "run"))
    return np.c_[one[:, 0], mean[:, 0], model.predict(1.2 * NEW), mean[:, 1], one[:, 1]]


@pytest.mark.parametrize("n_runs", [1, 4])
@pytest.mark.parametrize(("gain", "loss"), [(1, -1), ("auto", "auto"), (None, None)])
def test_the_intervals_of_a_loss_mirror_those_of_a_gain(n_runs, gain, loss):
    X, y, labels = study(0, 12, n_runs)
    assert_allclose(-answers(X, -y, labels, loss)[:, ::-1], answers(X, y, labels, gain), atol=1e-5)


def test_copies_of_runs_change_nothing():
    X, y, labels = study(0, 12, 3)
    rows = np.r_[np.arange(36), np.tile(np.arange(17), 3)]
    assert_allclose(answers(X[rows], y[rows], labels[rows]), answers(X, y, labels))


@pytest.mark.filterwarnings("ignore:All runs have the same replication")
def test_equal_results_of_a_batch_are_no_copies():
    model = IsotonicPartialOrderRegressor(1, covariance="identity")
    model.fit([[0]] * 4 + [[1]] * 4, [0, 0, 0, 1, 1, 1, 1, 1], replication=[0] * 8)
    assert_allclose(model.fitted_values_, [0.25, 1])


@pytest.mark.parametrize("n_runs", [1, 4])
def test_rounding_errors_on_a_floor_change_nothing(n_runs):
    X, y, labels = study(1, 14, n_runs)
    y *= np.maximum(X.sum(axis=1) - 1, 0)
    errors = 1e-9 * np.random.default_rng(0).normal(size=len(y))
    assert_allclose(answers(X, y + errors, labels), answers(X, y, labels), atol=1e-3)


@pytest.mark.parametrize("n", [5, 20])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_interval_holds_a_staircase(n, noise):
    rng = np.random.default_rng(0)
    new = np.linspace(0.001, 0.999, 100)
    hits = []
    for _ in range(8):
        x = (np.arange(n) + rng.random(n)) / n
        y = np.ceil(5 * x) + noise * rng.normal(size=n)
        model = IsotonicPartialOrderRegressor(1).fit(x[:, None], y)
        hits.append(holds(model.predict_interval(new[:, None]), np.ceil(5 * new)))
    assert np.mean(hits) >= 0.9


def test_a_model_of_format_1_asks_for_a_refit():
    model, queries, _ = pickle.loads((FOLDER / "format_1_isotonic.pickle").read_bytes())[0]
    with pytest.raises(ValueError, match="refit"):
        model.predict_interval(queries)


def test_the_factor_without_noise_is_the_median_of_an_inverse_chi_square():
    squares = np.random.default_rng(0).normal(size=12) ** 2
    found = _median_factor(squares, np.zeros(12), np.ones(12))
    assert found == pytest.approx(squares.sum() / chi2.median(11), rel=0.01)
