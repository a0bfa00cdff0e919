"""How `Surrogate` looks inside scikit-learn's wrappers, for the model and for its factors.

A factor is traced back from the step that takes it to the inputs, with its levels, through steps
whose action is known. Any other step loses it, unless there are rows to show where it came from.
"""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    RobustScaler,
    StandardScaler,
)

from sklearn_mono._inputs.cells import code_values, is_missing, is_text
from sklearn_mono._inputs.columns import Columns, Factor, plain
from sklearn_mono._inputs.frames import column_arrays
from sklearn_mono._inputs.tables import as_table
from sklearn_mono._typing import Table

SCALERS = (MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler)  # which only change units


def take_apart(model: Any) -> tuple[list[Any], Any, list[Any]]:
    """Find the steps that the inputs pass, the model behind them, and the response's transforms."""
    steps, target_transformers = [], []
    while True:
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif isinstance(model, Pipeline):
            *before, model = (step for _, step in model.steps)
            steps += [step for step in before if step not in (None, "passthrough")]
        elif isinstance(model, TransformedTargetRegressor) and hasattr(model, "regressor_"):
            target_transformers.append(model.transformer_)
            model = model.regressor_
        else:
            return steps, model, target_transformers


def columns_of(step: Any) -> Columns | None:
    """Describe the columns that one step or model saw in `fit`."""
    if isinstance(columns := getattr(step, "_columns", None), Columns):
        return columns
    if hasattr(step, "feature_names_in_"):
        return Columns(tuple(step.feature_names_in_))
    return Columns.numbered(step.n_features_in_) if hasattr(step, "n_features_in_") else None


def factors_of_chain(steps: list[Any], later: list[Factor]) -> list[Factor]:
    """Trace factors back through some steps, given those among the last one's outputs."""
    for step in reversed(steps):
        before, inner, _ = take_apart(step)
        found = {factor.position: factor for factor in _factors_of_step(inner, later)}
        later = factors_of_chain(before, [found[position] for position in sorted(found)])
    return later


def factors_shown_by(X: Table, steps: list[Any]) -> list[Factor]:
    """Find the factors of a chain, also any input that groups these rows as a later factor does."""
    found = factors_of_chain(steps, [])
    for k in range(1, len(steps)):
        if len(later := factors_of_chain(steps[k:], [])) > len(found):
            rows = functools.reduce(lambda rows, step: step.transform(rows), steps[:k], X)
            cells = column_arrays(as_table(rows))
            by_grouping = {_grouping(cells[factor.position]): factor for factor in later}
            traced = {factor.position for factor in found}
            for j, grouping in enumerate(map(_grouping, column_arrays(as_table(X)))):
                if grouping in by_grouping and j not in traced:
                    found.append(Factor(j, (), by_grouping[grouping].ordered))
    return found


def _grouping(cells: NDArray[Any]) -> bytes:
    """Give each row the first row that has its value, as a key that ignores what the values are."""
    codes = code_values(cells)[0]
    return np.unique(codes, return_index=True)[1][codes].tobytes()


def _factors_of_step(step: Any, later: list[Factor]) -> list[Factor]:
    """Find the inputs that a step takes as levels, or hands on to become the `later` factors."""
    if step in (None, "passthrough") or (isinstance(step, FunctionTransformer) and not step.func):
        return later
    if (columns := columns_of(step)) is None:
        return []
    if hasattr(step, "output_names_"):  # the model of each output gets all inputs
        marked = [f for member in step.estimators_ for f in factors_of_chain([member], [])]
        return [*marked, *columns.factors]
    if columns.factors:
        return list(columns.factors)
    if hasattr(step, "categories_"):  # an encoder
        return [_encoded(j, categories) for j, categories in enumerate(step.categories_)]
    if getattr(step, "is_categorical_", None) is not None:  # gradient boosting
        return [Factor(j, (), ordered=True) for j in np.flatnonzero(step.is_categorical_).tolist()]
    if isinstance(step, ColumnTransformer):
        return _factors_of_parts(step, columns, later)
    if isinstance(step, FeatureUnion):
        return [f for _, part in step.transformer_list for f in factors_of_chain([part], [])]
    if hasattr(step, "named_estimators_"):  # a vote or a stack, whose members get all inputs
        return [f for member in step.estimators_ for f in factors_of_chain([member], [])]
    if isinstance(step, SCALERS):
        return [_unscaled(factor, step) for factor in later]
    if later and hasattr(step, "get_support"):  # a selector
        kept = step.get_support(indices=True).tolist()
        return [replace(factor, position=kept[factor.position]) for factor in later]
    if later and hasattr(step, "add_indicator"):  # an imputer, which may drop or add columns
        names = step.get_feature_names_out().tolist()
        kept = [factor for factor in later if names[factor.position] in columns.names]
        return [replace(f, position=columns.names.index(names[f.position])) for f in kept]
    return []


def _factors_of_parts(step: Any, columns: Columns, later: list[Factor]) -> list[Factor]:
    """Ask each part of a ColumnTransformer, which has some of the inputs and of the outputs."""
    found = []
    for name, part, chosen in step.transformers_:
        start, stop = step.output_indices_[name].start, step.output_indices_[name].stop
        own = [replace(f, position=f.position - start) for f in later if start <= f.position < stop]
        if start < stop and (factors := factors_of_chain([part], own)):
            taken = _chosen_positions(chosen, columns)
            found += [replace(factor, position=taken[factor.position]) for factor in factors]
    return found


def _chosen_positions(chosen: Any, columns: Columns) -> list[int]:
    """Read names, positions, a mask or a slice."""
    keys = [chosen.start, chosen.stop] if isinstance(chosen, slice) else chosen
    positions = pd.Series(range(len(columns)), index=columns.names)
    if any(map(is_text, keys)):
        return positions.loc[chosen].tolist()
    return np.arange(len(columns))[chosen].tolist()


def _encoded(position: int, categories: NDArray[Any]) -> Factor:
    """Describe a column of an encoder. Levels that are numbers keep their order."""
    levels = tuple(plain(level) for level in categories if not is_missing(level))
    return Factor(position, levels, ordered=not any(map(is_text, levels)))


def _unscaled(factor: Factor, scaler: Any) -> Factor:
    """Give levels their original units, and round off the error of scaling them twice."""
    if not factor.levels:
        return factor
    table = np.outer(factor.levels, np.ones(scaler.n_features_in_))
    levels = scaler.inverse_transform(table)[:, factor.position]
    decimals = 12 - int(np.log10(np.abs(levels).max() or 1))
    return replace(factor, levels=tuple(round(level, decimals) for level in levels.tolist()))
