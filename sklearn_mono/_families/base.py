"""What every family of distributions provides, and what an exponential family adds."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from sklearn_mono._inputs.counts import read_trials
from sklearn_mono._numerics.links import Expansion
from sklearn_mono._numerics.roots import find_roots
from sklearn_mono._typing import Indices, Mask, Table, Vector

# From responses, and the rows to which they belong, to how far their probabilities exceed a level.
Excess: TypeAlias = Callable[[Vector, Indices], Vector]

MAX_COUNT = 1e15  # floats soon skip whole numbers beyond it
LARGEST = 1e300  # of a continuous response
GROWTH = 4.0  # of the steps that bracket a quantile
GUESS_ERROR = 0.1  # the first of those steps from a guess, in Poisson deviations
PRECISION = 1e-10  # the least upper tail of a quantile, since a `cdf` is 1 only up to rounding


@dataclass(frozen=True)
class Dispersion:
    """A family's second parameter, which ranges from 0 to `largest`.

    It is fitted and differentiated as a *working* value, of which it is the given `power`: a
    standard deviation has the power 0.5, and is fitted as a variance.
    """

    name: str
    power: float = 1.0
    null: float | None = None  # the value at which counts are Poisson counts
    largest: float = np.inf

    def from_working(self, working: float) -> float:
        """Find the dispersion as it is reported."""
        return float(working**self.power)

    def to_working(self, dispersion: float) -> float:
        """Undo `from_working`."""
        return float(dispersion ** (1 / self.power))


@dataclass(frozen=True)
class Parameters:
    """What picks one distribution of a family for each row. The arrays broadcast together."""

    eta: Vector  # the linear predictor
    dispersion: Vector | float = 1.0  # as it is reported
    limits: Vector | None = None  # the largest count that can occur
    trials: Vector | float = 1.0
    anchor: Vector | None = None  # a log count near the mode; see `ComPoisson`
    zero: Vector | None = None  # the logit of a zero part

    def __getitem__(self, rows: Indices) -> "Parameters":
        values = vars(self).values()
        return Parameters(*(each[rows] if getattr(each, "ndim", 0) else each for each in values))

    def unanchored(self) -> "Parameters":
        """Drop an anchor that may be far from the mode by now, so that the family picks anew."""
        if self.anchor is None:
            return self
        return replace(self, eta=self.eta + self.dispersion * self.anchor, anchor=None)


class Family(ABC):
    """The distributions of a response, given a linear predictor. The mean rises with it."""

    links: ClassVar[tuple[str, ...]] = ("log",)  # the first is the default
    dispersion: ClassVar[Dispersion | None] = None
    nonnegative: ClassVar[bool] = True
    has_likelihood: ClassVar[bool] = True
    has_trials: ClassVar[bool] = False
    needs_limit: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = False  # whether the response times the trials is a whole number

    def __init__(self, link: str | None = None) -> None:
        self.link = link or self.links[0]  # a name pickles, where some links do not

    @property
    def fits_dispersion(self) -> bool:
        """Whether a dispersion is a parameter of the likelihood."""
        return self.has_likelihood and self.dispersion is not None

    def read_trials(self, trials: Table, kept: Mask) -> Vector:
        """Validate the trials of the kept rows, which are ones unless the family has trials."""
        if trials is not None and not self.has_trials:
            raise ValueError(
                'trials belong to family="binomial", and this family has none. Leave them out; to '
                "repeat rows, use sample_weight."
            )
        return read_trials(trials, kept)

    @abstractmethod
    def check(self, y: Vector, limits: Vector | None = None) -> None:
        """Refuse a response that the family cannot produce."""

    @abstractmethod
    def mean(self, at: Parameters) -> Vector:
        """Compute the expected response."""

    @abstractmethod
    def mean_slope(self, at: Parameters) -> Vector:
        """Differentiate the mean in eta."""

    @abstractmethod
    def log_density(self, y: Vector, at: Parameters) -> Vector:
        """Compute the log-density or log-probability of `y`, with all constants."""

    @abstractmethod
    def cdf(self, y: Vector, at: Parameters) -> Vector:
        """Compute the probability of at most `y`, which for a discrete family is on its lattice.

        `y` is not negative unless the family allows that, but it may exceed any upper limit.
        """

    def draw(self, at: Parameters, rng: np.random.Generator) -> Vector:
        """Draw one response for each row. A family may know a quicker way than inversion."""
        return self.draw_by_inversion(at, rng)

    def draw_by_inversion(self, at: Parameters, rng: np.random.Generator) -> Vector:
        """Find each row's quantile at a uniform level."""
        return self.quantile((1 - PRECISION) * rng.random(len(at.eta)), at)

    def quantile(self, levels: Vector, at: Parameters) -> Vector:
        """Find each row's least response whose `cdf` reaches its level."""
        return self.invert(lambda y, rows: self.cdf(y, at[rows]) - levels[rows], at)

    def invert(self, excess: Excess, near: Parameters, guess: Vector | None = None) -> Vector:
        """Find each row's least response without a negative excess, from the mean at `near`.

        A discrete family starts from the `guess` instead, if there is one.
        """
        mean = self.mean(near)
        if self.is_discrete:
            return _invert_on_lattice(excess, mean, near.trials, guess)
        floor = 0.0 if self.nonnegative else -LARGEST
        step = near.dispersion * self.mean_slope(near)
        bracket = _bracket(excess, mean, np.maximum(step, np.spacing(np.abs(mean))), floor, LARGEST)
        return find_roots(excess, *bracket, unit=0.0)


