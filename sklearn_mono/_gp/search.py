"""The search for the members of the average: each kernel at its mode, with noise and without.

1. A *pilot* fits the first kernel, and settles what the noise is like. A second pilot has no noise,
   unless the runs rule that out.
2. Every other kernel is searched from each pilot.
3. On a large design, all this uses a part of the points. The best few members then move to more.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sklearn_mono._gp.average import HOPELESS, NEARLY_EXACT, Member
from sklearn_mono._gp.data import LEAST_SPAN, Observations, looks_censored, plane_slopes
from sklearn_mono._gp.evidence import Evidence, State
from sklearn_mono._gp.guards import SCALE_STEP, against_heavy_tails, against_missed_interaction
from sklearn_mono._gp.mode import Mode, climb
from sklearn_mono._gp.plan import Plan
from sklearn_mono._gp.prior import Hypothesis
from sklearn_mono._gp.sites import climb_with_sites, with_sites
from sklearn_mono._limits import INTERPOLATED_POINTS
from sklearn_mono._numerics.variance_function import VarianceFunction, fit_variance_function
from sklearn_mono._typing import Mask, Vector

MAX_SCREENED = 150  # design points on which every kernel is tried
MAX_EXACT = 3000  # noisy design points; more go through inducing points
REFINING_STEPS = 40
MAX_ANCHORINGS = 5
SETTLED = 0.15  # a move of the anchors, over the noise, that ends their iteration
LEAST_SHAPE_DF = 20  # fewer cannot show more than a line does
CLEARLY_NOISY = 0.25  # in deviations of the response; an exact fit could only mimic more noise
CLEAR_GAIN = 2.0  # of the log posterior, that is worth a further search
LEAST_WEIGHT = 0.03  # of a signed input in a direction of length 1


def find_members(data: Observations, plan: Plan) -> list[Member]:
    """Fit every hypothesis that is worth trying.

    Where the whole design is too large for an exact fit, the result still refers to a part of it.
    """
    order = plan.rng.permutation(len(data))

    def first(n_points: int) -> Observations:
        return data.subset(np.sort(order[:n_points]))

    if data.is_constant:
        return [_unlearned(first(plan.max_tuned), plan)]
    if len(data) > MAX_EXACT:  # the link must reach every mean
        extremes = np.setdiff1d([data.mean.argmin(), data.mean.argmax()], order[:MAX_SCREENED])
        order = np.insert(order[~np.isin(order, extremes)], MAX_SCREENED, extremes)
    screened = first(MAX_SCREENED)
    members = _all_kernels(screened, plan, _pilots(screened, data, plan))
    if len(data) <= MAX_SCREENED:
        return members
    if len(data) <= plan.max_tuned:
        return _carry_over(members, data, plan, tune=True)
    members = _carry_over(members, first(plan.max_tuned), plan, tune=True)
    best = max(members, key=lambda member: member.score)
    if len(data) > (MAX_EXACT if best.is_noisy or data.known.any() else INTERPOLATED_POINTS.most):
        return [best]
    return _carry_over([best], data, plan, tune=False)


def _unlearned(data: Observations, plan: Plan) -> Member:
    """Keep the centre of the prior. Equal results would only teach it that nothing ever changes."""
    evidence = Evidence(plan.hypothesis(data), data)
    center = np.zeros(evidence.prior.n_free)
    return Member(evidence, Mode(center, 0.0, np.eye(len(center)), converged=True))


# The pilots


def _pilots(data: Observations, whole: Observations, plan: Plan) -> list[Member]:
    """Fit the first kernel as planned, and also without noise unless the runs rule that out.

    `data` may be a part of the `whole` design, which decides what the runs can be.
    """
    if plan.likelihood.has_sites:
        return [_settle(_best_of_starts(plan.hypothesis(data), data, plan), tune=True)]
    may_be_exact = not (whole.df.any() or whole.known.any())
    is_cut_off = all(looks_censored(part.mean, part.sides) for part in (data, whole))
    hypothesis = plan.hypothesis(data)
    likelihood = hypothesis.likelihood
    pilot = None
    if may_be_exact and plan.likelihood.link and is_cut_off:
        pilot = _best_of_starts(hypothesis.assuming(censored=True, uneven=False), data, plan)
    if pilot is None or pilot.noise_std > NEARLY_EXACT:
        pilot = _settle(_first_fit(hypothesis, data, plan), tune=True)
        if likelihood.link and likelihood.noisy:
            pilot = against_heavy_tails(pilot)
    if not (likelihood.noisy and may_be_exact) or pilot.noise_std > CLEARLY_NOISY:
        return [pilot]

    evidence = Evidence(pilot.evidence.hypothesis.assuming(noisy=False), data)
    starts = [pilot.start_for(evidence), np.zeros(evidence.prior.n_free)]
    exact = Member(evidence, climb(evidence, max(starts, key=evidence.value)))
    return [pilot] if exact.mode.value < pilot.mode.value - HOPELESS else [pilot, exact]


def _first_fit(hypothesis: Hypothesis, data: Observations, plan: Plan) -> Member:
    """Find first anchors by a simpler fit, since the raw means would reinforce their own errors.

    Unless replicates measure the noise, it is even at first: uneven noise could write off the one
    run at the foot of a steep slope. And where the means are hard to predict, there is no link at
    first: with one, a rough process could pass skewed noise off as signal.
    """
    likelihood = hypothesis.likelihood
    if not likelihood.noisy:
        return _best_of_starts(hypothesis, data, plan)
    simpler = hypothesis.assuming(uneven=likelihood.uneven and bool(data.df.any()))
    member = _best_of_starts(simpler, data, plan)
    if likelihood.link and member.is_unpredictable():
        member = _best_of_starts(simpler.assuming(link=False), data, plan)
    if member.evidence.hypothesis.likelihood == likelihood:
        return member
    evidence = Evidence(hypothesis, _anchored(member.state()))
    return Member(evidence, climb(evidence, member.start_for(evidence)))


def _best_of_starts(hypothesis: Hypothesis, data: Observations, plan: Plan) -> Member:
    """Climb from the prior's centre, from some draws, and from any better start at short scales."""
    evidence = Evidence(hypothesis, data)
    center = np.zeros(evidence.prior.n_free)
    draws = plan.rng.standard_normal((plan.n_restarts, len(center))) / 2
    starts = [center, *draws, *_short_starts(evidence, center)]
    modes = plan.map(partial(climb, evidence), starts, "Starts")
    return Member(evidence, max(modes, key=lambda mode: mode.value))


