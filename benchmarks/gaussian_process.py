"""The emulators against scikit-learn's GaussianProcessRegressor and SMT's kriging."""

import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import gmean, qmc
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import KFold

from benchmarks._contest import REGIMES, Z, contest, scikit_learn, search_falls, study_of
from benchmarks._golchi import study_surface
from benchmarks._harness import (
    Row,
    mebibytes,
    peak_memory,
    race,
    require,
    stopwatch,
    timing,
    versus,
    with_header,
)
from benchmarks._surfaces import SURFACES
from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor
from sklearn_mono._gp import search

PEER = "scikit-learn"
HETGP_RMSE = 3.99  # of the R package hetGP on the assemble-to-order data


def waves(X):
    """Rise in every input, with ripples that no warp removes."""
    return (X + np.sin(6 * X + np.arange(X.shape[1])) / 7).sum(axis=1) + X[:, 0] * X[:, -1]


def peer(X, y):
    return scikit_learn("matern52", X, y)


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
    path = options.file(f"{name}.csv")
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def columns(data, names):
    return np.column_stack([data[name] for name in names]).astype(float)


def polynomials():
    scores, theirs = [], []
    for case in map(study_surface, range(100)):
        model = ours(case.X, case.y, 1)
        scores.append(case.score(model.predict(case.X_test), model.predict_interval(case.X_test)))
        theirs.append(rmse(peer(case.X, case.y), case.X_test, case.y_test))
    errors, _, covered = np.transpose(scores)
    work = "100 polynomials of Golchi et al. (2014)"
    yield versus(f"{work}: median RMSE", np.median(errors), PEER, np.median(theirs), ".2g")
    yield Row(f"{work}: coverage of 95% intervals", f"{covered.mean():.2f}")


def criticality(data):
    X, y, train = columns(data, "beprl"), data["keff"], data["split"] == "train"
    models = ours(X[train], y[train], [1, 1, 0, 1, 1]), peer(X[train], y[train])
    error, theirs = (rmse(model, X[~train], y[~train]) for model in models)
    yield versus("IRSN criticality: RMSE", error, PEER, theirs, ".4f")


def flooding(data):
    X, y = columns(data, data.dtype.names[:5]), np.log10(data["Area"])
    errors = []
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        models = ours(X[train], y[train], [1, 1, 0, 0, 0]), peer(X[train], y[train])
        errors.append([rmse(model, X[test], y[test]) for model in models])
    error, theirs = np.sqrt(np.mean(np.square(errors), axis=0))
    yield versus("Coastal flooding, log10 of the area: RMSE in 5 folds", error, PEER, theirs, ".3f")


@with_header("Runs", "Model", "RMSE", "Coverage", "Interval score", "Time")
def surfaces(options):
    require("smt")
    for regime in REGIMES:
        for name, scores in contest(regime).items():
            yield [regime.capitalize(), name, *scores.cells()]


def violations():
    for regime in REGIMES:
        depths = []
        for name, (_, signs) in SURFACES.items():
            runs = study_of(name, regime, seed=0)
            model = MonotoneGPRegressor(signs, bounds=(0, 1), random_state=0)
            model.fit(runs.X, runs.y, replication=runs.replication)
            depths.append(search_falls(model, signs) / np.ptp(runs.y))
        work = f"{len(SURFACES)} surfaces, {regime} runs: largest violation found"
        yield Row(work, f"{max(depths):.3%} of the range")


def assemble_to_order(train, test):
    names = train.dtype.names[:8]
    for kernel in ("auto", "matern52"):
        model = StochasticKrigingRegressor(kernel=kernel, random_state=0)
        model.fit(columns(train, names), train["profit"])
        error = rmse(model, columns(test, names), test["profit"])
        work = f'Assemble-to-order, kriging with `kernel="{kernel}"`: RMSE'
        yield versus(work, error, "hetGP", HETGP_RMSE, ".2f")


def formulas(options):
    yield from polynomials()
    yield from violations()


def public_data(options):
    yield from criticality(table(options, "irsn_criticality"))
    yield from flooding(table(options, "coastal_flooding"))
    yield from assemble_to_order(table(options, "ato_train"), table(options, "ato_test"))


