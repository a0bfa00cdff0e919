"""The log posterior of a kernel's hyperparameters, with its gradient.

The link is linearised at the anchors, as in a step of iteratively reweighted least squares. That
makes the carried means Gaussian, and the evidence a Laplace approximation about the anchors. For
exact runs the anchors are the means, and nothing is approximate.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from sklearn_mono._gp.adjustment import CoxReid, Extremes
from sklearn_mono._gp.algebra import cholesky, solve
from sklearn_mono._gp.assembly import assemble_trend, by_covariance, by_inputs
from sklearn_mono._gp.input_warp import warp_inputs
from sklearn_mono._gp.kernel import Kernel
from sklearn_mono._gp.link import Link, linearise
from sklearn_mono._gp.noise import (
    CARRIED,
    N_ROWS,
    OF_ROUGHNESS,
    OF_RUNS,
    RUN_STD,
    by_noise,
    spread_noise,
)
from sklearn_mono._gp.observations import Observations
from sklearn_mono._gp.prior import Hypothesis, Prior
from sklearn_mono._gp.ties import censor
from sklearn_mono._gp.wiggles import wiggle_cost
from sklearn_mono._typing import Matrix, Vector

CROWDING_COST = 0.5  # for each design point, once there are as many wiggles as points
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
        self.ones = np.ones(len(data))
        self.zeros = np.zeros(len(data))
        self.cox_reid = CoxReid.of(hypothesis, data)
        self.extremes = Extremes.of(data, hypothesis.censored)
        self.fixed_noise = data.known
        if (hypothesis.link or hypothesis.varying_noise) and not hypothesis.censored:
            self.fixed_noise = data.known + data.rounding

    def given(self, data: Observations) -> "Evidence":
        """Keep the prior, and take other design points or anchors."""
        return Evidence(self.hypothesis, data, self.prior)

    def __call__(self, white: Vector) -> tuple[float, Vector]:
        """Evaluate the log posterior and its gradient."""
        if (values := self.prior.values(white)) is None:
            return -math.inf, np.zeros(len(white))
        state = State(self, values[0])
        value = state.condition() - white.dot(white) / 2
        return value, (state.gradient() * values[1]).dot(self.prior.root) - white

    def value(self, white: Vector) -> float:
        """Evaluate the log posterior alone."""
        if (values := self.prior.values(white)) is None:
            return -math.inf
        return State(self, values[0]).condition() - float(white @ white) / 2

    def state(self, white: Vector) -> "State":
        """Set the hyperparameters."""
        values = self.prior.values(white)
        assert values is not None
        return State(self, values[0])


class State:
    """The kernel, the carried means and their noise, at given hyperparameters."""

    def __init__(self, evidence: Evidence, values: Vector) -> None:
        self.evidence = evidence
        self.values = values
        self.data = data = evidence.data
        self.prior = prior = evidence.prior
        blocks = prior.blocks
        layout = prior.layout

        self.warped, _, self.by_bend = warp_inputs(data.X, values[blocks.bends])
        mixing = np.zeros(layout.shape)
        mixing.put(layout.cells, values[blocks.weights])
        profile = prior.form.profile.coefficients
        variances = values[blocks.deviations] ** 2
        self.kernel = Kernel(mixing, layout.factor_ends, layout.term_ends, profile, variances)
        self.nugget = NUGGET * self.kernel.variance

        self.z = data.mean
        self.stretch = evidence.ones
        if evidence.hypothesis.link:
            self.carried = np.empty((6, len(self.z)))
            response = (data.level, data.excess, data.floor, data.span)
            self.scaling = linearise(*response, values[blocks.link], self.carried)
            self.z = self.carried[0]
            self.stretch = self.carried[3]

        self.parts = np.empty((N_ROWS, len(self.z)))
        measured = (data.noise_level, data.shape, data.count, data.scatter, data.df)
        self.noise_term = spread_noise(
            values[blocks.noise], *measured, evidence.fixed_noise, self.stretch, self.parts
        )
        self.noise = self.parts[CARRIED]
        # What censoring adds to the carried means and to their noise, in `condition`.
        self.shift = self.blur = evidence.zeros
        self.shared = None
        if data.common.loadings.size and evidence.hypothesis.noisy:
            deviation = self.run_std * self.stretch * math.sqrt(self.odds)
            self.shared = deviation[:, None] * data.common.loadings

    @property
    def run_std(self) -> Vector:
        """The deviation of a run's own noise at each design point."""
        return self.parts[RUN_STD]

    @property
    def odds(self) -> float:
        """The variance of a run's common noise, over that of its own."""
        return float(self.values[self.prior.blocks.noise][3])

    @property
    def power(self) -> float:
        """The power of the line that the noise's deviation follows."""
        return float(self.values[self.prior.blocks.noise][4])

    def noise_size(self, level: Vector) -> Vector:
        """Find the factor by which the noise's deviation grows at these levels of the response."""
        slope = self.values[self.prior.blocks.noise][1] - 1
        return ((1 + slope * level) / (1 + slope * self.data.noise_level.mean())) ** self.power

    def noise_ends(self) -> Matrix:
        """List the variances of a run's own part, common part and roughness at both ends."""
        deviation, _, roughness, odds, _ = self.values[self.prior.blocks.noise]
        variances = [deviation**2, odds * deviation**2, roughness**2]
        return np.outer(variances, self.noise_size(np.array([0.0, 1.0])) ** 2)

    @property
    def learned_noise(self) -> Vector:
        """The variance of each mean, without what was given and without the common part."""
        return self.parts[OF_RUNS] + self.parts[OF_ROUGHNESS]

    def condition(self) -> float:
        """Condition on the means, and return their log likelihood, up to a constant."""
        prior = self.prior
        n, d = self.warped.shape
        self.basis = np.empty((d, n))
        prior_mean = np.empty(n)
        covariance = np.zeros((n, n))
        trend = (self.values[prior.blocks.slopes], prior.slope_prior, prior.level_deviation**2)
        assemble_trend(self.warped, *trend, self.basis, prior_mean, covariance)
        self.features = self.kernel.mixing.dot(self.warped.T)
        self.kernel.add(self.features, self.features, covariance, upper=True)
        if self.shared is not None:
            covariance += np.triu(self.shared @ self.shared.T)

        residual = self.z - prior_mean
        noise = self.noise + self.nugget
        if self.evidence.hypothesis.censored:
            sides = self.data.sides
            self.shift, self.blur, value = censor(covariance + np.diag(noise), residual, sides)
            value -= np.log(self.stretch[sides != 0]).sum()  # a probability needs no Jacobian
            self.factor = cholesky(covariance, noise + self.blur)
            self.weights = solve(self.factor, residual + self.shift)
        else:
            self.factor = cholesky(covariance, noise)
            self.weights = solve(self.factor, residual)
            log_determinant = np.log(self.factor.diagonal()).dot(self.evidence.ones)
            value = -log_determinant - residual.dot(self.weights) / 2

        self._gradient = np.zeros(len(self.values))
        entries = (self.values[prior.blocks.weights], prior.layout.feature, prior.layout.term)
        costs = (self.evidence.hypothesis.wiggle_cost, CROWDING_COST / n)
        value -= wiggle_cost(*entries, *costs, self._gradient[prior.blocks.weights])
        if cox_reid := self.evidence.cox_reid:
            is_censored = self.evidence.hypothesis.censored  # its factor holds the blur too
            factor = cholesky(covariance, noise) if is_censored else self.factor
            cost, self._bend_loadings = cox_reid.cost(factor)
            value -= cost
        if self.evidence.hypothesis.link:
            cost, by_bends = self.evidence.extremes.cost(self.values[prior.blocks.link])
            value -= cost
            self._gradient[prior.blocks.link] = -by_bends
        return float(value + self.noise_term)

    def gradient(self) -> Vector:
        """Differentiate the result of `condition` in the hyperparameters. It spends the factor."""
        n = len(self.z)
        prior = self.prior
        blocks = prior.blocks
        gradient = self._gradient

        inverse = lapack.dpotri(self.factor, lower=1, overwrite_c=1)[0]
        if self.evidence.cox_reid:
            inverse = blas.dsyrk(-1.0, self._bend_loadings, 1.0, inverse, lower=1, overwrite_c=1)
        matrix = inverse.T
        by_basis = np.zeros(self.basis.shape)
        by_diagonal = np.empty(n)
        by_covariance(matrix, self.weights, self.basis, by_basis, by_diagonal)

        features = self.features
        left, right, by_log_variance = self.kernel.differentiate(features, features, matrix, True)
        gradient[blocks.deviations] = 2 * by_log_variance / self.values[blocks.deviations]
        by_inputs(
            self.warped,
            self.by_bend,
            self.values[blocks.slopes],
            prior.slope_prior,
            self.weights,
            by_basis,
            self.kernel.mixing,
            left + right,
            prior.layout.feature,
            prior.layout.input,
            gradient[blocks.bends],
            gradient[blocks.slopes],
            gradient[blocks.weights],
        )

        by_shared = self.evidence.zeros
        if self.shared is not None:
            both = matrix @ self.shared + matrix.T @ self.shared
            by_shared = np.sum(both * self.shared, axis=1)
        by_log_stretch = np.empty(n)
        noise = (self.values[blocks.noise], self.parts, self.stretch)
        by_noise(*noise, by_diagonal, by_shared, gradient[blocks.noise], by_log_stretch)
        if self.evidence.hypothesis.censored:
            by_log_stretch -= self.data.sides != 0
        if self.evidence.hypothesis.link:
            by_carried = self.carried[1:3].dot(self.weights)
            gradient[blocks.link] += self.carried[4:6].dot(by_log_stretch) - by_carried
        return gradient

    def fitted(self) -> Vector:
        """Smooth the means, along the tangents of the link. These are the next anchors."""
        self.condition()
        noise = self.noise * self.weights
        if self.shared is not None:
            noise += self.shared @ (self.weights @ self.shared)
        return self.data.mean - noise / self.stretch

    def held_out_precision(self) -> Vector:
        """Find one over the variance of each carried mean, given all the others."""
        self.condition()
        return lapack.dpotri(self.factor, lower=1)[0].diagonal()

    def held_out(self, along_tangents: bool = False) -> Vector:
        """Predict each mean from all the others, through the link or along its tangents."""
        precision = self.held_out_precision()
        misses = self.weights / precision
        if along_tangents:
            return self.data.mean - misses / self.stretch
        return (self.link().inverse(self.z - misses) - self.data.center) / self.data.unit

    def mean_variance(self) -> Vector:
        """Find the whole variance of each design point's mean, the common part included."""
        overlap = np.maximum(1 / self.data.count, 1 / self.data.common.n_replications)
        return self.learned_noise + self.data.known + self.odds * self.run_std**2 * overlap

    def link(self) -> Link:
        """Make the link to the coded response."""
        data = self.data
        if not self.evidence.hypothesis.link:
            return Link(data.center, data.unit)
        low, high = self.values[self.prior.blocks.link].tolist()
        origin = data.center + data.unit * data.floor
        return Link(origin, data.unit * data.span, low, high, *self.scaling)
