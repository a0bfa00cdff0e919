"""The shrinkage prior, before it is confined to the cone.

A coefficient is ``tau * size * t``, with t from Student's distribution on three degrees of freedom.
Interactions share one tau and squares another, so the data say how far each kind is
shrunk, and the heavy tail lets a single large term escape. The sizes follow the slopes of a term's
inputs. With equal sizes, one weak input, whose products the cone pins near zero, would drag tau
down for all, and intervals would cover too little. Each tau is Rayleigh, which keeps it off zero.

The intercept and the linear terms have a wide multivariate t. It keeps the posterior proper, and
gives way to the data.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Signs, Vector
from sklearn_mono.quadratic._design import Design

LINEAR, INTERACTION, SQUARE, OTHER = range(4)
DF = 3.0
WIDTH = 2.5  # of the linear terms, in deviations of the response per deviation of the input
PILOT_TAU = 0.5
N_SWEEPS = 4  # of the scales for each move of the coefficients: they are cheap, and mix slowest


@dataclass(frozen=True)
class Shrinkage:
    """The kind and the size of each parameter."""

    kind: Indices
    size: Vector

    @classmethod
    def initial(cls, design: Design, n_parameters: int) -> "Shrinkage":
        """Take all inputs to matter alike, for a response whose deviation is about 1."""
        terms, used = design.terms, design.used
        is_square = terms.pairs[:, 0] == terms.pairs[:, 1]
        kind, size = np.full(n_parameters, OTHER), np.full(n_parameters, WIDTH)
        kind[0] = LINEAR
        kind[1 : design.width] = np.r_[np.full(terms.n_inputs, LINEAR), INTERACTION + is_square][
            used
        ]
        spread = design.Z.std(axis=0)[used[: terms.n_inputs]]
        size[1 : 1 + len(spread)] /= spread
        return cls(kind, size).with_slopes(design, np.ones(terms.n_inputs))

    def after_pilot(
        self, design: Design, signs: Signs, theta: Vector, error: Vector
    ) -> "Shrinkage":
        """Take each input's root mean square slope from a first fit with standard errors.

        The slope of a free input puts no limit on its products, so it counts as the steepest.
        """
        linear, hessian = design.terms.split(design.all_terms(theta))
        doubt = design.all_terms(error)[: len(linear)]
        slopes = np.sqrt(linear**2 + doubt**2 + (hessian**2).sum(axis=1) / 3)
        return self.with_slopes(design, np.where(signs == 0, slopes.max(), slopes))

    def with_slopes(self, design: Design, slopes: Vector) -> "Shrinkage":
        """Size the products so that at tau = 1 either kind uses up all that (6) allows."""
        n_inputs = design.terms.n_inputs
        j, k = design.terms.pairs[design.used[n_inputs:]].T
        total, size = slopes[design.used[:n_inputs]].sum(), self.size.copy()
        size[np.flatnonzero(design.is_second_order)] = slopes[j] * np.where(
            j == k, 0.5, slopes[k] / total
        )
        return Shrinkage(self.kind, size)

    def precision(self, scales: Vector) -> Vector:
        """Find the precisions of a normal prior with the given scale for each kind but the last."""
        return (np.append(scales, np.inf)[self.kind] * self.size) ** -2

    def gamma_shapes(self) -> Matrix:
        """List the shapes of the gamma variables that `update_scales` needs, a row per sweep.

        They are one for each scale, then one for each scale's test, then one for each parameter.
        """
        counts = np.bincount(self.kind, minlength=OTHER)[:OTHER] + np.array([DF, 0, 0])
        row = np.r_[counts / 2, np.ones(OTHER), np.full(len(self.kind), (DF + 1) / 2)]
        return np.tile(row, (N_SWEEPS, 1))


@jit
def update_scales(
    theta: Vector, kind: Indices, size: Vector, gammas: Matrix, scales: Vector, precision: Vector
) -> None:
    """Draw in place the `scales` of the kinds, and the `precision` that makes each t a normal.

    Each tau is proposed from its conditional under the prior 1 / tau, and accepted or not.
    """
    for gamma in gammas:
        squares = np.zeros(OTHER + 1)
        for i in range(len(theta)):
            value, weight = (theta[i] / size[i]) ** 2, 1.0
            if LINEAR < kind[i] < OTHER:
                weight = 2 * gamma[2 * OTHER + i] / (DF + value / scales[kind[i]] ** 2)
            squares[kind[i]] += weight * value
            precision[i] = weight / size[i] ** 2
        scales[LINEAR] = math.sqrt((DF + squares[LINEAR]) / (2 * gamma[LINEAR]))
        for k in (INTERACTION, SQUARE):
            if squares[k] > 0:
                old, new = scales[k], math.sqrt(squares[k] / (2 * gamma[k]))
                if 2 * math.log(new / old) - (new * new - old * old) / 2 > -gamma[OTHER + k]:
                    scales[k] = new
    for i in range(len(theta)):
        precision[i] = 0.0 if kind[i] == OTHER else precision[i] / scales[kind[i]] ** 2


@jit
def stretch(
    theta: Vector,
    scales: Vector,
    kind: Indices,
    information: Matrix,
    shift: Vector,
    uniforms: Vector,
    starts: Indices,
    columns: Indices,
    center: Vector,
    radius: Vector,
) -> None:
    """Multiply in place each tau together with its terms, by a slice-sampling step on the factor.

    Where the data say little of the terms, they and tau hold each other still, and only this moves
    them: Yu and Meng (2011). The log-likelihood is ``theta @ (shift - information @ theta / 2)``,
    so the factor c has a normal density times c, up to the nearest wall. A random order keeps the
    whole reversible.
    """
    for turn in range(2):
        k = INTERACTION + (turn + (uniforms[6] < 0.5)) % 2
        slope, curvature = -(scales[k] ** 2), scales[k] ** 2
        for i in range(len(theta)):
            if kind[i] == k:
                slope += theta[i] * shift[i]
                for j in range(len(theta)):
                    product = theta[i] * information[i, j] * theta[j]
                    slope -= product
                    curvature += product * (kind[j] == k)
        room = np.inf
        for wall in range(len(starts) - 1):
            slack, load = 0.0, 0.0
            for entry in range(starts[wall], starts[wall + 1]):
                i = columns[entry]
                slack += center[entry] * theta[i] - radius[entry] * abs(theta[i])
                load += radius[entry] * abs(theta[i]) * (kind[i] == k)
            if load > 0:
                room = min(room, max(slack, 0.0) / load)
        middle = slope / curvature
        reach = math.sqrt(middle**2 - 2 * math.log1p(-uniforms[turn]) / curvature)
        low, high = max(middle - reach, -uniforms[4 + turn]), min(middle + reach, room)
        factor = 1 + high - (high - low) * uniforms[2 + turn]
        if factor > 0:
            scales[k] *= factor
            for i in range(len(theta)):
                theta[i] *= factor if kind[i] == k else 1.0
