"""The columns of a table: their names, the levels of factors, and the terms of a linear model."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.cells import (
    distinct_cells,
    find_spellings,
    group_spellings,
    has_text,
    is_missing,
    refuse_doubtful_spellings,
    spells_numbers,
    to_numbers,
)
from sklearn_mono._inputs.frames import (
    column_labels,
    declared_levels,
    is_category,
)
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Table, Vector
from sklearn_mono._warn import warn

UNSEEN = -1  # the code of a level that training did not see
# Text is taken for an identifier if its levels exceed both this number and this share of rows.
FEW_LEVELS = 5
LEVELS_PER_ROW = 0.8
AS_FACTOR = ", or list it in categorical_features if its values are levels"


@saved
@dataclass(frozen=True)
class Factor:
    """The column at `position`. A row holds the number of its level; the first is the baseline."""

    position: int
    levels: tuple[Any, ...]  # text, numbers or flags
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def level_names(self) -> list[str]:
        """The levels as text, whole numbers without a decimal point."""
        return [f"{level:.15g}" if type(level) is float else str(level) for level in self.levels]

    def encode(self, cells: NDArray[Any]) -> tuple[Vector, list[Any]]:
        """Give each cell its level's number, UNSEEN, or NaN if missing. List the unseen levels."""
        values, which = distinct_cells(cells)
        levels = list(map(plain, values))
        codes = np.array(find_spellings(levels, self.levels, UNSEEN), dtype=float)
        codes[[is_missing(value) for value in values]] = np.nan
        return codes[which], list(compress(levels, codes == UNSEEN))

    def among(self, kept: Mask) -> "Factor":
        """Keep some of the levels."""
        return replace(self, levels=tuple(compress(self.levels, kept)))


@saved
@dataclass(frozen=True)
class Columns:
    """The inputs, and which of them are factors.

    Unless `named`, the names are x0, x1, ... and only for display. A column of numbers forms one
    *term*, and a factor forms one for each level but the first.
    """

    names: tuple[str, ...]
    named: bool = True
    factors: tuple[Factor, ...] = ()
    labels: tuple[int, ...] = ()  # those of a frame whose columns are labelled by integers

    @classmethod
    def numbered(cls, count: int) -> "Columns":
        """Describe the columns of a bare array."""
        return cls(tuple(f"x{j}" for j in range(count)), named=False)

    @classmethod
    def of_table(cls, X: Table) -> "Columns":
        """Describe the columns of a frame or a two-dimensional array."""
        labels = column_labels(X)
        if labels and all(isinstance(label, str) for label in labels):
            return cls(tuple(map(str, labels)))
        numbered = cls.numbered(np.shape(X)[1])
        if all(isinstance(label, Integral) for label in labels):
            return replace(numbered, labels=tuple(map(int, labels)))
        return numbered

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
        position = int(column) % len(self)
        if column in self.labels and self.labels[position] != column:
            warn(
                f"{parameter} gives {column}, which is taken as a position: the column labelled "
                f"{self.labels[position]}, not the one labelled {column}. Name the columns by "
                "text, as with X.rename(columns=str), to refer to them by label."
            )
        return position

    def positions(self, columns: Any, parameter: str) -> Indices:
        """Find distinct columns, in the order given. One column needs no list around it."""
        if isinstance(columns, str) or not isinstance(columns, Iterable):
            columns = [columns]
        found = [self.position(column, parameter) for column in columns]
        for position in found:
            if found.count(position) > 1:
                raise ValueError(f"{parameter} gives {self.label(position)} twice; give it once.")
        return np.array(found, dtype=np.intp)

    def take(self, positions: Iterable[int]) -> "Columns":
        """Describe some of the columns, as a table of their own."""
        places = {int(old): new for new, old in enumerate(positions)}
        factors = [f for old in places if (f := self.factor(old)) is not None]
        moved = tuple(replace(factor, position=places[factor.position]) for factor in factors)
        return Columns(tuple(self.names[old] for old in places), self.named, moved)

    @property
    def is_factor(self) -> Mask:
        """Which columns are factors."""
        mask = np.zeros(len(self), dtype=bool)
        mask[[factor.position for factor in self.factors]] = True
        return mask

    def factor(self, position: int) -> Factor | None:
        """Find the factor in a column, if it holds one."""
        return next((factor for factor in self.factors if factor.position == position), None)

    @property
    def owners(self) -> Indices:
        """The column of each term."""
        widths = np.ones(len(self), dtype=np.intp)
        for factor in self.factors:
            widths[factor.position] = len(factor) - 1
        return np.repeat(np.arange(len(self)), widths)

    def terms_of(self, positions: Iterable[int]) -> Indices:
        """Find the terms of some columns, in the order given."""
        owners = self.owners
        found = [np.flatnonzero(owners == position) for position in positions]
        return np.concatenate([owners[:0], *found])

    def term_names(self, names: Sequence[str] | None = None) -> list[str]:
        """Name the terms, such as "load" and "policy[lifo]". `names` replace the columns' own."""
        terms = []
        for position, name in enumerate(self.names if names is None else names):
            factor = self.factor(position)
            if factor is None:
                terms.append(name)
            else:
                terms += [f"{name}[{level}]" for level in factor.level_names[1:]]
        return terms

    def expand(self, X: Matrix) -> Matrix:
        """Evaluate the terms. That of a level is 1 in its rows, and 0 elsewhere."""
        if not self.factors:
            return X
        owners = self.owners
        DENSE_ENTRIES.check(len(X) * len(owners), "With a column for each level, X has")
        terms = X[:, owners]
        for factor in self.factors:
            terms[:, owners == factor.position] = X[:, [factor.position]] == range(1, len(factor))
        return terms


