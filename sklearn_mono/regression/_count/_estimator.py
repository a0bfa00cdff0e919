"""The count estimator."""

from collections.abc import Sized
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from scipy import special
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_mono._base import whole_fit
from sklearn_mono._families import CountFamily, read_family
from sklearn_mono._families.jets import VALUE
from sklearn_mono._families.zeros import WithZeros, expand_censored, with_zeros
from sklearn_mono._inference.coefficients import SummaryMixin
from sklearn_mono._inference.criteria import LikelihoodMixin
from sklearn_mono._inference.hypothesis import HypothesisTest, chi2_test
from sklearn_mono._inputs.counts import require_as_in_fit
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.runs import read_vector, read_weights
from sklearn_mono._limits import LARGEST_COUNT, PROBABILITIES
from sklearn_mono._prediction.laws import Law, MeanLaw
from sklearn_mono._prediction.mixins import RegressorWithIntervals
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.regression._count._estimation import CountEstimates, estimate_counts
from sklearn_mono.regression._count._intervals import CountIntervals
from sklearn_mono.regression._count._likelihood import Frequencies
from sklearn_mono.regression._count._maximum import Solver
from sklearn_mono.regression._count._model import CountRoles, check_identified, read_censored


class CountRegressor(RegressorMixin, LikelihoodMixin, SummaryMixin, RegressorWithIntervals):
    """Log-linear regression for counts that vary more, or less, than Poisson counts.

    With ``eta = intercept + x @ coef + log(exposure)``, the families are:

    ===================  ==================================================  =============
    family               distribution                                        `dispersion_`
    ===================  ==================================================  =============
    "poisson"            mean mu = exp(eta), variance mu                     1
    "quasi_poisson"      mean mu, variance phi mu; no likelihood             phi
    "negative_binomial"  mean mu, variance mu + alpha mu^2                   alpha
    "com_poisson"        P(y) proportional to exp(eta y) / y!^nu             nu
    "poisson_lognormal"  Poisson with rate exp(eta + sigma u), u ~ N(0, 1)   sigma
    ===================  ==================================================  =============

    On underdispersed counts alpha and sigma are exactly 0, which is the Poisson fit, and nu is
    above 1. Every family with a likelihood can take a zero part, a model of its dispersion, and
    censored counts. `predict` is always E[y], which is exp(eta) only for the first three families,
    without a limit or a zero part.

    The intervals do not take the Poisson variance on trust. Where the counts vary more, they are
    those of a negative binomial or quasi-Poisson fit of the same model.

    Parameters
    ----------
    family : str, default="poisson"
        One of the families above.
    mean_features : list of columns, default=None
        The inputs of eta. By default all columns but the exposure and the limit.
    zeros : {"inflated", "hurdle"}, default=None
        A logit model of the zeros. "inflated" gives the probability of a structural zero, to which
        the family adds its own. "hurdle" gives that of y = 0, and truncates the family at zero.
    zero_features : list of columns, default=()
        The inputs of that logit, which is a constant by default.
    dispersion_features : list of columns, default=()
        The log of alpha, nu or sigma is linear in these.
    exposure_feature : column name or position, default=None
        A positive column, such as the length of a run, whose log is added to eta. It forms no term.
        For "com_poisson" it multiplies lambda and not the mean, which earns a warning.
    max_count : int, default=None
        The largest count that can occur. The distribution is truncated there, inclusive.
    max_count_feature : column name or position, default=None
        A column with such a limit for each row. It forms no term.
    alpha : float, default=0.0
        A ridge penalty: alpha / 2 times the squared coefficients of the standardised columns is
        taken from the log-likelihood, for the mean, the zero part and the dispersion alike.
    max_iter : int, default=200
        The most steps of one run of Newton's method.
    tol : float, default=1e-10
        It stops when a step promises the log-likelihood less than this.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    intercept_ : float
        The constant of eta.
    coef_ : ndarray of shape (n_terms,)
        One for each numeric input, and for each level of a factor but the first. A collinear term
        has 0, unless there is a ridge.
    term_names_ : ndarray of shape (n_terms,)
        Their names, such as "load" and "policy[lifo]".
    coef_covariance_ : ndarray
        The covariance of the estimates, in the order of ``summary().terms``.
    dispersion_ : float
        As in the table. With `dispersion_features`, its value where all their terms are 0.
    dispersion_coef_ : ndarray of shape (n_dispersion_terms,)
        The coefficients of the log of the dispersion.
    zero_intercept_ : float or None
        The constant of the zero part's logit, if there is one.
    zero_coef_ : ndarray of shape (n_zero_terms,)
        Its coefficients. A positive one makes zeros likelier.
    log_likelihood_, aic_, bic_ : float
        The log-likelihood without the penalty, and its criteria. Quasi-Poisson has none of these.
    n_parameters_ : int
        The intercepts, the independent terms, and alpha, nu or sigma, even at a bound.
    n_iter_ : int
        The number of Newton steps.
    converged_ : bool
        Whether they reached the maximum.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    FiniteMixtureGLM : Counts that come from several latent classes.

    Notes
    -----
    The exposure and the limit act on the counts, and not on the zero part, unless `zero_features`
    names the exposure too. For "com_poisson" and "poisson_lognormal" the dispersion also moves the
    mean, so keep its columns among the `mean_features`. Scores other than the likelihood take a
    censored count as exact.

    - Counts that are more dispersed than a geometric distribution give nu = 0. The mean does not
      exist where exp(eta) reaches 1, and `predict` warns there. The largest sigma is 10.
    - A term may run to infinity, as that of a group whose counts are all 0 or all at the limit, or
      a zero part without excess zeros. The fit stops where the likelihood stops rising, and the
      term has no standard error.
    - A model that is not identified is refused, as when every count is censored, or a zero part has
      no exact positive count. An undetermined phi or nu gets a warning, and nu then no intervals.
    - Counts need not be whole. A censored one is rounded up, and a hurdle refuses one between 0 and
      1.

    References
    ----------
    L. P. D. Garces, T. Bogomolov and B. Chiera (2021). Regression-based approaches for simulation
    meta-modelling in the presence of heterogeneity and correlation.

    D. Lambert (1992). Zero-inflated Poisson regression, with an application to defects in
    manufacturing. Technometrics 34, 1-14.

    J. Mullahy (1986). Specification and testing of some modified count data models. Journal of
    Econometrics 33, 341-365.

    Examples
    --------
    >>> from sklearn_mono import CountRegressor
    >>> X, y = [[0]] * 4 + [[1]] * 4, [0, 1, 1, 6, 2, 3, 9, 18]
    >>> model = CountRegressor("negative_binomial").fit(X, y)
    >>> model.predict([[0], [1]]).round(2), round(model.dispersion_, 2)
    (array([2., 8.]), 0.63)
    >>> model.predict_pmf([[0]], [0, 1, 2]).round(2)
    array([[0.27, 0.24, 0.17]])
    >>> hurdle = CountRegressor(zeros="hurdle").fit(X, y)
    >>> hurdle.predict_pmf([[0]], 0).round(3)
    array([[0.125]])
    """

    __metadata_request__fit = {"replication": True, "censored": True}

    def __init__(
        self,
        family: str = "poisson",
        *,
        mean_features: Any = None,
        zeros: str | None = None,
        zero_features: Any = (),
        dispersion_features: Any = (),
        exposure_feature: Any = None,
        max_count: int | None = None,
        max_count_feature: Any = None,
        alpha: float = 0.0,
        max_iter: int = 200,
        tol: float = 1e-10,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.family = family
        self.mean_features = mean_features
        self.zeros = zeros
        self.zero_features = zero_features
        self.dispersion_features = dispersion_features
        self.exposure_feature = exposure_feature
        self.max_count = max_count
        self.max_count_feature = max_count_feature
        self.alpha = alpha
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
        censored: Table = None,
    ) -> Self:
        """Maximise the likelihood.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run.
        y : array-like of shape (n_runs,)
            The counts.
        sample_weight : array-like of shape (n_runs,), default=None
            How many times each row counts.
        replication : array-like of shape (n_runs,), default=None
            Equal labels mark runs with the same random numbers. Standard errors are clustered by
            them; the estimates do not change.
        censored : array-like of bool of shape (n_runs,), default=None
            True where the count is only known to be at least `y`. Predictions are of the whole,
            uncensored count.

        Returns
        -------
        self
            The fitted estimator.
        """
        family = read_family(self.family, lambda family: isinstance(family, CountFamily))
        family = cast(CountFamily, family)
        check_number("alpha", self.alpha, low=0)
        check_number("max_iter", self.max_iter, low=1, integer=True)
        check_number("tol", self.tol, low=0)
        runs = self._read_runs(X, y, sample_weight, replication)
        flags = read_censored(censored, runs.kept)
        roles = CountRoles.resolve(self, runs)
        with_zeros(family, roles.zeros).check(runs.y, roles.counts.limits(runs.X))
        check_identified(family, roles, runs, flags)
        LARGEST_COUNT.check(runs.y.max(), "y has")
        solver = Solver(self.max_iter, self.tol)
        estimates = estimate_counts(runs, flags, roles, self.family, self.alpha, solver)
        self._store(estimates, roles, runs.weights.sum())
        self._had_censored = flags is not None
        _warn_of_trouble(estimates)
        return self

    def predict_pmf(self, X: Table, counts: Table) -> Matrix:
        """Compute the probability of each count at each point.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.
        counts : int or array-like of shape (n_counts,)
            The counts. One that cannot occur has probability 0.

        Returns
        -------
        ndarray of shape (n, n_counts)
            The probabilities.
        """
        query = self._read_query(X)
        family = self._family_with_likelihood()
        counts = counts if np.iterable(counts) and isinstance(counts, Sized) else [counts]
        PROBABILITIES.check(len(query.rows) * len(counts), "predict_pmf would give")
        counts = read_vector(counts, None, "counts")
        first, point = group_rows(query.rows)
        return query.mean(family.pmf(counts, self._predictor.at(query.rows[first]))[point])

    def log_likelihood(
        self,
        X: Table,
        y: Table,
        *,
        sample_weight: Table = None,
        replication: Table = None,
        censored: Table = None,
    ) -> float:
        """Sum the log-probabilities of runs, such as held-out ones.

        Parameters
        ----------
        X, y, sample_weight, replication, censored
            As in `fit`. `replication` is unused. A model that was fitted to censored counts needs
            `censored`, which may be a single False.

        Returns
        -------
        float
            The log-likelihood, with all constants.
        """
        query = self._read_query(X)
        family = self._family_with_likelihood()
        y = read_vector(y, len(query), "y")
        weights = read_weights(sample_weight, len(query))
        kept = weights > 0
        require_as_in_fit(self, "censored", censored, fitted_with=self._had_censored)
        flags = read_censored(censored, kept)
        query = query.take(kept)
        flags = None if flags is None else query.repeat(flags)
        table = Frequencies.of(
            query.rows, query.repeat(y[kept]), query.repeat(weights[kept]), flags
        )
        at = self._predictor.at(table.X)
        family.check(table.y, at[table.point].limits)
        logs = expand_censored(family, table.y, table.censored, at, table.point)[VALUE]
        return float(weights[kept] @ query.log_mean(logs[table.cell]))

    def lr_test(self) -> HypothesisTest:
        """Test the Poisson model against this family, by the ratio of their likelihoods.

        Both have the same zero part and censoring.
        The test takes runs as independent. Where the Poisson model is at the end of the family's
        range, alpha = 0 or sigma = 0, the p-value is half the chi-squared one. Elsewhere it allows
        for the fitted coefficients, which make few runs look less dispersed than they are.

        Returns
        -------
        HypothesisTest
            `statistic`, `df` and `pvalue`.
        """
        check_is_fitted(self)
        family = self._predictor.family
        null = family.dispersion.null if family.dispersion and family.has_likelihood else None
        if null is None:
            raise ValueError(
                "lr_test compares a wider likelihood with the Poisson one, and "
                f'{self._predictor.family_name!r} has none. Fit "negative_binomial", '
                '"com_poisson" or "poisson_lognormal".'
            )
        if null == 0 and len(self.dispersion_coef_):
            raise ValueError(
                "At a dispersion of 0 the dispersion_features have no effect, so the likelihood "
                "ratio has no chi-squared law. Test a fit without them, or compare aic_."
            )
        slopes = [term for term in self._coefficients.terms if term.label == "dispersion:"]
        df = 1 + sum(not term.is_collinear for term in slopes)
        factor = _bartlett_factor(self._predictor.n_runs, self.n_parameters_ - df) if null else 1.0
        test = chi2_test("Likelihood ratio against Poisson", 2 * self._predictor.gain, df, factor)
        return replace(test, pvalue=test.pvalue / 2) if null == 0 < test.statistic else test

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _predict(self, X: Matrix) -> Vector:
        first, point = group_rows(X)
        at = self._predictor.at(X[first])
        if caution := self._predictor.family.caution(at):
            warn(caution)
        return self._predictor.distribution.mean(at)[point]

    def _mean_law(self, X: Matrix) -> MeanLaw:
        return self._intervals.mean_law(X)

    def _run_law(self, X: Matrix) -> Law:
        return self._intervals.run_law(X)

    def _store(self, estimates: CountEstimates, roles: CountRoles, n_runs: float) -> None:
        predictor = self._predictor = estimates.predictor
        self._intervals = CountIntervals(estimates.runs, predictor, estimates.precision, self.alpha)
        self.intercept_ = float(predictor.mean.linear.intercept)
        self.coef_ = predictor.mean.linear.coef
        self.term_names_ = np.array(self._columns.term_names(), dtype=object)[roles.mean]
        zero = predictor.zero
        self.zero_intercept_ = None if zero is None else float(zero.linear.intercept)
        self.zero_coef_ = np.empty(0) if zero is None else zero.linear.coef
        self.dispersion_ = predictor.dispersion
        varying = predictor.log_dispersion
        constant = np.zeros(len(roles.dispersion))
        self.dispersion_coef_ = constant if varying is None else varying.linear.coef
        self.n_parameters_ = estimates.n_parameters
        self.n_iter_ = estimates.n_iter
        self.converged_ = estimates.converged
        title = estimates.coefficients.title
        if predictor.family.has_likelihood:
            self._store_likelihood(estimates.log_likelihood, estimates.n_parameters, n_runs)
            title = self._likelihood_title(title)
        self._coefficients = replace(estimates.coefficients, title=title)

    def _family_with_likelihood(self) -> CountFamily | WithZeros:
        if not self._predictor.family.has_likelihood:
            raise ValueError(
                f'family="{self._predictor.family_name}" states a mean and a variance but no '
                'distribution, so it has no probabilities or likelihood. Use "negative_binomial" '
                'or "com_poisson".'
            )
        return self._predictor.distribution


