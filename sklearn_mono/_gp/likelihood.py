"""How the means of the design points depend on the process: through a link, and with noise.

The evidence knows a likelihood only by its *working response*, as in iteratively reweighted least
squares: normal readings of the process, each with a variance. Here the link is linearised at the
anchors, which makes the evidence a Laplace approximation about them. For exact runs the anchors are
the means, and nothing is approximate.

A run's standard deviation is a power of a line in the mean response. The power is 1, as for waits,
unless replicates show another, such as 1/2 for counts. Replicates also tell noise from *roughness*:
what the means have and no kernel can follow.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sklearn_mono._gp.algebra import cholesky, solve, whiten
from sklearn_mono._gp.data import Observations
from sklearn_mono._gp.ep import propagate
from sklearn_mono._gp.skew import Skew
from sklearn_mono._gp.warps import Link
from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Matrix, Signs, Vector

EP_TOLERANCE = 1e-5  # the curvature of the evidence is found by differences of its gradient

# The hyperparameters of the normal likelihood, in their order.
LOW_BEND, HIGH_BEND = range(2)  # of the link
DEVIATION = 2  # of a run's own noise, at the average level
END_RATIO = 3  # of the noise's line at the greatest anchor, over that at the least
ROUGHNESS = 4  # a deviation too
ODDS = 5  # the variance of a run's common noise, over that of its own
POWER = 6  # of the line


class LogNormal(NamedTuple):
    """The prior of a hyperparameter: its median, and the deviation of its logarithm.

    Without a spread, the hyperparameter is fixed at its median.
    """

    median: float
    spread: float = 0.0
    heavy_tailed: bool = False


class Conditioned(NamedTuple):
    """The process given normal readings: the Cholesky factor of their covariance, and so on."""

    factor: Matrix
    weights: Vector  # the inverse covariance times the residuals
    log_density: float
    readings: Vector
    added_variance: Vector | float = 0.0  # beyond the working variance


class Working(ABC):
    """A likelihood at given hyperparameters, as readings of the process at the design points.

    Their errors have the covariance diag(variance) + shared @ shared.T. `slope` is that of the
    link, and `log_rest` is the part of the log likelihood that does not involve the process.
    """

    response: Vector
    variance: Vector
    slope: Vector
    shared: Matrix | None = None
    log_rest: float
    # Whether `condition` finds other readings for each prior, as expectation propagation does.
    depends_on_prior = False

    def condition(self, covariance: Matrix, mean: Vector, nugget: float) -> Conditioned:
        """Condition a prior on the readings. Only the upper triangle of `covariance` is read."""
        residual = self.response - mean
        factor = cholesky(covariance, self.variance + nugget)
        weights = solve(factor, residual)
        log_density = -np.add.reduce(np.log(factor.diagonal())) - residual.dot(weights) / 2
        return Conditioned(factor, weights, log_density, self.response)

    @abstractmethod
    def gradient(self, weights: Vector, by_variance: Vector, by_shared: Vector) -> Vector:
        """Differentiate the log likelihood in the likelihood's own hyperparameters.

        The arguments are minus its derivatives in `response`, twice those in `variance`, and those
        in the logarithm of each row of `shared`.
        """

    @abstractmethod
    def link(self) -> Link | Skew:
        """Give the map between the process and the coded mean response."""


@dataclass(frozen=True)
class NormalLikelihood:
    """Runs that are normal about their mean, and which of their properties are learned."""

    noisy: bool = True  # whether there is noise beyond any that was given
    uneven: bool = True  # whether it changes with the response
    link: bool = True
    rough: bool = True  # whether replicates may show roughness
    censored: bool = False  # whether ties at a floor or a ceiling were cut off there
    bendable: bool = False  # whether a curve is added to a family's link

    has_sites: ClassVar[bool] = False  # whether its readings are those of expectation propagation
    gap: ClassVar[int] = 2  # the trajectories of a chain between two draws
    trust: ClassVar[float] = 1.0  # the power of the evidence by which kernels are weighed

    @property
    def needs_anchors(self) -> bool:
        """Whether it depends on the unknown mean response, through the link or the noise."""
        return (self.link or (self.noisy and self.uneven)) and not self.censored

    def priors(self, data: Observations) -> list[LogNormal]:
        """State the prior of each hyperparameter, for a response of variance 1."""
        priors = self.link_priors()
        if not self.noisy:
            return priors

        is_replicated = data.df.any()
        pooled = math.sqrt(data.scatter.sum() / data.df.sum()) if is_replicated else 0.1
        priors[DEVIATION] = LogNormal(pooled, 1.5)
        if self.uneven:
            priors[END_RATIO] = LogNormal(1.0, 1.0, heavy_tailed=True)
        if self.uneven and is_replicated:  # between a count's power and a wait's
            priors[POWER] = LogNormal(math.sqrt(0.5), 0.7)
        if self.rough and is_replicated and data.n_bent:  # a kernel can follow any means of levels
            priors[ROUGHNESS] = LogNormal(0.03, 1.5)
        priors[ODDS] = LogNormal(data.common.odds) if data.common.measured else LogNormal(1.0, 1.5)
        return priors

    def link_priors(self) -> list[LogNormal]:
        """State the priors of the link's bends, and fix the other hyperparameters at no noise."""
        priors = [LogNormal(0.0)] * (POWER + 1)
        priors[END_RATIO] = priors[POWER] = LogNormal(1.0)
        if self.link:  # at the median, its slope varies by about a third
            priors[LOW_BEND] = priors[HIGH_BEND] = LogNormal(math.exp(-1), 1.8, heavy_tailed=True)
        return priors

    def bend_effects(self, data: Observations) -> Matrix:
        """Say roughly how the means move with each bend of the link, in a column for each."""
        arch = data.span * data.level * (1 - data.level) / 2
        return np.column_stack([arch, arch * (data.level - 0.5)])[:, : 2 * self.link]

    def linearize(self, data: Observations, values: Vector) -> "NormalWorking":
        """Give the working response at these hyperparameters."""
        return (CensoredWorking if self.censored else NormalWorking)(self, data, values)