def multi_fidelity_kriging(cheap, biased, costly, y, new):
    """Give the prediction of SMT's model of two levels, and the ends of its interval."""
    from smt.applications import MFK

    model = MFK(corr="matern52", n_start=3, print_global=False, seed=0)
    model.set_training_values(cheap, biased, name=0)
    model.set_training_values(costly, y)
    with warnings.catch_warnings(action="ignore"):
        model.train()
        mean, variance = model.predict_values(new)[:, 0], model.predict_variances(new)[:, 0]
    half = Z * np.sqrt(np.maximum(variance, 0))
    return mean, mean - half, mean + half


@with_header("Runs and model", "Error", "Coverage")
def fidelities(options):
    """Make the cheap version of a surface by shifting its inputs, and bending its response."""
    require("smt")
    found = []
    for k, (surface, signs) in enumerate(SURFACES.values()):
        if (d := len(signs)) > 6:
            continue
        for seed in range(3):
            rng = np.random.default_rng([k, seed])
            cheap, costly = (qmc.LatinHypercube(d, rng=rng).random(n) for n in (10 * d, 2 + 2 * d))
            new = rng.random((200, d))
            y, truth, biased = surface(costly), surface(new), surface(0.85 * cheap + 0.1)
            biased += 0.3 * biased.std() * np.tanh((biased - biased.mean()) / biased.std())
            X = np.c_[np.r_[cheap, costly], np.repeat([0, 1], [len(cheap), len(costly)])]
            alone, both = ours(costly, y, signs), ours(X, np.r_[biased, y], [*signs, 0])
            answers = [
                (model.predict(rows), *model.predict_interval(rows).T)
                for model, rows in [(alone, new), (both, np.c_[new, np.ones(200)])]
            ]
            answers.append(multi_fidelity_kriging(cheap, biased, costly, y, new))
            for mean, low, high in answers:
                error = np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()
                found.append([error, np.mean((low <= truth) & (truth <= high))])
    names = [
        "The costly ones alone",
        "With the cheap ones",
        "Both, in SMT's multi-fidelity kriging",
    ]
    for k, name in enumerate(names):
        errors, coverages = np.transpose(found[k::3])
        yield [name, f"{gmean(errors):.3f}", f"{coverages.mean():.2f}"]


def speed(options):
    for n, d, rounds in [(20, 2, 5), (50, 5, 5), (150, 4, 3), (400, 4, 1)]:
        for noise in (0, 0.1):
            X, y = runs(waves, n, d, noise)
            time, theirs = race(partial(ours, X, y, 1), partial(peer, X, y), rounds=rounds)
            work = f"{n} {'noisy' if noise else 'exact'} runs of {d} inputs"
            yield timing(work, time, PEER, theirs)
    fit = partial(ours, *runs(waves, 2000, 8, 0.1), 1)
    yield Row("2,000 noisy runs of 8 inputs: memory", mebibytes(peak_memory(fit)))


def query_ratios(name, regime):
    """Divide the time of each call by that of the peer, which has `return_std` for an interval."""
    study, signs = study_of(name, regime, seed=1), SURFACES[name][1]
    rows = np.random.default_rng(0).random((20_000, len(signs)))
    fits = partial(ours, study.X, study.y, signs), partial(peer, study.X, study.y)
    models = [fit() for fit in fits]

    def interval(model):
        if model is models[0]:
            return model.predict_interval(rows[:5000])
        return model.predict(rows[:5000], return_std=True)

    calls = {
        "`predict`, 20,000 rows": lambda model: model.predict(rows),
        "`predict`, one row": lambda model: [model.predict(row[None]) for row in rows[:50]],
        "`return_std`, 5,000 rows": lambda model: model.predict(rows[:5000], return_std=True),
        "`predict_interval`, 5,000 rows": interval,
        "`sample_y`, 500 rows x 100": lambda model: model.sample_y(rows[:500], 100, 0),
    }
    pairs = {call: [partial(work, model) for model in models] for call, work in calls.items()}
    return {
        call: np.divide(*race(*pair, rounds=2)) for call, pair in ({"`fit`": fits} | pairs).items()
    }


