"""An increasing transform of the response, with one parameter.

On a response u coded to [0, 1] it is ``w(u) = log(1 + u (exp(b) - 1)) / b``. A positive bend b gives
log(u + c), which tames a response that explodes; a negative one gives -log(1 + c - u), for a
response that saturates; and zero is the identity.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._typing import Vector

STRAIGHT = 1e-9  # a smaller bend is none
REACH = math.log(10)  # at about ten times the range, the inverse stops growing exponentially


@dataclass(frozen=True)
class Warp:
    """The map z = (w(u) - offset) / scale, from the coded response to the process."""

    bend: float = 0.0
    offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def preserving(cls, bend: float, u: Vector, mean: float, std: float) -> "Warp":
        """Make the warp that gives the values u this mean and standard deviation."""
        w = cls(bend).forward(u)
        center = w.sum() / len(w)
        scale = math.sqrt((w - center) @ (w - center) / len(w)) / std
        return cls(bend, center - mean * scale, scale)

    def forward(self, u: Vector) -> Vector:
        """Warp. A value that the inverse never reaches goes to infinity."""
        b = abs(self.bend)
        if b < STRAIGHT:
            return (u - self.offset) / self.scale
        grown = (u if self.bend > 0 else 1 - u) * math.expm1(b)
        knee = math.expm1(b + REACH)
        with np.errstate(divide="ignore"):
            w = np.log1p(np.minimum(np.maximum(grown, -1), knee))
        w = (w + np.maximum(grown - knee, 0) / (knee + 1)) / b
        return ((w if self.bend > 0 else 1 - w) - self.offset) / self.scale

    def inverse(self, z: Vector) -> Vector:
        """Map values of the process back."""
        b = abs(self.bend)
        if b < STRAIGHT:
            return self.offset + self.scale * z
        t = self._exponent(z)
        beyond = np.maximum(t - (b + REACH), 0)
        u = (np.expm1(t - beyond) + math.exp(b + REACH) * beyond) / math.expm1(b)
        return u if self.bend > 0 else 1 - u

    def inverse_slope(self, z: Vector) -> Vector:
        """Differentiate `inverse`."""
        b = abs(self.bend)
        if b < STRAIGHT:
            return np.full_like(z, self.scale)
        return np.exp(np.minimum(self._exponent(z), b + REACH)) * (self.scale * b / math.expm1(b))

    def _exponent(self, z: Vector) -> Vector:
        w = self.offset + self.scale * z
        return abs(self.bend) * (w if self.bend > 0 else 1 - w)
