"""Jets: log-probabilities with their first and second derivatives, as Newton's method needs them.

The derivatives are in the linear predictor eta, the working dispersion d, and the logit z of any
zero part.
"""

from typing import TypeAlias

import numpy as np

from sklearn_mono._typing import Matrix

# Six arrays, stacked: a value and its derivatives, in this order.
Jet: TypeAlias = Matrix
JET_SIZE = 6
VALUE, ETA, D, ETA_ETA, ETA_D, D_D = range(JET_SIZE)

# A family with a zero part adds four more, for the logit z of that part.
ZERO_JET_SIZE = 10
Z, ETA_Z, D_Z, Z_Z = range(JET_SIZE, ZERO_JET_SIZE)

SECOND = {
    (ETA, ETA): ETA_ETA,
    (ETA, D): ETA_D,
    (D, D): D_D,
    (ETA, Z): ETA_Z,
    (Z, D): D_Z,
    (Z, Z): Z_Z,
}


def log_sum(first: Jet, second: Jet) -> Jet:
    """Expand the log of the sum of two probabilities, from their logs."""
    value = np.logaddexp(first[VALUE], second[VALUE])
    first_share = np.exp(first[VALUE] - value)
    second_share = np.exp(second[VALUE] - value)
    jet = np.vstack([value, first_share * first[ETA:] + second_share * second[ETA:]])
    gap = first - second
    gap[VALUE] = 0.0  # it is infinite if one probability is 0
    _add_products(jet, np.sqrt(first_share * second_share) * gap, 1.0)
    return jet


def log_complement(log: Jet) -> Jet:
    """Expand the log of one minus a probability, from its log."""
    rest = -np.expm1(log[VALUE])
    odds = np.exp(log[VALUE]) / rest
    jet = -odds * log
    jet[VALUE] = np.log(rest)
    _add_products(jet, np.sqrt(odds / rest) * log, -1.0)
    return jet


def _add_products(jet: Jet, slopes: Jet, sign: float) -> None:
    """Add the outer product of the first derivatives in `slopes` to the second ones in `jet`."""
    for (left, right), row in SECOND.items():
        if row < len(jet):
            jet[row] += sign * slopes[left] * slopes[right]
