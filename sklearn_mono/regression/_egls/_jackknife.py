"""How the coefficients move when one replication is left out, of the fit or of its weights.

No fit is repeated. The normal equations without a replication follow from sums over all of them.
The means, variances and correlations are those of the remaining replications. The constants of the
smoothing, and the variance of the lack of fit, stay as the whole sample chose them.

Throughout, `whole` describes each point with all its runs, and `cut` without those of one cell.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from sklearn_mono._inference.uncertainty import LOST, LeaveOuts
from sklearn_mono._limits import COVARIANCE_ENTRIES, JACKKNIFE_WORK, blocks
from sklearn_mono._numerics.covariance import ROUNDING
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._egls._gls import WeightedFit
from sklearn_mono.regression._replicated_runs import sum_by

EIGH_COST = 10  # multiplications, per cube of the order of a matrix

BATCH_ENTRIES = 2**17  # of the matrices solved at once, which should stay in the cache
LEAST_INTENSITY = 1e-11  # "full" may turn singular without one replication
LEAST_LEFT = 1e-11  # the share of a sum below which what is left of it is rounding


class Refits(NamedTuple):
    """Changes of the coefficients of `WeightedFit.basis`.

    For "blended", `cross_fit` leads to the estimate in which each replication is weighted by the
    covariance of the others. Its weights are then independent of its noise, however skewed.
    """

    leave_outs: LeaveOuts
    cross_fit: Vector | None = None


class _PointWeights(NamedTuple):
    """How points enter a fit. Their covariance is ``diag(diagonal) + F F'``.

    Row i of F is ``loading[i]`` times the totals of the point's cells, taken about its new mean.
    """

    shift: Vector  # of the mean
    diagonal: Vector  # infinite for a point that has no run left
    loading: Vector
    runs: Vector  # their effective number
    run_variance: Vector  # smoothed


def jackknife_obstacle(fit: WeightedFit) -> str | None:
    """Say why there can be no jackknife, if so."""
    data = fit.data
    m = data.n_replications
    n = int(fit.linked.sum())
    q = fit.basis.shape[1]
    if (m if data.shares_numbers else data.n_runs) < 2:
        return "The jackknife needs at least two replications: one sample has no spread."
    if fit.kind == "full" and m - 1 <= n:
        return (
            f'The jackknife of covariance="full" needs {n + 2} replications for {n} design points, '
            f'and has {m}; that of covariance="shrunk" needs two.'
        )
    if _is_balanced_full(fit) or len(data.cells.point) == m:
        return None
    work = m * (n * min(n, m) ** 2 + EIGH_COST * q**3)
    if work > JACKKNIFE_WORK.most or n * m > COVARIANCE_ENTRIES.most:
        return (
            f"A jackknife over {m:,} replications, of {q:,} terms and {n:,} correlated design "
            f"points, is over the limit of {JACKKNIFE_WORK.most:.0e} {JACKKNIFE_WORK.unit}."
        )
    return None


def jackknife(fit: WeightedFit) -> Refits:
    """Leave out each replication in turn, by the cheapest update that the layout allows."""
    if _is_balanced_full(fit) and (found := _by_rank_one_covariance(fit)) is not None:
        return Refits(found)
    whole = _point_weights(fit, without_cell=False)
    cut = _point_weights(fit, without_cell=True)
    if len(fit.data.cells.point) == fit.data.n_replications:
        return _by_rank_one_weight(fit, whole, cut)
    return _by_normal_equations(fit, whole, cut)


def _point_weights(fit: WeightedFit, *, without_cell: bool) -> _PointWeights:
    """Describe every point, or for every cell its point without that cell."""
    cells = fit.data.cells
    point = cells.point if without_cell else np.arange(len(fit.data.points))

    def rest(values: Vector) -> Vector:
        """Sum over the cells that are left at each point."""
        sums = sum_by(cells.point, cells.repeats * values)
        return sums[point] - cells.taken * values if without_cell else sums

    left = rest(cells.size)
    is_gone = left <= LEAST_LEFT * fit.data.points.weight[point]
    left[is_gone] = 1
    shift = -cells.taken * cells.total / left * ~is_gone if without_cell else np.zeros(len(point))
    if fit.smoothing is None:
        diagonal = np.where(is_gone, np.inf, 1 / left)
        return _PointWeights(shift, diagonal, np.zeros(len(point)), left, np.ones(len(point)))

    size_size = rest(cells.size**2)
    runs = left**2 / np.where(is_gone | (size_size <= 0), left**2, size_size)
    df = np.where(runs > 1 + ROUNDING, runs - 1, 0.0)
    # The sum of the squared totals about the new mean.
    scatter = rest(cells.total**2) - 2 * shift * rest(cells.size * cells.total)
    scatter += shift**2 * size_size
    before = sum_by(cells.point, cells.repeats * cells.total**2)[point]
    is_noisy = (df > 0) & (scatter > LEAST_LEFT * before)
    variance = np.where(is_noisy, scatter * (runs / left) ** 2, 0) / np.where(is_noisy, df, 1)

    run_variance = fit.smoothing.variances(variance, df, point)
    intensity = np.where(is_noisy, max(fit.smoothing.intensity, LEAST_INTENSITY), 1.0)
    kept = (1 - intensity) * (variance if fit.kind == "blended" else run_variance) / runs
    shared = kept * fit.linked[point]
    diagonal = intensity * run_variance / runs + (kept - shared) + fit.lack_of_fit
    loading = np.sqrt(shared / np.where(is_noisy, scatter, 1))
    return _PointWeights(shift, np.where(is_gone, np.inf, diagonal), loading, runs, run_variance)


def _by_rank_one_covariance(fit: WeightedFit) -> LeaveOuts | None:
    """Apply Sherman and Morrison's formula, or give None if a covariance turns singular.

    Whiten so that V = I = sum z z'. Leaving out one z makes the covariance a multiple of
    ``I - k z z'`` and moves the means by ``-sqrt(k) z``, with k = m / (m - 1).
    """
    cells = fit.data.cells
    m = fit.data.n_replications
    k = m / (m - 1)
    spread = (cells.total / cells.size).reshape(m, -1).T / np.sqrt(m * (m - 1))
    lower = np.linalg.cholesky(fit.covariance.dense())
    X, e, z = (
        linalg.solve_triangular(lower, part, lower=True)
        for part in (fit.basis, fit.solution.residual, spread)
    )
    remaining = 1 - k * np.sum(z**2, axis=0)
    if remaining.min() < LOST:
        return None
    along = z.T @ X
    length = (k * e @ z - np.sqrt(k)) / (remaining + k * np.sum(along**2, axis=1))
    return LeaveOuts(length[:, None] * along, np.ones(m), np.zeros((X.shape[1],) * 2))


def _by_rank_one_weight(fit: WeightedFit, whole: _PointWeights, cut: _PointWeights) -> Refits:
    """Apply the same formula where a replication changes one point's weight and mean."""
    cells = fit.data.cells
    X = fit.basis[cells.point]
    e = fit.solution.residual[cells.point]
    reach = np.sum(X**2, axis=1)
    before = 1 / whole.diagonal[cells.point]
    after = 1 / cut.diagonal
    remaining = 1 + (after - before) * reach
    is_lost = remaining <= LOST
    length = (after * (e + cut.shift) - before * e) / np.where(is_lost, np.inf, remaining)
    lost = (X[is_lost].T * before[is_lost]) @ X[is_lost]
    changes = (length / cells.taken)[:, None] * X
    if fit.kind != "blended":
        return Refits(LeaveOuts(changes, cells.repeats, lost))

    # The weight that the point's whole mean would have, with the variance of its other runs.
    crossed = 1 / (cut.run_variance / whole.runs[cells.point] + fit.lack_of_fit)
    crossed /= np.maximum(1 + (crossed - before) * reach, LOST)
    part = (cells.size * e + cells.total) / fit.data.points.weight[cells.point]
    pulls = (crossed * part)[:, None] * X

    # A lone spike moves the cross-fit, though no refit gives it any weight.
    root = np.sqrt(cells.repeats)[:, None]
    held, refitted = (rows - np.average(rows, 0, cells.repeats) for rows in (-pulls, changes))
    changes = _wider(root * held, root * refitted) / root
    return Refits(LeaveOuts(changes, cells.repeats, lost), cells.repeats @ pulls)