# The rows of `NormalWorking.noise`, which has a column for each design point.
RUN_STD = 0  # the deviation of a run's own part
OF_RUNS = 1  # the variance that this gives the mean
OF_ROUGHNESS = 2
WORKING_VARIANCE = 3  # the whole variance of the mean, on the scale of the process
BY_END_RATIO = 4  # the derivative of the deviation's logarithm in the end ratio
BY_POWER = 5  # and in the power
BY_LOG_STD = 6  # the derivative of the scatter's log likelihood in that logarithm

# The rows of `NormalWorking.tangents`, likewise.
RESPONSE = 0
RESPONSE_BY_BEND = 1  # its derivative in the low bend, and in the next row in the high one
SLOPE = 3
LOG_SLOPE_BY_BEND = 4  # two rows too


class NormalWorking(Working):
    """The means, carried to the process along the link's tangents at the anchors."""

    def __init__(self, likelihood: NormalLikelihood, data: Observations, values: Vector) -> None:
        self.likelihood = likelihood
        self.data = data
        self.values = values
        n = len(data.mean)
        self.tangents = np.zeros((LOG_SLOPE_BY_BEND + 2, n))
        self.response = self.tangents[RESPONSE]
        self.slope = self.tangents[SLOPE]
        if likelihood.link:
            self._follow_link()
        else:
            self.response[:] = data.mean
            self.slope[:] = 1

        runs = (data.noise_level, data.count, *self._runs())
        self.noise = np.empty((BY_LOG_STD + 1, n))
        self.log_rest = _fill_noise(values, *runs, self.slope, self.extremes, self.noise)
        self.variance = self.noise[WORKING_VARIANCE]
        if data.common.loadings.size and likelihood.noisy:
            deviation = self.run_std * self.slope * math.sqrt(values[ODDS])
            self.shared = deviation[:, None] * data.common.loadings

    def _follow_link(self) -> None:
        """Fill in the tangents."""
        data = self.data
        response = (data.level, data.excess, data.floor, data.span)
        self._scaling = _fill_tangents(*response, self.values, self.tangents)

    def _runs(self) -> tuple[Vector, Vector, Vector, Vector]:
        """Give the shape of the learned noise, what measures it, and the variance beside it."""
        data = self.data
        given = data.known + data.rounding if self.likelihood.needs_anchors else data.known
        return data.shape, data.scatter, data.df, given

    @property
    def extremes(self) -> Matrix:
        """The means at each end, which count with the link's slope at the next level.

        Otherwise the link could gain without limit by putting its asymptote next to the least or
        the greatest mean, as the three-parameter log-normal law can (Cheng and Iles 1987).
        """
        return self.data.extremes

    def gradient(self, weights: Vector, by_variance: Vector, by_shared: Vector) -> Vector:
        """Chain the derivatives through the noise and the link."""
        gradient = np.zeros(len(self.values))
        parts = (self.values, self.tangents, self.noise, self.extremes)
        _chain(*parts, weights, by_variance, by_shared, gradient)
        return gradient

    def link(self) -> Link | Skew:
        """Give the map between the process and the coded mean response."""
        data = self.data
        if not self.likelihood.link:
            return Link(data.center, data.unit)
        low, high = self.values[:DEVIATION].tolist()
        origin = data.center + data.unit * data.floor
        return Link(origin, data.unit * data.span, low, high, *self._scaling)

    @property
    def run_std(self) -> Vector:
        """The deviation of a run's own noise at each design point."""
        return self.noise[RUN_STD]

    @property
    def learned_variance(self) -> Vector:
        """The variance of each mean, without what was given and without the common part."""
        return self.noise[OF_RUNS] + self.noise[OF_ROUGHNESS]

    @property
    def whole_variance(self) -> Vector:
        """The variance of each mean, with both."""
        data = self.data
        overlap = np.maximum(1 / data.count, 1 / data.common.n_replications)
        return self.learned_variance + data.known + self.values[ODDS] * self.run_std**2 * overlap

    def variances_at(self, level: Vector) -> Matrix:
        """Find the variances of a run's own part, its common part and the roughness, a row each.

        `level` runs from 0 at the least anchor to 1 at the greatest.
        """
        deviation, end_ratio, roughness, odds, power = self.values[DEVIATION : POWER + 1]
        line = (1 + (end_ratio - 1) * level) / (1 + (end_ratio - 1) * self.data.noise_level.mean())
        return np.outer([deviation**2, odds * deviation**2, roughness**2], (line**power) ** 2)

    def extended(self, data: Observations, fitted: Vector, shape: Vector | float) -> Matrix:
        """Describe further design points, whose mean response is about `fitted`.

        The rows are their readings, the variances of those, and that of a run's common part.
        """
        own, common, roughness = self.variances_at(self.data.level_of(fitted))
        variance = own * shape / data.count + roughness + data.known
        return np.array([data.mean, variance, common * shape])


