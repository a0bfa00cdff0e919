"""The fit of the published model, from the user's data to a posterior and its description."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._gp.coding import Coding
from sklearn_mono._gp.kernel import Sites
from sklearn_mono._gp.noise import RunNoise
from sklearn_mono._gp.plan import Plan
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._gp.report import Report
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._typing import Matrix, Signs
from sklearn_mono.gaussian_process._published.hyperparameters import find_mode
from sklearn_mono.gaussian_process._published.placement import Job, fit_by_ep
from sklearn_mono.gaussian_process._published.prior import BEND
from sklearn_mono.gaussian_process._published.problem import (
    Settings,
    build_model,
    locate_constraints,
)
from sklearn_mono.gaussian_process._published.scmc import fit_by_scmc


@dataclass(frozen=True)
class Outcome:
    """A monotone fit, as the estimator stores it. The posterior, sites and violation are coded."""

    coding: Coding
    posterior: Posterior
    report: Report
    noise: float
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
    settings: Settings,
    inference: str,
    plan: Plan,
) -> Outcome:
    """Sample the posterior by "scmc" or by "ep"."""
    coding, model = build_model(runs.X, runs.y, signs, settings)
    region, sites = locate_constraints(model, coding, signs, bounds, given)
    model, mode = find_mode(model, plan.rng, plan.n_jobs, plan.verbose)
    job = Job(model, mode, region, sites, plan.rng, plan.n_jobs, plan.verbose)
    fit = (fit_by_scmc if inference == "scmc" else fit_by_ep)(job, plan.n_draws)

    theta = np.array([model.prior.complete(free) for free in fit.draws])
    *lengths, variance, noise = np.exp(theta[:, :BEND]).mean(axis=0).tolist()
    unit = model.unit * coding.y_span
    bend = float(theta[:, BEND].mean())
    report = Report(np.array(lengths) * np.abs(coding.span), variance * unit * unit, bend)
    run_noise = RunNoise(math.sqrt(noise), math.sqrt(noise), warped=True)
    return Outcome(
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
