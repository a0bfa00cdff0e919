"""The parameter `monotonic_cst`."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import DesignPoints
from sklearn_mono._inputs.directions import infer_directions
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._typing import Signs


def resolve_signs(
    monotonic_cst: Any, columns: Columns, points: DesignPoints, *, allow_free: bool = True
) -> Signs:
    """Give each input 1, -1 or 0: as stated, or for "auto" as the data suggest."""
    if is_option(monotonic_cst, ["auto"]):
        return infer_directions(points, allow_free=allow_free)
    return parse_signs(monotonic_cst, columns)


def parse_signs(monotonic_cst: Any, columns: Columns) -> Signs:
    """Read None, one sign for all inputs, a sequence, or a dict that leaves other inputs free."""
    signs = np.zeros(len(columns), dtype=int)
    if monotonic_cst is None:
        return signs
    if isinstance(monotonic_cst, Mapping) or _is_named_series(monotonic_cst):
        stated = dict(monotonic_cst)
        signs[columns.positions(stated, "monotonic_cst")] = [_sign(s) for s in stated.values()]
    elif isinstance(monotonic_cst, str) or not np.iterable(monotonic_cst):
        signs[:] = _sign(monotonic_cst)
    else:
        listed = [_sign(sign) for sign in monotonic_cst]
        if len(listed) != len(columns):
            raise ValueError(
                f"monotonic_cst has {len(listed)} signs for {len(columns)} inputs. Give one per "
                "input, with 0 for a free one, or a dict of the constrained columns."
            )
        signs[:] = listed
    return signs


def _is_named_series(value: Any) -> bool:
    return hasattr(value, "keys") and all(isinstance(key, str) for key in dict(value))


def _sign(value: Any) -> int:
    if not isinstance(value, Real) or isinstance(value, bool) or value not in (-1, 0, 1):
        raise ValueError(
            "The signs of monotonic_cst must be 1 (never falls), -1 (never rises) or 0 (free); "
            f"got {value!r}."
        )
    return int(float(value))