def _by_normal_equations(fit: WeightedFit, whole: _PointWeights, cut: _PointWeights) -> Refits:
    """Solve without each replication, for the residuals and for the shift of the means.

    A replication's own residuals are those of the rest less m times that shift, and the cross-fit
    is the mean of the m fits to these. Its jackknife holds each replication's weights, so that
    those fits are the pseudo-values: refitted weights would hide the spread of a skewed one.
    """
    m = fit.data.n_replications
    moves = _even_shifts(fit, whole) if fit.kind == "blended" else cut.shift
    by_weights, by_means, lost = _solve(_LeaveOutEquations(fit, whole, cut, moves))
    changes = by_weights + by_means
    if fit.kind != "blended":
        return Refits(LeaveOuts(changes, np.ones(m), lost))

    is_gone = np.isinf(cut.diagonal)
    if is_gone.any():  # a point with one replication keeps its weight in the cross-fit
        diagonal = np.where(is_gone, whole.diagonal[fit.data.cells.point], cut.diagonal)
        kept = cut._replace(diagonal=diagonal)
        by_weights, by_means, _ = _solve(_LeaveOutEquations(fit, whole, kept, moves))
    own = by_weights - (m - 1) * by_means
    cross_fit = own.mean(axis=0)
    held = (cross_fit - own) / (m - 1)
    if not _is_balanced(fit):  # only refits show the noise of points with few replications
        held = _wider(held, changes - changes.mean(axis=0))
    return Refits(LeaveOuts(held, np.ones(m), lost), cross_fit)


