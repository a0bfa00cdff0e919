"""The hyperparameters of one kernel as a vector, and their prior.

Inputs run from 0 to 1, and the response has variance 1. Each hyperparameter is a unit times a
transform of a normal *score*. The scores are correlated, since an input that matters little does so
in the trend and in every term of the kernel. Searches and samplers move in coordinates in which the
prior is standard normal.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sklearn_mono._gp.observations import Observations
from sklearn_mono._gp.table import KERNELS, Term
from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

# Standard deviations of logarithms. A value of 1 doubts a size by a factor of about 3.
RELEVANCE_SPREAD = 1.0  # of an input, against the others
TREND_SPREAD = 0.7  # of all slopes together
SLOPE_SPREAD = 0.5  # of one slope, given its input's relevance
WEIGHT_SPREAD = 1.0  # of all weights of a term or a direction together
DEVIATION_SPREAD = 1.6  # of a term
CURVE_SPREAD = 0.7  # of one curve of a sum, against the others
FREE_WEIGHT_SPREAD = 1.8  # of a free input's weight in a direction, which is a hyperbolic sine
BEND_SPREAD = 1.0  # of an input's bend, about the one that its spacing suggests
LINK_SPREAD = 1.8
NOISE_SPREAD = 1.5
TILT_SPREAD = 1.0
POWER_SPREAD = 0.7

TREND_SLOPE = 2.0  # over sqrt(d); at sqrt(12) the trend would explain everything
SIGNED_DOUBT = 0.5  # a signed slope is twice its deviation, and so rarely of the wrong sign
LEVEL_DEVIATION = 2.0
FLAT = 30.0  # a deviation of the trend that says next to nothing
VAGUE = 2.0  # beside a flat trend, each term's and each weight's own spread is so much wider
LINK_BEND = math.exp(-1)  # the slope of the link then varies by about a third
NOISE = 0.1
POWER = math.sqrt(0.5)  # between a count's and a wait's
ROUGHNESS = 0.03
TAIL = 0.07  # a heavy tail adds this times the cube of a standard score
MAX_SCORE = 25.0

PLAIN, POSITIVE, SIGNED = range(3)  # the transforms: none, exp and sinh


@dataclass(frozen=True)
class Hypothesis:
    """A kernel of the table, and what is learned beside it."""

    kernel: str
    signed: Mask  # the inputs along which the response rises
    noisy: bool = True  # whether there is noise beyond any that was given
    uneven: bool = True  # whether it changes with the response
    input_warp: bool = True
    link: bool = True
    linear: bool = True  # whether the trend has slopes
    flat: bool = False  # whether the prior of the trend is flat
    censored: bool = False  # whether ties at a floor or a ceiling were cut off there
    wiggle_cost: float = 0.0  # see the module `wiggles`

    @property
    def varying_noise(self) -> bool:
        """Whether there is learned noise that changes with the response."""
        return self.noisy and self.uneven


class Blocks(NamedTuple):
    """Where each kind of hyperparameter lies in the vector."""

    bends: slice  # of the inputs
    slopes: slice  # the sizes of the trend's slopes
    link: slice  # its two bends
    noise: slice  # own deviation, tilt, roughness, odds of the common part, power of the line
    deviations: slice  # of the terms
    weights: slice  # of inputs in features


class Layout:
    """The terms of a kernel as arrays. Each *entry* is the weight of one input in one feature."""

    def __init__(self, terms: list[Term]) -> None:
        factors = [factor for term in terms for factor in term.factors]
        features = [feature for factor in factors for feature in factor]
        sizes = [len(feature) for feature in features]
        self.term_ends = np.cumsum([len(term.factors) for term in terms])
        self.factor_ends = np.cumsum([len(factor) for factor in factors])
        self.input: Indices = np.concatenate(features)
        self.feature = np.repeat(np.arange(len(features)), sizes)
        self.term = np.searchsorted(self.factor_ends[self.term_ends - 1], self.feature, "right")
        self.shape = (len(features), int(self.input.max()) + 1)  # of the mixing matrix
        self.cells = np.ravel_multi_index((self.feature, self.input), self.shape)
        self.in_direction = np.repeat(sizes, sizes) > 1
        # A term of one entry, beside others, is one curve of a sum.
        self.is_curve = (np.bincount(self.term) == 1) & (len(terms) > 1)


class Prior:
    """The law of the scores, and the map from whitened coordinates to hyperparameters."""

    def __init__(self, hypothesis: Hypothesis, data: Observations) -> None:
        d = data.X.shape[1]
        self.form = KERNELS[hypothesis.kernel]
        self.terms = self.form.terms(d)
        self.layout = Layout(self.terms)
        ends = np.cumsum([0, d, d, 2, 5, len(self.terms), len(self.layout.input)]).tolist()
        self.blocks = Blocks(*map(slice, ends[:-1], ends[1:]))

        size = ends[-1]
        self.center = np.zeros(size)
        self.unit = np.zeros(size)  # zero switches a hyperparameter off
        self.kind = np.full(size, POSITIVE)
        self.cubic = np.zeros(size)
        self._spread = np.zeros(size)
        self._relevance = np.zeros((size, d))
        self._groups: list[tuple[slice | Indices, float]] = []
        self._describe_warps(hypothesis, data)
        self._describe_trend(hypothesis)
        self._describe_noise(hypothesis, data)
        self._describe_terms(hypothesis.signed)
        if hypothesis.flat:
            self._spread[self.blocks.deviations.start :] *= VAGUE

        self.free = self._spread > 0
        covariance = RELEVANCE_SPREAD**2 * self._relevance @ self._relevance.T
        for members, spread in self._groups:
            loading = np.zeros(size)
            loading[members] = spread
            covariance += np.outer(loading, loading)
        covariance += np.diag(self._spread**2)
        self.root = np.zeros((size, self.free.sum()))
        self.root[self.free] = np.linalg.cholesky(covariance[np.ix_(self.free, self.free)])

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

    def _describe_warps(self, hypothesis: Hypothesis, data: Observations) -> None:
        bends = self.blocks.bends
        self.kind[bends] = PLAIN
        if hypothesis.input_warp:
            # A response may well be linear in an input that was spaced geometrically.
            self.center[bends] = data.bends
            self._learn(bends, 1.0, np.hypot(BEND_SPREAD, data.bends / 2))
        if hypothesis.link:
            self._learn(self.blocks.link, LINK_BEND, LINK_SPREAD, heavy=True)

    def _describe_trend(self, hypothesis: Hypothesis) -> None:
        slopes = self.blocks.slopes
        d = len(hypothesis.signed)
        self.level_deviation = FLAT if hypothesis.flat else LEVEL_DEVIATION
        # The mean and the deviation of each slope, as multiples of its size.
        self.slope_prior = np.where(hypothesis.signed, [[1.0], [SIGNED_DOUBT]], [[0.0], [1.0]])
        if hypothesis.linear and hypothesis.flat:
            self.unit[slopes] = FLAT
        elif hypothesis.linear:
            self._learn(slopes, TREND_SLOPE / math.sqrt(d), SLOPE_SPREAD)
            self._relevance[slopes] = np.eye(d)
            self._groups.append((slopes, TREND_SPREAD))

    def _describe_noise(self, hypothesis: Hypothesis, data: Observations) -> None:
        deviation, tilt, roughness, odds, power = np.arange(len(self.unit))[self.blocks.noise]
        self.unit[[tilt, power]] = 1.0
        if not hypothesis.noisy:
            return
        pooled = math.sqrt(data.scatter.sum() / data.df.sum()) if data.df.any() else NOISE
        self._learn(deviation, pooled, NOISE_SPREAD)
        if hypothesis.uneven:
            self._learn(tilt, 1.0, TILT_SPREAD, heavy=True)
        if hypothesis.uneven and data.df.any():
            self._learn(power, POWER, POWER_SPREAD)
        # Classical kriging has only the runs' noise, and a kernel can follow any means of levels.
        if data.df.any() and data.n_bent and not hypothesis.flat:
            self._learn(roughness, ROUGHNESS, NOISE_SPREAD)
        self.unit[odds] = data.common.odds
        if not data.common.measured:
            self._learn(odds, 1.0, NOISE_SPREAD)

    def _describe_terms(self, signed: Mask) -> None:
        layout = self.layout
        positions = np.arange(len(self.unit))
        weights = positions[self.blocks.weights]
        deviations = positions[self.blocks.deviations]
        for k, term in enumerate(self.terms):
            own = layout.term == k
            self._learn(weights[own], term.weight * self.form.profile.rate, term.spread)
            self._relevance[weights[own], layout.input[own]] = term.relevance
            self._learn(deviations[k], term.deviation, DEVIATION_SPREAD)
            if layout.is_curve[k]:
                self._spread[deviations[k]] = CURVE_SPREAD
                self._relevance[deviations[k], layout.input[own]] = Term.relevance
        self._groups.append((deviations[layout.is_curve], WEIGHT_SPREAD))

        # A weight in a direction obeys its input's sign, or may have either if there is none.
        either = layout.in_direction & ~signed[layout.input]
        self.kind[weights[either]] = SIGNED
        self._learn(weights[either], self.unit[weights[either]] / 2, FREE_WEIGHT_SPREAD)
        self._relevance[weights[either]] = 0

        # The weights of a direction move together, and so do those of a term or of all curves.
        group = np.where(layout.is_curve[layout.term], -1, layout.term)
        group = np.where(layout.in_direction, len(self.terms) + layout.feature, group)
        for label in np.unique(group):
            self._groups.append((weights[(group == label) & ~either], WEIGHT_SPREAD))

    def _learn(
        self,
        where: int | slice | Indices,
        unit: float | Vector,
        spread: float | Vector,
        heavy: bool = False,
    ) -> None:
        self.unit[where] = unit
        self._spread[where] = spread
        self.cubic[where] = heavy * TAIL / spread**2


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
