"""Mehrotra's interior-point method for a quadratic over the cone ``C a - R abs(a) >= 0``.

Its few dozen steps do not depend on the conditioning, so it serves where OSQP crawls. Each abs(a)
has a bound t, and the slacks are t - a, t + a and C a - R t. The bounds are eliminated, which
leaves one Cholesky factor of the size of a per step.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from sklearn_mono._typing import Indices, Matrix, Vector

MAX_STEPS = 100
TOLERANCE = 1e-14  # steps go on below it while they gain, since faint penalties need the digits


def minimize_in_cone(H: Matrix, g: Vector, C: Matrix, R: Matrix) -> tuple[Vector, bool]:
    """Minimise ``a @ H @ a / 2 - g @ a``, for a positive definite H and a problem of order one."""
    bounded = np.flatnonzero(R.any(axis=0))
    R, m = R[:, bounded], len(bounded)
    a, t = np.zeros(len(g)), np.ones(m)
    slack, price = np.ones((2, 2 * m + len(C)))
    best, least_error, stalled = a, np.inf, 0
    for _ in range(MAX_STEPS):
        above, below, slope = np.split(price, [m, 2 * m])
        by_a, by_t = H @ a - g - slope @ C, slope @ R - above - below
        by_a[bounded] += above - below
        primal = np.r_[t - a[bounded], t + a[bounded], C @ a - R @ t] - slack
        gap = float(slack @ price) / len(slack)
        error = max(gap, 1e-10 * np.abs(np.r_[by_a, by_t, primal]).max())
        stalled = stalled + 1 if least_error < min(TOLERANCE, 2 * error) else 0
        if error < least_error:
            best, least_error = a, error
        if error < 1e-22 or stalled == 3:
            break
        try:
            solve = _factor(H, C, R, bounded, slack, price)
            _, _, d_slack, d_price = solve(by_a, by_t, primal, -slack * price)
            length = _longest(np.r_[slack, price], np.r_[d_slack, d_price])
            reached = float((slack + length * d_slack) @ (price + length * d_price)) / len(slack)
            centering = gap * max(reached / gap, 0.1) ** 3 - slack * price - d_slack * d_price
            d_a, d_t, d_slack, d_price = solve(by_a, by_t, primal, centering)
        except np.linalg.LinAlgError:  # rounding has the last word
            break
        length = 0.99 * _longest(np.r_[slack, price], np.r_[d_slack, d_price])
        a, t = a + length * d_a, t + length * d_t
        slack, price = slack + length * d_slack, price + length * d_price
    return best, least_error < TOLERANCE


def _factor(
    H: Matrix, C: Matrix, R: Matrix, bounded: Indices, slack: Vector, price: Vector
) -> Callable[..., tuple[Vector, Vector, Vector, Vector]]:
    """Factor the Newton system. The slopes' huge weights stay apart, in a Schur complement."""
    m = len(bounded)
    above, below, slope = np.split(price / slack, [m, 2 * m])
    both, tilt = above + below, (below - above) / (above + below)
    K, G = H.copy(), C.copy()
    K[np.diag_indices_from(K)] *= 1 + 1e-13  # positive definite in spite of rounding
    K[bounded, bounded] += 4 * above * below / both
    G[:, bounded] += R * tilt
    factor = cho_factor(K.T, overwrite_a=True, check_finite=False)
    response = cho_solve(factor, G.T, check_finite=False)
    schur = G @ response + R / both @ R.T + np.diag(1 / slope)

    def solve(
        by_a: Vector, by_t: Vector, primal: Vector, centering: Vector
    ) -> tuple[Vector, Vector, Vector, Vector]:
        pull_above, pull_below, pull_slope = np.split(
            (centering - price * primal) / slack, [m, 2 * m]
        )
        for_a, for_t = -by_a, pull_above + pull_below - by_t
        for_a[bounded] += pull_below - pull_above - tilt * for_t
        free = cho_solve(factor, for_a, check_finite=False)
        d_slope = np.linalg.solve(schur, pull_slope / slope + R @ (for_t / both) - G @ free)
        d_a = free + response @ d_slope
        d_t = (for_t - d_slope @ R) / both - tilt * d_a[bounded]
        d_slack = primal + np.r_[d_t - d_a[bounded], d_t + d_a[bounded], C @ d_a - R @ d_t]
        d_price = (centering - price * d_slack) / slack
        d_price[2 * m :] = d_slope
        return d_a, d_t, d_slack, d_price

    return solve


def _longest(values: Vector, step: Vector) -> float:
    """Find the longest step, up to 1, that keeps the values positive."""
    return 1 / max(1.0, float((-step / values).max()))
