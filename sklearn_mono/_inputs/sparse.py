"""Sparse tables, which OneHotEncoder makes by default."""

import math

from scipy import sparse

from sklearn_mono._typing import Table

MAX_ENTRIES = 250_000_000


def densify(X: Table) -> Table:
    """Turn a sparse matrix into an array, and pass anything else through."""
    if not sparse.issparse(X):
        return X
    if math.prod(X.shape) > MAX_ENTRIES:
        raise ValueError(
            f"A sparse X of shape {X.shape} is over the limit of {MAX_ENTRIES:,} entries, as this "
            "model works on dense columns. Merge rare levels, with OneHotEncoder's max_categories."
        )
    return X.toarray()
