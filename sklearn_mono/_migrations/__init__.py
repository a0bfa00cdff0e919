"""Conversions of saved state from each released format to the next.

They work on dicts and arrays alone, so that later changes to the classes cannot alter them. Each
family's module lists its conversions in STEPS, by the older format and the name of the class.
"""

from typing import Any

from sklearn_mono._migrations import (
    counts,
    frame,
    inverse,
    isotonic,
    linear,
    processes,
    quadratics,
    shared,
)

STEPS = (
    frame.STEPS
    | inverse.STEPS
    | shared.STEPS
    | counts.STEPS
    | isotonic.STEPS
    | linear.STEPS
    | processes.STEPS
    | quadratics.STEPS
)


def migrate(
    class_names: list[str], state: dict[str, Any], version: int, target: int
) -> dict[str, Any]:
    """Bring the state of an instance to a later format, its most general class first."""
    for old in range(version, target):
        for name in reversed(class_names):
            if convert := STEPS.get((old, name)):
                state = convert(state)
    return state
