"""The fit of the published model, from the user's data to a posterior and its description."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._gp.average import Report
from sklearn_mono._gp.box import WarpedBox
from sklearn_mono._gp.coding import Coding, snap
from sklearn_mono._gp.falls import FallSearch
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._gp.noise import RunNoise
from sklearn_mono._gp.plan import MIN_LINKED_VALUES, Plan
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector
from sklearn_mono.gaussian_process._published.hyperparameters import find_mode
from sklearn_mono.gaussian_process._published.model import GolchiModel
from sklearn_mono.gaussian_process._published.placement import Job, fit_by_ep
from sklearn_mono.gaussian_process._published.prior import (
    BEND,
    LENGTHS,
    NOISE,
    VARIANCE,
    GolchiPrior,
)
from sklearn_mono.gaussian_process._published.scmc import fit_by_scmc


@dataclass(frozen=True)
class GolchiSettings:
    """What the user chose, in the user's units. None and NaN mark what is to be learned."""

    length_scale: Vector
    variance: float | None
    noise: float | None
    warp: bool
    chi2: bool
    normalize: bool


@dataclass(frozen=True)
class MonotoneFit:
    """A monotone fit, as the estimator stores it. The posterior, sites and violation are coded."""

    coding: Coding
    posterior: Posterior
    report: Report
    noise: float | None  # the variance of a run, if it is one number
    kernel_weights: dict[str, float]
    signs: Signs
    sites: Sites
    violation: float
    steps: Matrix  # tau, the effective sample size and the acceptance rate


def fit_published(
    runs: Runs,
    signs: Signs,
    bounds: Matrix,
    given: Sites | None,
    settings: GolchiSettings,
    inference: str,
    plan: Plan,
) -> MonotoneFit:
    """Sample the posterior by "scmc" or by "ep"."""
    coding, model = build_model(runs.X, runs.y, signs, settings)
    search, sites = _locate_constraints(model, coding, signs, bounds, given, plan)
    model, mode = find_mode(model, plan.rng, plan.n_jobs, plan.verbose)
    job = Job(model, mode, search, sites, plan.rng, plan.n_jobs, plan.verbose)
    fit = (fit_by_scmc if inference == "scmc" else fit_by_ep)(job, plan.n_draws)

    theta = np.array([model.prior.complete(free) for free in fit.draws])
    *lengths, variance, noise = np.exp(theta[:, :BEND]).mean(axis=0).tolist()
    unit = model.unit * coding.y_span
    bend = float(theta[:, BEND].mean())
    report = Report(np.array(lengths) * np.abs(coding.span), variance * unit * unit, bend)
    run_noise = RunNoise(math.sqrt(noise), math.sqrt(noise), warped=True)
    return MonotoneFit(
        coding,
        Posterior(fit.posterior, run_noise),
        report,
        noise * unit * unit,
        {"matern52": 1.0},
        signs,
        fit.sites,
        fit.violation,
        fit.steps,
    )


def build_model(
    X: Matrix, y: Vector, signs: Signs, settings: GolchiSettings
) -> tuple[Coding, GolchiModel]:
    """Code and pool the runs, in an order that does not depend on that of the rows."""
    coding = Coding.of(X, y, signs, math.sqrt(settings.variance or settings.noise or 0))
    u = snap(coding.response(y))
    points = pool_runs(snap(coding.inputs(X)), u, np.ones(len(u)))
    index: Indices
    # Rows that are mere copies say nothing of the noise.
    if settings.noise == 0 or (settings.noise is None and not points.scatter.any()):
        u = snap(points.mean)
        index = np.arange(len(points))
    else:
        order = np.lexsort((u, points.index))
        u = u[order]
        index = points.index[order]

    center = float(u.mean()) if settings.normalize else -coding.y_origin / coding.y_span
    unit = math.sqrt(np.mean((u - center) ** 2)) or 1.0
    prior = _prior(settings, coding, unit, np.ptp(points.X, axis=0) > 0)
    model = GolchiModel(points.X, u, index, center, unit, prior)
    can_warp = settings.warp and len(np.unique(u)) >= MIN_LINKED_VALUES
    return coding, model if can_warp else model.unwarped()


def _prior(settings: GolchiSettings, coding: Coding, unit: float, varies: Mask) -> GolchiPrior:
    log_span = np.log(np.abs(coding.span))
    log_unit = 2 * math.log(unit * coding.y_span)
    fixed = np.full(len(varies) + 4, np.nan)
    unseen = ~varies & np.isnan(settings.length_scale)
    fixed[LENGTHS] = np.where(unseen, np.inf, np.log(settings.length_scale) - log_span)
    for position, value in [(VARIANCE, settings.variance), (NOISE, settings.noise)]:
        if value is not None:
            fixed[position] = math.log(value) - log_unit if value else -math.inf
    if not settings.chi2:
        return GolchiPrior(snap(fixed))
    log_units = np.r_[log_span, log_unit]
    return GolchiPrior(snap(fixed), np.zeros_like(log_units) if settings.normalize else log_units)


def _locate_constraints(
    model: GolchiModel,
    coding: Coding,
    signs: Signs,
    bounds: Matrix,
    given: Sites | None,
    plan: Plan,
) -> tuple[FallSearch, Sites | None]:
    """Code the box and any given derivative points, without the inputs that have no effect."""
    low, high = coding.box(bounds)
    box = WarpedBox(low, high, np.zeros(len(low)), list(plan.factors))
    matters = ~np.isinf(model.prior.fixed[LENGTHS])
    rising = np.flatnonzero((signs != 0) & matters & (low < high))
    search = FallSearch(box, rising, box.locate(box.clip(model.X))[0], plan.rng)
    if given is None:
        return search, None
    return search, Sites(snap(coding.inputs(given.X)), given.wrt)[matters[given.wrt]]
