"""From hyperparameters to a process that can predict, exactly or through inducing points.

Very many design points go through a few thousand *inducing points*. That is the projected process,
whose posterior is also the variational one of Titsias (2009). All the means inform the values at
the inducing points, and those inform the rest. What the means say of those values is itself a
reading of them, with correlated noise. So the result is an ordinary `Process`.

Its hyperparameters come from an exact fit to a part of the design. Time grows with the design
points times the square of the inducing points, and memory with that square alone.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from sklearn_mono._gp.algebra import cholesky, pivoted_root, solve, whiten
from sklearn_mono._gp.average import Draw
from sklearn_mono._gp.blend import MIDDLE
from sklearn_mono._gp.coding import snap
from sklearn_mono._gp.data import Observations, plane_slopes
from sklearn_mono._gp.evidence import NUGGET, State
from sklearn_mono._gp.kernels import Kernel, Sites
from sklearn_mono._gp.process import FactoredProcess, Process, Trend, affine
from sklearn_mono._limits import blocks
from sklearn_mono._typing import Matrix, Vector

# Of the curve that bends a family's link, over the deviation of a plane through the means.
BEND_DEVIATION = 0.6
BEND_LENGTH = 2.0
COLLINEAR = 1e-7  # a singular value of the design, over the largest
MAX_INDUCING = 1500
MAX_INDUCING_IF_EXACT = 3000  # without noise, nothing else limits the accuracy
CANDIDATES_PER_POINT = 2
# Points are added until the prior variance that they leave is that of an average of this share of
# the means. The posterior variance is larger, unless the surface is next to a plane.
RESOLVED_SHARE = 0.1
MAX_PASSES = 3
GROWTHS = np.geomspace(1, 1000, 31)
SETTLED_GROWTH = 1.5
# A correcting curve is smooth, so that its bend has about a hundredth of its variance. That bend is
# in doubt by the variance of an average of the tuning means.
CORRECTION_WEIGHT = 1.5
CORRECTION_VARIANCE = 100.0
VAGUE_NOISE = 2.0  # of the variance of the response
LEAST_LEFT = 1e-10  # of the prior's variance
LEAST_SLOPE = 1e-6  # of the link's inverse, over its median


def condition(state: State, as_given: bool = False, extra: Vector | float = 0.0) -> FactoredProcess:
    """Condition a process of all coded inputs on the means, without constraints.

    With `as_given`, the noise is just what the user stated, so that exact runs are interpolated.
    `extra` is a further variance of each mean.
    """
    readings = state.working.response
    added_variance: Vector | float = 0.0
    if state.working.depends_on_prior:
        *_, readings, added_variance = state.condition()
    process = _unconditioned(state, as_given)
    noise = process.noise + added_variance + extra * state.working.slope**2
    factored = FactoredProcess(replace(process, noise=noise))
    factored.condition(readings)
    return factored


def _unconditioned(state: State, as_given: bool) -> Process:
    """Make the process with its sites and their noise, but with the prior's mean."""
    data = state.data
    working = state.working
    hypothesis = state.evidence.hypothesis
    noise = data.known * working.slope**2 if as_given else working.variance + state.nugget
    embed = np.eye(len(data.varies))[data.varies]
    sites = Sites.at(state.warped @ embed)
    kernel = _with_bend(state) if hypothesis.likelihood.bendable else state.kernel
    return Process(
        replace(kernel, mixing=kernel.mixing @ embed),
        sites,
        noise,
        np.zeros(len(data)),
        working.link(),
        working.shared,
        _flat_trend(sites.X, hypothesis.linear) if hypothesis.flat else _proper_trend(state),
        state.values[state.prior.blocks.bends] @ embed if hypothesis.input_warp else None,
        _limits(data) if hypothesis.likelihood.censored else None,
    )


def _with_bend(state: State) -> Kernel:
    """Add a smooth curve along the slope of the whole surface, for what a simple link misses."""
    slopes = plane_slopes(state.warped, state.data.anchor)
    std = float(np.std(state.warped @ slopes))
    mixing = state.prior.form.profile.rate * slopes / (BEND_LENGTH * std or 1.0)
    return state.kernel.with_curves(mixing[None], (BEND_DEVIATION * std) ** 2)


def _limits(data: Observations) -> Vector:
    """Find the coded floor and ceiling. Where nothing ties, there is none."""
    coded = snap(data.center + data.unit * data.mean)
    floor = coded[data.sides < 0].max(initial=-np.inf)
    ceiling = coded[data.sides > 0].min(initial=np.inf)
    return np.array([floor, ceiling])