class _LeaveOutEquations:
    """Forms ``X' V^-1 [X, e, move]`` without each replication.

    X is the fit's basis, e its residuals, and `move` has, at the point of each of the
    replication's cells, that cell's entry of `moves`. The points that are not linked are
    independent, and a replication changes only its own.
    """

    def __init__(
        self, fit: WeightedFit, whole: _PointWeights, cut: _PointWeights, moves: Vector
    ) -> None:
        self.data = fit.data
        self.linked = fit.linked
        self.Z = np.column_stack([fit.basis, fit.solution.residual, np.zeros(len(fit.basis))])
        self.q = fit.basis.shape[1]
        self.whole = whole
        self.cut = cut
        self.moves = moves

    def batches(self) -> Iterator[Matrix]:
        """Yield the equations of consecutive replications, in arrays of shape (k, q, q + 2)."""
        m = self.data.n_replications
        n = int(self.linked.sum())
        free = self.Z[~self.linked]
        base = (free[:, : self.q].T / self.whole.diagonal[~self.linked]) @ free
        for block in blocks(m, max(n * min(n, m), self.Z.shape[1] ** 2), BATCH_ENTRIES):
            batch = np.arange(*block.indices(m))
            ends = np.searchsorted(self.data.cells.replication, [block.start, block.stop])
            cells = np.arange(*ends)
            is_linked = self.linked[self.data.cells.point[cells]]
            equations = np.repeat(base[None], len(batch), axis=0)
            if not is_linked.all():
                equations += self._change_of_free(batch, cells[~is_linked])
            if n:
                equations += self._of_linked(batch, cells[is_linked])
            yield equations

    def _change_of_free(self, batch: Indices, cells: Indices) -> Matrix:
        point = self.data.cells.point[cells]
        row = self.data.cells.replication[cells] - batch[0]
        Z = self.Z[point]
        weight = 1 / self.cut.diagonal[cells]
        change = (weight - 1 / self.whole.diagonal[point])[:, None] * Z
        change[:, -1] += weight * self.moves[cells]
        pattern = np.arange(len(cells)), np.searchsorted(row, np.arange(len(batch) + 1))
        equations = np.empty((len(batch), self.q, Z.shape[1]))
        for j, column in enumerate(Z.T[: self.q]):
            equations[:, j] = sparse.csr_array((column, *pattern), (len(batch), len(Z))) @ change
        return equations

    def _of_linked(self, batch: Indices, cells: Indices) -> Matrix:
        row = self.data.cells.replication[cells] - batch[0]
        column = (np.cumsum(self.linked) - 1)[self.data.cells.point[cells]]
        parts = [np.tile(values[self.linked], (len(batch), 1)) for values in self.whole]
        for part, values in zip(parts, self.cut, strict=True):
            part[row, column] = values[cells]
        left = _PointWeights(*parts)
        Z = np.repeat(self.Z[None, self.linked], len(batch), axis=0)
        Z[row, column, -1] = self.moves[cells]
        is_thin = self.data.n_replications < Z.shape[1]
        return (self._by_woodbury if is_thin else self._by_products)(batch, left, Z)[:, : self.q]

    def _by_products(self, batch: Indices, left: _PointWeights, Z: Matrix) -> Matrix:
        """Update the n x n products, at a cost that is free of the number of replications."""
        size, total = self._tables
        size_size, size_total, total_total = self._products
        shift = left.shift[..., None]
        removed = total[batch] - left.shift * size[batch]
        # The products of the totals about the new means, less those of the replication left out.
        half = shift * (size_size * (shift.mT / 2) - size_total)
        V = total_total + half + half.mT - removed[..., None] * removed[:, None]
        # Solve with the correlation matrix, as the variances may be of any size.
        deviation = np.sqrt(left.diagonal + left.loading**2 * np.einsum("kii->ki", V))
        loading = (left.loading / deviation)[..., None]
        Z = Z / deviation[..., None]
        V *= loading * loading.mT
        np.einsum("kii->ki", V)[:] = 1
        return Z.mT @ np.linalg.solve(V, Z)

    def _by_woodbury(self, batch: Indices, left: _PointWeights, Z: Matrix) -> Matrix:
        """Factor m x m matrices, at a cost that is linear in the number of points.

        Scaled so that V = I + F F', the Schur complement of F in ``I + [F, Z]' [F, Z]`` is
        ``I + Z' V^-1 Z``.
        """
        size, total = self._tables
        m = self.data.n_replications
        deviation = np.sqrt(left.diagonal)[:, None]
        both = np.empty((len(batch), m + Z.shape[2], Z.shape[1]))  # [F, Z] transposed
        both[:, m:] = Z.mT / deviation
        factor = both[:, :m]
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
        cells = self.data.cells
        kept = self.linked[cells.point]
        places = cells.replication[kept], (np.cumsum(self.linked) - 1)[cells.point[kept]]
        size, total = np.zeros((2, self.data.n_replications, self.linked.sum()))
        size[places], total[places] = cells.size[kept], cells.total[kept]
        return size, total

    @cached_property
    def _products(self) -> tuple[Matrix, Matrix, Matrix]:
        size, total = self._tables
        return size.T @ size, size.T @ total, total.T @ total


