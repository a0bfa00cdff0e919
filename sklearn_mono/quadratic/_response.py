"""From the value f of the surface to the response, in each family."""

import numpy as np

from sklearn_mono._numerics.families import make_family
from sklearn_mono._numerics.normal import log_density, log_interval
from sklearn_mono._typing import Vector
from sklearn_mono.quadratic._logit_normal import cut, expected_count

FAMILIES = ("gaussian", "binomial", "poisson", "logit_normal")


def mean_response(family: str, f: Vector, sigma: Vector | float, limits: Vector | None) -> Vector:
    """Compute E[y], which rises with f."""
    return make_family(family).mean(f) if limits is None else expected_count(f, sigma, limits)


def mean_slope(family: str, f: Vector, sigma: float, limits: Vector | None) -> Vector:
    """Differentiate E[y] in f. Under a canonical link, that is the curvature of the likelihood."""
    if limits is None:
        return -make_family(family).kernel(np.zeros_like(f), f)[2]
    return expected_count(f, sigma, limits, order=1)


def log_densities(
    family: str, y: Vector, f: Vector, sigma: float, limits: Vector | None, trials: Vector
) -> Vector:
    """Compute the log-likelihood of each run, with all constants."""
    if limits is not None:
        return log_interval((cut(y, limits) - f) / sigma, (cut(y + 1, limits) - f) / sigma)
    if family == "gaussian":
        return log_density((y - f) / sigma) - np.log(sigma)
    return make_family(family).log_density(y, f, trials)
