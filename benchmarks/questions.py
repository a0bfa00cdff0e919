"""Failure probabilities and calibrations from 40 runs, and the time of each question."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri, softmax

from benchmarks._harness import race, require, seconds, with_header
from sklearn_mono import MonotoneGPRegressor, MultiOutputEmulator
from sklearn_mono.design import (
    Chance,
    Combined,
    best_setting,
    maximin_design,
    next_runs,
    rank_settings,
)
from sklearn_mono.inspection import propagate
from sklearn_mono.inverse import calibrate

N_RUNS = 40
BATCH = 5
TAIL = 1e-6  # of each input, beyond each end of a wide design
PROBABILITIES = (1e-2, 1e-3, 1e-4, 1e-5)
DESIGNS = 2
TRUTHS = 40


def lognormal(median, sigma):
    return stats.lognorm(sigma, scale=median)


# Each fails where its response is high. A problem is a function, its inputs' laws, and its signs.
STRUCTURES = {
    "cantilever": (
        lambda t: (
            np.hypot(t["down"] / t["depth"] ** 2, t["side"] / t["width"] ** 2)
            / (t["modulus"] * t["width"] * t["depth"])
        ),
        {
            "down": stats.norm(10, 1),
            "side": stats.norm(5, 1),
            "modulus": stats.norm(29, 1.45),
            "width": stats.norm(2.5, 0.05),
            "depth": stats.norm(3.5, 0.07),
        },
        [1, 1, -1, -1, -1],
    ),
    "column": (
        lambda t: t["moment"] / (280 * t["strength"]) + (t["force"] / (125 * t["strength"])) ** 2,
        {
            "moment": stats.gumbel_r(900, 120),
            "force": lognormal(300, 0.15),
            "strength": lognormal(5, 0.1),
        },
        [1, 1, -1],
    ),
    "dike": (
        lambda t: t["bed"] + (t["flow"] / (300 * t["friction"] * np.sqrt(t["slope"]))) ** 0.6,
        {
            "flow": lognormal(1200, 0.4),
            "friction": stats.weibull_min(8, scale=32),
            "slope": stats.uniform(0.0007, 0.0006),
            "bed": stats.triang(0.5, 49, 2),
        },
        [1, -1, -1, 1],
    ),
    "two ways to fail": (
        lambda t: np.logaddexp(6 * t["first"] * t["wear"], 6 * t["second"] / t["guard"]) / 6,
        {
            "first": stats.norm(3, 0.4),
            "wear": lognormal(1, 0.08),
            "second": stats.gamma(60, scale=0.05),
            "guard": stats.norm(1, 0.05),
        },
        [1, 1, 1, -1],
    ),
}


def settings_at(scores, bounds):
    levels = ndtr(np.clip(scores, -8, 8)).T
    return pd.DataFrame({k: law.ppf(u) for (k, law), u in zip(bounds.items(), levels, strict=True)})


def wide_sample(bounds, power):
    """Sample the inputs at 1.8 times their deviation, with weights, and without `propagate`."""
    scores = 1.8 * ndtri(stats.qmc.Sobol(len(bounds), rng=0).random_base2(power).clip(1e-12))
    return settings_at(scores, bounds), softmax((scores**2).sum(axis=1) * (1.8**-2 - 1) / 2)


def true_limits(function, bounds):
    """Find the limits that are passed with each of the PROBABILITIES."""
    settings, weights = wide_sample(bounds, 19)
    values = function(settings).to_numpy()
    order = np.argsort(-values)
    return np.interp(PROBABILITIES, np.cumsum(weights[order]), values[order])


def process(signs, X, y):
    return MonotoneGPRegressor(signs, random_state=0).fit(X, y)


def runs_toward(limit, function, bounds, signs, seed):
    """Spread half of the runs, and make the rest in batches where the limit may be just reached."""
    X = maximin_design(N_RUNS // 2, bounds, latin=True, as_frame=True, random_state=seed)
    while len(X) < N_RUNS:
        reached = [(process(signs, X, function(X)), limit, 0)]
        more = calibrate(reached, bounds, n_draws=BATCH, random_state=seed + len(X)).draws
        X = pd.concat([X, more], ignore_index=True)
    return X


def peer_kriging(X, y, settings):
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    d, center, unit = X.shape[1], X.mean(), X.std()
    fitter = ot.GaussianProcessFitter(
        ((X - center) / unit).to_numpy(),
        ((y - y.mean()) / y.std()).to_numpy()[:, None],
        ot.MaternModel([3.0] * d, 2.5),
        ot.LinearBasisFactory(d).build(),
    )
    fitter.setOptimizationBounds(ot.Interval([0.3] * d, [100.0] * d))
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    scaled = regression.getResult().getMetaModel()(((settings - center) / unit).to_numpy())
    return y.mean() + y.std() * np.ravel(scaled)


def peer_form(function, bounds, limit):
    """Give FORM's estimate, and the runs that it took to converge."""
    import openturns as ot

    d, calls = len(bounds), []
    room = limit - function(settings_at(np.zeros((1, d)), bounds)).item()

    def of_scores(scores):
        calls.append(len(scores))
        return (function(settings_at(np.array(scores), bounds)).to_numpy()[:, None] - limit) / room

    response = ot.PythonFunction(d, 1, func_sample=of_scores)
    response.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-5, response.getEvaluation()))
    vector = ot.CompositeRandomVector(ot.MemoizeFunction(response), ot.RandomVector(ot.Normal(d)))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * d)
    for error in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{error}Error")(1e-3 if error == "Constraint" else 1e-2)
    form = ot.FORM(solver, ot.ThresholdEvent(vector, ot.Greater(), 0.0))
    form.run()
    return form.getResult().getEventProbability(), sum(calls)


