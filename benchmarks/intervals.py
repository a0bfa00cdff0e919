"""Coverage and width of every estimator's 95% intervals, in ordinary studies and in hard ones.

Intervals are judged at new points, against the true mean and against runs with fresh random
numbers. An ordinary study has 30 design points in 10 replications, or 100 points with one run each,
and is compared with MAPIE around the same estimator. The hard studies need no peer.

MAPIE's intervals are cross-conformal (CV+), with its default score. Its folds keep design points
whole, since the new runs are at new points too. For counts its ends are rounded inward and cut at
0, which loses no coverage. Our width is interpolated to the coverage that MAPIE reached.

A figure is bold where it falls short: where the mean's interval covers under 0.90, the run's under
0.92, or where ours is the wider. The hits of one study correlate, so with 30 studies the mean's
coverage is good to about 0.04.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from scipy.special import ndtr
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier
from sklearn.model_selection import GroupKFold

import sklearn_mono as mono
from benchmarks._harness import require, with_header

COVERAGE = 0.95
LEVELS = (0.8, 0.9, 0.93, COVERAGE, 0.965, 0.98, 0.998)  # between which our width is interpolated
LEAST_OF_MEAN = 0.90
LEAST_OF_RUN = 0.92
N_NEW = 200
N_FOLDS = 5
FAILED = 0.5  # a study whose intervals cover less has failed


@dataclass(frozen=True)
class Scenario:
    """A true mean, and runs about it, as a function of the mean, a normal score and a generator."""

    name: str
    mean: Callable
    run: Callable
    n_points: int = 30
    n_replications: int = 10
    is_count: bool = False
    common: float = 0.6  # the loading of a run's noise on that of its replication

    def draw(self, X, labels, rng):
        """Make runs whose scores correlate where their labels are equal."""
        common = rng.normal(size=labels.max() + 1)[labels]
        score = self.common * common + np.sqrt(1 - self.common**2) * rng.normal(size=len(X))
        return self.run(self.mean(X), score, rng)

    def study(self, seed):
        """Give the runs with their labels and design points, and new points with a run at each."""
        rng = np.random.default_rng(seed)
        point, labels = np.divmod(
            np.arange(self.n_points * self.n_replications), self.n_replications
        )
        if self.n_replications == 1:
            labels = point
        X = stats.qmc.LatinHypercube(2, rng=rng).random(self.n_points)[point]
        new = rng.random((N_NEW, 2))
        training = np.column_stack([X, labels]), self.draw(X, labels, rng), point
        return training, (new, self.draw(new, np.arange(N_NEW), rng))


class Labelled(RegressorMixin, BaseEstimator):
    """Reads the replication from the last column, which follows its rows into MAPIE's folds."""

    def __init__(self, model):
        self.model = model

    def fit(self, X, y):
        labels = X[:, -1] if len(np.unique(X[:, -1])) < len(X) else None
        self.model_ = clone(self.model).fit(X[:, :-1], y, replication=labels)
        self.n_features_in_ = X.shape[1]
        return self

    def predict(self, X):
        return self.model_.predict(X[:, :-1])


def plane(X):
    return 1 + X @ [4, 2]


def rate(X):
    return np.exp(2.5 + X @ [1, 0.5])


def step(X):
    """Rise steeply in the middle of the first input, as no quadratic does."""
    return np.tanh(12 * (X[:, 0] - 0.5))


def variants(true, lacking_mean, skewed_run=None):
    """Vary a scenario in which the model is true."""
    skewed = [] if skewed_run is None else [replace(true, name="Skewed noise", run=skewed_run)]
    return [
        true,
        *skewed,
        replace(true, name="Lack of fit", mean=lacking_mean),
        replace(true, name="No replicates", n_points=100, n_replications=1),
    ]


def lognormal(score, sigma):
    """Make a factor whose mean is 1."""
    return np.exp(sigma * score - sigma**2 / 2)


def counts(run):
    true = Scenario("True model", rate, run, is_count=True)
    return variants(true, lambda X: true.mean(X) * np.exp(0.5 * step(X)), long_tailed_count)


def poisson(mean, score, _):
    return stats.poisson.ppf(ndtr(score), mean)


def negative_binomial(mean, score, _):
    return stats.nbinom.ppf(ndtr(score), 5, 5 / (5 + mean))


def long_tailed_count(mean, score, rng):
    return rng.poisson(mean * lognormal(score, 0.5))


def two_classes(mean, noise, rng):
    return mean + 6 * ((rng.random(len(mean)) < 0.3) - 0.3) + noise


CONTINUOUS = variants(
    Scenario("Uneven common noise", plane, lambda mean, score, _: mean * (1 + 0.15 * score)),
    lambda X: plane(X) + 1.5 * (1 + step(X)),
    lambda mean, score, _: mean * lognormal(score, 0.5),
)
MIXED = variants(
    Scenario("True model", plane, two_classes),
    lambda X: plane(X) + 3 * step(X),
    lambda mean, score, rng: two_classes(mean, 2 * (lognormal(score, 0.5) - 1), rng),
)
BINARY = variants(
    Scenario(
        "True model", lambda X: ndtr(X @ [2, 1] - 1.5), lambda mean, score, _: ndtr(score) < mean
    ),
    lambda X: ndtr(X[:, 1] - 0.5 + 1.2 * step(X)),
)


