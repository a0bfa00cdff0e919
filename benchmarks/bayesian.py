"""The Bayesian quadratic at the size of the study of Ahrens (2015): 120 points x 10 runs."""

import time
from functools import cache

import numpy as np
from scipy.special import expit, ndtr

from benchmarks._harness import Row, seconds, versus
from sklearn_mono import (
    BayesianQuadraticRegressor,
    ConstrainedQuadraticRegressor,
    StochasticKrigingRegressor,
)
from sklearn_mono._families.logit_normal import expected_count
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.terms import Terms
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono.datasets import make_deadline_jobs
from sklearn_mono.quadratic._likelihoods import DesignMatrix
from sklearn_mono.quadratic._model import read_problem
from sklearn_mono.quadratic._posterior import diagnose

DATA = make_deadline_jobs(random_state=0)
COUNTS = {"family": "logit_normal", "max_count_feature": 12, "bounds": DATA.bounds}
KRIGING = StochasticKrigingRegressor(kernel="gaussian", random_state=0)  # as Ahrens has it
EPSILON = 0.01  # of Ahrens's roll-off, which then costs 1 at a violation of 0.001


def bayesian(**parameters):
    return BayesianQuadraticRegressor(DATA.monotonic_cst, random_state=0, **COUNTS, **parameters)


@cache
def timed_fit(prior):
    bayesian(prior=prior, n_chains=1).fit(DATA.data, DATA.target)  # compiles
    start = time.perf_counter()
    return bayesian(prior=prior).fit(DATA.data, DATA.target), time.perf_counter() - start


def on_new_points():
    """One cross-validation is noisy, so score five designs against well-known means."""
    test = make_deadline_jobs(n_points=500, n_replications=100, random_state=100)
    X, means = test.data[::100], test.target.reshape(500, 100).mean(axis=1)

    def rmse(model, data, width=13):
        model.fit(data.data[:, :width], data.target)
        return np.sqrt(np.mean((model.predict(X[:, :width]) - means) ** 2))

    designs = [make_deadline_jobs(random_state=seed) for seed in range(1, 6)]
    ours = np.mean([rmse(bayesian(n_jobs=-1), data) for data in designs])
    theirs = np.mean([rmse(KRIGING, data, 12) for data in designs])
    yield versus("RMSE at new points, over 5 designs", ours, "Kriging", theirs, ".3f")
    plenty = make_deadline_jobs(n_points=10_000, n_replications=1, random_state=101)
    least = rmse(ConstrainedQuadraticRegressor(DATA.monotonic_cst, **COUNTS), plenty)
    yield Row("RMSE of the quadratic from 10,000 points, which is its lack of fit", f"{least:.3f}")


def mixing():
    model, elapsed = timed_fit("shrinkage")
    rhat, ess = model.rhat_.max(), model.ess_.min()
    yield Row("Time of a default fit", seconds(elapsed))
    yield Row("Its largest R-hat", f"{rhat:.3f}")
    yield Row("Its least effective sample size", f"{ess:,.0f}")


def penalized_density(problem):
    """Build Ahrens's equation (10) for the counts, for a row of coefficients and sigma each."""
    design = DesignMatrix(problem.space.encode(problem.points.X), problem.space.terms)
    runs, B = problem.censored(design), design.rows(design.Z)
    cone = design.restrict(problem.space.cone, design.width + 1)

    def log_density(theta):
        f, sigma = (theta[:, :-1] @ B.T)[:, runs.point], np.maximum(theta[:, -1:], EPSILON)
        chance = ndtr((runs.ends[1] - f) / sigma) - ndtr((runs.ends[0] - f) / sigma)
        slopes = cone.min_slopes(theta)
        penalty = (np.minimum(slopes, 0) ** 2).sum(axis=1) / EPSILON**3
        return np.log(np.maximum(chance, 1e-300)) @ runs.weight - penalty

    return log_density


def differential_evolution(log_density, population, gain, n_generations):
    """Run ter Braak's sampler, on half the population at a time so that it vectorises."""
    rng, n, d = np.random.default_rng(0), len(population) // 2, population.shape[1]
    halves = population.reshape(2, n, d).copy()
    values, kept = [log_density(half) for half in halves], []
    for generation in range(1, n_generations + 1):
        for moving, value, others in zip(halves, values, halves[::-1], strict=True):
            first = rng.integers(n, size=n)
            jump = others[first] - others[(first + rng.integers(1, n, size=n)) % n]
            trial = moving + gain * jump + rng.uniform(-1e-5, 1e-5, (n, d))
            new = log_density(trial)
            accepted = new - value > -rng.standard_exponential(n)
            moving[accepted], value[accepted] = trial[accepted], new[accepted]
        if generation % 100 == 0:
            kept.append(halves.reshape(-1, d).copy())
    return np.swapaxes(kept, 0, 1)


