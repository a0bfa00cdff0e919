"""The guide: a smooth monotone surface fitted to the means, for predictions to follow.

It is an average of ridge regressions on the same terms, each for another transformation of the
response, since a logarithm often makes additive what was not. Marginal likelihood sets each one's
penalty, and generalised cross-validation on the response's own scale weighs them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from scipy.special import expit, softmax

from sklearn_mono._inputs.design_points import ROUNDING
from sklearn_mono._limits import blocks
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector
from sklearn_mono.isotonic._terms import GuideTerms, weighted_sum

MAX_POINTS = 20_000  # more would hardly move so few coefficients
# The scales: (a, b) takes u in [0, 1] to log(u + a) - log(1 - u + b), without a term whose offset
# is 0, and (0, 0) is u itself. Each has its mirror image, so that a loss is fitted as a gain is.
SCALES = np.array([(0, 0), (0.3, 0), (0, 0.3), (0.03, 0), (0, 0.03), (0.03, 0.03), (1e-3, 1e-3)])

# The grid of priors. The first two are variances, relative to that of a linear effect.
ROUGHNESS = (0.03, 1.0)
INTERACTION = (0.3, 10.0)
PENALTIES = np.logspace(-7, 1.5, 18)  # noise over prior variance, for each point

TEMPER = 0.5  # of the scales' log weights, as scores from the same data overstate their differences
NEGLIGIBLE_WEIGHT = 1e-3
EXACT = 1e-12  # a smaller share of the variance left unexplained is rounding

N_PROBES = 16  # design points over which the slope of a tail is averaged
TAIL_LENGTH = 10  # in ranges of an input past its ends, after which a tail turns flat


@saved
@dataclass(frozen=True)
class Tails:
    """How the guide goes on beyond the data: along a line in each ordered number.

    Each line has the surface's mean slope between an input's middle knot and that end, since the
    slope at the very end would rest on too few points. It is on the response's own scale. On a
    logarithmic one, a few points at the edge would decide an explosive growth.
    """

    positions: Indices
    signs: Signs
    marks: Matrix  # rows for the low ends, the middles and the high ends, times the signs

    @classmethod
    def of(cls, terms: GuideTerms) -> "Tails":
        """Find the ordered numbers."""
        curves = [curve for curve in terms.curves if curve.sign and not curve.is_factor]
        positions = np.array([curve.position for curve in curves], dtype=np.intp)
        signs = np.array([curve.sign for curve in curves], dtype=int)
        marks = [(c.knots[0], np.median(c.knots), c.knots[-1]) for c in curves]
        return cls(positions, signs, np.reshape(marks, (-1, 3)).T)

    def probes(self, points: Matrix) -> Matrix:
        """Move each input of some points to each of its marks in turn."""
        some = points[np.arange(N_PROBES) * len(points) // N_PROBES]
        moved = np.tile(some, (*self.marks.shape, 1, 1))
        for k, (position, sign) in enumerate(zip(self.positions, self.signs, strict=True)):
            moved[:, k, :, position] = sign * self.marks[:, k, None]
        return moved.reshape(-1, points.shape[1])

    def rises(self, at_probes: Vector) -> Matrix:
        """Find how much each line rises over one range, with a row for either end."""
        means = at_probes.reshape(3, -1, N_PROBES).mean(axis=2)
        shares = np.diff(self.marks, axis=0) / np.ptp(self.marks, axis=0)
        return np.maximum(np.diff(means, axis=0), 0) / np.where(shares > 0, shares, np.inf)

    def evaluate(self, X: Matrix, rises: Matrix) -> Vector:
        """Add up the lines, which are zero within the ends."""
        x = (X[:, self.positions] * self.signs).T
        low, _, high = self.marks[:, :, None]
        span = high - low
        below = (np.clip(x, low - TAIL_LENGTH * span, low) - low) / span
        above = (np.clip(x, high, high + TAIL_LENGTH * span) - high) / span
        return weighted_sum(rises.reshape(-1, 1), np.vstack([below, above]))[0]


@saved
@dataclass(frozen=True)
class Guide:
    """The sum, over some scales, of `amplitudes` times the inverse link of a sum of terms.

    That is flat beyond the data, where the tails are added.
    """

    terms: GuideTerms
    scales: Matrix  # rows of SCALES
    intercepts: Vector
    coef: Matrix  # a column for each scale
    amplitudes: Vector
    origin: float
    tails: Tails
    rises: Matrix  # of the tails
    misfit: float  # the root mean square of its error, less the noise

    def predict(self, X: Matrix) -> Vector:
        """Evaluate the surface."""
        surface = np.full(len(X), self.origin)
        for rows in blocks(len(X), len(self.terms)):
            sums = weighted_sum(self.coef, self.terms.evaluate(X[rows])) + self.intercepts[:, None]
            for linked, scale, amplitude in zip(sums, self.scales, self.amplitudes, strict=True):
                surface[rows] += amplitude * _unlink(linked, *scale)
            surface[rows] += self.tails.evaluate(X[rows], self.rises)
        return surface


def fit_guide(
    terms: GuideTerms, X: Matrix, means: Vector, weights: Vector, isotonic: Vector, scales: Matrix
) -> Guide:
    """Fit the means of the points, which must vary. Their isotonic fit measures the noise."""
    low = means.min()
    span = np.ptp(means)
    u = (means - low) / span
    w = weights / weights.sum()
    noise = _noise_variance(u, (isotonic - low) / span, w)
    if len(X) > MAX_POINTS:
        rows = np.random.default_rng(0).choice(len(X), MAX_POINTS, replace=False)
        X = X[rows]
        u = u[rows]
        w = w[rows] / w[rows].sum()

    tails = Tails.of(terms)
    values = terms.evaluate(np.vstack([X, tails.probes(X)]))
    linked = np.array([_link(u, *scale) for scale in scales])
    intercepts, coef, df = _regress(terms, values[:, : len(X)], linked, w)
    sums = intercepts[:, None] + coef.T @ values
    fits = np.array([_unlink(row, *scale) for row, scale in zip(sums, scales, strict=True)])
    fits, at_probes = np.hsplit(fits, [len(X)])
    biases = (fits - u) @ w  # a curved link does not keep the mean
    errors = fits - u - biases[:, None]
    shares = _weights_of_scales(errors**2 @ w, df, len(u))
    kept = shares > 0
    return Guide(
        terms,
        scales=scales[kept],
        intercepts=intercepts[kept],
        coef=coef[:, kept],
        amplitudes=span * shares[kept],
        origin=float(low - span * (shares @ biases)),
        tails=tails,
        rises=span * tails.rises(shares @ at_probes),
        misfit=float(span * np.sqrt(max((shares @ errors) ** 2 @ w - noise, 0))),
    )


def _link(u: Vector, below: float, above: float) -> Vector:
    """Transform a response in [0, 1] by a row of SCALES."""
    if below and above:
        return np.log((u + below) / (1 - u + above))
    if above:
        return -_link(1 - u, above, 0)
    return np.log((u + below) / (1 + below)) if below else u


def _unlink(linked: Vector, below: float, above: float) -> Vector:
    """Undo `_link`. Past the response's range an exponential goes on as a line."""
    if below and above:
        return (1 + below + above) * expit(linked) - below
    if above:
        return 1 - _unlink(-linked, above, 0)
    if not below:
        return linked
    return (1 + below) * (np.exp(np.minimum(linked, 0)) + np.maximum(linked, 0)) - below


