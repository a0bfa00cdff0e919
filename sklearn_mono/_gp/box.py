"""The box in which a process is used as it is, and even coordinates for it."""

from dataclasses import dataclass, field

import numpy as np

from sklearn_mono._gp.indicators import nearest_levels
from sklearn_mono._gp.input_warp import unwarp_inputs, warp_inputs
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector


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
        return np.clip(X, self.low, self.high)

    def locate(self, X: Matrix) -> tuple[Matrix, Matrix]:
        """Find the positions of rows, and their slopes in the inputs."""
        start, width = self._warped()
        warped, slopes, _ = warp_inputs(X, self.bends)
        return (warped - start) / width, slopes / width

    def rows(self, positions: Matrix) -> Matrix:
        """Undo `locate`. A factor takes the nearest of its levels."""
        start, width = self._warped()
        X = self.clip(unwarp_inputs(start + width * positions, self.bends))
        return nearest_levels(X, self.factors)

    def _warped(self) -> tuple[Vector, Vector]:
        start, stop = warp_inputs(np.array([self.low, self.high]), self.bends)[0]
        width = np.where(stop > start, stop - start, 1.0)
        return np.where(self.falling, stop, start), np.where(self.falling, -width, width)
