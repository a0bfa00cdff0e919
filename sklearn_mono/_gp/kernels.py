"""The kernels. A new kernel is one row of KERNELS.

A kernel is a sum of terms. A term is a product of factors, a factor is a profile of the distance in
some features, and a feature is a weighted sum of some of the warped inputs. The weights and the
terms' deviations are hyperparameters, and each term says what is expected of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Polynomial

from sklearn_mono._gp.sweep import sweep
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

Feature: TypeAlias = list[int]  # the inputs that it sums
Factor: TypeAlias = list[Feature]


@dataclass(frozen=True)
class Profile:
    """The correlation P(t) exp(-t) at r length scales, where t = (rate r)**q / q.

    The power q is 1 or 2, and the polynomial P has at most three coefficients.
    """

    rate: float
    q: int
    polynomial: tuple[float, ...]

    @cached_property
    def coefficients(self) -> Vector:
        """List q, P and the line S for which S(t) exp(-t) is the slope in (rate r)**2."""
        P = Polynomial(self.polynomial)
        S = (P.deriv() - P) / 2
        if self.q == 1:
            S //= Polynomial([0, 1])
        return np.r_[self.q, np.r_[P.coef, 0, 0][:3], np.r_[S.coef, 0][:2]]


GAUSSIAN = Profile(1.0, 2, (1.0,))
MATERN52 = Profile(math.sqrt(5), 1, (1.0, 1.0, 1 / 3))

# The priors refer to inputs of unit range and a response of unit variance. With d inputs, weights
# shrink by sqrt(d), so that the distance across the box stays the same.
MAIN_DEVIATION = 0.7  # the trend explains about as much as the process does
REMAINDER_DEVIATION = 0.1
RADIAL_WEIGHT = 1.3  # the box is a little over one length scale wide
DIRECTION_WEIGHT = 1.5


@dataclass(frozen=True)
class KernelTerm:
    """Factors, and the prior of their weights, which are one over length scales.

    A weight is about `weight`, times its input's relevance to the power `relevance`, times a
    log-normal factor of its own whose logarithm has the deviation `spread`. The term's standard
    deviation is about `deviation`.
    """

    factors: list[Factor]
    deviation: float
    weight: float
    relevance: float = 0.7
    spread: float = 0.7


def radial(is_numeric: Mask, deviation: float = MAIN_DEVIATION) -> list[KernelTerm]:
    """Make one profile of the distance in all inputs. Those not numeric indicate levels."""
    d = len(is_numeric)
    return [KernelTerm([[[j] for j in range(d)]], deviation, RADIAL_WEIGHT / math.sqrt(d))]


def product(is_numeric: Mask) -> list[KernelTerm]:
    """Multiply one profile for each numeric input, and one for all indicators."""
    factors = [[[j]] for j in np.flatnonzero(is_numeric).tolist()]
    factors.append([[j] for j in np.flatnonzero(~is_numeric).tolist()])
    return [replace(radial(is_numeric)[0], factors=[factor for factor in factors if factor])]


def additive(is_numeric: Mask) -> list[KernelTerm]:
    """Add one curve for each numeric input, and a small remainder for all interactions.

    An input's relevance sets the size of its curve, and says nothing of its length scale. A curve
    in an indicator would only repeat the trend.
    """
    inputs = np.flatnonzero(is_numeric).tolist()
    deviation = MAIN_DEVIATION / math.sqrt(len(is_numeric))
    curves = [KernelTerm([[[j]]], deviation, weight=1.0, relevance=0.0) for j in inputs]
    return curves + radial(is_numeric, REMAINDER_DEVIATION)


def directions(count: int, is_numeric: Mask) -> list[KernelTerm]:
    """Make a function of `count` weighted sums of all inputs, and a small remainder.

    One direction stays near that of the trend. Several must be free to differ.
    """
    d = len(is_numeric)
    sums = [list(range(d))] * count
    spread = 0.3 if count == 1 else 1.0
    ridge = KernelTerm([sums], 1.0, DIRECTION_WEIGHT / math.sqrt(d), relevance=1.0, spread=spread)
    return [ridge, *radial(is_numeric, REMAINDER_DEVIATION)]


@dataclass(frozen=True)
class KernelForm:
    """A row of the table. With fewer than `least_inputs` it repeats another, and is not tried."""

    profile: Profile
    terms: Callable[[Mask], list[KernelTerm]]
    least_inputs: int = 1


# The first row is fitted first, and the searches of the others start from its result.
KERNELS = {
    "radial_matern52": KernelForm(MATERN52, radial),
    "gaussian": KernelForm(GAUSSIAN, radial),  # which is a product too
    "matern52": KernelForm(MATERN52, product, least_inputs=2),
    "additive": KernelForm(MATERN52, additive, least_inputs=2),
    "one_direction": KernelForm(MATERN52, partial(directions, 1), least_inputs=2),
    "two_directions": KernelForm(MATERN52, partial(directions, 2), least_inputs=2),
}
# In these, an input has one length scale and the process one variance.
ONE_TERM_KERNELS = [name for name, form in KERNELS.items() if form.terms in (radial, product)]


class KernelLayout:
    """The terms of a kernel as arrays. Each *entry* is the weight of one input in one feature."""

    def __init__(self, terms: list[KernelTerm]) -> None:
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


VALUE = -1


@saved
@dataclass(frozen=True)
class Sites:
    """Places where the process is read: its VALUE, or its slope in the input `wrt`."""

    X: Matrix
    wrt: Indices

    @classmethod
    def at(cls, X: Matrix, wrt: int = VALUE) -> "Sites":
        """Read the same thing at every row."""
        return cls(X, np.full(len(X), wrt, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.X)

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(np.concatenate([self.X, other.X]), np.concatenate([self.wrt, other.wrt]))

    def __getitem__(self, rows: slice | Indices | Mask) -> "Sites":
        return Sites(self.X[rows], self.wrt[rows])


@saved
@dataclass(frozen=True)
class Kernel:
    """A covariance of values, in the terms of `sweep`. A point's features are mixing @ x."""

    mixing: Matrix
    factor_ends: Indices
    term_ends: Indices
    profile: Vector
    variances: Vector

    @property
    def variance(self) -> float:
        """The variance at any point."""
        return sum(self.variances.tolist())

    def __call__(self, a: Sites, b: Sites | None = None) -> Matrix:
        """Form the covariance of a with b or itself."""
        left = self.mixing @ a.X.T
        right = left if b is None else self.mixing @ b.X.T
        covariance = np.zeros((left.shape[1], right.shape[1]))
        self.add(left, right, covariance)
        return covariance

    def with_curves(self, mixing: Matrix, variance: float) -> "Kernel":
        """Add a term of this variance for each row of `mixing`: a curve in that one feature."""
        added = 1 + np.arange(len(mixing))
        return Kernel(
            np.vstack([self.mixing, mixing]),
            np.r_[self.factor_ends, self.factor_ends[-1] + added],
            np.r_[self.term_ends, self.term_ends[-1] + added],
            self.profile,
            np.r_[self.variances, np.full(len(mixing), variance)],
        )

    def combine(self, X: Matrix, sites: Sites, weights: Vector) -> tuple[Vector, Matrix]:
        """Sum each row's covariances with the sites, times `weights`. Also give the gradient."""
        matrix = np.repeat(weights, len(X)).reshape(len(weights), len(X))
        by_features = self.differentiate(self.mixing @ sites.X.T, self.mixing @ X.T, matrix)[1]
        return matrix.sum(axis=0), by_features.T @ self.mixing

    def add(self, left: Matrix, right: Matrix, matrix: Matrix, upper: bool = False) -> None:
        """Add the covariance of two sets of features to `matrix`, or to its upper triangle."""
        unused = (left, right, self.variances)
        sweep(left, right, upper, *self._structure, matrix, False, *unused)

    def differentiate(
        self, left: Matrix, right: Matrix, matrix: Matrix, upper: bool = False
    ) -> tuple[Matrix, Matrix, Vector]:
        """Scale `matrix` by the covariance; differentiate its sum in features and log variances."""
        derivatives = (np.zeros(left.shape), np.zeros(right.shape), np.zeros(len(self.variances)))
        sweep(left, right, upper, *self._structure, matrix, True, *derivatives)
        return derivatives

    @property
    def _structure(self) -> tuple[Indices, Indices, Vector, Vector]:
        return self.factor_ends, self.term_ends, self.profile, self.variances
