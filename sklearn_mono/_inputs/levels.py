"""The values of an input that takes only some. Pickles name this module."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sklearn_mono._inputs.columns import plain

ROUNDING = 1e-7  # of a decimal in single precision


@dataclass(frozen=True, init=False, repr=False)
class Levels:
    """The only values that an input may take, as an entry of `bounds`.

    A list of two numbers there means all values between them, so numbers need this marker. They
    keep their order and their distances. Text and flags need no marker. Text has no order.

    Parameters
    ----------
    values : sequence of numbers, or of str
        The levels, each once.

    Examples
    --------
    >>> from sklearn_mono.design import Levels, maximin_design
    >>> sorted(maximin_design(3, [Levels([5, 8, 12])], random_state=0).tolist())
    [[5.0], [8.0], [12.0]]
    """

    values: tuple[Any, ...]

    def __init__(self, values: Iterable[Any]) -> None:
        listed = list(values) if np.iterable(values) and not isinstance(values, str) else []
        are_numbers = all(isinstance(v, Real | np.bool_) and math.isfinite(v) for v in listed)
        if not listed or not (are_numbers or all(isinstance(v, str) for v in listed)):
            raise ValueError(
                f"Levels must be a list of finite numbers, or a list of text; got {values!r}."
            )
        if len(set(listed)) < len(listed):
            raise ValueError(f"The levels {listed!r} hold a value twice. Give each once.")
        object.__setattr__(self, "values", tuple(map(as_level, listed)))

    def __repr__(self) -> str:
        return f"Levels({list(self.values)!r})"


def as_level(value: Any) -> Any:
    """Make a level a built-in value. Unlike `plain`, keep a number such as a fraction a number."""
    if isinstance(value, str):
        return "".join(value)  # `str` would give the name of an enum's member
    level = plain(value)
    return float(value) if isinstance(level, str) and isinstance(value, Real) else level


def lists_levels(entry: Any) -> bool:
    """Whether an entry of `bounds` is a list of text or of flags, which needs no marker."""
    if isinstance(entry, str | range) or not np.iterable(entry):
        return False
    are_flags = [isinstance(value, bool | np.bool_) for value in entry]
    return any(isinstance(value, str) for value in entry) or (any(are_flags) and all(are_flags))


def find_level(value: Any, levels: Sequence[Any]) -> int | None:
    """Find a value among levels. A decimal may differ by rounding, as 0.3 does from 3 * 0.1."""
    if value in levels:
        return levels.index(value)
    decimals = [level for level in levels if isinstance(level, int | float)]
    if not (decimals and isinstance(value, int | float)):
        return None
    nearest = min(decimals, key=lambda level: abs(level - value))
    noise = np.finfo(float).eps * len(decimals) * max(map(abs, decimals))  # of a level near zero
    is_close = math.isclose(value, nearest, rel_tol=ROUNDING, abs_tol=noise)
    is_whole = float(value).is_integer() and float(nearest).is_integer()
    return levels.index(nearest) if is_close and not is_whole else None
