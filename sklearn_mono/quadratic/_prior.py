"""The shrinkage prior, before it is confined to the cone.

A coefficient is ``scale * size * t``, with t from Student's distribution on three degrees of
freedom. Linear terms, interactions and squares each share a scale that the data choose, and the
heavy tail lets a single large term escape.

The sizes of products follow the slopes of their inputs. With equal sizes one weak input, whose
products the cone pins near zero, would drag the scale down for all, and intervals would cover too
little. Their scales, tau, are Rayleigh. That of the linear terms and the intercept is inverse chi:
it keeps the posterior proper, and grows as far as the data ask.

The terms of one effect of a factor share their size and one multivariate t. No rotation changes
that distribution, so the levels are exchangeable.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Signs, Vector
from sklearn_mono.quadratic._likelihoods import DesignMatrix

LINEAR, INTERACTION, SQUARE, OTHER = range(4)
DF = 3.0
INTERCEPT_SIZE = 2.5
SQUARE_SHARE = 0.5  # the size of a square over its input's slope, at which condition (6) binds
PILOT_TAU = 0.5  # the scale of the products in the ridge fit that sizes the prior
N_SWEEPS = 4  # of the scales for each move of the coefficients: they are cheap, and mix slowest
N_INTERWEAVING_UNIFORMS = 7  # three for each tau, and one for their order


@dataclass(frozen=True)
class Shrinkage:
    """The kind and the size of each parameter, and where each effect's parameters start."""

    kind: Indices
    size: Vector
    starts: Indices  # and, last, where they all end

    @classmethod
    def initial(cls, design: DesignMatrix, n_parameters: int) -> "Shrinkage":
        """Share a response of unit variance equally among the inputs."""
        terms = design.terms
        n_inputs = len(terms.inputs)
        effects = terms.effects[design.used]
        is_square = terms.pairs[:, 0] == terms.pairs[:, 1]
        kinds = np.r_[np.full(n_inputs, LINEAR), np.where(is_square, SQUARE, INTERACTION)]
        kind = np.r_[LINEAR, kinds[effects], np.full(n_parameters - design.width, OTHER)]
        firsts = 1 + np.flatnonzero(np.diff(effects, prepend=-1))
        starts = np.r_[0, firsts, np.arange(design.width, n_parameters + 1)]

        owners = effects[effects < n_inputs]
        variance = np.bincount(terms.owners, design.Z.var(axis=0), minlength=n_inputs)
        size = np.full(n_parameters, INTERCEPT_SIZE)
        size[1 : 1 + len(owners)] = 1 / np.sqrt(variance[owners] * len(np.unique(owners)))
        return cls(kind, size, starts)._with_slopes(design, np.full(n_inputs, n_inputs**-0.5))

    def after_pilot(
        self, design: DesignMatrix, signs: Signs, theta: Vector, error: Vector
    ) -> tuple["Shrinkage", float]:
        """Size the products by a first fit and its standard errors, and estimate the linear scale.

        An input counts by its root mean square slope. That of a free input puts no limit on its
        products, so it counts as the steepest.
        """
        terms = design.terms
        linear, hessian = terms.split(design.all_terms(theta))
        errors = design.all_terms(error)[: len(linear)]
        share = 1 / terms.widths[terms.owners]  # a factor counts by the mean over its axes
        mean_squares = linear**2 + errors**2 + hessian**2 @ share / 3
        slopes = np.sqrt(np.bincount(terms.owners, share * mean_squares, minlength=len(signs)))
        squares = ((theta**2 + error**2) / self.size**2)[self.kind == LINEAR]
        scale = math.sqrt((DF + squares.sum()) / (DF + len(squares)))
        return self._with_slopes(design, np.where(signs == 0, slopes.max(), slopes)), scale

    def precision(self, scales: Vector | list[float]) -> Vector:
        """Find the precisions of a normal prior with the given scale for each kind but the last."""
        return (np.append(scales, np.inf)[self.kind] * self.size) ** -2

    def gamma_shapes(self, n_steps: int) -> Matrix:
        """List the shapes of the gamma variables that `update_scales` needs, by step and sweep.

        They are one for each scale, then one for each scale's test, then one for each effect.
        """
        counts = np.bincount(self.kind, minlength=OTHER)[:OTHER] + np.array([DF, 0, 0])
        row = np.r_[counts / 2, np.ones(OTHER), (DF + np.diff(self.starts)) / 2]
        return np.tile(row, (n_steps, N_SWEEPS, 1))

    def _with_slopes(self, design: DesignMatrix, slopes: Vector) -> "Shrinkage":
        """Size the products so that at tau = 1 either kind alone about makes condition (6) bind."""
        terms = design.terms
        varying = np.unique(terms.owners[design.used[: terms.n_linear]])
        j, k = terms.owners[terms.products.columns[design.used[terms.n_linear :]]].T
        share = np.where(j == k, SQUARE_SHARE, slopes[k] / slopes[varying].sum())
        size = self.size.copy()
        size[np.flatnonzero(design.is_second_order)] = slopes[j] * share
        return replace(self, size=size)


