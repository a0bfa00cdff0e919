"""The errors of a fit whose coefficients are linear in the means of the design points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import fdtri

from sklearn_mono._inference.uncertainty import matrix_root
from sklearn_mono._limits import blocks
from sklearn_mono._prediction.lack_of_fit import (
    GROWTH,
    LEVEL,
    Discrepancy,
    are_sparse,
    fit_discrepancy,
    smooth_share,
)
from sklearn_mono._prediction.noise_shape import LEAST_DF
from sklearn_mono._prediction.run_noise import KeptRuns, MeasuredNoise
from sklearn_mono._prediction.surface_error import Basis, CoefficientError, ErrorPart
from sklearn_mono._typing import Mask, Matrix, Vector

LEAST_LOAD = 1e-9  # a residual that shows less of its point's departure shows none
LEAST_VARIANCE = 1e-14  # of a residual, in squares of the largest


@dataclass(frozen=True)
class FormError:
    """A lack of fit: the departure at a row itself, and what the design's did to the fit."""

    departure: Discrepancy
    of_coefficients: CoefficientError | None = None  # None if their own errors include it
    share: float = 0.0  # of a run's variance as the residuals measure it

    @classmethod
    def of_neighbours(
        cls, design: Matrix, noise: MeasuredNoise, gain: Vector | None = None
    ) -> "FormError | None":
        """Take the part of the residuals that neighbours share."""
        runs = noise.runs
        if not (runs.is_scrutinised and noise.misfit.any()):
            return None
        if gain is None:
            gain = np.ones(len(design))
        elif are_sparse(float(noise.replicates.runs @ gain**2), design.shape[1]):
            return None
        root = np.sqrt(noise.replicates.runs)
        weighted = root * noise.misfit, root * gain, root[:, None] * design
        share = smooth_share(runs.coordinates(runs.X), noise.levels, *weighted)
        between = float(noise.replicates.runs @ noise.misfit**2)
        if noise.is_pure:  # no more than the replicates leave unexplained
            share = min(share, 1 - np.sum((1 - noise.leverage) * noise.variances) / between)
        if share <= 0:
            return None
        left = np.broadcast_to(np.maximum(1 - noise.leverage, LEAST_LOAD), len(design))
        least = np.full(len(design), LEAST_VARIANCE)
        variance = fit_discrepancy(noise.levels, share * noise.misfit**2, least, left * gain**2)
        std = noise.unit * np.sqrt(variance)
        departure = Discrepancy(runs.X, runs.columns, noise.levels, std, max(left.sum(), LEAST_DF))
        if noise.is_pure:
            return cls(departure)
        within = noise.replicates.df @ noise.replicates.variance
        return cls(departure, share=float(share * between / (between + within)))

    @classmethod
    def of_equal_runs(cls, runs: KeptRuns) -> "FormError | None":
        """If all runs agree, allow that far away the response differs by its size, or by 1."""
        if not runs.is_scrutinised or np.ptp(runs.mean) or runs.deviation.any():
            return None
        return cls(Discrepancy.of_equal_runs(runs.X, runs.columns, abs(runs.mean[0]) or 1.0))

    def beyond_box(self) -> "FormError":
        """Leave out what a dispersion that was fitted to the same runs has absorbed."""
        return FormError(self.departure.beyond_box())

    def at(self, X: Matrix, level: Vector, basis: Basis) -> list[ErrorPart]:
        """Describe both at some rows."""
        moved = [] if self.of_coefficients is None else [self.of_coefficients.at(X, basis)]
        return [self.departure.at(X, level), *moved]