def level_sets(values: Vector) -> Indices:
    """Rank the distinct fitted values. Those that only rounding keeps apart are one."""
    distinct, ranks = np.unique(values, return_inverse=True)
    steps = np.diff(distinct) > ROUNDING * np.ptp(values)
    return np.r_[0, np.cumsum(steps)][ranks]


def _noise_variance(means: Vector, isotonic: Vector, w: Vector) -> float:
    """Estimate the noise of a mean, counting a degree of freedom for each level set."""
    df = len(means) - (level_sets(isotonic).max() + 1)
    return float(w @ (means - isotonic) ** 2 * len(means) / max(df, 1))


def _weights_of_scales(squared_errors: Vector, df: Vector, n: int) -> Vector:
    """Weigh fits by the likelihood of their generalised cross-validation errors."""
    scores = np.maximum(squared_errors, EXACT**2) / np.maximum(1 - df / n, EXACT) ** 2
    shares = np.maximum(softmax(-TEMPER * n / 2 * np.log(scores)) - NEGLIGIBLE_WEIGHT, 0)
    return shares / shares.sum()


def _regress(
    terms: GuideTerms, values: Matrix, responses: Matrix, w: Vector
) -> tuple[Vector, Matrix, Vector]:
    """Fit each row of `responses`. Return intercepts, coefficients and degrees of freedom."""
    linear, rough, products = terms.prior(values)
    interactions = INTERACTION if terms.n_products else [0.0]
    priors = np.array([linear + a * rough + b * products for a in ROUGHNESS for b in interactions])
    centres = values @ w
    means = responses @ w
    design = values - centres[:, None]
    design *= np.sqrt(w)
    targets = (responses - means[:, None]) * np.sqrt(w)
    gram = design @ design.T
    moments = design @ targets.T
    totals = (targets**2).sum(axis=1)
    evidence = np.array([_log_evidence(prior, gram, moments, totals, len(w)) for prior in priors])

    # Averaging over the grid, unlike taking its best, makes the fit continuous in the data.
    chances = softmax(evidence, axis=(0, 1))
    penalties = np.exp(np.log(PENALTIES) @ chances.sum(axis=0))
    precisions = np.linalg.inv(np.tensordot(chances.sum(axis=1).T, priors, 1))
    coef = np.empty_like(moments)
    df = np.empty(len(responses))
    for k, hessian in enumerate(gram + penalties[:, None, None] * precisions):
        coef[:, k] = _solve_with_signs(hessian, moments[:, k], terms.is_signed)
        moving = np.flatnonzero(coef[:, k])
        df[k] = 1 + np.trace(np.linalg.solve(hessian[moving][:, moving], gram[moving][:, moving]))
    return means - centres @ coef, coef, df


