"""Tables that go to any model as they are, so that cells may be missing or hold anything."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_mono._inputs.cells import code_values, is_text
from sklearn_mono._inputs.columns import Columns, Factor, find_factor, holds_levels
from sklearn_mono._inputs.frames import column_of
from sklearn_mono._inputs.signs import parse_signs
from sklearn_mono._inputs.tables import as_table
from sklearn_mono._typing import Matrix, Signs, Table


def describe(X: Table, models: Iterable[Any] = ()) -> tuple[Table, Columns]:
    """Find the factors of a table: its text, its categories, and what the models take as such."""
    X = as_table(X)
    if len(X.shape) != 2 or 0 in X.shape:
        raise ValueError(f"X must be a table with a row per point; got the shape {X.shape}.")
    marked = {factor.position for model in models for factor in _factors_of(model)}
    factors = [
        find_factor(column_of(X, j), j)
        for j in range(X.shape[1])
        if j in marked or _holds_levels(column_of(X, j))
    ]
    return X, in_numeric_order(replace(Columns.of_table(X), factors=tuple(factors)))


def has_numbers_as_levels(factor: Factor) -> bool:
    """Whether the levels have an order of their own, declared or not."""
    return not any(map(is_text, factor.levels))


def in_numeric_order(columns: Columns) -> Columns:
    """Sort the levels that are numbers, unless their order was declared."""
    factors = (
        replace(f, levels=tuple(sorted(f.levels)))
        if has_numbers_as_levels(f) and not f.ordered
        else f
        for f in columns.factors
    )
    return replace(columns, factors=tuple(factors))


def read_signs(monotonic_cst: Any, columns: Columns) -> Signs:
    """Read signs as an estimator does, but let a factor of numbers be given one of its own."""
    if np.iterable(monotonic_cst):
        factors = (
            replace(f, ordered=f.ordered or has_numbers_as_levels(f)) for f in columns.factors
        )
        columns = replace(columns, factors=tuple(factors))
    return parse_signs(monotonic_cst, columns)


def sorting_codes(X: Table, columns: Columns) -> Matrix:
    """Replace the cells by numbers that sort as they do. Missing ones come last."""
    codes = np.empty(X.shape)
    for j in range(len(columns)):
        column = column_of(X, j)
        cells = np.asarray(column)
        if cells.dtype == object or columns.is_factor[j]:
            factor = columns.factor(j) or find_factor(column, j)
            codes[:, j] = np.nan_to_num(factor.encode(cells)[0], nan=len(factor))
        else:
            codes[:, j] = code_values(cells)[0]
    return codes


def _factors_of(model: Any) -> tuple[Factor, ...]:
    model = getattr(model, "best_estimator_", model)
    return Columns.of_estimator(model).factors if hasattr(model, "n_features_in_") else ()


def _holds_levels(column: Table) -> bool:
    try:
        return holds_levels(column, "X")
    except ValueError:  # what our estimators refuse, another library's may take
        return True
