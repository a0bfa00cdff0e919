"""A link from the process to eta, the logarithm or the logit of a mean, that is bent one way.

The process is Box and Cox's (1964) power of exp(eta). So a count may be linear in it, or grow
exponentially, and a rare event may have the thin tail of a normal law. Beyond the range that the
runs show, the link goes on along its tangents, and so has no asymptote.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from sklearn_mono._saved import saved
from sklearn_mono._typing import Vector


@saved
@dataclass(frozen=True)
class Skew:
    """The map z = (exp(power u) - 1) / power, where u = y / `unit` is from `low` to `high`."""

    power: float
    low: float
    high: float
    unit: float = 1.0

    @property
    def bend(self) -> float:
        """Positive where the low values are stretched more than the high ones."""
        return self.power * (self.low - self.high)

    def forward(self, y: Vector) -> Vector:
        """Map to the process."""
        return self.tangent(y / self.unit, y / self.unit)[0]

    def tangent(self, anchor: Vector, u: Vector) -> tuple[Vector, Vector]:
        """Carry u to the process along the tangent at the anchor. Also give the slope of that."""
        inside = np.minimum(np.maximum(anchor, self.low), self.high)
        slope = np.exp(self.power * inside)
        return inside * exprel(self.power * inside) + slope * (u - inside), slope

    def inverse(self, z: Vector) -> Vector:
        """Map values of the process back."""
        if not self.power:
            return self.unit * z
        inside = self._inside(z)
        growth = self.power * inside
        return self.unit * (np.log1p(growth) / self.power + (z - inside) / (1 + growth))

    def inverse_slope(self, z: Vector) -> Vector:
        """Differentiate `inverse`."""
        return self.unit / (1 + self.power * self._inside(z))

    def _inside(self, z: Vector) -> Vector:
        low, high = (end * exprel(self.power * end) for end in (self.low, self.high))
        return np.minimum(np.maximum(z, low), high)
