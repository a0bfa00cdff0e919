"""The variance of one run, as a smooth function of the mean response and of the inputs.

The log of the variance is a constant plus one curve in each variable: the level, then each input.
A gamma regression fits it to the sample variances. Its score is linear in them, so that skewed
noise leaves it unbiased, where a fit to their logs comes out low. Each curve has a normal prior,
whose size the evidence chooses, and is left out unless the evidence for it is clear.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander
from scipy.linalg.lapack import dgesv, dsyev

from sklearn_mono._numerics.newton import Derivatives, maximize
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

N_TERMS = 5  # of each curve
TERM_SIZES = np.arange(1, N_TERMS + 1) ** -1.5  # smooth terms are the more likely
PRIOR_VARIANCES = np.geomspace(0.01, 100, 13)  # of a curve's first term, to choose from
FIRST_LEVEL_VARIANCE = 10.0
FIRST_INPUT_VARIANCE = 1.0  # shared among the inputs
LEVEL_COST = 1.0  # the log evidence that a curve in the level must gain
INPUT_COST = 3.0  # and a curve in an input, besides the log of their number
MAX_ROUNDS = 4  # of choosing the priors and fitting again
TOLERANCE = 1e-2  # of the log likelihood, before the last Newton step
MAX_STEP = 4.0  # of a coefficient

# Normal noise has a dispersion of 1, and exponential noise of 3 to 4. A few points cannot tell.
PRIOR_DISPERSION = 3.0
PRIOR_POINTS = 3.0
MISFIT = 0.05  # the relative error of a smooth function, however many the runs

EDGE_SHARE = 0.1  # of the points, within which an end of a range is not magnified further
LEAST_OFFSET = 1e-6  # as a share of the range
ROUNDING = 1e-12  # relative differences and variances below this are none
ZERO_SHARE = 0.01  # a variance of zero counts as this share of the least positive one


@saved
@dataclass(frozen=True)
class VarianceFunction:
    """A fitted variance function. Each array has a row per variable: the level, then the inputs."""

    low: Vector
    span: Vector
    offsets: Matrix  # see `_log_odds`
    coef: Matrix
    intercept: float
    least: float  # the least log variance at a design point
    greatest: float

    def __call__(self, level: Vector, X: Matrix | None = None) -> Vector:
        """Give the variance of one run. Beyond the range of a variable it stays as at the end."""
        logs = np.full(len(level), self.intercept)
        variables = [level] if X is None else [level, *X.T]
        for j in np.flatnonzero(self.coef.any(axis=1)):
            odds = _log_odds((variables[j] - self.low[j]) / self.span[j], self.offsets[j])
            logs += chebval(odds, np.append(0.0, self.coef[j] * TERM_SIZES))
        return np.exp(np.clip(logs, self.least, self.greatest))

    def embedded(self, inputs: Mask) -> "VarianceFunction":
        """Take wider rows, among whose columns `inputs` marks those that were fitted."""
        fitted = np.r_[True, inputs]
        rows = np.cumsum(fitted) - 1
        return replace(
            self,
            low=self.low[rows],
            span=self.span[rows],
            offsets=self.offsets[rows],
            coef=self.coef[rows] * fitted[:, None],
        )


def fit_variance_function(
    level: Vector, variance: Vector, df: Vector, X: Matrix | None = None
) -> VarianceFunction:
    """Smooth the sample variances of the design points `X`, which have `df` degrees of freedom.

    `level` is a smoothed mean response. A point's raw mean would not do, since under skewed noise
    it rises with the sample variance. If no replications differ, the function is 1 everywhere.
    """
    replicated = df > 0
    variables = np.column_stack([level] if X is None else [level, X]).astype(float)[replicated]
    variance = variance[replicated]
    n_variables = variables.shape[1]
    coef = np.zeros((n_variables, N_TERMS))
    if not variance.any():
        ones = np.ones(n_variables)
        return VarianceFunction(0 * ones, ones, np.ones((n_variables, 2)), coef, 0.0, 0.0, 0.0)

    low = variables.min(axis=0)
    span = np.ptp(variables, axis=0)
    varies = span > ROUNDING * np.abs(variables).max(axis=0)
    span[~varies] = 1
    position = (variables - low) / span * varies
    offsets = np.column_stack([_offset(position), _offset(1 - position)])
    terms = chebvander(_log_odds(position, offsets), N_TERMS)[..., 1:] * TERM_SIZES
    basis = np.column_stack([np.ones(len(terms)), terms.reshape(len(terms), -1)])

    unit = variance.max()
    shape = df[replicated] / (2 + df[replicated] * MISFIT**2)
    fitted = _regress(basis, _lift_zeros(variance / unit), shape, varies)
    fitted[0] += np.log(unit)
    logs = basis @ fitted
    coef = fitted[1:].reshape(coef.shape)
    return VarianceFunction(
        low, span, offsets, coef, float(fitted[0]), float(logs.min()), float(logs.max())
    )


def _offset(position: Matrix) -> Vector:
    """Find how far from zero the nearest few points of each column lie, leaving out ties there."""
    n, n_variables = position.shape
    n_tied = np.sum(position <= LEAST_OFFSET, axis=0)
    rows = np.minimum(n_tied + (EDGE_SHARE * (n - n_tied)).astype(int), n - 1)
    return np.maximum(np.sort(position, axis=0)[rows, np.arange(n_variables)], LEAST_OFFSET)


def _log_odds(position: Matrix, offsets: Matrix) -> Matrix:
    """Take the log odds of positions from 0 to 1. With `offsets`, they run from -1 to 1.

    That scale is logarithmic toward both ends, where a power of the level or a binomial variance
    changes fastest. The more the points crowd at an end, the more decades it resolves there.
    """
    below, above = offsets.T
    position = np.clip(position, 0, 1)
    odds = np.log((position + below) / (1 - position + above))
    first = np.log(below / (1 + above))
    last = np.log((1 + below) / above)
    return (odds - first) * (2 / (last - first)) - 1


def _lift_zeros(variance: Vector) -> Vector:
    """Keep the log finite where no run varies. The greatest variance is 1."""
    return np.maximum(variance, ZERO_SHARE * variance[variance > ROUNDING].min())


def _regress(basis: Matrix, variance: Vector, shape: Vector, varies: Mask) -> Vector:
    """Fit the coefficients, the dispersion and the priors in turn, until the priors stay.

    It starts with every curve in, because a trend that is left out looks like heavy tails.
    """
    n_inputs = max(varies[1:].sum(), 1)
    is_level = np.arange(len(varies)) == 0
    costs = np.where(is_level, LEVEL_COST, INPUT_COST + np.log(n_inputs))
    priors = np.where(is_level, FIRST_LEVEL_VARIANCE, FIRST_INPUT_VARIANCE / n_inputs)
    priors[~varies] = 0
    gram = basis.T @ (shape[:, None] * basis)
    dispersion = PRIOR_DISPERSION
    # The coefficients that least squares gives the logs are near enough to start from.
    coef = _solve(gram / dispersion, priors, basis.T @ (shape * np.log(variance)) / dispersion)
    for _ in range(MAX_ROUNDS):
        coef = _climb(basis, variance, shape / dispersion, priors, coef)
        residual = variance * np.exp(-basis @ coef) - 1
        n_fitted = np.trace(_solve(gram / dispersion, priors, gram / dispersion))
        pearson = shape @ residual**2 + PRIOR_POINTS * PRIOR_DISPERSION
        dispersion = max(pearson / (len(variance) - n_fitted + PRIOR_POINTS), 1.0)
        moment = gram @ coef + basis.T @ (shape * residual)
        chosen = _choose_priors(gram / dispersion, moment / dispersion, priors, costs, varies)
        coef = _solve(gram / dispersion, chosen, gram @ coef / dispersion)
        if np.array_equal(chosen, priors):
            break
        priors = chosen
    return _climb(basis, variance, shape / dispersion, priors, coef)


def _penalties(priors: Vector) -> tuple[Indices, Vector]:
    """List the columns in use, and give their prior precisions. The constant's is zero."""
    variances = np.concatenate([[np.inf], priors.repeat(N_TERMS)])
    (used,) = variances.nonzero()
    return used, 1 / variances[used]


