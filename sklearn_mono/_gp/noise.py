"""The noise of a run at new points, and the errors of the mean that go with it.

Two such errors escape the processes. One is the average of the noise that is common to a
replication. The other is *misfit*: detail of the response that the processes took for noise.
Their own error may also be too small, where a few runs differ in kind from the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, log_ndtr, ndtri, stdtrit

from sklearn_mono._gp.average import Average
from sklearn_mono._gp.data import Observations
from sklearn_mono._gp.evidence import State
from sklearn_mono._gp.likelihood import POWER
from sklearn_mono._numerics.variance_function import VarianceFunction, fit_variance_function
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector

KNOWN_DF = 1000.0  # given variances count as measured so well
MAX_COMPARED = 400  # design points
RARE = 1 / 3  # of the design points, at one value of a switch
LEAST_RARE = 2  # such points, for which Student's t still has a mean
SLIGHT = 0.1  # a fall of so many deviations of its noise does not count
LEAST_VARIANCE = 1e-30


@saved
@dataclass(frozen=True)
class RunNoise:
    """The standard deviation of one run in coded units, as a function of the prediction."""

    # A power of a line, which is `low` at `floor`, and `high` at `floor + span`.
    low: float
    high: float
    floor: float = 0.0
    span: float = 1.0
    power: float = 1.0
    shape: VarianceFunction | None = None  # a further factor on the variance
    warped: bool = False  # whether it is in the process's units, and not in the response's

    # The common error of the mean.
    common: float = 0.0  # its deviation, over that of a run
    common_df: float = math.inf
    common_length: float = math.inf  # over which it is correlated
    common_share: float = 0.0  # of a run's variance, that is common to its replication
    n_replications: float = math.inf

    misfit: float = 0.0  # its variance, over that of a run
    misfit_length: float = math.inf

    least_error: float = 0.0  # the least deviation of the processes, over that of a run

    def __call__(self, X: Matrix, prediction: Vector) -> Vector:
        """Evaluate it. Beyond its quieter end, the line falls by half at the most."""
        level = (prediction - self.floor) / self.span
        low, high = self.low ** (1 / self.power), self.high ** (1 / self.power)
        std = np.maximum(low + (high - low) * level, min(low, high) / 2) ** self.power
        return std if self.shape is None else std * np.sqrt(self.shape(level, X))

    def errors(self, X: Matrix, prediction: Vector) -> Matrix:
        """Find the deviations of the common error and the misfit, and the processes' least one."""
        sizes = [self.common, math.sqrt(self.misfit), self.least_error]
        return np.outer(sizes, self(X, prediction) if any(sizes) else np.zeros(len(X)))

    def df(self, own_df: float) -> float:
        """Find the degrees of freedom of a run's variance, by Satterthwaite's rule."""
        of_common = self.common_share**2 / max(self.n_replications - 1, 1.0)
        return 1 / (of_common + (1 - self.common_share) ** 2 / own_df)


def given_noise(data: Observations) -> RunNoise:
    """Smooth the variances that were given for the runs."""
    variance = data.known * data.count * data.unit**2
    std = float(np.sqrt(variance.max()))
    if np.allclose(variance, std**2, atol=0):
        return RunNoise(std, std)
    level = data.center + data.unit * data.mean
    df = np.full(len(data), KNOWN_DF)
    shape = fit_variance_function(level, variance / std**2, df, data.design)
    return RunNoise(std, std, shape=shape)


