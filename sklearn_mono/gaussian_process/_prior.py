"""The hyperparameters of the monotone process as one vector, and their priors.

The vector holds the log length scales, the log variance, the log noise and the warp's bend. Inputs
have unit range, and the response has unit variance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_mono._typing import Mask, Matrix, Vector

HYPERPRIORS = ("weak", "chi2")
LENGTHS, VARIANCE, NOISE, BEND = slice(0, -3), -3, -2, -1

# The centre and the spread of the weak prior, and the limits of any prior.
TABLE = np.array(
    [
        [0.5, 1.5, -7.0, 9.0],  # a log length scale
        [1.0, 3.0, -14.0, 16.0],  # the log variance
        [-8.0, 6.0, -28.0, 3.0],  # the log noise
        [0.0, 4.0, -20.0, 20.0],  # the bend
    ]
)


@dataclass(frozen=True)
class Prior:
    """A density of the free hyperparameters, which are NaN in `fixed`.

    The weak prior is normal. With `chi2_log_units`, the paper's prior replaces it for the length scales
    and the variance: sqrt(5) / l is chi2(1) and the variance is chi2(5), after adding these to their
    logarithms.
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
        return np.repeat(TABLE, [len(self.fixed) - 3, 1, 1, 1], axis=0).T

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
        value, slope = -score * score / 2, -score / self.table[1]
        if self.chi2_log_units is not None:
            logs = theta[:NOISE] + self.chi2_log_units
            logs[:-1] = math.log(5) / 2 - logs[:-1]
            df = np.r_[np.ones(len(logs) - 1), 5]
            value[:NOISE] = (df * logs - np.exp(logs)) / 2
            slope[:NOISE] = (df - np.exp(logs)) / 2
            slope[LENGTHS] *= -1
        return float(value[self.free].sum()), slope[self.free]
