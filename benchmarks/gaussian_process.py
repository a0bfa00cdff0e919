"""The emulators against scikit-learn's process with an anisotropic Matern 5/2 kernel."""

import warnings
from functools import partial

import numpy as np
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.model_selection import KFold

from benchmarks._golchi import study_surface
from benchmarks._harness import Row, memory, peak_memory, race, time_ratio
from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor


def borehole(X):
    """Water flow through a borehole, a usual test of emulators, on the unit cube."""
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    rw, r, tu, hu, tl, hl, length, kw = (low + X * (high - low)).T
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))


def waves(X):
    """Rise in every input, with ripples that no warp removes."""
    return (X + np.sin(6 * X + np.arange(X.shape[1])) / 7).sum(axis=1) + X[:, 0] * X[:, -1]


def ridge(X):
    return np.tanh(4 * (X.mean(axis=1) - 0.5))


def arch(X):
    return X[:, 0] + np.sqrt(X[:, 1] + 0.1) + np.sin(5 * X[:, 2]) * (1 + X[:, 0]) / 2


# The function, its signs, the number of runs, and the noise over the function's deviation.
FUNCTIONS = [
    (waves, [1, 1], 20, 0),
    (waves, [1] * 5, 50, 0),
    (ridge, [1, 1], 20, 0),
    (arch, [1, 1, 0], 30, 0),
    (borehole, [1, -1, 1, 1, 1, -1, -1, 1], 40, 0),
    (waves, [1, 1], 40, 0.2),
    (ridge, [1, 1, 1], 60, 0.2),
    (arch, [1, 1, 0], 100, 0.3),
    (borehole, [1, -1, 1, 1, 1, -1, -1, 1], 80, 0.1),
]


def peer(X, y, noisy=False):
    """Fit scikit-learn's process to inputs of unit range, with a noise term only where needed."""
    kernel = ConstantKernel(1.0, (1e-3, 1e5)) * Matern(np.ones(X.shape[1]), (1e-2, 1e3), nu=2.5)
    if noisy:
        kernel += WhiteKernel(1e-2, (1e-8, 10))
    model = GaussianProcessRegressor(
        kernel, alpha=1e-8, normalize_y=True, n_restarts_optimizer=2, random_state=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(X, y)


def ours(X, y, signs):
    return MonotoneGPRegressor(signs, random_state=0).fit(X, y)


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


def runs(function, n, d, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    X = qmc.LatinHypercube(d, rng=rng).random(n)
    y = function(X)
    return X, y + noise * y.std() * rng.standard_normal(n)


def table(options, name):
    path = None if options.data is None else options.data / f"{name}.csv"
    if path is None or not path.exists():
        return None
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def columns(data, names):
    return np.column_stack([data[name] for name in names]).astype(float)


def skipped(work, name):
    return Row(work, f"skipped: give the folder of {name}.csv by --data")


def study(options):
    scores, theirs = [], []
    for case in map(study_surface, range(100)):
        model = ours(case.X, case.y, 1)
        scores.append(case.score(model.predict(case.X_test), model.predict_interval(case.X_test)))
        theirs.append(rmse(peer(case.X, case.y), case.X_test, case.y_test))
    errors, _, covered = np.transpose(scores)
    ratio, paired = np.median(errors) / np.median(theirs), np.median(errors / theirs)
    measured = f"{ratio:.2f} times the peer's (median of the ratios {paired:.2f})"
    yield Row("Section 7, 100 surfaces: median RMSE", measured, "at most 0.3", ratio <= 0.3)
    coverage = covered.mean()
    work = "Section 7: coverage of 95% intervals"
    yield Row(work, f"{coverage:.3f}", "0.90 to 0.98", 0.9 <= coverage <= 0.98)


def criticality(options):
    work = "IRSN criticality: RMSE"
    if (data := table(options, "irsn_criticality")) is None:
        yield skipped(work, "irsn_criticality")
        return
    X, y, train = columns(data, "beprl"), data["keff"], data["split"] == "train"
    models = ours(X[train], y[train], [1, 1, 0, 1, 1]), peer(X[train], y[train], noisy=True)
    error, theirs = (rmse(model, X[~train], y[~train]) for model in models)
    yield Row(work, f"{error:.4f} (peer {theirs:.4f})", "under 0.025", error < 0.025)


def flooding(options):
    work = "Coastal flooding, log10 of the area, 5 folds: RMSE"
    if (data := table(options, "coastal_flooding")) is None:
        yield skipped(work, "coastal_flooding")
        return
    X, y = columns(data, data.dtype.names[:5]), np.log10(data["Area"])
    errors = []
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        models = ours(X[train], y[train], [1, 1, 0, 0, 0]), peer(X[train], y[train], noisy=True)
        errors.append([rmse(model, X[test], y[test]) for model in models])
    error, theirs = np.sqrt(np.mean(np.square(errors), axis=0))
    yield Row(work, f"{error:.3f} (peer {theirs:.3f})", "at most the peer's", error <= theirs)


def functions(options):
    for function, signs, n, noise in FUNCTIONS:
        d, errors = len(signs), []
        test = runs(function, 1000, d, seed=100)
        for seed in range(10):
            X, y = runs(function, n, d, noise, seed)
            errors.append([rmse(m, *test) for m in (ours(X, y, signs), peer(X, y, noise > 0))])
        ratio = np.divide(*np.mean(errors, axis=0))
        work = f"`{function.__name__}` at {n} x {d}, noise {noise:.0%}, 10 designs: mean RMSE"
        yield Row(work, f"{ratio:.2f} times the peer's", "at most 1", ratio <= 1)


def assemble_to_order(options):
    work = "Kriging, assemble-to-order: RMSE"
    train, test = table(options, "ato_train"), table(options, "ato_test")
    if train is None or test is None:
        yield skipped(work, "ato_train.csv and ato_test")
        return
    names = train.dtype.names[:8]
    model = StochasticKrigingRegressor(kernel="matern52", random_state=0)
    model.fit(columns(train, names), train["profit"])
    error = rmse(model, columns(test, names), test["profit"])
    yield Row(work, f"{error:.3f}", "under hetGP's 3.99", error < 3.99)


def speed(options):
    for n, d, rounds in [(20, 2, 5), (50, 5, 5), (400, 4, 1)]:
        for noise in (0, 0.1):
            X, y = runs(waves, n, d, noise)
            times = race(partial(ours, X, y, 1), partial(peer, X, y, noise > 0), rounds=rounds)
            yield time_ratio(f"Monotone fit at {n} x {d}, noise {noise:.0%}", *times, 10)


def size(options):
    fit = partial(ours, *runs(waves, 2000, 8, 0.1), 1)
    yield memory("Monotone fit at 2,000 x 8, peak memory", peak_memory(fit), 2)


CASES = [study, criticality, flooding, functions, assemble_to_order, speed, size]
