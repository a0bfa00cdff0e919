"""Checks of parameters that are no tables."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_option(name: str, value: Any, options: Collection[str | None]) -> None:
    """Refuse a value that is not one of the options."""
    if not is_option(value, options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Refuse a value that is neither True nor False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_callable(name: str, function: Any) -> None:
    """Refuse what cannot be called."""
    if not callable(function):
        raise ValueError(f"{name} must be a function; got {function!r}.")


def check_number(
    name: str,
    value: Any,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    strict: bool = False,
    integer: bool = False,
    options: Collection[str | None] = (),
) -> None:
    """Refuse a value that is neither an option nor a finite number from `low` to `high`.

    With `strict`, the ends are excluded.
    """
    if is_option(value, options):
        return
    if isinstance(value, Integral if integer else Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low < number < high if strict else low <= number <= high):
            return
    equal = "" if strict else "="
    limits = []
    if low > -math.inf:
        limits.append(f" >{equal} {low:g}")
    if high < math.inf:
        limits.append(f" <{equal} {high:g}")
    wanted = ("an integer" if integer else "a finite number") + " and".join(limits)
    raise ValueError(f"{name} must be {' or '.join([wanted, *map(repr, options)])}; got {value!r}.")


def is_option(value: Any, options: Collection[str | None]) -> bool:
    """Whether `value` is among the options, for a parameter that may also be an array."""
    return (value is None or isinstance(value, str)) and value in options
