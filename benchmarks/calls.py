"""Every public call beside its nearest peer: on a small input, a large one, and ten times that."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg
from scipy.optimize import differential_evolution
from scipy.special import expit
from scipy.stats import qmc, spearmanr
from sklearn import ensemble, linear_model
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.inspection import partial_dependence
from sklearn.kernel_approximation import RBFSampler
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import sklearn_mono as mono
from benchmarks._harness import require, seconds, stopwatch, with_header
from sklearn_mono import design, inspection, model_selection

PATIENCE = 0.05  # seconds, after which a call is not repeated more than three times
SLOW = 1.5  # and after which it is not repeated at all
N_DRAWS = 100
DRAWN_ROWS = 500


@dataclass(frozen=True)
class Size:
    n_points: int
    n_replications: int
    n_inputs: int
    n_rows: int  # at which a model is asked

    def __str__(self):
        return f"{self.n_points * self.n_replications:,} x {self.n_inputs}"

    def runs(self, response="continuous"):
        """Simulate a rising response, with uneven noise that is partly common to a replication."""
        rng = np.random.default_rng(self.n_points)
        points = qmc.LatinHypercube(self.n_inputs, seed=rng).random(self.n_points)
        X = np.repeat(points, self.n_replications, axis=0)
        labels = np.tile(np.arange(self.n_replications), self.n_points)
        mean = surface(X)
        noise = rng.normal(size=len(X)) + rng.normal(size=self.n_replications)[labels] / 2
        y = {
            "continuous": mean + (1 + X[:, 0]) * noise / 20,
            "counts": rng.poisson(np.exp(1 + mean)),
            "binary": rng.random(len(X)) < expit(3 * (mean - mean.mean())),
            "two classes": mean + noise / 10 + (rng.random(len(X)) < 0.4),
        }[response]
        return X, y, labels if self.n_replications > 1 else None

    def rows(self):
        return np.random.default_rng(0).random((self.n_rows, self.n_inputs))


SIZES = [Size(40, 1, 3, 2000), Size(80, 5, 6, 2000), Size(800, 5, 6, 20_000)]
PROCESS_SIZES = [Size(30, 1, 3, 2000), Size(50, 1, 6, 2000), Size(500, 1, 6, 20_000)]


def surface(X):
    return np.log1p(4 * X @ (1 / np.arange(1, X.shape[1] + 1))) + X[:, 0] * X[:, 1] / 2


def typical_time(function):
    """Take the median of as many calls as patience allows, after the first if there are more."""
    times = [stopwatch(function)]
    while sum(times) < SLOW and (len(times) < 4 or sum(times[1:]) < PATIENCE):
        times.append(stopwatch(function))
    return np.median(times[1:] or times)


def warm_up(function):
    """Compile its loops, or load them."""
    with warnings.catch_warnings(action="ignore"):
        function()


def cell(ours, peer=None):
    """Give our time and, in brackets, its ratio to the peer's."""
    with warnings.catch_warnings(action="ignore"):
        time = typical_time(ours)
        ratio = peer and time / typical_time(peer)
    if peer is None:
        return seconds(time)
    return f"{seconds(time)} ({ratio:,.0f})" if ratio >= 10 else f"{seconds(time)} ({ratio:.2g})"


# The estimators


def plain_process(n_inputs):
    kernel = ConstantKernel(1, (1e-2, 1e4)) * Matern([1.0] * n_inputs, (0.05, 100), nu=2.5)
    kernel += WhiteKernel(1e-3, (1e-9, 1))
    return GaussianProcessRegressor(kernel, normalize_y=True, random_state=0)


def plain_quadratic(regressor):
    return lambda _: make_pipeline(PolynomialFeatures(include_bias=False), regressor())


def queries_of_process(peer, X, y, rows):
    std = partial(peer.predict, rows, return_std=True)
    draws = partial(peer.sample_y, rows[:DRAWN_ROWS], N_DRAWS)
    return {"Mean's interval": std, "Run's interval": std, "Draws": draws}


def queries_of_statsmodels(peer, X, y, rows, degree=1, family=None):
    """Ask a linear model for intervals, and draw from the normal law of its coefficients."""
    import statsmodels.api as sm

    expand = PolynomialFeatures(degree).fit(X).transform
    terms = expand(rows)
    if family is None:
        fit = sm.OLS(y, expand(X)).fit()
    else:
        fit = sm.GLM(y, expand(X), getattr(sm.families, family)()).fit()
    rng = np.random.default_rng(0)

    def draws():
        coef = rng.multivariate_normal(fit.params, fit.cov_params(), N_DRAWS)
        return fit.model.predict(coef.T, terms[:DRAWN_ROWS])

    calls = {"Mean's interval": lambda: fit.get_prediction(terms).conf_int(), "Draws": draws}
    if family is None:
        calls["Run's interval"] = lambda: fit.get_prediction(terms).conf_int(obs=True)
    return calls


