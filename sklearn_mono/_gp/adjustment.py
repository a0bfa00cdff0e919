"""Two adjustments of the likelihood, without which the warps could explain away any few runs.

A plane with a bend for each input and for the link can pass through about 2d + 3 runs. At that
mode the process has next to no variance, though the runs have shown nothing of it. The adjusted
profile likelihood of Cox and Reid (1987) charges for the degrees of freedom that the bends use, as
the restricted likelihood does for a trend.

And the link can gain without limit by putting its asymptote next to the least or the greatest
mean, as the three-parameter log-normal law can. So that mean counts with the link's slope at the
next one, much as in the corrected likelihood of Cheng and Iles (1987).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from sklearn_mono._gp.algebra import cholesky, whiten
from sklearn_mono._gp.observations import Observations
from sklearn_mono._gp.prior import BEND_SPREAD, SLOPE_SPREAD, Hypothesis
from sklearn_mono._typing import Matrix, Vector


@dataclass(frozen=True)
class CoxReid:
    """A charge of `weight` times half the log determinant of the information on the bends.

    `effects` says roughly how the means move with each bend, over one deviation of its prior.
    """

    effects: Matrix
    weight: float

    @classmethod
    def of(cls, hypothesis: Hypothesis, data: Observations) -> "CoxReid | None":
        """Charge in full if no run is spare, and less until half of them are.

        From there on the posterior is near enough to normal for the chains to allow for the bends.
        """
        weight = min(2 - 1 / data.scarcity, 1.0)
        effects = []
        if hypothesis.input_warp:
            sizes = np.sqrt(data.slopes**2 + SLOPE_SPREAD**2 * np.mean(data.slopes**2))
            effects.append(BEND_SPREAD * sizes * data.X * (1 - data.X) / 2)
        if hypothesis.link:
            arch = data.span * data.level * (1 - data.level) / 2
            effects.append(np.column_stack([arch, arch * (data.level - 0.5)]))
        return cls(np.hstack(effects), weight) if effects and weight > 0 else None

    def cost(self, factor: Matrix) -> tuple[float, Matrix]:
        """Find the charge, and V such that its derivative in the covariance is -V V' / 2.

        `factor` is the Cholesky factor of that covariance.
        """
        white = whiten(factor, self.effects)
        root = cholesky(white.T @ white, 1.0)
        scaled = blas.dtrsm(math.sqrt(self.weight), root, white, side=1, lower=1, trans_a=1)
        loadings = blas.dtrsm(1.0, factor, scaled, lower=1, trans_a=1, overwrite_b=1)
        return self.weight * float(np.log(root.diagonal()).sum()), loadings


@dataclass(frozen=True)
class Extremes:
    """For the least and the greatest anchor: how many tie there, and the gap to the next level."""

    counts: Vector
    gaps: Vector

    @classmethod
    def of(cls, data: Observations, censored: bool) -> "Extremes":
        """Measure both ends. A censored mean has no Jacobian to lose."""
        counts = np.ones(2)
        gaps = np.zeros(2)
        for end, (side, depth) in enumerate([(-1, data.level), (1, 1 - data.level)]):
            tied = data.sides == side
            reach = depth[tied].max(initial=0.0)
            counts[end] = 0 if censored and tied.any() else np.count_nonzero(depth <= reach)
            gaps[end] = depth[depth > reach].min(initial=1.0)
        return cls(counts, gaps)

    def cost(self, bends: Vector) -> tuple[float, Vector]:
        """Find what the extremes lose of their log Jacobian, and its gradient in the two bends."""
        stretch = 1 + bends * self.gaps
        return float(self.counts @ np.log(stretch)), self.counts * self.gaps / stretch
