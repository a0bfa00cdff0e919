"""The runs that a fit keeps, to check its form and variance when an interval is first wanted.

Those errors are the ones that other software reports, so a summary keeps them. They count the
copies of a run as further runs, take a variance that few runs have measured as known, and believe a
family that states its own variance.

The truth is taken to depart from the model by a random field. Its variance is a moment estimate
(DerSimonian and Laird 1986): what the points' mean residuals hold beyond their pure error.
Replicates measure that error, and by whole replications, so that neither overdispersion nor common
random numbers pass for a misfit. Where they show none, neighbouring points may still do so.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import group_copies, group_rows
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._prediction.lack_of_fit import (
    GROWTH,
    LEVEL,
    Discrepancy,
    are_sparse,
    orthonormal,
    smooth_share,
)
from sklearn_mono._prediction.run_noise import ENOUGH_REPLICATES, coordinates
from sklearn_mono._prediction.surface_error import ErrorPart, SurfaceError
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

ROUNDING = 1e-9  # as a share of a sum of squares, or of a point's information
LEAST_LEFT = 1e-6  # of the information: a fit that leaves less has passed through all that counts


@dataclass(frozen=True)
class Widening:
    """A factor on the standard errors, and the degrees of freedom that they then have."""

    factor: float
    df: float
    dispersion: float = 1.0  # the variance of a run, over that of its family as it was fitted

    @classmethod
    def of(
        cls,
        point: Indices,
        y: Vector,
        weights: Vector,
        replication: Indices | None,
        n_parameters: int,
        df: float,
        *,
        estimated: float = 0.0,
        pearson: float = 0.0,
    ) -> "Widening":
        """Correct errors on `df` degrees of freedom, which are clustered by two or more labels.

        `estimated` is the share of a run's variance that rests on a fitted dispersion. If there is
        none, `pearson` is the runs' mean squared Pearson residual.
        """
        total = n_runs = float(weights.sum())
        n_labels = 0 if replication is None else int(replication.max()) + 1
        if n_labels > 1:  # clustered errors count all runs of a point under one label as one
            n_runs = len(group_rows(np.column_stack([point, np.asarray(replication)]))[0])
        elif n_labels:
            n_runs = len(group_copies(point, y, replication)[0])
        left = n_runs - n_parameters
        if left < 1:
            return cls(1.0, df)
        dispersion = max((1.0 if estimated else pearson) * n_runs / left, 1.0)
        if n_labels > 1:
            # Clustering pays for the slopes only if each replication runs the whole design.
            if n_runs >= (point.max() + 1) * n_labels:
                return cls(1.0, df, dispersion)
            return cls(np.sqrt((n_runs - 1) / left), min(df, left), dispersion)
        # By Satterthwaite's rule, only the estimated share of a variance is in doubt.
        if estimated:  # finite degrees of freedom have paid for the parameters already
            counted = total if np.isinf(df) else max(total - n_parameters, left)
            return cls(np.sqrt(counted / left), min(df, left) / estimated**2, dispersion)
        df = left / (1 - 1 / dispersion) ** 2 if dispersion > 1 else df
        return cls(np.sqrt(dispersion * total / n_runs), df, dispersion)


@saved
@dataclass(frozen=True)
class ReplicatedRuns:
    """Runs in arrays that are not the caller's. Run i was made at ``X[row[i]]``."""

    X: Matrix
    row: Indices
    y: Vector
    weights: Vector
    trials: Vector
    replication: Indices | None
    is_scrutinised: bool = False  # a fit saved in format 2 keeps the intervals that it had

    @classmethod
    def of(cls, runs: Runs, first: Indices, row: Indices, trials: Vector) -> "ReplicatedRuns":
        """Keep the inputs of the runs `first` alone, which stand for all."""
        labels = None if runs.replication is None else runs.replication.copy()
        by_run = row, runs.y.copy(), runs.weights.copy(), trials.copy(), labels
        return cls(runs.X[first], *by_run, is_scrutinised=True)

    def widening(self, n_parameters: int, df: float, pearson: Vector | None) -> Widening:
        """Correct a fit's errors. Without a fitted scale, give the squared Pearson residuals."""
        if not self.is_scrutinised:
            return Widening(1.0, df)
        runs = group_rows(self.X)[1][self.row], self.y, self.weights, self.replication
        if pearson is None:
            return Widening.of(*runs, n_parameters, df, estimated=1.0)
        typical = float(np.average(pearson, weights=self.weights))
        return Widening.of(*runs, n_parameters, df, pearson=typical)


@dataclass(frozen=True)
class LinkResiduals:
    """The runs about a fitted model. Each has a row in every array.

    Runs with equal rows of `X` are replicates, so blank a column of exposures. `residuals` are
    ``(y - mean) / s`` and `gains` are ``(d mean / d link) / s``, where s is roughly proportional to
    the deviation of the run. `design` holds the derivatives of the `link` in the parameters; its
    columns may be collinear. `weights` count repeats.
    """

    X: Matrix
    columns: Columns
    link: Vector
    residuals: Vector
    gains: Vector
    design: Matrix
    weights: Vector
    replication: Indices | None
    is_discrete: bool  # s is then the deviation itself