def _proper_trend(state: State) -> Trend:
    """Express the prior of the trend in an intercept and a slope for every coded input."""
    embed = np.eye(len(state.data.varies))[state.data.varies]
    mean, std = state.prior.slope_prior * state.values[state.prior.blocks.slopes]
    centred = np.column_stack([np.full(len(embed), -MIDDLE), embed]).T
    level = state.prior.level_deviation * np.eye(len(centred), 1)
    blend = state.blend and replace(state.blend, slopes=mean @ embed)
    return Trend(np.hstack([level, centred * std]), centred @ mean, flat=False, blend=blend)


def _flat_trend(X: Matrix, linear: bool) -> Trend:
    """Span the trends that the design identifies.

    Collinear inputs share their slope. A plane that would leave no residual becomes a constant.
    """
    basis = np.eye(1 + X.shape[1], 1)
    center = X.mean(axis=0)
    _, sizes, directions = np.linalg.svd(X - center, full_matrices=False)
    kept = sizes > COLLINEAR * sizes[0]
    if linear and 1 + kept.sum() < len(X):
        slopes = directions[kept].T / sizes[kept]
        basis = np.column_stack([basis, np.vstack([-center @ slopes, slopes])])
    return Trend(basis, np.zeros(len(basis)), flat=True)


# Inducing points


@dataclass(frozen=True)
class Readings:
    """Values of the process, whose noise has the covariance diag(noise) + shared @ shared.T."""

    warped: Matrix
    values: Vector
    noise: Vector
    shared: Matrix


@dataclass(frozen=True)
class WithTrend:
    """The covariance and the mean of a process together with its trend."""

    kernel: Kernel
    trend: Trend

    def covariance(self, a: Matrix, b: Matrix) -> Matrix:
        """Form the covariance of two sets of warped rows."""
        covariance = self.kernel(Sites.at(a), Sites.at(b))
        covariance += (affine(a) @ self.trend.basis) @ (affine(b) @ self.trend.basis).T
        return covariance

    def mean(self, warped: Matrix) -> Vector:
        """Evaluate the mean."""
        return self.trend(warped)


@dataclass(frozen=True)
class Information:
    """What all readings say of the values at the points, which are `mean` + `root` @ v.

    The whitened values v are standard normal, and their log likelihood is moment'v - v'gram v / 2.
    """

    points: Matrix
    mean: Vector
    root: Matrix
    gram: Matrix  # its upper triangle
    moment: Vector

    def condition(self, blank: Process) -> FactoredProcess:
        """Give a process the readings at the points that have this likelihood."""
        precision = cholesky(self.gram)
        noise = np.full(len(self.points), NUGGET * blank.kernel.variance)
        shared = whiten(precision, self.root.T).T
        process = replace(blank, sites=Sites.at(self.points), noise=noise, shared=shared)
        factored = FactoredProcess(process)
        factored.condition(self.mean + self.root @ solve(precision, self.moment))
        return factored

    def likeliest_growth(self) -> float:
        """Find the factor of the prior's variance, at least 1, that has the most evidence.

        All the means may show finer detail than a part of them did. For detail, a larger variance
        does what shorter length scales would.
        """
        precisions, axes = np.linalg.eigh(self.gram, UPLO="U")
        spreads = 1 + GROWTHS[:, None] * np.maximum(precisions, 0)
        gains = GROWTHS[:, None] * (self.moment @ axes) ** 2 / spreads - np.log(spreads)
        return float(GROWTHS[gains.sum(axis=1).argmax()])


def condition_on_many(
    draw: Draw, data: Observations, as_given: bool, rng: np.random.Generator
) -> FactoredProcess:
    """Condition on all of `data`, at the hyperparameters that a part of it gave."""
    state = draw.state()
    is_exact = not (draw.member.is_noisy or data.known.any())
    factored = condition(state, as_given)
    blank = _unconditioned(state, as_given)
    readings = _linearize(draw, data, factored.process, is_exact)
    kernel = _with_corrections(factored.process, readings, len(state.data))
    prior = WithTrend(kernel, _proper_trend(state))

    most = MAX_INDUCING_IF_EXACT if is_exact else MAX_INDUCING
    candidates = readings.warped[rng.permutation(len(data))[: CANDIDATES_PER_POINT * most]]

    for passes_left in reversed(range(1 if is_exact else MAX_PASSES)):
        resolved = _typical_noise(readings) / (RESOLVED_SHARE * len(data))
        points, left = choose_points(prior, candidates, most, resolved)
        information = summarize(prior, points, replace(readings, noise=readings.noise + left))
        factored = information.condition(replace(blank, kernel=prior.kernel))
        if not passes_left:
            break
        growth = information.likeliest_growth()
        is_first = passes_left == MAX_PASSES - 1
        if growth < SETTLED_GROWTH and not (is_first and state.working.likelihood.link):
            break
        variances = growth * prior.kernel.variances
        prior = replace(prior, kernel=replace(prior.kernel, variances=variances))
        readings = _linearize(draw, data, factored.process, is_exact)
    return factored


