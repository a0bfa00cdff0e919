"""A curve from models at a few of its positions, the *knots*.

Each other position is a constant plus a combination of the knots, with weights that are never
negative. Whatever raises all knots therefore raises the whole curve, so the signs of the inputs
hold everywhere. Principal components, whose loadings have both signs, would break them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector

MAX_KNOTS = 18
LINE_KNOTS = 12  # which are placed for straight lines; the rest are placed for combinations
ROUNDING = 1e-9  # of the range of the curves
STIFFNESS = 3.0  # a weight is taken to lie within about 1 / STIFFNESS of a straight line's
COMMON_SHARE = 0.5  # of the variance that the knots leave open in the mean


@saved
@dataclass(frozen=True)
class Knots:
    """The map from values at the knots, along the second axis, to those at all positions.

    What the knots leave open has the covariance A A', where A is `misses["mean"]` for the mean
    response and `misses["run"]` for one run.
    """

    weights: Matrix
    offsets: Vector
    misses: dict[str, Matrix]
    rising: Indices  # the positions in the order in which the curve rises; empty if it has no sign
    limits: tuple[float, float]

    def curves(self, values: Matrix) -> Matrix:
        """Predict."""
        return self._held(values @ self.weights.T + self.offsets)

    def std(self, stds: Matrix) -> Matrix:
        """Bound the standard deviation, as if the knots erred together."""
        return np.hypot(stds @ self.weights.T, np.linalg.norm(self.misses["mean"], axis=1))

    def intervals(self, values: Matrix, ends: Matrix, score: float, kind: str) -> Matrix:
        """Combine the knots' ends, and widen them by `score` deviations of the miss."""
        pivot = np.clip(values, ends[..., 0], ends[..., 1])
        miss = score * np.linalg.norm(self.misses[kind], axis=1)
        reach = np.hypot(self.weights @ np.abs(ends - pivot[..., None]), miss[:, None])
        return self._held((pivot @ self.weights.T + self.offsets)[..., None] + reach * [-1, 1])

    def paths(self, draws: Matrix, kind: str, rng: np.random.Generator) -> Matrix:
        """Draw curves. All rows share the miss of their mean, and each run has its own."""
        loadings = self.misses[kind]
        shape = (len(draws) if kind == "run" else 1, loadings.shape[1], draws.shape[-1])
        paths = self.weights @ draws
        paths += loadings @ rng.standard_normal(shape) + self.offsets[:, None]
        return self._held(paths)

    def _held(self, curves: Matrix) -> Matrix:
        """Keep the sign along the curve by sorting, which keeps the order of any two curves."""
        curves[:, self.rising] = np.sort(curves[:, self.rising], axis=1)
        return np.clip(curves, *self.limits, out=curves)


def choose_knots(grid: Vector, Y: Matrix) -> Indices:
    """Start from both ends, and add each knot where the runs are missed most.

    Straight lines spread the first knots over the curve. The last ones go where no combination of
    the others fits, as at the troughs of a wave whose peaks are taken.
    """
    order = grid.argsort()
    grid, Y = grid[order], _filled(grid[order], Y[:, order])
    Y = (Y - Y.min()) / (np.ptp(Y) or 1.0) / np.sqrt(len(Y))
    # These have the same sums of squares as the runs, and no more rows than there are positions.
    whole, centred = np.linalg.qr([Y, Y - Y.mean(axis=0)], mode="r")
    knots = np.unique([0, len(grid) - 1])
    while len(knots) < min(MAX_KNOTS, len(grid)):
        lines = _straight_lines(grid, grid[knots])
        misses = np.linalg.norm(whole - whole[:, knots] @ lines.T, axis=0)
        if len(knots) >= LINE_KNOTS:
            left = np.array([_nonnegative(centred[:, knots], y)[1] for y in centred.T])
            misses = left if left.max() > ROUNDING else misses
        if misses.max() <= ROUNDING:
            break
        # Weigh a miss by its distance from a knot, or noise would crowd the knots together.
        room = np.abs(np.arange(len(grid))[:, None] - knots).min(axis=1)
        knots = np.union1d(knots, np.argmax(misses**2 * room))
    return order[knots]