def lack_of_fit(runs: LinkResiduals, *, is_scrutinised: bool = True) -> Discrepancy | None:
    """Estimate the truth's departure from the fit at a new point, if the runs show one."""
    size = np.abs(runs.residuals).max()
    gain = np.abs(runs.gains).max()
    if not (size and gain):
        return None
    first, point = group_rows(runs.X)
    weights = runs.weights
    residuals = runs.residuals / size  # extreme units must not be squared
    gains = runs.gains / gain
    information = _sums(point, weights * gains**2)
    root = np.sqrt(information)
    loads = gains / np.where(root > 0, root, 1.0)[point]  # weighted, their squares sum to 1
    means = _sums(point, weights * loads * residuals)
    deviations = loads * (residuals - loads * means[point])
    error = _PureError.of(point, deviations, loads**2, weights, runs.replication)
    # Unless labels say that equal runs were made apart, they may be weights.
    are_copies = error.root is None and error.squares.sum() <= ROUNDING * (means @ means)
    pure_df = 0.0 if are_copies else error.df

    basis = orthonormal(root[:, None] * runs.design[first])
    df = np.count_nonzero(information) - basis.shape[1]
    left = 1 - np.sum(basis**2, axis=1)
    if df <= 0 or left @ information <= LEAST_LEFT * information.sum():
        return None
    X = runs.X[first]
    observed = np.sum((means - basis @ (means @ basis)) ** 2)
    excess = observed - (error.beyond(basis, left) if pure_df else 0.0)
    if not pure_df or observed <= (observed - excess) * special.fdtri(df, pure_df, 1 - LEVEL):
        # Common noise is smooth too, so labelled replicates have the last word if they are enough.
        is_few = pure_df < ENOUGH_REPLICATES * df
        is_sparse = runs.is_discrete and are_sparse(gain**2 * information.sum(), basis.shape[1])
        if not is_scrutinised or is_sparse or not (is_few or error.root is None):
            return None
        place = coordinates(X, runs.columns), runs.link[first]
        smooth = observed * smooth_share(*place, means, root, basis)
        excess = smooth if is_few else min(smooth, excess)
    if excess <= 0:
        return None

    variance = excess / (left @ information)
    # The departures at the design's points have also moved the fit, by the mean leverage.
    variance *= 1 + basis.shape[1] / len(first)
    std = np.full(1, np.sqrt(variance) * size / gain)
    return Discrepancy(X, runs.columns, np.zeros(1), std, float(df), GROWTH * is_scrutinised)


def link_error(
    X: Matrix, root: Matrix, df: float, misfit: Discrepancy | None, lean: float = 0.0
) -> SurfaceError:
    """Add any lack of fit to the error of the parameters at the rows `X`.

    `root` is the link's Jacobian times a root of the parameters' covariance.
    """
    departures = [] if misfit is None else [misfit.at(X, np.zeros(len(X)))]
    return SurfaceError([ErrorPart.of_root(root, df, lean), *departures])


@dataclass(frozen=True)
class _PureError:
    """The covariance of the points' standardised mean residuals, as their replicates show it."""

    squares: Vector  # its diagonal
    is_replicated: Mask
    df: float
    root: sparse.csr_array | None  # a row for each replication; None for independent runs

    @classmethod
    def of(
        cls,
        point: Indices,
        deviations: Vector,
        shares: Vector,
        weights: Vector,
        replication: Indices | None,
    ) -> "_PureError":
        """Pool the runs' deviations, each enlarged for its share in the mean of its point."""
        if replication is not None and replication.max() > 0:
            first, cell = group_rows(np.column_stack([point, replication]))
            point = point[first]
            replication = replication[first]
            deviations = _sums(cell, weights * deviations)
            shares = _sums(cell, weights * shares)
            weights = np.ones(len(first))
        else:
            replication = None
        is_free = (shares > 0) & (shares < 1 - ROUNDING)
        deviations = deviations / np.sqrt(np.where(is_free, 1 - shares, np.inf))
        counts = _sums(point, weights * is_free)
        root = None if replication is None else sparse.csr_array((deviations, (replication, point)))
        squares = _sums(point, weights * deviations**2)
        return cls(squares, counts > 0, float(np.maximum(counts - 1, 0).sum()), root)

    def beyond(self, basis: Matrix, left: Vector) -> float:
        """Expect the sum of squares outside `basis`, which leaves the share `left` of a point."""
        if self.root is None:
            own = float(left @ self.squares)
        else:
            own = max(self.squares.sum() - np.sum((self.root @ basis) ** 2), 0.0)
        typical = self.squares.sum() / self.is_replicated.sum()
        return float(own + typical * left[~self.is_replicated].sum())


def _sums(index: Indices, values: Vector) -> Vector:
    return np.bincount(index, values).astype(float, copy=False)
