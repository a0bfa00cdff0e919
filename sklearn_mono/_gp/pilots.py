"""The fits of the first kernel, which settle what the noise is like for all the others."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.linear_model import RidgeCV

from sklearn_mono._gp.evidence import Evidence, State
from sklearn_mono._gp.mode import Mode, climb
from sklearn_mono._gp.observations import LEAST_SPAN, Observations
from sklearn_mono._gp.plan import Plan
from sklearn_mono._gp.prior import Hypothesis
from sklearn_mono._gp.starts import first_starts
from sklearn_mono._gp.ties import looks_censored
from sklearn_mono._numerics.variance_function import VarianceFunction, fit_variance_function
from sklearn_mono._typing import Vector

MAX_ANCHORINGS = 5
SETTLED = 0.15  # a move of the anchors, over the noise, that ends their iteration
LEAST_SHAPE_DF = 20  # fewer cannot show more than a line does
EXACT_LOG_ODDS = -1.0  # no noise at all is the bolder claim
HOPELESS = 12.0  # a lag of the log posterior that no other kernel will make up
UNPREDICTABLE = 0.4  # a mean absolute error of held-out means, over that of a constant
WORSE_THAN_PLANE = 1.1  # a ratio of squared ones that shows a process to follow the noise
VINDICATED = 0.5  # a ratio of squared ones, where a process is sure, that shows it to follow signal
PLANE_PENALTIES = (0.01, 0.1, 1.0)
STIFF = 2.0  # the cost of a wiggle after that

# In standard deviations of the response.
NEARLY_EXACT = 0.1  # less noise leaves no bias to speak of where a response is cut off
CLEARLY_NOISY = 0.25  # an exact fit could only mimic more noise


@dataclass(frozen=True)
class Member:
    """A hypothesis at its mode. `shape` made the shape of the noise in its data."""

    evidence: Evidence
    mode: Mode
    shape: VarianceFunction | None = None

    def state(self) -> State:
        """Set the hyperparameters of the mode."""
        return self.evidence.state(self.mode.x)

    def held_out_error(self, power: int = 1, weights: Vector | None = None) -> float:
        """Average a power of the error when each mean is predicted from all the others."""
        errors = np.abs(self.state().held_out() - self.evidence.data.mean)
        return float(np.average(errors**power, weights=weights))

    def is_unpredictable(self) -> bool:
        """Whether held-out means are mostly noise to it, and not just one or two extreme ones."""
        return self.held_out_error() > UNPREDICTABLE * float(np.abs(self.evidence.data.mean).mean())

    @property
    def noise_std(self) -> float:
        """The typical deviation of a mean's learned noise."""
        return float(np.sqrt(self.state().learned_noise.mean()))

    @property
    def score(self) -> float:
        """The log posterior at the mode, with the prior odds of the hypothesis."""
        return self.mode.value + (0.0 if self.evidence.hypothesis.noisy else EXACT_LOG_ODDS)


def find_pilots(data: Observations, whole: Observations, plan: Plan) -> list[Member]:
    """Fit the first kernel as planned, and also without noise unless the runs rule that out.

    `data` may be a part of the `whole` design, which decides what the runs can be.
    """
    may_be_exact = not (whole.df.any() or whole.known.any())
    is_cut_off = all(looks_censored(part.mean, part.sides) for part in (data, whole))
    hypothesis = plan.hypothesis(data)
    pilot = None
    if may_be_exact and plan.link and is_cut_off:
        pilot = _search(replace(hypothesis, censored=True, uneven=False), data, plan)
    if pilot is None or pilot.noise_std > NEARLY_EXACT:
        pilot = settle(_first_fit(hypothesis, data, plan), tune=True)
        if hypothesis.link and hypothesis.noisy:
            pilot = _unless_following_noise(pilot)
    if not (hypothesis.noisy and may_be_exact) or pilot.noise_std > CLEARLY_NOISY:
        return [pilot]

    evidence = Evidence(replace(pilot.evidence.hypothesis, noisy=False), data)
    same = evidence.prior.whiten(pilot.evidence.prior.scores(pilot.mode.x))
    exact = Member(evidence, climb(evidence, max([same, np.zeros(len(same))], key=evidence.value)))
    return [pilot] if exact.mode.value < pilot.mode.value - HOPELESS else [pilot, exact]