def join_knots(
    grid: Vector,
    sign: int,
    knots: Indices,
    Y: Matrix,
    fitted: Matrix,
    point: Indices,
    run_weights: Vector,
    limits: Matrix,
) -> Knots:
    """Learn the other positions from the runs `Y`.

    `fitted` has the knots' predictions at each design point, and `limits` a row for each knot.
    """
    lines = _straight_lines(grid, grid[knots])
    unit = float(np.nanmax(Y) - np.nanmin(Y)) or 1.0
    means, counts = _point_means(Y, point, run_weights)
    weights, offsets = lines.copy(), np.zeros(len(grid))
    held_out = np.zeros(means.shape)
    is_level = np.nanmin(means, axis=0) == np.nanmax(means, axis=0)
    for k in np.setdiff1d(np.arange(len(grid)), knots):
        has = counts[:, k] > 0
        y, A = means[has, k], fitted[has]
        if is_level[k]:  # it shares only the doubt of knots that are level too
            weights[k] *= is_level[knots]
        else:
            weights[k], held_out[has, k] = _regress(A / unit, y / unit, counts[has, k], lines[k])
        offsets[k] = y[0] + np.average(y - y[0] - A @ weights[k], weights=counts[has, k])
    held_out[counts == 0] = np.nan

    # Against the fitted knots a point's residual holds its noise, and against its own values at the
    # knots it holds what noise is not smooth along the curve. Each bounds the miss of the mean.
    noise = np.nan_to_num(means[:, knots] - fitted) / unit
    held_out[:, knots] = noise
    own = held_out - noise @ weights.T
    allowed = lines @ _mean_square(noise) * (1 + 3 / np.sqrt(len(means)))
    of_mean = np.minimum(_mean_square(own), _mean_square(held_out) - allowed)

    residuals = (Y - fitted[point] @ weights.T - offsets) / unit
    carried = np.nan_to_num(residuals[:, knots]) @ weights.T
    of_run = np.maximum(_mean_square(residuals) - _mean_square(carried), of_mean)
    misses = {
        "mean": unit * _partly_common(_loadings(own, of_mean)),
        "run": unit * _loadings(residuals - carried, of_run),
    }
    rising = (sign * grid).argsort() if sign else knots[:0]
    return Knots(weights, offsets, misses, rising, _limits_of_curve(Y, limits, rising))


def _regress(A: Matrix, y: Vector, counts: Vector, line: Vector) -> tuple[Vector, Vector]:
    """Find weights that are not negative, and the residual of each point if it is left out.

    A ridge draws them toward those of the straight `line`, the more the worse they fit.
    """
    shares = counts / counts.sum()
    root = np.sqrt(shares)
    A, y = A - shares @ A, y - shares @ y
    residuals = y - A @ line
    for _ in range(3):
        ridge = max(STIFFNESS * np.sqrt(shares @ residuals**2 / len(y)), ROUNDING)
        system = np.vstack([root[:, None] * A, ridge * np.eye(len(line))])
        weights = _nonnegative(system, np.r_[root * y, ridge * line])[0]
        basis = np.linalg.qr(system[:, weights > 0]).Q[: len(y)]
        leverage = shares + np.sum(basis**2, axis=1)
        residuals = (y - A @ weights) / np.maximum(1 - leverage, ROUNDING)
    return weights, residuals


def _nonnegative(A: Matrix, y: Vector) -> tuple[Vector, float]:
    return nnls(A, y, maxiter=100 * A.shape[1])  # knots are nearly collinear, which takes steps


def _straight_lines(grid: Vector, at: Vector) -> Matrix:
    """Find the weights that interpolate linearly between increasing positions."""
    return np.column_stack([np.interp(grid, at, unit) for unit in np.eye(len(at))])


def _filled(grid: Vector, Y: Matrix) -> Matrix:
    """Bridge the gaps of each run by straight lines, and drop the runs that have no value."""
    pairs = zip(Y, ~np.isnan(Y), strict=True)
    return np.array([np.interp(grid, grid[has], y[has]) for y, has in pairs if has.any()])


def _point_means(Y: Matrix, point: Indices, weights: Vector) -> tuple[Matrix, Matrix]:
    """Average the runs of each design point, and count those that have each position."""
    origin = np.nanmin(Y, axis=0)  # so that equal values give exactly their value
    sums, counts = np.zeros((2, point.max() + 1, Y.shape[1]))
    np.add.at(sums, point, weights[:, None] * np.nan_to_num(Y - origin))
    np.add.at(counts, point, weights[:, None] * ~np.isnan(Y))
    return origin + sums / np.where(counts > 0, counts, np.nan), counts


def _mean_square(residuals: Matrix) -> Vector:
    return np.nanmean(residuals**2, axis=0)


def _loadings(residuals: Matrix, variances: Vector) -> Matrix:
    """Factor the covariance that has these variances, and the correlation of the residuals."""
    root = np.linalg.qr(np.nan_to_num(residuals), mode="r")
    norms = np.linalg.norm(root, axis=0)
    return (root * np.sqrt(np.maximum(variances, 0)) / np.where(norms > 0, norms, np.inf)).T


def _partly_common(loadings: Matrix) -> Matrix:
    """Keep the variances, but let all positions err together for a share of them.

    A row misses mostly to one side of its own kink, and a floor cuts off the other side. So the
    misses do not cancel in a sum, as those of all runs together suggest.
    """
    common = np.sqrt(COMMON_SHARE) * np.linalg.norm(loadings, axis=1)
    return np.column_stack([np.sqrt(1 - COMMON_SHARE) * loadings, common])


def _limits_of_curve(Y: Matrix, limits: Matrix, rising: Indices) -> tuple[float, float]:
    """Take a limit that all knots have, or that some have and no run passes.

    A curve with a sign also stays beyond an end at which all runs are equal.
    """
    ends = []
    for side, own, end in zip([1, -1], limits.T, [rising[:1], rising[-1:]], strict=True):
        least, floors = np.nanmin(side * Y), side * own
        if len(end) and np.nanmax(side * Y[:, end]) == least < np.nanmax(side * Y):
            floors = np.append(floors, least)
        ends.append(side * float(floors[floors <= least].max(initial=floors.min())))
    return ends[0], ends[1]
