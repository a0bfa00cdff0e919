"""The settings of a question that may concern several models, and each model's view of them."""

from typing import Any

import numpy as np

from sklearn_mono._inputs.columns import Columns, Factor, by_column
from sklearn_mono._inputs.domain import Domain, InputValues
from sklearn_mono._inputs.frames import take_columns
from sklearn_mono._inputs.levels import Levels
from sklearn_mono._typing import Matrix, Table


def read_domain(bounds: Any, fixed: Any, inputs_of_models: list[Columns | None]) -> Domain:
    """Read `bounds`. An input that is fixed, or a factor of a model, need not be among them."""
    known = [columns for columns in inputs_of_models if columns is not None]
    stated = by_column(bounds)
    if not stated or not all(isinstance(name, str) for name in stated):
        domain = Domain.of_columns(bounds, known[0]) if known else Domain.read(bounds)
        return domain.holding(fixed)

    entries = dict(stated)
    held = by_column(fixed) or {}
    needed = {name: None for columns in known if columns.named for name in columns.names}
    for name, value in held.items():
        if name in needed and name not in entries:
            entries[name] = Levels([value])
    domain = Domain.read(entries)
    inputs = dict(zip(domain.names, domain.inputs, strict=True))
    for columns in (columns for columns in known if columns.named):
        for factor in columns.factors:
            if (name := columns.names[factor.position]) not in held:
                inputs[name] = _seen_levels(inputs.get(name), factor, name)
    if missing := [name for name in needed if name not in inputs]:
        strays = [name for name in inputs if name not in needed]
        hint = f" It names {strays}, which no model has." if strays else ""
        raise ValueError(
            f"bounds lacks {missing}, which a model takes.{hint} Give each input its bounds, or "
            "hold it at a value in fixed."
        )
    return Domain(tuple(inputs.values()), tuple(inputs), named=True).holding(fixed)


def _seen_levels(given: InputValues | None, factor: Factor, name: str) -> InputValues:
    """Keep an input to the levels that a model saw, or take them all if it lists none."""
    if given is not None and given.distribution is not None:
        return InputValues.read(given.distribution.source, f"column {name!r}", factor)
    if given is None or not given.is_discrete:
        return InputValues.of_factor(factor.levels)
    listed = given.levels or range(int(given.low), int(given.high) + 1, given.step)
    if len(listed) <= len(factor) and not factor.encode(np.array(listed, dtype=object))[1]:
        return given
    entry = listed if isinstance(listed, range) else Levels(listed)
    return InputValues.read(entry, f"column {name!r}", factor)


def refuse_strays(domain: Domain, inputs_of_models: list[Columns | None]) -> None:
    """Refuse an input that no model has, where all models say which they have."""
    named = [columns for columns in inputs_of_models if columns is not None and columns.named]
    used = {name for columns in named for name in columns.names}
    if len(named) == len(inputs_of_models) and (strays := set(domain.names) - used):
        raise ValueError(
            f"bounds names {sorted(strays)}, which no model has. Correct or drop that. The "
            f"columns are {sorted(used)}."
        )


def table_for(columns: Columns | None, domain: Domain, X: Matrix) -> Table:
    """Give a function all inputs of some settings, and a model its own, in its own order."""
    if columns is None or columns.names == domain.names:
        is_named = domain.named and (columns is None or columns.named)
        return domain.write(X, "pandas" if is_named else None)
    if columns.named and domain.named:
        domain.columns.positions(columns.names, "A model")  # which names any that is missing
        return take_columns(domain.write(X, "pandas"), columns.names)
    if len(columns) != len(domain):
        raise ValueError(
            f"A model takes {len(columns)} inputs without names, but bounds describe "
            f"{len(domain)}. Give an entry for each, or fit the models to frames."
        )
    return domain.write(X, None)