def _short_starts(evidence: Evidence, rival: Vector) -> list[Vector]:
    """Try ever shorter length scales, in all inputs and in each, down to the points' spacing.

    From a smooth start a wave looks like noise, and the search would end on a flat line. Only the
    best is listed, and only if it clearly beats the `rival`.
    """
    prior = evidence.prior
    n, d = evidence.data.X.shape
    inputs = prior.layout.input
    levels = [len(np.unique(column)) for column in evidence.data.X.T]
    groups = [(np.ones(len(inputs), dtype=bool), min(n ** (1 / d), max(levels) / 2))]
    if d > 1:
        groups += [(inputs == j, min(n / d, levels[j] / 2)) for j in range(d)]
    candidates = []
    for entries, resolution in groups:
        for power in range(1, 2 + int(math.log(max(resolution, 1), SCALE_STEP))):
            scores = prior.center.copy()
            scores[prior.blocks.weights] += entries * math.log(SCALE_STEP**power * math.sqrt(d))
            candidates.append(prior.whiten(scores))
    values = [evidence.value(candidate) for candidate in candidates]
    best = int(np.argmax(values))
    return [candidates[best]] if values[best] > evidence.value(rival) + CLEAR_GAIN else []


def _anchored(state: State) -> Observations:
    """Move the anchors to the fitted means, unless those are level and so define no link."""
    fitted = state.fitted()
    anchor = fitted if np.ptp(fitted) > LEAST_SPAN else state.data.anchor
    return replace(state.data, anchor=anchor, held_out=state.held_out(along_tangents=True))


def _given(member: Member, data: Observations, tune: bool) -> Member:
    """Give a member other anchors or another shape of the noise. With `tune`, its mode follows."""
    evidence = member.evidence.given(data)
    mode = climb(evidence, member.mode.x, member.mode.covariance) if tune else member.mode
    return replace(member, evidence=evidence, mode=mode)


def _reanchor(member: Member, tune: bool = True) -> Member:
    """Move the anchors to the fitted means until they stay."""
    for _ in range(MAX_ANCHORINGS):
        state = member.state()
        member = _given(member, _anchored(state), tune)
        moves = (member.evidence.data.anchor - state.data.anchor) * state.working.slope
        if moves @ moves <= SETTLED**2 * state.working.variance.sum():
            break
    return member


def _settle(member: Member, tune: bool) -> Member:
    """Find the anchors, and then measure the noise's shape."""
    if member.has_sites:
        evidence, mode = member.evidence, member.mode
        if tune:
            evidence, mode = climb_with_sites(evidence, mode)
        return replace(member, evidence=with_sites(evidence, mode.x), mode=mode)
    likelihood = member.evidence.hypothesis.likelihood
    if not (likelihood.needs_anchors and (likelihood.noisy or member.evidence.data.known.any())):
        return member
    member = _reanchor(member, tune)
    data = member.evidence.data
    if not likelihood.uneven or data.df.sum() < LEAST_SHAPE_DF:
        return member
    ratio = data.scatter / np.maximum(data.df, 1) / member.state().working.run_std ** 2
    shape = fit_variance_function(data.noise_level, ratio, data.df, data.X)
    if not shape.coef.any():
        return replace(member, shape=None)
    shaped = replace(data, shape=shape(data.noise_level, data.X))
    return replace(_given(member, shaped, tune), shape=shape)


