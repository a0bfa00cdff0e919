"""The frame under every estimator."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.frames import column_labels
from sklearn_mono._inputs.query import Query
from sklearn_mono._inputs.runs import ResponseReader, Runs, read_runs, read_vector
from sklearn_mono._inputs.tables import as_table, read_rows, read_table
from sklearn_mono._saved import Saved
from sklearn_mono._typing import Matrix, Table
from sklearn_mono._warn import warn

Fit = TypeVar("Fit", bound=Callable[..., Any])


def whole_fit(fit: Fit) -> Fit:
    """Make a `fit` start afresh, and leave the estimator as it was if refused or interrupted."""

    @functools.wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        state = vars(self)
        before = dict(state)
        try:
            for name in before:
                if name.endswith("_") and not name.startswith("_"):
                    del state[name]
            return fit(self, *args, **kwargs)
        except BaseException:
            state.update(before)
            for name in state.keys() - before.keys():
                del state[name]
            raise

    return cast(Fit, guarded)


class Estimator(Saved, BaseEstimator):
    """An estimator that reads runs in `fit`, and then reads queries by the same columns.

    Its `fit` is marked `@whole_fit`, and takes `sample_weight` and `replication`. Under metadata
    routing it asks for `replication`.
    """

    __metadata_request__fit = {"replication": True}

    categorical_features: Any
    _columns: Columns

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _read_inputs(self, X: Table) -> tuple[Matrix, Columns]:
        """Validate the training rows, and record their columns."""
        X = as_table(X)
        values, self._columns = read_table(X, self.categorical_features)
        validate_data(self, X, skip_check_array=True)
        self.n_features_in_ = len(self._columns)
        return values, self._columns

    def _read_runs(
        self,
        X: Table,
        y: Table,
        sample_weight: Table = None,
        replication: Table = None,
        read_response: ResponseReader = read_vector,
    ) -> Runs:
        """Validate the arguments of `fit`. A level whose rows have no weight counts as unseen."""
        values, columns = self._read_inputs(X)
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = read_response(y, len(values), "y")
        runs = read_runs(values, columns, y, sample_weight, replication)
        self._columns = runs.columns
        if runs.replication is not None and len(runs.y) > 1 and not runs.replication.any():
            warn(
                "All runs have the same replication label, so they share their noise. No fit can "
                "see it, and the intervals will be too narrow. Run a second replication, or give "
                "each run its own seed. If the runs are independent or exact, leave the labels out."
            )
        return runs

    def _read_query(self, X: Table) -> Query:
        """Validate the rows at which a fitted model is asked."""
        check_is_fitted(self)
        X = as_table(X)
        # scikit-learn words any complaint, but its check costs more than a prediction at one row.
        fitted = self.n_features_in_, list(getattr(self, "feature_names_in_", ()))
        if len(X.shape) == 2 and (X.shape[1], column_labels(X)) != fitted:
            validate_data(self, X, skip_check_array=True, reset=False)
        return Query.of(read_rows(X, self._columns), self._columns)