class CensoredWorking(NormalWorking):
    """The same, where a mean that ties at a limit says only that the process lies beyond it.

    Such a mean has a probability and no density, so it takes no Jacobian from the link.
    """

    depends_on_prior = True

    def __init__(self, likelihood: NormalLikelihood, data: Observations, values: Vector) -> None:
        super().__init__(likelihood, data, values)
        self.is_cut = data.sides != 0
        self.log_rest -= float(np.log(self.slope[self.is_cut]).sum())

    @property
    def extremes(self) -> Matrix:
        """Only those of an end that is not cut off."""
        is_open = [[self.data.sides.min() == 0], [self.data.sides.max() == 0]]
        return self.data.extremes * is_open

    def condition(self, covariance: Matrix, mean: Vector, nugget: float) -> Conditioned:
        """Condition on the readings that stand in for the censored means, and on the others."""
        residual = self.response - mean
        noise = self.variance + nugget
        shift, added, log_density = censor(covariance + np.diag(noise), residual, self.data.sides)
        factor = cholesky(covariance, noise + added)
        weights = solve(factor, residual + shift)
        return Conditioned(factor, weights, log_density, self.response + shift, added)

    def gradient(self, weights: Vector, by_variance: Vector, by_shared: Vector) -> Vector:
        """Take the censored means' Jacobian out of the gradient too."""
        gradient = super().gradient(weights, by_variance, by_shared)
        gradient[:DEVIATION] -= self.tangents[LOG_SLOPE_BY_BEND:].dot(self.is_cut)
        return gradient


