"""The hyperparameters of one kernel as a vector, and their prior.

Inputs run from 0 to 1, and the response has variance 1. Each hyperparameter is a unit times a
transform of a normal *score*. The scores are correlated, since an input that matters little does so
in the trend and in every term of the kernel. Searches and samplers move in coordinates in which the
prior is standard normal.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sklearn_mono._gp.data import Observations
from sklearn_mono._gp.kernels import KERNELS, KernelLayout, KernelTerm
from sklearn_mono._gp.likelihood import NormalLikelihood
from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Mask, Matrix, Vector


class Expectations(NamedTuple):
    """The parts of the prior that depend on how much the runs can teach.

    A spread is the deviation of a logarithm. One of 1 doubts a size by a factor of about 3.
    """

    relevance_spread: float = 1.0  # of an input, against the others
    weight_spread: float = 1.0  # of all weights of a term or a direction together
    deviation_spread: float = 1.6  # of a term
    bend_spread: float = 1.0  # of an input's bend, about the one that its spacing suggests
    signed_doubt: float = 0.5  # a signed slope's deviation over its mean; few have the wrong sign
    free_weight: float = 1.0  # multiplies that of a free input, along which the response may turn


OPEN = Expectations()
# Single trials cannot show a bend clearly. An open prior would then settle for a plane, too surely.
FIRM = Expectations(0.6, 0.3, 0.4, bend_spread=0.7, signed_doubt=0.3, free_weight=1.3)

TREND_SLOPE = 2.0  # over sqrt(d); at sqrt(12) the trend would explain everything
TREND_SPREAD = 0.7  # of all slopes together
SLOPE_SPREAD = 0.5  # of one slope, given its input's relevance
CURVE_SPREAD = 0.7  # of one curve of a sum, against the others
FREE_WEIGHT_SPREAD = 1.8  # of a free input's weight in a direction, which is a hyperbolic sine
# Most surfaces are nearer to a sum than to a bottleneck, but some have a sharp one.
SUBSTITUTION = 1.5
SUBSTITUTION_TAIL = 0.4

LEVEL_DEVIATION = 2.0
FLAT = 30.0  # a deviation of the trend that says next to nothing
VAGUE = 2.0  # beside a flat trend, each term's and each weight's own spread is so much wider
TAIL = 0.07  # a heavy tail adds this times the cube of a standard score
MAX_SCORE = 25.0
CROWDING_COST = 0.5  # for each design point, once there are as many wiggles as points

PLAIN, POSITIVE, SIGNED = range(3)  # the transforms: none, exp and sinh


@dataclass(frozen=True)
class Hypothesis:
    """A kernel of the table, a likelihood, and what is learned beside them."""

    kernel: str
    signed: Mask  # the inputs along which the response rises
    likelihood: NormalLikelihood = field(default_factory=NormalLikelihood)
    input_warp: bool = True
    is_numeric: Mask | bool = True  # the inputs that are no indicators, and so can be warped
    linear: bool = True  # whether the trend has slopes
    flat: bool = False  # whether the prior of the trend is flat
    expectations: Expectations = OPEN
    wiggle_cost: float = 0.0  # see `Prior.wiggle_cost`
    # A kernel of one term may have some values fixed. NaN marks those that are learned.
    length_scale: Vector | float = math.nan
    variance: float = math.nan

    def assuming(self, **changes: bool) -> "Hypothesis":
        """Change what the likelihood learns."""
        return replace(self, likelihood=replace(self.likelihood, **changes))


class Blocks(NamedTuple):
    """Where each kind of hyperparameter lies in the vector."""

    bends: slice  # of the inputs
    slopes: slice  # the sizes of the trend's slopes
    substitution: slice  # of the trend's blend
    likelihood: slice
    deviations: slice  # of the terms
    weights: slice  # of inputs in features


class Prior:
    """The law of the scores, and the map from whitened coordinates to hyperparameters."""

    def __init__(self, hypothesis: Hypothesis, data: Observations) -> None:
        d = data.X.shape[1]
        self.form = KERNELS[hypothesis.kernel]
        self.terms = self.form.terms(np.full(d, not hypothesis.linear) | hypothesis.is_numeric)
        self.layout = KernelLayout(self.terms)
        self.expectations = hypothesis.expectations
        self.cost_of_wiggle = hypothesis.wiggle_cost
        of_likelihood = hypothesis.likelihood.priors(data)
        sizes = [d, d, 1, len(of_likelihood), len(self.terms), len(self.layout.input)]
        ends = np.cumsum([0, *sizes]).tolist()
        self.blocks = Blocks(*map(slice, ends[:-1], ends[1:]))

        size = ends[-1]
        self.center = np.zeros(size)
        self.unit = np.zeros(size)  # zero switches a hyperparameter off
        self.kind = np.full(size, POSITIVE)
        self.cubic = np.zeros(size)
        # A score is the sum of its own part, its inputs' relevances, and the parts of its groups.
        self._spread = np.zeros(size)
        self._relevance = np.zeros((size, d))
        self._groups: list[tuple[slice | Indices, float]] = []
        self._describe_warps(hypothesis, data)
        self._describe_trend(hypothesis)
        for position, own in enumerate(of_likelihood, self.blocks.likelihood.start):
            self._learn(position, *own)
        self._describe_terms(hypothesis.signed)
        self._fix_values(hypothesis)
        if hypothesis.flat:
            self._spread[self.blocks.deviations.start :] *= VAGUE

        self.free = self._spread > 0
        covariance = self.expectations.relevance_spread**2 * self._relevance @ self._relevance.T
        for members, spread in self._groups:
            loading = np.zeros(size)
            loading[members] = spread
            covariance += np.outer(loading, loading)
        covariance += np.diag(self._spread**2)
        self.root = np.zeros((size, self.free.sum()))
        self.root[self.free] = np.linalg.cholesky(covariance[np.ix_(self.free, self.free)])

    @property
    def n_free(self) -> int:
        """The number of hyperparameters that are learned."""
        return self.root.shape[1]

    def scores(self, white: Vector) -> Vector:
        """Map whitened coordinates to scores."""
        return self.center + self.root.dot(white)

    def whiten(self, scores: Vector) -> Vector:
        """Undo `scores`, for the hyperparameters that are free."""
        return solve_triangular(self.root[self.free], (scores - self.center)[self.free], lower=True)

    def values(self, white: Vector) -> Matrix | None:
        """Find the hyperparameters, and below them their slopes in the scores. None is too far."""
        out = np.empty((2, len(self.center)))
        within = _transform(self.scores(white), self.kind, self.cubic, self.unit, out)
        return out if within else None

    def wiggle_cost(self, values: Vector, n_points: int, gradient: Vector) -> float:
        """Charge for short length scales, and subtract the charge's slopes from `gradient`.

        Without it a process could pass noise off as signal. By Rice's formula, a feature of range r
        has about r / pi places where its slope may change sign, and the places of a term's features
        multiply. They are charged twice. Each is a chance to break a sign. And as they near the
        number of design points, the process becomes white noise to the data: under a link it would
        then fit skewed noise better than the noise itself does, and follow every run.
        """
        weights = self.blocks.weights
        entries = (values[weights], self.layout.feature, self.layout.term)
        return _wiggles(*entries, self.cost_of_wiggle, CROWDING_COST / n_points, gradient[weights])

    def _describe_warps(self, hypothesis: Hypothesis, data: Observations) -> None:
        bends = self.blocks.bends
        self.kind[bends] = PLAIN
        if hypothesis.input_warp:
            # A response may well be linear in an input that was spaced geometrically.
            self.center[bends] = data.bends
            spread = np.hypot(self.expectations.bend_spread, data.bends / 2)
            self._learn(bends, 1.0, spread * hypothesis.is_numeric)

    def _describe_trend(self, hypothesis: Hypothesis) -> None:
        slopes = self.blocks.slopes
        d = len(hypothesis.signed)
        self.level_deviation = FLAT if hypothesis.flat else LEVEL_DEVIATION
        # The mean and the deviation of each slope, as multiples of its size.
        doubt = self.expectations.signed_doubt
        self.slope_prior = np.where(hypothesis.signed, [[1.0], [doubt]], [[0.0], [1.0]])
        if hypothesis.linear and hypothesis.flat:
            self.unit[slopes] = FLAT
        elif hypothesis.linear:
            self._learn(slopes, TREND_SLOPE / math.sqrt(d), SLOPE_SPREAD)
            self._relevance[slopes] = np.eye(d)
            self._groups.append((slopes, TREND_SPREAD))

        # A normal response has a link that can do as much, together with the warps.
        self.is_blended = hypothesis.likelihood.has_sites and hypothesis.signed.sum() > 1
        if self.is_blended:
            substitution = self.blocks.substitution
            self._learn(substitution, SUBSTITUTION, 1.0)
            self.kind[substitution] = PLAIN
            self.cubic[substitution] = SUBSTITUTION_TAIL

    def _describe_terms(self, signed: Mask) -> None:
        layout = self.layout
        positions = np.arange(len(self.unit))
        weights = positions[self.blocks.weights]
        deviations = positions[self.blocks.deviations]
        for k, term in enumerate(self.terms):
            own = layout.term == k
            boost = np.where(signed[layout.input[own]], 1.0, self.expectations.free_weight)
            self._learn(weights[own], boost * term.weight * self.form.profile.rate, term.spread)
            self._relevance[weights[own], layout.input[own]] = term.relevance
            self._learn(deviations[k], term.deviation, self.expectations.deviation_spread)
            if layout.is_curve[k]:
                self._spread[deviations[k]] = CURVE_SPREAD
                self._relevance[deviations[k], layout.input[own]] = KernelTerm.relevance
        self._groups.append((deviations[layout.is_curve], self.expectations.weight_spread))

        # A weight in a direction obeys its input's sign, or may have either if there is none.
        either = layout.in_direction & ~signed[layout.input]
        self.kind[weights[either]] = SIGNED
        self._learn(weights[either], self.unit[weights[either]] / 2, FREE_WEIGHT_SPREAD)
        self._relevance[weights[either]] = 0

        # The weights of a direction move together, and so do those of a term or of all curves.
        group = np.where(layout.is_curve[layout.term], -1, layout.term)
        group = np.where(layout.in_direction, len(self.terms) + layout.feature, group)
        for label in np.unique(group):
            self._groups.append(
                (weights[(group == label) & ~either], self.expectations.weight_spread)
            )

    def _fix_values(self, hypothesis: Hypothesis) -> None:
        fixed = np.full(len(self.unit), math.nan)
        fixed[self.blocks.deviations] = math.sqrt(hypothesis.variance)
        lengths = np.broadcast_to(hypothesis.length_scale, len(hypothesis.signed))
        fixed[self.blocks.weights] = self.form.profile.rate / lengths[self.layout.input]
        is_fixed = ~np.isnan(fixed)
        self.unit[is_fixed] = fixed[is_fixed]
        self._spread[is_fixed] = 0

    def _learn(
        self,
        where: int | slice | Indices,
        unit: float | Vector,
        spread: float | Vector,
        heavy_tailed: bool = False,
    ) -> None:
        self.unit[where] = unit
        self._spread[where] = spread
        if heavy_tailed:
            self.cubic[where] = TAIL / spread**2


@jit
def _transform(scores: Vector, kind: Indices, cubic: Vector, unit: Vector, out: Matrix) -> bool:
    for k in range(len(scores)):
        x = scores[k] * (1 + cubic[k] * scores[k] ** 2)
        if not abs(x) < MAX_SCORE:
            return False
        if kind[k] == PLAIN:
            value = x
            slope = 1.0
        elif kind[k] == POSITIVE:
            value = slope = math.exp(x)
        else:
            value = math.sinh(x)
            slope = math.cosh(x)
        out[0, k] = unit[k] * value
        out[1, k] = unit[k] * slope * (1 + 3 * cubic[k] * scores[k] ** 2)
    return True


@jit
def _wiggles(
    weights: Vector, feature: Indices, term: Indices, each: float, crowded: float, gradient: Vector
) -> float:
    """Charge each * p + crowded * p**2 for a term's p places beyond its first.

    The slopes are subtracted from `gradient`. Each weight belongs to a `feature` and a `term`, both
    in increasing order.
    """
    squares = np.full(feature[-1] + 1, math.pi**2)
    for k in range(len(weights)):
        squares[feature[k]] += weights[k] ** 2
    places = np.ones(term[-1] + 1)
    for k in range(len(weights)):
        if k == 0 or feature[k] != feature[k - 1]:
            places[term[k]] *= math.sqrt(squares[feature[k]]) / math.pi
    for k in range(len(weights)):
        by_places = each + 2 * crowded * (places[term[k]] - 1)
        gradient[k] -= by_places * places[term[k]] * weights[k] / squares[feature[k]]
    total = 0.0
    for count in places:
        total += (each + crowded * (count - 1)) * (count - 1)
    return total
