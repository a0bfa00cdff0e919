"""What both emulators promise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor
from sklearn_mono._gp import mixture, process
from sklearn_mono._limits import blocks
from tests.support import central_differences

MODELS = [MonotoneGPRegressor(random_state=0), StochasticKrigingRegressor(random_state=0)]
NEW = np.random.default_rng(1).random((12, 2)) * [10, 1]
LINE = np.linspace(0, 1, 8)
AWKWARD = {
    "one row": ([[1.0, 2.0]], [3.0]),
    "one design point": (np.ones((6, 2)), LINE[:6]),
    "copies": (np.tile(np.c_[LINE, LINE**2], (3, 1)), np.tile(LINE, 3)),
    "nearly equal rows": (np.c_[np.r_[LINE, LINE + 1e-10], np.zeros(16)], np.r_[LINE, LINE + 0.1]),
    "constant y": (np.c_[LINE, LINE % 0.3], np.full(8, -7e9)),
    "two values": (np.c_[LINE, LINE % 0.3], 1.0 * (LINE > 0.5)),
    "one value apart": (np.c_[LINE, LINE % 0.3], 1.0 * (LINE == 1)),
    "a floor": (np.c_[LINE, LINE % 0.3], np.maximum(LINE - 0.4, 0)),
    "extreme units": (np.c_[1e150 * LINE, 1e-150 * (LINE % 0.3)], 1e-120 * np.exp(LINE)),
}


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: type(model).__name__)
def model(request):
    rng = np.random.default_rng(0)
    X = rng.random((25, 2)) * [10, 1]
    y = np.exp(X[:, 0] / 3 - X[:, 1] + rng.normal(0, 0.1, 25))
    return clone(request.param).fit(X, y)


def test_gradient(model):
    expected = central_differences(model.predict, NEW, step=1e-4)
    assert_allclose(model.predict_gradient(NEW), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("n_anchors", [2000, 3])
def test_paths_agree_with_deviations_and_intervals(model, n_anchors, monkeypatch):
    monkeypatch.setattr(process, "MAX_JOINT_ROWS", n_anchors)
    paths = model.sample_y(NEW, 20_000, random_state=0)
    assert_allclose(paths.std(axis=1), model.predict(NEW, return_std=True)[1], rtol=0.05)
    below = (paths[:, :, None] < model.predict_interval(NEW, 0.8)[:, None]).mean(axis=1)
    # Errors beside the processes are added in squares, which is not exact for a skewed law.
    assert_allclose(below, np.tile([0.1, 0.9], (12, 1)), atol=0.02)

    X = model._encode(NEW)
    posterior = model._posterior
    paths = posterior.mixture.sample(X, 20_000, np.random.default_rng(0))
    below = (paths[:, :, None] < posterior.mixture.summary(X, (0.1, 0.9))[:, None, 1:]).mean(axis=1)
    assert_allclose(below, np.tile([0.1, 0.9], (12, 1)), atol=0.01)


@pytest.mark.parametrize("estimator", MODELS, ids=lambda model: type(model).__name__)
def test_without_a_link_the_prediction_is_the_mean_of_the_paths(estimator):
    X = np.random.default_rng(0).random((15, 2)) * [10, 1]
    model = clone(estimator).set_params(warping=None).fit(X, np.sqrt(X[:, 0]) + X[:, 1] ** 3)
    prediction, std = model.predict(NEW, return_std=True)
    errors = model.sample_y(NEW, 20_000, random_state=0).mean(axis=1) - prediction
    assert np.abs(errors / std).max() < 4 / np.sqrt(20_000)


def test_paths_are_continuous_and_repeatable(model):
    points = [[5, 0.5], [5 + 1e-4, 0.5], [5, 0.5]]
    paths = model.sample_y(points, 50, random_state=0)
    assert_array_equal(paths, model.sample_y(points, 50, random_state=0))
    assert_array_equal(paths[0], paths[2])
    assert np.abs(paths[0] - paths[1]).max() < 0.05 * paths[0].std()


def test_blocks_change_nothing(model, monkeypatch):
    def answers():
        return np.column_stack([*model.predict(NEW, return_std=True), model.predict_interval(NEW)])

    whole = answers()
    for module in (process, mixture):
        monkeypatch.setattr(module, "blocks", lambda n_rows, *_: blocks(n_rows, entries=5))
    assert_allclose(answers(), whole, rtol=1e-6)


@pytest.mark.parametrize("estimator", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_give_sound_answers(estimator, name):
    X, y = AWKWARD[name]
    fitted, points = clone(estimator).fit(X, y), np.r_[X, NEW]
    prediction, std = fitted.predict(points, return_std=True)
    others = [fitted.predict_interval(points), fitted.predict_gradient(points)]
    others.append(fitted.predict_noise(points))
    assert np.isfinite(np.column_stack([prediction, std, *others, fitted.sample_y(points)])).all()
    assert_allclose(prediction[: len(y)], y, rtol=1e-9, atol=0.6 * np.ptp(y))


def test_too_many_design_points_to_interpolate_are_refused():
    x = np.arange(10_001.0)
    with pytest.raises(ValueError, match="over the limit of 10,000"):
        MonotoneGPRegressor(noise=0).fit(x[:, None], x)
    with pytest.raises(ValueError, match="over the limit of 10,000"):
        StochasticKrigingRegressor().fit(x[:, None], x, noise_variance=0)
