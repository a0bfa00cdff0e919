"""From observations to a posterior.

1. `search` finds the mode of each kernel's hyperparameters.
2. `average` weighs the kernels, and draws hyperparameters about their modes.
3. `conditioning` makes a process for each draw.
4. `mixture` picks the few processes that stand for all.
5. `signs` moves those as little as it takes to keep the signs in a box.
6. `box` extends their mixture beyond the box, and `noise` adds what it does not see.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._gp.average import Average, Draw, average
from sklearn_mono._gp.box import Curve, Extension, WarpedBox, face_slopes
from sklearn_mono._gp.conditioning import condition, condition_on_many
from sklearn_mono._gp.data import Observations
from sklearn_mono._gp.falls import TOLERANCE, FallSearch
from sklearn_mono._gp.family_noise import family_noise, with_shrinkage
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._gp.mixture import Marginals, Mixture
from sklearn_mono._gp.noise import (
    RunNoise,
    given_noise,
    learned_noise,
    widening_at_rare_values,
)
from sklearn_mono._gp.plan import Plan
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._gp.process import FactoredProcess
from sklearn_mono._gp.search import find_members
from sklearn_mono._gp.signs import Constrained, Projector, guess_signs
from sklearn_mono._gp.tallies import Tallies
from sklearn_mono._gp.warps import unwarp_inputs
from sklearn_mono._limits import INTERPOLATED_POINTS
from sklearn_mono._prediction.ties import doubt_at_ties
from sklearn_mono._typing import Matrix, Signs

# How far the box reaches past the data, in their warped ranges.
MARGIN_POINTS = 3.0  # without bounds, so many typical gaps between two design points
MAX_MARGIN = 0.15
MAX_REACH = 1.0  # with bounds; further out a process knows no more than a straight line does

N_MATCHED = 256  # rows at which a few draws are to stand for all
KEPT_BY_SCARCITY = 12  # draws, if the design has no spare point
LEAST_CONFLICT = 10.0  # a loss of log density to the signs that calls for other hyperparameters
MAX_ATTEMPTS = 3
RIPPLE_NOISE = 2.0  # the deviation of the noise that smooths ripples away, over their depth
STIFFENING = 4.0  # of the cost of wiggles, from one attempt to the next


@dataclass(frozen=True)
class Fit:
    """A posterior, its draws, its signs, where it was held to them, and the largest fall left."""

    posterior: Posterior
    average: Average
    signs: Signs
    held: Sites
    violation: float = 0.0


def fit_posterior(data: Observations, plan: Plan, bounds: Matrix | None = None) -> Fit:
    """Fit a process. `bounds` has the coded low and high corners as rows, if they were stated."""
    if not (plan.likelihood.noisy or data.known.all()):
        INTERPOLATED_POINTS.check(len(data), "A process that passes through its runs would have")
    if data.is_constant:  # a level surface keeps every sign
        exact = replace(plan.likelihood, noisy=False)
        plan = replace(plan, signed=None, guessed=None, likelihood=exact, averaged=False)
    varies = np.ptp(data.design, axis=0) > 0
    if plan.signed is not None and (rising := plan.signed & varies).any():
        attempts = _attempts(data, plan, bounds, rising.astype(int))
        best = min(attempts, key=lambda attempt: attempt.found.error)
        return replace(best, data=data).fit()  # the noise that an attempt added was not given

    free = FreeProcesses.of(data, plan, bounds)
    if plan.guessed is not None:
        signs = guess_signs(free.factored, free.average.shares, free.box_of_runs, plan.rng)
        signs *= plan.guessed & varies
        while signs.any():  # if the processes resist, give up the sign that strains them most
            projector = free.projector(signs)
            if free.resists(projector):
                inputs = projector.held_places().inputs
                strain = np.bincount(inputs, minlength=len(signs)).astype(float)
            elif (held := free.finish(projector, signs)).is_sound:
                return held.fit()
            else:
                strain = held.found.tilt
            signs = signs * (strain < strain.max())
    return free.fit()


def _attempts(
    data: Observations, plan: Plan, bounds: Matrix | None, signs: Signs
) -> Iterator["HeldProcesses"]:
    """Fit and constrain. If the fit resists the signs, try again with more noise.

    Ripples among the runs, as beside the kinks of a mostly level response, may need only that.
    Otherwise what looked like signal may be noise, and the search is repeated too: without its
    weightiest kernel, at a higher cost of wiggles, and with as much more noise as a monotone
    surface must leave unexplained.
    """
    drawn = None
    for attempt in range(MAX_ATTEMPTS):
        free = FreeProcesses.of(data, plan, bounds, drawn)
        projector = free.projector(signs)
        ripple = 0.0
        if attempt or not free.resists(projector):
            held = free.finish(projector, signs)
            yield held
            if held.is_sound:
                return
            ripple = projector.search.ripple(held.found.mixture)

        drawn = None
        if plan.likelihood.noisy:
            misfit = projector.search.misfit(free.mixture)
            if not attempt and ripple > max(math.sqrt(misfit), TOLERANCE):
                drawn = free.average
                ripple *= RIPPLE_NOISE
            extra = max(misfit, ripple**2) / data.unit**2
            data = replace(data, known=2 * data.known + min(extra, 1.0))
        refuted = (*plan.refuted, free.average.weightiest[0].kernel)
        plan = replace(plan, stiffness=STIFFENING * plan.stiffness, refuted=refuted)
        del free, projector  # and their Cholesky factors


@dataclass(frozen=True)
class FreeProcesses:
    """The draws of the hyperparameters and a process for each, before any sign is enforced."""

    data: Observations
    plan: Plan
    average: Average
    factored: list[FactoredProcess]
    box: WarpedBox

    @classmethod
    def of(
        cls, data: Observations, plan: Plan, bounds: Matrix | None, drawn: Average | None = None
    ) -> "FreeProcesses":
        """Search and draw, unless that is done, and condition."""
        drawn = drawn or average(find_members(data, plan), plan)
        factored = [_condition(draw, data, plan) for draw in drawn.draws]
        return cls(data, plan, drawn, factored, _box(drawn, data.design, bounds, plan))

    @property
    def mixture(self) -> Mixture:
        """The processes with their shares."""
        return Mixture([each.process for each in self.factored], self.average.shares)

    @property
    def n_kept(self) -> int:
        """The draws that are to give the mean. On few runs they differ more, and cost less."""
        return max(2, round(KEPT_BY_SCARCITY * self.data.scarcity**2))

    @property
    def box_of_runs(self) -> WarpedBox:
        """The box of the design alone, in which an input of two values takes only those."""
        design = self.data.design
        switches = np.argwhere(self.data.is_switch)
        factors = [*self.box.factors, *switches]
        return replace(self.box, low=design.min(axis=0), high=design.max(axis=0), factors=factors)

    def projector(self, signs: Signs) -> Projector:
        """Begin to hold the processes to these signs."""
        box = replace(self.box, falling=signs < 0)
        design = box.locate(self.data.design)[0]
        search = FallSearch(box, np.flatnonzero(signs), design, self.plan.rng)
        return Projector(self.factored, self.average.shares, search)

    def resists(self, projector: Projector) -> bool:
        """Whether the signs cost so much that the processes' error no longer describes the fit."""
        return self.plan.likelihood.noisy and projector.cost > max(LEAST_CONFLICT, len(self.data))

    def finish(self, projector: Projector, signs: Signs) -> "HeldProcesses":
        """Thin them, and hold those that give the mean wherever they still fall."""
        drawn = self.average.among(projector.survivors)
        spread = projector.thin(self._matched_rows(), self.n_kept, drawn.is_central)
        interpolating = not (self.plan.likelihood.noisy or self.data.known.any())
        found = projector.finish(interpolating, drawn.draws[0].member.evidence.data.coded_range)
        return HeldProcesses(
            self.data, self.plan, drawn, projector.search.box, signs, spread, found
        )

    def fit(self) -> Fit:
        """Make the posterior without signs."""
        data = self.data
        signs = np.zeros(len(data.varies), dtype=int)
        center = spread = self.mixture
        if len(self.factored) > 1:
            X = self._matched_rows()
            marginals = Marginals.of(spread, [each.moments(X) for each in self.factored])
            shares = marginals.thinned(self.n_kept, self.average.is_central)
            center, spread = map(spread.with_shares, shares)
        extension = None  # without warps, a process returns to its trend
        if self.plan.likelihood.link or self.plan.input_warp:
            faces = face_slopes(center, self.box, data.design, signs, data.unit)
            extension = Extension(self.box, np.zeros(len(signs)), *faces)
        posterior = _posterior(center, spread, extension, self.average, data, self.plan)
        return Fit(posterior, self.average, signs, Sites.at(data.design[:0]))

    def _matched_rows(self) -> Matrix:
        """Spread rows over the box, and draw each a random part of the way to a design point."""
        design = self.data.design
        rng = self.plan.rng
        positions = rng.random((N_MATCHED, design.shape[1]))
        runs = self.box.locate(rng.choice(design, N_MATCHED))[0]
        pull = np.clip(rng.uniform(-2, 1.2, (N_MATCHED, 1)), 0, 1)
        return self.box.rows(positions + pull * (runs - positions))


