"""Tests of lack of fit and of equal variances. Neither depends on the covariance that was chosen.

A test that the data do not allow is a sentence that says why.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from sklearn_mono._inference.hypothesis import HypothesisTest, chi2_test, f_test
from sklearn_mono._numerics.covariance import DENSE_RATIO, row_products
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.regression._egls._gls import Experiment
from sklearn_mono.regression._replicated_runs import sum_by

REJECTION_LEVEL = 0.01  # of the lack-of-fit test, for a warning or a note
MAX_DENSE_POINTS = 3000  # beyond these, Box's test stands in for Rao's
COLLINEAR = 1e-9  # a singular value of the replicated points' design, beside the largest
SINGULAR = 1e-12  # a variance of contrasts, beside that of the means
LEAST_DF = 1e-9
EXACT = 1e-13  # residuals of this size, beside a response scaled to about 1, are rounding

NO_PURE_ERROR = (
    "The lack-of-fit test compares residuals with the noise between replications, but no design "
    "point has replications that differ. Replicate some."
)
NO_RESIDUALS = "The Breusch-Pagan test studies the residuals, but the model fits every run exactly."
NO_REGRESSORS = "The Breusch-Pagan test needs a column of X that varies."
SATURATED = (
    "The lack-of-fit test needs more design points than terms; under common random numbers, only "
    "replicated points count. Add design points, or drop terms."
)


@saved
@dataclass(frozen=True)
class Diagnostics:
    """The tests of a fit."""

    lack_of_fit: HypothesisTest | str
    koenker: HypothesisTest | str
    breusch_pagan: HypothesisTest | str

    @classmethod
    def of(cls, data: Experiment, regressors: Matrix) -> "Diagnostics":
        """Make the tests. The `regressors` are centred, and orthonormal over the runs."""
        return cls(_lack_of_fit(data), *_breusch_pagan(data, regressors))

    @property
    def rejection(self) -> HypothesisTest | None:
        """The lack-of-fit test, if it clearly rejects the model."""
        test = self.lack_of_fit
        return None if isinstance(test, str) or test.pvalue >= REJECTION_LEVEL else test


def _lack_of_fit(data: Experiment) -> HypothesisTest | str:
    """Test whether the model passes through the true means of the design points."""
    points = data.points
    q = data.design.shape[1]
    if not (data.cells.total.any() and data.pure_error_df):
        return NO_PURE_ERROR
    if len(points) == q:
        return SATURATED
    if data.shares_numbers:
        return _under_common_numbers(data)
    df = len(points) - q, data.pure_error_df
    ratio = points.weight @ data.ols_residual**2 / points.scatter.sum()
    return f_test("Lack-of-fit test for independent runs", ratio * df[1] / df[0], df)


def _breusch_pagan(data: Experiment, regressors: Matrix) -> list[HypothesisTest | str]:
    """Regress the squared OLS residuals on `regressors`: in Koenker's form, and in the original."""
    index = data.points.index
    df = regressors.shape[1]
    squares = (data.deviation + data.ols_residual[index]) ** 2
    if squares.max() <= EXACT**2:
        return [NO_RESIDUALS] * 2
    if not df:
        return [NO_REGRESSORS] * 2
    excess = squares / np.average(squares, weights=data.weights) - 1
    explained = np.sum((sum_by(index, data.weights * excess) @ regressors) ** 2) / data.n_runs
    spread = max(np.average(excess**2, weights=data.weights), EXACT)
    return [
        chi2_test("Studentized Breusch-Pagan test", explained / spread, df),
        chi2_test("Breusch-Pagan test", explained / 2, df),
    ]


def _under_common_numbers(data: Experiment) -> HypothesisTest | str:
    """Compare the residual contrasts of the replicated points with their sample covariance UU'."""
    cells = data.cells
    kept = data.replicates > 1
    runs = data.points.weight
    effective = runs**2 / sum_by(cells.point, cells.size**2)
    # Each point is scaled by the root of its number of runs, as in OLS.
    unbias = np.sqrt(effective / np.where(kept, effective - 1, np.inf) / runs)
    used = kept[cells.point]
    point, label = cells.point[used], cells.replication[used]
    U = sparse.csr_array((cells.total[used] * unbias[point], (np.cumsum(kept)[point] - 1, label)))
    m = int(np.count_nonzero(np.bincount(label)))
    root = np.sqrt(runs[kept])
    Q = linalg.orth(root[:, None] * data.design[kept], rcond=COLLINEAR)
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
    if variances[0] < SINGULAR:
        return None
    p = len(variances)
    t_squared = np.sum((e @ contrasts @ axes) ** 2 / variances)
    return f_test("Rao's lack-of-fit test", t_squared * (m - p) / (p * (m - 1)), (p, m - p))


def _box(Q: Matrix, e: Vector, U: sparse.csr_array, m: int, runs: float) -> HypothesisTest | str:
    """Divide the residual sum of squares by its expectation, which inverts no covariance.

    The degrees of freedom are Box's (tr A)^2 / tr A^2 for the residuals' covariance A, with Huynh
    and Feldt's correction for estimating A.
    """
    along = U.T @ Q
    total = U.data @ U.data
    trace = total - np.sum(along**2)
    if trace <= SINGULAR * total:
        return (
            "The lack-of-fit test has no noise to compare the residuals with: the replications "
            "differ only by terms of the model."
        )
    squares = _squared_products(U) - 2 * np.sum((U @ along) ** 2) + np.sum((along.T @ along) ** 2)
    df = trace**2 / max(squares, trace**2 / len(e))
    if m > 2:
        df = (m * df - 2) / max(m - 1 - df, LEAST_DF)
    df = float(np.clip(df, 1, len(e) - Q.shape[1]))
    return f_test("Box's approximate lack-of-fit test", e @ e / trace, (df, df * float(runs - 1)))


def _squared_products(U: sparse.csr_array) -> float:
    """Sum the squares of UU', or of U'U if that is cheaper: the two are equal."""
    per_row = np.diff(U.indptr).astype(float)
    per_column = np.bincount(U.indices).astype(float)
    side = U if per_column @ per_column < per_row @ per_row else U.T
    products = row_products(side) if side.shape[0] ** 2 <= DENSE_RATIO * U.nnz else side @ side.T
    return float((products**2).sum())
