"""Lack of fit without replicates: the part of the residuals that neighbouring points share.

Noise differs from one point to the next, while the error of a model's form changes smoothly. So
the residuals are taken as white noise plus a random curve or surface, and the restricted likelihood
weighs each split of their variance between the two. Which points are neighbours is not known, so
the likelihood is also averaged over three kinds of surface.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import linalg, special
from scipy.spatial.distance import cdist

from sklearn_mono._typing import Indices, Matrix, Vector

SPLITS = special.expit(np.linspace(-7, 7, 29))[:, None]  # the surface's share of the variance
SPLIT_PRIOR = (SPLITS * (1 - SPLITS)).T / np.sum(SPLITS * (1 - SPLITS))  # it is uniform
DEGREE = 10  # of a curve
N_CENTRES = 48  # of the bumps that make a surface
MOST_POINTS = 2000  # that are examined
MOST_CURVES = 20  # in a sum; each would rest on too few points
LEAST_EVENTS = 4.0  # per parameter; they leave the link a standard error of 1/2
ROUNDING = 1e-9  # of a range, or of a length before its projection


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


def orthonormal(columns: Matrix) -> Matrix:
    """Span columns in any units."""
    size = np.abs(columns).max(axis=0)
    return linalg.orth(columns / np.where(size > 0, size, 1.0)) if size.any() else columns[:, :0]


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
