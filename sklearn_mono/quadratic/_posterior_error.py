"""What the posterior leaves out: lack of fit, common or uneven noise, and the pull of a constraint.

The posterior mean moves with the runs by its covariance times their information, so near the data
it is a linear smoother. Its sampling error under the noise that the runs show is compared with that
under the model's noise, and the excess is added to the posterior, as is any lack of fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from sklearn_mono._inference.uncertainty import matrix_root
from sklearn_mono._prediction.run_noise import MeasuredNoise
from sklearn_mono._prediction.smoother import FormError, LinearSmoother, dot_rows
from sklearn_mono._prediction.surface_error import CoefficientError, ErrorPart, SurfaceError
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.quadratic._free_fit import fit_freely
from sklearn_mono.quadratic._surface import SurfaceDraws
from sklearn_mono.quadratic._working_runs import WorkingRuns

MATCHED_LEVEL = 0.975  # the quantile at which Student's t is compared with the posterior


@dataclass(frozen=True)
class Additions:
    """The errors to add to a posterior, and the noise of a run."""

    noise: MeasuredNoise
    errors: list[CoefficientError]
    form_error: FormError | None
    misfit_share: float = 0.0  # of the noise; the errors hold that much of it already
    shifts: Vector | float = 0.0  # of the intercept of each draw


@saved
@dataclass(frozen=True)
class PosteriorError:
    """What a Bayesian fit keeps for its intervals, beside the draws."""

    working: WorkingRuns  # about the posterior mean
    draws: SurfaceDraws
    sigma: float  # the model's deviation of one working run

    def at(self, X: Matrix, f: Vector, *, with_form: bool = True) -> SurfaceError | None:
        """Describe what must be added at rows where the mean surface is `f`, if anything."""
        added = self.additions
        parts = [error.at(X, self.working.basis) for error in added.errors]
        if (form := added.form_error) is not None:
            parts += (form if with_form else form.beyond_box()).at(X, f, self.working.basis)
        return SurfaceError(parts) if parts else None

    @property
    def shifted_draws(self) -> SurfaceDraws:
        """The draws, with any error that is added to their intercepts."""
        return replace(self.draws, intercept=self.draws.intercept + self.additions.shifts)

    @cached_property
    def additions(self) -> Additions:
        """Linearise the posterior mean, and judge it by the runs."""
        working = self.working
        runs = working.runs
        level = working.levels()
        if not self.sigma:  # a constant response
            noise = MeasuredNoise(runs, level, runs.totals / runs.totals.sum())
            return Additions(noise, [], FormError.of_equal_runs(runs))

        design = working.design()
        root, learnt = self._axes(design)
        influence = design @ root @ root.T
        influence *= runs.totals[:, None]
        noise = MeasuredNoise(runs, working.gains * level, dot_rows(design, influence), level)
        is_replicated = noise.is_pure or noise.shares is not None
        if not (noise.is_measured and (is_replicated or runs.is_scrutinised)):
            return Additions(noise, [], None)

        variances, df = working.variances(noise, trusts_family=True)
        bias = CoefficientError(self.sigma * root * np.sqrt(1 - learnt), np.inf)
        smoother = LinearSmoother(design, influence, noise, variances, df, working.gain, bias)
        errors = self._of_constraints(design)
        has_copies = runs.is_scrutinised and (noise.replicates.runs < runs.totals - 1 / 2).any()
        if noise.shares is not None or np.ptp(variances) > 0 or has_copies:
            first, *others = smoother.sampling_errors()
            lean = noise.lean if working.gain is None else 0.0
            sampling = [_excess(first, self.sigma * root, learnt), *others]
            errors += [replace(error, lean=lean) for error in sampling]
        form = smoother.form_error()
        found = Additions(noise, errors, form, 0.0 if form is None else form.share)
        return found if is_replicated else self._as_shift(found)

    def _as_shift(self, found: Additions) -> Additions:
        """Move each draw as a whole by the errors' typical size, so that it stays monotone."""
        working = self.working
        X = working.runs.X
        parts = [error.at(X, working.basis) for error in found.errors]
        if found.form_error is not None:
            parts += found.form_error.at(X, working.levels(), working.basis)
        if not parts:
            return found
        sizes = (np.hypot.reduce(part.std[:, None], keepdims=True) for part in parts)
        typical = [ErrorPart.of_root(size, p.df) for size, p in zip(sizes, parts, strict=True)]
        shifts = SurfaceError(typical).sample(len(self.draws.coef), np.random.default_rng(0))[0]
        shifts = (shifts - shifts.mean()) / np.sqrt(len(X))
        return Additions(found.noise, [], None, found.misfit_share, shifts)

    def _of_constraints(self, design: Matrix) -> list[CoefficientError]:
        """Allow for the posterior's push away from a constraint that the free fit breaks.

        No draw is level where the truth may be. The mean square distance from the free fit is added
        as an error of the intercept, which keeps the draws monotone.
        """
        working = self.working
        step = fit_freely(working, design, is_shrunk=True, fits_dispersion=True).step
        if (working.surface.space.cone.min_slopes(working.surface.coef + step[1:]) >= 0).all():
            return []
        distance = np.hypot.reduce(design @ step) / np.hypot.reduce(working.gains)
        return [CoefficientError(distance * np.eye(len(step), 1), np.inf)]

    def _axes(self, design: Matrix) -> tuple[Matrix, Vector]:
        """Factor the posterior covariance over sigma**2, with the runs' share in each precision."""
        coef = np.column_stack([self.draws.intercept, self.draws.coef])
        coef = (coef - coef.mean(axis=0)) / self.sigma
        root = matrix_root(coef.T @ coef / len(coef))
        loads = np.sqrt(self.working.runs.totals)[:, None] * (design @ root)
        learnt, axes = np.linalg.eigh(loads.T @ loads)
        return root @ axes / np.sqrt(np.maximum(learnt, 1.0)), np.clip(learnt, 0.0, 1.0)


def _excess(error: CoefficientError, root: Matrix, learnt: Vector) -> CoefficientError:
    """Keep what a sampling error has beyond the model's own, which is `learnt` along each axis."""
    widening = special.stdtrit(error.df, MATCHED_LEVEL) / special.ndtri(MATCHED_LEVEL)
    along = widening * np.linalg.lstsq(root, error.root)[0]
    values, axes = np.linalg.eigh(along @ along.T - np.diag(learnt))
    return CoefficientError(root @ axes * np.sqrt(np.maximum(values, 0)) / widening, error.df)
