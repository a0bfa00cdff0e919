"""Columns whose values are levels, and not numbers."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.cells import distinct_cells, is_missing
from sklearn_mono._inputs.numerals import has_text, spells_numbers, to_numbers
from sklearn_mono._inputs.spellings import (
    find_spellings,
    group_spellings,
    refuse_doubtful_spellings,
)
from sklearn_mono._saved import saved
from sklearn_mono._typing import Mask, Table, Vector

UNSEEN = -1  # the code of a level that training did not see
# Text with more levels than both of these, the second per row, identifies rows.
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


def plain(value: Any) -> Any:
    """Make a level a built-in value. Others, such as the intervals of a binning, become text."""
    if isinstance(value, np.number | np.bool_ | np.character):
        value = value.item()
    return value if type(value) in (int, float, bool) else str(value)


def is_category(dtype: Any) -> bool:
    """Whether a type of pandas or polars declares levels."""
    is_arrow = str(dtype).startswith("dictionary")
    return is_arrow or type(dtype).__name__ in ("CategoricalDtype", "Categorical", "Enum")


def find_factor(column: Table, position: int) -> Factor:
    """Find the levels that occur: in the order of the column's categories, or else sorted."""
    usual = _usual_spellings(np.asarray(column))
    is_enum = type(column.dtype).__name__ == "Enum"
    if is_enum or type(column.dtype).__name__ == "CategoricalDtype":
        categories = map(plain, column.dtype.categories)
        levels = tuple(usual[category] for category in categories if category in usual)
        return Factor(position, levels, ordered=is_enum or bool(column.dtype.ordered))
    return Factor(position, tuple(sorted(usual.values(), key=lambda v: (isinstance(v, str), v))))


def holds_levels(column: Table, where: str) -> bool:
    """Whether a column that the user did not mark is a factor. Refuse text that leaves a doubt."""
    if is_category(column.dtype):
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
