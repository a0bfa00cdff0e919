"""The errors of the constrained optimum and of the posterior, from which their intervals come.

Near the data each is taken as a linear smoother of the runs, which gives its sampling error and its
lack of fit.

- The optimum is given the error of the free fit, which a binding constraint does not reduce. Where
  the two are further apart than that error explains, their distance counts as a bias.
- The posterior mean moves with the runs by its covariance times their information. Its sampling
  error under the noise that the runs show is compared with that under the model's noise, and the
  excess is added to the posterior, as is any lack of fit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from sklearn_mono._families import Gaussian, LogitNormal, Parameters
from sklearn_mono._inference.uncertainty import matrix_root
from sklearn_mono._limits import PRODUCT_BLOCK, blocks
from sklearn_mono._numerics.quantiles import row_quantiles
from sklearn_mono._prediction.family_laws import FamilyLaw, RunClass
from sklearn_mono._prediction.laws import Law, NotKept
from sklearn_mono._prediction.run_noise import MeasuredNoise
from sklearn_mono._prediction.smoother import FormError, LinearSmoother, dot_rows
from sklearn_mono._prediction.surface_error import Basis, CoefficientError, ErrorPart, SurfaceError
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.quadratic._linearization import WorkingRuns, fit_freely, rejects_family
from sklearn_mono.quadratic._model import FittedQuadratic
from sklearn_mono.quadratic._surface import SurfaceDraws

MATCHED_LEVEL = 0.975  # the quantile at which Student's t is compared with the posterior
MOST_COUNT_DRAWS = 500  # over which the distribution of a count is averaged


@dataclass(frozen=True)
class ErrorSources:
    """The noise of a run, the errors of the coefficients, and the lack of fit."""

    noise: MeasuredNoise
    errors: Sequence[CoefficientError] = ()
    form_error: FormError | None = None
    misfit_share: float = 0.0  # of the measured noise, which the errors hold already

    def parts(self, X: Matrix, f: Vector, basis: Basis, *, with_form: bool) -> list[ErrorPart]:
        """Describe the errors at rows where the surface is `f`, the lack of fit last."""
        parts = [error.at(X, basis) for error in self.errors]
        if (form := self.form_error) is not None:
            parts += (form if with_form else form.beyond_box()).at(X, f, basis)
        return parts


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
        sources, step = self._analysis
        basis = self.working.basis
        parts = sources.parts(X, f, basis, with_form=with_form)
        steps = [basis(X[rows]) @ step for rows in blocks(len(X), len(step), PRODUCT_BLOCK)]
        gap = f - self.working.surface.value(X, "polynomial") - np.concatenate(steps)
        # The gap to the free fit counts in full only where it is large beside that fit's error.
        n_errors = len(sources.errors)
        size = np.hypot(gap, SurfaceError(parts[:n_errors]).std())
        bias = gap * (np.abs(gap) / np.where(size > 0, size, 1.0))
        parts.insert(n_errors, ErrorPart.of_bias(bias))
        return SurfaceError(parts)

    @property
    def sources(self) -> ErrorSources:
        """The noise about the free fit, and that fit's errors."""
        return self._analysis[0]

    @cached_property
    def _analysis(self) -> tuple[ErrorSources, Vector]:
        """Make the free fit. Give its errors, and the step to it from the optimum."""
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
            # Replications without any event agree by chance, so the family's own error is added.
            own = smoother.root_under(variances / noise.replicates.runs)
            errors.append(CoefficientError(own, df))
        errors += [] if free.bias is None else [free.bias]
        return ErrorSources(noise, errors, form, 0.0 if form is None else form.share), free.step

    def variance_ratio(self, X: Matrix, f: Vector) -> Vector:
        """Divide a count's variance by its family's, where the runs reject the family."""
        noise = self.sources.noise
        if not rejects_family(noise):
            return np.ones(len(X))
        return (1 - self.sources.misfit_share) * noise.std(f, X) ** 2

    @property
    def sigma_factor(self) -> float:
        """The factor by which the fitted terms have made the likeliest sigma too small."""
        return float(np.sqrt(self.sources.noise.replicates.runs.sum() / self._residual_df))

    @property
    def sigma_error(self) -> float:
        """The standard error of the log of sigma."""
        return float(1 / np.sqrt(2 * self._residual_df))

    @property
    def _residual_df(self) -> float:
        noise = self.sources.noise
        return max(float(noise.replicates.runs.sum() - np.sum(noise.leverage)), 1.0)