@jit
def update_scales(
    theta: Vector,
    kind: Indices,
    size: Vector,
    starts: Indices,
    gammas: Matrix,
    scales: Vector,
    precision: Vector,
) -> None:
    """Draw in place the `scales` of the kinds, and the `precision` that makes each t a normal.

    Each tau is proposed from its conditional under the prior 1 / tau, and accepted or not.
    """
    for gamma in gammas:
        squares = np.zeros(OTHER)
        for effect in range(len(starts) - 1):
            first = starts[effect]
            if kind[first] == OTHER:
                continue
            value = 0.0
            for i in range(first, starts[effect + 1]):
                value += (theta[i] / size[i]) ** 2
            weight = 2 * gamma[2 * OTHER + effect] / (DF + value / scales[kind[first]] ** 2)
            squares[kind[first]] += weight * value
            for i in range(first, starts[effect + 1]):
                precision[i] = weight / size[i] ** 2
        scales[LINEAR] = math.sqrt((DF + squares[LINEAR]) / (2 * gamma[LINEAR]))
        for k in (INTERACTION, SQUARE):
            if squares[k] > 0:
                old = scales[k]
                new = math.sqrt(squares[k] / (2 * gamma[k]))
                if 2 * math.log(new / old) - (new * new - old * old) / 2 > -gamma[OTHER + k]:
                    scales[k] = new
    for i in range(len(theta)):
        precision[i] = 0.0 if kind[i] == OTHER else precision[i] / scales[kind[i]] ** 2


@jit
def interweave(
    theta: Vector,
    scales: Vector,
    kind: Indices,
    information: Matrix,
    shift: Vector,
    uniforms: Vector,
    by_factors: Vector,
    starts: Indices,
    columns: Indices,
    center: Vector,
    radius: Vector,
) -> None:
    """Multiply in place each tau together with its terms, by a slice-sampling step on the factor.

    Where the data say little of the terms, Gibbs steps on them and on tau mix slowly. This is the
    non-centred step of Yu and Meng's (2011) interweaving. The log-likelihood is
    ``theta @ (shift - information @ theta / 2)``, so the factor c has a normal density times c, up
    to the nearest wall. A random order keeps the whole reversible. `by_factors` is what
    interactions with factors take from each wall. An `information` with fewer rows than columns is
    a root of it.
    """
    is_root = len(information) < len(theta)
    stretched = 1.0  # the factor on the interactions so far
    for turn in range(2):
        k = INTERACTION + (turn + (uniforms[6] < 0.5)) % 2
        # The slope and the curvature of the normal log-density in c - 1.
        curvature = scales[k] ** 2
        slope = -curvature
        own = np.where(kind == k, theta, 0.0)
        for i in range(len(theta)):
            slope += own[i] * shift[i]
        for i in range(len(information)):
            if is_root or kind[i] == k:
                of_all = of_own = 0.0
                for j in range(len(theta)):
                    of_all += information[i, j] * theta[j]
                    of_own += information[i, j] * own[j]
                slope -= of_all * (of_own if is_root else theta[i])
                curvature += of_own * (of_own if is_root else theta[i])
        room = np.inf  # the greatest c - 1 that keeps the surface monotone
        for wall in range(len(starts) - 1):
            slack = -stretched * by_factors[wall]
            load = by_factors[wall] if k == INTERACTION else 0.0
            for entry in range(starts[wall], starts[wall + 1]):
                i = columns[entry]
                if i >= len(theta):
                    break  # the rest are corners
                slack += center[entry] * theta[i] - radius[entry] * abs(theta[i])
                load += radius[entry] * abs(theta[i]) * (kind[i] == k)
            if load > 0:
                room = min(room, max(slack, 0.0) / load)
        # Draw c - 1 uniformly from the slices under both factors of the density, within the room.
        middle = slope / curvature
        reach = math.sqrt(middle**2 - 2 * math.log1p(-uniforms[turn]) / curvature)
        low = max(middle - reach, -uniforms[4 + turn])
        high = min(middle + reach, room)
        factor = 1 + high - (high - low) * uniforms[2 + turn]
        if factor > 0:
            scales[k] *= factor
            stretched = factor if k == INTERACTION else stretched
            for i in range(len(theta)):
                theta[i] *= factor if kind[i] == k else 1.0