@with_header(
    "Problem",
    "In batches: median and worst error",
    "Covered",
    "One wide design: error",
    "Covered",
    "OpenTURNS kriging: error",
    "OpenTURNS FORM: error; most runs",
)
def failure_probabilities(options):
    require("openturns")

    def errors(ratios):
        misses = np.abs(np.array(ratios) - 1)
        return f"{np.median(misses):.0%}, {misses.max():.0%}"

    for name, (function, bounds, signs) in STRUCTURES.items():
        limits = list(zip(PROBABILITIES, true_limits(function, bounds), strict=True))
        settings, weights = wide_sample(bounds, 15)
        box = {name: law.ppf([TAIL, 1 - TAIL]) for name, law in bounds.items()}
        batched, at_once, kriged = [], [], []
        for seed in range(DESIGNS):
            X = maximin_design(N_RUNS, box, latin=True, as_frame=True, random_state=seed)
            wide = process(signs, X, function(X))
            for p, limit in limits:
                X = runs_toward(limit, function, bounds, signs, seed)
                for model, found in [(process(signs, X, function(X)), batched), (wide, at_once)]:
                    result = propagate(Chance(model, low=limit), bounds, random_state=seed)
                    found.append(np.r_[result.mean, result.mean_interval] / p)
                kriged.append(weights @ (peer_kriging(X, function(X), settings) >= limit) / p)
        cells = []
        for ratio, lower, upper in (np.transpose(batched), np.transpose(at_once)):
            cells += [errors(ratio), f"{np.sum((lower <= 1) & (upper >= 1))} of {len(ratio)}"]
        forms, calls = np.transpose([peer_form(function, bounds, limit) for _, limit in limits])
        yield [name, *cells, errors(kriged), f"{errors(forms / PROBABILITIES)}; {calls.max():.0f}"]


def cooling(t):
    """Give the temperature of a casting over an hour, which loses heat in two ways."""
    minutes = np.linspace(2, 60, 30)
    start, share, fast, slow = (t[name].to_numpy()[:, None] for name in t)
    return 20 + start * (share * np.exp(-fast * minutes) + (1 - share) * np.exp(-slow * minutes))


def tandem(t):
    """Give the queues at two stations with rework, and the time through both."""
    first = t["arrival"] * t["first"] / (1 - t["rework"])
    second = t["arrival"] * t["second"]
    queues = [first**2 / (1 - first), second**2 / (1 - second)]
    return np.column_stack([*queues, (first / (1 - first) + second / (1 - second)) / t["arrival"]])


def plume(t):
    """Give the concentration at four sensors downwind of a leak."""
    rate, wind, spread, offset, height = (t[name].to_numpy()[:, None] for name in t)
    along, across = np.array([1.0, 1.5, 2.5, 4.0]), np.array([0.3, -0.3, 0.0, 0.5])
    width = spread * along**0.8
    return rate / (wind * width**2) * np.exp(-((across - offset) ** 2 + height**2) / width**2 / 2)


