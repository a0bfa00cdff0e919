"""Runs that vary more than the Poisson or the binomial family allows."""

from dataclasses import replace

import numpy as np

from sklearn_mono._families import ExponentialFamily, Parameters
from sklearn_mono._families.negative_binomial import NegativeBinomial
from sklearn_mono._prediction.family_law import RunClass
from sklearn_mono._prediction.surface_error import ErrorPart, SurfaceError
from sklearn_mono._typing import Matrix, Vector

MOST_VARIANCE = 4.0  # of the effect, where a mean is so near an end that it has no information


def negative_binomial_run(at: Parameters, error: SurfaceError, ratio: Vector) -> RunClass:
    """Multiply a Poisson variance by `ratio`. Beside a normal effect, this has more low counts."""
    family = NegativeBinomial()
    mean = family.mean(at)
    excess = np.maximum(ratio - 1, 0) / np.where(mean > 0, mean, np.inf)
    return RunClass(family, replace(at, dispersion=np.minimum(excess, MOST_VARIANCE)), error)


def overdispersed_run(
    family: ExponentialFamily, at: Parameters, error: SurfaceError, ratio: Vector
) -> RunClass:
    """Give each run a normal effect on eta, which multiplies its variance by about `ratio`.

    The mean and the variance are matched to the second order in the effect's variance. A single
    trial cannot vary more than the family says.
    """
    mean = family.mean(at)
    pairs = np.subtract(at.trials, 1) if family.has_trials else 1.0
    information = pairs * family.mean_slope(at)
    excess = np.maximum(ratio - 1, 0) / np.where(information > 0, information, np.inf)
    bend = 1 - 2 * mean if family.has_trials else 1.0  # the mean's curvature over its slope
    growth = 2 * bend**2 - 1  # with which the runs' variance outgrows the delta method's
    correction = (1 + np.abs(growth) * excess) ** (-np.sign(growth) / 2)
    variance = np.minimum(excess * correction, MOST_VARIANCE)

    def draw(n_samples: int, rng: np.random.Generator) -> Matrix:
        return np.sqrt(variance)[:, None] * rng.standard_normal((len(variance), n_samples))

    effect = ErrorPart(np.sqrt(variance), np.inf, draw)
    centred = replace(at, eta=at.eta - bend * variance / 2)
    return RunClass(family, centred, SurfaceError([*error.parts, effect]))
