"""The parameter `monotonic_cst`, and the directions that "auto" reads off the runs.

A *pilot* surface is fitted without signs: a Bayesian ridge regression on polynomials, on the scale
of the response that it fits best. Each input gets the sign of the pilot's overall slope. The pilot
is then made monotone in that input, and if it now fits the data clearly worse, the input is freed.
The wiggles of a polynomial about a step or a plateau free nothing, as the data are nearer to the
monotone surface there.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.optimize import isotonic_regression

from sklearn_mono._inputs.columns import Columns, by_column
from sklearn_mono._inputs.design_points import DesignPoints, dense_ranks
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._limits import DIRECTION_INPUTS
from sklearn_mono._typing import Indices, Matrix, Signs, Vector

# The pilot
MAX_POINTS = 5_000  # more would not change a direction that matters
DEGREE = 6  # of each input's own polynomial
TERM_BUDGET = 200  # many inputs share this number of terms, down to one each
MAX_INTERACTING = 6  # the strongest inputs, which also have products
LEAST_STRENGTH = 0.05  # of an input in the prior, relative to the strongest
ORDERS = np.arange(1.0, DEGREE + 1)
# The prior variance of a term by its order, in a smooth, a rough and a quadratic surface.
PRIOR_DECAYS = (ORDERS**-4, ORDERS**-1, ORDERS**-4 * (ORDERS <= 2))
SIGNAL_TO_NOISE = np.geomspace(1e-3, 1e7, 31)  # the prior variance of a slope, over the noise's
SKEWED = 0.25  # an input whose median is this near to an end of its range gets a logarithm
EDGE_SHARE = 0.1  # the quantile by which the response is shifted before its logarithm
JITTER = 1e-10  # lets collinear terms have a Cholesky factor

# The test of a sign. Its *harm* is the growth in the mean squared residual that it brings.
GRID_SIZE = 12  # values of an input, at which the pilot is made monotone
SIGNIFICANT = 4.0  # the harm, over the squared error per point, that is two standard errors
# A polynomial also wiggles about a monotone response. So the harm may further be these shares
OWN_WIGGLE = 0.01  # of the variance that the input explains,
WIGGLE = 0.002  # and of the variance that all inputs explain.
COLLINEAR = 1e-3  # a variance that is added to each input, so that none is fixed by the others
ROUNDING = 1e-9  # on a standardised scale


def resolve_signs(monotonic_cst: Any, columns: Columns, points: DesignPoints) -> Signs:
    """Give each input 1, -1 or 0: as stated, or for "auto" as the data suggest.

    "auto" leaves factors free, and allows for their effects when it judges the other inputs.
    """
    if not is_option(monotonic_cst, ["auto"]):
        return parse_signs(monotonic_cst, columns)
    terms = replace(points, X=columns.expand(points.X))
    signs = np.zeros(len(columns), dtype=int)
    signs[columns.owners] = infer_directions(terms)
    return signs * ~columns.is_factor


def parse_signs(monotonic_cst: Any, columns: Columns) -> Signs:
    """Read None, one sign for all inputs, a sequence, or a dict that leaves other inputs free."""
    signs = np.zeros(len(columns), dtype=int)
    if monotonic_cst is None:
        return signs
    unordered = [factor.position for factor in columns.factors if not factor.ordered]
    if (stated := by_column(monotonic_cst)) is not None:
        signs[columns.positions(stated, "monotonic_cst")] = [_sign(s) for s in stated.values()]
    elif isinstance(monotonic_cst, str) or not np.iterable(monotonic_cst):
        signs[:] = _sign(monotonic_cst)
        signs[unordered] = 0
    else:
        listed = [_sign(sign) for sign in monotonic_cst]
        if len(listed) != len(columns):
            raise ValueError(
                f"monotonic_cst has {len(listed)} signs for {len(columns)} inputs. Give one per "
                "input, with 0 for a free one, or a dict of the constrained columns."
            )
        signs[:] = listed
    for position in unordered:
        if signs[position]:
            raise ValueError(
                f"monotonic_cst gives a sign to {columns.label(position)}, a factor whose levels "
                "have no order. Leave it free, or make it an ordered category."
            )
    return signs


def _sign(value: Any) -> int:
    if not isinstance(value, Real) or isinstance(value, bool) or value not in (-1, 0, 1):
        raise ValueError(
            "The signs of monotonic_cst must be 1 (never falls), -1 (never rises) or 0 (free); "
            f"got {value!r}."
        )
    return int(float(value))


# Directions for "auto"


def infer_directions(points: DesignPoints) -> Signs:
    """Give each input the sign of its slope, or 0 if it has none or that sign would do harm."""
    DIRECTION_INPUTS.check(points.X.shape[1], 'monotonic_cst="auto" would compare')
    rows: Indices | slice = slice(None)
    if len(points) > MAX_POINTS:
        rows = np.random.default_rng(0).choice(len(points), MAX_POINTS, replace=False)
    X = points.X[rows]
    y = points.mean[rows]
    w = points.weight[rows] / points.weight[rows].sum()
    signs = np.zeros(X.shape[1], dtype=int)
    varying = np.flatnonzero(np.ptp(X, axis=0))
    if not len(varying) or np.ptp(y) == 0:
        return signs

    columns, grids = zip(*(_spread_evenly(X[:, j]) for j in varying), strict=True)
    degree = int(np.clip(TERM_BUDGET // len(varying), 1, DEGREE))
    basis = np.ascontiguousarray(_polynomials(np.array(columns), degree).mT)  # input, degree, point
    scatter, pure_df = points.pure_error(len(y) - 1 - len(varying))
    Y = _response_scales(y, w)
    if pure_df:  # too few points to choose a scale, or to tell a bend from noise without replicates
        Y = Y[:, :1]
        scatter *= (np.ptp(Y) / np.ptp(y)) ** 2 / points.weight.sum()
    max_degrees = np.array([min(len(grid) - 1, degree) for grid in grids])
    # A first fit finds the strong inputs, to which the second gives more prior variance.
    first = _fit_pilot(basis, max_degrees, None, Y, w, (scatter, pure_df))
    pilot = _fit_pilot(basis, max_degrees, first.strengths(), Y, w, (scatter, pure_df))

    chance = SIGNIFICANT * pilot.error / (len(y) + pure_df) + ROUNDING
    centers, spreads = _given_the_others(np.array(columns), w)
    for j, (column, grid) in enumerate(zip(columns, grids, strict=True)):
        lines = pilot.lines(basis, j, grid)
        rise = w @ (lines[-1] - lines[0])
        sign = np.sign(rise) if abs(rise) > ROUNDING else 0
        signs[varying[j]] = sign
        if (np.diff(sign * lines, axis=0) >= 0).all():
            continue
        # If inputs are correlated, a line soon leaves the data. The pilot counts less out there.
        support = np.exp(-(((grid[:, None] - centers[j]) / (2 * spreads[j])) ** 2)) + ROUNDING
        change = sign * _monotone_correction(sign * lines, support, grid, column)
        harm = w @ (change * (change - 2 * pilot.residual))
        wiggle = OWN_WIGGLE * (w @ lines.var(axis=0)) + WIGGLE * max(1 - pilot.error, 0)
        if harm > chance + min(wiggle, pilot.error):
            signs[varying[j]] = 0
    return signs


def _given_the_others(columns: Matrix, w: Vector) -> tuple[Matrix, Vector]:
    """Regress each input on the others. Give the fitted values, and the residual deviations."""
    centered = columns - columns @ w[:, None]
    precision = np.linalg.inv(centered * w @ centered.T + COLLINEAR * np.eye(len(columns)))
    variances = 1 / np.diag(precision)
    return columns - variances[:, None] * (precision @ centered), np.sqrt(variances)


def _monotone_correction(lines: Matrix, weights: Matrix, grid: Vector, x: Vector) -> Vector:
    """Find how isotonic regression changes each line, at the x of its own point."""
    # Each line is lifted above the one before, so that one isotonic regression does them all.
    stacked = (lines + np.ptp(lines) * np.arange(len(x))).ravel(order="F")
    rising = isotonic_regression(stacked, weights=weights.ravel(order="F")).x
    change = (rising - stacked).reshape(lines.shape, order="F")
    place = np.interp(x, grid, np.arange(len(grid)))
    shares = np.maximum(1 - np.abs(place - np.arange(len(grid))[:, None]), 0)
    return np.sum(shares * change, axis=0)


# The pilot


@dataclass(frozen=True)
class _Pilot:
    """A sum of terms, each the product of two polynomials. The second may be the constant."""

    inputs: Indices  # two rows, with a column for each term
    degrees: Indices  # likewise
    coef: Vector
    residual: Vector
    error: float  # the mean square at new points, by generalised cross-validation

    def strengths(self) -> Vector:
        """Measure the size of the terms in each input, relative to the strongest input."""
        sizes = np.sqrt(
            np.bincount(self.inputs.ravel(), (self.coef**2 * (self.degrees > 0)).ravel())
        )
        return np.maximum(sizes / max(sizes.max(), ROUNDING), LEAST_STRENGTH)

    def lines(self, basis: Matrix, j: int, grid: Vector) -> Matrix:
        """Evaluate the terms in input j as it moves along a grid, with a column for each point."""
        side, term = np.nonzero((self.inputs == j) & (self.degrees > 0))
        others = basis[self.inputs[1 - side, term], self.degrees[1 - side, term]]
        own = _polynomials(grid, basis.shape[1] - 1)[:, self.degrees[side, term]]
        return own * self.coef[term] @ others


def _fit_pilot(
    basis: Matrix,
    max_degrees: Indices,
    strengths: Vector | None,
    Y: Matrix,
    w: Vector,
    pure_error: tuple[float, float],
) -> _Pilot:
    """Choose the column of `Y` and the prior that have the greatest marginal likelihood, and fit.

    Input j has polynomials up to the degree `max_degrees[j]`. Without `strengths`, the prior
    treats all inputs alike.
    """
    decays = PRIOR_DECAYS[:1] if strengths is None else PRIOR_DECAYS
    inputs, degrees = _list_terms(max_degrees, strengths)
    sizes = 1.0 if strengths is None else np.where(degrees > 0, strengths[inputs], 1).prod(axis=0)
    terms = basis[inputs[0], degrees[0]] * basis[inputs[1], degrees[1]]
    terms -= terms @ w[:, None]
    table = (np.vstack([terms, Y.T]) * np.sqrt(w)).T
    if len(table) > table.shape[1]:  # a triangular factor has the same inner products
        table = np.linalg.cholesky(table.T @ table + JITTER * np.eye(table.shape[1])).T
    design, targets = np.hsplit(table, [len(terms)])
    scatter, pure_df = pure_error
    df = len(w) - 1 + pure_df

    fits = []
    for decay in decays:
        prior = sizes * decay[degrees.sum(axis=0) - 1]
        values, vectors = np.linalg.eigh(design * prior @ design.T)
        scores = vectors.T @ targets
        # The share of each principal component that the ridge leaves in the residual, by signal.
        unfitted = 1 / (1 + len(w) * SIGNAL_TO_NOISE[:, None] * np.maximum(values, 0))
        deviance = (
            df * np.log(unfitted @ scores**2 + scatter) - np.log(unfitted).sum(axis=1)[:, None]
        )
        signal, scale = np.unravel_index(deviance.argmin(), deviance.shape)
        dual = vectors @ (len(w) * SIGNAL_TO_NOISE[signal] * unfitted[signal] * scores[:, scale])
        fits.append((deviance.min(), prior * (dual @ design), scale, np.sum(1 - unfitted[signal])))
    _, coef, scale, used_df = min(fits, key=lambda fit: fit[0])
    residual = Y[:, scale] - coef @ terms
    error = (w @ residual**2 + scatter) * ((df + 1) / max(df - used_df, ROUNDING)) ** 2
    return _Pilot(inputs, degrees, coef, residual, error)


def _list_terms(max_degrees: Indices, strengths: Vector | None) -> tuple[Indices, Indices]:
    """List each input's polynomials, and the products up to the third order of the strongest."""
    interacting = np.arange(len(max_degrees))
    if len(max_degrees) > MAX_INTERACTING:
        interacting = interacting[:0] if strengths is None else np.argsort(-strengths)
    terms = [(j, j, a, 0) for j in range(len(max_degrees)) for a in range(1, max_degrees[j] + 1)]
    for j, k in combinations(interacting[:MAX_INTERACTING], 2):
        terms += [
            (j, k, a, b)
            for a, b in [(1, 1), (1, 2), (2, 1)]
            if a <= max_degrees[j] and b <= max_degrees[k]
        ]
    inputs, degrees = np.vsplit(np.transpose(terms), 2)
    return inputs, degrees


