"""Cross-validation for replicated simulation runs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import BaseCrossValidator, KFold

from sklearn_mono._inputs.tables import points_as_they_appear
from sklearn_mono._prediction.held_out import split_points
from sklearn_mono._typing import Indices, Table


class DesignPointKFold(BaseCrossValidator):
    """K-fold cross-validation that holds out whole design points.

    Plain KFold leaves replications of a test row in the training set, so it scores how well a model
    recalls known points. This scores how well it predicts new ones. Equal rows of `X` are one
    design point, so no `groups` are needed. Without equal rows, the folds are those of KFold.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2. Their numbers of design points differ by at most one.
    shuffle : bool, default=False
        Whether to shuffle the design points, rather than take them as they first appear.
    random_state : int, RandomState instance or None, default=None
        The seed of the shuffle.

    Examples
    --------
    >>> from sklearn_mono.model_selection import DesignPointKFold
    >>> X = [[0], [1], [2], [0], [1], [2]]
    >>> [test.tolist() for train, test in DesignPointKFold(3).split(X)]
    [[0, 3], [1, 4], [2, 5]]
    """

    def __init__(
        self, n_splits: int = 5, *, shuffle: bool = False, random_state: Any = None
    ) -> None:
        KFold(n_splits, shuffle=shuffle, random_state=random_state)  # refuses what KFold refuses
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state

    def split(
        self, X: Table, y: Table = None, groups: Table = None
    ) -> Iterator[tuple[Indices, Indices]]:
        """Generate the rows of each fold.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_runs, n_features)
            One row per run. Columns may hold text.
        y, groups : object, default=None
            Unused.

        Yields
        ------
        train, test : ndarray
            Positions of rows.
        """
        point = _sparse_points(X) if sparse.issparse(X) else points_as_they_appear(X)
        folds = KFold(self.n_splits, shuffle=self.shuffle, random_state=self.random_state)
        yield from split_points(point, folds)

    def get_n_splits(self, X: Table = None, y: Table = None, groups: Table = None) -> int:
        """Return the number of folds. The arguments are unused."""
        return self.n_splits


def _sparse_points(X: Table) -> Indices:
    """Give each row of a sparse table the number of its design point, without making it dense."""
    X = sparse.csr_array(X, copy=True)
    X.sum_duplicates()
    X.eliminate_zeros()
    spans = map(slice, X.indptr[:-1], X.indptr[1:])
    keys = ((X.indices[span].tobytes(), X.data[span].tobytes()) for span in spans)
    seen: dict[tuple[bytes, bytes], int] = {}
    return np.array([seen.setdefault(key, len(seen)) for key in keys])