@dataclass(frozen=True)
class HeldProcesses:
    """Processes that were held to their signs in a box."""

    data: Observations
    plan: Plan
    average: Average
    box: WarpedBox
    signs: Signs
    spread: Mixture
    found: Constrained

    @property
    def is_sound(self) -> bool:
        """Whether the signs cost little. In one input a spline keeps them, and needs no tilt."""
        return not self.found.strained or self.data.X.shape[1] == 1

    def fit(self) -> Fit:
        """Extend the processes beyond their box."""
        data, box, found = self.data, self.box, self.found
        faces = face_slopes(found.mixture, box, data.design, self.signs, data.unit)
        extension = Extension(box, found.tilt, *faces)
        violation = found.violation
        if data.X.shape[1] == 1:
            knots = data.design[:: math.ceil(len(data) / INTERPOLATED_POINTS.most)]
            curve = Curve.through(found.mixture, box, int(data.varies.argmax()), knots)
            extension = replace(extension, tilt=np.zeros(len(self.signs)), curve=curve)
            violation = 0.0
        posterior = _posterior(found.mixture, self.spread, extension, self.average, data, self.plan)
        held = Sites(box.rows(found.places.positions), found.places.inputs)
        return Fit(posterior, self.average, self.signs, held, violation)


def _posterior(
    center: Mixture,
    spread: Mixture,
    extension: Extension | None,
    drawn: Average,
    data: Observations,
    plan: Plan,
) -> Posterior:
    widening = widening_at_rare_values(drawn, plan.factors)

    resolution = data.resolution
    if plan.likelihood.noisy and data.sides.any():
        state = drawn.likeliest.state()
        doubt = doubt_at_ties(state.data.mean, state.held_out(), len(data))
        resolution = max(resolution, data.unit * doubt)

    def with_noise(noise: RunNoise) -> Posterior:
        return Posterior(spread, noise, extension, resolution, center, widening=widening)

    if isinstance(data, Tallies):
        return with_shrinkage(with_noise(family_noise(drawn, data)), data)
    n_runs = float(data.count.sum())
    return with_noise(learned_noise(drawn, n_runs) if plan.likelihood.noisy else given_noise(data))