def _solve(gram: Matrix, priors: Vector, right: Matrix) -> Matrix:
    """Solve the penalised normal equations, with zeros for the curves that are left out."""
    used, penalties = _penalties(priors)
    penalised = gram.take(used, axis=0).take(used, axis=1)
    penalised.flat[:: len(used) + 1] += penalties
    solution = np.zeros(right.shape)
    solution[used] = dgesv(penalised, right[used])[2]  # numpy's checks would cost more than this
    return solution


def _climb(basis: Matrix, variance: Vector, shape: Vector, priors: Vector, start: Vector) -> Vector:
    """Maximise the penalised gamma likelihood, which is concave."""
    used, penalties = _penalties(priors)
    columns = basis[:, used]

    def objective(coef: Vector) -> tuple[float, Derivatives]:
        logs = columns @ coef
        ratio = variance * np.exp(-logs)

        def derivatives() -> tuple[Vector, Matrix]:
            gradient = columns.T @ (shape * (ratio - 1)) - penalties * coef
            curvature = columns.T @ ((shape * ratio)[:, None] * columns) + np.diag(penalties)
            return gradient, -curvature

        return float(-shape @ (ratio + logs) - penalties @ coef**2 / 2), derivatives

    def balance(coef: Vector) -> Vector:
        """Move the constant to its best value, where the ratios average 1."""
        coef[0] += np.log(shape @ (variance * np.exp(-columns @ coef)) / shape.sum())
        return coef

    def step(_: Vector, gradient: Vector, hessian: Matrix) -> Vector:
        """Solve for Newton's step, which here needs no costly look at the curvatures."""
        return dgesv(-hessian, gradient)[2]

    first = balance(start[used])
    best = maximize(objective, first, tol=TOLERANCE, max_step=MAX_STEP, stepper=step)
    coef = np.zeros(len(start))
    coef[used] = balance(best.x)
    return coef


def _choose_priors(
    gram: Matrix, moment: Vector, priors: Vector, costs: Vector, varies: Mask
) -> Vector:
    """Give each curve in turn the prior of most evidence, in the normal approximation.

    The level comes last, so that it is the one kept where an input would explain the same.
    """
    priors = priors.copy()
    for j in np.flatnonzero(varies)[::-1]:
        own = slice(1 + j * N_TERMS, 1 + (j + 1) * N_TERMS)
        priors[j] = 0
        gains = _solve(gram, priors, gram[:, own]).T  # of the other curves, on this one's terms
        information, axes, _ = dsyev(gram[own, own] - gains @ gram[:, own])
        score = (moment[own] - gains @ moment) @ axes
        growth = 1 + PRIOR_VARIANCES[:, None] * np.maximum(information, 0)
        evidence = (PRIOR_VARIANCES[:, None] * score**2 / growth - np.log(growth)).sum(axis=1) / 2
        if evidence[best := evidence.argmax()] > costs[j]:
            priors[j] = PRIOR_VARIANCES[best]
    return priors
