"""The search for places where the prediction falls along an input that must rise.

Slopes are cheap for all inputs at once. So they are read all over the box, followed downhill from
the least of them, and only then are whole lines measured where they are negative.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from sklearn_mono._gp.box import WarpedBox
from sklearn_mono._gp.mixture import Mixture
from sklearn_mono._gp.process import halves
from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Vector

TOLERANCE = 1e-3  # the promised bound on a fall, as a share of the range of the response
AIM = TOLERANCE / 4  # a search of finitely many lines must leave a margin
THOROUGH = 3  # the effort of a search that confirms a result
HALF_STEP = 0.01  # of a secant, in positions
N_PROBES = 200
PROBES_PER_INPUT = 25
PROBES_PER_POINT = 2  # more design points can make a surface with more detail
MAX_PROBES = 3000
WIDE = 0.6  # a box is wide if the runs span less of it
WIDE_EFFORT = 3  # such a box can be three times as wide as that of the runs
N_DESCENTS = 48  # shared among the inputs
LEAST_DESCENTS = 4  # for each input
N_MOVES = 6
FIRST_MOVE = 0.3
APART = 0.15  # the least distance of two starts, in positions
N_LINES = 32
N_MISFIT_LINES = 12  # for each input
LINE = np.linspace(0, 1, 33)
CLOSE_UP = np.linspace(-4, 4, 9) * HALF_STEP


@dataclass(frozen=True)
class Places:
    """Positions, each with an input along which a slope is read."""

    positions: Matrix
    inputs: Indices

    def __len__(self) -> int:
        return len(self.inputs)

    def __add__(self, other: "Places") -> "Places":
        positions = np.concatenate([self.positions, other.positions])
        return Places(positions, np.concatenate([self.inputs, other.inputs]))

    def __getitem__(self, rows: Indices | slice) -> "Places":
        return Places(self.positions[rows], self.inputs[rows])

    def secants(self) -> Matrix:
        """List the upper ends of a short step at each place, and then the lower ends."""
        steps = HALF_STEP * np.eye(self.positions.shape[1])[self.inputs]
        middle = np.clip(self.positions, steps, 1 - steps)
        return np.concatenate([middle + steps, middle - steps])

    def apart(self, order: Indices, count: int, gap: float) -> Indices:
        """Go through `order`, and take those that lie `gap` from all taken along the same input."""
        taken = np.empty(count, dtype=np.intp)
        return taken[: _take_apart(self.positions, self.inputs, order, gap, taken)]


@dataclass(frozen=True)
class Falls:
    """Lines through places of negative slope: a row of positions and of predictions for each."""

    places: Places
    grids: Matrix
    paths: Matrix

    def depths(self, tilt: Vector | None = None) -> Vector:
        """Measure each line's largest fall, after adding `tilt` times the positions."""
        paths = self.paths
        if tilt is not None:
            paths = paths + tilt[self.places.inputs, None] * self.grids
        return (np.maximum.accumulate(paths, axis=1) - paths).max(axis=1)

    @property
    def largest(self) -> float:
        """The largest fall of any line."""
        return float(self.depths().max(initial=0.0))

    def deepest(self, least: float = AIM / 2, gap: float = HALF_STEP) -> Places:
        """List the places of lines that fall by over `least`, `gap` apart, the deepest first."""
        depths = self.depths()
        order = np.argsort(-depths, kind="stable")[: np.count_nonzero(depths > least)]
        return self.places[self.places.apart(order, len(order), gap)]

    def tilt(self, allowed: float) -> Vector:
        """Find the least slope to add in each input, so that no line falls by more than allowed."""
        excess = self.paths[:, :, None] - self.paths[:, None] - allowed
        distance = self.grids[:, None] - self.grids[:, :, None]
        needed = excess / np.where(distance > 0, distance, np.inf)
        tilt = np.zeros(self.places.positions.shape[1])
        np.maximum.at(tilt, self.places.inputs, needed.max(axis=(1, 2)))
        return tilt