def queue(X):
    """Rise toward a pole, as a waiting time does."""
    return 1 + X[:, 0] * (1 + X[:, 1]) / (1.1 - X[:, 0])


def jump(X):
    return 1.0 * (X[:, 0] > 0.5)


def noisy(std):
    return lambda mean, score, _: mean + std * score


def overdispersed(mean, score, _):
    return stats.nbinom.ppf(ndtr(score), 2, 2 / (2 + mean))


def heavily_skewed(mean, score, _):
    return mean * lognormal(score, 1.0)


def spiked(mean, score, rng):
    return mean + 0.1 * score + 6 * ((rng.random(len(mean)) < 0.05) - 0.05)


def hard_variants(true, few, jumping_mean, queueing_mean, skewed_run=None):
    """Make hard studies from one in which the model is true."""
    single = replace(true, n_replications=1)
    yield replace(single, name=f"{few} runs", n_points=few)
    yield replace(single, name=f"A jump, {4 * few} runs", mean=jumping_mean, n_points=4 * few)
    yield replace(single, name="A queue, 100 runs", mean=queueing_mean, n_points=100)
    if skewed_run is not None:
        yield replace(true, name="Heavy skew", run=skewed_run, **FIVE_COMMON)


FIVE_COMMON = {"n_points": 12, "n_replications": 5, "common": 0.95}
HARD_CONTINUOUS = [
    Scenario("A queue, 8 exact runs", queue, noisy(0.0), 8, 1),
    Scenario("Mostly zeros, 30 runs", lambda X: 0.05 + X[:, 0] * X[:, 1], poisson, 30, 1),
    Scenario("Rare spikes", plane, spiked, 20, 3, common=0.0),
    *hard_variants(
        Scenario("", plane, noisy(0.3)), 8, lambda X: plane(X) + 3 * jump(X), queue, heavily_skewed
    ),
]
HARD_COUNTS = [
    Scenario("Overdispersion, 60 runs", rate, overdispersed, 60, 1),
    Scenario("Overdispersion, 12 runs", rate, overdispersed, 12, 1),
    Scenario("Rare counts, 12 runs", lambda X: np.exp(X @ [4, 0.5] - 4), poisson, 12, 1),
    *hard_variants(
        Scenario("", rate, poisson),
        8,
        lambda X: rate(X) * (1 + jump(X)),
        lambda X: 10 * queue(X),
        lambda mean, score, rng: rng.poisson(mean * lognormal(score, 1.0)),
    ),
]
HARD_MIXED = list(
    hard_variants(
        MIXED[0],
        20,
        lambda X: plane(X) + 6 * jump(X),
        lambda X: 2 * queue(X),
        lambda mean, score, rng: two_classes(mean * lognormal(score, 1.0), 0, rng),
    )
)
HARD_BINARY = list(
    hard_variants(BINARY[0], 20, lambda X: 0.1 + 0.7 * jump(X), lambda X: queue(X) / 22)
)


def judge(interval, values):
    """Give the share of the values that are covered, and the mean width."""
    lower, upper = interval.T
    return np.mean((lower <= values) & (values <= upper)), np.mean(upper - lower)


def conformal(model, training, new, is_count):
    from mapie.regression import CrossConformalRegressor

    X, y, point = training
    peer = CrossConformalRegressor(Labelled(model), COVERAGE, cv=GroupKFold(N_FOLDS))
    peer.fit_conformalize(X, y, groups=point)
    interval = peer.predict_interval(np.column_stack([new, np.zeros(len(new))]))[1][..., 0]
    if is_count:
        return np.column_stack([np.ceil(interval[:, 0]).clip(0), np.floor(interval[:, 1])])
    return interval


def one_study(model, scenario, seed, with_peer):
    """Judge the mean's interval, the run's at each level, and MAPIE's. What is left out is NaN."""
    training, (new, runs) = scenario.study(seed)
    figures = np.full((len(LEVELS) + 2, 2), np.nan)
    with warnings.catch_warnings(action="ignore"):
        fit = Labelled(model).fit(*training[:2]).model_
        figures[0] = judge(fit.predict_interval(new, COVERAGE), scenario.mean(new))
        for row, level in enumerate(LEVELS, start=1):
            if not is_classifier(model) and (with_peer or level == COVERAGE):
                figures[row] = judge(fit.predict_interval(new, level, kind="run"), runs)
        if with_peer:
            figures[-1] = judge(conformal(model, training, new, scenario.is_count), runs)
    return figures


