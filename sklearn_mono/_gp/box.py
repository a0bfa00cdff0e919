"""The box in which a process is used as it is, and the prediction's extension beyond it.

Beyond a face the prediction goes on with one slope, the same all over that face. A sum of monotone
functions is monotone, so it keeps every sign that it keeps inside, however far out.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from sklearn_mono._gp.coding import nearest_levels
from sklearn_mono._gp.mixture import Mixture
from sklearn_mono._gp.warps import unwarp_inputs, warp_inputs
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector

N_FACE_POINTS = 24
SLOPE_DOUBT = 0.5  # the deviation of a slope beyond the box, over its size
GROWTH = 1.0  # the rate at which that deviation comes to grow, for each range of the data
MAX_EXPONENT = 30.0  # by then an interval says that nothing is known
N_KNOTS = 1025
LEAST_KNOT_GAP = 1e-9  # in positions


@saved
@dataclass(frozen=True)
class WarpedBox:
    """Corners in coded units. A *position* runs from 0 to 1 through the inputs warped by `bends`.

    A process changes about as fast at one position as at another, even on geometric levels. Along
    a `falling` input the positions run backward, so that the response rises with them.
    """

    low: Vector
    high: Vector
    bends: Vector
    factors: list[Indices] = field(default_factory=list)  # the indicators of each
    falling: Mask | bool = False

    def clip(self, X: Matrix) -> Matrix:
        """Move each row to the nearest point of the box."""
        return np.minimum(np.maximum(X, self.low), self.high)

    def locate(self, X: Matrix) -> tuple[Matrix, Matrix]:
        """Find the positions of rows, and their slopes in the inputs."""
        start, width = self._warped
        warped, slopes = warp_inputs(X, self.bends, 2)
        return (warped - start) / width, slopes / width

    def rows(self, positions: Matrix) -> Matrix:
        """Undo `locate`. A factor takes the nearest of its levels."""
        start, width = self._warped
        X = self.clip(unwarp_inputs(start + width * positions, self.bends))
        return nearest_levels(X, self.factors)

    @cached_property
    def _warped(self) -> tuple[Vector, Vector]:
        start, stop = warp_inputs(np.array([self.low, self.high]), self.bends)[0]
        width = np.where(stop > start, stop - start, 1.0)
        return np.where(self.falling, stop, start), np.where(self.falling, -width, width)


@saved
@dataclass(frozen=True)
class Curve:
    """An exactly monotone cubic spline in one input."""

    input: int
    knots: Vector
    values: Vector

    @classmethod
    def through(cls, mixture: Mixture, box: WarpedBox, j: int, design: Matrix) -> "Curve":
        """Tabulate the prediction on a fine grid and at the runs, and level what falls are left."""
        along = np.r_[np.linspace(0, 1, N_KNOTS), box.locate(design)[0][:, j]]
        along = np.sort(along)
        along = along[np.diff(along, prepend=-1) > LEAST_KNOT_GAP]
        rows = np.unique(box.rows(np.outer(along, np.ones(design.shape[1]))), axis=0)
        values = isotonic_regression(mixture.predict(rows), increasing=not np.any(box.falling)).x
        return cls(j, rows[:, j], values)

    def __call__(self, X: Matrix, derivative: int = 0) -> Vector:
        """Evaluate the spline, or its slope."""
        return PchipInterpolator(self.knots, self.values)(X[:, self.input], derivative)


@saved
@dataclass(frozen=True)
class Extension:
    """Slopes and their deviations have a row for the low faces and one for the high faces.

    Inside the box, `tilt` is the slope of a slight plane that removes what falls the constraints
    have left. With only one input, `curve` takes the place of the processes' prediction.
    """

    box: WarpedBox
    tilt: Vector
    slopes: Matrix
    doubts: Matrix
    curve: Curve | None = None
    growth: float = GROWTH

    def predict(self, mixture: Mixture, X: Matrix) -> Vector:
        """Predict anywhere."""
        inside = self.box.clip(X)
        prediction = mixture.predict(inside) if self.curve is None else self.curve(inside)
        return prediction + self.added(X, inside)

    def added(self, X: Matrix, inside: Matrix) -> Vector:
        """Evaluate the tilt and the straight lines. `inside` has the rows clipped to the box."""
        if (inside == X).all():
            return self.tilted(X)
        return self.tilted(X) + self.beyond(X) @ self.slopes.ravel()

    def gradient(self, mixture: Mixture, X: Matrix) -> Matrix:
        """Differentiate `predict`."""
        inside = self.box.clip(X)
        gradient = self.box.locate(inside)[1] * self.tilt
        if self.curve is None:
            gradient += mixture.gradient(inside)
        else:
            gradient[:, self.curve.input] += self.curve(inside, 1)
        below, above = self.slopes
        return np.where(inside > X, below, np.where(inside < X, above, gradient))

    def tilted(self, X: Matrix) -> Vector:
        """Evaluate what the tilt adds."""
        if not self.tilt.any():
            return np.zeros(len(X))
        return (self.box.locate(self.box.clip(X))[0] - 0.5) @ self.tilt

    def beyond(self, X: Matrix) -> Matrix:
        """Find how far each row lies past each low face, and then past each high face."""
        excess = X - self.box.clip(X)
        return np.hstack([np.minimum(excess, 0), np.maximum(excess, 0)])

    def loadings(self, X: Matrix) -> Matrix:
        """Find the deviation that each face adds. Far out, it outgrows any straight line."""
        beyond = self.beyond(X)
        if not beyond.any():
            return beyond
        exponent = np.minimum(self.growth * np.abs(beyond), MAX_EXPONENT)
        return beyond * np.cosh(exponent) * self.doubts.ravel()


def face_slopes(
    mixture: Mixture, box: WarpedBox, design: Matrix, signs: Signs, unit: float
) -> tuple[Matrix, Matrix]:
    """Average the slope across each face, where the runs would meet it. Also give its deviation.

    A free input may turn, so it takes the lesser of that and its mean slope through the box, and
    none if they disagree. Even a level face is in doubt, on the scale `unit` of the response.
    """
    runs = design[:: 1 + (len(design) - 1) // N_FACE_POINTS]
    width = box.high - box.low
    slopes = np.zeros((2, len(width)))
    doubts = np.zeros((2, len(width)))
    inputs = np.flatnonzero(width > 0)
    if not len(inputs):
        return slopes, doubts

    moved = np.eye(len(width), dtype=bool)[inputs, None]
    faces = np.array([np.where(moved, end, runs) for end in (box.low, box.high)])
    rows = faces.reshape(-1, len(width))
    across = (mixture.gradient(rows).reshape(faces.shape) * moved).sum(axis=3)
    local = across.mean(axis=2)
    if not signs[inputs].all():
        low, high = mixture.predict(rows).reshape(across.shape).mean(axis=2)
        overall = (high - low) / width[inputs]
        lesser = np.clip(local, np.minimum(overall, 0), np.maximum(overall, 0))
        local = np.where(signs[inputs], local, lesser)
    slopes[:, inputs] = np.where(signs[inputs] * local < 0, 0.0, local)
    doubts[:, inputs] = SLOPE_DOUBT * np.sqrt((across**2).mean(axis=2) + unit**2)
    return slopes, doubts
