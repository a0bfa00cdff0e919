"""How the coefficients move when one replication is left out, of the fit or of its weights."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sklearn_mono._inference.uncertainty import LOST, LeaveOuts
from sklearn_mono._limits import COVARIANCE_ENTRIES, JACKKNIFE_WORK
from sklearn_mono._numerics.covariance import ROUNDING
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.regression._egls._leave_out import LeaveOutEquations, Margins, margins
from sklearn_mono.regression._egls._weighting import WeightedFit

EIGH_COST = 10  # multiplications, per cube of the order of a matrix


class Refits(NamedTuple):
    """Changes of the coefficients of `WeightedFit.basis`.

    For "blended", `cross_fit` leads to the estimate in which each replication is weighted by the
    covariance of the others. Its weights are then independent of its noise, however skewed.
    """

    leave_outs: LeaveOuts
    cross_fit: Vector | None = None


def obstacle(fit: WeightedFit) -> str | None:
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


def refit(fit: WeightedFit) -> Refits:
    """Leave out each replication in turn, by the cheapest update that the layout allows."""
    if _is_balanced_full(fit) and (found := _by_rank_one_covariance(fit)) is not None:
        return Refits(found)
    whole = margins(fit, without_cell=False)
    cut = margins(fit, without_cell=True)
    if len(fit.data.cells.point) == fit.data.n_replications:
        return _by_rank_one_weight(fit, whole, cut)
    return _by_normal_equations(fit, whole, cut)


def _by_normal_equations(fit: WeightedFit, whole: Margins, cut: Margins) -> Refits:
    """Solve without each replication, for the residuals and for the shift of the means.

    A replication's own residuals are those of the rest less m times that shift, and the cross-fit
    is the mean of the m fits to these. Its jackknife holds each replication's weights, so that
    those fits are the pseudo-values: refitted weights would hide the spread of a skewed one.
    """
    m = fit.data.n_replications
    moves = _even_shifts(fit, whole) if fit.kind == "blended" else cut.shift
    by_weights, by_means, lost = _solve(LeaveOutEquations(fit, whole, cut, moves))
    changes = by_weights + by_means
    if fit.kind != "blended":
        return Refits(LeaveOuts(changes, np.ones(m), lost))

    is_gone = np.isinf(cut.diagonal)
    if is_gone.any():  # a point with one replication keeps its weight in the cross-fit
        diagonal = np.where(is_gone, whole.diagonal[fit.data.cells.point], cut.diagonal)
        kept = cut._replace(diagonal=diagonal)
        by_weights, by_means, _ = _solve(LeaveOutEquations(fit, whole, kept, moves))
    own = by_weights - (m - 1) * by_means
    cross_fit = own.mean(axis=0)
    held = (cross_fit - own) / (m - 1)
    if not _is_balanced(fit):  # only refits show the noise of points with few replications
        held = _wider(held, changes - changes.mean(axis=0))
    return Refits(LeaveOuts(held, np.ones(m), lost), cross_fit)


def _solve(system: LeaveOutEquations) -> tuple[Matrix, Matrix, Matrix]:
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


def _even_shifts(fit: WeightedFit, whole: Margins) -> Vector:
    """Find shifts of the means that cancel at each point: the true ones, if its cells are equal."""
    cells = fit.data.cells
    df = np.where(whole.runs > 1 + ROUNDING, whole.runs - 1, np.inf)
    return -cells.total * (whole.runs / df / fit.data.points.weight)[cells.point]


def _is_balanced(fit: WeightedFit) -> bool:
    size = fit.data.cells.size
    return len(size) == len(fit.data.points) * fit.data.n_replications and bool(np.ptp(size) == 0)


def _is_balanced_full(fit: WeightedFit) -> bool:
    return fit.kind == "full" and _is_balanced(fit) and bool(fit.linked.all())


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


def _by_rank_one_weight(fit: WeightedFit, whole: Margins, cut: Margins) -> Refits:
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
    leave_outs = LeaveOuts((length / cells.taken)[:, None] * X, cells.repeats, lost)
    if fit.kind != "blended":
        return Refits(leave_outs)

    # The weight that the point's whole mean would have, with the variance of its other runs.
    crossed = 1 / (cut.run_variance / whole.runs[cells.point] + fit.lack_of_fit)
    crossed /= np.maximum(1 + (crossed - before) * reach, LOST)
    part = cells.repeats * (cells.size * e + cells.total) / fit.data.points.weight[cells.point]
    return Refits(leave_outs, (crossed * part) @ X)
