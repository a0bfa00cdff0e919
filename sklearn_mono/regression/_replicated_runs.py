"""How the intervals of a likelihood model are checked against its runs, when one is first wanted.

The usual standard errors are those that other software reports, so a summary keeps them. The
intervals correct them in two ways.

*Widening.* Those errors count the copies of a run as further runs, take a variance that few runs
have measured as known, and believe a family that states its own variance.

*Lack of fit.* The truth is taken to depart from the model by a random field on the scale of the
link. Its variance is a moment estimate (DerSimonian and Laird 1986): what the points' mean
residuals hold beyond their pure error. Replicates measure that error, and by whole replications, so
that neither overdispersion nor common random numbers pass for lack of fit. Where they show none,
neighbouring points may still do so.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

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
DERIVATIVE_ACCURACY = 1e-7  # some of a link's derivatives are finite differences
LEAST_LEFT = 1e-6  # of the information: a fit that leaves less has interpolated the points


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
        residual_df = n_runs - n_parameters
        if residual_df < 1:
            return cls(1.0, df)
        dispersion = max((1.0 if estimated else pearson) * n_runs / residual_df, 1.0)
        if n_labels > 1:
            # The factor m / (m - 1) of clustered errors suffices if each replication ran the whole
            # design. Otherwise they need the usual correction for the fitted parameters too.
            if n_runs >= (point.max() + 1) * n_labels:
                return cls(1.0, df, dispersion)
            return cls(np.sqrt((n_runs - 1) / residual_df), min(df, residual_df), dispersion)
        # By Satterthwaite's rule, the degrees of freedom are divided by the square of the share of
        # the variance that was estimated.
        if estimated:
            # The usual errors divide a sum of squares by `divisor`, and should by `residual_df`.
            divisor = total if np.isinf(df) else max(total - n_parameters, residual_df)
            df = min(df, residual_df) / estimated**2
            return cls(np.sqrt(divisor / residual_df), df, dispersion)
        df = residual_df / (1 - 1 / dispersion) ** 2 if dispersion > 1 else df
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
    censored: Mask | None = None
    is_scrutinised: bool = True  # as in `KeptRuns`

    @classmethod
    def of(
        cls,
        runs: Runs,
        X: Matrix,
        row: Indices,
        trials: Vector | None = None,
        censored: Mask | None = None,
    ) -> "ReplicatedRuns":
        """Copy the runs, whose inputs are ``X[row]``. By default each has one trial."""
        labels = None if runs.replication is None else runs.replication.copy()
        trials = np.broadcast_to(1.0, len(row)) if trials is None else trials.copy()
        return cls(X, row, runs.y.copy(), runs.weights.copy(), trials, labels, censored)

    def widening(
        self, n_parameters: int, df: float, *, estimated: float = 0.0, pearson: Vector | None = None
    ) -> Widening:
        """Do as `Widening.of`, given any squared Pearson residual of each run."""
        typical = 0.0 if pearson is None else float(np.average(pearson, weights=self.weights))
        runs = group_rows(self.X)[1][self.row], self.y, self.weights, self.replication
        return Widening.of(*runs, n_parameters, df, estimated=estimated, pearson=typical)


@dataclass(frozen=True)
class LinkResiduals:
    """Some `ReplicatedRuns` about a fitted model.

    Below, s is roughly proportional to the standard deviation of a run. For a discrete response it
    is that deviation itself.
    """

    columns: Columns
    is_input: Mask  # the columns that tell design points apart, as an exposure does not
    link: Vector  # the link of the mean, at each row of their X
    design: Matrix  # its derivatives in the parameters, which may be collinear
    residuals: Vector  # (y - mean) / s, for each run
    gains: Vector  # (d mean / d link) / s, for each run
    is_discrete: bool


@dataclass(frozen=True)
class LinkIntervals(ABC):
    """The base of what a fit keeps for its intervals, which corrects the errors of its link."""

    runs: ReplicatedRuns

    @property
    @abstractmethod
    def _df(self) -> float:
        """The degrees of freedom of the usual errors."""

    @abstractmethod
    def _find_widening(self) -> Widening:
        """Correct the usual errors."""

    @abstractmethod
    def _find_residuals(self) -> LinkResiduals:
        """Compare the runs with the fitted means."""

    @cached_property
    def _widening(self) -> Widening:
        return self._find_widening() if self.runs.is_scrutinised else Widening(1.0, self._df)

    @cached_property
    def _discrepancy(self) -> Discrepancy | None:
        return lack_of_fit(self.runs, self._find_residuals()) if len(self.runs.y) else None

    def _link_error(
        self, X: Matrix, root: Matrix, *, lean: float = 0.0, has_dispersion: bool = False
    ) -> SurfaceError:
        """Add any lack of fit to the error of the parameters at the rows `X`.

        `root` is the link's Jacobian times a root of the widened covariance. The law of a run that
        `has_dispersion` holds the lack of fit within the design already.
        """
        parts = [ErrorPart.of_root(root, self._widening.df, lean)]
        if (discrepancy := self._discrepancy) is not None:
            field = discrepancy.beyond_box() if has_dispersion else discrepancy
            parts.append(field.at(X, np.zeros(len(X))))
        return SurfaceError(parts)


def lack_of_fit(runs: ReplicatedRuns, fit: LinkResiduals) -> Discrepancy | None:
    """Estimate the truth's departure from the fit at a new point, if the runs show one."""
    size = np.abs(fit.residuals).max()
    gain = np.abs(fit.gains).max()
    if not (size and gain):
        return None
    inputs = runs.X * fit.is_input
    first, point = group_rows(inputs[runs.row])
    rows = runs.row[first]
    weights = runs.weights
    residuals = fit.residuals / size  # extreme units must not be squared
    gains = fit.gains / gain

    # Split the runs' residuals into a standardised mean for each point, and pure error.
    information = sum_by(point, weights * gains**2)
    root = np.sqrt(information)
    loads = gains / np.where(root > 0, root, 1.0)[point]  # weighted, their squares sum to 1
    means = sum_by(point, weights * loads * residuals)
    deviations = loads * (residuals - loads * means[point])
    error = _PureError.of(point, deviations, loads**2, weights, runs.replication)
    # Without labels, equal runs may be copies of one, and then say nothing of the noise.
    are_copies = error.root is None and error.squares.sum() <= ROUNDING * (means @ means)
    pure_df = 0.0 if are_copies else error.df

    # Compare what the model leaves of those means with what pure error would.
    basis = orthonormal(root[:, None] * fit.design[rows], DERIVATIVE_ACCURACY)
    df = np.count_nonzero(information) - basis.shape[1]
    left = 1 - np.sum(basis**2, axis=1)  # one minus each point's leverage
    if df <= 0 or left @ information <= LEAST_LEFT * information.sum():
        return None
    X = inputs[rows]
    observed = np.sum((means - basis @ (means @ basis)) ** 2)
    expected = error.beyond(basis, left) if pure_df else 0.0
    excess = observed - expected
    if not pure_df or observed <= expected * special.fdtri(df, pure_df, 1 - LEVEL):
        # The replicates show no lack of fit, so ask the neighbours. But common noise is smooth too,
        # and with enough labelled replicates their F test stands.
        is_few = pure_df < ENOUGH_REPLICATES * df
        is_sparse = fit.is_discrete and are_sparse(gain**2 * information.sum(), basis.shape[1])
        if not runs.is_scrutinised or is_sparse or not (is_few or error.root is None):
            return None
        place = coordinates(X, fit.columns), fit.link[rows]
        smooth = observed * smooth_share(*place, means, root, basis)
        excess = smooth if is_few else min(smooth, excess)
    if excess <= 0:
        return None

    variance = excess / (left @ information)
    # The departures at the design's points have also moved the fit, by the mean leverage.
    variance *= 1 + basis.shape[1] / len(first)
    std = np.full(1, np.sqrt(variance) * size / gain)
    return Discrepancy(X, fit.columns, np.zeros(1), std, float(df), GROWTH * runs.is_scrutinised)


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
            deviations = sum_by(cell, weights * deviations)
            shares = sum_by(cell, weights * shares)
            weights = np.ones(len(first))
        else:
            replication = None
        is_free = (shares > 0) & (shares < 1 - ROUNDING)
        deviations = deviations / np.sqrt(np.where(is_free, 1 - shares, np.inf))
        counts = sum_by(point, weights * is_free)
        root = None if replication is None else sparse.csr_array((deviations, (replication, point)))
        squares = sum_by(point, weights * deviations**2)
        return cls(squares, counts > 0, float(np.maximum(counts - 1, 0).sum()), root)

    def beyond(self, basis: Matrix, left: Vector) -> float:
        """Expect the sum of squares outside `basis`, which leaves the share `left` of a point."""
        if self.root is None:
            own = float(left @ self.squares)
        else:
            own = max(self.squares.sum() - np.sum((self.root @ basis) ** 2), 0.0)
        typical = self.squares.sum() / self.is_replicated.sum()
        return float(own + typical * left[~self.is_replicated].sum())


def sum_by(groups: Indices, values: Vector) -> Vector:
    """Add up the values of each group."""
    return np.bincount(groups, values).astype(float, copy=False)
