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
    the path changes those signs. The search looks only as far ahead as recent hits suggest.
    """
    n, m = len(x), len(columns)
    ahead, sag, extent, push = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    flips, returns, face, normal = np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    left = horizon = math.tan(time / 2)
    bounces = 0
    while bounces < MAX_BOUNCES:
        u, hit = min(horizon, left), -1
        for i in range(n):
            ahead[i], sag[i] = x[i] + 2 * u * v[i], u * u * abs(2 * mean[i] - x[i])
            extent[i] = abs(ahead[i]) + sag[i]
        for wall in range(len(starts) - 1):
            # Unsigned indices spare a test for negative ones in the innermost loops.
            first, last = np.uintp(starts[wall]), np.uintp(starts[wall + 1])
            floor = 0.0  # concave, and under the wall's value: if it ends above 0, there is no hit
            for k in range(first, last):
                j = np.uintp(columns[k])
                floor += center[k] * ahead[j] - abs(center[k]) * sag[j] - radius[k] * extent[j]
            if floor > 0:
                continue

            for k in range(first, last):  # when x[j] changes sign, and when it changes back
                j = np.uintp(columns[k])
                flips[k] = returns[k] = np.inf
                sign = 1.0 if x[j] >= 0 else -1.0
                c, b, a = sign * x[j], sign * v[j], sign * (2 * mean[j] - x[j])
                if sign * ahead[j] <= sag[j] and radius[k] > 0 and b * b > a * c:
                    far = math.sqrt(b * b - a * c) + abs(b)
                    flips[k] = c / far if b < 0 else -far / a if a < 0 else np.inf
                    returns[k] = far / a if b < 0 < a else np.inf
            since = 0.0
            while since < u:
                c, b, a, until = 0.0, 0.0, 0.0, np.inf
                for k in range(first, last):
                    j = np.uintp(columns[k])
                    flipped = (flips[k] <= since) & (since < returns[k])
                    face[k] = center[k] + (radius[k] if (x[j] >= 0) == flipped else -radius[k])
                    c, b, a = c + face[k] * x[j], b + face[k] * v[j], a + face[k] * mean[j]
                    change = returns[k] if flipped else flips[k]
                    until = min(until, change if change > since else np.inf)
                c, a = max(c, 0.0), 2 * a - c  # after a reflection c is zero but for rounding
                if b * b > a * c and (b < 0 or a < 0):
                    far = math.sqrt(b * b - a * c) + abs(b)
                    root = c / far if b < 0 else -far / a
                    if root < u:
                        u, hit = root, wall
                        for k in range(first, last):
                            normal[k] = face[k]
                since = until

        sine, versine = 2 * u / (1 + u * u), 2 * u * u / (1 + u * u)
        for i in range(n):
            pull = mean[i] - x[i]
            x[i] += sine * v[i] + versine * pull
            v[i] += sine * pull - versine * v[i]
        if hit < 0 and u == left:
            return bounces
        left = (left - u) / (1 + left * u)
        if hit < 0:
            horizon *= 2
            continue
        bounces, horizon = bounces + 1, max(horizon / 2 + u / 2, 1e-12)

        push[:] = 0.0
        for k in range(starts[hit], starts[hit + 1]):
            weight, column = normal[k], covariance[columns[k]]
            for i in range(n):
                push[i] += weight * column[i]
        speed, variance = 0.0, 0.0
        for k in range(starts[hit], starts[hit + 1]):
            speed += normal[k] * v[columns[k]]
            variance += normal[k] * push[columns[k]]
        if not variance > 0:
            return -1
        impulse = 2 * speed / variance
        for i in range(n):
            v[i] -= impulse * push[i]
    return -1
