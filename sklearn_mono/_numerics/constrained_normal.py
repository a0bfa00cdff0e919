"""Exact draws from a normal distribution that is confined to a cone.

Under a normal density, Hamilton's equations have the solution
``x(t) = mean + (x - mean) cos t + v sin t``. The path is followed to the first wall, reflected, and
followed on, with no step size and no rejection: Pakman and Paninski (2014). In ``u = tan(t / 2)``,
``(1 + u**2) x(t)`` is a quadratic, so each hit is the root of one and no angle is ever computed.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._numerics.cone import Corners, SlopeCone
from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Vector

QUARTER_TURN = math.pi / 2  # where no wall is met, the end is independent of the start
MAX_BOUNCES = 100_000
LEAST_HORIZON = 1e-12  # the horizon is the range of u that is searched for the next hit
NUDGE = 1e-9  # of the horizon: this long after two corners tie, it is clear which is the lower


@dataclass(frozen=True)
class Walls:
    """A `SlopeCone` in compressed rows.

    The value of each form at its corners is a further coordinate, after those of x. A wall lists
    these last, with neither a centre nor a radius.
    """

    starts: Indices  # of each wall's entries
    columns: Indices
    center: Vector
    radius: Vector
    group_starts: Indices  # of each wall's groups
    groups: Indices  # a row for each: its first entry, and the one after its last
    corners: Corners | None = None

    @classmethod
    def of(cls, cone: SlopeCone) -> "Walls":
        """Compress a cone."""
        corners = cone.corners
        n_forms = 0 if corners is None else corners.forms.shape[0]
        center, radius = (np.pad(M, ((0, 0), (0, n_forms))) for M in (cone.center, cone.radius))
        listed = (center != 0) | (radius != 0)
        size = cone.center.shape[1]
        if corners is not None:
            listed[corners.rows[corners.groups], size + np.arange(n_forms)] = True
        rows, columns = np.nonzero(listed)
        walls = np.arange(len(cone) + 1)
        group_starts = np.zeros_like(walls)
        groups = np.empty((0, 2), dtype=np.intp)
        if corners is not None:
            group_starts = np.searchsorted(corners.rows, walls)
            firsts = np.flatnonzero(columns >= size)[corners.starts]
            groups = np.column_stack([firsts, firsts + np.bincount(corners.groups)])
        starts = np.searchsorted(rows, walls)
        return cls(
            starts, columns.copy(), center[listed], radius[listed], group_starts, groups, corners
        )

    @classmethod
    def orthant(cls, size: int) -> "Walls":
        """Keep the first `size` coordinates non-negative."""
        starts = np.arange(size + 1)
        no_groups = np.zeros_like(starts), np.empty((0, 2), dtype=np.intp)
        return cls(starts, np.arange(size), np.ones(size), np.zeros(size), *no_groups)

    @property
    def entries(self) -> tuple[Indices, Indices, Vector, Vector]:
        """The compressed rows, for compiled loops."""
        return self.starts, self.columns, self.center, self.radius

    def taken_by_corners(self, x: Vector) -> Vector:
        """Find how much the corners take from each wall's value."""
        n_walls = len(self.starts) - 1
        return np.zeros(n_walls) if self.corners is None else -self.corners.totals(x, n_walls)

    def travel(self, x: Vector, v: Vector, mean: Vector, covariance: Matrix, time: float) -> int:
        """Move the position and the velocity in place, for a time under pi.

        Return the number of reflections, or -1 if the move must be refused.
        """
        layout = *self.entries, self.group_starts, self.groups
        if self.corners is None:
            return _travel(x, v, mean, covariance, time, *layout)
        forms = self.corners.forms

        def extended(values: Matrix) -> Matrix:
            return np.concatenate([values, forms @ values])

        position, velocity, middle = np.ascontiguousarray(extended(np.column_stack([x, v, mean])).T)
        wide = np.ascontiguousarray(extended(np.ascontiguousarray(extended(covariance).T)))
        bounces = _travel(position, velocity, middle, wide, time, *layout)
        x[:] = position[: len(x)]
        v[:] = velocity[: len(v)]
        return bounces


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
    mean = np.array(mean, dtype=float)
    position = np.array(start, dtype=float)
    covariance = factor @ factor.T
    velocities = rng.standard_normal((n_draws, factor.shape[1])) @ factor.T
    draws = np.empty_like(velocities)
    for draw, velocity in zip(draws, velocities, strict=True):
        draw[:] = position
        if walls.travel(draw, velocity, mean, covariance, QUARTER_TURN) < 0:
            draw[:] = position
        position = draw
    return draws


