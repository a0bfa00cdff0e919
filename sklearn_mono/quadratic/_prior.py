"""The shrinkage prior, before it is confined to the cone.

A coefficient is ``scale * size * t``, with t from Student's distribution on three degrees of
freedom. Linear terms, interactions and squares each share a scale that the data choose, and the
heavy tail lets a single large term escape.

The sizes of products follow the slopes of their inputs. With equal sizes one weak input, whose
products the cone pins near zero, would drag the scale down for all, and intervals would cover too
little. Their scales, tau, are Rayleigh. That of the linear terms and the intercept is inverse chi:
it keeps the posterior proper, and grows as far as the data ask.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Signs, Vector
from sklearn_mono.quadratic._design import Design

LINEAR, INTERACTION, SQUARE, OTHER = range(4)
DF = 3.0
INTERCEPT_SIZE = 2.5
PILOT_TAU = 0.5
N_SWEEPS = 4  # of the scales for each move of the coefficients: they are cheap, and mix slowest


@dataclass(frozen=True)
class Shrinkage:
    """The kind and the size of each parameter."""

    kind: Indices
    size: Vector

    @classmethod
    def initial(cls, design: Design, n_parameters: int) -> "Shrinkage":
        """Share a response of unit variance equally among the inputs."""
        terms, d = design.terms, design.terms.n_inputs
        kinds = np.r_[np.full(d, LINEAR), INTERACTION + (terms.pairs[:, 0] == terms.pairs[:, 1])]
        kind = np.r_[LINEAR, kinds[design.used], np.full(n_parameters - design.width, OTHER)]
        spread, size = design.Z.std(axis=0)[design.used[:d]], np.full(n_parameters, INTERCEPT_SIZE)
        size[1 : 1 + len(spread)] = 1 / (spread * math.sqrt(len(spread)))
        return cls(kind, size)._with_slopes(design, np.full(d, d**-0.5))

    def after_pilot(
        self, design: Design, signs: Signs, theta: Vector, error: Vector
    ) -> tuple["Shrinkage", float]:
        """Size the products by a first fit and its standard errors, and estimate the linear scale.

        An input counts by its root mean square slope. That of a free input puts no limit on its
        products, so it counts as the steepest.
        """
        linear, hessian = design.terms.split(design.all_terms(theta))
        doubt = design.all_terms(error)[: len(linear)]
        slopes = np.sqrt(linear**2 + doubt**2 + (hessian**2).sum(axis=1) / 3)
        squares = ((theta**2 + error**2) / self.size**2)[self.kind == LINEAR]
        scale = math.sqrt((DF + squares.sum()) / (DF + len(squares)))
        return self._with_slopes(design, np.where(signs == 0, slopes.max(), slopes)), scale

    def precision(self, scales: Vector | list[float]) -> Vector:
        """Find the precisions of a normal prior with the given scale for each kind but the last."""
        return (np.append(scales, np.inf)[self.kind] * self.size) ** -2

    def gamma_shapes(self) -> Matrix:
        """List the shapes of the gamma variables that `update_scales` needs, a row per sweep.

        They are one for each scale, then one for each scale's test, then one for each parameter.
        """
        counts = np.bincount(self.kind, minlength=OTHER)[:OTHER] + np.array([DF, 0, 0])
        row = np.r_[counts / 2, np.ones(OTHER), np.full(len(self.kind), (DF + 1) / 2)]
        return np.tile(row, (N_SWEEPS, 1))

    def _with_slopes(self, design: Design, slopes: Vector) -> "Shrinkage":
        """Size the products so that at tau = 1 either kind about uses up what (6) allows."""
        d = design.terms.n_inputs
        j, k = design.terms.pairs[design.used[d:]].T
        share = np.where(j == k, 0.5, slopes[k] / slopes[design.used[:d]].sum())
        size = self.size.copy()
        size[np.flatnonzero(design.is_second_order)] = slopes[j] * share
        return Shrinkage(self.kind, size)


@jit
def update_scales(
    theta: Vector, kind: Indices, size: Vector, gammas: Matrix, scales: Vector, precision: Vector
) -> None:
    """Draw in place the `scales` of the kinds, and the `precision` that makes each t a normal.

    Each tau is proposed from its conditional under the prior 1 / tau, and accepted or not.
    """
    for gamma in gammas:
        squares = np.zeros(OTHER)
        for i in range(len(theta)):
            if kind[i] != OTHER:
                value = (theta[i] / size[i]) ** 2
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