# A function, its prior, the deviation of a measurement, and the emulator's arguments.
EXPERIMENTS = {
    "cooling curve": (
        cooling,
        {
            "start": stats.norm(500, 40),
            "share": stats.uniform(0.2, 0.5),
            "fast": stats.loguniform(0.08, 0.4),
            "slow": stats.loguniform(0.005, 0.03),
        },
        5.0,
        {"grid": np.arange(30), "grid_cst": -1},
    ),
    "two queues": (
        tandem,
        {
            "arrival": stats.uniform(0.6, 0.4),
            "first": stats.uniform(0.4, 0.25),
            "second": stats.uniform(0.4, 0.4),
            "rework": stats.uniform(0, 0.2),
        },
        0.05,
        {},
    ),
    "plume": (
        plume,
        {
            "rate": stats.loguniform(1, 5),
            "wind": lognormal(3, 0.15),
            "spread": stats.uniform(0.4, 0.3),
            "offset": stats.uniform(-0.2, 0.4),
            "height": stats.uniform(0, 0.4),
        },
        0.03,
        {},
    ),
}


@with_header(
    "Problem",
    "Coverage of 90% intervals",
    "On the simulator",
    "Error over that on the simulator",
    "Effective draws: least reported",
    "Measured",
)
def calibrations(options):
    for name, (function, bounds, std, arguments) in EXPERIMENTS.items():
        rng = np.random.default_rng(0)
        truths = settings_at(rng.normal(size=(TRUTHS, len(bounds))), bounds)
        seen = rng.normal(function(truths), std)
        X = maximin_design(N_RUNS, bounds, latin=True, as_frame=True, random_state=0)
        model = MultiOutputEmulator(**arguments).fit(X, function(X))
        units = [law.std() for law in bounds.values()]
        coverages, errors = [], []
        for source in (function, model):
            with warnings.catch_warnings(action="ignore"):
                found = [calibrate([(source, y, std)], bounds, random_state=0) for y in seen]
            low, high = np.quantile([each.draws for each in found], [0.05, 0.95], axis=1)
            coverages.append(f"{np.mean((low <= truths) & (truths <= high)):.2f}")
            misses = (pd.DataFrame([each.x for each in found]) - truths) / units
            errors.append(np.sqrt(np.mean(misses**2)))
        # The variance of the posterior mean between seeds, against that of independent draws.
        again = [calibrate([(model, seen[0], std)], bounds, random_state=k) for k in range(15)]
        inflation = pd.DataFrame([each.x for each in again]).var() / again[0].draws.var()
        least = min(each.n_effective for each in found)
        figures = f"{errors[1] / errors[0]:.2f}", f"{least:.0f}", f"{1 / inflation.mean():.0f}"
        yield [name, *coverages[::-1], *figures]


@with_header("Call", "Time", "In fits")
def times(options):
    function, bounds, signs = STRUCTURES["cantilever"]
    X = maximin_design(N_RUNS, bounds, latin=True, as_frame=True, random_state=0)
    y = function(X) * np.random.default_rng(0).normal(1, 0.01, N_RUNS)
    model, usual, high = process(signs, X, y), y.median(), y.max()
    total = Combined(lambda t, y: t["width"] * t["depth"] + 8 * y / usual, y=model)
    averaged = {"average_over": ["down", "side", "modulus"], "random_state": 0}
    choose = partial(best_setting, lambda t: t["width"] * t["depth"], bounds, **averaged)
    limits = [(model, None, usual)]
    calls = {
        "`propagate`": lambda: propagate(model, bounds, random_state=0),
        "`propagate` of a `Chance`": lambda: propagate(Chance(model, high), bounds, random_state=0),
        "`calibrate`": lambda: calibrate([(model, usual, usual / 100)], bounds, random_state=0),
        "`rank_settings`, 40 of them": lambda: rank_settings(model, X, random_state=0),
        "`best_setting` of a `Combined`": lambda: best_setting(total, bounds, random_state=0),
        "`best_setting` under a `Chance`": lambda: choose(
            limits=[(Chance(model, high=usual), 0.9, None)], average_over=()
        ),
        "`best_setting` with `average_over`": lambda: choose(limits=limits),
        "`best_setting` under a `Chance`, with `average_over`": lambda: choose(
            limits=[(Chance(model, low=high), None, 0.01)]
        ),
        "`next_runs` with `average_over`": lambda: next_runs(total, 4, bounds, **averaged),
    }
    fit, *others = race(lambda: process(signs, X, y), *calls.values(), rounds=3)
    for name, time in zip(calls, others, strict=True):
        yield [name, seconds(time), f"{time / fit:.1f}"]


CASES = [failure_probabilities, calibrations, times]