class ExponentialFamily(Family):
    """An exponential dispersion family. `y` and `eta` may have any shapes that broadcast.

    The log-density is ``trials * kernel(y, eta) / phi + saturated(y, trials, phi)``, where phi is
    the working dispersion, or 1. The kernel is minus half the unit deviance, which is 0 at a
    perfect fit. So it stays small, and accurate, where y is large. It is linear in y but for a term
    without eta, so runs that share an eta pool to their mean, and weights only multiply it.
    """

    # Whether y is eta plus noise: fits are then least squares, and the same in any units of y.
    is_additive: ClassVar[bool] = False

    @abstractmethod
    def start(self, y: Vector, weight: Vector) -> Vector:
        """Find a finite eta close to each mean `y` of `weight` runs or trials."""

    @abstractmethod
    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        """Expand minus half the unit deviance in eta. It is concave."""

    @abstractmethod
    def peak(self, y: Vector) -> Vector:
        """Find the eta whose mean is `y`, or one so far out that the kernel is 0."""

    @abstractmethod
    def saturated(self, y: Vector, trials: Vector | float, phi: Vector | float) -> Vector:
        """Compute the log-density of `y` when it equals its mean."""

    def normaliser(self, phi: Vector) -> Expansion:
        """Expand the part of `saturated` that depends on phi, in the log of phi."""
        zeros = np.zeros_like(phi)
        return zeros, zeros, zeros

    def fit_dispersion(self, deviance: Vector) -> Vector:
        """Find the likeliest phi, given the mean deviance per run."""
        return np.ones_like(deviance)

    def log_density(self, y: Vector, at: Parameters) -> Vector:
        phi = 1.0 if self.dispersion is None else at.dispersion ** (1 / self.dispersion.power)
        return at.trials * self.kernel(y, at.eta)[0] / phi + self.saturated(y, at.trials, phi)


def _invert_on_lattice(
    excess: Excess, mean: Vector, trials: Vector | float, guess: Vector | None
) -> Vector:
    """Bisect among the responses that are a whole number of the trials."""
    whole = np.broadcast_to(np.ceil(trials), len(mean))

    def of_counts(counts: Vector, rows: Indices) -> Vector:
        return np.where(counts < 0, -1.0, excess(np.maximum(counts, 0) / whole[rows], rows))

    start = np.round(np.clip((mean if guess is None else guess) * whole, 0, MAX_COUNT))
    step = np.sqrt(start + 0.25) * (2 if guess is None else GUESS_ERROR)
    low, high = _bracket(of_counts, start, np.ceil(step), -1.0, MAX_COUNT)
    while len(rows := np.flatnonzero(high - low > 1)):
        middle = np.floor((low[rows] + high[rows]) / 2)
        is_reached = of_counts(middle, rows) >= 0
        high[rows[is_reached]] = middle[is_reached]
        low[rows[~is_reached]] = middle[~is_reached]
    return high / whole


def _bracket(
    excess: Excess, start: Vector, step: Vector, floor: float, ceiling: float
) -> tuple[Vector, Vector]:
    """Take growing steps until the excess changes its sign, or the range ends."""
    rows = np.arange(len(start))
    is_above = excess(start, rows) >= 0
    step = np.where(is_above, -step, step)
    near = start.copy()
    far = start.copy()
    while len(rows):
        near[rows] = far[rows]
        far[rows] = np.clip(far[rows] + step[rows], floor, ceiling)
        step[rows] *= GROWTH
        rows = rows[(excess(far[rows], rows) >= 0) == is_above[rows]]
        rows = rows[(floor < far[rows]) & (far[rows] < ceiling)]
    return np.minimum(near, far), np.maximum(near, far)
