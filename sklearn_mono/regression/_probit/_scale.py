"""Scale links h, with h(sigma) = h(1) + s for a linear predictor s."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._numerics.links import Expansion
from sklearn_mono._typing import Vector

MAX_LOG_SCALE = 150.0
LEAST_BASE = 1e-12


@dataclass(frozen=True)
class ScaleLink:
    """``sigma = (1 + s) ** power``, or ``exp(s)`` without a power."""

    power: float | None

    def allows(self, s: Vector) -> bool:
        """Whether every sigma is positive, and far from overflow."""
        if self.power is None:
            return bool(np.abs(s).max() < MAX_LOG_SCALE)
        return bool(s.min() > LEAST_BASE - 1)

    def expand(self, s: Vector) -> Expansion:
        """Compute log sigma and its two derivatives in s, holding s to what is allowed."""
        if self.power is None:
            return np.clip(s, -MAX_LOG_SCALE, MAX_LOG_SCALE), np.ones_like(s), np.zeros_like(s)
        base = np.maximum(1 + s, LEAST_BASE)
        first = self.power / base
        return self.power * np.log(base), first, -first / base


SCALE_LINKS = {"log": ScaleLink(None), "sqrt": ScaleLink(2.0), "identity": ScaleLink(1.0)}
