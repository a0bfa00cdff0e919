"""Studies in which the default intervals of parametric models could claim too much."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from sklearn.base import clone, is_classifier

from sklearn_mono import (
    BayesianQuadraticRegressor,
    ConstrainedQuadraticRegressor,
    CountRegressor,
    EGLSRegressor,
    FiniteMixtureGLM,
    HeteroskedasticProbit,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

BAYES = BayesianQuadraticRegressor(1, n_draws=200, n_chains=1, random_state=0)
SURFACES = [EGLSRegressor(), ConstrainedQuadraticRegressor(1), BAYES]
CONTINUOUS = [*SURFACES, FiniteMixtureGLM(1)]
POISSON_QUADRATIC = ConstrainedQuadraticRegressor(1, family="poisson")
COUNTS = [CountRegressor(), POISSON_QUADRATIC, FiniteMixtureGLM(1, family="poisson")]
SHARES = [
    HeteroskedasticProbit(),
    ConstrainedQuadraticRegressor(1, family="binomial"),
    FiniteMixtureGLM(1, family="binomial"),
]
NEW = np.random.default_rng(99).random((100, 2))


def each(models):
    return pytest.mark.parametrize("model", models, ids=lambda model: " ".join(str(model).split()))


def coverage(ends, values):
    return np.mean((ends[:, 0] <= values) & (values <= ends[:, 1]))


def queue(X):
    return 1 + X[:, 0] * (1 + X[:, 1]) / (1.1 - X[:, 0])


def rate(X):
    return np.exp(2.5 + X @ [1.5, 0.5])


@each(CONTINUOUS)
def test_single_runs_of_a_queue_reveal_the_wrong_form(model):
    rng = np.random.default_rng(0)
    X = rng.random((300, 2))
    fit = clone(model).fit(X, queue(X) + 0.1 * rng.normal(size=300))
    ends = fit.predict_interval(NEW)
    assert coverage(ends, queue(NEW)) > 0.88
    # The misfit is nearly all of the residuals, and a run must not count it twice.
    assert np.diff(fit.predict_interval(NEW, kind="run")).mean() < 1.2 * np.diff(ends).mean()
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict_interval(NEW), ends)


@pytest.mark.filterwarnings("ignore:The classes follow")
@each([*COUNTS, CountRegressor("negative_binomial"), FiniteMixtureGLM(2, family="poisson")])
def test_single_counts_of_a_queue_reveal_the_wrong_form(model):
    rng = np.random.default_rng(0)
    X = rng.random((200, 2))
    fit = clone(model).fit(X, rng.poisson(30 * queue(X)))
    assert coverage(fit.predict_interval(NEW), 30 * queue(NEW)) > 0.85


@each(SHARES)
def test_single_outcomes_reveal_a_jump(model):
    rng = np.random.default_rng(0)
    X = rng.random((1000, 2))
    fit = clone(model).fit(X, rng.random(1000) < np.where(X[:, 0] > 0.5, 0.8, 0.2))
    assert coverage(fit.predict_interval(NEW), np.where(NEW[:, 0] > 0.5, 0.8, 0.2)) > 0.75


@each([EGLSRegressor(), CountRegressor("quasi_poisson")])
def test_neighbours_find_no_misfit_that_replicates_explain(model):
    x = np.linspace(0, 1, 20).repeat(10)
    noise = np.tile([-10, 10], 100)

    def width(wave):
        fit = clone(model).fit(x[:, None], 100 + wave * np.sin(12 * x) + noise)
        return np.diff(fit.predict_interval([[0.5]])).item()

    assert width(1) < 1.05 * width(0)


def test_a_misfit_that_was_seen_grows_beyond_the_design():
    X = np.linspace(0, 1, 30)[:, None]
    fit = EGLSRegressor().fit(X, X[:, 0] ** 2)
    far = np.array([-3, 1.5, 2, 10])
    assert coverage(fit.predict_interval(far[:, None]), far**2) == 1


def test_bayesian_draws_of_single_runs_stay_monotone_under_a_misfit():
    X = np.random.default_rng(0).random((100, 2))
    path = np.linspace([-1, -1], [2, 2], 50)
    assert np.diff(clone(BAYES).fit(X, queue(X)).sample_y(path, 50, 0), axis=0).min() > 0


@each([*COUNTS, CountRegressor(zeros="inflated")])
@pytest.mark.parametrize("n_replications", [1, 5])
def test_overdispersed_counts_are_covered(model, n_replications):
    of_mean, of_run = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.random((80 // n_replications, 2)).repeat(n_replications, axis=0)
        y, runs = (rng.poisson(rate(rows) * rng.gamma(2, 0.5, len(rows))) for rows in (X, NEW))
        fit = clone(model).fit(X, y)
        of_mean.append(coverage(fit.predict_interval(NEW), rate(NEW)))
        of_run.append(coverage(fit.predict_interval(NEW[:40], kind="run"), runs[:40]))
    assert np.mean(of_mean) > 0.83
    assert 0.89 < np.mean(of_run) < 0.99


@pytest.mark.parametrize(
    ("shape", "family"),
    [(lambda mean: 3, "negative_binomial"), (lambda mean: mean / 5, "quasi_poisson")],
)
def test_the_default_count_model_finds_how_the_variance_grows(shape, family):
    rng = np.random.default_rng(0)
    X = rng.random((100, 2)).repeat(10, axis=0)
    y = rng.poisson(rng.gamma(shape(rate(X)), rate(X) / shape(rate(X))))
    default, wider = CountRegressor().fit(X, y), CountRegressor(family).fit(X, y)
    for kind in ("mean", "run"):
        found, expected = (fit.predict_interval(NEW, kind=kind) for fit in (default, wider))
        assert_allclose(found, expected, rtol=0.02, atol=1)
    assert "times as much as Poisson" in str(default.summary())


def test_counts_that_vary_less_keep_the_poisson_interval():
    X = np.repeat([[0.0], [1.0]], 4, axis=0)
    fit = CountRegressor().fit(X, [9, 10, 10, 11, 19, 20, 20, 21])
    table = fit.summary()
    assert_allclose(fit.predict_interval([[0]])[0], np.exp([table.lower[0], table.upper[0]]))
    assert "Poisson counts" not in str(table)


@each(SHARES)
def test_overdispersed_shares_are_covered(model):
    covered = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        X = rng.random((40, 2))
        chance, truth = (ndtr(rows @ [2, 1] - 1.5) for rows in (X, NEW))
        y = rng.binomial(30, rng.beta(4 * chance, 4 * (1 - chance))) / 30
        covered.append(coverage(clone(model).fit(X, y, trials=30).predict_interval(NEW), truth))
    assert np.mean(covered) > 0.85


@each([CountRegressor(), CountRegressor(zeros="inflated"), POISSON_QUADRATIC])
@pytest.mark.parametrize("last", [[1, 2], [1, 3], [2, 3], [1, 4]])
@pytest.mark.parametrize("replication", [None, [0, 1] * 4])
def test_rare_counts_have_intervals(model, last, replication):
    X = np.linspace(0, 1, 4).repeat(2)[:, None]
    fit = clone(model).fit(X, [0] * 6 + last, replication=replication)
    rows = [[0], [0.85], [1], [1.5]]
    for kind in ("mean", "run"):
        zero, between, seen, beyond = fit.predict_interval(rows, kind=kind)
        assert zero[0] < 1e-6 < 0.1 < zero[1]
        assert between[1] >= 1  # the counts may begin anywhere after the last zeros
        assert seen[0] < np.mean(last) < seen[1] < np.inf
        assert beyond[0] < 100  # nothing shows that they go on rising so fast


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_quadratic_through_zeros_bounds_the_mean(family):
    fit = ConstrainedQuadraticRegressor(1, family=family).fit(NEW, np.zeros(100))
    lower, upper = fit.predict_interval([[0.5, 0.5]])[0]
    assert lower < 1e-6
    assert 3 / 100 < upper < 0.5  # even a constant rate could be 3 in 100


@each([EGLSRegressor(), ConstrainedQuadraticRegressor(1), FiniteMixtureGLM(1)])
def test_five_skewed_common_replications_are_covered(model):
    """Each study takes one of 40 equally likely slices of the replications' mean."""
    rng = np.random.default_rng(0)
    factors = np.exp(rng.normal(size=(4000, 5)) - 0.5)
    X, labels = rng.random((12, 2)).repeat(5, axis=0), np.tile(np.arange(5), 12)
    mean, truth = (1 + rows @ [4, 2] for rows in (X, NEW))
    covered = []
    for common in factors[np.argsort(factors.mean(axis=1))[50::100]]:
        y = mean * common[labels] * rng.gamma(100, 0.01, 60)
        fit = clone(model).fit(X, y, replication=labels)
        covered.append(coverage(fit.predict_interval(NEW), truth))
    assert np.mean(covered) > 0.87  # Student's interval covers 0.83