@dataclass(frozen=True)
class PosteriorAtRows:
    """The draws at the rows `X`, and any error of the surface that is `added` to them."""

    fit: FittedQuadratic[SurfaceDraws]
    sigma: Vector
    X: Matrix
    out_of_bounds: str
    added: SurfaceError | None = None

    def _parameters(
        self, draws: Indices | None = None, errors: Matrix | None = None
    ) -> Iterator[tuple[slice, Parameters]]:
        """Yield a few rows at a time, with a column of eta for each draw."""
        fit = self.fit
        surfaces = fit.surface if draws is None else fit.surface.take(draws)
        sigma = self.sigma if draws is None else self.sigma[draws]
        rows = slice(0)
        for f in surfaces.values(fit.inputs(self.X), self.out_of_bounds):
            rows = slice(rows.stop, rows.stop + len(f))
            if errors is not None:
                f += errors[rows]
            yield rows, fit.parameters(self.X[rows], f, sigma)

    def _random_draws(self, n_samples: int, rng: np.random.Generator) -> Iterator[Parameters]:
        """Pick draws at random, and repeat none until all have been used."""
        order = rng.permutation(len(self.sigma))
        errors = None if self.added is None else self.added.sample(n_samples, rng)
        return (at for _, at in self._parameters(order[np.arange(n_samples) % len(order)], errors))


class PosteriorMeanLaw(PosteriorAtRows):
    """The expected response.

    On each side of the median, the distance to a quantile of the draws and that of the added error
    add in squares.
    """

    def mean(self) -> Vector:
        """Average the draws."""
        if isinstance(self.fit.family, Gaussian):
            return self.mean_surface
        return np.concatenate([part.mean(axis=1) for part in self._responses()])

    @cached_property
    def mean_surface(self) -> Vector:
        """The posterior mean of the quadratic, on the scale of the link."""
        return self.fit.surface.mean.value(self.fit.inputs(self.X), self.out_of_bounds)

    def std(self) -> Vector:
        """Find each row's standard deviation."""
        std = self._std_of_draws()
        if self.added is None:
            return std
        error = self.added.std()
        return np.hypot(std, self._changes(-error, error).mean(axis=0))

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Find the quantiles of the draws, and move them out by what is added."""
        lower, median, upper = self._quantiles_of_draws((levels[0], 0.5, levels[1]))
        if self.added is None:
            return np.column_stack([lower, upper])
        score = special.ndtri(levels[0])
        falls, rises = self._changes(self.added.at_score(score), self.added.at_score(-score))
        ends = np.column_stack(
            [median - np.hypot(median - lower, falls), median + np.hypot(upper - median, rises)]
        )
        limits = self.fit.counts.limits(self.X)
        return ends if limits is None else np.clip(ends, 0, limits[:, None])

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Evaluate draws picked at random, each with its own added error."""
        return np.vstack([self.fit.family.mean(at) for at in self._random_draws(n_samples, rng)])

    def _responses(self) -> Iterator[Matrix]:
        return (self.fit.family.mean(at) for _, at in self._parameters())

    def _std_of_draws(self) -> Vector:
        if not isinstance(self.fit.family, Gaussian):
            return np.concatenate([spread(part.T) for part in self._responses()])
        surface = self.fit.surface
        width = surface.coef.shape[1]
        chunks = blocks(len(self.X), width, max(PRODUCT_BLOCK, width**2))
        return np.concatenate([surface.std(self.X[rows], self.out_of_bounds) for rows in chunks])

    def _quantiles_of_draws(self, levels: tuple[float, ...]) -> Matrix:
        """Give a row for each level."""
        return np.hstack([row_quantiles(part, levels) for part in self._responses()])

    def _changes(self, below: Vector, above: Vector) -> Matrix:
        """Find how far the response falls and rises with two errors of the mean surface."""
        fit = self.fit
        moved = self.mean_surface + np.array([below, np.zeros(len(below)), above])
        means = fit.family.mean(fit.parameters(self.X, moved.T, float(self.sigma.mean())))
        return np.diff(means.T, axis=0)


