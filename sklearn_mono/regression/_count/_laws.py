"""The form of a count distribution, and the Poisson and Conway-Maxwell-Poisson ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeAlias

import numpy as np

from sklearn_mono._numerics import families
from sklearn_mono._typing import Indices, Matrix, Vector

# Six arrays, stacked: a value, and its derivatives in eta and the dispersion d, in this order.
Jet: TypeAlias = Matrix
VALUE, ETA, D, ETA_ETA, ETA_D, D_D = range(6)

MAX_COUNT = 1e15  # floats soon skip whole numbers beyond it
DEPTH = 40.0  # a sum leaves out the terms whose log is this far below the largest


@dataclass(frozen=True)
class Law(ABC):
    """One distribution on 0, 1, 2, ... for each value of the linear predictor `eta`."""

    eta: Vector
    dispersion: float

    normalised: ClassVar[bool] = True  # whether the terms sum to 1
    poisson_at: ClassVar[float] = 0.0  # the dispersion at which this is the Poisson distribution
    largest: ClassVar[float] = np.inf  # the greatest dispersion that a fit may try

    @abstractmethod
    def terms(self, y: Vector) -> Jet:
        """Expand the log of the term at `y`, whose last axis matches `eta`. It is smooth in `y`."""

    @abstractmethod
    def mode(self) -> Vector:
        """Locate the largest term, roughly. The terms fall away on either side of it."""

    def mean(self) -> Vector:
        """Compute the mean without a limit, if the terms are normalised."""
        return families.capped_exp(self.eta)

    def observed(self, y: Vector) -> Jet:
        """Expand the log of the term of an observation, which may not be a whole number."""
        return self.terms(y)

    def below(self, limits: Vector) -> "Law":
        """Rescale the terms, where that keeps their ratios accurate up to `limits`."""
        return self

    def __getitem__(self, rows: Indices) -> Self:
        return replace(self, eta=self.eta[rows])


class Poisson(Law):
    """The mean is exp(eta)."""

    def terms(self, y: Vector) -> Jet:
        value, first, second = families.Poisson().kernel(y, self.eta)
        jet = np.zeros((6, *value.shape))
        jet[VALUE] = value + tabulated(families.poisson_peak, y)
        jet[ETA], jet[ETA_ETA] = first, second
        return jet

    def mode(self) -> Vector:
        return self.mean()

    def below(self, limits: Vector) -> Law:
        return ComPoisson.of(self.eta, 1.0, limits)


@dataclass(frozen=True)
class ComPoisson(Law):
    """The terms are ``lambda^y / y!^nu``, with ``log lambda = eta + nu * anchor``.

    They are computed as ``exp(eta y) Poisson(y; exp(anchor))^nu``. With the anchor near the log of
    the mean nothing large cancels, and eta and nu are nearly orthogonal, as log lambda and nu
    are not.
    """

    anchor: Vector

    normalised = False
    poisson_at = 1.0

    @classmethod
    def of(cls, log_rate: Vector, nu: float, limits: Vector | None) -> "ComPoisson":
        """Anchor the distributions with these values of log lambda at their modes."""
        mode = cls(log_rate, nu, np.zeros(len(log_rate))).mode()
        anchor = np.log1p(np.minimum(mode, MAX_COUNT if limits is None else limits))
        return cls(log_rate - nu * anchor, nu, anchor)

    def terms(self, y: Vector) -> Jet:
        kernel = families.Poisson().kernel(y, self.anchor)[0]
        jet = np.zeros((6, *kernel.shape))
        jet[ETA] = y - np.round(families.capped_exp(self.anchor))
        jet[D] = kernel + tabulated(families.poisson_peak, y)
        jet[VALUE] = self.eta * jet[ETA] + self.dispersion * jet[D]
        return jet

    def observed(self, y: Vector) -> Jet:
        # Between whole numbers the smooth term exceeds both neighbours, without bound as nu grows.
        whole = np.floor(y)
        jet = self.terms(whole)
        return jet if (whole == y).all() else jet + (y - whole) * (self.terms(whole + 1) - jet)

    def mode(self) -> Vector:
        return families.capped_exp(self.anchor + self.eta / max(self.dispersion, 1e-100))

    def __getitem__(self, rows: Indices) -> Self:
        return replace(self, eta=self.eta[rows], anchor=self.anchor[rows])


def tabulated(function: Callable[[Vector], Matrix], y: Vector) -> Matrix:
    """Evaluate a costly function of counts, once per value if they are few and whole."""
    top = y.max()
    if 2 * top < y.size and ((whole := y.astype(np.intp)) == y).all():
        return np.take(function(np.arange(top + 1)), whole, axis=-1)
    return function(y)