@dataclass(frozen=True)
class Contest:
    ours: object
    peer: Callable  # from the number of inputs to an estimator
    peer_queries: Callable = lambda *_: {}
    response: str = "continuous"
    sizes: tuple = tuple(SIZES)

    def calls(self, size):
        """Yield the name of each call, with our function and any of the peer's. `fit` is first."""
        X, y, labels = size.runs(self.response)
        rows = size.rows()
        ours, peer = clone(self.ours), self.peer(size.n_inputs)
        yield "Fit", partial(ours.fit, X, y, replication=labels), partial(peer.fit, X, y)
        for name, at in [("Predict", rows), ("One row", rows[:1])]:
            has_peer = not isinstance(peer, JointMixture)
            yield name, partial(ours.predict, at), partial(peer.predict, at) if has_peer else None
        theirs = self.peer_queries(peer, X, y, rows)
        queries = {}
        if hasattr(ours, "sample_y"):
            queries["Mean's interval"] = partial(ours.predict_interval, rows)
            if self.response != "binary":
                queries["Run's interval"] = partial(ours.predict_interval, rows, kind="run")
            queries["Draws"] = partial(ours.sample_y, rows[:DRAWN_ROWS], N_DRAWS, 0)
        for name, query in queries.items():
            yield name, query, theirs.get(name)
        if size == self.sizes[0]:
            searches = (GridSearchCV(model, {}, scoring=no_score) for model in (ours, peer))
            yield "Grid search", *(partial(search.fit, X, y) for search in searches)


class JointMixture(GaussianMixture):
    """A mixture of normal laws of the inputs and the response, which implies one of regressions."""

    def fit(self, X, y):
        return super().fit(np.column_stack([X, y]))


def no_score(model, X, y):
    """Predict the held-out rows, if the model can, and leave out the cost of any metric."""
    return 0.0 if isinstance(model, JointMixture) else float(np.mean(model.predict(X)))


of_quadratic = partial(queries_of_statsmodels, degree=2)
as_process = {"peer": plain_process, "sizes": tuple(PROCESS_SIZES)}
CONTESTS = {
    "EGLS": Contest(
        mono.EGLSRegressor(), lambda _: linear_model.LinearRegression(), queries_of_statsmodels
    ),
    "Constrained basis": Contest(
        mono.ConstrainedBasisRegressor(1), lambda _: linear_model.LinearRegression(positive=True)
    ),
    "Constrained quadratic": Contest(
        mono.ConstrainedQuadraticRegressor(1),
        plain_quadratic(linear_model.LinearRegression),
        of_quadratic,
    ),
    "Bayesian quadratic": Contest(
        mono.BayesianQuadraticRegressor(1, random_state=0),
        plain_quadratic(linear_model.BayesianRidge),
        of_quadratic,
    ),
    "Counts": Contest(
        mono.CountRegressor(),
        lambda _: linear_model.PoissonRegressor(alpha=0),
        partial(queries_of_statsmodels, family="Poisson"),
        "counts",
    ),
    "Probit": Contest(
        mono.HeteroskedasticProbit(),
        lambda _: linear_model.LogisticRegression(),
        partial(queries_of_statsmodels, family="Binomial"),
        "binary",
    ),
    "Mixture": Contest(
        mono.FiniteMixtureGLM(random_state=0),
        lambda _: JointMixture(2, n_init=10, random_state=0),
        response="two classes",
    ),
    "Isotonic": Contest(
        mono.IsotonicPartialOrderRegressor(1),
        lambda d: ensemble.HistGradientBoostingRegressor(monotonic_cst=[1] * d),
    ),
    "Monotone process": Contest(
        mono.MonotoneGPRegressor(1, random_state=0), peer_queries=queries_of_process, **as_process
    ),
    "Kriging": Contest(
        mono.StochasticKrigingRegressor(random_state=0),
        peer_queries=queries_of_process,
        **as_process,
    ),
    "Process of counts": Contest(
        mono.MonotoneGPRegressor(1, family="poisson", random_state=0),
        peer_queries=queries_of_process,
        response="counts",
        **as_process,
    ),
    "Process classifier": Contest(
        mono.MonotoneGPClassifier(1, random_state=0),
        lambda d: GaussianProcessClassifier(plain_process(d).kernel.k1),
        response="binary",
        sizes=tuple(PROCESS_SIZES),
    ),
    "Forward and inverse": Contest(mono.ForwardInverseRegressor(random_state=0), **as_process),
}
CALLS = ["Fit", "Predict", "One row", "Mean's interval", "Run's interval", "Draws", "Grid search"]