@dataclass(frozen=True, kw_only=True)
class PosteriorBesideNoise(PosteriorMeanLaw):
    """A Gaussian response's mean, as one part of a run.

    Where the noise is the larger part, a run's interval feels little of the posterior but its mean
    and deviation, which cost no pass over the draws. The draws' own quantiles take over gradually,
    and wholly where their deviation is twice that of the noise.
    """

    noise_std: Vector

    def _quantiles_of_draws(self, levels: tuple[float, ...]) -> Matrix:
        std = self._std_of_draws()
        found = self.mean_surface + np.outer(special.ndtri(levels), std)
        if len(rows := np.flatnonzero(std > self.noise_std)):
            there = PosteriorMeanLaw(self.fit, self.sigma, self.X[rows], self.out_of_bounds)
            normal = found[:, rows]
            share = np.minimum(2 - 2 * self.noise_std[rows] / std[rows], 1.0)
            found[:, rows] = normal + share * (there._quantiles_of_draws(levels) - normal)
        return found


class PosteriorCountLaw(PosteriorAtRows):
    """One bounded count: the posterior predictive distribution."""

    @property
    def core(self) -> FamilyLaw:
        """The law that says how a run scatters about its mean."""
        f = PosteriorMeanLaw(self.fit, self.sigma, self.X, self.out_of_bounds).mean_surface
        at = self.fit.parameters(self.X, f, float(self.sigma.mean()))
        return FamilyLaw([RunClass(self.fit.family, at, SurfaceError([]))])

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Find the quantiles, which hold at least the probability between."""
        draws = np.arange(0, len(self.sigma), -(-len(self.sigma) // MOST_COUNT_DRAWS))
        score = special.ndtri(levels[0])
        added = np.zeros(len(self.X)) if self.added is None else self.added.at_score(score) / score
        ends = np.empty((len(self.X), 2))
        for rows, at in self._parameters(draws):
            widened = replace(_by_draw(at), dispersion=np.hypot(at.dispersion, added[rows, None]))
            ends[rows] = np.hstack([self._quantile(level, widened) for level in levels])
        return ends

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw a count about each value of draws picked at random."""
        draws = self._random_draws(n_samples, rng)
        return np.vstack([self.fit.family.draw(_by_draw(at), rng) for at in draws])

    def _quantile(self, level: float, at: Parameters) -> Matrix:
        """Bisect for each row's least count at which the draws' mean CDF reaches `level`."""
        high = np.array(at.limits, dtype=float)
        low = np.full_like(high, -1.0)
        while (high - low > 1).any():
            middle = np.ceil((low + high) / 2)
            is_reached = LogitNormal().cdf(middle, at).mean(axis=1, keepdims=True) >= level
            high = np.where(is_reached, middle, high)
            low = np.where(is_reached, low, middle)
        return high


