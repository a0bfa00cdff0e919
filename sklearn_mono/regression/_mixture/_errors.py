"""The covariance of a mixture's estimates, from the observed information or by replication."""

import numpy as np

from sklearn_mono._inference.errors import clustered, invert_information
from sklearn_mono._typing import Indices, Mask, Matrix
from sklearn_mono.regression._mixture._cells import Pooling, Rows
from sklearn_mono.regression._mixture._likelihood import Mixture, Posterior


def observed_covariance(
    mixture: Mixture, parameters: Matrix, status: list[str]
) -> tuple[Matrix, Mask]:
    """Invert the information, and mark the free parameters that it does not determine.

    Those of a component in trouble count as such, since its estimates lie on a boundary.
    """
    _, derivatives = mixture(mixture.free(parameters))
    bread, undetermined = invert_information(-derivatives()[1])
    troubled = np.zeros(mixture.shape, dtype=bool)
    troubled[np.array(status) != "ok", : mixture.n_coef + 1] = True
    return bread, undetermined | (~troubled.ravel() @ mixture.spread == 0)


def clustered_covariance(
    mixture: Mixture,
    parameters: Matrix,
    posterior: Posterior,
    bread: Matrix,
    rows: Rows,
    pooling: Pooling,
    replication: Indices,
) -> tuple[Matrix, int]:
    """Estimate the covariance from independent replications, with its degrees of freedom.

    Where each unit lies in one replication, this sums the units' scores. A design point lies in
    all of them: then a run counts by how its weight would change the score of its unit, and the
    draw of the unit's class, which is independent of the replications, adds its own variance.
    """
    cells, d, spread = mixture.cells, mixture.n_coef, mixture.movable(parameters)
    membership, unit = posterior.membership[:, None], pooling.unit[pooling.cell]
    complete = mixture.complete_scores(parameters, posterior)
    scores = membership * complete
    scores[:, d + 1 :] -= posterior.prior[:, None] * cells.concomitant
    home = np.empty(cells.n_units, dtype=np.intp)
    home[unit] = replication
    if rows.unit is None:
        return clustered(bread, _free(scores, spread), rows.weights, replication, unit)
    if (home[unit] == replication).all():
        return clustered(bread, _free(scores, spread), np.ones(len(home)), home)

    log_density, by_run = _runs(mixture, parameters, rows, pooling.cell)
    evidence = log_density - np.sum(posterior.membership[:, unit] * log_density, axis=0)
    by_run += evidence[:, None] * complete[..., unit]
    by_run *= membership[..., unit]
    # A replication that lacks some units must not differ from the others by their lack of fit.
    by_run -= (_unit_sums(by_run * rows.weights, unit) / cells.runs)[..., unit]
    covariance, df = clustered(bread, _free(by_run, spread), rows.weights, replication)
    scores[:, : d + 1] = 0
    draws = _free(scores, spread) @ bread
    return covariance + draws.T @ draws, df


def _runs(mixture: Mixture, parameters: Matrix, rows: Rows, cell: Indices) -> tuple[Matrix, Matrix]:
    """Compute each run's log-density, less a constant, and its score in each component."""
    cells, d, dispersion = mixture.cells, mixture.n_coef, mixture.dispersion(parameters)
    eta = (parameters[:, :d] @ cells.design + cells.offset)[:, cell]
    kernel, first, _ = (rows.trials * a / dispersion for a in mixture.family.kernel(rows.y, eta))
    normaliser, slope, _ = mixture.family.normaliser(dispersion)
    scores = np.zeros((*mixture.shape, len(cell)))
    scores[:, :d] = first[:, None] * cells.design[:, cell]
    scores[:, d] = slope - kernel
    return kernel + normaliser, scores


def _unit_sums(values: Matrix, unit: Indices) -> Matrix:
    return np.apply_along_axis(lambda row: np.bincount(unit, row), -1, values)


def _free(scores: Matrix, spread: Matrix) -> Matrix:
    """Turn scores by component into one row of free parameters per unit or run."""
    return scores.reshape(len(spread), -1).T @ spread
