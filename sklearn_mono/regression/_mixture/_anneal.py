"""Seeds for classes that have few units for each coefficient, by annealing their labels.

Such a class bends to fit whichever units it holds, so EM never moves one out. Here a unit is judged
by how well each class predicts it from the *other* units. That is Gibbs sampling of the labels with
the coefficients integrated out, and its temperature is the variance of the noise.

All classes form one weighted regression of the linked response, with a column for each coefficient
of each class. Moving a unit is then two updates of rank one.
"""

import math

import numpy as np
from numpy.random import Generator

from sklearn_mono._numerics.jit import subroutine, vector_jit
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._mixture._likelihood import LEAST_DISPERSION, MixtureLikelihood

FEW_UNITS = 4  # per coefficient: with more, EM finds the classes by itself
NOISES = np.geomspace(0.3, 0.003, 10)  # as shares of the pooled fit's residual variance
N_VISITS = 2000  # to units, at each of those


def needs_annealing(mixture: MixtureLikelihood) -> bool:
    """Whether the units are few, and each is one cell. A larger unit contradicts a wrong class."""
    n_coefficients = mixture.n_components * mixture.n_own
    return mixture.cells.n_units == len(mixture.cells.y) < FEW_UNITS * n_coefficients


def annealed_seed(mixture: MixtureLikelihood, pooled: Vector, rng: Generator) -> Matrix:
    """Put each unit in a random class, and anneal. Return the memberships."""
    cells = mixture.cells
    k, d, p = mixture.n_components, mixture.n_coef, mixture.n_own
    linked = mixture.family.start(cells.y, cells.weight)
    weight = cells.weight * cells.repeats * -mixture.family.kernel(cells.y, linked)[2]
    root = np.sqrt(weight / weight.mean())
    y = root * (linked - cells.offset - pooled[:d] @ cells.design)
    y /= np.sqrt(np.mean(y**2) + LEAST_DISPERSION)
    X = np.ascontiguousarray((root * cells.design).T)

    size = k * p + mixture.n_shared
    own = np.arange(k * p).reshape(k, p)
    shared = np.tile(np.arange(k * p, size), (k, 1))
    columns = np.hstack([own, shared]).astype(np.uint64)  # numba checks signed indices for a sign
    labels = rng.integers(k, size=len(y))
    for noise in NOISES:
        # A priori, a class differs from the pooled fit by about as much as the runs do.
        covariance = np.eye(size) / (d * noise)
        luck = rng.gumbel(size=(N_VISITS, k))
        before = labels.copy()
        _sample_labels(X, y, columns, labels, noise, luck, covariance, *np.zeros((2, size)))
        if (labels == before).all():  # frozen
            break
    return (labels == np.arange(k)[:, None]).astype(float)


@vector_jit
def _sample_labels(
    X: Matrix,
    y: Vector,
    columns: Indices,
    labels: Indices,
    noise: float,
    luck: Matrix,
    covariance: Matrix,
    coef: Vector,
    gain: Vector,
) -> None:
    """Visit the units in turn, and draw each one's label given the others.

    `coef` and `covariance`, which is in units of `noise`, start as the prior. `gain` is workspace.
    The largest sum of a log-probability and a Gumbel variate of `luck` is a draw.
    """
    for i in range(len(y)):
        _update(covariance, coef, gain, X[i], y[i], columns[labels[i]], 1.0)
    for visit in range(len(luck)):
        i = visit % len(y)
        own = drawn = labels[i]
        highest = -np.inf
        for j in range(len(columns)):
            miss, leverage = _residual(covariance, coef, X[i], y[i], columns[j])
            variance = 1 + leverage
            if j == own:  # leave the unit out
                variance = 1 / (1 - leverage)
                miss *= variance
            score = luck[visit, j] - (miss**2 / (noise * variance) + math.log(variance)) / 2
            if score > highest:
                drawn, highest = j, score
        if drawn != own:
            _update(covariance, coef, gain, X[i], y[i], columns[own], -1.0)
            _update(covariance, coef, gain, X[i], y[i], columns[drawn], 1.0)
            labels[i] = drawn


@subroutine
def _residual(
    covariance: Matrix, coef: Vector, x: Vector, y: float, columns: Indices
) -> tuple[float, float]:
    """Find a unit's residual and leverage in the class that has these columns."""
    leverage = 0.0
    for a in range(len(x)):
        y -= x[a] * coef[columns[a]]
        total = 0.0
        for b in range(len(x)):
            total += covariance[columns[a], columns[b]] * x[b]
        leverage += x[a] * total
    return y, leverage


@subroutine
def _update(
    covariance: Matrix,
    coef: Vector,
    gain: Vector,
    x: Vector,
    y: float,
    columns: Indices,
    sign: float,
) -> None:
    """Add a unit to the class that has these columns, or with the sign -1 take it out."""
    miss, leverage = _residual(covariance, coef, x, y, columns)
    for b in range(len(gain)):
        gain[b] = 0.0
    for a in range(len(x)):
        for b in range(len(gain)):
            gain[b] += covariance[columns[a], b] * x[a]
    for a in range(len(gain)):
        if gain[a] != 0:  # other classes feel it only through shared coefficients
            step = gain[a] / (sign + leverage)
            coef[a] += step * miss
            for b in range(len(gain)):
                covariance[a, b] -= step * gain[b]
