"""The ends and the joint draws of any surrogate's mean, also of one that cannot give them."""

import numpy as np
from scipy.special import ndtr

from sklearn_mono._numerics.parallel import draw_seed
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._typing import Matrix, Table, Vector

REACH = 2.0  # the normal score at which intervals stand in for draws


def mean_ends(surrogate: Surrogate, X: Table, prediction: Vector, coverage: float) -> Matrix:
    """Bound the mean by an interval that holds its prediction. A function is exact."""
    center = prediction[:, None]
    if not surrogate.is_model:
        return np.hstack([center, center])
    ends = surrogate.finite(surrogate.interval(X, coverage), X)
    return np.sort(np.hstack([ends, center]))[:, ::2]


def trial_ends(chances: Matrix, coverage: float) -> Matrix:
    """Bound a run that is 0 or 1, given the ends of its probability."""
    tail = (1 - coverage) / 2
    return (chances > [1 - tail, tail]).astype(float)


def joint_draws(
    surrogate: Surrogate, X: Table, n_draws: int, rng: np.random.Generator, *, for_sums: bool
) -> Matrix:
    """Draw the mean at all rows, in a column each time.

    A model without draws errs as its intervals say. If it has no correlations either, the cautious
    guess is that the errors agree where they are to be summed, and are independent where compared.
    """
    if surrogate.has_draws:
        return surrogate.finite(surrogate.draws(X, n_draws, draw_seed(rng)).reshape(len(X), -1), X)
    center = surrogate.mean(X)[:, None]
    spreads = np.abs(mean_ends(surrogate, X, center[:, 0], 2 * ndtr(REACH) - 1) - center) / REACH
    if (correlation := surrogate.correlation(X, n_draws, rng)) is None:
        scores = rng.standard_normal((1 if for_sums else len(X), n_draws))
    else:
        variances, axes = np.linalg.eigh(correlation)
        scores = axes * np.sqrt(np.maximum(variances, 0)) @ rng.standard_normal((len(X), n_draws))
    draws = center + scores * np.where(scores < 0, spreads[:, :1], spreads[:, 1:])
    return np.clip(draws, *surrogate.limits)
