"""Mixtures of normal distributions, from which samplers propose their points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtri

from sklearn_mono._typing import Indices, Matrix, Vector

N_LLOYD_STEPS = 5
LEAST_LEVEL = 1e-12  # a Sobol' point may lie on a face of the cube


@dataclass(frozen=True)
class NormalMixture:
    """Components with their `shares`, their `centres`, and square `roots` of their covariances."""

    shares: Vector
    centres: Matrix
    roots: Matrix

    @classmethod
    def of_balls(cls, shares: Vector, centres: Matrix, std: float = 1.0) -> "NormalMixture":
        """Give each component the same deviation in every direction."""
        roots = np.tile(std * np.eye(centres.shape[1]), (len(centres), 1, 1))
        return cls(shares / shares.sum(), centres, roots)

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "NormalMixture"]]) -> "NormalMixture":
        """Join mixtures, each with its share."""
        shares = np.concatenate([share * part.shares for share, part in parts])
        centres = np.concatenate([part.centres for _, part in parts])
        return cls(shares / shares.sum(), centres, np.concatenate([p.roots for _, p in parts]))

    def at(self, U: Matrix) -> Matrix:
        """Turn uniform points into draws. Their first column picks the component."""
        which = np.searchsorted(np.cumsum(self.shares[:-1]), U[:, 0])
        points = ndtri(np.clip(U[:, 1:], LEAST_LEVEL, 1 - LEAST_LEVEL))
        for k in np.unique(which):
            points[which == k] = self.centres[k] + points[which == k] @ self.roots[k].T
        return points

    def log_ratio(self, points: Matrix) -> Vector:
        """Find the log of the standard normal density over this one."""
        logs = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        terms = np.empty((len(logs), len(points)))
        for k, inverse in enumerate(np.linalg.inv(self.roots)):
            white = (points - self.centres[k]) @ inverse.T
            terms[k] = logs[k] - np.vecdot(white, white) / 2
        return -np.vecdot(points, points) / 2 - logsumexp(terms, axis=0)


def cluster(
    points: Matrix, weights: Vector, count: int, rng: np.random.Generator
) -> tuple[Matrix, Indices]:
    """Find up to `count` centres by weighted k-means, and each point's own. Weights are positive.

    The starts favour weighty points only mildly, so that a minor group may keep a centre.
    """
    keys = np.log(weights) / 2 + rng.gumbel(size=len(points))
    centres = points[np.argsort(-keys)[:count]]
    for _ in range(N_LLOYD_STEPS):
        labels = np.unique(cdist(points, centres).argmin(axis=1), return_inverse=True)[1]
        members = (labels == np.arange(labels.max() + 1)[:, None]) * weights
        centres = members @ points / members.sum(axis=1, keepdims=True)
    return centres, labels


def effective_size(weights: Vector) -> float:
    """Count the equal weights that would give as precise an average (Kish)."""
    if not weights.any():
        return 0.0
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative @ relative))


def resample(weights: Vector, n: int, rng: np.random.Generator) -> Indices:
    """Pick n rows in proportion to their weights, in order and at even steps."""
    totals = np.cumsum(weights)
    return np.searchsorted(totals[:-1], totals[-1] * (np.arange(n) + rng.random()) / n, "right")
