"""The parameter `bounds`, and the coded units that it defines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_mono._inputs.columns import Columns, by_column
from sklearn_mono._inputs.distributions import Distribution, is_distribution
from sklearn_mono._inputs.frames import is_frame
from sklearn_mono._inputs.levels import Levels, lists_levels
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector


@saved
@dataclass(frozen=True)
class Box:
    """A (low, high) row per input. In coded units each runs from -1 to 1, or is the point 0."""

    bounds: Matrix

    @property
    def center(self) -> Vector:
        """The point that is coded as 0."""
        return self.bounds[:, 0] / 2 + self.bounds[:, 1] / 2

    @property
    def scale(self) -> Vector:
        """The length of a coded unit."""
        half = self.bounds[:, 1] / 2 - self.bounds[:, 0] / 2
        return np.where(half > 0, half, 1.0)

    def encode(self, X: Matrix) -> Matrix:
        """Convert to coded units."""
        return (X - self.center) / self.scale

    def clip(self, X: Matrix) -> Matrix:
        """Move each row to the nearest point of the box."""
        return np.clip(X, self.bounds[:, 0], self.bounds[:, 1])


def resolve_bounds(bounds: Any, columns: Columns, X: Matrix) -> Matrix:
    """Read a pair per input, one pair for all, or a dict. What is not given is the range of X.

    A factor runs over the numbers of its levels, whatever is given for it.
    """
    box = np.column_stack([X.min(axis=0), X.max(axis=0)])
    for j, pair in stated_bounds(bounds, columns).items():
        if pair is not None and columns.factor(j) is None:
            box[j] = read_interval(pair, columns.label(j), box[j])
    return box


def stated_bounds(bounds: Any, columns: Columns) -> dict[int, Any]:
    """Find the entry of `bounds` for each column that has one, in the order given."""
    if bounds is None:
        return {}
    refuse_frame(bounds)
    if (named := by_column(bounds)) is not None:
        return dict(zip(columns.positions(named, "bounds").tolist(), named.values(), strict=True))
    if is_one_entry(bounds):
        return dict.fromkeys(range(len(columns)), bounds)
    pairs = list(bounds) if np.iterable(bounds) and not isinstance(bounds, str) else []
    if len(pairs) != len(columns):
        raise ValueError(
            f"bounds must be a (low, high) pair for each of the {len(columns)} inputs, one "
            f"pair for all, or a dict of pairs by column; got {bounds!r}."
        )
    return dict(enumerate(pairs))


def is_one_entry(bounds: Any) -> bool:
    """Whether `bounds` is one pair, range, set of levels or distribution, and no list of those."""
    if isinstance(bounds, range | Levels) or is_distribution(bounds):
        return True
    if isinstance(bounds, str | dict) or not hasattr(bounds, "__len__") or not np.iterable(bounds):
        return False
    return (len(list(bounds)) == 2 or lists_levels(bounds)) and all(map(np.isscalar, bounds))


def refuse_frame(bounds: Any) -> None:
    """Refuse bounds whose layout would have to be guessed."""
    if is_frame(bounds):
        raise ValueError(
            "bounds cannot be a frame, which may hold an input in each row or in each column. "
            'Give a dict of (low, high) pairs, such as X.agg(["min", "max"]).to_dict("list").'
        )


def read_interval(pair: Any, label: str, seen: Vector | None = None) -> Vector:
    """Validate one input's bounds. They may coincide only at the one value `seen` in training.

    A range, flags or `Levels` of numbers stand for their least and greatest value, and a
    distribution for its box.
    """
    if is_distribution(pair):
        return Distribution.read(pair, label).box
    if isinstance(pair, range) and pair:
        pair = sorted([pair[0], pair[-1]])
    elif lists_levels(pair) and set(pair) == {False, True}:
        pair = (0, 1)
    elif isinstance(pair, Levels):
        pair = (min(pair.values), max(pair.values))
    try:
        interval = np.array(pair, dtype=float)
    except (TypeError, ValueError):
        interval = np.empty(0)
    if interval.shape != (2,) or not np.isfinite(interval).all():
        raise ValueError(
            f"The bounds of {label} must be two finite numbers; got {pair!r}. For an input that "
            "takes only some numbers, give a range or design.Levels."
        )
    if interval[0] >= interval[1] and (seen is None or (interval != seen).any()):
        raise ValueError(f"The bounds of {label} are empty: {pair!r}. Give low < high.")
    return interval