@dataclass(frozen=True)
class LinearSmoother:
    """The coefficients are ``means @ influence``, and the fitted means ``design @ coefficients``.

    A family with a link gives its working response, and each point's `gain` from the link to that.
    """

    design: Matrix
    influence: Matrix
    noise: MeasuredNoise
    variances: Vector  # of one run at each point, in squares of `noise.unit`
    df: float  # theirs
    gain: Vector | None = None
    bias: CoefficientError | None = None  # what a prior leaves unknown

    def sampling_errors(self) -> list[CoefficientError]:
        """Find what the noise does to the coefficients.

        If every point has several labelled replications, their spread measures it whatever their
        correlation. Otherwise it is the runs' own noise, then that common to a replication.
        """
        noise = self.noise
        if (deviations := self._deviations) is not None:
            n_replications = deviations.shape[1]
            return [self._by_replication(deviations, n_replications - 1)]
        own = CoefficientError(self.root_under(self._own_variances), max(self.df, LEAST_DF))
        if not noise.common.of_average:
            return [own]
        loads = sparse.diags_array(np.sqrt(noise.common.of_average * self.variances))
        return [own, self._by_replication(loads @ noise.shares, noise.common.df)]

    def form_error(self) -> FormError | None:
        """Estimate the lack of fit from the replicates or, if they show none, from neighbours."""
        noise = self.noise
        found = self._against_replicates() if noise.is_pure else None
        # Common noise is smooth too, so with labelled replicates the neighbours are not asked.
        if found is not None or (noise.is_pure and noise.shares is not None):
            return found
        return FormError.of_neighbours(self.design, noise, self.gain)

    def _against_replicates(self) -> FormError | None:
        noise = self.noise
        df = float(np.sum(1 - self._leverage))
        loads = self._residual_variances(np.ones(len(self.design)))
        shows = loads > LEAST_LOAD
        if not (shows.any() and noise.misfit.any()):
            return None
        expected = self._expected_squares(shows)
        squares = noise.misfit**2 * shows
        threshold = fdtri(max(df, 1.0), noise.replicates.df.sum(), 1 - LEVEL)
        if np.sum(squares / expected) <= threshold * shows.sum():
            return None

        carried = 1.0 if self.gain is None else self.gain**2
        variance = fit_discrepancy(noise.levels, squares, expected, loads * shows * carried)
        df = max(df, LEAST_DF)
        runs = noise.runs
        std = noise.unit * np.sqrt(variance)
        growth = GROWTH * runs.is_scrutinised
        departure = Discrepancy(runs.X, runs.columns, noise.levels, std, df, growth)
        return FormError(departure, CoefficientError(self.root_under(variance * carried), df))

    def root_under(self, variances: Vector) -> Matrix:
        """Factor the coefficients' covariance for independent means, in the response's units."""
        if len(variances) <= self.design.shape[1]:
            return self.noise.unit * self.influence.T * np.sqrt(variances)
        return self.noise.unit * matrix_root(self._covariance(variances))

    @cached_property
    def _leverage(self) -> Vector:
        return dot_rows(self.design, self.influence)

    @cached_property
    def _own_variances(self) -> Vector:
        """The part of each mean's variance that no other shares."""
        return (1 - self.noise.common.share) * self.variances / self.noise.replicates.runs

    @cached_property
    def _deviations(self) -> sparse.csr_array | None:
        """A root of the means' sample covariance, if every point has one."""
        noise = self.noise
        is_whole = noise.shares is not None and noise.is_pure and noise.replicates.df.all()
        return noise.replicates.deviations if is_whole else None

    def _by_replication(self, root: sparse.csr_array, df: float) -> CoefficientError:
        effects = root.T @ self.influence
        if len(effects) > effects.shape[1]:
            effects = np.linalg.qr(effects, mode="r")
        return CoefficientError(self.noise.unit * effects.T, df)

    def _expected_squares(self, shows: Mask) -> Vector:
        """Expect each squared residual of a right model. A fit absorbs most common noise."""
        if (deviations := self._deviations) is None:
            expected = self._residual_variances(self._own_variances)
        else:
            expected = self._residual_variances(self.variances / self.noise.replicates.runs)
            effects = deviations.T @ self.influence
            seen = deviations.power(2).sum(axis=1) + self._of_fit(effects.T @ effects)
            seen -= 2 * dot_rows(self.design, deviations @ effects)
            expected *= np.mean(seen[shows] / np.maximum(expected[shows], LEAST_VARIANCE))
        if self.bias is not None:
            root = self.bias.root / self.noise.unit
            expected = expected + self._of_fit(root @ root.T)
        return np.maximum(expected, LEAST_VARIANCE)

    def _residual_variances(self, variances: Vector) -> Vector:
        left = (1 - 2 * self._leverage) * variances + self._of_fit(self._covariance(variances))
        return np.maximum(left, 0.0)

    def _covariance(self, variances: Vector) -> Matrix:
        n, q = self.design.shape
        covariance = np.zeros((q, q))
        for rows in blocks(n, q):
            covariance += (self.influence[rows].T * variances[rows]) @ self.influence[rows]
        return covariance

    def _of_fit(self, covariance: Matrix) -> Vector:
        """Find the variances of the fitted means, from the covariance of the coefficients."""
        chunks = (self.design[rows] for rows in blocks(*self.design.shape))
        return np.concatenate([dot_rows(chunk @ covariance, chunk) for chunk in chunks])


def dot_rows(first: Matrix, second: Matrix) -> Vector:
    """Multiply like rows. For a design and its influence, these are the leverages."""
    return np.einsum("ij,ij->i", first, second)
