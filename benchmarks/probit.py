"""The heteroskedastic probit, on data drawn from its own model."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from benchmarks._harness import Row, growth, race, timing, with_header
from benchmarks.egls import DESIGN
from sklearn_mono import HeteroskedasticProbit
from sklearn_mono.datasets import stack_replications

TRIALS = 1500
MEAN = np.array([0.9, -0.6, -0.1, -0.5, -0.8, -0.1, -0.2, 0.0])
SCALE = np.array([0.3, 0.0, 0.2, -0.3, 0.0, 0.1, 0.0])


def runs(n):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 7))
    return X, (MEAN[0] + X @ MEAN[1:] + np.exp(X @ SCALE) * rng.standard_normal(n) > 0).astype(int)


def coverage(options):
    rng, truth, covered = np.random.default_rng(0), np.r_[MEAN, SCALE], []
    location, sigma = MEAN[0] + DESIGN @ MEAN[1:], np.exp(DESIGN @ SCALE)
    for _ in range(TRIALS):
        noise = (rng.standard_normal(200) + rng.standard_normal((48, 200))) / np.sqrt(2)
        X, y, replication = stack_replications(DESIGN, (location + sigma * noise.T).T > 0)
        fits = [HeteroskedasticProbit().fit(X, y, replication=r) for r in (replication, None)]
        covered.append([(t.lower < truth) & (truth < t.upper) for t in (f.summary() for f in fits)])
    clustered, plain = np.mean(covered, axis=0)
    peer = "Without `replication`"
    for work, pick in [("All terms", np.mean), ("The worst term", np.min)]:
        yield Row(work, f"{pick(clustered):.3f}", f"{peer}: {pick(plain):.3f}")


@with_header("Runs x inputs", "Effect", "Share rejected", "By the plain chi-squared law")
def size(options):
    def test(n, d, effect, seed):
        rng = np.random.default_rng([n, d, seed])
        X = rng.standard_normal((n, d))
        won = 0.3 + effect * X.sum(axis=1) / np.sqrt(d) + rng.standard_normal(n) > 0
        with warnings.catch_warnings(action="ignore"):
            found = HeteroskedasticProbit().fit(X, won).lr_test()
        return found.pvalue, stats.chi2.sf(found.statistic, found.df)

    for n, d, effect in [(60, 2, 1), (150, 5, 1), (200, 3, 0.2)]:
        pvalues = Parallel(n_jobs=-1)(delayed(test)(n, d, effect, seed) for seed in range(200))
        yield [f"{n} x {d}", f"{effect}", *(f"{s:.2f}" for s in np.mean(np.less(pvalues, 0.05), 0))]


def speed(options):
    import statsmodels.api as sm

    X, y = runs(10**5)
    design = sm.add_constant(X)
    ours, theirs = race(
        lambda: HeteroskedasticProbit().fit(X, y), lambda: sm.Probit(y, design).fit(disp=0)
    )
    yield timing("100,000 rows", ours, "statsmodels' `Probit`", theirs)
    large, small = (partial(HeteroskedasticProbit().fit, *runs(n)) for n in (10**6, 10**5))
    yield from growth("1,000,000 rows", large, small)


CASES = [coverage, size, speed]