def _unless_following_noise(member: Member) -> Member:
    """Start again from a plane, without a link and stiffly, if a plane predicts clearly better.

    The evidence takes the noise to be normal. Under heavy tails it would rather bend the process
    through a large run, and a link magnifies that.

    A plane also predicts the lone points of a true wave better. But the process then wins by far
    where the runs crowd, as those of a sequential design do, and so it is kept.
    """
    data = member.evidence.data
    if not member.is_unpredictable():
        return member
    error = member.held_out_error(power=2)
    plane = RidgeCV(PLANE_PENALTIES).fit(data.X, data.mean)  # by leaving out each point in turn
    fitted = plane.predict(data.X)
    if error < -WORSE_THAN_PLANE * plane.best_score_ or np.ptp(fitted) <= LEAST_SPAN:
        return member
    hypothesis = member.evidence.hypothesis
    stiff = replace(hypothesis, link=False, wiggle_cost=hypothesis.wiggle_cost + STIFF)
    data = replace(data, anchor=fitted, held_out=fitted, shape=np.ones(len(data)))
    evidence = Evidence(stiff, data)
    other = Member(evidence, climb(evidence, np.zeros(evidence.prior.root.shape[1])))
    if WORSE_THAN_PLANE * other.held_out_error(power=2) >= error:
        return member
    sureness = member.state().held_out_precision()
    own, plain = (fit.held_out_error(power=2, weights=sureness) for fit in (member, other))
    return member if own < VINDICATED * plain else other


def _search(hypothesis: Hypothesis, data: Observations, plan: Plan) -> Member:
    evidence = Evidence(hypothesis, data)
    starts = first_starts(evidence, plan.n_restarts, plan.rng)
    modes = plan.map(partial(climb, evidence), starts, "Starts")
    return Member(evidence, max(modes, key=lambda mode: mode.value))


def _first_fit(hypothesis: Hypothesis, data: Observations, plan: Plan) -> Member:
    """Find first anchors by a simpler fit, since the raw means would reinforce their own errors.

    Unless replicates measure the noise, it is even at first: uneven noise could write off the one
    run at the foot of a steep slope. And where the means are hard to predict, there is no link at
    first: with one, a rough process could pass skewed noise off as signal.
    """
    simpler = replace(hypothesis, uneven=hypothesis.uneven and bool(data.df.any()))
    member = _search(simpler if hypothesis.noisy else hypothesis, data, plan)
    if hypothesis.link and hypothesis.noisy and member.is_unpredictable():
        member = _search(replace(simpler, link=False), data, plan)
    first = member.evidence.hypothesis
    if (first.link, first.uneven) == (hypothesis.link, hypothesis.uneven):
        return member
    evidence = Evidence(hypothesis, _anchored(member.state()))
    start = evidence.prior.whiten(member.evidence.prior.scores(member.mode.x))
    return Member(evidence, climb(evidence, start))


def _anchored(state: State) -> Observations:
    """Move the anchors to the fitted means, unless those are level and so define no link."""
    data = state.data
    fitted = state.fitted()
    anchor = fitted if np.ptp(fitted) > LEAST_SPAN else data.anchor
    return replace(data, anchor=anchor, held_out=state.held_out(along_tangents=True))


def settle(member: Member, tune: bool) -> Member:
    """Move the anchors to the fitted means until they stay, and then measure the noise's shape."""
    hypothesis = member.evidence.hypothesis
    noisy = hypothesis.noisy or member.evidence.data.known.any()
    if not (noisy and (hypothesis.link or hypothesis.varying_noise)) or hypothesis.censored:
        return member

    def given(data: Observations) -> Member:
        evidence = member.evidence.given(data)
        mode = climb(evidence, member.mode.x, member.mode.covariance) if tune else member.mode
        return replace(member, evidence=evidence, mode=mode)

    for _ in range(MAX_ANCHORINGS):
        data = member.evidence.data
        state = member.state()
        member = given(_anchored(state))
        moves = (member.evidence.data.anchor - data.anchor) * state.stretch
        if moves @ moves <= SETTLED**2 * state.noise.sum():
            break

    data = member.evidence.data
    if not hypothesis.uneven or data.df.sum() < LEAST_SHAPE_DF:
        return member
    deviation = member.state().run_std
    ratio = data.scatter / np.maximum(data.df, 1) / deviation**2
    shape = fit_variance_function(data.noise_level, ratio, data.df, data.X)
    if not shape.coef.any():
        return replace(member, shape=None)
    return replace(given(replace(data, shape=shape(data.noise_level, data.X))), shape=shape)
