"""A trend in which the signed inputs may limit one another, or stand in for one another.

With slopes a that add up to A, and centred warped inputs t, it is

    A log(sum(a exp(s t)) / A) / s.

That is the logarithm of a production function with a constant elasticity of substitution (Arrow,
Chenery, Minhas and Solow 1961). A negative *substitution* s makes it a soft minimum of the inputs,
as at a bottleneck, a positive one a soft maximum, and zero the plane. It rises with every input.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector

MIDDLE = 0.5  # of every warped input, where the trend has its level
SLIGHT = 1e-6  # a smaller parameter counts as this, and so divides no zero


@saved
@dataclass(frozen=True)
class Blend:
    """The slopes, which are zero for free inputs, and the substitution."""

    slopes: Vector
    substitution: float


class Departure:
    """How far a blend lies from its plane at some warped rows, and the derivatives of that."""

    def __init__(self, blend: Blend, warped: Matrix) -> None:
        self.slopes = blend.slopes
        self.substitution = blend.substitution if abs(blend.substitution) > SLIGHT else SLIGHT
        self.total = np.add.reduce(blend.slopes)
        self.centred = warped - MIDDLE
        exponents = self.substitution * self.centred
        top = np.maximum.reduce(exponents, axis=1, where=self.slopes > 0, initial=-np.inf)
        growths = np.expm1(exponents - top[:, None])  # so that no row's sum vanishes
        mean_growth = growths.dot(self.slopes) / self.total
        self.level = (top + np.log1p(mean_growth)) / self.substitution
        self.value: Vector = self.total * self.level - self.centred.dot(self.slopes)
        # The slope of each input at each row, over that in the plane, less 1.
        self.excess = (growths - mean_growth[:, None]) / (1 + mean_growth[:, None])

    def by_inputs(self) -> Matrix:
        """Differentiate each row in its inputs."""
        return self.excess * self.slopes

    def by_slopes(self, weights: Vector) -> Vector:
        """Differentiate a weighted sum of the rows in the slopes."""
        return weights.dot(self.level) + weights.dot(self.excess / self.substitution - self.centred)

    def by_substitution(self, weights: Vector) -> float:
        """Differentiate it in the substitution."""
        moves = (self.excess * self.centred).dot(self.slopes) - self.value
        return float(weights.dot(moves) / self.substitution)
