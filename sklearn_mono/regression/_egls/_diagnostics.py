"""Tests of lack of fit and of equal variances. Neither depends on the covariance that was chosen.

A test that the data do not allow is a sentence that says why.
"""

import numpy as np
from scipy import linalg, sparse

from sklearn_mono._inference.hypothesis import HypothesisTest, chi2_test, f_test
from sklearn_mono._numerics.covariance import row_products
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.regression._egls._experiment import Experiment, sum_by

MAX_DENSE_POINTS = 3000
EXACT = 1e-13  # residuals of this size, beside a response scaled to about 1, are rounding

NO_PURE_ERROR = (
    "The lack-of-fit test compares residuals with the noise between replications, but no design "
    "point has replications that differ. Replicate some."
)
SATURATED = (
    "The lack-of-fit test needs more design points than terms; under common random numbers, only "
    "replicated points count. Add design points, or drop terms."
)


def lack_of_fit(data: Experiment) -> HypothesisTest | str:
    """Test whether the model passes through the true means of the design points."""
    points, q = data.points, data.design.shape[1]
    if not data.cells.total.any():
        return NO_PURE_ERROR
    if len(points) == q:
        return SATURATED
    if data.shares_numbers:
        return _under_common_numbers(data)
    df = len(points) - q, len(data.deviation) - len(points)
    ratio = points.weight @ data.ols_residual() ** 2 / points.scatter.sum()
    return f_test("Lack-of-fit test for independent runs", ratio * df[1] / df[0], df)


def breusch_pagan(data: Experiment, regressors: Matrix, studentize: bool) -> HypothesisTest | str:
    """Regress the squared OLS residuals on `regressors`, centred and orthonormal over the runs."""
    points = data.points
    squares = (data.deviation + data.ols_residual()[points.index]) ** 2
    if squares.max() <= EXACT**2:
        return "The Breusch-Pagan test studies the residuals, but the model fits every run exactly."
    if not regressors.shape[1]:
        return "The Breusch-Pagan test needs a column of X that varies."
    excess = squares / squares.mean() - 1
    explained = np.sum((sum_by(points.index, excess) @ regressors) ** 2) / len(excess)
    if not studentize:
        return chi2_test("Breusch-Pagan test", explained / 2, regressors.shape[1])
    statistic = explained / max(np.mean(excess**2), EXACT)
    return chi2_test("Studentized Breusch-Pagan test", statistic, regressors.shape[1])


def _under_common_numbers(data: Experiment) -> HypothesisTest | str:
    """Compare the residual contrasts of the replicated points with their sample covariance UU'."""
    cells, kept = data.cells, data.replicates > 1
    runs = data.points.weight
    effective = runs**2 / sum_by(cells.point, cells.size**2)
    # Each point is scaled by the root of its number of runs, as in OLS.
    unbias = np.sqrt(effective / np.where(kept, effective - 1, np.inf) / runs)
    U = data.table(cells.total * unbias[cells.point])[kept]
    m = len(np.unique(cells.replication[kept[cells.point]]))
    root = np.sqrt(runs[kept])
    Q = linalg.orth(root[:, None] * data.design[kept], rcond=1e-9)
    n, q = Q.shape
    if n == q:
        return SATURATED
    y = root * data.points.mean[kept]
    e = y - Q @ (y @ Q)
    is_dense = n <= MAX_DENSE_POINTS and 2 * data.replicates[kept].sum() > n * m
    test = _rao(Q, e, U, m) if is_dense and m > n - q else None
    return test or _box(Q, e, U, m, effective[kept].mean())


def _rao(Q: Matrix, e: Vector, U: sparse.csr_array, m: int) -> HypothesisTest | None:
    """Apply Hotelling's test to the contrasts that the model says are zero, unless singular.

    Its T^2 equals Rao's ``e' (S / m)^-1 e`` at the EGLS residuals, and exists for more data.
    """
    covariance = row_products(U)
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, scale[scale > 0].min())
    contrasts = linalg.qr(Q / scale[:, None])[0][:, Q.shape[1] :] / scale[:, None]
    variances, axes = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    if variances[0] < 1e-12:
        return None
    p, t_squared = len(variances), np.sum((e @ contrasts @ axes) ** 2 / variances)
    return f_test("Rao's lack-of-fit test", t_squared * (m - p) / (p * (m - 1)), (p, m - p))


def _box(Q: Matrix, e: Vector, U: sparse.csr_array, m: int, runs: float) -> HypothesisTest | str:
    """Divide the residual sum of squares by its expectation, which inverts no covariance.

    The degrees of freedom are Box's (tr A)^2 / tr A^2 for the residuals' covariance A, with Huynh
    and Feldt's correction for estimating A.
    """
    along, total = U.T @ Q, U.power(2).sum()
    trace = total - np.sum(along**2)
    if trace <= 1e-12 * total:
        return (
            "The lack-of-fit test has no noise to compare the residuals with: the replications "
            "differ only by terms of the model."
        )
    squares = _squared_products(U) - 2 * np.sum((U @ along) ** 2) + np.sum((along.T @ along) ** 2)
    df = trace**2 / max(squares, trace**2 / len(e))
    if m > 2:
        df = (m * df - 2) / max(m - 1 - df, 1e-9)
    df = float(np.clip(df, 1, len(e) - Q.shape[1]))
    return f_test("Box's approximate lack-of-fit test", e @ e / trace, (df, df * float(runs - 1)))


def _squared_products(U: sparse.csr_array) -> float:
    """Sum the squares of UU', or of U'U if that is cheaper: the two are equal."""
    per_row, per_column = np.diff(U.indptr).astype(float), np.bincount(U.indices).astype(float)
    side = U if per_column @ per_column < per_row @ per_row else U.T
    products = row_products(side) if side.shape[0] ** 2 <= 4 * U.nnz else side @ side.T
    return float((products**2).sum())
