"""The error of the constrained optimum, measured by the fit without the constraints.

The optimum is given that free fit's error, which a binding constraint does not reduce. Where the
two are further apart than that error explains, their distance counts as a bias.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_mono._limits import blocks
from sklearn_mono._prediction.run_noise import MeasuredNoise
from sklearn_mono._prediction.smoother import FormError, LinearSmoother, dot_rows
from sklearn_mono._prediction.surface_error import CoefficientError, ErrorPart, SurfaceError
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.quadratic._free_fit import fit_freely
from sklearn_mono.quadratic._working_runs import WorkingRuns, rejects_family


@dataclass(frozen=True)
class FreeAnalysis:
    """The step from the optimum to the free fit, the noise about that, and its errors."""

    step: Vector
    noise: MeasuredNoise
    errors: list[CoefficientError]
    form_error: FormError | None

    @property
    def misfit_share(self) -> float:
        """The share of the noise that the lack of fit holds already."""
        return 0.0 if self.form_error is None else self.form_error.share


@saved
@dataclass(frozen=True)
class OptimumError:
    """What a constrained fit keeps for its intervals."""

    working: WorkingRuns
    has_ridge: bool
    fits_dispersion: bool
    is_finite: bool  # whether the likelihood has a finite maximum
    trials: float  # of a typical run
    is_padded: bool = False  # whether `working` is a fit to padded counts, in place of the optimum

    def at(self, X: Matrix, f: Vector, *, with_form: bool = True) -> SurfaceError:
        """Describe the error at rows where the surface is `f`, with or without its lack of fit."""
        free = self.analysis
        basis = self.working.basis
        parts = [error.at(X, basis) for error in free.errors]
        steps = [basis(X[rows]) @ free.step for rows in blocks(len(X), len(free.step))]
        continued = self.working.surface.value(X, "polynomial")
        gap = f - continued - np.concatenate(steps)
        size = np.hypot(gap, SurfaceError(parts).std())
        parts.append(ErrorPart.of_bias(gap * (np.abs(gap) / np.where(size > 0, size, 1.0))))
        if (form := free.form_error) is not None:
            parts += (form if with_form else form.beyond_box()).at(X, f, basis)
        return SurfaceError(parts)

    @cached_property
    def analysis(self) -> FreeAnalysis:
        """Make the free fit, and judge it by the runs."""
        if not self.is_finite:
            raise ValueError(
                "The likelihood has no finite maximum, so this fit has no interval. Use fewer "
                'terms, a ridge such as alpha="auto", or BayesianQuadraticRegressor.'
            )
        working = self.working
        design = working.design()
        free = fit_freely(
            working, design, is_shrunk=self.has_ridge, fits_dispersion=self.fits_dispersion
        )
        level = working.levels()
        fitted = working.gains * level + design @ free.step
        noise = MeasuredNoise(working.runs, fitted, dot_rows(design, free.influence), level)
        variances, df = working.variances(noise, trusts_family=not self.fits_dispersion)
        smoother = LinearSmoother(
            design, free.influence, noise, variances, df, working.gain, free.bias
        )
        errors = smoother.sampling_errors()
        form = smoother.form_error()
        if working.gain is None:
            errors = [replace(error, lean=noise.lean) for error in errors]
            form = form or FormError.of_equal_runs(working.runs)
        elif self.is_padded and working.runs.replication is not None:
            # Replications that all show nothing agree by chance, so the family's error is added.
            own = smoother.root_under(variances / noise.replicates.runs)
            errors.append(CoefficientError(own, df))
        errors += [] if free.bias is None else [free.bias]
        return FreeAnalysis(free.step, noise, errors, form)

    def variance_ratio(self, X: Matrix, f: Vector) -> Vector:
        """Divide a count's variance by its family's, where the runs reject the family."""
        noise = self.analysis.noise
        if not rejects_family(noise):
            return np.ones(len(X))
        return (1 - self.analysis.misfit_share) * noise.std(f, X) ** 2

    @property
    def sigma_factor(self) -> float:
        """The factor by which the fitted terms have made the likeliest sigma too small."""
        return float(np.sqrt(self.analysis.noise.replicates.runs.sum() / self._residual_df))

    @property
    def sigma_error(self) -> float:
        """The standard error of the log of sigma."""
        return float(1 / np.sqrt(2 * self._residual_df))

    @property
    def _residual_df(self) -> float:
        noise = self.analysis.noise
        return max(float(noise.replicates.runs.sum() - np.sum(noise.leverage)), 1.0)