def _spread_evenly(x: Vector) -> tuple[Vector, Vector]:
    """Map an input to [-1, 1], by a logarithm if it is skewed. Also give a grid of its values."""
    values = np.unique(x)
    places = np.linspace(0, len(values) - 1, min(len(values), GRID_SIZE))
    marks = np.interp([*places, places[-1] / 2], np.arange(len(values)), values)
    u = (np.concatenate([x, marks]) - values[0]) / (values[-1] - values[0])
    edge = max(min(u[-1], 1 - u[-1]), ROUNDING)
    if edge < SKEWED:
        stretch = (1 - 2 * edge) / edge**2  # which takes the median to the middle
        is_low = u[-1] < 0.5
        u = np.log1p(stretch * (u if is_low else 1 - u)) / np.log1p(stretch)
        u = u if is_low else 1 - u
    return 2 * u[: len(x)] - 1, 2 * u[len(x) : -1] - 1


def _response_scales(y: Vector, w: Vector) -> Matrix:
    """Standardise the response, its logarithms from below and from above, and its ranks."""

    def log(u: Vector) -> Vector:
        return np.log(u + np.quantile(u[u > ROUNDING], EDGE_SHARE))

    u = (y - y.min()) / np.ptp(y)
    ranks = dense_ranks(np.round(u / ROUNDING))
    tied = np.bincount(ranks, w)
    Y = np.column_stack([u, log(u), -log(1 - u), (np.cumsum(tied) - tied / 2)[ranks]])
    Y -= w @ Y
    return Y / np.sqrt(w @ Y**2)


def _polynomials(x: Matrix, degree: int) -> Matrix:
    """Evaluate Legendre polynomials, with a mean square of 1, along a new last axis."""
    return np.multiply(legvander(x, degree), np.sqrt(2 * np.arange(degree + 1) + 1))
