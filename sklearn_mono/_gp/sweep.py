"""The one compiled loop over pairs of points, behind every covariance and every derivative of one.

A covariance is a sum of terms. A term is a variance times a product of factors, and a factor is a
profile of the distance between two points in some of their features.
"""

import math

import numpy as np

from sklearn_mono._numerics.jit import subroutine, vector_jit
from sklearn_mono._typing import Indices, Matrix, Vector

TILE = 1024  # pairs that are worked on at once, so that they stay in the processor's cache
FADED = 48.0  # an exponent at which every profile is zero to rounding
MAX_EXPONENT = 300.0  # of a feature whose exponential, and any ratio of two such, is finite


@vector_jit
def sweep(
    left: Matrix,
    right: Matrix,
    upper: bool,
    factor_ends: Indices,
    term_ends: Indices,
    profile: Vector,
    variances: Vector,
    matrix: Matrix,
    backward: bool,
    by_left: Matrix,
    by_right: Matrix,
    by_log_variance: Vector,
) -> None:
    """Add the covariance K of two sets of points to `matrix`, or differentiate sum(matrix * K).

    `left` and `right` have a row per feature and a column per point. Each factor takes the features
    up to its end, and each term the factors up to its end. With `upper` the two sets are one, and
    only the upper triangle counts. With `backward` the derivatives are added to the last three
    arguments, and `matrix` is multiplied by K. See `Profile.coefficients` for `profile`.
    """
    n_left = left.shape[1]
    n_right = right.shape[1]
    gaussian = profile[0] == 2
    p0 = profile[1]
    p1 = profile[2]
    p2 = profile[3]
    s0 = profile[4]
    s1 = profile[5]
    longest = term_ends[0]
    for term in range(1, len(term_ends)):
        longest = max(longest, term_ends[term] - term_ends[term - 1])
    given = np.empty(TILE + n_right)  # the tile's entries of `matrix`
    summed = np.empty(TILE + n_right)  # over the terms
    value = np.empty(TILE + n_right)
    decay = np.empty(TILE + n_right)
    pulls = np.empty((longest, TILE + n_right))

    # In one feature, exp(-|a - b|) is a ratio of two exponentials, so a pair needs none of its own.
    left_exp = np.empty(left.shape)
    right_exp = np.empty((2, *right.shape))
    has_exp = np.zeros(len(left), dtype=np.bool_)
    for factor in range(len(factor_ends)):
        first = factor_ends[factor - 1] if factor else 0
        if not gaussian and factor_ends[factor] == first + 1:
            has_exp[first] = _exponentiate(left[first], left_exp[first])
            has_exp[first] &= _exponentiate(right[first], right_exp[0, first])
            for k in range(n_right):
                right_exp[1, first, k] = 1 / right_exp[0, first, k]

    stop = 0
    while stop < n_left:
        start = stop
        n_pairs = 0
        while stop < n_left and n_pairs < TILE:
            row = matrix[stop, stop * upper :]
            entries = given[n_pairs:]
            for k in range(len(row)):
                entries[k] = row[k]
            n_pairs += len(row)
            stop += 1
        for p in range(n_pairs):
            summed[p] = 0.0 if backward else given[p]

        for term in range(len(term_ends)):
            first_factor = term_ends[term - 1] if term else 0
            variance = variances[term]
            for p in range(n_pairs):
                value[p] = variance * given[p] if backward else variance

            for factor in range(first_factor, term_ends[term]):
                work = pulls[factor - first_factor]
                first = factor_ends[factor - 1] if factor else 0
                if has_exp[first]:
                    at = 0
                    for i in range(start, stop):
                        own = left[first, i]
                        growth = left_exp[first, i]
                        fall = 1 / growth
                        others = right[first, i * upper :]
                        growths = right_exp[0, first, i * upper :]
                        falls = right_exp[1, first, i * upper :]
                        distances = work[at:]
                        decays = decay[at:]
                        for k in range(len(others)):
                            distances[k] = abs(own - others[k])
                            decays[k] = min(growth * falls[k], fall * growths[k])
                        at += len(others)
                else:
                    for p in range(n_pairs):
                        work[p] = 0.0
                    for feature in range(first, factor_ends[factor]):
                        at = 0
                        for i in range(start, stop):
                            own = left[feature, i]
                            others = right[feature, i * upper :]
                            squares = work[at:]
                            for k in range(len(others)):
                                squares[k] += (own - others[k]) ** 2
                            at += len(others)
                    for p in range(n_pairs):
                        work[p] = min(work[p] / 2 if gaussian else math.sqrt(work[p]), FADED)
                    for p in range(n_pairs):
                        decay[p] = _decay(work[p])

                for p in range(n_pairs):
                    t = work[p]
                    value[p] *= (p0 + t * (p1 + t * p2)) * decay[p] if t < FADED else 0.0
                # The distance gives way to the slope of the factor's logarithm in its square.
                for p in range(n_pairs if backward else 0):
                    t = work[p]
                    work[p] = (s0 + t * s1) / (p0 + t * (p1 + t * p2))

            total = 0.0
            for p in range(n_pairs):
                summed[p] += value[p]
                total += value[p]
            if not backward:
                continue

            by_log_variance[term] += total
            for factor in range(first_factor, term_ends[term]):
                work = pulls[factor - first_factor]
                for p in range(n_pairs):
                    work[p] *= 2 * value[p]
                for feature in range(factor_ends[factor - 1] if factor else 0, factor_ends[factor]):
                    at = 0
                    for i in range(start, stop):
                        own = left[feature, i]
                        others = right[feature, i * upper :]
                        by_others = by_right[feature, i * upper :]
                        pull = work[at:]
                        total = 0.0
                        for k in range(len(others)):
                            force = pull[k] * (own - others[k])
                            by_others[k] -= force
                            total += force
                        by_left[feature, i] += total
                        at += len(others)

        at = 0
        for i in range(start, stop):
            row = matrix[i, i * upper :]
            entries = summed[at:]
            for k in range(len(row)):
                row[k] = entries[k]
            at += len(row)


@subroutine
def _decay(t: float) -> float:
    """Find exp(-t) by a short series, squared six times. A call of exp would not be vectorised."""
    x = t * (-1 / 64)
    e = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880)))
    e = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * e)))))  # expm1(x)
    e *= 2 + e
    e *= 2 + e
    e *= 2 + e
    e *= 2 + e
    root = (1 + e) * (1 + e)
    return root * root


@subroutine
def _exponentiate(values: Vector, out: Vector) -> bool:
    """Fill in the exponentials, and say whether all of them are moderate."""
    is_moderate = True
    for k in range(len(values)):
        out[k] = math.exp(values[k])
        is_moderate &= abs(values[k]) < MAX_EXPONENT
    return is_moderate
