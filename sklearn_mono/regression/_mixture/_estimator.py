"""The mixture estimator."""

from typing import Any, Self, cast

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sklearn_mono._base import whole_fit
from sklearn_mono._families import ExponentialFamily, Family, is_nonnegative, read_family
from sklearn_mono._inference.coefficients import SummaryMixin
from sklearn_mono._inference.criteria import LikelihoodMixin
from sklearn_mono._inputs.counts import require_as_in_fit
from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._inputs.query import Query
from sklearn_mono._inputs.runs import read_vector, read_weights
from sklearn_mono._numerics.parallel import draw_seed, one_blas_thread
from sklearn_mono._prediction.laws import Law, MeanLaw
from sklearn_mono._prediction.mixins import RegressorWithIntervals
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.regression._mixture._intervals import MixtureLaws
from sklearn_mono.regression._mixture._likelihood import describe
from sklearn_mono.regression._mixture._model import (
    MixturePredictor,
    MixtureRoles,
    MixtureRuns,
    read_sizes,
    read_units,
)
from sklearn_mono.regression._mixture._problem import MixtureProblem
from sklearn_mono.regression._mixture._report import (
    decode,
    describe_choice,
    free_uncertainty,
    tabulate,
    warn_of_trouble,
)
from sklearn_mono.regression._mixture._search import (
    Candidate,
    SearchSettings,
    choose,
    fit_candidates,
)


