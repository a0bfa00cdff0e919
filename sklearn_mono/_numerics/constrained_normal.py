"""Exact draws from a normal distribution that is confined to a cone.

Under a normal density, Hamilton's equations have the solution
``x(t) = mean + (x - mean) cos t + v sin t``. The path is followed to the first wall, reflected, and
followed on, with no step size and no rejection: Pakman and Paninski (2014). In ``u = tan(t / 2)``,
``(1 + u**2) x(t)`` is a quadratic, so each hit is the root of one and no angle is ever computed.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Vector

QUARTER_TURN = math.pi / 2  # where no wall is met, the end is independent of the start
MAX_BOUNCES = 100_000


class Walls(NamedTuple):
    """The cone ``center @ x - radius @ abs(x) >= 0``, with both matrices in compressed rows."""

    starts: Indices
    columns: Indices
    center: Vector
    radius: Vector

    @classmethod
    def from_rows(cls, center: Matrix, radius: Matrix | None = None) -> "Walls":
        """Compress dense rows. Without a radius, which is never negative, the walls are flat."""
        radius = np.zeros_like(center) if radius is None else radius
        rows, columns = np.nonzero((center != 0) | (radius != 0))
        starts = np.searchsorted(rows, np.arange(len(center) + 1))
        values = (part[rows, columns].astype(float) for part in (center, radius))
        return cls(starts, columns.copy(), *values)

    @classmethod
    def orthant(cls, size: int) -> "Walls":
        """Keep the first `size` coordinates non-negative."""
        return cls(np.arange(size + 1), np.arange(size), np.ones(size), np.zeros(size))


def sample_constrained_normal(
    mean: Vector,
    factor: Matrix,
    walls: Walls,
    start: Vector,
    rng: np.random.Generator,
    n_draws: int = 1,
) -> Matrix:
    """Run a Markov chain on N(mean, factor @ factor.T) within the walls, from a start within them.

    The result has a row per draw. A move of over MAX_BOUNCES reflections is refused, which repeats
    the last draw and keeps the chain exact; it takes a mean thousands of deviations outside.
    """
    mean, position = np.array(mean, dtype=float), np.array(start, dtype=float)
    covariance = factor @ factor.T
    velocities = rng.standard_normal((n_draws, factor.shape[1])) @ factor.T
    draws = np.empty_like(velocities)
    for draw, velocity in zip(draws, velocities, strict=True):
        draw[:] = position
        if travel(draw, velocity, mean, covariance, QUARTER_TURN, *walls) < 0:
            draw[:] = position
        position = draw
    return draws


@jit
def travel(
    x: Vector,
    v: Vector,
    mean: Vector,
    covariance: Matrix,
    time: float,
    starts: Indices,
    columns: Indices,
    center: Vector,
    radius: Vector,
) -> int:
    """Move the position and the velocity in place, for a time under pi, within the `Walls`.

    Return the number of reflections, or -1 if the move must be refused. A wall with a radius is the
    least of the flat faces that the signs of x select, so its faces are tried in the order in which
    the path changes those signs.
    """
    n = len(x)
    has_kinks = radius.any()
    flips, returns = np.full(n, np.inf), np.full(n, np.inf)  # when x[i] changes sign, and back
    push, normal, face = np.empty(n), np.empty(n), np.empty(n)
    left = math.tan(time / 2)
    for bounces in range(MAX_BOUNCES):
        for i in range(n if has_kinks else 0):
            sign = 1.0 if x[i] >= 0 else -1.0
            c, b, a = sign * x[i], sign * v[i], sign * (2 * mean[i] - x[i])
            square = b * b - a * c
            far = math.sqrt(max(square, 0.0)) + abs(b)
            small, large = c / far, far / abs(a)
            flips[i] = np.inf if square <= 0 else small if b < 0 else large if a < 0 else np.inf
            returns[i] = large if square > 0 and b < 0 and a > 0 else np.inf

        u, hit = left, -1
        for wall in range(len(starts) - 1):
            first, size = starts[wall], starts[wall + 1] - starts[wall]
            since = 0.0
            while since < u:
                c, b, middle, until = 0.0, 0.0, 0.0, np.inf
                for k in range(size):
                    i = columns[first + k]
                    flipped = (flips[i] <= since) & (since < returns[i])
                    sign = 1.0 if (x[i] >= 0) != flipped else -1.0
                    face[k] = center[first + k] - sign * radius[first + k]
                    c, b, middle = (
                        c + face[k] * x[i],
                        b + face[k] * v[i],
                        middle + face[k] * mean[i],
                    )
                    change = returns[i] if flipped else flips[i]
                    until = min(until, change if change > since else np.inf)
                c = max(c, 0.0)  # after a reflection it is zero but for rounding
                a = 2 * middle - c
                square = b * b - a * c
                if square > 0 and (b < 0 or a < 0):
                    far = math.sqrt(square) + abs(b)
                    root = c / far if b < 0 else -far / a
                    if root < u:
                        u, hit = root, wall
                        for k in range(size):
                            normal[k] = face[k]
                since = until

        sine, versine = 2 * u / (1 + u * u), 2 * u * u / (1 + u * u)
        for i in range(n):
            pull = mean[i] - x[i]
            x[i] += sine * v[i] + versine * pull
            v[i] += sine * pull - versine * v[i]
        if hit < 0:
            return bounces
        left = (left - u) / (1 + left * u)

        first, size = starts[hit], starts[hit + 1] - starts[hit]
        push[:] = 0.0
        for k in range(size):
            row, weight = covariance[columns[first + k]], normal[k]
            for i in range(n):
                push[i] += weight * row[i]
        speed, variance = 0.0, 0.0
        for k in range(size):
            speed += normal[k] * v[columns[first + k]]
            variance += normal[k] * push[columns[first + k]]
        if not variance > 0:
            return -1
        impulse = 2 * speed / variance
        for i in range(n):
            v[i] -= impulse * push[i]
    return -1
