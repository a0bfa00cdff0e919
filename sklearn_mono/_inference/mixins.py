"""What estimators with a likelihood, or with a table of coefficients, have alike."""

from sklearn.utils.validation import check_is_fitted

from sklearn_mono._inference.coefficients import Coefficients
from sklearn_mono._inference.criteria import aic, bic
from sklearn_mono._inference.selection import SelectableMixin
from sklearn_mono._inference.summary import Summary, column_names
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._typing import Matrix, Table


class LikelihoodMixin:
    """Sets `log_likelihood_`, `n_parameters_`, `aic_` and `bic_`."""

    def _store_likelihood(self, log_likelihood: float, n_parameters: int, n_runs: float) -> None:
        """Record a fit. Linear terms count by their rank, and runs by the sum of their weights."""
        self.log_likelihood_ = float(log_likelihood)
        self.n_parameters_ = int(n_parameters)
        self.aic_ = aic(log_likelihood, n_parameters)
        self.bic_ = bic(log_likelihood, n_parameters, n_runs)

    def _likelihood_title(self, name: str) -> str:
        """Head a summary with the model's name and figures."""
        return (
            f"{name}: log-likelihood {self.log_likelihood_:.2f}, AIC {self.aic_:.2f}, "
            f"BIC {self.bic_:.2f}"
        )


class SummaryMixin(SelectableMixin):
    """Gives `summary` and `coef_covariance_` to an estimator whose `fit` sets `_coefficients`."""

    _coefficients: Coefficients
    _columns: Columns

    def summary(self, alpha: float = 0.05, *, feature_names: Table = None) -> Summary:
        """Tabulate the estimates, with their standard errors, intervals and tests.

        The interval of a bounded parameter, such as a dispersion, stays in its range. Its test is
        against the value that gives the simpler model, and is left out if there is none.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the level of the intervals.
        feature_names : sequence of str, default=None
            Names for the columns of `X`, such as ``pipeline[:-1].get_feature_names_out()``. By
            default those seen in `fit`.

        Returns
        -------
        Summary
            The arrays `terms`, `estimate`, `std_error`, `pvalue`, `lower` and `upper`.
        """
        check_is_fitted(self)
        names = self._columns.term_names(column_names(self, feature_names))
        return self._coefficients.summary(names, alpha)

    @property
    def coef_covariance_(self) -> Matrix:
        """The covariance of the estimates, in the order of ``summary().terms``."""
        check_is_fitted(self)
        uncertainty = self._coefficients.uncertainty
        if not uncertainty.is_whole:
            raise AttributeError(
                "This model was saved by a release that kept only the standard errors. Fit it "
                "again for coef_covariance_."
            )
        return uncertainty.covariance