@each(SURFACES[:2])
def test_a_skewed_interval_mirrors_and_agrees_with_its_draws(model):
    rng = np.random.default_rng(0)
    X, labels = rng.random((12, 2)).repeat(5, axis=0), np.tile(np.arange(5), 12)
    y = (1 + X @ [4, 2]) * np.array([0.3, 0.5, 0.7, 1, 2.5])[labels] * rng.gamma(400, 1 / 400, 60)
    model = clone(model).set_params(**{name: None for name in model.get_params() if "cst" in name})
    fit = clone(model).fit(X, y, replication=labels)
    ends = fit.predict_interval(NEW[:5])
    below, above = np.abs(ends.T - fit.predict(NEW[:5]))
    assert (above > 1.5 * below).all()
    mirrored = model.fit(X, 7 - y, replication=labels).predict_interval(NEW[:5])
    assert_allclose(7 - mirrored[:, ::-1], ends, rtol=1e-5)
    draws = fit.sample_y(NEW[:5], 10_000, 0)
    assert_allclose(np.mean(draws > ends[:, 1:], axis=1), 0.025, atol=0.008)


@each([*SURFACES, CountRegressor("quasi_poisson")])
@pytest.mark.parametrize("value", [0, 7])
@pytest.mark.parametrize("replication", [None, np.tile(np.arange(5), 4)])
def test_equal_runs_give_no_certainty_far_away(model, value, replication):
    load = np.repeat([0.1, 0.2, 0.3, 0.4], 5)[:, None]
    fit = clone(model).fit(load, np.full(20, value), replication=replication)
    near, far = np.diff(fit.predict_interval([[0.25], [5]]))[:, 0]
    assert near < 0.5
    assert far > max(value, 1)


