"""What the summaries of the likelihood models say alike."""

from typing import Any

from sklearn_mono._typing import Indices


def errors_note(replication: Indices | None) -> str:
    """Say how the standard errors were found, given the codes of the replications."""
    if replication is not None and replication.any():
        return f"Errors are clustered by {replication.max() + 1:,} replications."
    note = "Errors from the observed information: they assume independent runs."
    return note if replication is None else f"{note} One replication is too few to cluster by."


def likelihood_title(name: str, estimator: Any) -> str:
    """Head a summary with the model's name and figures."""
    return (
        f"{name}: log-likelihood {estimator.log_likelihood_:.2f}, AIC {estimator.aic_:.2f}, "
        f"BIC {estimator.bic_:.2f}"
    )