@with_header("Estimator", "Runs x inputs", *CALLS)
def estimators(options):
    require("statsmodels")
    for name, contest in CONTESTS.items():
        warm_up(partial(clone(contest.ours).fit, *contest.sizes[0].runs(contest.response)[:2]))
        for size in contest.sizes:
            cells = {call: cell(ours, peer) for call, ours, peer in contest.calls(size)}
            yield [name, str(size), *(cells.get(call, "") for call in CALLS)]


# Peers that do the same work


def jackknifed_gls(X, y, labels):
    """Smooth the variances, shrink the covariance, and refit without each replication."""
    import statsmodels.api as sm

    Y, terms = y.reshape(-1, labels.max() + 1), sm.add_constant(X[labels == 0])
    gamma = sm.families.Gamma(sm.families.links.Log())
    smooth = np.diag(sm.GLM(Y.var(axis=1, ddof=1), terms, gamma).fit().mu)
    samples = [Y, *(np.delete(Y, r, axis=1) for r in range(Y.shape[1]))]
    return [sm.GLS(W.mean(axis=1), terms, np.cov(W) + smooth).fit().params for W in samples]


def gibbs_sampler(terms, y, n_steps=5000):
    """Draw from a regression under a Student prior, with no constraints and no diagnostics."""
    rng = np.random.default_rng(0)
    gram, moment = terms.T @ terms, y @ terms
    draws = [np.ones(len(gram))]
    for _ in range(n_steps):
        variance = np.sum((y - terms @ draws[-1]) ** 2) / rng.chisquare(len(y))
        precision = rng.chisquare(4, len(gram)) / (3 + draws[-1] ** 2)
        root = np.linalg.cholesky(gram / variance + np.diag(precision))
        shift = moment / variance + root @ rng.standard_normal(len(gram))
        draws.append(linalg.cho_solve((root, True), shift, check_finite=False))
    return draws


def continuous_work(size):
    X, y, labels = size.runs()
    rows = size.rows()
    rng = np.random.default_rng(0)
    egls = partial(mono.EGLSRegressor().fit, X, y, replication=labels)
    yield (
        "EGLS: fit",
        "statsmodels' `GLM` of the variances, and a jackknife of its `GLS`",
        egls,
        partial(jackknifed_gls, X, y, labels),
    )
    waves = RBFSampler(n_components=256, random_state=0).fit(X)
    yield (
        "EGLS: draws",
        "A field of `RBFSampler`'s waves alone",
        partial(egls().sample_y, rows[:DRAWN_ROWS], N_DRAWS, 0),
        lambda: waves.transform(rows[:DRAWN_ROWS]) @ rng.standard_normal((256, N_DRAWS)),
    )
    expand = PolynomialFeatures().fit(X).transform
    model = mono.BayesianQuadraticRegressor(1, random_state=0)
    yield (
        "Bayesian quadratic: fit",
        "As many Gibbs steps in numpy, without constraints",
        partial(model.fit, X, y),
        partial(gibbs_sampler, expand(X), y),
    )
    draws = rng.standard_normal((expand(X).shape[1], 4000))
    yield (
        "Bayesian quadratic: mean's interval",
        "`np.quantile` of as many draws",
        partial(model.fit(X, y).predict_interval, rows),
        lambda: np.quantile(expand(rows) @ draws, [0.025, 0.975], axis=1),
    )
    misfit = np.sin(6 * X[:, 0]) / 10 + surface(X) + y / 1e4
    yield (
        "Bayesian quadratic: run's interval where lack of fit dominates",
        "statsmodels' `OLS`, which ranks no draws",
        partial(clone(model).fit(X, misfit).predict_interval, rows, kind="run"),
        of_quadratic(None, X, misfit, rows)["Run's interval"],
    )


def discrete_work(size):
    import statsmodels.api as sm

    X, y, _ = size.runs("counts")
    rows = size.rows()
    rng = np.random.default_rng(0)
    fit = sm.Poisson(y, sm.add_constant(X)).fit(disp=0)

    def simulated_interval():
        coef = rng.multivariate_normal(fit.params, fit.cov_params(), 1000)
        counts = rng.poisson(np.exp(sm.add_constant(rows) @ coef.T))
        return np.quantile(counts, [0.025, 0.975], axis=1)

    yield (
        "Counts: run's interval",
        "Quantiles of 1,000 simulated Poisson counts",
        partial(mono.CountRegressor().fit(X, y).predict_interval, rows, kind="run"),
        simulated_interval,
    )
    won = size.runs("binary")[1]
    yield (
        "Probit: fit without a scale model",
        "statsmodels' `Probit`",
        partial(mono.HeteroskedasticProbit(scale_features=[]).fit, X, won),
        lambda: sm.Probit(won, sm.add_constant(X)).fit(disp=0),
    )


