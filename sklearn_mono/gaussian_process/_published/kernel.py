"""The product Matern 5/2 kernel of Golchi et al. (2014), with the covariances of its slopes.

With t = sqrt(5) |a - b| / l, one input's factor is exp(-t) times

    1 + t + t**2 / 3                      between two values,
    -5 (a - b) (1 + t) / (3 l**2)         between a slope at a and a value at b,
    5 (1 + t - t**2) / (3 l**2)           between two slopes.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._gp.kernels import Sites
from sklearn_mono._numerics.jit import jit
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector


@saved
@dataclass(frozen=True)
class SlopeKernel:
    """A variance times one factor per input. An infinite length scale switches its input off."""

    length_scale: Vector
    variance: float

    def __call__(self, a: Sites, b: Sites | None = None) -> Matrix:
        """Form the covariance of a with b or itself."""
        other = a if b is None else b
        out = np.empty((len(a), len(other)))
        _fill(*self._arguments(a), *_columns(other), self.variance, b is None, out)
        return out

    def combine(self, X: Matrix, sites: Sites, weights: Vector) -> tuple[Vector, Matrix]:
        """Sum each row's covariances with the sites, times `weights`. Also give the gradient."""
        slopes = [self(Sites.at(X, j), sites) @ weights for j in range(X.shape[1])]
        return self(Sites.at(X), sites) @ weights, np.column_stack(slopes)

    def length_gradient(self, sites: Sites, weighted: Matrix) -> Vector:
        """Differentiate sum(W * K) in the log length scales, given the symmetric matrix W * K."""
        total = np.zeros((sites.X.shape[1], len(sites)))
        _contract(*self._arguments(sites), np.ascontiguousarray(weighted), total)
        return total.sum(axis=1)

    def _arguments(self, sites: Sites) -> tuple[Vector, Matrix, Indices]:
        return math.sqrt(5) / self.length_scale, *_columns(sites)


def _columns(sites: Sites) -> tuple[Matrix, Indices]:
    """Copy, so that the loops are compiled once, whether or not the arrays were read-only."""
    return np.array(sites.X.T, order="C"), np.array(sites.wrt)


@jit
def _fill(
    rates: Vector,
    A: Matrix,
    wrt_a: Indices,
    B: Matrix,
    wrt_b: Indices,
    variance: float,
    symmetric: bool,
    out: Matrix,
) -> None:
    """Multiply the polynomials and add the exponents, so that an entry costs one exponential."""
    exponent = np.empty(out.shape[1])
    for i in range(out.shape[0]):
        row = out[i]
        width = i + 1 if symmetric else out.shape[1]
        for k in range(width):
            row[k] = variance
            exponent[k] = 0.0
        for j in range(len(rates)):
            rate = rates[j]
            a = A[j, i]
            b = B[j]
            sloped = wrt_a[i] == j
            square = rate * rate
            third = square / 3
            for k in range(width):
                gap = a - b[k]
                t = rate * abs(gap)
                exponent[k] += t
                mixed = third * gap * (1 + t)
                if sloped:
                    row[k] *= third * (1 + t - t * t) if wrt_b[k] == j else -mixed
                else:
                    row[k] *= mixed if wrt_b[k] == j else 1 + t + third * gap * gap
        for k in range(width):
            row[k] = row[k] * math.exp(-exponent[k]) if exponent[k] < 300 else 0.0
        for k in range(i if symmetric else 0):
            out[k, i] = row[k]


@jit
def _contract(rates: Vector, A: Matrix, wrt: Indices, weighted: Matrix, total: Matrix) -> None:
    """Add up each entry times the derivative of the logarithm of its factor."""
    for i in range(len(wrt)):
        row = weighted[i]
        for j in range(len(rates)):
            rate = rates[j]
            a = A[j, i]
            b = A[j]
            sums = total[j]
            sloped = wrt[i] == j
            for k in range(i):
                t = rate * abs(a - b[k])
                if sloped and wrt[k] == j:
                    above = t * t * (5 - t) - 2 - 2 * t
                    below = 1 + t - t * t
                elif sloped or wrt[k] == j:
                    below = 1 + t
                    above = t * t - 2 * below
                else:
                    above = t * t * (1 + t)
                    below = 3 + t * (3 + t)
                sums[k] += 2 * row[k] * above / below if below != 0 else 0.0
            if sloped:
                sums[i] -= 2 * row[i]
