"""A link from the process to eta, the logarithm or the logit of a mean, that is bent one way.

A count may be linear in the inputs where it is large, and fade exponentially where it is small. Its
logarithm is then that of a *softplus*, log(1 + exp(z)), which is concave. The mirror image is
convex, as for a chance that sits on a background level. Neither has an asymptote.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sklearn_mono._saved import saved
from sklearn_mono._typing import Vector

KNEE = 1.5  # the argument of the softplus where the process is 0
AT_KNEE = math.log1p(math.exp(KNEE))
RATE = AT_KNEE * (1 + math.exp(-KNEE))  # which gives the link a slope of 1 there
FAR = 30.0  # an argument beyond which the softplus is an exponential or a line, to rounding


@saved
@dataclass(frozen=True)
class Skew:
    """The map from z to `unit` times a curve through 0. A positive `bend` makes that convex."""

    bend: float
    unit: float = 1.0

    def forward(self, y: Vector) -> Vector:
        """Map to the process."""
        if not self.bend:
            return y / self.unit
        exponent = np.minimum(math.log(AT_KNEE) - self.bend * y / self.unit, 10 * FAR)
        softplus = np.exp(np.maximum(exponent, -FAR))
        argument = softplus + np.log(-np.expm1(-softplus)) + np.minimum(exponent + FAR, 0)
        return (KNEE - argument) / (RATE * self.bend)

    def inverse(self, z: Vector) -> Vector:
        """Map values of the process back."""
        if not self.bend:
            return self.unit * z
        argument = KNEE - RATE * self.bend * z
        logarithm = np.log(np.logaddexp(0, np.maximum(argument, -FAR)) / AT_KNEE)
        return -self.unit / self.bend * (logarithm + np.minimum(argument + FAR, 0))

    def inverse_slope(self, z: Vector) -> Vector:
        """Differentiate `inverse`."""
        argument = np.maximum(KNEE - RATE * self.bend * z, -FAR)
        return self.unit * RATE * expit(argument) / np.logaddexp(0, argument)
