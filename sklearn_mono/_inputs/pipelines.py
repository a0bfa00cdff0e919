"""The model inside a pipeline or a search, for the methods that those do not pass on."""

from typing import Any

from sklearn.pipeline import Pipeline

from sklearn_mono._typing import Table


def unwrap(estimator: Any, X: Table) -> tuple[Any, Table]:
    """Find the fitted final model, and `X` as it reaches it."""
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_, X)
    if not isinstance(estimator, Pipeline):
        return estimator, X
    *transformers, model = (step for _, step in estimator.steps)
    for transformer in transformers:
        if transformer not in (None, "passthrough"):
            X = transformer.transform(X)
    return unwrap(model, X)
