"""Mixtures of three regressions on seven normal inputs."""

from functools import partial

import numpy as np

from benchmarks._harness import Row, growth, race, speedup
from benchmarks._r import fit_in_r, skip_without
from sklearn_mono import FiniteMixtureGLM

FAMILIES = ("gaussian", "poisson")
FLEXMIX = (
    "stepFlexmix(formula, data = runs, k = 3, nrep = 5, verbose = FALSE, "
    'model = FLXMRglm(family = "{family}"))'
)


def runs(family, n, seed=0):
    rng = np.random.default_rng(seed)
    slopes, X = rng.standard_normal((3, 7)), rng.standard_normal((n, 7))
    label = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    signal = np.sum(X * slopes[label], axis=1)
    if family == "gaussian":
        return X, label + signal + rng.standard_normal(n)
    return X, rng.poisson(np.exp(0.7 * (1 + label) + 0.3 * signal))


def fit(family, X, y):
    return FiniteMixtureGLM(3, family=family, n_init=5, random_state=0).fit(X, y)


def against_flexmix(options):
    if skipped := skip_without("flexmix"):
        yield skipped
        return
    for family in FAMILIES:
        X, y = runs(family, 10_000)
        theirs = [fit_in_r("flexmix", FLEXMIX.format(family=family), X, y) for _ in range(3)]
        time, log_likelihood = np.median(theirs, axis=0)
        work = f"{family.capitalize()}, 10,000 x 7, three classes, five starts"
        yield speedup(f"{work}, against stepFlexmix", *race(partial(fit, family, X, y)), time, 10)
        gain = fit(family, X, y).log_likelihood_ - log_likelihood
        yield Row(f"{work}, log-likelihood", f"{gain:+.3g} on stepFlexmix", "no lower", gain >= 0)


def scaling(options):
    for family in FAMILIES:
        for n in (100_000, 1_000_000):
            large, small = (partial(fit, family, *runs(family, size)) for size in (n, n // 10))
            work = f"{family.capitalize()}, {n:,} rows against a tenth of them"
            yield from growth(work, large, small, rounds=3)


CASES = [against_flexmix, scaling]
