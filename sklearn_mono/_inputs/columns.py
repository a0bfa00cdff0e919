"""Columns by name or by position."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from sklearn_mono._typing import Indices, Table


@dataclass(frozen=True)
class Columns:
    """The names of the inputs. Unless `named`, they are x0, x1, ... and only for display."""

    names: tuple[str, ...]
    named: bool = True

    @classmethod
    def numbered(cls, count: int) -> "Columns":
        """Describe the columns of a bare array."""
        return cls(tuple(f"x{j}" for j in range(count)), named=False)

    @classmethod
    def of_estimator(cls, estimator: Any) -> "Columns":
        """Describe the columns that an estimator saw in `fit`."""
        if hasattr(estimator, "feature_names_in_"):
            return cls(tuple(estimator.feature_names_in_))
        return cls.numbered(estimator.n_features_in_)

    @classmethod
    def of_table(cls, X: Table) -> "Columns":
        """Describe the columns of a frame or a two-dimensional array."""
        if hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns):
            return cls(tuple(X.columns))
        return cls.numbered(np.shape(X)[1])

    def __len__(self) -> int:
        return len(self.names)

    def label(self, position: int) -> str:
        """Refer to a column in a message."""
        return f"column {self.names[position]!r}" if self.named else f"column {position}"

    def position(self, column: Any, parameter: str) -> int:
        """Find one column, given as (part of) the value of `parameter`."""
        if isinstance(column, str):
            if not self.named:
                raise ValueError(
                    f"{parameter} names the column {column!r}, but X has no column names. Pass a "
                    'data frame, call set_output(transform="pandas") on the Pipeline so that its '
                    "steps keep the names, or give columns by position."
                )
            if column not in self.names:
                raise ValueError(
                    f"{parameter} names the column {column!r}, which X does not have. "
                    f"Its columns are {list(self.names)}."
                )
            return self.names.index(column)
        is_position = isinstance(column, Integral) and not isinstance(column, bool)
        if not is_position or not -len(self) <= column < len(self):
            raise ValueError(
                f"{parameter} must give columns by name or by a position from 0 to "
                f"{len(self) - 1}, as X has n_features={len(self)}; got {column!r}."
            )
        return int(column) % len(self)

    def positions(self, columns: Any, parameter: str) -> Indices:
        """Find distinct columns, in the order given. One column needs no list around it."""
        if isinstance(columns, str) or not isinstance(columns, Iterable):
            columns = [columns]
        found = [self.position(column, parameter) for column in columns]
        for position in found:
            if found.count(position) > 1:
                raise ValueError(f"{parameter} gives {self.label(position)} twice; give it once.")
        return np.array(found, dtype=np.intp)
