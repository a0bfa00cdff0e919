"""What the average over kernels, warps and hyperparameters buys."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import qmc

from benchmarks._surfaces import ishigami
from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor
from sklearn_mono._gp.kernels import KERNELS
from sklearn_mono.design import maximin_design
from tests.support import central_differences, rmse

both = pytest.mark.parametrize(
    "make",
    [
        lambda: MonotoneGPRegressor(1, random_state=0),
        lambda: StochasticKrigingRegressor(random_state=0),
    ],
    ids=["monotone", "kriging"],
)


def latin(n, d, seed=0):
    return qmc.LatinHypercube(d, rng=np.random.default_rng(seed)).random(n)


def coverage(model, X, truth):
    low, high = model.predict_interval(X).T
    return np.mean((low <= truth) & (truth <= high))


def curves(X):
    return expit(14 * X[:, 0] - 6) + X[:, 1] + np.sin(9 * X[:, 1]) / 10 + np.sqrt(X[:, 2] + 0.1)


def terrace(X):
    index = X @ [3, 2, 1]
    return index + np.sin(3 * index) / 4


@both
@pytest.mark.parametrize(("surface", "kernel"), [(curves, "additive"), (terrace, "one_direction")])
def test_the_evidence_finds_the_structure(make, surface, kernel):
    X, new = latin(40, 3), latin(200, 3, 1)
    model = make().fit(X, surface(X))
    assert list(model.kernel_weights_) == list(KERNELS)
    assert_allclose(sum(model.kernel_weights_.values()), 1)
    assert model.kernel_weights_[kernel] > 0.5
    radial = make().set_params(kernel="radial_matern52").fit(X, surface(X))
    assert rmse(model.predict(new), surface(new)) < 0.3 * rmse(radial.predict(new), surface(new))


@both
@pytest.mark.parametrize(
    ("warp", "surface"),
    [
        ("warping", lambda X: expit(6 * X[:, 0] * (1 + X[:, 1]) + 4 * X[:, 2] - 7)),
        ("input_warping", lambda X: np.log(X[:, 0] + 0.02) + X[:, 1] / (1.05 - X[:, 2]) / 4),
    ],
)
def test_each_warp_earns_its_place(make, warp, surface):
    X, new = latin(30, 3), latin(200, 3, 1)
    errors = [
        rmse(make().set_params(**{warp: choice}).fit(X, surface(X)).predict(new), surface(new))
        for choice in ("auto", None)
    ]
    assert errors[0] < 0.5 * errors[1]


@both
def test_exact_runs_are_interpolated_without_being_declared(make):
    X = latin(25, 2)
    y = np.exp(X[:, 0] * X[:, 1]) + X[:, 0] ** 3
    model = make().fit(X, y)
    assert np.abs(model.predict(X) - y).max() < 1e-4 * np.ptp(y)
    assert model.predict_noise(X).max() < 1e-3 * np.ptp(y)


@both
@pytest.mark.parametrize("noise", [0, 0.05])
def test_intervals_cover_on_small_designs(make, noise):
    def surface(X):
        return np.tanh(2 * X[:, 0]) * (1 + X[:, 1]) + X[:, 2] * X[:, 3] ** 2

    new, covered = latin(150, 4, 99), []
    for seed in range(8):
        X = latin(16, 4, seed)
        y = surface(X) + np.random.default_rng(seed).normal(0, noise, 16)
        covered.append(coverage(make().fit(X, y), new, surface(new)))
    assert np.mean(covered) > 0.88


@both
@pytest.mark.parametrize("decades", [3, 7])
def test_a_steep_start_over_several_decades_is_signal(make, decades):
    X, new = np.logspace(0, decades, 14)[:, None], np.logspace(0, decades, 200)[:, None]
    model = make().fit(X, X[:, 0] / (20 + X[:, 0]))
    assert np.abs(model.predict(new) - new[:, 0] / (20 + new[:, 0])).max() < 0.02


def test_a_strong_interaction_beside_a_wave_is_not_taken_for_noise():
    """On Ishigami's function, the interaction is a quarter of the variance."""
    new = latin(500, 3, 99)
    for seed in range(10):
        X = maximin_design(100, [(0, 1)] * 3, latin=True, random_state=seed)
        model = StochasticKrigingRegressor(random_state=0).fit(X, ishigami(X))
        assert rmse(model.predict(new), ishigami(new)) < 0.2 * ishigami(new).std()


@pytest.mark.parametrize(("signs", "seed"), [([1, 1, -1], 0), ([1, 1, -1], 1), ("auto", 0)])
def test_geometric_levels_beside_a_switch(signs, seed):
    X = np.array(list(itertools.product([1, 2, 3], [0, 1], [1, 3, 9, 27, 81])))
    model = MonotoneGPRegressor(signs, random_state=seed).fit(X, 6 * X[:, 0] / X[:, 2] + X[:, 1])
    servers = np.arange(1, 82)
    line = model.predict(np.c_[np.full(81, 3), np.ones(81), servers])
    assert np.diff(line).max() < 1e-3 * 19
    assert np.abs(line - 18 / servers - 1).max() < 0.05 * 19


@both
@pytest.mark.parametrize("limits", [(1.2, np.inf), (-np.inf, 1.9), (0.9, 2.2)])
def test_an_exact_floor_or_ceiling_is_kept_with_its_kink(make, limits):
    def surface(X):
        return np.clip(X[:, 0] * (1 + X[:, 1]) + np.exp(X[:, 2] / 2) - 0.5, *limits)

    X, new = latin(36, 3), latin(300, 3, 1)
    model = make().fit(X, surface(X))
    assert rmse(model.predict(new), surface(new)) < 0.02 * surface(new).std()
    level = new[np.isin(surface(new), limits)]
    assert coverage(model, level, surface(level)) > 0.95
    far = np.r_[new[:20], 6 * new[:20] - 3]
    answers = np.c_[model.predict(far), model.predict_interval(far), model.sample_y(far, 5, 0)]
    assert limits[0] - 1e-9 <= answers.min() <= answers.max() <= limits[1] + 1e-9
    beside = [surface(far + shift) for shift in (-0.01, 0.01)]
    far = far[np.equal(*np.isin(beside, limits))]  # on the kink there is no slope
    # A process through exact runs is rough in its ninth digit, which a shorter step would magnify.
    differences = central_differences(model.predict, far, step=1e-4)
    assert_allclose(model.predict_gradient(far), differences, atol=1e-3)


@both
def test_a_large_design_is_screened_on_a_part_and_fitted_whole(make):
    X, new = latin(450, 3), latin(200, 3, 1)
    model = make().fit(X, curves(X) + np.random.default_rng(0).normal(0, 0.1, 450))
    assert model.kernel_weights_["additive"] == 1
    assert rmse(model.predict(new), curves(new)) < 0.1 * np.sqrt(30 / 450)  # 30 effective terms
    assert_allclose(model.predict_noise(new), 0.1, rtol=0.25)
