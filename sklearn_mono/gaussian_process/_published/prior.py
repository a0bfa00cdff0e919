"""The hyperparameters of the monotone process as one vector, and their priors.

The vector holds the log length scales, the log variance, the log noise, and the warp's bend and log
power. Inputs have unit range, and the response has unit variance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_mono._typing import Mask, Matrix, Vector

HYPERPRIORS = ("weak", "chi2")
LENGTHS = slice(0, -4)
VARIANCE = -4
NOISE = -3
BEND = -2
POWER = -1

# The centre and the spread of the weak prior, and the limits of any prior.
TABLE = np.array(
    [
        [0.5, 1.5, -7.0, 9.0],  # a log length scale
        [1.0, 3.0, -14.0, 16.0],  # the log variance
        [-8.0, 6.0, -28.0, 3.0],  # the log noise
        [0.0, 4.0, -20.0, 20.0],  # the bend
        [-2.0, 1.0, -6.0, -0.4],  # the log power
    ]
)
KINSHIP = 0.6  # the correlation of two log length scales
BEND_SCALE = 0.7


def spread_out(per_kind: Matrix, n_inputs: int) -> Matrix:
    """Repeat the first of five rows, which is for a length scale, for every input."""
    return np.repeat(per_kind, [n_inputs, 1, 1, 1, 1], axis=0)


@dataclass(frozen=True)
class GolchiPrior:
    """A density of the free hyperparameters, which are NaN in `fixed`.

    The weak prior is normal, but Cauchy for the bend: most responses need none, and some a strong
    one. With `chi2_log_units` the length scales and the variance have the published prior instead:
    sqrt(5) / l is chi2(1) and the variance is chi2(5), after adding these to their logarithms.
    """

    fixed: Vector
    chi2_log_units: Vector | None = None

    @cached_property
    def free(self) -> Mask:
        """Which hyperparameters are learned."""
        return np.isnan(self.fixed)

    @cached_property
    def table(self) -> Matrix:
        """The centre, spread, lower and upper limit of all hyperparameters, as four rows."""
        return spread_out(TABLE, len(self.fixed[LENGTHS])).T

    @cached_property
    def limits(self) -> Matrix:
        """The lower and the upper limits of the free hyperparameters, as two rows."""
        return self.table[2:, self.free]

    def complete(self, free: Vector) -> Vector:
        """Add the fixed hyperparameters to the free ones."""
        theta = self.fixed.copy()
        theta[self.free] = free
        return theta

    def allows(self, free: Vector) -> bool:
        """Whether the free hyperparameters are within their limits."""
        return bool(((self.limits[0] <= free) & (free <= self.limits[1])).all())

    def log_density(self, free: Vector) -> tuple[float, Vector]:
        """Evaluate the log density, up to a constant, and its gradient."""
        theta = self.table[0].copy()
        theta[self.free] = free
        score = (theta - self.table[0]) / self.table[1]
        pull = score.copy()
        n_lengths = np.count_nonzero(self.free[LENGTHS])
        common = KINSHIP * score[LENGTHS].sum() / (1 + (n_lengths - 1) * KINSHIP)
        pull[LENGTHS] = (score[LENGTHS] - common) / (1 - KINSHIP)
        value = -score * pull / 2
        slope = -pull / self.table[1]

        width = BEND_SCALE**2 + theta[BEND] ** 2
        value[BEND] = -math.log(width)
        slope[BEND] = -2 * theta[BEND] / width
        if self.chi2_log_units is not None:
            logs = theta[:NOISE] + self.chi2_log_units
            logs[:-1] = math.log(5) / 2 - logs[:-1]
            df = np.append(np.ones(len(logs) - 1), 5)
            variates = np.exp(np.minimum(logs, 100))
            value[:NOISE] = (df * logs - variates) / 2
            slope[:NOISE] = (df - variates) / 2
            slope[LENGTHS] *= -1
        return float(value[self.free].sum()), slope[self.free]
