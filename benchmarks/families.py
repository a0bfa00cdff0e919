"""Successes, counts and rare events, against the best of three scikit-learn models in hindsight.

The surfaces of `_surfaces` become probabilities and rates. Errors of a rare event are those of its
logarithm, where it has a chance of over 1e-5.
"""

import time
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr
from scipy.stats import binom, gamma, gmean, nbinom, poisson, qmc
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from benchmarks._contest import scikit_learn
from benchmarks._harness import with_header
from benchmarks._surfaces import SURFACES
from sklearn_mono import MonotoneGPClassifier, MonotoneGPRegressor

N_DESIGNS = 2
TRIALS = 3000
LEAST_JUDGED = 1e-5


@dataclass(frozen=True)
class Study:
    """Runs, and new points with their true mean and one further run each."""

    family: str
    X: np.ndarray
    y: np.ndarray
    new: np.ndarray
    truth: np.ndarray
    runs: np.ndarray
    given: dict = field(default_factory=dict)

    @property
    def is_rare(self):
        return "trials" in self.given

    def error(self, predicted):
        scale = (lambda p: np.log(np.maximum(p, 1e-9))) if self.is_rare else np.asarray
        return np.sqrt(np.mean((scale(predicted) - scale(self.truth)) ** 2))


# A kind maps a surface, scaled to run from about 0 to 1, and the uniform numbers of a run, to the
# mean and the run.


def success(level, u):
    chance = ndtr(4 * (level - 0.45))
    return chance, 1.0 * (u < chance)


def linear_count(level, u):
    rate = 0.5 + 12 * np.maximum(level, 0)
    return rate, poisson.ppf(u, rate)


def spread_count(level, u):
    """Make the rate log-linear in the surface, and give each run its own."""
    rate = np.exp(4 * np.where(level < 1, level, 1 + np.log(np.maximum(level, 1)) / 2) - 1)
    return rate, nbinom.ppf(u, 6, 6 / (6 + rate))


def rare_chance(level):
    return 0.2 * expit(6 * np.arcsinh(3 * level) - 11)


def rare_event(level, u):
    chance = rare_chance(level)
    own = chance * gamma.ppf((1e4 * u) % 1, 10) / 10
    return chance, binom.ppf(u, TRIALS, np.minimum(own, 1)) / TRIALS


def burst(level, u):
    """Events come in clusters, and vary eight times as much as independent ones."""
    chance = rare_chance(level)
    return chance, nbinom.ppf(u, TRIALS * chance / 7, 1 / 8) / TRIALS


# The kind, its family, design points, replications, and the correlation within a replication.
KINDS = {
    "One success or failure at 120 points": (success, "classifier", 120, 1, 0),
    "The same at 30 points, in 12 common replications": (success, "classifier", 30, 12, 0.6),
    "One count at 70 points": (linear_count, "poisson", 70, 1, 0),
    "One overdispersed count at 70 points": (spread_count, "poisson", 70, 1, 0),
    "The same at 30 points, in 6 common replications": (spread_count, "poisson", 30, 6, 0.6),
    "Rare events, 4 runs at 40 points": (rare_event, "binomial", 40, 4, 0),
    "Rare events in bursts, likewise": (burst, "binomial", 40, 4, 0),
}


def study_of(kind, name, seed):
    simulate, family, n, n_replications, correlation = KINDS[kind]
    surface, signs = SURFACES[name]
    rng = np.random.default_rng([list(SURFACES).index(name), list(KINDS).index(kind), seed])
    X = np.tile(qmc.LatinHypercube(len(signs), rng=rng).random(n), (n_replications, 1))
    new = rng.random((400, len(signs)))
    low, high = np.quantile(surface(new), [0.03, 0.97])
    labels = np.repeat(np.arange(n_replications), n)
    scores = np.sqrt(1 - correlation) * rng.normal(size=len(X))
    scores += np.sqrt(correlation) * rng.normal(size=n_replications)[labels]
    y = simulate((surface(X) - low) / (high - low), ndtr(scores))[1]
    truth, runs = simulate((surface(new) - low) / (high - low), rng.random(len(new)))
    given = {"replication": labels} if correlation else {}
    if family == "binomial":
        given["trials"] = TRIALS
        new, truth, runs = (values[truth > LEAST_JUDGED] for values in (new, truth, runs))
    return Study(family, X, y, new, truth, runs, given)