# The other kernels


def _all_kernels(data: Observations, plan: Plan, pilots: list[Member]) -> list[Member]:
    """Search each further kernel from each pilot, under the same view of the noise."""
    tasks = []
    for pilot in pilots:
        lessons = PilotLessons(pilot)
        for kernel in plan.kernels(data)[1:]:
            hypothesis = replace(pilot.evidence.hypothesis, kernel=kernel)
            evidence = Evidence(hypothesis, pilot.evidence.data)
            tasks.append((evidence, lessons.start_for(evidence), pilot.shape))
    members = pilots + plan.map(_climb_from, tasks, "Kernels")
    least = max(member.score for member in members) - HOPELESS
    return [_second_look(member) if member.score > least else member for member in members]


def _second_look(member: Member) -> Member:
    """Also give a member its own sites, or its own anchors if it lies far from the pilot's."""
    member = against_missed_interaction(member)
    if member.has_sites:
        return _settle(member, tune=True)
    return _reanchor(member) if member.state().tangent_bias() > CLEAR_GAIN else member


def _climb_from(task: tuple[Evidence, Vector, VarianceFunction | None]) -> Member:
    evidence, start, shape = task
    return Member(evidence, climb(evidence, start), shape)


class PilotLessons:
    """What the first kernel has learned, as a start for the others."""

    def __init__(self, pilot: Member) -> None:
        state = pilot.state()
        data = state.data
        self.blocks = state.prior.blocks
        self.scores = state.prior.scores(pilot.mode.x)
        self.log_weights = self.scores[self.blocks.weights][: data.X.shape[1]]
        smooth = state.working.response - (data.mean - state.fitted()) * state.working.slope
        self.slopes = plane_slopes(state.warped, smooth)

    def start_for(self, evidence: Evidence) -> Vector:
        """Keep the warps, the trend and the noise, and guess the terms."""
        prior = evidence.prior
        layout = prior.layout
        scores = prior.center.copy()
        kept = slice(self.blocks.deviations.start)
        scores[kept] = self.scores[kept]
        weights = scores[prior.blocks.weights]
        if len(prior.terms) == 1:
            weights[:] = self.log_weights[layout.input]
            scores[prior.blocks.deviations] = self.scores[self.blocks.deviations][0]
            return prior.whiten(scores)

        relevance = (self.log_weights - self.log_weights.mean()) / 2
        weights[:] = relevance[layout.input] * ~layout.is_curve[layout.term]
        signed = evidence.hypothesis.signed
        for k, feature in enumerate(np.unique(layout.feature[layout.in_direction])):
            direction = self._direction(signed, first=k == 0) * math.sqrt(len(signed))
            positive = np.log(np.maximum(direction, LEAST_WEIGHT))
            weights[layout.feature == feature] = np.where(
                signed, positive, np.arcsinh(2 * direction)
            )
        return prior.whiten(scores)

    def _direction(self, signed: Mask, first: bool) -> Vector:
        """Follow the plane at first, and then the inputs that curve more than they slope."""
        direction = self.slopes / (np.linalg.norm(self.slopes) or 1.0)
        if first:
            return direction
        alternate = np.resize([-1.0, 1.0], len(signed)) * np.where(direction < 0, -1, 1)
        curvature = np.exp(2 * self.log_weights) / np.maximum(np.abs(direction), 3 * LEAST_WEIGHT)
        return np.where(signed, 1, alternate) * curvature / np.linalg.norm(curvature)


# Large designs


def _carry_over(members: list[Member], data: Observations, plan: Plan, tune: bool) -> list[Member]:
    """Move members to a larger design, which also tests them, and keep the best few."""
    pilot = members[0]
    n_before = len(pilot.evidence.data)
    pilot = replace(pilot, evidence=pilot.evidence.given(data))
    if tune:  # the smaller design may have missed a wave
        for start in _short_starts(pilot.evidence, pilot.mode.x):
            pilot = replace(pilot, mode=climb(pilot.evidence, start, max_steps=REFINING_STEPS))
    pilot = _settle(pilot, tune=False)

    moved = []
    for member in [pilot, *members[1:]]:
        alike = member.is_noisy == pilot.is_noisy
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
    member = replace(member, mode=mode)
    return _settle(member, tune=True) if member.has_sites else member
