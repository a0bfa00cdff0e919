"""The members of the average: each kernel at its mode, with noise and without."""

import math
from dataclasses import replace

import numpy as np

from sklearn_mono._gp.evidence import Evidence
from sklearn_mono._gp.mode import Mode, climb
from sklearn_mono._gp.observations import Observations
from sklearn_mono._gp.pilots import HOPELESS, NEARLY_EXACT, Member, find_pilots, settle
from sklearn_mono._gp.plan import Plan
from sklearn_mono._gp.starts import Guide, interaction_start, short_start
from sklearn_mono._limits import INTERPOLATED_POINTS
from sklearn_mono._numerics.variance_function import VarianceFunction
from sklearn_mono._typing import Vector

MAX_SCREENED = 150  # design points on which every kernel is tried
MAX_EXACT = 3000  # noisy design points; more go through inducing points
REFINING_STEPS = 40


def find_members(data: Observations, plan: Plan) -> list[Member]:
    """Fit every hypothesis. On a large design, try all on a part and go on with the best few.

    Where the whole design is too large for an exact fit, the result still refers to a part of it.
    """
    order = plan.rng.permutation(len(data))
    if data.is_constant:
        return [_unlearned(data.subset(np.sort(order[: plan.max_tuned])), plan)]
    if len(data) > MAX_EXACT:  # the link must reach every mean
        extremes = np.setdiff1d([data.mean.argmin(), data.mean.argmax()], order[:MAX_SCREENED])
        order = np.insert(order[~np.isin(order, extremes)], MAX_SCREENED, extremes)
    screened = data.subset(np.sort(order[:MAX_SCREENED]))
    members = _explore(screened, plan, find_pilots(screened, data, plan))
    if len(data) <= MAX_SCREENED:
        return members
    if len(data) <= plan.max_tuned:
        return _carry_over(members, data, plan, tune=True)
    members = _carry_over(members, data.subset(np.sort(order[: plan.max_tuned])), plan, tune=True)
    best = max(members, key=lambda member: member.score)
    is_noisy = best.evidence.hypothesis.noisy or data.known.any()
    if len(data) > (MAX_EXACT if is_noisy else INTERPOLATED_POINTS.most):
        return [best]
    return _carry_over([best], data, plan, tune=False)


def _unlearned(data: Observations, plan: Plan) -> Member:
    """Keep the centre of the prior. Equal results would only teach it that nothing ever changes."""
    evidence = Evidence(plan.hypothesis(data), data)
    center = np.zeros(evidence.prior.root.shape[1])
    return Member(evidence, Mode(center, 0.0, np.eye(len(center)), converged=True))


def _explore(data: Observations, plan: Plan, pilots: list[Member]) -> list[Member]:
    """Search each further kernel from each pilot, under the same view of the noise."""
    tasks = []
    for pilot in pilots:
        guide = Guide(pilot.evidence, pilot.mode.x)
        for kernel in plan.kernels(data)[1:]:
            hypothesis = replace(pilot.evidence.hypothesis, kernel=kernel)
            evidence = Evidence(hypothesis, pilot.evidence.data)
            tasks.append((evidence, guide.start(evidence), pilot.shape))
    members = pilots + plan.map(_climb_from, tasks, "Kernels")
    best = max(member.score for member in members)
    return [
        _with_interaction(member) if member.score > best - HOPELESS else member
        for member in members
    ]


def _with_interaction(member: Member) -> Member:
    """Search again from a noisy sum of curves, and keep the result if it is better beyond doubt."""
    evidence = member.evidence
    is_sum = evidence.prior.layout.is_curve.any()
    is_measured = evidence.data.df.any()
    if not (is_sum and evidence.hypothesis.noisy) or is_measured or member.noise_std < NEARLY_EXACT:
        return member
    mode = climb(evidence, interaction_start(evidence, member.mode.x))
    return replace(member, mode=mode) if mode.value > member.mode.value + HOPELESS else member


def _climb_from(task: tuple[Evidence, Vector, VarianceFunction | None]) -> Member:
    evidence, start, shape = task
    return Member(evidence, climb(evidence, start), shape)


def _carry_over(members: list[Member], data: Observations, plan: Plan, tune: bool) -> list[Member]:
    """Move members to a larger design, which also tests them, and keep the best few."""
    pilot = members[0]
    n_before = len(pilot.evidence.data)
    pilot = replace(pilot, evidence=pilot.evidence.given(data))
    # A wave that the smaller design missed.
    if tune and (short := short_start(pilot.evidence, pilot.mode.x)) is not None:
        pilot = replace(pilot, mode=climb(pilot.evidence, short, max_steps=REFINING_STEPS))
    pilot = settle(pilot, tune=False)

    moved = []
    for member in [pilot, *members[1:]]:
        alike = member.evidence.hypothesis.noisy == pilot.evidence.hypothesis.noisy
        evidence = member.evidence.given(pilot.evidence.data if alike else data)
        covariance = member.mode.covariance * math.sqrt(n_before / len(data))
        value = evidence.value(member.mode.x) if len(members) > 1 else member.mode.value
        mode = replace(member.mode, value=value, covariance=covariance)
        moved.append(Member(evidence, mode, pilot.shape if alike else None))
    if not tune:
        return moved
    moved.sort(key=lambda member: -member.score)
    return plan.map(_refine, moved[: plan.n_finalists(len(data))], "Finalists")


def _refine(member: Member) -> Member:
    mode = climb(member.evidence, member.mode.x, member.mode.covariance, REFINING_STEPS)
    return replace(member, mode=mode)
