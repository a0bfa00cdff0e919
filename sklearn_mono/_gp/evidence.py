"""The log posterior of the hyperparameters, with its gradient.

It is the marginal likelihood of the working response, times the prior, with two charges: the
prior's cost of wiggles, and Cox and Reid's adjustment for the bends. The loops at the end are
compiled, since on a small design numpy would take several times as long as the linear algebra.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from sklearn_mono._gp.algebra import cholesky, whiten
from sklearn_mono._gp.blend import MIDDLE, Blend, Departure
from sklearn_mono._gp.data import Observations
from sklearn_mono._gp.kernels import Kernel
from sklearn_mono._gp.likelihood import Conditioned
from sklearn_mono._gp.prior import SLOPE_SPREAD, Hypothesis, Prior
from sklearn_mono._gp.warps import warp_inputs
from sklearn_mono._numerics.jit import vector_jit
from sklearn_mono._typing import Indices, Matrix, Vector

# Of the kernel's variance. It bounds the weights, whose rounding makes a prediction rough.
NUGGET = 1e-10


class Evidence:
    """The log posterior under one hypothesis, as a function of whitened hyperparameters."""

    def __init__(
        self, hypothesis: Hypothesis, data: Observations, prior: Prior | None = None
    ) -> None:
        self.hypothesis = hypothesis
        self.data = data
        self.prior = prior or Prior(hypothesis, data)
        self.cox_reid = CoxReid.of(hypothesis, data)

    def given(self, data: Observations) -> "Evidence":
        """Keep the prior, and take other design points or anchors."""
        return Evidence(self.hypothesis, data, self.prior)

    def __call__(self, white: Vector) -> tuple[float, Vector]:
        """Evaluate the log posterior and its gradient."""
        if (transformed := self.prior.values(white)) is None:
            return -math.inf, np.zeros(len(white))
        values, by_scores = transformed[0], transformed[1]
        state = State(self, values)
        value = state.log_likelihood() - white.dot(white) / 2
        return value, (state.gradient() * by_scores).dot(self.prior.root) - white

    def value(self, white: Vector) -> float:
        """Evaluate the log posterior alone."""
        if (transformed := self.prior.values(white)) is None:
            return -math.inf
        return State(self, transformed[0]).log_likelihood() - float(white @ white) / 2

    def state(self, white: Vector) -> "State":
        """Set the hyperparameters."""
        transformed = self.prior.values(white)
        assert transformed is not None
        return State(self, transformed[0])


class State:
    """The warped inputs, the kernel and the working response, at given hyperparameters."""

    def __init__(self, evidence: Evidence, values: Vector) -> None:
        self.evidence = evidence
        self.values = values
        self.data = data = evidence.data
        self.prior = prior = evidence.prior
        blocks = prior.blocks
        layout = prior.layout

        warps = warp_inputs(data.X, values[blocks.bends])
        self.warped, self._by_bend = warps[0], warps[2]
        mixing = np.zeros(layout.shape)
        mixing.put(layout.cells, values[blocks.weights])
        profile = prior.form.profile.coefficients
        variances = values[blocks.deviations] ** 2
        self.kernel = Kernel(mixing, layout.factor_ends, layout.term_ends, profile, variances)
        self.blend = None
        if prior.is_blended:
            slopes = values[blocks.slopes] * prior.slope_prior[0]
            self.blend = Blend(slopes, float(values[blocks.substitution.start]))
        self.nugget = NUGGET * self.kernel.variance
        self.working = evidence.hypothesis.likelihood.linearize(data, values[blocks.likelihood])

    def condition(self) -> Conditioned:
        """Condition the trend and the process on the working response."""
        return self.working.condition(*self._moments(), self.nugget)

    def log_likelihood(self) -> float:
        """Evaluate the marginal likelihood less its charges, up to a constant."""
        covariance, mean = self._moments()
        self._conditioned = conditioned = self.working.condition(covariance, mean, self.nugget)
        self._gradient = np.zeros(len(self.values))
        value = conditioned.log_density + self.working.log_rest
        value -= self.prior.wiggle_cost(self.values, len(mean), self._gradient)
        if cox_reid := self.evidence.cox_reid:
            factor = conditioned.factor
            if self.working.depends_on_prior:  # the gradient holds such readings fixed
                factor = cholesky(covariance, self.working.variance + self.nugget)
            cost, self._bend_loadings = cox_reid.cost(factor)
            value -= cost
        return float(value)

    def gradient(self) -> Vector:
        """Differentiate `log_likelihood`, once after each call of it, in the hyperparameters."""
        prior = self.prior
        blocks = prior.blocks
        gradient = self._gradient
        weights = self._conditioned.weights

        inverse = lapack.dpotri(self._conditioned.factor, lower=1, overwrite_c=1)[0]
        if self.evidence.cox_reid:
            inverse = blas.dsyrk(-1.0, self._bend_loadings, 1.0, inverse, lower=1, overwrite_c=1)
        by_covariance = inverse.T
        by_basis = np.zeros(self._basis.shape)
        by_variance = np.empty(len(weights))
        _chain_covariance(by_covariance, weights, self._basis, by_basis, by_variance)

        by_shared = np.zeros(len(weights))
        if (shared := self.working.shared) is not None:
            by_shared = np.sum((by_covariance @ shared + by_covariance.T @ shared) * shared, axis=1)
        gradient[blocks.likelihood] = self.working.gradient(weights, by_variance, by_shared)

        left, right, by_log_variance = self.kernel.differentiate(
            self._features, self._features, by_covariance, upper=True
        )
        gradient[blocks.deviations] = 2 * by_log_variance / self.values[blocks.deviations]
        _chain_inputs(
            self.warped,
            self._by_bend,
            self.values[blocks.slopes],
            prior.slope_prior,
            weights,
            by_basis,
            self.kernel.mixing,
            left + right,
            prior.layout.feature,
            prior.layout.input,
            gradient[blocks.bends],
            gradient[blocks.slopes],
            gradient[blocks.weights],
        )
        if self.blend:
            departure = self._departure
            gradient[blocks.bends] += weights.dot(departure.by_inputs() * self._by_bend)
            gradient[blocks.slopes] += departure.by_slopes(weights) * prior.slope_prior[0]
            gradient[blocks.substitution] = departure.by_substitution(weights)
        return gradient

    def fitted(self) -> Vector:
        """Smooth the means, along the tangents of the link. These are the next anchors."""
        working = self.working
        weights = self.condition().weights
        errors = working.variance * weights
        if working.shared is not None:
            errors += working.shared @ (weights @ working.shared)
        return self.data.mean - errors / working.slope

    def tangent_bias(self) -> float:
        """Find by how much the link's tangents flatter the log likelihood at the fitted process.

        The anchors are those of a pilot. Under a far stronger link, a fit can miss the means by
        several times their noise, and still seem close to them along the tangents. Sites have no
        such bias, since every member fits its own.
        """
        working, data = self.working, self.data
        likelihood = working.likelihood
        if likelihood.has_sites or not (likelihood.needs_anchors and likelihood.link):
            return 0.0
        along_tangents = data.mean - self.fitted()
        latent = working.response - along_tangents * working.slope
        through_link = data.mean - (working.link().inverse(latent) - data.center) / data.unit
        variance = working.variance + self.nugget
        if working.shared is not None:
            variance += np.square(working.shared).sum(axis=1)
        precision = working.slope**2 / variance
        return max(float(precision @ (through_link**2 - along_tangents**2)) / 2, 0.0)

    @cached_property
    def left_out(self) -> tuple[Vector, Vector]:
        """The error and the precision of each working response, when the others predict it."""
        conditioned = self.condition()
        precision = lapack.dpotri(conditioned.factor, lower=1)[0].diagonal()
        return conditioned.weights / precision, precision

    def held_out(self, along_tangents: bool = False) -> Vector:
        """Predict each mean from all the others, through the link or along its tangents."""
        errors = self.left_out[0]
        if along_tangents:
            return self.data.mean - errors / self.working.slope
        coded = self.working.link().inverse(self.working.response - errors)
        return (coded - self.data.center) / self.data.unit

    def _moments(self) -> tuple[Matrix, Vector]:
        """Find the upper triangle of the prior covariance, with the shared errors, and the mean."""
        prior = self.prior
        n, d = self.warped.shape
        self._basis = np.empty((d, n))
        mean = np.empty(n)
        covariance = np.zeros((n, n))
        trend = (self.values[prior.blocks.slopes], prior.slope_prior, prior.level_deviation**2)
        _fill_trend(self.warped, *trend, self._basis, mean, covariance)
        if self.blend:
            self._departure = Departure(self.blend, self.warped)
            mean += self._departure.value
        self._features = self.kernel.mixing.dot(self.warped.T)
        self.kernel.add(self._features, self._features, covariance, upper=True)
        if (shared := self.working.shared) is not None:
            covariance += np.triu(shared @ shared.T)
        return covariance, mean


@dataclass(frozen=True)
class CoxReid:
    """A charge of `weight` times half the log determinant of the information on the bends.

    A plane with a bend for each input and for the link can pass through about 2d + 3 runs. At that
    mode the process has next to no variance, though the runs have shown nothing of it. The adjusted
    profile likelihood of Cox and Reid (1987) charges for the degrees of freedom that the bends use,
    as the restricted likelihood does for a trend.
    """

    effects: Matrix  # roughly how the means move with each bend, over one deviation of its prior
    weight: float

    @classmethod
    def of(cls, hypothesis: Hypothesis, data: Observations) -> "CoxReid | None":
        """Charge in full if no run is spare, and less until half of them are.

        From there on the posterior is near enough to normal for the chains to allow for the bends.
        """
        weight = min(2 - 1 / data.scarcity, 1.0)
        if weight <= 0:
            return None
        effects = hypothesis.likelihood.bend_effects(data)
        if hypothesis.input_warp:
            sizes = np.sqrt(data.slopes**2 + SLOPE_SPREAD**2 * np.mean(data.slopes**2))
            sizes *= hypothesis.expectations.bend_spread
            effects = np.hstack([sizes * data.X * (1 - data.X) / 2, effects])
        return cls(effects, weight) if effects.size else None

    def cost(self, factor: Matrix) -> tuple[float, Matrix]:
        """Find the charge, and V such that its derivative in the covariance is -V V' / 2.

        `factor` is the Cholesky factor of that covariance.
        """
        white = whiten(factor, self.effects)
        root = cholesky(white.T @ white, 1.0)
        scaled = blas.dtrsm(math.sqrt(self.weight), root, white, side=1, lower=1, trans_a=1)
        loadings = blas.dtrsm(1.0, factor, scaled, lower=1, trans_a=1, overwrite_b=1)
        return self.weight * float(np.log(root.diagonal()).sum()), loadings


@vector_jit
def _fill_trend(
    warped: Matrix,
    slopes: Vector,
    slope_prior: Matrix,
    level_variance: float,
    basis: Matrix,
    mean: Vector,
    covariance: Matrix,
) -> None:
    """Fill in the trend's prior mean, and the upper triangle of its covariance.

    The rows of `slope_prior` are each slope's mean and deviation, as multiples of its size.
    `basis` gets a row for each input: the centred input times that deviation.
    """
    n, d = warped.shape
    for i in range(n):
        mean[i] = 0.0
        for j in range(d):
            rise = slopes[j] * (warped[i, j] - MIDDLE)
            mean[i] += slope_prior[0, j] * rise
            basis[j, i] = slope_prior[1, j] * rise
    for i in range(n):
        row = covariance[i, i:]
        for k in range(len(row)):
            row[k] = level_variance
        for j in range(d):
            others = basis[j, i:]
            own = others[0]
            for k in range(len(row)):
                row[k] += own * others[k]


@vector_jit
def _chain_covariance(
    matrix: Matrix, weights: Vector, basis: Matrix, by_basis: Matrix, by_diagonal: Vector
) -> None:
    """Turn the inverse covariance's upper triangle into the derivatives in that of the covariance.

    Also add up the derivatives in the trend's basis, and give twice those in the diagonal.
    """
    for i in range(len(weights)):
        row = matrix[i, i:]
        partners = weights[i:]
        for k in range(len(row)):
            row[k] = weights[i] * partners[k] - row[k]
        by_diagonal[i] = row[0]
        row[0] /= 2
        for j in range(len(basis)):
            others = basis[j, i:]
            by_others = by_basis[j, i:]
            own = others[0]
            total = 0.0
            for k in range(len(row)):
                total += row[k] * others[k]
                by_others[k] += row[k] * own
            by_others[0] += total


@vector_jit
def _chain_inputs(
    warped: Matrix,
    by_bend: Matrix,
    slopes: Vector,
    slope_prior: Matrix,
    weights: Vector,
    by_basis: Matrix,
    mixing: Matrix,
    by_features: Matrix,
    entry_feature: Indices,
    entry_input: Indices,
    by_bends: Vector,
    by_slopes: Vector,
    by_entries: Vector,
) -> None:
    """Chain the derivatives in the trend and in the features, into the last three arguments."""
    n, d = warped.shape
    for j in range(d):
        for i in range(n):
            by_rise = slope_prior[0, j] * weights[i] + slope_prior[1, j] * by_basis[j, i]
            by_slopes[j] += by_rise * (warped[i, j] - MIDDLE)
            by_bends[j] += by_rise * slopes[j] * by_bend[i, j]
    for entry in range(len(entry_input)):
        feature = entry_feature[entry]
        j = entry_input[entry]
        of_weight = 0.0
        of_bend = 0.0
        for i in range(n):
            of_weight += by_features[feature, i] * warped[i, j]
            of_bend += by_features[feature, i] * by_bend[i, j]
        by_entries[entry] += of_weight
        by_bends[j] += mixing[feature, j] * of_bend