@with_header("Call", "Peer", "Time")
def same_work(options):
    require("statsmodels")
    for group in (continuous_work, discrete_work):
        for name, peer_name, ours, peer in group(SIZES[1]):
            warm_up(ours)
            yield [name, peer_name, cell(ours, peer)]


# The tools


def salib_indices(model, n_inputs):
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": n_inputs, "names": range(n_inputs), "bounds": [[0, 1]] * n_inputs}
    U = sample(problem, 1024, calc_second_order=False, seed=0)
    return analyze(problem, model.predict(U), calc_second_order=False, seed=0)


def least_prediction(model, bounds, doubt=0.0):
    """Minimise the mean less some deviations, which is the usual way to propose a run."""

    def bound(X):
        mean, std = model.predict(X.T, return_std=True)
        return mean - doubt * std

    return differential_evolution(bound, bounds, vectorized=True, updating="deferred", seed=0)


def one_run(seed, **inputs):
    return sum(inputs.values()) + np.random.default_rng(seed).random()


def tools_of_models(size):
    """Yield the tools that ask a fitted process, each beside a peer that asks scikit-learn's."""
    X, y, _ = size.runs()
    d = size.n_inputs
    bounds = [(0, 1)] * d
    seeded = {"random_state": 0}
    with warnings.catch_warnings(action="ignore"):
        ours, peer = mono.MonotoneGPRegressor(1, **seeded).fit(X, y), plain_process(d).fit(X, y)
        inverse = mono.ForwardInverseRegressor(**seeded).fit(X, y)
    yield (
        "`sobol_indices`",
        "SALib",
        partial(inspection.sobol_indices, ours, bounds, **seeded),
        partial(salib_indices, peer, d),
    )
    yield (
        "`best_setting`",
        "`differential_evolution`",
        partial(design.best_setting, ours, bounds, **seeded),
        partial(least_prediction, peer, bounds),
    )
    yield (
        "`next_runs`, 4 points",
        "Four such searches",
        partial(design.next_runs, ours, 4, bounds, **seeded),
        lambda: [least_prediction(peer, bounds, doubt) for doubt in range(4)],
    )
    yield (
        "`max_variance_points`, 4 points",
        "",
        partial(design.max_variance_points, ours, 4, bounds, **seeded),
        None,
    )
    yield (
        "`monotonicity_violation`",
        "`partial_dependence`",
        partial(inspection.monotonicity_violation, ours, X[:30], 1),
        lambda: [partial_dependence(peer, X[:30], [j], grid_resolution=50) for j in range(d)],
    )
    yield "`predict_inverse`, 20 targets", "", partial(inverse.predict_inverse, y[:20]), None


def tools_of_runs(size):
    X, y, labels = size.runs()
    models = {"plane": mono.EGLSRegressor(), "quadratic": mono.ConstrainedQuadraticRegressor(1)}
    yield (
        "`compare`, EGLS and a quadratic",
        "`cross_validate` of the same",
        partial(model_selection.compare, models, X, y, cv=5),
        lambda: [cross_validate(model, X, y) for model in models.values()],
    )
    yield (
        "`monotonicity_test`",
        "`spearmanr`",
        partial(inspection.monotonicity_test, X, y, 1, replication=labels),
        partial(spearmanr, X, y),
    )
    yield (
        "`simulate`",
        "A plain loop",
        partial(design.simulate, one_run, X, random_state=0),
        lambda: [one_run(seed, x=x.sum()) for seed, x in enumerate(X)],
    )


def designs(size):
    n, d = size.n_points, size.n_inputs
    arguments = {"n_points": n, "bounds": [(0, 1)] * d, "random_state": 0}

    def latin():
        return qmc.LatinHypercube(d, optimization="random-cd", seed=0).random(n)

    def two_phases():
        study = design.ForwardInverseDesign([(0, 1)] * d, n + 2, n_initial=n, random_state=0)
        while len(X := study.ask()):
            study.tell(X, surface(X))

    for function in (design.maximin_design, design.minimax_design, design.optimal_design):
        name = f"`{function.__name__}`"
        yield name, "SciPy's optimised Latin hypercube", partial(function, **arguments), latin
    yield "`ForwardInverseDesign`, 2 adaptive runs", "", two_phases, None


TOOLS = [(tools_of_runs, SIZES), (tools_of_models, PROCESS_SIZES), (designs, PROCESS_SIZES)]


@with_header("Tool", "Peer", "Small", "Large", "Ten times as large")
def tools(options):
    require("SALib")
    for group, sizes in TOOLS:
        for by_size in zip(*map(group, sizes), strict=True):
            name, peer_name, smallest, _ = by_size[0]
            warm_up(smallest)
            yield [name, peer_name, *(cell(ours, peer) for *_, ours, peer in by_size)]


CASES = [estimators, same_work, tools]
