"""The normal equations of GLS without one replication, from sums over all of them.

The means, variances and correlations are those of the remaining replications. The constants of the
smoothing, and the variance of the lack of fit, stay as the whole sample chose them.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sklearn_mono._numerics.covariance import Smoothing
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._egls._experiment import Experiment, sum_by

BATCH_ENTRIES = 2**17  # of the matrices solved at once, which should stay in the cache
LEAST_INTENSITY = 1e-11  # "full" may turn singular without one replication


class Margins(NamedTuple):
    """How points enter a fit. Their covariance is ``diag(diagonal) + F F'``.

    Row i of F is ``loading[i]`` times the totals of the point's cells, taken about its new mean.
    """

    shift: Vector  # of the mean
    diagonal: Vector  # infinite for a point that has no run left
    loading: Vector


def margins(
    data: Experiment, smoothing: Smoothing | None, extra: float, linked: Mask, *, without_cell: bool
) -> Margins:
    """Describe every point, or for every cell its point without that cell."""
    cells = data.cells
    products = (cells.size**2, cells.size * cells.total, cells.total**2)
    point = cells.point if without_cell else np.arange(len(data.points))
    size, total = (cells.size, cells.total) if without_cell else (np.zeros(len(point)),) * 2
    size_size, size_total, total_total = (sum_by(cells.point, p)[point] for p in products)

    left = data.points.weight[point] - size
    is_gone, left = left == 0, np.maximum(left, 1)
    shift = np.where(is_gone, 0.0, -total / left)
    if smoothing is None:
        return Margins(shift, np.where(is_gone, np.inf, 1 / left), np.zeros(len(point)))

    # The effective number of runs, and the sum of the squared totals about the new mean.
    runs = left**2 / np.maximum(size_size - size**2, 1)
    scatter = total_total - 2 * shift * size_total + shift**2 * size_size
    scatter -= (total - size * shift) ** 2
    is_noisy = (runs > 1) & (scatter > 1e-11 * total_total)
    variance = np.where(is_noisy, scatter * (runs / left) ** 2, 0) / np.where(is_noisy, runs - 1, 1)
    of_mean = smoothing.variances(variance, runs - 1) / runs
    intensity = np.where(is_noisy, max(smoothing.intensity, LEAST_INTENSITY), 1.0)
    kept = (1 - intensity) * (variance / runs if smoothing.blended else of_mean)
    shared = kept * linked[point]
    diagonal = np.where(is_gone, np.inf, intensity * of_mean + (kept - shared) + extra)
    return Margins(shift, diagonal, np.sqrt(shared / np.where(is_noisy, scatter, 1)))


class LeaveOut:
    """Forms ``X' V^-1 [X, e]`` without each replication, where e are the residuals of the means.

    The points that are not `linked` are independent, and a replication changes only its own.
    """

    def __init__(
        self, data: Experiment, X: Matrix, e: Vector, whole: Margins, cut: Margins, linked: Mask
    ) -> None:
        self.data, self.Z = data, np.column_stack([X, e])
        self.whole, self.cut, self.linked = whole, cut, linked

    def batches(self) -> Iterator[Matrix]:
        """Yield the equations of consecutive replications, in arrays of shape (k, q, q + 1)."""
        m, n, width = self.data.n_replications, int(self.linked.sum()), self.Z.shape[1]
        step = 1 + BATCH_ENTRIES // max(n * min(n, m), width**2)
        free = self.Z[~self.linked]
        base = (free[:, :-1].T / self.whole.diagonal[~self.linked]) @ free
        for start in range(0, m, step):
            batch = np.arange(start, min(start + step, m))
            cells = np.arange(*np.searchsorted(self.data.cells.replication, [start, start + step]))
            is_linked = self.linked[self.data.cells.point[cells]]
            equations = np.repeat(base[None], len(batch), axis=0)
            if not is_linked.all():
                equations += self._change_of_free(batch, cells[~is_linked])
            if n:
                equations += self._of_linked(batch, cells[is_linked])
            yield equations

    def _change_of_free(self, batch: Indices, cells: Indices) -> Matrix:
        point, row = self.data.cells.point[cells], self.data.cells.replication[cells] - batch[0]
        Z, weight = self.Z[point], 1 / self.cut.diagonal[cells]
        change = (weight - 1 / self.whole.diagonal[point])[:, None] * Z
        change[:, -1] += weight * self.cut.shift[cells]
        pattern = np.arange(len(cells)), np.searchsorted(row, np.arange(len(batch) + 1))
        equations = np.empty((len(batch), Z.shape[1] - 1, Z.shape[1]))
        for j, column in enumerate(Z.T[:-1]):
            equations[:, j] = sparse.csr_array((column, *pattern), (len(batch), len(Z))) @ change
        return equations

    def _of_linked(self, batch: Indices, cells: Indices) -> Matrix:
        row = self.data.cells.replication[cells] - batch[0]
        column = (np.cumsum(self.linked) - 1)[self.data.cells.point[cells]]
        parts = [np.tile(values[self.linked], (len(batch), 1)) for values in self.whole]
        for part, values in zip(parts, self.cut, strict=True):
            part[row, column] = values[cells]
        left = Margins(*parts)
        Z = np.repeat(self.Z[None, self.linked], len(batch), axis=0)
        Z[..., -1] += left.shift
        is_thin = self.data.n_replications < Z.shape[1]
        return (self._by_woodbury if is_thin else self._by_products)(batch, left, Z)[:, :-1]

    def _by_products(self, batch: Indices, left: Margins, Z: Matrix) -> Matrix:
        """Update the n x n products, at a cost that is free of the number of replications."""
        (size, total), (size_size, size_total, total_total) = self._tables, self._products
        shift, removed = left.shift[..., None], total[batch] - left.shift * size[batch]
        # The products of the totals about the new means, less those of the replication left out.
        half = shift * (size_size * (shift.mT / 2) - size_total)
        V = total_total + half + half.mT - removed[..., None] * removed[:, None]
        # Solve with the correlation matrix, as the variances may be of any size.
        deviation = np.sqrt(left.diagonal + left.loading**2 * np.einsum("kii->ki", V))
        loading, Z = (left.loading / deviation)[..., None], Z / deviation[..., None]
        V *= loading * loading.mT
        np.einsum("kii->ki", V)[:] = 1
        return Z.mT @ np.linalg.solve(V, Z)

    def _by_woodbury(self, batch: Indices, left: Margins, Z: Matrix) -> Matrix:
        """Factor m x m matrices, at a cost that is linear in the number of points.

        Scaled so that V = I + F F', the Schur complement of F in ``I + [F, Z]' [F, Z]`` is
        ``I + Z' V^-1 Z``.
        """
        (size, total), m = self._tables, self.data.n_replications
        deviation = np.sqrt(left.diagonal)[:, None]
        both = np.empty((len(batch), m + Z.shape[2], Z.shape[1]))  # [F, Z] transposed
        factor, both[:, m:] = both[:, :m], Z.mT / deviation
        np.multiply(size, -left.shift[:, None], out=factor)
        factor += total
        factor *= left.loading[:, None] / deviation
        factor[np.arange(len(batch)), batch] = 0
        products = both @ both.mT
        np.einsum("kii->ki", products)[:] += 1
        corner = np.linalg.cholesky(products)[:, m:, m:]
        return corner @ corner.mT - np.eye(Z.shape[2])

    @cached_property
    def _tables(self) -> tuple[Matrix, Matrix]:
        """Arrange the sizes and totals of the cells by replication and linked point."""
        size, total = (
            self.data.table(values)[self.linked].T.toarray(order="C")
            for values in (self.data.cells.size, self.data.cells.total)
        )
        return size, total

    @cached_property
    def _products(self) -> tuple[Matrix, Matrix, Matrix]:
        size, total = self._tables
        return size.T @ size, size.T @ total, total.T @ total
