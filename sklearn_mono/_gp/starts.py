"""Where the searches for the modes begin."""

import math

import numpy as np

from sklearn_mono._gp.evidence import Evidence
from sklearn_mono._gp.observations import plane_slopes
from sklearn_mono._typing import Mask, Vector

SCAN_FACTOR = 2.5  # between two length scales that are tried
CLEAR_GAIN = 2.0  # of the log posterior, that makes a short length scale worth a search
LEAST_WEIGHT = 0.03  # of a signed input in a direction of length 1


def first_starts(evidence: Evidence, n_random: int, rng: np.random.Generator) -> list[Vector]:
    """List the prior's centre, some draws, and any clearly better start with short scales."""
    center = np.zeros(evidence.prior.root.shape[1])
    starts = [center, *rng.standard_normal((n_random, len(center))) / 2]
    short = short_start(evidence, center)
    return starts if short is None else [*starts, short]


def short_start(evidence: Evidence, rival: Vector) -> Vector | None:
    """Try ever shorter length scales, in all inputs and in each, down to the points' spacing.

    From a smooth start a wave looks like noise, and the search would end on a flat line.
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
        for power in range(1, 2 + int(math.log(max(resolution, 1), SCAN_FACTOR))):
            scores = prior.center.copy()
            scores[prior.blocks.weights] += entries * math.log(SCAN_FACTOR**power * math.sqrt(d))
            candidates.append(prior.whiten(scores))
    values = [evidence.value(candidate) for candidate in candidates]
    best = int(np.argmax(values))
    return candidates[best] if values[best] > evidence.value(rival) + CLEAR_GAIN else None


def interaction_start(evidence: Evidence, white: Vector) -> Vector:
    """Hand the noise of a fit to its remainder, which is its last term, at short length scales.

    The remainder begins small and smooth, and from there a strong interaction looks like noise.
    """
    prior = evidence.prior
    scores = prior.scores(white)
    noise = prior.blocks.noise.start
    deviation = prior.blocks.deviations.stop - 1
    weights = prior.blocks.weights.start + np.flatnonzero(prior.layout.term == len(prior.terms) - 1)
    scores[deviation] = scores[noise] + math.log(prior.unit[noise] / prior.unit[deviation])
    scores[weights] = prior.center[weights] + math.log(SCAN_FACTOR)
    scores[noise] -= math.log(SCAN_FACTOR)
    return prior.whiten(scores)


class Guide:
    """What the first kernel has learned, as a start for the others."""

    def __init__(self, evidence: Evidence, white: Vector) -> None:
        self.blocks = blocks = evidence.prior.blocks
        self.scores = evidence.prior.scores(white)
        self.log_weights = self.scores[blocks.weights][: evidence.data.X.shape[1]]
        state = evidence.state(white)
        smooth = state.z - (evidence.data.mean - state.fitted()) * state.stretch
        self.slopes = plane_slopes(state.warped, smooth)

    def start(self, evidence: Evidence) -> Vector:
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
