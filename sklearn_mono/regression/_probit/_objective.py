"""Maximise the likelihood, and tell a finite maximum from an endless climb."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._inference.uncertainty import invert_information
from sklearn_mono._numerics.newton import Derivatives, Optimum, ascent_direction, maximize, runs_off
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.regression._probit._likelihood import Likelihood

ORIGIN_SHARE = 0.1  # the weight of z = 0 in the prior on the scale, beside 1 for all rows
AT_REST = 1e-7  # a step of the coded parameters that moves no row
CERTAIN = 10.0  # beyond this size of eta, a step counts by its ratio to eta
PILOT_ROWS = 12_000
LEAST_STRIDE = 4  # at which a pilot pays


@dataclass(frozen=True)
class Objective:
    """The log-likelihood per trial, less ``theta @ ridge @ theta / 2`` and a prior on the scale.

    The prior is `scale_prior` times half the mean square of log sigma. It keeps sigma from both 0
    and infinity, under any scale link.
    """

    likelihood: Likelihood
    origin: Vector  # the coded scale columns at z = 0
    ridge: Matrix
    scale_prior: float = 0.0

    def climb(self, start: Vector, max_iter: int, tol: float) -> Optimum:
        """Find a maximum near `start`. With many rows, a sample of them takes the first steps."""
        stride = len(self.likelihood.X) // PILOT_ROWS
        if stride >= LEAST_STRIDE:
            # An odd stride takes both outcomes, where they alternate in the rows.
            sample = replace(self, likelihood=self.likelihood.thinned(stride | 1))
            pilot = sample._newton(start, max_iter, tol)
            if sample.is_finite_maximum(pilot) and self._allows(pilot.x):
                optimum = self._newton(pilot.x, max_iter, tol)
                if self.is_finite_maximum(optimum):
                    return optimum
        return self._newton(start, max_iter, tol)

    def __call__(self, theta: Vector) -> tuple[float, Derivatives]:
        """Evaluate for Newton's method."""
        if not self._allows(theta):
            return -np.inf, lambda: self.penalty(theta)[1:]
        value, gradient, hessian = self.likelihood.expand(theta)
        cost, slope, curvature = self.penalty(theta)
        return value - cost, lambda: (gradient - slope, hessian - curvature)

    def penalty(self, theta: Vector) -> tuple[float, Vector, Matrix]:
        """Compute the ridge and the prior, with their gradient and Hessian."""
        gradient = self.ridge @ theta
        value = gradient @ theta / 2
        hessian = self.ridge.copy()
        if self.scale_prior:
            scale_link = self.likelihood.scale_link
            q = self.likelihood.X.shape[1]
            Z = np.vstack([self.likelihood.Z, self.origin])
            of_origin = 0.0 if scale_link.power is None else ORIGIN_SHARE
            weights = self.scale_prior * np.append(self.likelihood.share, of_origin)
            log_scale, first, second = scale_link.expand(Z @ theta[q:])
            value += weights @ log_scale**2 / 2
            gradient[q:] += (weights * log_scale * first) @ Z
            hessian[q:, q:] += (Z.T * (weights * (first**2 + log_scale * second))) @ Z
        return float(value), gradient, hessian

    def log_likelihood(self, optimum: Optimum) -> float:
        """Take the penalties out of the objective's value."""
        return optimum.value + self.penalty(optimum.x)[0]

    def is_finite_maximum(self, optimum: Optimum) -> bool:
        """Whether Newton's steps have died out, as well as their gains, at a strict maximum."""
        if not optimum.converged or invert_information(-optimum.hessian)[1].any():
            return False
        following = ascent_direction(optimum.gradient, optimum.hessian)[0]
        if np.abs(following).max() < AT_REST:
            return True
        if not self._allows(optimum.x + following):  # it stopped at the edge of a power link
            return False
        eta, precision, first, _ = self.likelihood.index(optimum.x)
        q = self.likelihood.X.shape[1]

        def moves(step: Vector) -> Vector:
            of_log_scale = first * (self.likelihood.Z @ step[q:])
            of_eta = precision * (self.likelihood.X @ step[:q]) - eta * of_log_scale
            return np.abs(of_log_scale) + np.abs(of_eta) / np.maximum(np.abs(eta) / CERTAIN, 1)

        return not runs_off(replace(optimum, step=following), moves)

    def _newton(self, start: Vector, max_iter: int, tol: float) -> Optimum:
        # The likelihood may also rise without end far away, where long steps would land.
        max_step = max(1.0, np.abs(start).max()) if len(self.origin) else np.inf
        return maximize(self, start, max_iter=max_iter, tol=tol, max_step=max_step)

    def _allows(self, theta: Vector) -> bool:
        """Whether sigma is positive in every row, and at z = 0 where it is defined to be 1."""
        if not len(self.origin):
            return True
        scale_link = self.likelihood.scale_link
        g = theta[-len(self.origin) :]
        at_origin = scale_link.power is None or scale_link.allows(self.origin[None] @ g)
        return at_origin and scale_link.allows(self.likelihood.Z @ g)