def _warn_of_trouble(estimates: CountEstimates) -> None:
    predictor = estimates.predictor
    if predictor.roles.exposure is not None and not predictor.family.exposure_scales_mean:
        warn(
            f'With family="{predictor.family_name}" the exposure multiplies the rate exp(eta), not '
            "the mean, so twice the exposure need not predict twice the count. Pass the log of the "
            'exposure as an ordinary column, without exposure_feature, or use "negative_binomial" '
            'or "quasi_poisson".'
        )
    if estimates.lacks_dispersion:
        warn(
            "The data do not determine the dispersion: the model leaves next to no variation in "
            "the counts, or they pile up at their limit. Add replications, drop columns, or use "
            'family="poisson".',
            ConvergenceWarning,
        )
    elif not estimates.converged:
        warn(
            f"CountRegressor did not converge in {estimates.n_iter} Newton steps. The likelihood "
            "may rise without end along some term: set alpha > 0, drop columns, or raise max_iter.",
            ConvergenceWarning,
        )


def _bartlett_factor(n_runs: float, n_coefficients: int) -> float:
    """Find the mean likelihood ratio of a true variance, after a fit to normal runs."""
    if np.isinf(n_runs):
        return 1.0
    residual_df = max(n_runs - n_coefficients, 1.0)
    expected = n_runs * (np.log(n_runs / 2) - special.digamma(residual_df / 2)) - n_coefficients
    return max(float(expected), 1.0)
