"""The EGLS estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_mono._base import whole_fit
from sklearn_mono._inference.coefficients import SummaryMixin
from sklearn_mono._inference.hypothesis import HypothesisTest
from sklearn_mono._inputs.parameters import check_flag, check_option
from sklearn_mono._numerics.covariance import KINDS
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._prediction.family_laws import LinkLaw
from sklearn_mono._prediction.laws import NoisyLaw
from sklearn_mono._prediction.mixins import RegressorWithIntervals
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.regression._egls._analysis import STD_ERRORS, analyse


class EGLSRegressor(SummaryMixin, RegressorMixin, RegressorWithIntervals):
    """Linear regression for replicated runs with uneven and correlated noise.

    The means ``w`` of the design points follow ``w = X b + e``, where ``e`` has a covariance ``V``
    that is estimated from the replications. Estimated generalized least squares (EGLS) gives
    ``b = (X' V^-1 X)^-1 X' V^-1 w``. Under common random numbers it can be far more precise than
    ordinary least squares (OLS), whose usual standard errors are then wrong as well.

    Intervals for the mean rest on the coefficients' errors, and add any lack of fit that the runs
    reveal. Those for one run add its noise, which may be uneven and skewed.

    Parameters
    ----------
    covariance : {"auto", "blended", "full", "shrunk", "diagonal", "identity"}, default="auto"
        "full" is the sample covariance, as published: it needs more replications than design
        points, and warns if the model lacks fit. "shrunk" pulls the variances together and the
        correlations toward zero. "diagonal" is weighted least squares, and "identity" is OLS.
        "blended" mixes the sample covariance with smoothed variances, adds a variance for the lack
        of fit, and weights each replication by the covariance of the others. So it is safe under
        skewed noise, and where the model is only an approximation. "auto" is "blended", or OLS
        without replicates.
    std_errors : {"auto", "jackknife", "plugin", "HC0", "HC1", "HC2", "HC3"}, default="auto"
        "jackknife" leaves out one replication at a time, or one run if there are no labels.
        "plugin" takes `V` as known, and for OLS is the classical formula. The HC kinds allow for
        unequal variances, and assume independent runs. "auto" is the jackknife, except that OLS on
        independent runs gets "HC3".
    fit_intercept : bool, default=True
        Whether the model has a constant.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    intercept_ : float
        The constant, or 0.
    coef_ : ndarray of shape (n_terms,)
        One per column of numbers, and one per level of a factor but the first. That of a term
        collinear with earlier ones is 0, and `summary` names it.
    term_names_ : ndarray of shape (n_terms,)
        The names of these terms, such as "load" and "policy[lifo]".
    coef_covariance_ : ndarray
        The covariance of the estimates, in the order of ``summary().terms``.
    covariance_type_ : str
        The `covariance` used. It is "identity" where no replications differ.
    lack_of_fit_scale_ : float
        The standard deviation of the true means about the model, under "blended"; else 0.
    std_errors_ : str
        The kind of standard error used.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    References
    ----------
    L. P. D. Garces, T. Bogomolov and B. Chiera (2021). Regression-based approaches for simulation
    meta-modelling in the presence of heterogeneity and correlation.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import EGLSRegressor
    >>> rng = np.random.default_rng(0)
    >>> load, seed = np.repeat(np.arange(6.0), 30), np.tile(np.arange(30), 6)
    >>> y = 1 + 2 * load + rng.normal(size=30)[seed] + rng.normal(0, 0.1, 180)
    >>> model = EGLSRegressor().fit(load[:, None], y, replication=seed)
    >>> table = model.summary()
    >>> table.estimate.round(2), table.std_error.round(3)
    (array([0.9 , 1.99]), array([0.148, 0.004]))
    >>> model.lack_of_fit_test()
    Rao's lack-of-fit test: statistic 0.06159 on 4, 26 df, p = 0.993
    """

    def __init__(
        self,
        covariance: str = "auto",
        *,
        std_errors: str = "auto",
        fit_intercept: bool = True,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.covariance = covariance
        self.std_errors = std_errors
        self.fit_intercept = fit_intercept
        self.categorical_features = categorical_features

    @whole_fit
    def fit(
        self, X: Table, y: Table, *, replication: Table = None, sample_weight: Table = None
    ) -> Self:
        """Estimate the covariance, the coefficients and their errors.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_runs, n_features)
            One row per run. Equal rows are one design point.
        y : array-like of shape (n_runs,)
            The response.
        replication : array-like of shape (n_runs,), default=None
            Runs with the same label used the same random numbers. Without labels, runs count as
            independent.
        sample_weight : array-like of shape (n_runs,), default=None
            How many times each row counts. Without labels its repeats are further runs. With
            labels they stay in its replication: they give the row more say in its point's mean,
            and add no replication.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_option("covariance", self.covariance, ("auto", "blended", *KINDS))
        check_option("std_errors", self.std_errors, STD_ERRORS)
        check_flag("fit_intercept", self.fit_intercept)
        runs = self._read_runs(X, y, sample_weight, replication)
        with one_blas_thread():
            found = analyse(runs, self.covariance, self.std_errors, bool(self.fit_intercept))

        estimate = found.coefficients.estimate
        self.intercept_ = float(estimate[0]) if self.fit_intercept else 0.0
        self.coef_ = estimate[int(self.fit_intercept) :].copy()
        self.term_names_ = np.array(runs.columns.term_names(), dtype=object)
        self.covariance_type_ = found.covariance_type
        self.std_errors_ = found.coefficients.uncertainty.method
        self.lack_of_fit_scale_ = found.lack_of_fit_scale
        self._coefficients = found.coefficients
        self._diagnostics = found.diagnostics
        self._error = found.prediction_error
        if self.covariance_type_ == "full" and (rejection := found.diagnostics.rejection):
            warn(
                f'The model shows lack of fit ({rejection}), under which covariance="full" can '
                'predict far worse than OLS. Add terms, or use covariance="auto".'
            )
        return self

    def lack_of_fit_test(self) -> HypothesisTest:
        """Test whether the model passes through the true means of the design points.

        Given `replication` this is Rao's F test or, where the replications are too few for that,
        Box's approximate one. For independent runs it is the classical F test against pure error.

        Returns
        -------
        HypothesisTest
            Its `name`, `statistic`, `pvalue`, and the pair `df`.
        """
        check_is_fitted(self)
        return _allowed(self._diagnostics.lack_of_fit)

    def breusch_pagan_test(self, studentize: bool = True) -> HypothesisTest:
        """Test whether the variance of the OLS residuals changes with the columns of `X`.

        Parameters
        ----------
        studentize : bool, default=True
            Whether to use Koenker's form, which does not assume normal noise.

        Returns
        -------
        HypothesisTest
            Its `name`, chi-squared `statistic`, `df` and `pvalue`.
        """
        check_flag("studentize", studentize)
        check_is_fitted(self)
        tests = self._diagnostics
        return _allowed(tests.koenker if studentize else tests.breusch_pagan)

    def _predict(self, X: Matrix) -> Vector:
        return self._columns.expand(X) @ self.coef_ + self.intercept_

    def _mean_law(self, X: Matrix) -> LinkLaw:
        prediction = self._predict(X)
        return LinkLaw.in_range(self._error.at(X, prediction), prediction, None)

    def _run_law(self, X: Matrix) -> NoisyLaw:
        return self._error.run_law(X, self._predict(X), self._mean_law(X))


def _allowed(test: HypothesisTest | str) -> HypothesisTest:
    if isinstance(test, str):
        raise ValueError(test)
    return test