def choose_points(
    prior: WithTrend, candidates: Matrix, most: int, resolved: float
) -> tuple[Matrix, float]:
    """Take in turn the candidate that those taken explain least. Also give the variance left."""
    covariance = prior.covariance(candidates, candidates)
    variance = float(covariance.diagonal().min())
    tolerance = float(np.clip(resolved, LEAST_LEFT * variance, variance / 2))
    order, root = pivoted_root(covariance, tolerance)
    left = np.square(root[most:, most:]).sum() / max(len(candidates) - most, 1)
    return candidates[order[:most]], max(float(left), tolerance)


def summarize(prior: WithTrend, points: Matrix, readings: Readings) -> Information:
    """Regress the readings on the whitened values at the points, and on the common shifts."""
    m = len(points)
    nugget = NUGGET * prior.kernel.variance
    root = cholesky(prior.covariance(points, points), nugget)
    size = m + readings.shared.shape[1]
    gram = np.zeros((size, size), order="F")
    moment = np.zeros(size)
    for rows in blocks(len(readings.values), size):
        warped = readings.warped[rows]
        scale = 1 / np.sqrt(readings.noise[rows])
        design = whiten(root, prior.covariance(warped, points).T)
        if size > m:
            design = np.asfortranarray(np.vstack([design, readings.shared[rows].T]))
        design *= scale
        gram = blas.dsyrk(1.0, design, 1.0, gram, overwrite_c=1)
        moment += design @ (scale * (readings.values[rows] - prior.mean(warped)))

    if size > m:  # the shifts are standard normal, and are integrated out
        shifts = cholesky(gram[m:, m:], 1.0)
        overlap = whiten(shifts, gram[:m, m:].T)
        gram = gram[:m, :m] - overlap.T @ overlap
        moment = moment[:m] - whiten(shifts, moment[m:]) @ overlap
    return Information(points, prior.mean(points), root, gram, moment)


def _with_corrections(pilot: Process, readings: Readings, n_tuned: int) -> Kernel:
    """Add a small curve in each input, and one along the slope of the whole surface.

    The warps and the link are only as accurate as the part of the design that tuned them. These
    curves let all the means correct them, and carry the doubt that is left into the intervals.
    """
    assert isinstance(pilot.kernel, Kernel)
    variance = CORRECTION_VARIANCE * _typical_noise(readings) / n_tuned
    if not variance:
        return pilot.kernel
    lines = affine(readings.warped)
    slopes = np.linalg.lstsq(lines, readings.values)[0][1:]
    along = slopes / (np.ptp(readings.warped @ slopes) or 1.0)
    directions = np.vstack([np.eye(len(slopes)), along])
    return pilot.kernel.with_curves(CORRECTION_WEIGHT * directions, variance)


def _linearize(draw: Draw, data: Observations, process: Process, is_exact: bool) -> Readings:
    """Carry the means to the process, along the link's tangents at its present estimates."""
    link = process.link
    warped = process.warp(data.design)
    anchors = process.warped_mean(warped)
    if is_exact:
        anchors = link.forward(data.center + data.unit * data.mean)
    fitted = link.inverse(anchors)
    slopes = link.inverse_slope(anchors)
    slopes = np.maximum(slopes, LEAST_SLOPE * np.median(slopes))
    stretch = data.unit / slopes

    state = draw.state()
    estimates = (fitted - data.center) / data.unit
    shape = draw.member.shape
    factors = 1.0 if shape is None else shape(state.data.level_of(estimates), data.X)
    mean, variance, common = state.working.extended(data, estimates, factors)
    shared = (np.sqrt(common) * stretch)[:, None] * data.common.loadings
    return Readings(warped, anchors + (mean - estimates) * stretch, variance * stretch**2, shared)


def _typical_noise(readings: Readings) -> float:
    """Find the median variance. Readings that say next to nothing, as zeros do, count as vague."""
    return min(float(np.median(readings.noise)), VAGUE_NOISE)