def censor(covariance: Matrix, residual: Vector, sides: Signs) -> tuple[Vector, Vector, float]:
    """Replace each censored value by a noisy reading, through expectation propagation.

    `covariance` is the upper triangle for all values, and `residual` has the limit in place of a
    censored one. Return how far each reading lies from that, its variance, and the log likelihood.
    """
    cut = sides != 0
    side = sides[cut]
    covariance = covariance + np.triu(covariance, 1).T
    factor = cholesky(covariance[~cut][:, ~cut])
    white = whiten(factor, residual[~cut])
    gain = whiten(factor, covariance[~cut][:, cut])
    beyond = side * (white @ gain - residual[cut])
    spread = np.outer(side, side) * (covariance[cut][:, cut] - gain.T @ gain)
    readings = propagate(beyond, spread, tolerance=EP_TOLERANCE)

    shift = np.zeros(len(sides))
    variance = np.zeros(len(sides))
    shift[cut] = side * readings.value
    variance[cut] = readings.noise
    log_density = -white @ white / 2 - np.log(factor.diagonal()).sum()
    return shift, variance, float(log_density + readings.log_probability)


@jit
def _fill_tangents(
    level: Vector, excess: Vector, origin: float, span: float, values: Vector, out: Matrix
) -> tuple[float, float]:
    """Carry each response to the process, along the link's tangent at its `level` in [0, 1].

    The response is origin + span * (level + excess). The link is scaled to keep the mean and the
    variance of the levels, and its offset and scale are returned.
    """
    n = len(level)
    low = values[LOW_BEND]
    high = values[HIGH_BEND]
    pull = high / (1 + high)
    z = out[RESPONSE]
    slope = out[SLOPE]
    mean_w = 0.0
    mean_level = 0.0
    for i in range(n):
        u = level[i]
        below = 1 / (1 + low * u)
        above = 1 / (1 + high * (1 - u))
        z[i] = math.log1p(low * u) - math.log1p(-pull * u)
        slope[i] = low * below + high * above
        out[RESPONSE_BY_BEND, i] = u * below
        out[RESPONSE_BY_BEND + 1, i] = u * above / (1 + high)
        out[LOG_SLOPE_BY_BEND, i] = below * below / slope[i]
        out[LOG_SLOPE_BY_BEND + 1, i] = above * above / slope[i]
        mean_w += z[i] / n
        mean_level += u / n

    squares = 0.0
    level_squares = 0.0
    for i in range(n):
        z[i] -= mean_w
        squares += z[i] ** 2
        level_squares += (level[i] - mean_level) ** 2
    scale = math.sqrt(squares / level_squares)

    for side in range(2):
        by_z = out[RESPONSE_BY_BEND + side]
        by_log_slope = out[LOG_SLOPE_BY_BEND + side]
        by_mean = 0.0
        by_log_scale = 0.0
        for i in range(n):
            by_mean += by_z[i] / n
            by_log_scale += by_z[i] * z[i] / squares
        for i in range(n):
            by_log_slope[i] -= by_log_scale
            of_level = by_z[i] - by_mean - z[i] * by_log_scale
            by_z[i] = span * (of_level + slope[i] * excess[i] * by_log_slope[i]) / scale

    for i in range(n):
        slope[i] /= scale
        z[i] = origin + span * (mean_level + z[i] / scale + slope[i] * excess[i])
    return mean_w - scale * (mean_level + origin / span), scale / span


