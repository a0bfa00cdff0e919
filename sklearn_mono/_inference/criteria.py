"""Information criteria. Lower is better."""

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
