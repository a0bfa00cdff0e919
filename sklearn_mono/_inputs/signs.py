"""The parameter `monotonic_cst`."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sklearn_mono._inputs.columns import Columns, by_column
from sklearn_mono._inputs.design_points import DesignPoints
from sklearn_mono._inputs.directions import infer_directions
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._typing import Signs


def resolve_signs(monotonic_cst: Any, columns: Columns, points: DesignPoints) -> Signs:
    """Give each input 1, -1 or 0: as stated, or for "auto" as the data suggest.

    "auto" leaves factors free, and allows for their effects when it judges the other inputs.
    """
    if not is_option(monotonic_cst, ["auto"]):
        return parse_signs(monotonic_cst, columns)
    terms = replace(points, X=columns.expand(points.X))
    signs = np.zeros(len(columns), dtype=int)
    signs[columns.owners] = infer_directions(terms)
    return signs * ~columns.is_factor


def parse_signs(monotonic_cst: Any, columns: Columns) -> Signs:
    """Read None, one sign for all inputs, a sequence, or a dict that leaves other inputs free."""
    signs = np.zeros(len(columns), dtype=int)
    if monotonic_cst is None:
        return signs
    unordered = [factor.position for factor in columns.factors if not factor.ordered]
    if (stated := by_column(monotonic_cst)) is not None:
        signs[columns.positions(stated, "monotonic_cst")] = [_sign(s) for s in stated.values()]
    elif isinstance(monotonic_cst, str) or not np.iterable(monotonic_cst):
        signs[:] = _sign(monotonic_cst)
        signs[unordered] = 0
    else:
        listed = [_sign(sign) for sign in monotonic_cst]
        if len(listed) != len(columns):
            raise ValueError(
                f"monotonic_cst has {len(listed)} signs for {len(columns)} inputs. Give one per "
                "input, with 0 for a free one, or a dict of the constrained columns."
            )
        signs[:] = listed
    for position in unordered:
        if signs[position]:
            raise ValueError(
                f"monotonic_cst gives a sign to {columns.label(position)}, a factor whose levels "
                "have no order. Leave it free, or make it an ordered category."
            )
    return signs


def _sign(value: Any) -> int:
    if not isinstance(value, Real) or isinstance(value, bool) or value not in (-1, 0, 1):
        raise ValueError(
            "The signs of monotonic_cst must be 1 (never falls), -1 (never rises) or 0 (free); "
            f"got {value!r}."
        )
    return int(float(value))