def learned_noise(average: Average, n_runs: float) -> RunNoise:
    """Average the draws' variances of a run, at the two ends of its line."""
    member = max((draw.member for draw in average.draws), key=lambda member: member.is_noisy)
    data = member.evidence.data
    shares = average.shares
    workings = average.workings
    ends = np.array([working.variances_at(np.array([0.0, 1.0])) for working in workings])
    own, common, _ = np.tensordot(shares, ends, 1)
    # Where the runs leave a size open, its plain average would be that of the prior's tail.
    typical_own, _, roughness = _geometric_mean(ends, shares)
    total = own + common + roughness + data.known.mean()
    low, high = data.unit * np.sqrt(total)

    misfit = roughness
    if member.is_noisy and not data.df.any():
        misfit = typical_own * _misfit_probability(member.state())

    n_replications = data.common.n_replications
    common_share = float(common.sum() / (total.sum() or 1.0))
    # Where the link levels off, the processes are too sure. It is pinned to the anchors, whose own
    # level is known only as well as a grand mean.
    has_link = member.evidence.hypothesis.likelihood.link
    return RunNoise(
        float(low),
        float(high),
        floor=data.center + data.unit * data.floor,
        span=data.unit * data.span,
        power=float(shares @ [working.values[POWER] for working in workings]),
        shape=None if member.shape is None else member.shape.embedded(data.varies),
        common=math.sqrt(common_share / n_replications),
        common_df=max(n_replications - 1, 1.0),
        common_length=data.common.length_scale,
        common_share=common_share,
        n_replications=n_replications,
        misfit=float(misfit.sum() / (total.sum() or 1.0)),
        misfit_length=_spacing(data.X),
        least_error=has_link / math.sqrt(n_runs),
    )


def widening_at_rare_values(average: Average, factors: Sequence[Indices]) -> Matrix | None:
    """Find factors on the processes' error, with a row for 0 and one for 1 in each coded input.

    Where a switch has few runs at one value, as for the costly version of a simulator, the others
    have set the variance. So the error there takes the size of those runs' own left-out errors if
    that is larger, and Student's allowance for so few. Those runs also chose the hyperparameters,
    which flatters them about as the fit of a plane would.
    """
    data = average.draws[0].member.evidence.data
    design = data.design
    is_switch = data.varies & data.is_switch
    for indicators in factors:
        is_switch[indicators] &= len(indicators) == 1
    is_at = np.array([design == 0, design == 1])
    counts = is_at.sum(axis=1)
    is_rare = is_switch & (counts < RARE * len(data))
    if not (is_rare.any() and data.n_bent):
        return None
    left_out = [draw.state().left_out for draw in average.draws]
    squares = average.shares @ [errors**2 * precision for errors, precision in left_out]
    counts = np.maximum(counts, LEAST_RARE)
    sizes = np.sqrt(np.maximum(squares @ is_at / counts, 1) * (1 + (1 + data.n_bent) / counts))
    return np.where(is_rare, sizes * stdtrit(counts, 0.975) / ndtri(0.975), 1.0)


def _geometric_mean(variances: Matrix, shares: Vector) -> Matrix:
    """Take the geometric mean of the draws that have a variance, times their share."""
    present = variances > 0
    share = np.tensordot(shares, present, 1)
    logs = np.tensordot(shares, np.log(np.where(present, variances, 1)), 1)
    return share * np.exp(logs / np.where(share > 0, share, 1))


def _misfit_probability(state: State) -> float:
    """Find the probability that the learned noise of unreplicated runs is all misfit.

    The likelihood cannot tell the two apart. But a few runs may have missed much of a surface, so
    the prior odds are the square of their scarcity. And noise would now and then reverse the order
    of two runs, where jumps and kinks keep it.
    """
    log_odds = 2 * np.log(state.data.scarcity)
    return float(expit(log_odds - _log_chance_of_order(state)))


def _spacing(X: Matrix) -> float:
    """Find half the typical distance to the nearest design point. No process sees finer detail."""
    nearest = KDTree(X).query(X[:: 1 + len(X) // MAX_COMPARED], k=2)[0][:, 1]
    return float(np.median(nearest)) / 2


def _log_chance_of_order(state: State) -> float:
    """Find the log probability that noise leaves all runs in order, or 0 if it did not.

    Two runs are in order unless the one that lies further uphill in every input is the lower.
    """
    data = state.data
    points = slice(None, None, 1 + len(data) // MAX_COMPARED)
    uphill = data.X[points] * np.where(data.slopes < 0, -1, 1)
    precedes = ~np.eye(len(uphill), dtype=bool)
    for column in uphill.T:
        precedes &= column[:, None] <= column
    lower, upper = np.nonzero(precedes)
    variance = state.working.learned_variance[points] + LEAST_VARIANCE
    std = np.sqrt(variance[upper] + variance[lower])
    mean = data.mean[points]
    if (mean[lower] - mean[upper] > SLIGHT * std).any():
        return 0.0
    fitted = state.fitted()[points]
    rise = np.maximum(fitted[upper] - fitted[lower], 0)
    return float(log_ndtr(rise / std + SLIGHT).sum())
