"""Second looks at a fit, for two kinds of data on which the evidence alone goes wrong.

Each searches again from another start, and keeps the first fit unless the second is clearly better.
"""

import math
from dataclasses import replace

import numpy as np
from sklearn.linear_model import RidgeCV

from sklearn_mono._gp.average import HOPELESS, NEARLY_EXACT, Member
from sklearn_mono._gp.data import LEAST_SPAN
from sklearn_mono._gp.evidence import Evidence
from sklearn_mono._gp.likelihood import DEVIATION
from sklearn_mono._gp.mode import climb

# Ratios of mean squared errors, when each design point is left out in turn.
CLEARLY_WORSE = 1.1
CLEARLY_BETTER = 0.5

STIFF_WIGGLE_COST = 2.0
SCALE_STEP = 2.5  # between two length scales that are worth a search each


def against_heavy_tails(flexible: Member) -> Member:
    """Fit again stiffly and without a link, if a plane predicts left-out points clearly better.

    The evidence takes the noise to be normal. Under heavy tails it would rather bend the process
    through a large run, and a link magnifies that.

    A plane also predicts the lone points of a true wave better. But the flexible process then wins
    by far where the runs crowd, as those of a sequential design do, and so it is kept.
    """
    if not flexible.is_unpredictable():
        return flexible
    data = flexible.evidence.data
    flexible_loo = flexible.held_out_error(power=2)
    plane = RidgeCV([0.01, 0.1, 1.0]).fit(data.X, data.mean)
    plane_loo = -plane.best_score_
    fitted = plane.predict(data.X)
    if flexible_loo < CLEARLY_WORSE * plane_loo or np.ptp(fitted) <= LEAST_SPAN:
        return flexible

    hypothesis = flexible.evidence.hypothesis.assuming(link=False)
    hypothesis = replace(hypothesis, wiggle_cost=hypothesis.wiggle_cost + STIFF_WIGGLE_COST)
    data = replace(data, anchor=fitted, held_out=fitted, shape=np.ones(len(data)))
    evidence = Evidence(hypothesis, data)
    stiff = Member(evidence, climb(evidence, np.zeros(evidence.prior.n_free)))
    if flexible_loo <= CLEARLY_WORSE * stiff.held_out_error(power=2):
        return flexible

    crowding = flexible.state().left_out[1]
    flexible_loo, stiff_loo = (fit.held_out_error(2, crowding) for fit in (flexible, stiff))
    return flexible if flexible_loo < CLEARLY_BETTER * stiff_loo else stiff


def against_missed_interaction(member: Member) -> Member:
    """Search again from a noisy sum of curves, with its noise handed to the kernel's remainder.

    The remainder begins small and smooth, and from there a strong interaction looks like noise.
    Replicates would have told the two apart.
    """
    evidence = member.evidence
    prior = evidence.prior
    is_sum = prior.layout.is_curve.any()
    noise = prior.blocks.likelihood.start + DEVIATION
    has_open_noise = prior.unit[noise] > 0 and not evidence.data.df.any()
    if not (is_sum and has_open_noise) or member.noise_std < NEARLY_EXACT:
        return member

    remainder = prior.blocks.deviations.stop - 1
    weights = prior.blocks.weights.start + np.flatnonzero(prior.layout.term == len(prior.terms) - 1)
    scores = prior.scores(member.mode.x)
    scores[remainder] = scores[noise] + math.log(prior.unit[noise] / prior.unit[remainder])
    scores[weights] = prior.center[weights] + math.log(SCALE_STEP)
    scores[noise] -= math.log(SCALE_STEP)
    mode = climb(evidence, prior.whiten(scores))
    return replace(member, mode=mode) if mode.value > member.mode.value + HOPELESS else member
