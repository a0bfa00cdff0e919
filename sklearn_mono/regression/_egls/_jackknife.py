"""How the coefficients move when one replication is left out."""

import numpy as np
from scipy import linalg

from sklearn_mono._numerics.covariance import MAX_ENTRIES
from sklearn_mono._typing import Matrix
from sklearn_mono.regression._egls._leave_out import LeaveOut, Margins, margins
from sklearn_mono.regression._egls._model import Model

LOST = 1e-9  # the share of its information below which a direction counts as undetermined
MAX_WORK = 2e12  # multiplications, or about a minute


def obstacle(model: Model) -> str | None:
    """Say why there can be no jackknife, if so."""
    m, n, q = model.data.n_replications, int(model.linked.sum()), model.basis.shape[1]
    if m < 2:
        return "The jackknife needs at least two replications: one sample has no spread."
    if model.kind == "full" and m - 1 <= n:
        return (
            f'The jackknife of covariance="full" needs {n + 2} replications for {n} design points, '
            f'and has {m}; that of covariance="shrunk" needs two.'
        )
    if _is_balanced_full(model) or not model.data.shares_numbers:
        return None
    if m * (n * min(n, m) ** 2 + 10 * q**3) > MAX_WORK or n * m > MAX_ENTRIES:
        return (
            f"A jackknife over {m:,} replications, of {q:,} terms and {n:,} correlated design "
            f"points, is over the limit of {MAX_WORK:.0e} operations."
        )
    return None


def leave_out_changes(model: Model) -> tuple[Matrix, Matrix]:
    """Find each replication's change of the coefficients of `model.basis`.

    The second result spans the directions that some replication alone determines.
    """
    q = model.basis.shape[1]
    if _is_balanced_full(model) and (changes := _by_rank_one_covariance(model)) is not None:
        return changes, np.zeros((q, q))
    settings = model.data, model.smoothing, model.lack_of_fit, model.linked
    whole, cut = margins(*settings, without_cell=False), margins(*settings, without_cell=True)
    if len(model.data.cells.point) == model.data.n_replications:
        return _by_rank_one_weight(model, whole, cut)

    problem = LeaveOut(model.data, model.basis, model.solution.residual, whole, cut, model.linked)
    batches, lost = [], np.zeros((q, q))
    for equations in problem.batches():
        information, axes = np.linalg.eigh(equations[..., :q])
        inverse = 1 / np.where(information > LOST, information, np.inf)
        batches.append((axes @ (inverse[..., None] * (axes.mT @ equations[..., q:])))[..., 0])
        directions = axes.mT[information <= LOST]
        lost += directions.T @ directions
    return np.concatenate(batches), lost


def _is_balanced_full(model: Model) -> bool:
    size = model.data.cells.size
    is_complete = len(size) == len(model.data.points) * model.data.n_replications
    return model.kind == "full" and is_complete and bool(model.linked.all() and np.ptp(size) == 0)


def _by_rank_one_covariance(model: Model) -> Matrix | None:
    """Apply Sherman and Morrison's formula, or give None if a covariance turns singular.

    Whiten so that V = I = sum z z'. Leaving out one z makes the covariance a multiple of
    ``I - k z z'`` and moves the means by ``-sqrt(k) z``, with k = m / (m - 1).
    """
    data, m = model.data, model.data.n_replications
    k = m / (m - 1)
    spread = (data.cells.total / data.cells.size).reshape(m, -1).T / np.sqrt(m * (m - 1))
    lower = np.linalg.cholesky(model.covariance.dense())
    X, e, z = (
        linalg.solve_triangular(lower, part, lower=True)
        for part in (model.basis, model.solution.residual, spread)
    )
    along, remaining = z.T @ X, 1 - k * np.sum(z**2, axis=0)
    if remaining.min() < LOST:
        return None
    length = (k * e @ z - np.sqrt(k)) / (remaining + k * np.sum(along**2, axis=1))
    return length[:, None] * along


def _by_rank_one_weight(model: Model, whole: Margins, cut: Margins) -> tuple[Matrix, Matrix]:
    """Apply the same formula where a replication changes one point's weight and mean."""
    point = model.data.cells.point
    X, e = model.basis[point], model.solution.residual[point]
    before, after = 1 / whole.diagonal[point], 1 / cut.diagonal
    remaining = 1 + (after - before) * np.sum(X**2, axis=1)
    is_lost = remaining <= LOST
    length = (after * (e + cut.shift) - before * e) / np.where(is_lost, np.inf, remaining)
    return length[:, None] * X, (X[is_lost].T * before[is_lost]) @ X[is_lost]
