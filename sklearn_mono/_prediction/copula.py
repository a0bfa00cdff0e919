"""Draws of separately fitted outputs, joined so that their errors are correlated."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from sklearn_mono._limits import blocks
from sklearn_mono._typing import Indices, Matrix

NOISY = 0.01  # of an output's deviation: the residuals from which it counts as noisy
SHARED_BY_KNOTS = 0.2  # of their variance: the models of one curve miss the same features


def normal_scores(draws: Matrix) -> Matrix:
    """Replace draws by centred normal quantiles of their ranks along the last axis."""
    n = draws.shape[-1]
    scores = np.empty(draws.shape)
    np.put_along_axis(scores, draws.argsort(), ndtri(np.arange(1, n + 1) / (n + 1)), axis=-1)
    has_ties = (np.diff(np.sort(draws)) == 0).any(axis=-1)  # for which rankdata is slow but right
    scores[has_ties] = ndtri(rankdata(draws[has_ties], axis=-1) / (n + 1))
    return scores - scores.mean(axis=-1, keepdims=True)


def error_correlations(
    terms: Matrix, fitted: Matrix, Y: Matrix, point: Indices, is_curve: bool
) -> tuple[Matrix, Matrix]:
    """Correlate the outputs' errors: those of the mean response, and those of one run.

    `terms` and `fitted` have a row for each design point, and `Y` for each run. Models err alike if
    their surfaces bend alike, which the residuals of a plane show. These are taken both of the
    values and of their normal scores, since a link removes some of the bend. Noise decides the
    error of a run, and is given half the say in that of the mean.
    """
    plane = np.column_stack([np.ones(len(terms)), _unit_columns(terms)])
    if len(plane) <= plane.shape[1] + 1:
        plane = plane[:, :1]
    surfaces = [_unit_columns(fitted), normal_scores(fitted.T).T]
    bends = [Z - plane @ np.linalg.lstsq(plane, Z)[0] for Z in surfaces]
    of_shape = np.mean([_correlation(bend) for bend in bends], axis=0)
    if is_curve:
        of_shape += SHARED_BY_KNOTS * (1 - of_shape)
    else:  # few residuals can show a perfect correlation by chance
        of_shape += (np.eye(len(of_shape)) - of_shape) / (len(plane) - plane.shape[1] + 1)

    unit = np.ptp(fitted, axis=0) + np.nanmax(np.abs(Y - fitted[point]), axis=0)
    unit[unit == 0] = 1
    noise = np.nan_to_num(Y - fitted[point]) / unit
    of_noise = _correlation(normal_scores(noise.T).T)
    total = noise.var(axis=0) + NOISY**2 * (fitted / unit).var(axis=0)
    noisy = noise.var(axis=0) / np.where(total > 0, total, 1)

    def blend(share: Matrix) -> Matrix:
        rest = 1 - share
        return np.sqrt(np.outer(share, share)) * of_noise + np.sqrt(np.outer(rest, rest)) * of_shape

    return blend(noisy / 2), blend(noisy)


def correlate(draws: Matrix, correlation: Matrix) -> None:
    """Reorder independent draws, of shape (rows, outputs, draws), as Iman and Conover (1982) do.

    Each output keeps its values at each row. Their order comes from a blend of all outputs' normal
    scores, which are smooth over the rows, so that a draw is still a surface.
    """
    variances, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T  # which blends the least
    for rows in blocks(len(draws), draws[0].size):
        block = draws[rows]
        np.put_along_axis(block, (root @ normal_scores(block)).argsort(), np.sort(block), axis=-1)


def _unit_columns(Z: Matrix) -> Matrix:
    """Centre each column, and give it the length 1 unless it is constant."""
    Z = (Z - Z[0]) / np.where(np.ptp(Z, axis=0) > 0, np.ptp(Z, axis=0), 1)
    Z -= Z.mean(axis=0)
    return Z / np.where(Z.any(axis=0), np.linalg.norm(Z, axis=0), 1)


def _correlation(Z: Matrix) -> Matrix:
    """Correlate the columns. A constant one is correlated with no other."""
    correlation = _unit_columns(Z).T @ _unit_columns(Z)
    np.fill_diagonal(correlation, 1)
    return correlation