@with_header("Call", "Our time over the peer's", "On the worst surface")
def queries(options):
    regimes = ["exact", "noisy"]
    ratios = pd.DataFrame(query_ratios(name, regime) for name in SURFACES for regime in regimes)
    for call, column in ratios.items():
        yield [call, f"{gmean(column):.2g}", f"{column.max():.2g}"]


def hard_fits(options):
    X, y = runs(lambda X: X.min(axis=1), 300, 4)
    times = race(partial(ours, X, y, 1), partial(ours, X, y, None), rounds=1)
    work = "The least of four inputs, 300 exact runs"
    yield timing(f"{work}: time", times[0], "Without signs", times[1])
    new = np.random.default_rng(1).random((2000, 4))
    errors = [rmse(ours(X, y, signs), new, new.min(axis=1)) for signs in (1, None)]
    yield versus(f"{work}: RMSE", errors[0], "Without signs", errors[1], ".2g")

    X, y = runs(waves, 200, 3, 0.1)
    levels = np.arange(200) % 40
    frame = pd.DataFrame(X, columns=list("abc")).assign(site=pd.Categorical(levels))
    shifted = y + np.random.default_rng(1).normal(0, 0.5, 40)[levels]
    signs = dict.fromkeys("abc", 1)
    times = race(partial(ours, frame, shifted, signs), partial(ours, X, y, 1), rounds=1)
    yield timing("A factor of 40 levels, 200 runs", times[0], "Without the factor", times[1])

    model = ours(*runs(waves, 50, 5, 0.1), 1)
    rows = np.random.default_rng(1).random((100_000, 5))
    calls = partial(model.sample_y, rows, 10, 0), partial(model.predict_interval, rows)
    times = race(*calls, rounds=1)
    yield timing("Ten draws at 100,000 rows", times[0], "Our interval", times[1])


def coverage(model, surface, d):
    new = np.random.default_rng(1).random((2000, d))
    lower, upper = model.predict_interval(new).T
    return np.mean((lower <= surface(new)) & (surface(new) <= upper))


def large(options):
    new = np.random.default_rng(1).random((2000, 5))
    truth = waves(new)

    def fit(n):
        X, y = runs(waves, n, 5, 0.1)
        model = MonotoneGPRegressor(1, random_state=0)
        return model, stopwatch(partial(model.fit, X, y)), X, y

    exact = rmse(fit(3000)[0], new, truth)
    with patch.object(search, "MAX_EXACT", 2999):
        error = rmse(fit(3000)[0], new, truth)
    yield versus("3,000 runs, through inducing points: RMSE", error, "Our exact fit", exact, ".2g")

    work = "100,000 runs"
    tenth = fit(10_000)[1]
    model, time, X, y = fit(100_000)
    yield timing(f"{work}: time", time, "A tenth of the rows", tenth)
    yield Row(f"{work}: memory", mebibytes(peak_memory(partial(ours, X, y, 1))))
    boosting = HistGradientBoostingRegressor(max_iter=1000, monotonic_cst=[1] * 5, random_state=0)
    error, theirs = (rmse(fitted, new, truth) for fitted in (model, boosting.fit(X, y)))
    yield versus(f"{work}: RMSE", error, "`HistGradientBoostingRegressor`", theirs, ".2g")
    yield Row(f"{work}: coverage of 95% intervals", f"{coverage(model, waves, 5):.2f}")
    violation = search_falls(model, [1] * 5) / np.ptp(y)
    yield Row(f"{work}: largest violation found", f"{violation:.3%} of the range")

    surface, signs = SURFACES["flow_line"]
    for noise in (0.1, 0.03):
        model = ours(*runs(surface, 30_000, len(signs), noise), signs)
        work = f"A flow line of 15 inputs, 30,000 runs with {noise:.0%} noise: coverage"
        yield Row(work, f"{coverage(model, surface, len(signs)):.2f}")


CASES = [surfaces, formulas, public_data, fidelities, speed, queries, hard_fits, large]
