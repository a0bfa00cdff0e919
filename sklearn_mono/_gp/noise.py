"""The noise of a run, inside the evidence and at new points.

Its standard deviation is a power of a line in the mean response, whose *tilt* is the ratio of its
two ends. The power is 1, as for waits, unless replicates show another, such as 1/2 for counts.
Where they show more than that, a smooth function of the response and the inputs multiplies it.
Replicates also tell noise from *roughness*: what the means have and no kernel can follow.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._numerics.jit import jit
from sklearn_mono._numerics.variance_function import VarianceFunction
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector

# The rows that `spread_noise` fills, with a column for each design point.
BY_TILT = 0  # the derivative of the deviation's logarithm in the tilt
RUN_STD = 1  # the deviation of a run's own part
OF_RUNS = 2  # the variance that this gives the mean
OF_ROUGHNESS = 3
BY_LOG_STD = 4  # the derivative of the scatter's log likelihood
CARRIED = 5  # the whole variance of the mean, on the scale of the process
BY_POWER = 6  # as BY_TILT
N_ROWS = 7


@saved
@dataclass(frozen=True)
class RunNoise:
    """The standard deviation of one run in coded units, as a function of the prediction.

    It is `low` at `floor`, and `high` at `floor + span`. With `warped`, it is in the process's
    units. An error that the processes cannot see, mainly from common random numbers, is `common`
    times as large. It has `common_df` degrees of freedom, and is correlated over `common_length`.
    Detail of the response that the processes missed has `misfit` times the variance of a run, and
    is correlated over `misfit_length`.
    """

    low: float
    high: float
    floor: float = 0.0
    span: float = 1.0
    shape: VarianceFunction | None = None
    warped: bool = False
    common: float = 0.0
    common_df: float = math.inf
    common_length: float = math.inf
    common_share: float = 0.0  # of a run's variance
    n_replications: float = math.inf
    power: float = 1.0
    misfit: float = 0.0
    misfit_length: float = math.inf

    def __call__(self, X: Matrix, prediction: Vector) -> Vector:
        """Evaluate it. Beyond its quieter end, the line falls by half at the most."""
        level = (prediction - self.floor) / self.span
        low, high = self.low ** (1 / self.power), self.high ** (1 / self.power)
        std = np.maximum(low + (high - low) * level, min(low, high) / 2) ** self.power
        return std if self.shape is None else std * np.sqrt(self.shape(level, X))

    def df(self, own_df: float) -> float:
        """Find the degrees of freedom of a run's variance, by Satterthwaite's rule."""
        of_common = self.common_share**2 / max(self.n_replications - 1, 1.0)
        return 1 / (of_common + (1 - self.common_share) ** 2 / own_df)


@jit
def spread_noise(
    parameters: Vector,
    level: Vector,
    shape: Vector,
    count: Vector,
    scatter: Vector,
    df: Vector,
    fixed: Vector,
    stretch: Vector,
    out: Matrix,
) -> float:
    """Find each design point's noise, on top of the `fixed`, and carry it by the link's `stretch`.

    Return the log likelihood of the scatter, plus the log Jacobian of the link.
    """
    deviation = parameters[0]
    tilt = parameters[1]
    roughness = parameters[2]
    power = parameters[4]
    mean_level = 0.0
    for i in range(len(level)):
        mean_level += level[i] / len(level)
    mean_line = 1 - mean_level + tilt * mean_level

    log_likelihood = 0.0
    for i in range(len(level)):
        line = 1 - level[i] + tilt * level[i]
        log_ratio = math.log(line / mean_line)
        size = math.exp(power * log_ratio)
        std = deviation * size * math.sqrt(shape[i])
        out[BY_TILT, i] = power * (level[i] / line - mean_level / mean_line)
        out[BY_POWER, i] = log_ratio
        out[RUN_STD, i] = std
        out[OF_RUNS, i] = std**2 / count[i]
        out[OF_ROUGHNESS, i] = (roughness * size) ** 2
        out[CARRIED, i] = (out[OF_RUNS, i] + out[OF_ROUGHNESS, i] + fixed[i]) * stretch[i] ** 2
        out[BY_LOG_STD, i] = 0.0
        log_likelihood += math.log(stretch[i])
        if df[i] > 0:
            misfit = scatter[i] / std**2
            log_likelihood -= df[i] * math.log(std) + misfit / 2
            out[BY_LOG_STD, i] = misfit - df[i]
    return log_likelihood


@jit
def by_noise(
    parameters: Vector,
    parts: Matrix,
    stretch: Vector,
    by_diagonal: Vector,
    by_shared: Vector,
    gradient: Vector,
    by_log_stretch: Vector,
) -> None:
    """Chain derivatives through `spread_noise`, into the last two arguments.

    They are twice those in the carried variances, and those in the log of each shared loading.
    """
    for i in range(len(stretch)):
        by_variance = by_diagonal[i] * stretch[i] ** 2
        by_log_std = by_variance * parts[OF_RUNS, i] + parts[BY_LOG_STD, i] + by_shared[i]
        by_log_roughness = by_variance * parts[OF_ROUGHNESS, i]
        gradient[0] += by_log_std
        gradient[1] += (by_log_std + by_log_roughness) * parts[BY_TILT, i]
        gradient[2] += by_log_roughness
        gradient[3] += by_shared[i] / 2
        gradient[4] += (by_log_std + by_log_roughness) * parts[BY_POWER, i]
        by_log_stretch[i] = 1 + by_diagonal[i] * parts[CARRIED, i] + by_shared[i]
    for k in (0, 2, 3):  # from the logarithm to the value, unless that is switched off
        gradient[k] = gradient[k] / parameters[k] if parameters[k] else 0.0