class FiniteMixtureGLM(RegressorMixin, LikelihoodMixin, SummaryMixin, RegressorWithIntervals):
    """A regression whose runs come from latent classes, each with its own linear model.

    A unit (a row, a design point or a labelled group) is in class s with probability ``weight_s``.
    Its runs then follow the family, with ``link(mean) = intercept_s + x @ coef_s``. The fit is
    maximum likelihood, by EM from many starts, finished by Newton's method. Components are sorted
    by their linear predictor at the mean of `X`.

    `predict` is the mean over the classes. Its interval is by the delta method, with any lack of
    fit that replicates reveal. The interval of a run spans the classes that it may come from.

    Parameters
    ----------
    n_components : int or sequence of int, default=2
        The number of classes, or candidates for it.
    family : {"gaussian", "binomial", "poisson", "gamma"}, default="gaussian"
        The distribution within a class.
    link : str, default=None
        "logit", the default, or "probit" for the binomial family. The Gaussian has "identity", and
        the others "log".
    criterion : {"bic", "aic", "icl"}, default="bic"
        What picks among the candidates that are not spurious. ICL also asks that the classes be
        well separated.
    latent_unit : {"row", "design_point"}, default="row"
        What has one class. For other groups of rows, pass `unit` to `fit`.
    mean_features : list of columns, default=None
        The columns of the linear predictor: by default all but the exposure.
    shared_features : list of columns, default=()
        Mean features with one coefficient for all classes.
    concomitant_features : list of columns, default=()
        Columns on which the class probabilities depend, by a multinomial logit. A fit whose
        classes follow another column warns.
    exposure_feature : column name or position, default=None
        A positive column that multiplies a Poisson or gamma mean. It forms no term.
    n_init : int, default=10
        The number of starts. With the same `random_state`, more starts only add to the search.
    max_iter : int, default=200
        The most steps of the final run of Newton's method.
    tol : float, default=1e-10
        It stops when a step promises the log-likelihood less than this.
    random_state : int, RandomState, Generator or None, default=None
        The seed of the starts.
    n_jobs : int, default=None
        The number of starts that joblib runs at once. It does not change the result.
    verbose : int, default=0
        1 shows a progress bar.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    n_components_ : int
        The number of classes, k.
    weights_ : ndarray of shape (k,)
        Their probabilities, averaged over the training units.
    intercept_, coef_ : ndarray of shape (k,) and (k, n_terms)
        Their linear predictors. A factor has a term for each level but the first, and a collinear
        term has the coefficient 0.
    term_names_ : ndarray of shape (n_terms,)
        The names of the terms, such as "load" and "policy[lifo]".
    coef_covariance_ : ndarray
        The covariance of the estimates, in the order of ``summary().terms``. That table's
        ``extra["component"]`` has each row's component, or NaN for a shared term.
    scale_ : ndarray of shape (k,)
        The Gaussian's standard deviation, the gamma's coefficient of variation, or else 1.
    concomitant_intercept_, concomitant_coef_ : ndarray of shape (k,) and (k, n_odds_terms)
        The log-odds of each class against the first.
    status_ : ndarray of shape (k,)
        "ok", "empty", "collapsed", "duplicate" or "undetermined". All but "ok" come with a warning.
    labels_ : ndarray of shape (n_runs,)
        The likeliest class of each training row, or -1 where its weight was zero.
    selection_ : dict of ndarray
        For each candidate: "n_components", "log_likelihood", "n_parameters", "aic", "bic", "icl",
        "converged", and "spurious", which marks one passed over for classes that chance could make.
    log_likelihood_, aic_, bic_, icl_ : float
        The log-likelihood and the criteria. BIC and ICL count runs, not units.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of Newton steps that finished the fit.
    converged_ : bool
        Whether they reached a maximum.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    Notes
    -----
    The fit always has as many components as you ask for. By its `status_`, one is "empty" if it
    holds less than half a run, "collapsed" if it is spurious or fits its runs exactly, "duplicate"
    if it equals an earlier one, and "undetermined" if its runs are too alike, all zero or
    separated. A fit without any sound component has no intervals.

    Concomitant features must be constant within a unit. Where each design point has one class, its
    runs centre on a column of `predict_components`, and not on `predict`.

    References
    ----------
    L. P. D. Garces, T. Bogomolov and B. Chiera (2021). Regression-based approaches for simulation
    meta-modelling in the presence of heterogeneity and correlation.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import FiniteMixtureGLM
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((300, 1))
    >>> y = rng.choice([-1, 2], 300) * X[:, 0] + rng.normal(0, 0.05, 300)
    >>> model = FiniteMixtureGLM([1, 2, 3], random_state=0).fit(X, y)
    >>> model.n_components_, model.coef_.ravel().round(1)
    (2, array([-1.,  2.]))
    """

    __metadata_request__fit = {"replication": True, "unit": True, "trials": True}

    def __init__(
        self,
        n_components: Any = 2,
        *,
        family: str = "gaussian",
        link: str | None = None,
        criterion: str = "bic",
        latent_unit: str = "row",
        mean_features: Any = None,
        shared_features: Any = (),
        concomitant_features: Any = (),
        exposure_feature: Any = None,
        n_init: int = 10,
        max_iter: int = 200,
        tol: float = 1e-10,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.link = link
        self.criterion = criterion
        self.latent_unit = latent_unit
        self.mean_features = mean_features
        self.shared_features = shared_features
        self.concomitant_features = concomitant_features
        self.exposure_feature = exposure_feature
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.categorical_features = categorical_features

    @whole_fit
    def fit(
        self,
        X: Table,
        y: Table,
        *,
        sample_weight: Table = None,
        unit: Table = None,
        trials: Table = None,
        replication: Table = None,
    ) -> Self:
        """Fit each candidate number of classes, and keep the best.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run.
        y : array-like of shape (n_runs,)
            The response. For the binomial family it is a proportion of `trials`.
        sample_weight : array-like of shape (n_runs,), default=None
            How many times each row counts. Its repeats stay in its design point or `unit`.
        unit : array-like of shape (n_runs,), default=None
            Rows with equal labels have one class.
        trials : array-like of shape (n_runs,), default=None
            The binomial trials of each row, by default one.
        replication : array-like of shape (n_runs,), default=None
            Equal labels mark runs with the same random numbers. They cluster the standard errors.

        Returns
        -------
        self
            The fitted estimator.
        """
        family = cast(ExponentialFamily, read_family(self.family, _can_mix, self.link))
        sizes = read_sizes(self.n_components)
        settings = self._settings()
        runs = self._read_runs(X, y, sample_weight, replication)
        features = (self.mean_features, self.shared_features, self.concomitant_features)
        roles = MixtureRoles.resolve(runs.columns, self.family, *features, self.exposure_feature)
        family.check(runs.y)
        units = read_units(unit, self.latent_unit, runs.X, runs.kept)
        roles.check_concomitants(runs.X, units)
        rows = MixtureRuns(
            runs.X, runs.y, runs.weights, family.read_trials(trials, runs.kept), units
        )

        with one_blas_thread():
            problem = MixtureProblem.of(rows, roles, family)
            problem.check_size(max(sizes), is_clustered=runs.replication is not None)
            candidates = fit_candidates(problem, sizes, settings, self.criterion)
            best = choose(candidates, self.criterion)
            self._predictor = MixturePredictor(
                self.family,
                self.link,
                roles,
                decode(problem, roles, best),
                self.latent_unit,
                had_unit=unit is not None,
                had_trials=trials is not None,
            )
            self._store(best, runs.weights.sum())
            title = self._likelihood_title(f"{self.n_components_} {self.family} components")
            free = free_uncertainty(problem, best, runs.replication)
            notes = describe_choice(candidates, best, self.criterion)
            self._coefficients = tabulate(problem, roles, best, free, title, notes)
            self._laws = MixtureLaws.of(self._predictor, problem, best, free, runs)
        self.selection_ = {k: np.array([c.figures[k] for c in candidates]) for k in best.figures}
        self.labels_ = np.full(len(runs.kept), -1)
        self.labels_[runs.kept] = best.labels(problem.pooling)
        warn_of_trouble(problem, roles, best, max(sizes))
        return self

    def predict_components(self, X: Table) -> Matrix:
        """Compute the mean of each component.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.

        Returns
        -------
        ndarray of shape (n, n_components)
            The means.
        """
        query = self._read_query(X)
        return query.mean(self._predictor.means(query.rows))

    def predict_membership(
        self, X: Table, y: Table = None, unit: Table = None, trials: Table = None
    ) -> Matrix:
        """Compute the probability of each class, before or after seeing the response.

        Parameters
        ----------
        X, y, unit, trials
            As in `fit`. Without `y`, only the concomitant features count.

        Returns
        -------
        ndarray of shape (n, n_components)
            The probabilities, which the rows of one unit share.
        """
        query = self._read_query(X)
        if y is None:
            return query.mean(np.exp(self._predictor.log_prior(query.rows)))
        return self._predictor.membership(*self._read_new_runs(query, y, None, unit, trials))

    def log_likelihood(
        self,
        X: Table,
        y: Table,
        *,
        sample_weight: Table = None,
        unit: Table = None,
        trials: Table = None,
        replication: Table = None,
    ) -> float:
        """Sum the log-likelihood of runs, such as held-out ones.

        Parameters
        ----------
        X, y, sample_weight, unit, trials, replication
            As in `fit`. `unit` and `trials` are required if it had them; `replication` is unused.

        Returns
        -------
        float
            The log-likelihood, with all constants.
        """
        query, rows = self._read_new_runs(self._read_query(X), y, sample_weight, unit, trials)
        require_as_in_fit(self, "unit", unit, fitted_with=self._predictor.had_unit)
        return self._predictor.log_likelihood(query, rows)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = is_nonnegative(self.family)
        return tags

    def _predict(self, X: Matrix) -> Vector:
        return np.vecdot(np.exp(self._predictor.log_prior(X)), self._predictor.means(X))

    def _mean_law(self, X: Matrix) -> MeanLaw:
        return self._sound_laws().of_mean(X)

    def _run_law(self, X: Matrix) -> Law:
        return self._sound_laws().of_run(X)

    def _sound_laws(self) -> MixtureLaws:
        if "ok" not in self.status_:
            raise ValueError(
                "This mixture has no intervals, since no component has standard errors. "
                f"{' '.join(describe(self.status_.tolist()))} Fit fewer components or "
                "mean_features, or more runs."
            )
        return self._laws

    def _settings(self) -> SearchSettings:
        check_option("criterion", self.criterion, ["bic", "aic", "icl"])
        check_option("latent_unit", self.latent_unit, ["row", "design_point"])
        check_number("n_init", self.n_init, low=1, integer=True)
        check_number("max_iter", self.max_iter, low=1, integer=True)
        check_number("tol", self.tol, low=0)
        seed = draw_seed(self.random_state)
        return SearchSettings(self.n_init, self.max_iter, self.tol, seed, self.n_jobs, self.verbose)

    def _read_new_runs(
        self, query: Query, y: Table, sample_weight: Table, unit: Table, trials: Table
    ) -> tuple[Query, MixtureRuns]:
        """Validate runs to be judged by the fitted model, and keep those that have weight."""
        predictor = self._predictor
        require_as_in_fit(self, "trials", trials, fitted_with=predictor.had_trials)
        y = read_vector(y, len(query), "y")
        weights = read_weights(sample_weight, len(query))
        kept = weights > 0
        predictor.family.check(y[kept])
        query = query.take(kept)
        X = query.given_rows()
        units = read_units(unit, predictor.latent_unit, X, kept)
        predictor.roles.check_concomitants(X, units)
        trials = predictor.family.read_trials(trials, kept)
        return query, MixtureRuns(X, y[kept], weights[kept], trials, units)

    def _store(self, best: Candidate, n_runs: float) -> None:
        components = self._predictor.components
        self.n_components_ = best.mixture.n_components
        self.weights_ = best.weights
        self.intercept_ = components.mean.intercept
        self.coef_ = components.mean.coef
        names = np.array(self._columns.term_names(), dtype=object)
        self.term_names_ = names[self._predictor.roles.mean]
        self.scale_ = components.scale
        self.concomitant_intercept_ = components.odds.intercept
        self.concomitant_coef_ = components.odds.coef
        self.status_ = np.array(best.status, dtype=object)
        figures = best.figures
        self._store_likelihood(figures["log_likelihood"], int(figures["n_parameters"]), n_runs)
        self.icl_ = figures["icl"]
        self.n_iter_ = best.peak.n_iter
        self.converged_ = best.peak.converged


def _can_mix(family: Family) -> bool:
    return isinstance(family, ExponentialFamily) and family.has_likelihood
