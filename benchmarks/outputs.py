"""Curves of 100 values, beside scikit-learn's process of several outputs."""

import warnings
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from benchmarks._harness import race, stopwatch, timing, with_header
from sklearn_mono import MonotoneGPRegressor, MultiOutputEmulator

GRID = np.linspace(0, 1, 100)
DESIGNS = 4
N_NEW = 200


def cooling(U):
    """Cool a casting from 900 K, by convection and radiation."""
    air, flow, glow = 280 + 60 * U[:, 0], 0.5 + 5 * U[:, 1], 1e-8 * 10 ** U[:, 2]

    def slope(_, heat):
        return -flow * (heat - air) - glow * (heat**4 - air**4)

    return solve_ivp(slope, (0, 1), np.full(len(U), 900.0), t_eval=GRID, rtol=1e-9).y


def adoption(U):
    """Sell a new product, by Bass's model."""
    market, ads, word = (1 + 2 * U[:, :1]), 0.02 * 10 ** U[:, 1:2], 4 + 8 * U[:, 2:3]
    decay = np.exp(-(ads + word) * GRID)
    return market * (1 - decay) / (1 + word / ads * decay)


def survival(U):
    """Find the reliability of two like parts in parallel, in series with a third."""
    life, other, wear = 0.2 + 0.6 * U[:, :1], 0.5 * 6 ** U[:, 1:2], 1 + 2 * U[:, 2:3]
    return (1 - (1 - np.exp(-((GRID / life) ** wear))) ** 2) * np.exp(-GRID / other)


def spill(U):
    """Find the concentration downstream of a spill, which passes as a pulse."""
    mass, spread, speed, decay = ([5, 0.05, 1.5, 0] + U * [10, 0.15, 1.5, 2]).T[..., None]
    t = GRID + 0.01
    pulse = np.exp(-((1 - speed * t) ** 2) / (4 * spread * t) - decay * t)
    return mass * pulse / np.sqrt(4 * np.pi * spread * t)


def backlog(U):
    """Follow the fluid queue of a rush hour. It is empty at first, and has kinks."""
    base, rush, capacity = ([0.5, 1, 1] + U * [0.4, 2, 0.6]).T[..., None]
    net = np.cumsum(base + rush * np.exp(-(((GRID - 0.35) / 0.12) ** 2)) - capacity, axis=1)
    return net - np.minimum.accumulate(np.minimum(net, 0), axis=1)


def failures(U):
    """Expect the failures so far in a fleet that wears out. Its runs are Poisson processes."""
    fleet, load, care = ([100, 1, 1] + U * [200, 2, 1]).T[..., None]
    return fleet * load**1.5 * (GRID / care) ** 2


# By name: the function, the signs of its inputs, and the sign along the curve.
CURVES = {
    "Cooling": (cooling, [1, -1, -1], -1),
    "Adoption": (adoption, [1, 1, 1], 1),
    "Survival": (survival, [1, 1, 0], -1),
    "Spill": (spill, [1, 0, 0, -1], 0),
    "Backlog": (backlog, [1, 1, -1], 0),
    "Failures, noisy": (failures, [1, 1, -1], 1),
}


def study(name, seed):
    """Make ten runs for each input, and both models."""
    function, signs, along = CURVES[name]
    d = len(signs)
    X = qmc.LatinHypercube(d, rng=seed).random(10 * d)
    Y = function(X)
    kernel = ConstantKernel(1, (1e-2, 1e4)) * Matern([1.0] * d, (0.05, 100), nu=2.5)
    if function is failures:
        Y = np.random.default_rng(seed).poisson(np.diff(Y, prepend=0)).cumsum(axis=1)
        kernel += WhiteKernel(1e-2)
    process = MonotoneGPRegressor(signs, bounds=(0, 1), random_state=0)
    ours = MultiOutputEmulator(process, grid=GRID, grid_cst=along)
    return X, Y, ours, GaussianProcessRegressor(kernel, alpha=1e-9, normalize_y=True)


def quiet_fit(model, X, Y):
    with warnings.catch_warnings(action="ignore"):
        return model.fit(X, Y)


def figures(name, seed):
    X, Y, ours, peer = study(name, seed)
    time = stopwatch(partial(ours.fit, X, Y))
    single = np.mean([stopwatch(partial(clone(ours.estimator).fit, X, y)) for y in Y.T[10::20]])
    new = np.random.default_rng(1).random((N_NEW, X.shape[1]))
    truth = CURVES[name][0](new)
    errors = [np.linalg.norm(model.predict(new) - truth) for model in (ours, quiet_fit(peer, X, Y))]
    ends = ours.predict_interval(new)
    is_inside = (ends[..., 0] <= truth) & (truth <= ends[..., 1])
    low, high = np.quantile(ours.sample_y(new, 200, 0).sum(axis=1), [0.025, 0.975], axis=1)
    area = truth.sum(axis=1)
    return [
        errors[0] / errors[1],
        is_inside[:, ours.knots_].mean(),
        np.delete(is_inside, ours.knots_, axis=1).mean(),
        np.mean((low <= area) & (area <= high)),
        time / single,
    ]


@with_header(
    "Curve", "Error over the peer's", "Covered at knots", "Between them", "Area", "Single fits"
)
def curves(options):
    X, Y, ours, _ = study("Cooling", 0)
    ours.estimator.fit(X, Y[:, -1])  # loads the compiled loops
    for name in CURVES:
        *shares, fits = np.mean([figures(name, seed) for seed in range(DESIGNS)], axis=0)
        yield [name, *(f"{share:.2f}" for share in shares), f"{fits:.0f}"]


def speed(options):
    X, Y, ours, peer = study("Spill", 0)
    new = np.random.default_rng(1).random((2000, X.shape[1]))
    calls = {
        "Fit to 40 runs": (partial(ours.fit, X, Y), partial(quiet_fit, peer, X, Y)),
        "Predict 2,000 curves": (partial(ours.predict, new), partial(peer.predict, new)),
        "Predict one": (partial(ours.predict, new[:1]), partial(peer.predict, new[:1])),
        "2,000 bands": (partial(ours.predict_interval, new), partial(peer.predict, new, True)),
        "100 draws at 200 rows": tuple(partial(m.sample_y, new[:200], 100) for m in (ours, peer)),
    }
    for work, pair in calls.items():
        time, theirs = race(*pair, rounds=1)
        yield timing(work, time, "scikit-learn", theirs)


CASES = [curves, speed]
