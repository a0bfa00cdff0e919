"""Lack of fit: the truth's departure from a fitted surface, as a smooth random field.

The log of the field's variance is a line in the fitted level, since a model often errs most where
the response is greatest.

Without replicates, lack of fit is the part of the residuals that neighbouring points share. Noise
differs from one point to the next, while the error of a model's form changes smoothly. So the
residuals are taken as white noise plus a random surface, and the restricted likelihood weighs each
split of their variance between the two. Which points are neighbours is not known, so the
likelihood is also averaged over three kinds of surface.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import linalg, special
from scipy.spatial.distance import cdist

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._numerics.newton import Derivatives, maximize
from sklearn_mono._prediction.run_noise import coordinates
from sklearn_mono._prediction.surface_error import ErrorPart, random_field
from sklearn_mono._typing import Indices, Matrix, Vector

LEVEL = 0.1  # of F tests of lack of fit: lenient, since a missed one costs more than a false one
ROUNDING = 1e-9  # a smaller share of a range or of a length is none

# The field.
SLOPE_PRECISION = np.diag([0.0, 1.0])  # of the line's normal prior, per deviation of the level
MAX_STEP = 2.0  # of a log variance
LEAST_SHARE = 1e-3  # of the squared residuals, from which the search for the variance starts
N_WAVES = 128  # whose sum is a draw of the field
LENGTH = 0.25  # of the correlation, as a share of the distance from the design's centre to a corner
GROWTH = 45**0.5 / 2  # times x^2, it has the standard deviation 1 for x uniform on [-1, 1]
FARTHEST = 1e30  # in half-widths of the design

# The smooth share of the residuals.
SPLITS = special.expit(np.linspace(-7, 7, 29))[:, None]  # the surface's share of the variance
SPLIT_PRIOR = (SPLITS * (1 - SPLITS)).T / np.sum(SPLITS * (1 - SPLITS))  # it is uniform
DEGREE = 10  # of a curve
N_CENTRES = 48  # of the bumps that make a surface
MOST_POINTS = 2000  # that are examined
MOST_CURVES = 20  # in a sum; each would rest on too few points
LEAST_EVENTS = 4.0  # per parameter; they leave the link a standard error of 1/2


@dataclass(frozen=True)
class Discrepancy:
    """A field whose deviation at the design points `X` is `std`, on `df` degrees of freedom.

    At r half-widths from the centre of their box, the deviation is multiplied by
    ``inside + growth * max(r**2 - 1, 0)``. Beyond the box it thus grows as an omitted square would.
    """

    X: Matrix
    columns: Columns
    level: Vector
    std: Vector
    df: float
    growth: float = GROWTH
    inside: float = 1.0

    @classmethod
    def of_equal_runs(cls, X: Matrix, columns: Columns, size: float) -> "Discrepancy":
        """Let a response that is equal in all runs depart beyond their box, on the scale `size`."""
        return cls(X, columns, np.zeros(1), np.full(1, size), np.inf, growth=1.0, inside=0.0)

    def beyond_box(self) -> "Discrepancy":
        """Keep only the growth beyond the box. Inside it, a fitted dispersion holds the rest."""
        return replace(self, inside=0.0)

    def at(self, X: Matrix, level: Vector) -> ErrorPart:
        """Describe it at some rows. A level beyond those of the design counts as their end."""
        ends = [self.level.argmin(), self.level.argmax()]
        std = np.exp(np.interp(level, self.level[ends], np.log(self.std[ends])))
        std *= self.inside + self.growth * (self._radius(X) ** 2 - 1)

        def draw(n_samples: int, rng: np.random.Generator) -> Matrix:
            places = coordinates(X, self.columns) - coordinates(self.X[:1], self.columns)
            return std[:, None] * random_field(places, n_samples, rng, self._frequencies)

        return ErrorPart(std, self.df, draw)

    def _radius(self, X: Matrix) -> Vector:
        """Measure rows from the centre of the box in half-widths, and as 1 inside it."""
        outside = np.zeros(len(X))
        for x, low, high in zip(X.T, *self._box, strict=True):
            if high > low and (x.min() < low or x.max() > high):
                outside = np.maximum(outside, np.maximum(x - high, low - x) / ((high - low) / 2))
        return 1 + np.minimum(outside, FARTHEST)

    @cached_property
    def _box(self) -> tuple[Vector, Vector]:
        return self.X.min(axis=0), self.X.max(axis=0)

    @cached_property
    def _frequencies(self) -> Matrix:
        """Fix the waves, so that one seed gives the same field at any rows."""
        radius = np.ptp(coordinates(self.X, self.columns), axis=0) / 2
        lengths = LENGTH * np.sqrt(np.count_nonzero(radius)) * radius
        normal = np.random.default_rng(0).standard_normal((len(radius), N_WAVES))
        return normal / np.where(lengths > 0, lengths, np.inf)[:, None]


def fit_discrepancy(level: Vector, squares: Vector, noise: Vector, loads: Vector) -> Vector:
    """Find the likeliest variance at each point, given its squared residual.

    A residual is taken as normal, with the variance ``noise + loads * variance``.
    """
    span = np.ptp(level)
    position = np.zeros(len(level))
    if span > ROUNDING * np.abs(level).max():
        position = (level - level.min()) / span
        position = (position - position.mean()) / position.std()
    line = np.column_stack([np.ones(len(level)), position])

    def objective(theta: Vector) -> tuple[float, Derivatives]:
        own = loads * np.exp(line @ theta)
        total = noise + own

        def derivatives() -> tuple[Vector, Matrix]:
            slopes = line * (own / total)[:, None]
            gradient = (squares / total - 1) @ slopes / 2 - SLOPE_PRECISION @ theta
            return gradient, -slopes.T @ slopes / 2 - SLOPE_PRECISION

        deviance = np.sum(np.log(total) + squares / total) + theta @ SLOPE_PRECISION @ theta
        return -float(deviance) / 2, derivatives

    excess = max(np.sum(squares - noise), LEAST_SHARE * squares.sum())
    start = np.array([np.log(excess / loads.sum()), 0.0])
    return np.exp(line @ maximize(objective, start, max_step=MAX_STEP).x)


def smooth_share(
    coordinates: Matrix, level: Vector, residuals: Vector, gains: Vector, design: Matrix
) -> float:
    """Estimate the share of the squared residuals that is smooth, or 0 if none is likelier.

    There is a row for each design point. The `residuals` have about equal noise. A unit departure
    at a point moves its residual by `gains`, and the fit has removed the span of `design`.
    """
    rows = _evenly(np.argsort(level, kind="stable"), MOST_POINTS)
    basis = orthonormal(design[rows])
    df = np.count_nonzero(gains[rows]) - basis.shape[1]
    residuals = _beyond(basis, residuals[rows, None])[:, 0]
    if df < 2 or not residuals.any():
        return 0.0
    residuals /= linalg.norm(residuals)
    gains = gains[rows, None] / np.abs(gains).max()

    kinds = _surfaces(coordinates[rows], level[rows])
    surfaces = (_beyond(basis, gains * terms) for terms in kinds)
    found = [_weigh_splits(terms, residuals, df) for terms in surfaces if terms.any()]
    if not found:
        return 0.0
    log_ratios, shares = np.transpose(found, (1, 0, 2))
    log_weights = log_ratios + np.log(SPLIT_PRIOR / len(found))
    if special.logsumexp(log_weights) <= ROUNDING:  # the Bayes factor favours noise alone
        return 0.0
    return float(np.sum(special.softmax(log_weights) * shares))


def are_sparse(information: float, n_parameters: int) -> bool:
    """Whether counts hold too few events to show a misfit, given their information on the link.

    The residuals of zeros are smooth under any model. The fit's own error is then large anyway.
    """
    return information < LEAST_EVENTS * n_parameters


def orthonormal(columns: Matrix, accuracy: float | None = None) -> Matrix:
    """Span columns in any units, which have this relative `accuracy` or are exact to rounding."""
    size = np.abs(columns).max(axis=0)
    if not size.any():
        return columns[:, :0]
    return linalg.orth(columns / np.where(size > 0, size, 1.0), rcond=accuracy)


def _surfaces(coordinates: Matrix, level: Vector) -> Iterator[Matrix]:
    """Yield the terms of each kind of surface, whose coefficients are independent and alike."""
    yield _curves(_positions(level[:, None]))  # a wrong link
    inputs = _positions(coordinates)
    if inputs.shape[1] <= MOST_CURVES:
        yield _curves(inputs)  # a bend or a jump in one input
    if inputs.size:
        distances = cdist(inputs, inputs[_evenly(np.arange(len(inputs)), N_CENTRES)])
        yield np.exp(-2 * (distances / distances.mean()) ** 2)  # an interaction


def _weigh_splits(terms: Matrix, residuals: Vector, df: int) -> tuple[Vector, Vector]:
    """Give each split's log-likelihood over that of noise alone, and its smooth share.

    The residuals have unit length, and their scale is integrated out.
    """
    values, axes = np.linalg.eigh(terms.T @ terms)
    kept = np.flatnonzero(values > ROUNDING * values[-1])[-df:]
    squares = (residuals @ terms @ axes[:, kept]) ** 2 / values[kept]
    white = 1 - SPLITS
    ratios = 1 + SPLITS / white * df * values[kept] / values.sum()  # of a variance to the noise's
    noise = max(1 - squares.sum(), 0.0) + np.sum(squares / ratios, axis=1)
    return -(np.log(ratios).sum(axis=1) + df * np.log(noise)) / 2, 1 - noise


def _curves(positions: Matrix) -> Matrix:
    """Expand each column in polynomials, whose sizes fall off as those of a jump do."""
    terms = chebvander(positions, DEGREE)[..., 1:] / np.arange(1, DEGREE + 1)
    return terms.reshape(len(positions), DEGREE * positions.shape[1])


def _positions(columns: Matrix) -> Matrix:
    """Let the columns that vary run from -1 to 1."""
    span = np.ptp(columns, axis=0)
    varies = span > ROUNDING * np.abs(columns).max(axis=0)
    return 2 * (columns - columns.min(axis=0))[:, varies] / span[varies] - 1


def _beyond(basis: Matrix, columns: Matrix) -> Matrix:
    """Project the span of `basis` away. If only rounding is left, that is nothing."""
    left = columns - basis @ (basis.T @ columns)
    return left * (np.abs(left).max(initial=0) > ROUNDING * np.abs(columns).max(initial=0))


def _evenly(rows: Indices, most: int) -> Indices:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]