def timed(model, X, y, **given):
    start = time.process_time()
    model.fit(X, y, **given)
    return time.process_time() - start


def peers(study, signs):
    """Give the least error of a process, a linear model and boosting, and the time to compare."""
    X, y, new = study.X, study.y, study.new
    trees = {"monotonic_cst": signs, "min_samples_leaf": 5, "max_iter": 40}
    if study.family == "classifier":
        kernel = ConstantKernel(2, (1e-2, 1e3)) * Matern(np.ones(len(signs)), (0.1, 100), nu=2.5)
        boosting = HistGradientBoostingClassifier(**trees)
        models = [GaussianProcessClassifier(kernel), LogisticRegression(C=30), boosting]
        spent, *_ = (timed(model, X, y) for model in models)
        return min(study.error(model.predict_proba(new)[:, 1]) for model in models), spent

    size = study.given.get("trials", 1)
    boosting = HistGradientBoostingRegressor(loss="poisson", **trees)
    models = [PoissonRegressor(alpha=1e-3, max_iter=1000), boosting]
    predictions = [model.fit(X, y * size).predict(new) / size for model in models]
    points, index = np.unique(X, axis=0, return_inverse=True)
    totals, counts = np.bincount(index, y) * size, np.bincount(index) * size
    if study.is_rare:
        logits = logit((totals + 0.5) / (counts + 1))
        process = scikit_learn("matern52", points, logits, 1 / (totals + 0.5))
        predictions.append(expit(process.predict(new)))
    else:
        predictions.append(scikit_learn("matern52", points, totals / counts).predict(new))
    gaussian = MonotoneGPRegressor(signs, bounds=(0, 1), random_state=0)
    spent = timed(gaussian, X, y, replication=study.given.get("replication"))
    return min(map(study.error, predictions)), spent


def ours(study, signs):
    settings = {"bounds": (0, 1), "random_state": 0}
    is_classifier = study.family == "classifier"
    if is_classifier:
        model = MonotoneGPClassifier(signs, **settings)
    else:
        model = MonotoneGPRegressor(signs, family=study.family, **settings)
    spent = timed(model, study.X, study.y, **study.given)
    predicted = model.predict_proba(study.new)[:, 1] if is_classifier else model.predict(study.new)

    def coverage(values, kind):
        low, high = model.predict_interval(study.new, kind=kind).T
        return np.mean((low <= values) & (values <= high))

    of_runs = np.nan if is_classifier else coverage(study.runs, "run")
    return study.error(predicted), spent, coverage(study.truth, "mean"), of_runs


def play(kind, name, seed):
    study, signs = study_of(kind, name, seed), SURFACES[name][1]
    with warnings.catch_warnings(action="ignore"):
        best, their_time = peers(study, signs)
    error, spent, of_mean, of_runs = ours(study, signs)
    return {"error": error / best, "time": spent / their_time, "mean": of_mean, "run": of_runs}


@with_header("Runs", "Error", "Coverage of the mean", "Coverage of a run", "Time")
def kinds(options):
    for kind in KINDS:
        studies = [(name, seed) for name in SURFACES for seed in range(N_DESIGNS)]
        found = pd.DataFrame([play(kind, *each) for each in studies], [name for name, _ in studies])
        errors = found["error"].groupby(level=0).agg(gmean)
        yield [
            kind,
            f"{gmean(errors):.2f} ({errors.max():.2f})",
            f"{found['mean'].mean():.2f}",
            "" if found["run"].isna().all() else f"{found['run'].mean():.2f}",
            f"{gmean(found['time']):.2g}",
        ]


CASES = [kinds]
