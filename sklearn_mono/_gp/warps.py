"""The increasing warps of the inputs, and the increasing link of the response.

An input u is warped to t = log(1 + u (exp(b) - 1)) / b. That keeps 0 and 1, the ends of the data,
and goes on along its tangents beyond them. A positive bend b makes it a shifted logarithm, a
negative one the mirror image of that, and zero the identity.

With the mean response coded to u in [0, 1], the process is linear in

    w(u) = log(1 + a u) - log(1 + b (1 - u)) + log(1 + b).

Small bends a and b give the identity, one large bend a logarithm, and two a logit. As in a
generalised linear model, the link acts on the mean and not on the runs: the noise stays on the
scale of the response, so that a prediction estimates the mean of the runs however skewed they are.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._numerics.jit import jit
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector

STRAIGHT = 1e-7  # a smaller bend is its own first-order expansion
TRIED_BENDS = np.linspace(-20, 20, 80)  # for the spacing of a design; none is zero
BEND_COST = 1.5  # the log likelihood that a spacing must gain, per unit of log(1 + b**2)
SATURATED = 200.0  # a value of w beyond which the inverse is level to rounding


def warp_inputs(X: Matrix, bends: Vector, count: int = 3) -> Matrix:
    """Stack the first `count` of the warped columns and their derivatives in input and in bend."""
    out = np.empty((count, *X.shape))
    _warp(np.array(X, order="C"), bends, out)
    return out


def unwarp_inputs(warped: Matrix, bends: Vector) -> Matrix:
    """Undo `warp_inputs`."""
    bends = np.where(np.abs(bends) < STRAIGHT, STRAIGHT**3, bends)
    inside = np.clip(warped, 0, 1)
    slope = bends * np.exp(inside * bends) / np.expm1(bends)
    return np.expm1(inside * bends) / np.expm1(bends) + slope * (warped - inside)


def spacing_bend(column: Vector) -> float:
    """Find the bend that spreads the levels of an input most evenly, or 0 if they are even enough.

    Levels in geometric steps, or values over several decades, tell on which scale an input acts.
    """
    levels = np.unique(column)[1:-1]
    growth = np.expm1(TRIED_BENDS)[:, None]
    log_likelihood = np.log(growth / TRIED_BENDS[:, None] / (1 + levels * growth)).sum(axis=1)
    gain = log_likelihood - BEND_COST * np.log1p(TRIED_BENDS**2)
    return float(TRIED_BENDS[gain.argmax()]) if gain.max() > 0 else 0.0


@jit
def _warp(X: Matrix, bends: Vector, out: Matrix) -> None:
    for j in range(len(bends)):
        bend = bends[j]
        growth = math.expm1(bend)
        for i in range(len(X)):
            u = min(max(X[i, j], 0.0), 1.0)
            beyond = X[i, j] - u
            if abs(bend) < STRAIGHT:
                by_bend = u * (1 - u) / 2
                slope_by_bend = 0.5 - u
                warped = u + bend * by_bend
                slope = 1 + bend * slope_by_bend
            else:
                warped = math.log1p(u * growth) / bend if 0 < u < 1 else u
                if len(out) == 1 and not beyond:
                    out[0, i, j] = warped
                    continue
                shrink = 1 / (1 + u * growth)
                slope = growth * shrink / bend
                by_bend = (u * (1 + growth) * shrink - warped) / bend
                slope_by_bend = ((1 + growth) * shrink * shrink - slope) / bend
            out[0, i, j] = warped + slope * beyond
            if len(out) > 1:
                out[1, i, j] = slope
            if len(out) > 2:
                out[2, i, j] = by_bend + slope_by_bend * beyond


@saved
@dataclass(frozen=True)
class Link:
    """The map z = (w((y - origin) / span) - offset) / scale. Without bends, w(u) = u."""

    origin: float = 0.0
    span: float = 1.0
    low_bend: float = 0.0
    high_bend: float = 0.0
    offset: float = 0.0
    scale: float = 1.0

    @property
    def bend(self) -> float:
        """Positive where the low values are stretched more than the high ones."""
        return math.log1p(self.low_bend) - math.log1p(self.high_bend)

    def forward(self, y: Vector) -> Vector:
        """Map to the process. What the inverse never reaches goes to infinity."""
        w = u = (y - self.origin) / self.span
        if self.low_bend:
            with np.errstate(divide="ignore"):
                growth = (self.low_bend + self._pull) * u / np.maximum(1 - self._pull * u, 0)
                w = np.log1p(np.maximum(growth, -1))
        return (w - self.offset) / self.scale

    def inverse(self, z: Vector) -> Vector:
        """Map values of the process back."""
        u = w = self.offset + self.scale * z
        if self.low_bend:
            growth = np.expm1(np.minimum(w, SATURATED))
            u = growth / (self.low_bend + self._pull * (1 + growth))
        return self.origin + self.span * u

    def inverse_slope(self, z: Vector) -> Vector:
        """Differentiate `inverse`."""
        if not self.low_bend:
            return np.full_like(z, self.span * self.scale)
        odds = np.exp(np.minimum(self.offset + self.scale * z, SATURATED))
        chain = self.span * self.scale * (self.low_bend + self._pull)
        return chain * odds / (self.low_bend + self._pull * odds) ** 2

    @property
    def _pull(self) -> float:
        """One over the ceiling of u."""
        return self.high_bend / (1 + self.high_bend)