def by_column(value: Any) -> Mapping[Any, Any] | None:
    """Read a dict, or a Series whose index names columns. Anything else is read by position."""
    if isinstance(value, Mapping):
        return value
    if not hasattr(value, "keys") or list(value.keys()) == list(range(len(value))):
        return None
    return dict(value)


# Finding the factors


def holds_levels(column: Table, where: str) -> bool:
    """Whether a column that the user did not mark is a factor. Refuse text that leaves a doubt."""
    if is_category(column):
        return True
    cells = np.asarray(column)
    if not has_text(cells):
        return False
    if spells_numbers(cells):
        if (np.modf(to_numbers(cells, where, AS_FACTOR))[0] != 0).any():  # codes have no decimals
            return False
        raise ValueError(f"{where} holds whole numbers as text. Convert it to numbers{AS_FACTOR}.")
    n_levels = len(_usual_spellings(cells))
    if n_levels > max(FEW_LEVELS, LEVELS_PER_ROW * len(cells)):
        raise ValueError(
            f"{where} holds text with {n_levels:,} different values in {len(cells):,} rows, "
            f"like an identifier. Drop it or convert it to numbers{AS_FACTOR}."
        )
    refuse_doubtful_spellings(cells, where, "list the column in categorical_features")
    return True


def find_factor(column: Table, position: int) -> Factor:
    """Find the levels that occur: in the order of the column's categories, or else sorted."""
    usual = _usual_spellings(np.asarray(column))
    if (declared := declared_levels(column)) is None:
        levels = sorted(usual.values(), key=lambda level: (isinstance(level, str), level))
        return Factor(position, tuple(levels))
    categories, ordered = declared
    levels = [usual[category] for category in map(plain, categories) if category in usual]
    return Factor(position, tuple(levels), ordered)


def plain(value: Any) -> Any:
    """Make a level a built-in value. Others, such as the intervals of a binning, become text."""
    if isinstance(value, np.number | np.bool_ | np.character):
        value = value.item()
    return value if type(value) in (int, float, bool) else str(value)


def _usual_spellings(cells: NDArray[Any]) -> dict[Any, Any]:
    """Map the commonest spelling of each level to the level's name, which has no outer spaces."""
    values, codes = distinct_cells(cells)
    counts: Counter[Any] = Counter()
    for value, count in zip(values, np.bincount(codes), strict=True):
        if not is_missing(value):
            counts[plain(value)] += count
    ranked = sorted(counts, key=lambda value: (-counts[value], isinstance(value, str), str(value)))
    usual = (ranked[first] for first in np.unique(group_spellings(ranked)))
    return {value: value.strip() if isinstance(value, str) else value for value in usual}
