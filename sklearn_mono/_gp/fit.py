"""From observations to a posterior: members, their average, the signs, and the extension."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._gp.average import Average, Draw, average
from sklearn_mono._gp.box import WarpedBox
from sklearn_mono._gp.conditioning import condition
from sklearn_mono._gp.extension import Curve, Extension, face_slopes
from sklearn_mono._gp.falls import Search
from sklearn_mono._gp.inducing import condition_on_many
from sklearn_mono._gp.input_warp import unwarp_inputs
from sklearn_mono._gp.kernel import Sites
from sklearn_mono._gp.members import find_members
from sklearn_mono._gp.mixture import Mixture
from sklearn_mono._gp.noise import RunNoise
from sklearn_mono._gp.observations import Observations
from sklearn_mono._gp.plan import Plan
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._gp.process import Spread
from sklearn_mono._gp.signs import Constrained, Projector, guess_signs
from sklearn_mono._limits import INTERPOLATED_POINTS
from sklearn_mono._numerics.variance_function import fit_variance_function
from sklearn_mono._typing import Mask, Matrix, Signs, Vector

# How far the box reaches past the data, in their warped ranges.
MARGIN_POINTS = 3.0  # without bounds, so many typical gaps between two design points
MAX_MARGIN = 0.15
MAX_REACH = 1.0  # with bounds; further out a process knows no more than a straight line does
LEAST_CONFLICT = 10.0  # a loss of log density to the signs that calls for other hyperparameters
MAX_ATTEMPTS = 3
STIFFENING = 4.0
KNOWN_DF = 1000.0  # given variances count as measured so well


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
    if not (plan.noisy or data.known.all()):
        INTERPOLATED_POINTS.check(len(data), "A process that passes through its runs would have")
    if data.is_constant:  # a level surface keeps every sign
        plan = replace(plan, signed=None, guessed=None, noisy=False, averaged=False)
    design = data.design
    varies = np.ptp(design, axis=0) > 0
    if plan.signed is not None and (rising := plan.signed & varies).any():
        best = min(_attempts(data, plan, bounds, rising), key=lambda done: done[2].error)
        return _extend(*best, rising.astype(int), data, plan)

    mean = average(find_members(data, plan), plan)
    spreads = [_condition(draw, data, plan) for draw in mean.draws]
    box = _box(mean, design, bounds, plan)
    if plan.guessed is not None:
        signs = guess_signs(spreads, mean.shares, _among_runs(box, design), plan.rng)
        signs *= plan.guessed & varies
        if fit := _keep_guesses(mean, spreads, box, signs, data, plan):
            return fit

    mixture = Mixture([spread.process for spread in spreads], mean.shares)
    no_signs = np.zeros(len(varies), dtype=int)
    extension = None  # without warps, a process returns to its trend
    if plan.link or plan.input_warp:
        faces = face_slopes(mixture, box, design, no_signs, data.unit)
        extension = Extension(box, np.zeros(len(varies)), *faces)
    posterior = Posterior(mixture, _noise(mean, data, plan), extension, data.resolution)
    return Fit(posterior, mean, no_signs, Sites.at(design[:0]))


def _among_runs(box: WarpedBox, design: Matrix) -> WarpedBox:
    """Shrink a box to the design, and hold an input of two values to those, as a factor is."""
    switches = np.argwhere(~(design * (1 - design)).any(axis=0))
    factors = [*box.factors, *switches]
    return replace(box, low=design.min(axis=0), high=design.max(axis=0), factors=factors)


def _keep_guesses(
    mean: Average,
    spreads: list[Spread],
    box: WarpedBox,
    signs: Signs,
    data: Observations,
    plan: Plan,
) -> Fit | None:
    """Hold free processes to guessed signs. If they resist, give up the sign that strains most."""
    signs = signs.copy()
    while signs.any():
        box = replace(box, falling=signs < 0)
        search = Search(box, np.flatnonzero(signs), box.locate(data.design)[0], plan.rng)
        projector = Projector(spreads, mean.shares, search)
        projector.begin()
        found = projector.finish(interpolating=not (plan.noisy or data.known.any()))
        if not found.strained or data.X.shape[1] == 1:  # a curve needs no tilt
            return _extend(mean, box, found, signs, data, plan)
        signs[found.tilt == found.tilt.max()] = 0
    return None


def _extend(
    mean: Average, box: WarpedBox, found: Constrained, signs: Signs, data: Observations, plan: Plan
) -> Fit:
    """Extend processes that keep their signs beyond their box."""
    mean = mean.among(found.survivors)
    faces = face_slopes(found.mixture, box, data.design, signs, data.unit)
    extension = Extension(box, found.tilt, *faces)
    violation = found.violation
    if data.X.shape[1] == 1:
        curve = Curve.through(found.mixture, box, int(data.varies.argmax()), _thinned(data.design))
        extension = replace(extension, tilt=np.zeros(len(signs)), curve=curve)
        violation = 0.0
    held = Sites(box.rows(found.places.positions), found.places.inputs)
    posterior = Posterior(found.mixture, _noise(mean, data, plan), extension, data.resolution)
    return Fit(posterior, mean, signs, held, violation)


def _attempts(
    data: Observations, plan: Plan, bounds: Matrix | None, rising: Mask
) -> Iterator[tuple[Average, WarpedBox, Constrained]]:
    """Fit and constrain. If the fit resists the signs, what looked like signal may be noise.

    It is then repeated without its weightiest kernel, at a higher cost of wiggles, and with as much
    more noise as a monotone surface must leave unexplained.
    """
    interpolating = not (plan.noisy or data.known.any())
    for attempt in range(MAX_ATTEMPTS):
        mean = average(find_members(data, plan), plan)
        box = _box(mean, data.design, bounds, plan)
        search = Search(box, np.flatnonzero(rising), box.locate(data.design)[0], plan.rng)
        spreads = (_condition(draw, data, plan) for draw in mean.draws)
        projector = Projector(list(spreads), mean.shares, search)
        free = projector.mixture
        projector.begin()
        in_conflict = plan.noisy and projector.surprise > max(LEAST_CONFLICT, len(data))
        if attempt or not in_conflict:
            found = projector.finish(interpolating)
            yield mean, box, found
            if not found.strained or data.X.shape[1] == 1:  # a curve needs no tilt
                return
        del projector  # and its factors

        if plan.noisy:
            misfit = min(search.misfit(free) / data.unit**2, 1.0)
            data = replace(data, known=2 * data.known + misfit)
        refuted = (*plan.refuted, mean.weightiest[0].kernel)
        plan = replace(plan, stiffness=STIFFENING * plan.stiffness, refuted=refuted)


def _thinned(design: Matrix) -> Matrix:
    """Keep all the points that a process may have to pass through, and few more."""
    return design[:: math.ceil(len(design) / INTERPOLATED_POINTS.most)]


def _condition(draw: Draw, data: Observations, plan: Plan) -> Spread:
    if len(draw.member.evidence.data) < len(data):
        return condition_on_many(draw, data, not plan.noisy, plan.rng)
    return condition(draw.state(), as_given=not plan.noisy)


def _box(mean: Average, design: Matrix, bounds: Matrix | None, plan: Plan) -> WarpedBox:
    """Hold the data and the bounds. Without bounds, allow for where the next point might fall."""
    low = design.min(axis=0)
    high = design.max(axis=0)
    bends = np.zeros(design.shape[1])
    for draw in mean.draws:
        evidence = draw.member.evidence
        own: Vector = evidence.prior.scores(draw.white)[evidence.prior.blocks.bends]
        bends[evidence.data.varies] += draw.share * own
    varies = high > low
    margin = varies * (
        min(MARGIN_POINTS / len(design), MAX_MARGIN) if bounds is None else MAX_REACH
    )
    for indicators in plan.factors:
        margin[indicators] = 0
    corners = unwarp_inputs(np.array([low - margin, high + margin]), bends)
    if bounds is not None:
        corners = np.clip(bounds, [corners[0], high], [low, corners[1]])
    return WarpedBox(corners[0], corners[1], bends, list(plan.factors))


def _noise(mean: Average, data: Observations, plan: Plan) -> RunNoise:
    """Take the noise as learned, or else smooth the variances that were given."""
    if plan.noisy:
        return mean.run_noise(float(data.count.sum()))
    variance = data.known * data.count * data.unit**2
    std = float(np.sqrt(variance.max()))
    if np.allclose(variance, std**2, atol=0):
        return RunNoise(std, std)
    level = data.center + data.unit * data.mean
    shape = fit_variance_function(
        level, variance / std**2, np.full(len(data), KNOWN_DF), data.design
    )
    return RunNoise(std, std, shape=shape)