@jit
def _fill_noise(
    values: Vector,
    level: Vector,
    count: Vector,
    shape: Vector,
    scatter: Vector,
    df: Vector,
    given: Vector,
    slope: Vector,
    extremes: Matrix,
    out: Matrix,
) -> float:
    """Fill in the rows of the noise. Return the scatter's log likelihood, plus the log Jacobian."""
    end_ratio = values[END_RATIO]
    power = values[POWER]
    mean_level = 0.0
    for i in range(len(level)):
        mean_level += level[i] / len(level)
    mean_line = 1 - mean_level + end_ratio * mean_level

    log_likelihood = 0.0
    for end in (LOW_BEND, HIGH_BEND):
        log_likelihood -= extremes[end, 0] * math.log1p(values[end] * extremes[end, 1])
    for i in range(len(level)):
        line = 1 - level[i] + end_ratio * level[i]
        log_ratio = math.log(line / mean_line)
        size = math.exp(power * log_ratio)
        std = values[DEVIATION] * size * math.sqrt(shape[i])
        out[RUN_STD, i] = std
        out[OF_RUNS, i] = std**2 / count[i]
        out[OF_ROUGHNESS, i] = (values[ROUGHNESS] * size) ** 2
        variance = out[OF_RUNS, i] + out[OF_ROUGHNESS, i] + given[i]
        out[WORKING_VARIANCE, i] = variance * slope[i] ** 2
        out[BY_END_RATIO, i] = power * (level[i] / line - mean_level / mean_line)
        out[BY_POWER, i] = log_ratio
        out[BY_LOG_STD, i] = 0.0
        log_likelihood += math.log(slope[i])
        if df[i] > 0:
            chi_squared = scatter[i] / std**2
            log_likelihood -= df[i] * math.log(std) + chi_squared / 2
            out[BY_LOG_STD, i] = chi_squared - df[i]
    return log_likelihood


@jit
def _chain(
    values: Vector,
    tangents: Matrix,
    noise: Matrix,
    extremes: Matrix,
    weights: Vector,
    by_variance: Vector,
    by_shared: Vector,
    gradient: Vector,
) -> None:
    """Add up the result of `Working.gradient`."""
    for i in range(len(weights)):
        by_mean_variance = by_variance[i] * tangents[SLOPE, i] ** 2
        by_log_std = by_mean_variance * noise[OF_RUNS, i] + noise[BY_LOG_STD, i] + by_shared[i]
        by_log_roughness = by_mean_variance * noise[OF_ROUGHNESS, i]
        gradient[DEVIATION] += by_log_std
        gradient[END_RATIO] += (by_log_std + by_log_roughness) * noise[BY_END_RATIO, i]
        gradient[ROUGHNESS] += by_log_roughness
        gradient[ODDS] += by_shared[i] / 2
        gradient[POWER] += (by_log_std + by_log_roughness) * noise[BY_POWER, i]
        by_log_slope = 1 + by_variance[i] * noise[WORKING_VARIANCE, i] + by_shared[i]
        for end in (LOW_BEND, HIGH_BEND):
            gradient[end] += by_log_slope * tangents[LOG_SLOPE_BY_BEND + end, i]
            gradient[end] -= weights[i] * tangents[RESPONSE_BY_BEND + end, i]
    for end in (LOW_BEND, HIGH_BEND):
        gradient[end] -= extremes[end, 0] * extremes[end, 1] / (1 + values[end] * extremes[end, 1])
    for k in (DEVIATION, ROUGHNESS, ODDS):  # from the logarithm to the value, unless that is zero
        gradient[k] = gradient[k] / values[k] if values[k] else 0.0
