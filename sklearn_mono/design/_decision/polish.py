"""Following the slopes of a decision, by sequential quadratic programming."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.design._decision.moves import magnitudes
from sklearn_mono.design._decision.problem import DecisionProblem, Trials

STEP = 1e-4  # of a difference, as a share of the input's magnitude
TOLERANCE = 1e-8  # of the cost, in units of its change over a typical step
SAFETY = 1e-7  # the slack that is aimed for, in such units, so that rounding keeps a point safe
N_EVALUATIONS, N_PER_INPUT = 60, 4  # of the slopes, at most
BINDING = 1e-3  # the most slack, in such units, of a condition that binds
N_COMPENSATIONS = 4  # Newton steps by which continuous inputs make up for a discrete change
PENALTY = 3.0  # on a violation that compensation leaves, in units of the cost's slope
RETREATS = np.r_[0, np.geomspace(1e-7, 1, 15)]  # lengths of steps back from an infeasible end


class Polished(NamedTuple):
    """The result of following slopes."""

    best: Trials  # of all points that were met
    end: Vector
    n_calls: int


class Parabolas:
    """The cost and the slack as smooth functions of the `free` inputs of a point.

    They are evaluated at true settings only. Between the values of a discrete input, a parabola
    through three of them stands in.
    """

    def __init__(self, problem: DecisionProblem, start: Vector, free: Mask) -> None:
        self.problem, self.start, self.free = problem, start, np.flatnonzero(free)
        self.last: tuple[Vector, Matrix, Matrix, Matrix] | None = None  # the point, and its fit
        self.seen: list[Trials] = []

    def whole(self, moved: Matrix) -> Matrix:
        """Give rows of the free inputs their other inputs, and move them to true settings."""
        U = np.tile(self.start, (len(moved), 1))
        U[:, self.free] = np.clip(moved, 0, 1)
        return self.problem.region.snap(U)

    def __call__(self, x: Vector) -> tuple[Vector, Matrix, Matrix]:
        """Give the values, and their first and second derivatives in a row for each input."""
        center = self.whole(x[None])[0]
        if self.last is None or (center != self.last[0]).any():
            self.last = (center, *self._fit(center))
        _, values, slopes, bends = self.last
        offset = (x - center[self.free])[:, None]
        values = values + (offset * (slopes + bends * offset / 2)).sum(axis=0)
        return values, slopes + bends * offset, bends

    def _fit(self, center: Vector) -> tuple[Matrix, Matrix, Matrix]:
        domain, grid = self.problem.space.domain, self.problem.region.grid
        x, n = center[self.free], len(self.free)
        steps = STEP * magnitudes(domain, center)
        ends = np.clip(center + np.outer([-1, 1], steps), 0, 1)
        if grid is not None:
            for j in self.free[domain.is_discrete[self.free]]:
                below, above = grid.at(j, grid.index(j, center[[j]]) + np.array([-1, 1]))
                ends[:, j] = min(ends[0, j], below), max(ends[1, j], above)
        lower, upper = (np.where(np.eye(n, dtype=bool), end[self.free], x) for end in ends)
        trials = Trials.at(self.problem, self.whole(np.vstack([x, lower, upper])))
        self.seen.append(trials.best())

        values = np.column_stack([trials.cost, trials.slack])
        gaps = (trials.U[1:] - center).sum(axis=1).reshape(2, n, 1)
        with np.errstate(all="ignore"):
            chords = (values[1:] - values[0]).reshape(2, n, -1) / gaps
            # At a bound, or where a function is not defined, one side must do.
            chords = np.where(np.isfinite(chords), chords, chords[::-1])
            left, right = np.where(np.isfinite(chords), chords, 0)
        bends = 2 * (right - left) / np.maximum(gaps[1] - gaps[0], np.finfo(float).tiny)
        return values[0], right - bends * gaps[1] / 2, bends

    def best(self) -> Trials:
        """Give the best of all points that were evaluated."""
        return Trials.joined(self.seen).best()


def compensated(problem: DecisionProblem, point: Vector, U: Matrix) -> Matrix:
    """Adapt the continuous inputs of rows that differ from a polished point in discrete ones.

    They move until no condition is broken, and those that bind at the point are again just met. The
    steps are Newton's, all with the slopes at the point. The most promising rows come first.
    """
    free = ~problem.space.domain.is_discrete
    values, slopes, _ = Parabolas(problem, point, free)(point[free])
    sizes = magnitudes(problem.space.domain, point)[free]
    gradient, normals = slopes[:, 0] * sizes, slopes[:, 1:].T * sizes
    units = np.linalg.norm(normals, axis=1)
    units[units == 0] = np.inf  # no continuous input can mend such a condition
    normals = normals / units[:, None]
    binds = (values[1:] / units < BINDING) & np.isfinite(units)

    U = U.copy()
    trials = Trials.at(problem, U)
    for _ in range(N_COMPENSATIONS * bool(len(units))):
        room = np.nan_to_num(trials.slack, posinf=0, neginf=0) / units
        is_active = binds | (room < 0)
        wanted, rows = (is_active * -room)[:, :, None], is_active[:, :, None] * normals
        step = (np.linalg.pinv(rows) @ wanted)[:, :, 0]
        is_blocked = np.where(step < 0, U[:, free] <= 0, U[:, free] >= 1)
        step = (np.linalg.pinv(rows * ~is_blocked[:, None]) @ wanted)[:, :, 0]
        U[:, free] = np.clip(U[:, free] + step * sizes, 0, 1)
        trials = Trials.at(problem, U)

    # What is still broken would cost about as much to mend as a step of that length.
    with np.errstate(invalid="ignore"):
        shortfall = np.fmax(-trials.slack / units, 0)
        is_lost = ((trials.slack < 0) & np.isinf(units)).any(axis=1)
        promise = trials.cost + PENALTY * np.linalg.norm(gradient) * shortfall.sum(axis=1)
    return U[np.lexsort([promise, is_lost])]


def polish(problem: DecisionProblem, start: Vector, free: Mask, effort: float = 1) -> Polished:
    """Move the free inputs, with a share `effort` of the usual number of steps."""
    local = Parabolas(problem, start, free)
    x = start[free]
    values, slopes, bends = local(x)
    if not np.isfinite(values).all():
        return Polished(local.best(), start, 1)

    # Scale the inputs so that a unit step in any of them changes the cost about equally.
    sizes = magnitudes(problem.space.domain, start)[free]
    changes = np.abs(slopes[:, 0]) * sizes + np.abs(bends[:, 0]) * sizes**2
    unit = float(np.median(changes[changes > 0])) if changes.any() else 1.0
    scales = np.minimum(sizes * np.sqrt(unit / np.where(changes > 0, changes, unit)), 1)
    units = np.r_[unit, np.linalg.norm(slopes[:, 1:] * scales[:, None], axis=0)]
    units = np.where(units > 0, units, np.abs(values) + (values == 0))
    shifts = np.r_[values[0], SAFETY * units[1:]]

    def scaled(z: Vector) -> tuple[Vector, Matrix]:
        values, slopes, _ = local(np.clip(x + scales * z, 0, 1))
        return (values - shifts) / units, np.ascontiguousarray((slopes * scales[:, None] / units).T)

    def cost(z: Vector) -> float:
        if len(local.seen) > effort * (N_EVALUATIONS + N_PER_INPUT * len(x)):
            raise StopIteration  # at a kink, SLSQP would go on for long and gain little
        values = scaled(z)[0]
        return values[0] if np.isfinite(values).all() else np.inf

    def gradient(z: Vector) -> Vector:
        iterates.append(z.copy())
        return scaled(z)[1][0]

    iterates = [np.zeros(len(x))]
    slack = {"type": "ineq", "fun": lambda z: scaled(z)[0][1:], "jac": lambda z: scaled(z)[1][1:]}
    tolerance = TOLERANCE * np.clip(100 * abs(values[0]) / unit, TOLERANCE, 1)
    with suppress(StopIteration):
        result = minimize(
            cost,
            iterates[0],
            jac=gradient,
            method="SLSQP",
            bounds=Bounds(-x / scales, (1 - x) / scales),
            constraints=slack if len(units) > 1 else (),
            options={"maxiter": 10_000, "ftol": tolerance},
        )
        iterates.append(result.x)

    # The end may lie just outside, so step back from it: toward the start, and straight inward.
    z = iterates[-1]
    room, normals = (part[1:] for part in scaled(z))
    is_tight = room < SAFETY
    inward = np.linalg.lstsq(normals[is_tight], np.ones(is_tight.sum()))[0]
    path = z + np.vstack([np.outer(RETREATS, -z), np.outer(RETREATS[1:], inward)])
    local.seen.append(Trials.at(problem, local.whole(x + scales * path)))
    return Polished(local.best(), local.seen[-1].U[0], len(local.seen))
