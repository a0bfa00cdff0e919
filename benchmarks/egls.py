"""EGLS on a 4 x 2 x 2 x 3 factorial with main effects, the design of Garces et al. (2021).

Their data are not public. Normal noise stands in, and all true coefficients are zero.
"""

import itertools
import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks._harness import Row, growth, race, timing, versus, with_header
from sklearn_mono import EGLSRegressor
from sklearn_mono.datasets import stack_replications

LEVELS = np.array(list(itertools.product(range(4), range(2), range(2), range(3))))
DESIGN = np.c_[np.eye(4)[LEVELS[:, 0], 1:], LEVELS[:, 1:3], np.eye(3)[LEVELS[:, 3], 1:]]
TRIALS = 800


def independent(rng, m):
    """Draw noise of equal variance, under which OLS is the best there is."""
    return rng.standard_normal((48, m))


def common(rng, m, n=48):
    """Draw noise with a correlation of 0.9, and deviations from 0.5 to 2."""
    deviation = np.random.default_rng(0).uniform(0.5, 2, (n, 1))
    return deviation * (0.9**0.5 * rng.standard_normal(m) + 0.1**0.5 * rng.standard_normal((n, m)))


def study(noise, m):
    """Measure the default's squared error over OLS's, and the coverage of its intervals."""
    rng, errors, covered = np.random.default_rng(m), np.zeros(2), []
    ols = np.linalg.pinv(np.c_[np.ones(48), DESIGN])
    for _ in range(TRIALS):
        Y = noise(rng, m)
        X, y, labels = stack_replications(DESIGN, Y)
        table = EGLSRegressor().fit(X, y, replication=labels).summary()
        errors += np.sum(np.square([table.estimate, ols @ Y.mean(axis=1)]), axis=1)
        covered.append((table.lower < 0) & (table.upper > 0))
    return errors[0] / errors[1], np.mean(covered)


@with_header("Random numbers", "Replications", "Squared error over that of OLS", "Coverage")
def normal_noise(options):
    for noise, m in itertools.product([independent, common], [10, 30, 55, 200]):
        ratio, rate = study(noise, m)
        yield [noise.__name__.capitalize(), str(m), f"{ratio:.3f}", f"{rate:.3f}"]


def skewed_noise(options):
    x = np.linspace(-1, 1, 200)[:, None]
    for correlation in (0, 0.8):
        rng = np.random.default_rng(0)
        estimates, covered = [], []
        for _ in range(TRIALS):
            normal = correlation**0.5 * rng.standard_normal(5)
            normal = normal + (1 - correlation) ** 0.5 * rng.standard_normal((200, 5))
            X, y, labels = stack_replications(x, (2 + x) * np.exp(normal - 0.5))
            labels = labels if correlation else None
            models = EGLSRegressor(), EGLSRegressor("identity")
            tables = [model.fit(X, y, replication=labels).summary() for model in models]
            estimates.append([table.estimate[0] for table in tables])
            covered.append([table.lower[0] < 2 < table.upper[0] for table in tables])
        ours, ols = np.mean(estimates, axis=0)
        work = f"Correlation {correlation}"
        yield versus(f"{work}: mean estimate", ours, "OLS", ols, ".3f")
        ours, ols = np.mean(covered, axis=0)
        yield Row(f"{work}: coverage of 95% intervals", f"{ours:.3f}", f"OLS: {ols:.3f}")


def inventory(options):
    runs = pd.read_csv(options.file("sim_inventory_crn.csv"))
    X, means = runs[["s", "Q"]], runs.groupby(["s", "Q"]).total_cost.transform("mean")

    def rmse(covariance):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The model shows lack of fit")
            model = EGLSRegressor(covariance).fit(X, runs.total_cost, replication=runs.replication)
        return np.sqrt(np.mean((model.predict(X) - means) ** 2))

    for covariance in ("auto", "full"):
        work = f'RMSE with `covariance="{covariance}"`'
        yield versus(work, rmse(covariance), "OLS", rmse("identity"))


def against_statsmodels():
    import statsmodels.api as sm

    Y, design = common(np.random.default_rng(0), 200), sm.add_constant(DESIGN)
    X, y, labels = stack_replications(DESIGN, Y)

    def ours():
        model = EGLSRegressor("full", std_errors="jackknife").fit(X, y, replication=labels)
        return model.summary().std_error

    def theirs():
        samples = [Y, *(np.delete(Y, r, axis=1) for r in range(200))]
        whole, *rest = (sm.GLS(W.mean(axis=1), design, np.cov(W)).fit().params for W in samples)
        return np.std(200 * whole - 199 * np.array(rest), axis=0, ddof=1) / np.sqrt(200)

    assert np.allclose(ours(), theirs())
    time, reference = race(ours, theirs)
    yield timing('`"full"` and its jackknife, 48 x 200', time, "statsmodels' `GLS`", reference)


def scaling():
    def fit(covariance, n, m):
        rng = np.random.default_rng(0)
        X, y, labels = stack_replications(rng.random((n, 7)), common(rng, m, n))
        return partial(EGLSRegressor(covariance).fit, X, y, replication=labels)

    for covariance, n, m in [("auto", 48, 2000), ("full", 48, 2000), ("auto", 480, 200)]:
        large, small = fit(covariance, n, m), fit(covariance, 48, 200)
        yield from growth(f'`"{covariance}"`, {n} x {m:,}', large, small, smaller="48 x 200")


def speed(options):
    yield from against_statsmodels()
    yield from scaling()


CASES = [normal_noise, skewed_noise, inventory, speed]
