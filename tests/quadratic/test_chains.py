"""Each chain against the posterior that weighting draws from its prior gives."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_less
from scipy.special import logit, ndtr

from sklearn_mono import BayesianQuadraticRegressor
from sklearn_mono._inputs.bounds import Box
from sklearn_mono._inputs.columns import Columns, Factor
from sklearn_mono._inputs.terms import Terms
from sklearn_mono._numerics.constrained_normal import Walls
from sklearn_mono.quadratic._chains import (
    CensoredChain,
    GaussianChain,
    SumOfSquares,
    WideGaussianChain,
)
from sklearn_mono.quadratic._likelihoods import DesignMatrix, IntervalCensored
from sklearn_mono.quadratic._posterior import diagnose
from sklearn_mono.quadratic._prior import DF, Shrinkage
from sklearn_mono.quadratic._surface import SurfaceSpace

Z = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1], [0, 0], [0.5, -0.5]])
DESIGN = DesignMatrix(Z, Terms(Columns.numbered(2), np.array([[0, 1], [0, 0], [1, 1]])))
B, SIGNS, START = DESIGN.rows(Z), np.array([1, 0]), np.array([0, 1.0, 0, 0, 0, 0])
CONE = SurfaceSpace(Box(np.tile([-1.0, 1], (2, 1))), DESIGN.terms, SIGNS).cone
LEVELS = [0.1, 0.5, 0.9]


def from_the_prior(rng, n=1_000_000):
    prior, cone = Shrinkage.initial(DESIGN, 6), DESIGN.restrict(CONE, 6)
    scales = np.c_[np.sqrt(DF / rng.chisquare(DF, n)), rng.rayleigh(size=(n, 2))]
    theta = scales[:, prior.kind] * prior.size * rng.standard_t(DF, (n, 6))
    return theta[(theta @ cone.center.T >= np.abs(theta) @ cone.radius.T).all(axis=1)]


def assert_same_distribution(draws, points, weights):
    """The weight below each quantile of the draws is its level, within four standard errors."""
    inverse_size = weights @ weights / weights.sum() ** 2 + 1 / diagnose(draws[None])[1]
    assert inverse_size.max() < 1 / 500
    for level in LEVELS:
        below = weights @ (points < np.quantile(draws, level, axis=0)) / weights.sum()
        assert_array_less(np.abs(below - level), 4 * np.sqrt(level * (1 - level) * inverse_size))


def chances(f, sigma, y, limit):
    lower, upper = (ndtr((logit((y + k) / (limit + 1)) - f) / sigma[:, None]) for k in (0, 1))
    return np.prod(upper - lower, axis=1)


@pytest.mark.parametrize(("kind", "n_points"), [(GaussianChain, 6), (WideGaussianChain, 4)])
def test_gaussian_chain_under_the_shrinkage_prior(kind, n_points):
    rng = np.random.default_rng(0)
    rows = B[:n_points]
    y = np.array([-0.5, 0.4, -0.3, 1.8, -0.9, 0.6])[:n_points]
    theta, cone = from_the_prior(rng), DESIGN.restrict(CONE, 6)
    sigma = np.abs(rng.standard_cauchy(len(theta)))
    squares = 12 + np.sum((theta @ rows.T - y) ** 2, axis=1)
    weights = np.exp(-squares / (2 * sigma**2)) / sigma**8
    walls, prior = Walls.of(cone), Shrinkage.initial(DESIGN, 6)
    chain = kind(SumOfSquares(rows, y, 12.0, 8), START, walls, prior, rng)
    assert_same_distribution(chain.run(10_000, 1), np.c_[theta, sigma], weights)


def test_censored_chain_under_the_shrinkage_prior():
    rng, y = np.random.default_rng(0), np.array([0, 1, 0, 3, 0, 2.0])
    theta, cone = from_the_prior(rng), DESIGN.restrict(CONE, 7)
    sigma = 1 / rng.gamma(2, size=len(theta))
    coef = theta * sigma[:, None]
    counts = IntervalCensored.of_counts(DESIGN, np.arange(6), y, np.full(6, 3), np.ones(6))
    walls, prior = Walls.of(cone), Shrinkage.initial(DESIGN, 7)
    chain = CensoredChain(replace(counts, power=1, rate=1), np.r_[START, 1], walls, prior, rng)
    assert_same_distribution(
        chain.run(10_000, 1), np.c_[coef, sigma], chances(coef @ B.T, sigma, y, 3)
    )


def test_gaussian_chain_with_a_factor_of_three_levels():
    """The terms are x, two for the factor, and two for their product. Each pair shares one t."""
    rng = np.random.default_rng(0)
    terms = Terms(Columns(("x", "f"), factors=(Factor(1, ("a", "b", "c")),)), np.array([[0, 1]]))
    space = SurfaceSpace(Box(np.array([[-1.0, 1], [0, 2]])), terms, SIGNS)
    design = DesignMatrix(space.encode(np.c_[[-1, 1] * 3, [0, 0, 1, 1, 2, 2]]), terms)
    basis = design.rows(design.Z)
    y = np.array([-0.5, 1.4, 0.3, 0.1, -0.9, 0.6])
    prior = Shrinkage.initial(design, 6)

    n = 1_000_000
    scales = np.c_[np.sqrt(DF / rng.chisquare(DF, n)), rng.rayleigh(size=n)]
    tails = np.sqrt(DF / rng.chisquare(DF, (n, 4)))[:, [0, 1, 2, 2, 3, 3]]
    theta = scales[:, prior.kind] * prior.size * tails * rng.standard_normal((n, 6))
    theta = theta[(theta @ (basis[1::2] - basis[::2]).T >= 0).all(axis=1)]
    sigma = np.abs(rng.standard_cauchy(len(theta)))
    weights = np.exp(-(12 + np.sum((theta @ basis.T - y) ** 2, axis=1)) / (2 * sigma**2)) / sigma**8
    walls = Walls.of(design.restrict(space.cone, 6))
    chain = GaussianChain(SumOfSquares(basis, y, 12.0, 8), START, walls, prior, rng)
    assert_same_distribution(chain.run(6000, 1), np.c_[theta, sigma], weights)


def test_the_flat_prior_of_bounded_counts_is_uniform_in_coefficients_and_sigma():
    x, y = np.linspace(-1, 1, 12), np.array([2, 0, 3, 1, 2, 4, 1, 3, 2, 1, 5, 3.0])
    points = np.random.default_rng(0).uniform([-3, 0, 0.1], [3, 5, 6], (500_000, 3))
    weights = chances(points[:, :1] + points[:, 1:2] * x, points[:, 2], y, 5)
    model = BayesianQuadraticRegressor(
        1,
        squares=None,
        family="logit_normal",
        max_count=5,
        prior="flat",
        n_draws=2000,
        random_state=0,
    ).fit(x[:, None], y)
    draws = np.c_[model.intercept_samples_, model.coef_samples_, model.sigma_samples_]
    assert_same_distribution(draws, points, weights)