def _log_evidence(prior: Matrix, gram: Matrix, moments: Matrix, totals: Vector, n: int) -> Matrix:
    """Integrate out the coefficients, without their signs, for each penalty and each response."""
    root = np.linalg.cholesky(prior)
    strengths, directions = np.linalg.eigh(root.T @ gram @ root)
    strengths = np.maximum(strengths, 0)
    explained = (1 / (strengths + PENALTIES[:, None])) @ (directions.T @ (root.T @ moments)) ** 2
    left = np.maximum(totals - explained, EXACT * np.maximum(totals, EXACT))
    complexity = np.log1p(strengths / PENALTIES[:, None]).sum(axis=1, keepdims=True)
    return -((n - 1) * np.log(left) + complexity) / 2


def _solve_with_signs(hessian: Matrix, moments: Vector, is_signed: Mask) -> Vector:
    """Minimise c' H c / 2 - m' c, where the signed coefficients may not be negative."""
    order = np.argsort(is_signed, kind="stable")
    root = np.linalg.cholesky(hessian[order][:, order]).T
    target = solve_triangular(root, moments[order], trans="T", check_finite=False)
    coef = np.zeros(len(moments))
    n_free = np.count_nonzero(~is_signed)
    free = slice(n_free)
    signed = slice(n_free, None)
    if n_free < len(coef):
        coef[signed] = nnls(root[signed, signed], target[signed], maxiter=100 * len(coef))[0]
    if n_free:
        coef[free] = solve_triangular(root[free, free], target[free] - root[free] @ coef)
    return coef[np.argsort(order)]