def _condition(draw: Draw, data: Observations, plan: Plan) -> FactoredProcess:
    as_given = not plan.likelihood.noisy
    if len(draw.member.evidence.data) < len(data):
        return condition_on_many(draw, data, as_given, plan.rng)
    return condition(draw.state(), as_given, data.known - draw.member.evidence.data.known)


def _box(drawn: Average, design: Matrix, bounds: Matrix | None, plan: Plan) -> WarpedBox:
    """Hold the data and the bounds. Without bounds, allow for where the next point might fall."""
    low = design.min(axis=0)
    high = design.max(axis=0)
    bends = np.zeros(design.shape[1])
    for draw in drawn.draws:
        prior = draw.member.evidence.prior
        own = prior.scores(draw.white)[prior.blocks.bends]
        bends[draw.member.evidence.data.varies] += draw.share * own
    reach = min(MARGIN_POINTS / len(design), MAX_MARGIN) if bounds is None else MAX_REACH
    margin = reach * (high > low)
    for indicators in plan.factors:
        margin[indicators] = 0
    corners = unwarp_inputs(np.array([low - margin, high + margin]), bends)
    if bounds is not None:
        corners = np.clip(bounds, [corners[0], high], [low, corners[1]])
    return WarpedBox(corners[0], corners[1], bends, list(plan.factors))