@saved
@dataclass(frozen=True)
class PosteriorError:
    """What a Bayesian fit keeps for its intervals, beside the draws."""

    working: WorkingRuns  # about the posterior mean
    draws: SurfaceDraws
    sigma: float  # the model's deviation of one working run

    def mean_law(self, posterior: PosteriorMeanLaw) -> PosteriorMeanLaw:
        """Add to the posterior of the mean what it leaves out."""
        _, draws = self._analysis
        added = self._added(posterior, with_form=True)
        return replace(posterior, fit=replace(posterior.fit, surface=draws), added=added)

    def run_law(self, posterior: PosteriorMeanLaw) -> Law:
        """Find the law of one new run at the posterior's rows."""
        fit = posterior.fit
        X = posterior.X
        if isinstance(fit.family, Gaussian):
            sources, _ = self._analysis
            mean_law = self.mean_law(posterior)
            law = sources.noise.law(posterior.mean(), X, mean_law, sources.misfit_share)
            if not self.working.runs.is_scrutinised:
                return law
            parts = mean_law.fit, posterior.sigma, X, posterior.out_of_bounds, mean_law.added
            return replace(law, mean=PosteriorBesideNoise(*parts, noise_std=law.noise_std))
        added = self._added(posterior, with_form=False)  # sigma has absorbed the lack of fit
        return PosteriorCountLaw(fit, posterior.sigma, X, posterior.out_of_bounds, added)

    def _added(self, posterior: PosteriorMeanLaw, *, with_form: bool) -> SurfaceError | None:
        X = posterior.fit.inputs(posterior.X)
        f = posterior.mean_surface
        sources, _ = self._analysis
        parts = sources.parts(X, f, self.working.basis, with_form=with_form)
        return SurfaceError(parts) if parts else None

    @cached_property
    def _analysis(self) -> tuple[ErrorSources, SurfaceDraws]:
        """Linearise the posterior mean. Give the errors to add, and the draws to add them to."""
        working = self.working
        runs = working.runs
        level = working.levels()
        if not self.sigma:  # a constant response
            noise = MeasuredNoise(runs, level, runs.totals / runs.totals.sum())
            return ErrorSources(noise, form_error=FormError.of_equal_runs(runs)), self.draws

        design = working.design()
        root, from_runs = self._principal_axes(design)
        influence = design @ root @ root.T
        influence *= runs.totals[:, None]
        noise = MeasuredNoise(runs, working.gains * level, dot_rows(design, influence), level)
        is_replicated = noise.is_pure or noise.shares is not None
        if not (noise.is_measured and (is_replicated or runs.is_scrutinised)):
            return ErrorSources(noise), self.draws

        variances, df = working.variances(noise, trusts_family=True)
        bias = CoefficientError(self.sigma * root * np.sqrt(1 - from_runs), np.inf)
        smoother = LinearSmoother(design, influence, noise, variances, df, working.gain, bias)
        errors = self._constraint_bias(design)
        has_copies = runs.is_scrutinised and (noise.replicates.runs < runs.totals - 1 / 2).any()
        if noise.shares is not None or np.ptp(variances) > 0 or has_copies:
            first, *others = smoother.sampling_errors()
            lean = noise.lean if working.gain is None else 0.0
            sampling = [_excess_over_model(first, self.sigma * root, from_runs), *others]
            errors += [replace(error, lean=lean) for error in sampling]
        form = smoother.form_error()
        sources = ErrorSources(noise, errors, form, 0.0 if form is None else form.share)
        if is_replicated:
            return sources, self.draws
        shifted = replace(self.draws, intercept=self.draws.intercept + self._shifts(sources))
        return replace(sources, errors=(), form_error=None), shifted

    def _shifts(self, sources: ErrorSources) -> Vector | float:
        """Draw errors of the intercept, which keep a draw monotone, to stand for these errors.

        Each part gets its root mean square over the design points.
        """
        working = self.working
        X = working.runs.X
        parts = sources.parts(X, working.levels(), working.basis, with_form=True)
        if not parts:
            return 0.0
        sizes = (np.hypot.reduce(part.std[:, None], keepdims=True) for part in parts)
        typical = [ErrorPart.of_root(size, p.df) for size, p in zip(sizes, parts, strict=True)]
        shifts = SurfaceError(typical).sample(len(self.draws.coef), np.random.default_rng(0))[0]
        return (shifts - shifts.mean()) / np.sqrt(len(X))

    def _constraint_bias(self, design: Matrix) -> list[CoefficientError]:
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

    def _principal_axes(self, design: Matrix) -> tuple[Matrix, Vector]:
        """Factor the posterior covariance over sigma**2, with a column for each axis.

        Also give the share of the precision along each axis that comes from the runs.
        """
        coef = np.column_stack([self.draws.intercept, self.draws.coef])
        coef = (coef - coef.mean(axis=0)) / self.sigma
        root = matrix_root(coef.T @ coef / len(coef))
        loads = np.sqrt(self.working.runs.totals)[:, None] * (design @ root)
        from_runs, axes = np.linalg.eigh(loads.T @ loads)
        return root @ axes / np.sqrt(np.maximum(from_runs, 1.0)), np.clip(from_runs, 0.0, 1.0)


@saved
@dataclass(frozen=True)
class PosteriorOnly(NotKept):
    """Stands in for a `PosteriorError` whose runs were not saved. There is no law of a run."""

    def mean_law(self, posterior: PosteriorMeanLaw) -> PosteriorMeanLaw:
        """Add nothing."""
        return posterior


def _excess_over_model(
    error: CoefficientError, root: Matrix, from_runs: Vector
) -> CoefficientError:
    """Keep what a sampling error has beyond the model's, whose variances are `from_runs`."""
    widening = special.stdtrit(error.df, MATCHED_LEVEL) / special.ndtri(MATCHED_LEVEL)
    along = widening * np.linalg.lstsq(root, error.root)[0]
    values, axes = np.linalg.eigh(along @ along.T - np.diag(from_runs))
    return CoefficientError(root @ axes * np.sqrt(np.maximum(values, 0)) / widening, error.df)


def spread(draws: Matrix) -> Vector:
    """Find the deviation of each column, without squaring extreme units."""
    span = np.ptp(draws, axis=0)
    return span * ((draws - draws[0]) / np.where(span > 0, span, 1.0)).std(axis=0)


def _by_draw(at: Parameters) -> Parameters:
    """Make the limits a column, to go with a column of eta for each draw."""
    return replace(at, limits=np.asarray(at.limits)[:, None])
