"""Space-filling and optimal designs, and the two-phase design on the routing network."""

from functools import partial

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.preprocessing import PolynomialFeatures

from benchmarks._harness import Row, memory, peak_memory, race, seconds, speedup, stopwatch
from benchmarks.papers import barton
from benchmarks.papers._report import estimate, with_error
from sklearn_mono.design import maximin_design, optimal_design

BEST_PACKINGS = {10: 0.421280, 20: 0.286612}
SEEDS = range(3)
N_REPEATS = 16
RIDGE = 1e-4  # without one, pyDOE3 returns singular designs from 5 inputs on


def maximin(n, d, seed=0, **options):
    return maximin_design(n, [(0, 1)] * d, random_state=seed, **options)


def packings(options):
    for n, best in BEST_PACKINGS.items():
        work = f"Maximin, {n} points in a square"
        share = min(pdist(maximin(n, 2, seed)).min() for seed in SEEDS) / best
        measured = f"{share:.2%} of the best packing, in the worst of {len(SEEDS)} seeds"
        yield Row(work, measured, "at least 98%", share >= 0.98)
        time = stopwatch(partial(maximin, n, 2))
        yield Row(f"{work}, time", seconds(time), "a few seconds", time < 5)


def against_smt(options):
    from smt.sampling_methods import LHS

    def ese(seed=0):
        return LHS(xlimits=np.tile([0.0, 1.0], (5, 1)), criterion="ese", seed=seed)(50)

    theirs = np.mean([pdist(ese(seed)).min() for seed in SEEDS])
    for latin, target in [(False, 1.3), (True, 1)]:
        ours = np.mean([pdist(maximin(50, 5, seed, latin=latin)).min() for seed in SEEDS])
        yield Row(
            f"Maximin, 50 points x 5, `latin={latin}`, against SMT's ESE Latin hypercube",
            f"{ours / theirs:.3g} times the smallest distance ({ours:.3f} against {theirs:.3f})",
            f"above {target:g}",
            ours / theirs > target,
        )
    times = race(partial(maximin, 50, 5, latin=True), ese, rounds=3)
    yield speedup("The same with `latin=True`, time", *times, 1)


def against_pydoe3(options):
    from pyDOE3 import doe_optimal

    def log_determinant(X):
        terms = PolynomialFeatures(2).fit_transform(X)
        return np.linalg.slogdet(terms.T @ terms)[1]

    for d in range(2, 7):
        n_terms = (d + 1) * (d + 2) // 2
        n, grid = n_terms + 3, doe_optimal.generate_candidate_set(d)
        theirs = max(
            log_determinant(doe_optimal.optimal_design(grid, n, 2, "D", method, alpha=RIDGE)[0])
            for method in ("sequential", "modified_fedorov", "detmax")
        )
        ours = log_determinant(optimal_design(n, [(-1, 1)] * d, random_state=0))
        yield Row(
            f"D-optimal quadratic, {n} points x {d}, against the best of three pyDOE3 methods",
            f"{np.exp(ours - theirs):.3f} times the determinant",
            "at least 1",
            ours >= theirs - 1e-9,
        )


def routing_network(options):
    results = barton.maximin_study(N_REPEATS)
    baseline = results[barton.INPUTS_ONLY][:, 1]
    for name in (barton.DEFAULT, barton.SLIDES):
        ours = results[name][:, 1]
        ratio = ours.mean() / baseline.mean()
        error = np.std(ours - ratio * baseline, ddof=1) / np.sqrt(N_REPEATS) / baseline.mean()
        yield Row(
            f"Routing network. {name}, against maximin on inputs",
            f"{with_error(ratio, error)} times the smallest output distance "
            f"({ours.mean():.3f} against {baseline.mean():.3f})",
            "at least 1.75",
            ratio >= 1.75,
        )
    for name, rows in results.items():
        measured = f"{estimate(rows[:, 2])}; refined, {estimate(rows[:, 3])}"
        yield Row(f"Routing network. {name}: the inverse model's RMSE in the shares", measured)


def noise(options):
    for level in barton.PAPER_NOISE:
        distances = barton.noise_study(level, N_REPEATS // 2)[:, 1]
        work = f"Routing network, noise of {level:g} ranges: smallest output distance"
        yield Row(work, estimate(distances))


def large(options):
    yield memory("Maximin, 1,000 points x 10", peak_memory(partial(maximin, 1000, 10)), 1)


CASES = [packings, against_smt, against_pydoe3, routing_network, noise, large]