def peers(model):
    """Yield the least effective draws per second and the R-hat of two versions of the peer.

    Ahrens's starts about the constrained optimum, takes the usual step, and discards its first
    half. The favoured one starts from our draws, so discards nothing, and takes its best step.
    Neither converges in this time. That flatters them: each chain counts as a draw, even if stuck.
    """
    problem = read_problem(model, bayesian()._read_runs(DATA.data, DATA.target))
    width, log_density = 1 + len(problem.space.terms), penalized_density(problem)
    coded = np.c_[model._fit.surface.intercept, model._fit.surface.coef]
    usual = 2.38 / np.sqrt(2 * (width + 1))
    to_user = np.linalg.lstsq(coded, np.c_[model.intercept_samples_, model.coef_samples_])[0]
    ours = np.c_[coded, model.sigma_samples_][::20]
    optimum = ConstrainedQuadraticRegressor(DATA.monotonic_cst, **COUNTS).fit(
        DATA.data, DATA.target
    )
    scattered = np.random.default_rng(0).normal(
        np.r_[optimum._fit.surface.intercept, optimum._fit.surface.coef, optimum.sigma_],
        0.05,
        ours.shape,
    )

    def progress(gain):
        moved = differential_evolution(log_density, ours, gain, 200)[:, -1] - ours
        return np.mean((moved / ours.std(axis=0)) ** 2)

    best = max(usual * np.array([1, 0.7, 0.5, 0.35, 0.25]), key=progress)
    for population, gain, length, burn_in in [
        (scattered, usual, 30_000, 150),
        (ours, best, 15_000, 0),
    ]:
        start = time.perf_counter()
        chains = differential_evolution(log_density, population, gain, length)[:, burn_in:]
        elapsed = time.perf_counter() - start
        rhat, ess = diagnose(np.concatenate([chains[..., :-1] @ to_user, chains[..., -1:]], axis=2))
        yield ess.min() / elapsed, rhat.max()


def against_differential_evolution():
    """Both sample Ahrens's posterior on one core. Our time is that of the whole fit."""
    model, elapsed = timed_fit("flat")
    ours = model.ess_.min() / elapsed
    with one_blas_thread():
        rates = list(peers(model))
    names = ["Differential evolution", "The same, tuned and started from our draws"]
    for name, (theirs, rhat) in zip(names, rates, strict=True):
        peer = f"{name}: {theirs:.3g}, at an R-hat of {rhat:.1f}"
        ratio = f"{ours / theirs:.0f} times as many"
        yield Row("Effective draws per second, flat prior", f"{ours:.0f}", peer, ratio)


def true_surface(shape, rng):
    """Draw a monotone quadratic on [-1, 1]^12. None of the shapes is the prior's own."""
    terms = Terms(Columns.numbered(12), np.transpose(np.triu_indices(12)))
    j, k = terms.pairs.T
    slopes = rng.exponential(0.3, 12)
    products = {
        "sparse": rng.normal(0, 0.15, len(j)) * (rng.random(len(j)) < 0.06),
        "dense": rng.normal(0, 0.02, len(j)),
        "additive": -0.3 * slopes[j] * (j == k),
        "saturating": -0.5 * slopes[j] * slopes[k] / slopes.sum() / (1 + (j == k)),
    }[shape]
    needed = np.abs(terms.split(np.r_[slopes, products])[1]).sum(axis=1)
    coef = np.r_[np.maximum(slopes, needed), products]
    return lambda X: terms.basis(X) @ coef - 1


def covered(family, shape, seed):
    rng = np.random.default_rng(seed)
    surface = true_surface(shape, rng)
    X, new = np.repeat(rng.uniform(-1, 1, (120, 12)), 10, axis=0), rng.uniform(-1, 1, (200, 12))
    y, truth = surface(X) + 0.6 * rng.standard_normal(len(X)), surface(new)
    model = BayesianQuadraticRegressor(1, bounds=(-1, 1), random_state=0, n_jobs=-1)
    if family == "logit_normal":
        y, truth = np.floor(13 * expit(y)), expected_count(truth, 0.6, np.full(len(new), 12))
        model.set_params(family=family, max_count=12)
    lower, upper = model.fit(X, y).predict_interval(new).T
    return np.mean((lower <= truth) & (truth <= upper))


def coverage():
    shapes = ["sparse", "dense", "additive", "saturating"]
    for offset, family in enumerate(["gaussian", "logit_normal"]):
        shares = [
            np.mean([covered(family, s, [offset, i, r]) for r in range(2)])
            for i, s in enumerate(shapes)
        ]
        work = f'Coverage of 95% intervals, 8 true `"{family}"` surfaces'
        yield Row(work, f"{np.mean(shares):.2f} ({min(shares):.2f} for the worst shape)")


def accuracy(options):
    yield from on_new_points()
    yield from coverage()


def sampler(options):
    yield from mixing()
    yield from against_differential_evolution()


CASES = [accuracy, sampler]