@each([*CONTINUOUS, *COUNTS, CountRegressor("negative_binomial"), HeteroskedasticProbit()])
@pytest.mark.parametrize(
    ("n_points", "labels"),
    [(8, np.arange(32) % 4), (32, np.arange(32)), (32, np.zeros(32))],
    ids=["common", "independent", "one label"],
)
@pytest.mark.filterwarnings("ignore:All runs have the same replication")
def test_copies_of_runs_do_not_narrow_an_interval(model, n_points, labels):
    rng = np.random.default_rng(0)
    X = np.linspace(0, 1, n_points).repeat(32 // n_points)[:, None]
    y = rng.poisson(10 * np.exp(X[:, 0]))
    y = y % 2 if is_classifier(model) else y

    def width(copies):
        rows = np.tile(np.arange(32), copies)
        fit = clone(model).fit(X[rows], y[rows], replication=labels[rows])
        return np.diff(fit.predict_interval(X)).mean()

    assert width(4) > 0.9 * width(1)


def test_spikes_that_move_an_unlabelled_fit_also_widen_its_errors():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(100):
        X = np.tile(rng.random((20, 2)), (3, 1))
        y = X @ [3, 1] + 0.1 * rng.normal(size=60) + 6 * (rng.random(60) < 0.1)
        table = EGLSRegressor().fit(X, y).summary()
        covered.append(coverage(np.column_stack([table.lower, table.upper]), [0.6, 3, 1]))
    assert np.mean(covered) > 0.85