@dataclass(frozen=True)
class FallSearch:
    """A box, the inputs along which a prediction must rise in it, and the design's positions."""

    box: WarpedBox
    rising: Indices
    design: Matrix
    rng: np.random.Generator
    effort: int = 1  # multiplies the probes and the descents

    @property
    def is_wide(self) -> bool:
        """Whether the box reaches far beyond the runs in some input."""
        extent = np.ptp(self.design, axis=0)
        return bool(((extent > 0) & (extent < WIDE)).any())

    @property
    def _effort(self) -> int:
        return self.effort * (WIDE_EFFORT if self.is_wide else 1)

    def probes(self) -> Matrix:
        """Spread positions over the inside, faces, edges and corners, and between the runs."""
        n, d = self.design.shape
        count = min(N_PROBES + PROBES_PER_INPUT * d + PROBES_PER_POINT * n, MAX_PROBES)
        count *= self._effort
        positions = self.rng.random((count, d))
        pinned = self.rng.random((count, d)) < np.linspace(-0.5, 1.1, count)[:, None]
        positions = np.where(pinned, np.round(positions), positions)
        for indicators in self.box.factors:  # every level is as likely as another
            positions[:, indicators] = self.rng.random((count, len(indicators)))
        if self.is_wide:
            positions = self._drawn_in(positions)
        # A tenth of them differ from a run in one input.
        near = np.arange(count // 10)
        runs = self.design[self.rng.integers(n, size=len(near))]
        kept = np.arange(d) != self.rng.choice(self.rising, len(near))[:, None]
        positions[near] = np.where(kept, runs, positions[near])
        return positions

    def rows(self, positions: Matrix) -> tuple[Matrix, Matrix]:
        """Find the coded rows at these positions, and their slopes in the positions."""
        X = self.box.rows(positions)
        return X, 1 / self.box.locate(X)[1]

    def slopes(self, mixture: Mixture, positions: Matrix) -> Matrix:
        """Differentiate the prediction in the positions."""
        X, scales = self.rows(positions)
        return mixture.gradient(X) * scales

    def places(self, positions: Matrix) -> Places:
        """Pair each position with each rising input, as in `slopes[:, rising].ravel()`."""
        inputs = np.tile(self.rising, len(positions))
        return Places(np.repeat(positions, len(self.rising), axis=0), inputs)

    def falls(self, mixture: Mixture, known: Places | None = None) -> Falls:
        """Search the box afresh, and also downhill from the `known` places."""
        known = known or self.places(self.design[:0])
        if not len(self.rising):
            return self._measure(mixture, known)
        probes = self.probes()
        places = self.places(probes)
        gradients = self.slopes(mixture, probes)
        slopes = gradients[:, self.rising].ravel()
        # On a plateau every slope is small, and none can fall far. So rank them beside the others.
        steepness = np.repeat(np.abs(gradients).max(axis=1), len(self.rising))
        order = np.argsort((slopes + AIM) / (steepness + AIM), kind="stable")
        per_input = self._effort * max(N_DESCENTS // len(self.rising), LEAST_DESCENTS)
        # An input is safe if its slope could reach twice as far down as it was seen to.
        table = slopes.reshape(len(probes), -1)
        doubtful = self.rising[2 * table.min(axis=0) - np.median(table, axis=0) < -AIM]
        starts = [
            places.apart(order[places.inputs[order] == j], per_input, APART) for j in doubtful
        ]
        if not (starts or len(known)):
            return self._measure(mixture, known)
        lowest, least = self._descend(mixture, sum((places[rows] for rows in starts), known))

        # A wide and shallow dip may fall further than the steepest one does.
        steepest = np.argsort(least, kind="stable")[: np.count_nonzero(least < 0)]
        others = self.rng.permutation(np.flatnonzero(slopes < 0))[: N_LINES // 2]
        count = max(N_LINES, 2 * len(self.rising))
        found = lowest[lowest.apart(steepest, count, 2 * HALF_STEP)] + places[others]
        return self._measure(mixture, found)

    def misfit(self, mixture: Mixture) -> float:
        """Estimate the least mean squared error with which a monotone surface could fit the runs.

        It adds up, over the inputs, how far lines through some runs are from their isotonic fits.
        """
        paths = self._through_runs(mixture)
        errors = [path - isotonic_regression(path).x for path in paths]
        return len(self.rising) * float(np.mean(np.square(errors)))

    def ripple(self, mixture: Mixture) -> float:
        """Estimate the largest fall among the runs, of which a few lines show about half."""
        paths = self._through_runs(mixture)
        return 2 * float((np.maximum.accumulate(paths, axis=1) - paths).max())

    def _through_runs(self, mixture: Mixture) -> Matrix:
        """Predict along lines, but only at levels that were run: a surface may wander in a gap."""
        runs = self.design[:: 1 + len(self.design) // N_MISFIT_LINES]
        lines = np.tile(runs[:, None], (len(self.rising), 1, len(LINE), 1))
        for own, j in zip(lines, self.rising, strict=True):
            own[:, :, j] = np.quantile(self.design[:, j], LINE, method="nearest")
        rows = self.box.rows(lines.reshape(-1, runs.shape[1]))
        return mixture.predict(rows).reshape(-1, len(LINE))

    def _drawn_in(self, positions: Matrix) -> Matrix:
        """Shrink each row's box toward that of the runs, since detail fades away from them."""
        among_runs = self.design.min(axis=0) + np.ptp(self.design, axis=0) * positions
        reach = np.clip(self.rng.uniform(-1, 2, (len(positions), 1)), 0, 1)  # a third at each end
        return among_runs + reach * (positions - among_runs)

    def _descend(self, mixture: Mixture, places: Places) -> tuple[Places, Vector]:
        """Move each place to a lower slope, by steps that shrink after a failure."""
        least, uphill = self._slope_and_gradient(mixture, places)
        steps = np.full(len(places), FIRST_MOVE)
        positions = places.positions.copy()
        for _ in range(N_MOVES):
            blocked = np.where(uphill > 0, positions <= 0, positions >= 1)
            for indicators in self.box.factors:
                blocked[:, indicators] = True
            free = np.where(blocked, 0.0, uphill)
            typical = np.abs(free).mean(axis=1, keepdims=True)
            direction = np.clip(free / np.where(typical > 0, typical, 1), -1, 1)
            trial = np.clip(positions - steps[:, None] * direction, 0, 1)
            slopes, gradients = self._slope_and_gradient(mixture, Places(trial, places.inputs))
            better = slopes < least
            positions[better] = trial[better]
            least[better] = slopes[better]
            uphill[better] = gradients[better]
            steps[~better] /= 3
        return Places(positions, places.inputs), least

    def _slope_and_gradient(self, mixture: Mixture, places: Places) -> tuple[Vector, Matrix]:
        """Mixed derivatives commute, so the gradient of a slope is the slope of the gradient."""
        upper, lower = halves(self.slopes(mixture, places.secants()))
        rows = np.arange(len(places))
        return (upper + lower)[rows, places.inputs] / 2, upper - lower

    def _measure(self, mixture: Mixture, places: Places) -> Falls:
        rows = np.arange(len(places))
        close = np.clip(places.positions[rows, places.inputs, None] + CLOSE_UP, 0, 1)
        grids = np.sort(np.hstack([np.tile(LINE, (len(places), 1)), close]), axis=1)
        if not len(places):
            return Falls(places, grids, grids)
        lines = np.repeat(places.positions[:, None], grids.shape[1], axis=1)
        lines[rows, :, places.inputs] = grids
        paths = mixture.predict(self.box.rows(lines.reshape(grids.size, -1)))
        return Falls(places, grids, paths.reshape(grids.shape))


@jit
def _take_apart(
    positions: Matrix, inputs: Indices, order: Indices, gap: float, taken: Indices
) -> int:
    """Fill in the result of `Places.apart`, and give its length."""
    count = 0
    for row in order:
        is_apart = count < len(taken)
        for k in range(count * is_apart):
            distance = 0.0
            for j in range(positions.shape[1]):
                distance = max(distance, abs(positions[row, j] - positions[taken[k], j]))
            is_apart &= distance > gap or inputs[row] != inputs[taken[k]]
        if is_apart:
            taken[count] = row
            count += 1
    return count