def _solve(system: _LeaveOutEquations) -> tuple[Matrix, Matrix, Matrix]:
    """Solve for the two right sides without each replication. Also give the lost directions."""
    q = system.q
    batches = []
    lost = np.zeros((q, q))
    for equations in system.batches():
        information, axes = np.linalg.eigh(equations[..., :q])
        inverse = 1 / np.where(information > LOST, information, np.inf)
        batches.append(axes @ (inverse[..., None] * (axes.mT @ equations[..., q:])))
        directions = axes.mT[information <= LOST]
        lost += directions.T @ directions
    solutions = np.concatenate(batches)
    return solutions[..., 0], solutions[..., 1], lost


def _wider(first: Matrix, second: Matrix) -> Matrix:
    """Take, along each axis on which two sets of centred rows differ, the one of greater spread."""
    excess, axes = np.linalg.eigh(first.T @ first - second.T @ second)
    return np.where(excess > 0, first @ axes, second @ axes) @ axes.T


def _even_shifts(fit: WeightedFit, whole: _PointWeights) -> Vector:
    """Find shifts of the means that cancel at each point: the true ones, if its cells are equal."""
    cells = fit.data.cells
    df = np.where(whole.runs > 1 + ROUNDING, whole.runs - 1, np.inf)
    return -cells.total * (whole.runs / df / fit.data.points.weight)[cells.point]


def _is_balanced(fit: WeightedFit) -> bool:
    size = fit.data.cells.size
    return len(size) == len(fit.data.points) * fit.data.n_replications and bool(np.ptp(size) == 0)


def _is_balanced_full(fit: WeightedFit) -> bool:
    return fit.kind == "full" and _is_balanced(fit) and bool(fit.linked.all())
