"""Information criteria, and the attributes in which an estimator reports them. Lower is better."""

import math


def aic(log_likelihood: float, n_parameters: int) -> float:
    """Compute Akaike's criterion."""
    return float(2 * n_parameters - 2 * log_likelihood)


def bic(log_likelihood: float, n_parameters: int, n_runs: float) -> float:
    """Compute Schwarz's criterion. With weights, `n_runs` is their sum."""
    return float(n_parameters * math.log(n_runs) - 2 * log_likelihood)


def icl(log_likelihood: float, n_parameters: int, n_runs: float, entropy: float) -> float:
    """Compute the integrated completed likelihood: BIC plus twice the entropy of the classes."""
    return bic(log_likelihood, n_parameters, n_runs) + 2 * float(entropy)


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