@jit
def _travel(
    x: Vector,
    v: Vector,
    mean: Vector,
    covariance: Matrix,
    time: float,
    starts: Indices,
    columns: Indices,
    center: Vector,
    radius: Vector,
    group_starts: Indices,
    groups: Indices,
) -> int:
    """Follow the path from wall to wall. Along it, ``(1 + u**2) x = c + 2 b u + a u**2``.

    A wall is the least of the flat faces that the signs of x and the lowest corners select, so its
    faces are tried in the order in which the path changes those. The search looks only as far ahead
    as recent hits suggest.
    """
    n = len(x)
    ahead, sag, extent, push = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    m = len(columns)
    flips, returns, face, normal = np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    left = horizon = math.tan(time / 2)
    bounces = 0
    while bounces < MAX_BOUNCES:
        u = min(horizon, left)
        hit = -1
        for i in range(n):  # up to u, the path is within `sag` of a line that ends at `ahead`
            ahead[i] = x[i] + 2 * u * v[i]
            sag[i] = u * u * abs(2 * mean[i] - x[i])
            extent[i] = abs(ahead[i]) + sag[i]
        for wall in range(len(starts) - 1):
            # Unsigned indices spare a test for negative ones in the innermost loops.
            first = np.uintp(starts[wall])
            last = np.uintp(starts[wall + 1])
            own_groups = range(group_starts[wall], group_starts[wall + 1])

            floor = 0.0  # a concave lower bound on the wall's value: if it ends above 0, no hit
            for k in range(first, last):
                j = np.uintp(columns[k])
                floor += center[k] * ahead[j] - abs(center[k]) * sag[j] - radius[k] * extent[j]
            for group in own_groups:
                lowest = np.inf
                for entry in range(groups[group, 0], groups[group, 1]):
                    lowest = min(lowest, ahead[columns[entry]] - sag[columns[entry]])
                floor += lowest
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

            since = 0.0  # each round tries the face that is the least from then on
            while since < u:
                c = b = a = 0.0
                until = np.inf
                for k in range(first, last):
                    j = np.uintp(columns[k])
                    flipped = (flips[k] <= since) & (since < returns[k])
                    face[k] = center[k] + (radius[k] if (x[j] >= 0) == flipped else -radius[k])
                    c, b, a = c + face[k] * x[j], b + face[k] * v[j], a + face[k] * mean[j]
                    change = returns[k] if flipped else flips[k]
                    until = min(until, change if change > since else np.inf)

                for group in own_groups:  # the lowest corner, and when another passes it
                    now = since + NUDGE * u
                    leader = groups[group, 0]
                    lowest = np.inf
                    for entry in range(groups[group, 0], groups[group, 1]):
                        i = columns[entry]
                        height = x[i] + now * (2 * v[i] + now * (2 * mean[i] - x[i]))
                        if height < lowest:
                            leader = entry
                            lowest = height
                    face[leader] = 1.0
                    low = columns[leader]
                    c, b, a = c + x[low], b + v[low], a + mean[low]
                    for entry in range(groups[group, 0], groups[group, 1]):
                        i = columns[entry]
                        gap = x[i] - x[low]
                        rate = v[i] - v[low]
                        bend = 2 * (mean[i] - mean[low]) - gap
                        if rate * rate > bend * gap:
                            far = math.sqrt(rate * rate - bend * gap) + abs(rate)
                            change = gap / far if rate < 0 else -far / bend
                            until = min(until, change if change > now else np.inf)

                c, a = max(c, 0.0), 2 * a - c  # after a reflection c is zero but for rounding
                if b * b > a * c and (b < 0 or a < 0):
                    far = math.sqrt(b * b - a * c) + abs(b)
                    root = c / far if b < 0 else -far / a
                    if root < u:
                        u = root
                        hit = wall
                        for k in range(first, last):
                            normal[k] = face[k]
                since = until

        # Move on to the hit, or to the horizon.
        sine = 2 * u / (1 + u * u)
        versine = 2 * u * u / (1 + u * u)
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
        bounces += 1
        horizon = max(horizon / 2 + u / 2, LEAST_HORIZON)

        # Reflect the velocity in the face that was hit, in the metric of the covariance.
        push[:] = 0.0
        for k in range(starts[hit], starts[hit + 1]):
            weight = normal[k]
            column = covariance[columns[k]]
            for i in range(n):
                push[i] += weight * column[i]
        speed = variance = 0.0
        for k in range(starts[hit], starts[hit + 1]):
            speed += normal[k] * v[columns[k]]
            variance += normal[k] * push[columns[k]]
        if not variance > 0:
            return -1
        impulse = 2 * speed / variance
        for i in range(n):
            v[i] -= impulse * push[i]
    return -1