def measure(name, model, scenario, n_studies, n_with_peer):
    """Make a row of the table. MAPIE, which fits six times, gets only the first studies."""
    study = delayed(one_study)
    tasks = (study(model, scenario, seed, seed < n_with_peer) for seed in range(n_studies))
    studies = np.array(Parallel(n_jobs=-1)(tasks))
    of_mean, of_run = studies.mean(axis=0)[[0, 1 + LEVELS.index(COVERAGE)]]
    peer_coverage = ratio = np.nan
    if n_with_peer:
        _, *ours, (peer_coverage, peer_width) = studies[:n_with_peer].mean(axis=0)
        ratio = np.interp(peer_coverage, *np.transpose(ours), np.nan, np.nan) / peer_width
    return [
        name,
        scenario.name,
        cell(of_mean[0], falls_short=of_mean[0] < LEAST_OF_MEAN),
        cell(of_mean[1]),
        cell(of_run[0], falls_short=of_run[0] < LEAST_OF_RUN),
        cell(of_run[1]),
        cell(peer_coverage),
        cell(ratio, falls_short=ratio > 1),
    ]


def one_hard_study(model, scenario, seed):
    """Judge the mean's interval and the run's. A study that the estimator refuses is all NaN."""
    try:
        return one_study(model, scenario, seed, False)[[0, 1 + LEVELS.index(COVERAGE)]].ravel()
    except ValueError:
        return np.full(4, np.nan)


def measure_hard(model, scenario, n_studies):
    """Give the mean's coverage, the share of studies that failed or were refused, and more."""
    tasks = (delayed(one_hard_study)(model, scenario, seed) for seed in range(n_studies))
    studies = np.array(Parallel(n_jobs=-1)(tasks))
    is_refused = np.isnan(studies[:, 0])
    of_mean, width, of_run, _ = studies[~is_refused].T
    failed = np.mean(of_mean < FAILED)
    return of_mean.mean(), np.median(width), failed, of_run.mean(), is_refused.mean()


def cell(figure, falls_short=False):
    if np.isnan(figure):
        return ""
    return f"**{figure:.2f}**" if falls_short else f"{figure:.2f}"


BAYESIAN = mono.BayesianQuadraticRegressor(1, n_draws=250, random_state=0)
POISSON_QUADRATIC = mono.ConstrainedQuadraticRegressor(1, family="poisson")
ENTRANTS = [  # name, model, scenarios, studies, and studies with MAPIE
    ("Quadratic", mono.ConstrainedQuadraticRegressor(1), CONTINUOUS, 100, 20),
    ("Bayesian quadratic", BAYESIAN, CONTINUOUS, 30, 6),
    ("Isotonic", mono.IsotonicPartialOrderRegressor(1), CONTINUOUS, 60, 15),
    ("Monotone process", mono.MonotoneGPRegressor(1, random_state=0), CONTINUOUS, 30, 6),
    ("Kriging", mono.StochasticKrigingRegressor(random_state=0), CONTINUOUS, 30, 6),
    ("EGLS", mono.EGLSRegressor(), CONTINUOUS, 100, 20),
    ("Count", mono.CountRegressor("negative_binomial"), counts(negative_binomial), 100, 20),
    ("Poisson quadratic", POISSON_QUADRATIC, counts(poisson), 100, 20),
    ("Mixture", mono.FiniteMixtureGLM(2, random_state=0), MIXED, 40, 8),
    ("Probit", mono.HeteroskedasticProbit(), BINARY, 200, 0),
]


@with_header(
    "Estimator",
    "Runs",
    "Mean: coverage",
    "Mean: width",
    "Run: coverage",
    "Run: width",
    "MAPIE: coverage",
    "Width over MAPIE's",
)
def coverage(options):
    require("mapie")
    for name, model, scenarios, *sizes in ENTRANTS:
        for scenario in scenarios:
            yield measure(name, model, scenario, *sizes)


HARD_ENTRANTS = [  # name, model, scenarios and studies
    *((name, model, HARD_CONTINUOUS, 2 * n) for name, model, _, n, _ in ENTRANTS[:6]),
    ("Count, by default", mono.CountRegressor(), HARD_COUNTS, 200),
    ("Poisson quadratic", POISSON_QUADRATIC, HARD_COUNTS, 100),
    ("Mixture", mono.FiniteMixtureGLM(2, random_state=0), HARD_MIXED, 80),
    ("Probit", mono.HeteroskedasticProbit(), HARD_BINARY, 200),
]


@with_header(
    "Estimator",
    "Runs",
    "Mean: coverage",
    "Mean: median width",
    "Studies under 0.5",
    "Run: coverage",
    "Studies refused",
)
def hard_studies(options):
    rows = []
    for name, model, scenarios, n_studies in HARD_ENTRANTS:
        for scenario in scenarios:
            of_mean, width, failed, of_run, refused = measure_hard(model, scenario, n_studies)
            figures = [
                cell(of_mean, falls_short=of_mean < LEAST_OF_MEAN),
                f"{width:.3g}",
                f"{failed:.0%}",
                cell(of_run, falls_short=of_run < LEAST_OF_RUN),
                f"{refused:.0%}" if refused else "",
            ]
            rows.append((of_mean, name, scenario.name, figures))
    _, worst, *its_row = min(rows)
    yield [f"**The worst:** {worst}", its_row[0], *its_row[1]]
    for _, name, study, figures in rows:
        yield [name, study, *figures]


CASES = [coverage, hard_studies]
