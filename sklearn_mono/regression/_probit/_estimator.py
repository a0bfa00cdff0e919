"""The heteroskedastic probit estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_mono._base import whole_fit
from sklearn_mono._inference.coefficients import Coefficients, SummaryMixin
from sklearn_mono._inference.criteria import LikelihoodMixin
from sklearn_mono._inference.hypothesis import HypothesisTest
from sklearn_mono._inference.summary import Summary, column_names
from sklearn_mono._inference.uncertainty import estimate_uncertainty
from sklearn_mono._inputs.classes import read_classes, successes
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.counts import check_proportions, read_trials, require_as_in_fit
from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._inputs.query import Query
from sklearn_mono._inputs.runs import read_vector, read_weights
from sklearn_mono._numerics.links import LINKS
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._prediction.laws import Law, MeanLaw
from sklearn_mono._prediction.mixins import WithIntervals
from sklearn_mono._typing import Indices, Mask, Matrix, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.regression._probit._likelihood import (
    SCALE_LINKS,
    Outcomes,
    log_orderings,
)
from sklearn_mono.regression._probit._maximum import ProbitFit, ProbitSettings, find_maximum
from sklearn_mono.regression._probit._model import ProbabilityLaws
from sklearn_mono.regression._probit._report import (
    STD_ERRORS,
    ProbitReport,
    estimating_equations,
    far_origin,
    idle_scale_terms,
    remarks,
    troubles,
)

LEAST_CHANCE = np.finfo(float).eps  # of either class, where a score is found from a probability


class HeteroskedasticProbit(LikelihoodMixin, SummaryMixin, ClassifierMixin, WithIntervals):
    """Binary regression in which the spread of the latent noise depends on the inputs.

    The second class has the probability ``F((b0 + x'b) / sigma)``, where ``h(sigma) = h(1) + z'g``.
    The scale model has no constant: sigma is 1 where the scale columns `z` are 0. The fit is by
    maximum likelihood, with a prior on the scale where the runs say little about it. Where there is
    no finite solution, it warns and stays finite.

    `predict_interval` and `sample_y` describe that probability, with any lack of fit that
    replicates reveal.

    Parameters
    ----------
    link : {"probit", "logit", "cloglog", "cauchit"}, default="probit"
        The distribution function `F`.
    scale_link : {"log", "sqrt", "identity"}, default="log"
        The function `h`.
    mean_features, scale_features : list of columns, default=None
        The columns `x` and `z`, by name or position. None is all of them, and ``scale_features=[]``
        is the homoskedastic model.
    alpha : float or "auto", default="auto"
        A ridge: ``alpha / 2`` times the squares of `b` and `g`, for standardised columns, is taken
        from the log-likelihood. "auto" has no ridge, but where the runs do not determine sigma to
        within a factor of 2, it pulls `g` toward 0 as far as the evidence favours.
    std_errors : {"auto", "observed", "expected", "sandwich"}, default="auto"
        From the observed or the expected information, or robust to a wrong model. "auto" is
        "observed". Given `replication`, "auto" and "sandwich" are clustered by it.
    max_iter : int, default=100
        The most Newton steps for mean and scale together, from the homoskedastic fit.
    tol : float, default=1e-11
        They stop at this gain in log-likelihood per trial.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels, sorted; 0 and 1 given `trials`.
    intercept_ : ndarray of shape (1,)
        The constant `b0`.
    coef_ : ndarray of shape (1, n_mean)
        The mean coefficients `b`: one per column of numbers, and one per level of a factor but the
        first. That of a term collinear with earlier ones is 0.
    term_names_ : ndarray of shape (n_mean,)
        The names of these terms, such as "load" and "policy[lifo]".
    scale_coef_ : ndarray of shape (n_scale,)
        The scale coefficients `g`. One that is not identified is 0.
    coef_covariance_ : ndarray
        The covariance of the estimates, in the order of ``summary().terms``: the intercept, the
        mean terms, and the scale terms as "scale:<term>".
    log_likelihood_, aic_, bic_ : float
        The log-likelihood, without any penalty, and the information criteria.
    n_parameters_ : int
        The number of independent coefficients that were estimated.
    std_errors_ : str
        The kind of standard error used, which may be "clustered".
    n_iter_ : int
        The Newton steps taken.
    converged_ : bool
        Whether they reached a finite maximum, with no penalty but `alpha`.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    Notes
    -----
    Without a finite maximum, the fit gives a `ConvergenceWarning`, and `summary` repeats its cause.

    - If the mean columns separate the classes, it adds a slight ridge. If they do so in every row,
      it also sets the scale to 1.
    - A scale column that is constant or collinear, or whose work other columns can do, gets the
      coefficient 0. That is worth a warning only if `scale_features` lists the column.
    - If the likelihood is flat, or rises as some scale goes to 0 or to infinity, log sigma gets a
      normal prior. This is common below a hundred runs, or a few hundred under the other scale
      links. Under the log link, "auto" warns only if the data ask for its weakest prior.

    References
    ----------
    L. P. D. Garces, T. Bogomolov and B. Chiera (2021). Regression-based approaches for simulation
    meta-modelling in the presence of heterogeneity and correlation.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import HeteroskedasticProbit
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-1, 1, (5000, 2))
    >>> y = 2 * X[:, 0] + np.exp(X[:, 1]) * rng.normal(size=5000) > 0
    >>> model = HeteroskedasticProbit(mean_features=[0], scale_features=[1]).fit(X, y)
    >>> model.coef_.round(1), model.scale_coef_.round(1)
    (array([[2.]]), array([1.]))
    >>> model.lr_test().pvalue < 0.001
    True
    """

    __metadata_request__fit = {"trials": True}
    __metadata_request__score = {"trials": True}

    def __init__(
        self,
        link: str = "probit",
        *,
        scale_link: str = "log",
        mean_features: Any = None,
        scale_features: Any = None,
        alpha: float | str = "auto",
        std_errors: str = "auto",
        max_iter: int = 100,
        tol: float = 1e-11,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.link = link
        self.scale_link = scale_link
        self.mean_features = mean_features
        self.scale_features = scale_features
        self.alpha = alpha
        self.std_errors = std_errors
        self.max_iter = max_iter
        self.tol = tol
        self.categorical_features = categorical_features

    @whole_fit
    def fit(
        self,
        X: Table,
        y: Table,
        *,
        sample_weight: Table = None,
        replication: Table = None,
        trials: Table = None,
    ) -> Self:
        """Maximise the likelihood.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_runs, n_features)
            One row per run.
        y : array-like of shape (n_runs,)
            The outcome, as any two labels. Given `trials`, the share of them that succeeded.
        sample_weight : array-like of shape (n_runs,), default=None
            How many times each row counts.
        replication : array-like of shape (n_runs,), default=None
            Runs with the same label used the same random numbers. It changes only the errors.
        trials : array-like of shape (n_runs,), default=None
            The number of trials of which `y` is a proportion.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_option("link", self.link, LINKS)
        check_option("scale_link", self.scale_link, SCALE_LINKS)
        check_option("std_errors", self.std_errors, STD_ERRORS)
        if isinstance(self.alpha, str):
            check_option("If it is no number, alpha", self.alpha, ["auto"])
        else:
            check_number("alpha", self.alpha, low=0)
        check_number("max_iter", self.max_iter, low=1, integer=True)
        check_number("tol", self.tol, low=0)
        reader = read_classes if trials is None else read_vector
        runs = self._read_runs(X, y, sample_weight, replication, reader)
        outcomes = Outcomes.of(runs, trials)
        settings = ProbitSettings(
            self.link,
            self.scale_link,
            _select(runs.columns, self.mean_features, "mean_features"),
            _select(runs.columns, self.scale_features, "scale_features"),
            None if isinstance(self.alpha, str) else self.alpha,
            self.max_iter,
            self.tol,
        )
        with one_blas_thread():
            maximum = find_maximum(outcomes, settings)
            equations = estimating_equations(maximum, outcomes)
            uncertainty = estimate_uncertainty(equations, self.std_errors)
            # Separated runs have no residuals, so only the information shows how little they say.
            is_separated = maximum.separating is not None
            of_index = estimate_uncertainty(equations, "observed") if is_separated else uncertainty

        n_trials = float(outcomes.weights.sum())
        problems = troubles(maximum, runs.columns)
        idle = idle_scale_terms(maximum, runs.columns)
        far = far_origin(maximum, runs, uncertainty)
        self._report = ProbitReport(
            maximum.model,
            uncertainty,
            [*problems, *idle, *far, *remarks(maximum, n_trials, uncertainty)],
            n_trials * (maximum.joint.highest - maximum.null_log_likelihood),
            maximum.joint.is_highest_penalised,
            has_trials=trials is not None,
            null=maximum.null,
        )
        kept = outcomes.keep(maximum.rows)
        self._laws = ProbabilityLaws(kept, maximum.model, runs.columns, of_index)
        self._publish(maximum, outcomes)
        # A scale term that nobody asked for by name is dropped with a note alone.
        for message in problems if self.scale_features is None else problems + idle:
            warn(message, ConvergenceWarning)
        for message in far:
            warn(message)
        return self

    def decision_function(self, X: Table) -> Vector:
        """Compute ``(b0 + x'b) / sigma`` less the median of `F`: positive for the second class.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, n_features)
            Any points.

        Returns
        -------
        ndarray of shape (n,)
            Scores that rank as the probabilities do.
        """
        query, terms = self._query(X)
        link = LINKS[self._report.model.link]
        eta = self._report.model.index(terms)
        if query.counts is not None:  # an unseen level has the mean of the probabilities
            chance = np.clip(query.mean(link.cdf(eta)), LEAST_CHANCE, 1 - LEAST_CHANCE)
            eta = np.where(query.counts > 1, link.quantile(chance), query.mean(eta))
        return eta - link.quantile(np.array(0.5))

    def predict_proba(self, X: Table) -> Matrix:
        """Compute the probability of each class, with one column for each of `classes_`."""
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: Table) -> Matrix:
        """Compute the logarithm of `predict_proba`, which stays accurate far into the tails."""
        query, terms = self._query(X)
        link = LINKS[self._report.model.link]
        eta = self._report.model.index(terms)
        return query.log_mean(np.column_stack([link.failure(eta)[0], link.success(eta)[0]]))

    def predict(self, X: Table) -> NDArray[Any]:
        """Give the likelier class of each row."""
        won = self.decision_function(X) > 0
        return self.classes_[won.astype(np.intp)]

    def predict_scale(self, X: Table) -> Vector:
        """Compute sigma. Where a scale link would make it negative, it is just above 0."""
        query, terms = self._query(X)
        return query.mean(self._report.model.sigma(terms))

    def score(
        self, X: Table, y: Table, sample_weight: Table = None, *, trials: Table = None
    ) -> float:
        """Find the share of outcomes that `predict` gets right, for runs given as to `fit`."""
        check_is_fitted(self)
        if trials is None and not self._report.has_trials:
            return float(super().score(X, y, sample_weight))
        won = self.decision_function(X) > 0
        weights = read_weights(sample_weight, len(won))
        kept = weights > 0
        y = _read_proportions(y, kept)
        counts = weights[kept] * read_trials(trials, kept)
        return float(np.average(np.where(won[kept], y, 1 - y), weights=counts))

    def log_likelihood(
        self,
        X: Table,
        y: Table,
        *,
        sample_weight: Table = None,
        replication: Table = None,
        trials: Table = None,
    ) -> float:
        """Sum the log-likelihood of runs, such as held-out ones.

        Parameters
        ----------
        X, y, sample_weight, replication, trials
            As in `fit`. `trials` is required if it had them; `replication` is unused.

        Returns
        -------
        float
            The log-likelihood, with all constants.
        """
        log_proba = self.predict_log_proba(X)
        require_as_in_fit(self, "trials", trials, fitted_with=self._report.has_trials)
        weights = read_weights(sample_weight, len(log_proba))
        kept = weights > 0
        of_failure, of_success = log_proba[kept].T
        if trials is None:
            won = successes(read_classes(y, len(kept))[kept], self.classes_)
            return float(weights[kept] @ np.where(won, of_success, of_failure))
        y = _read_proportions(y, kept)
        trials = read_trials(trials, kept)
        per_trial = y * np.where(y > 0, of_success, 0) + (1 - y) * np.where(y < 1, of_failure, 0)
        return float(weights[kept] @ (trials * per_trial + log_orderings(y, trials)))

    def marginal_effects(
        self,
        X: Table,
        sample_weight: Table = None,
        *,
        discrete_features: Any = (),
        alpha: float = 0.05,
        feature_names: Table = None,
    ) -> Summary:
        """Average the slope of the second class's probability, through both mean and scale.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, n_features)
            The points to average over.
        sample_weight : array-like of shape (n,), default=None
            How many times each row counts.
        discrete_features : list of columns, default=()
            Columns for which to take the change from 0 to 1 in place of the slope. Each level of a
            factor always has its change from the first level.
        alpha : float, default=0.05
            One minus the level of the intervals.
        feature_names : sequence of str, default=None
            Names for the columns of `X`. By default those seen in `fit`.

        Returns
        -------
        Summary
            One row for each term that the model uses, with errors by the delta method.
        """
        query, terms = self._query(X)
        columns = self._columns
        names = columns.term_names(column_names(self, feature_names))
        weights = read_weights(sample_weight, len(query))
        share = query.repeat(
            weights / weights.sum() / (1 if query.counts is None else query.counts)
        )
        is_discrete = columns.is_factor
        is_discrete[columns.positions(discrete_features, "discrete_features")] = True
        discrete = [columns.terms_of([j]) for j in np.flatnonzero(is_discrete).tolist()]
        title = f"Average marginal effects on {self._modelled()}"
        return self._report.effects(terms, share, discrete, title).summary(names, alpha)

    def lr_test(self) -> HypothesisTest:
        """Test against the homoskedastic model by the likelihood ratio, for independent runs.

        It compares the plain maxima where those are finite, even if the fit has a prior. On few
        runs that ratio is larger than chi-squared, so the p-value divides it by Bartlett's factor,
        which a few simulated studies give.

        Returns
        -------
        HypothesisTest
            Its `name`, chi-squared `statistic`, `df` and `pvalue`.
        """
        check_is_fitted(self)
        return self._report.lr_test(self._laws)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    @property
    def _coefficients(self) -> Coefficients:  # type: ignore[override]
        model = self._report.model
        name = f"{model.link.capitalize()} regression with {model.scale_link} scale"
        return self._report.coefficients(self._likelihood_title(f"{name}, for {self._modelled()}"))

    def _mean_law(self, X: Matrix) -> MeanLaw:
        return self._laws.at(X)

    def _run_law(self, X: Matrix) -> Law:
        raise ValueError(
            'HeteroskedasticProbit has no kind="run", since a run is one of two classes. Use '
            f'kind="mean" for {self._modelled()}.'
        )

    def _modelled(self) -> str:
        return f"the probability of {self.classes_.tolist()[1]!r}"

    def _publish(self, maximum: ProbitFit, outcomes: Outcomes) -> None:
        model = maximum.model
        joint = maximum.joint
        self.classes_ = outcomes.classes
        self.intercept_, coef, self.scale_coef_ = np.split(
            model.in_user_units()[0], [1, 1 + len(model.mean.terms)]
        )
        self.coef_ = coef[None]
        self.term_names_ = np.array(self._columns.term_names(), dtype=object)[model.mean.terms]
        per_trial = joint.objective.log_likelihood(joint.optimum)
        log_likelihood = outcomes.weights.sum() * per_trial + outcomes.constant
        self._store_likelihood(log_likelihood, len(model.theta), outcomes.runs.weights.sum())
        self.std_errors_ = self._report.uncertainty.method
        self.n_iter_ = joint.optimum.n_iter
        is_guarded = maximum.separating is not None or joint.is_runaway
        self.converged_ = joint.optimum.converged and not is_guarded

    def _query(self, X: Table) -> tuple[Query, Matrix]:
        query = self._read_query(X)
        return query, self._columns.expand(query.rows)


def _select(columns: Columns, chosen: Any, parameter: str) -> Indices:
    """Find the terms of some columns, or of all."""
    if chosen is None:
        return np.arange(len(columns.owners))
    return columns.terms_of(columns.positions(chosen, parameter))


def _read_proportions(y: Table, kept: Mask) -> Vector:
    proportions = read_vector(y, len(kept), "y")[kept]
    check_proportions(proportions)
    return proportions
