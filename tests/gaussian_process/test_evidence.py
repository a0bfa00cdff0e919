"""The engine's evidence, against slow and obvious computations."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

from sklearn_mono._gp.conditioning import condition
from sklearn_mono._gp.data import observe
from sklearn_mono._gp.evidence import Evidence
from sklearn_mono._gp.kernels import KERNELS, Sites
from sklearn_mono._gp.likelihood import LogNormal, NormalLikelihood, Working, censor
from sklearn_mono._gp.mode import climb, hamiltonian_draws, laplace
from sklearn_mono._gp.prior import CROWDING_COST, Hypothesis
from sklearn_mono._gp.process import affine
from tests.support import central_differences

SIGNED = np.array([True, False, True])
EXACT = NormalLikelihood(noisy=False)


def observations(kind):
    rng = np.random.default_rng(0)
    counts = rng.integers(2, 5, 14) if kind in ("replicated", "common") else 1
    X = np.repeat(rng.random((14, 3)), counts, axis=0)
    X = (X - X.min(axis=0)) / np.ptp(X, axis=0)
    labels = rng.integers(4, size=len(X))
    y = np.exp(X[:, 0] - X[:, 2]) + np.sin(4 * X[:, 1]) + 0.2 * rng.normal(size=len(X))
    y += 0.5 * rng.normal(size=4)[labels]
    replication = labels if kind in ("common", "batches") else None
    data = observe(X, y, replication, rng.random(len(X)) / 20 if kind == "known" else None)[0]
    anchor = data.mean + 0.1 * rng.normal(size=14)
    return replace(data, anchor=anchor, shape=rng.uniform(0.5, 2, 14))


def point(evidence, seed=1):
    return 0.5 * np.random.default_rng(seed).normal(size=evidence.prior.root.shape[1])


def wiggles(state):
    """Charge for crowding, in a kernel whose features are single inputs."""
    layout = state.prior.layout
    weights = state.values[state.prior.blocks.weights]
    places = np.exp(np.bincount(layout.term, np.log1p((weights / np.pi) ** 2) / 2))
    return CROWDING_COST / len(state.data) * np.sum((places - 1) ** 2)


def assert_gradient(evidence, tolerance=1e-4):
    white = point(evidence)
    value, gradient = evidence(white)
    assert_allclose(value, evidence.value(white))
    expected = central_differences(evidence.value, white, step=1e-5)
    assert_allclose(gradient, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("kind", ["single", "replicated", "common", "batches", "known"])
def test_gradient(kernel, kind):
    data = observations(kind)
    assert bool(data.common.loadings.size) == (kind in ("common", "batches"))
    likelihood = NormalLikelihood(noisy=kind != "known")
    assert_gradient(Evidence(Hypothesis(kernel, SIGNED, likelihood, wiggle_cost=0.3), data))


@pytest.mark.parametrize("off", ["uneven", "input_warp", "link", "linear"])
def test_gradient_with_a_part_switched_off(off):
    whole = Hypothesis("gaussian", SIGNED)
    less = replace(whole, **{off: False}) if hasattr(whole, off) else whole.assuming(**{off: False})
    assert_gradient(Evidence(less, observations("common")))


@pytest.mark.parametrize("kernel", ["matern52", "additive"])
def test_indicators_get_no_profiles_of_their_own(kernel):
    hypothesis = Hypothesis(kernel, SIGNED, is_numeric=np.array([False, True, False]))
    evidence = Evidence(hypothesis, observations("single"))
    assert len(evidence.prior.layout.factor_ends) == 2
    assert_gradient(evidence)


def test_gradient_with_fixed_values():
    lengths = np.array([0.5, np.nan, np.inf])
    hypothesis = Hypothesis("matern52", SIGNED, length_scale=lengths, variance=2.0)
    evidence = Evidence(hypothesis, observations("single"))
    assert_gradient(evidence)
    kernel = evidence.state(point(evidence)).kernel
    assert_allclose([kernel.variance, *kernel.mixing.diagonal()[::2]], [2, np.sqrt(5) / 0.5, 0])


class LogCounts(Working):
    """Poisson counts under a log link, with a learned factor on their variance."""

    def __init__(self, counts, values):
        self.values = values
        self.response = np.log(counts)
        self.slope = 1 / counts
        self.variance = values[0] / counts
        self.log_rest = 0.0

    def gradient(self, weights, by_variance, by_shared):
        return by_variance @ self.variance / self.values / 2

    def link(self):
        raise NotImplementedError


def test_another_likelihood_needs_no_change_of_the_evidence():
    data = observations("single")
    counts = np.random.default_rng(0).poisson(20 * np.exp(data.X[:, 0]))
    likelihood = SimpleNamespace(
        has_sites=False,
        priors=lambda data: [LogNormal(1.0, 0.5)],
        bend_effects=lambda data: np.empty((len(data), 0)),
        linearize=lambda data, values: LogCounts(counts, values),
    )
    assert_gradient(Evidence(Hypothesis("additive", SIGNED, likelihood), data))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("noisy", [False, True])
def test_gradient_with_censored_ties(kernel, noisy):
    X = np.random.default_rng(0).random((16, 3))
    data = observe(X, np.clip(X[:, 0] + X[:, 2] + np.sin(4 * X[:, 1]), 1.1, 1.9))[0]
    assert set(data.sides) == {-1, 0, 1}
    likelihood = NormalLikelihood(noisy, censored=True)
    assert_gradient(Evidence(Hypothesis(kernel, SIGNED, likelihood), data), 2e-3)


def test_one_censored_value_has_the_probability_of_its_tail():
    covariance = np.array([[2, 0.5, 0.8], [0.5, 1, 0.3], [0.8, 0.3, 1.5]])
    residual = np.array([0.4, -0.7, 0.2])
    gain = np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
    last = norm(gain @ residual[:2], np.sqrt(covariance[2, 2] - gain @ covariance[:2, 2]))
    others = multivariate_normal(cov=covariance[:2, :2]).logpdf(residual[:2]) + np.log(2 * np.pi)
    for side, tail in [(-1, last.logcdf), (1, last.logsf)]:
        value = censor(np.triu(covariance), residual, np.array([0, 0, side]))[2]
        assert_allclose(value, others + tail(residual[2]), rtol=1e-5)


def test_held_out_predictions_are_those_of_fits_without_the_point():
    data = observations("known")
    evidence = Evidence(Hypothesis("gaussian", SIGNED, replace(EXACT, link=False)), data)
    white = point(evidence)
    for k, found in enumerate(evidence.state(white).held_out()):
        rest = evidence.given(data.subset(np.delete(np.arange(14), k)))
        expected = condition(rest.state(white)).process.mean(data.X[[k]])
        assert_allclose(found, expected[0], atol=1e-8)


def test_the_evidence_of_exact_runs_is_the_density_of_a_warped_process():
    data = observations("single")
    data = replace(data, anchor=data.mean)
    evidence = Evidence(Hypothesis("additive", SIGNED, EXACT), data)

    def slow(white):
        state = evidence.state(white)
        process = condition(state).process
        z = process.link.forward(data.center + data.unit * data.mean)
        sites = Sites.at(process.warp(data.X))
        basis = affine(sites.X) @ process.trend.basis
        mean = (sites.X - 0.5) @ (state.values[evidence.prior.blocks.slopes] * SIGNED)
        covariance = process.kernel(sites) + basis @ basis.T + state.nugget * np.eye(14)
        density = multivariate_normal(mean, covariance).logpdf(z)
        density -= wiggles(state)
        # Each extreme counts with its own side's slope at the next level.
        levels = np.sort(data.level)
        bends = state.values[evidence.prior.blocks.likelihood][:2]
        density -= np.log1p(bends * [levels[1], 1 - levels[-2]]).sum()
        # Cox and Reid's charge is what the bends' effects would add to the log determinant.
        effects = evidence.cox_reid.effects
        information = np.eye(5) + effects.T @ np.linalg.solve(covariance, effects)
        density -= (2 - 14 / 9) * np.linalg.slogdet(information)[1] / 2
        return density - np.log(process.link.inverse_slope(z)).sum() + norm.logpdf(white).sum()

    a, b = point(evidence, 1), point(evidence, 2)
    assert_allclose(evidence.value(a) - evidence.value(b), slow(a) - slow(b), rtol=1e-5)


def test_pooling_replicates_loses_nothing_of_the_likelihood():
    rng = np.random.default_rng(0)
    X = np.repeat(np.linspace(0, 1, 6), [1, 3, 2, 4, 1, 2])[:, None]
    y = np.sin(3 * X[:, 0]) + 0.2 * rng.normal(size=13)
    data = observe(X, y)[0]
    plain = NormalLikelihood(uneven=False, link=False)
    hypothesis = Hypothesis("matern52", np.array([False]), plain, input_warp=False, linear=False)
    evidence = Evidence(hypothesis, data)

    def slow(white):
        state = evidence.state(white)
        std, _, roughness, _, _ = state.working.values[2:]
        covariance = state.kernel(Sites.at(X)) + evidence.prior.level_deviation**2
        covariance += roughness**2 * (X == X.T) + std**2 * np.eye(13)
        density = multivariate_normal(cov=covariance).logpdf((y - data.center) / data.unit)
        return density + norm.logpdf(white).sum() - wiggles(state)

    a, b = point(evidence, 1), point(evidence, 2)
    assert_allclose(evidence.value(a) - evidence.value(b), slow(a) - slow(b), rtol=1e-6)


@pytest.mark.parametrize("kind", ["single", "common"])
def test_conditioning_and_pushing_match_the_dense_formulas(kind):
    evidence = Evidence(Hypothesis("one_direction", SIGNED), observations(kind))
    state = evidence.state(point(evidence))
    spread = condition(state)
    process = spread.process
    new = process.warp(np.random.default_rng(3).random((5, 3)))
    sites = process.sites + Sites.at(new)
    basis = affine(sites.X) @ process.trend.basis
    K = process.kernel(sites) + basis @ basis.T
    mean = (sites.X - 0.5) @ (state.values[evidence.prior.blocks.slopes] * SIGNED)
    noise = np.diag(process.noise) + (0 if kind == "single" else process.shared @ process.shared.T)
    gain = np.linalg.solve(K[:14, :14] + noise, K[:14, 14:]).T
    expected = mean[14:] + gain @ (state.working.response - mean[:14])
    covariance = K[14:, 14:] - gain @ K[:14, 14:]
    forces = np.array([3.0, -1, 0.5, 2, -4])

    assert_allclose(process.warped_mean(new), expected, atol=1e-9)
    assert_allclose(spread.covariance(new), covariance, atol=1e-9)
    rises = np.hstack([np.eye(2), -np.eye(2)])
    of_rises = rises @ covariance[:4, :4] @ rises.T
    assert_allclose(spread.covariance_of_rises(new[:4]), of_rises, atol=1e-9)
    pushed = spread.push(new, forces).warped_mean(new)
    assert_allclose(pushed, expected + covariance @ forces, atol=1e-8)


def test_the_mode_and_the_volume_of_a_normal_law():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6))
    precision = np.eye(6) + 5 * root @ root.T
    center = rng.normal(size=6)

    def density(x):
        return -(x - center) @ precision @ (x - center) / 2, precision @ (center - x)

    mode = climb(density, np.zeros(6))
    log_volume, root = laplace(density, mode.x)
    assert mode.converged
    assert mode.value > -0.01
    assert_allclose(log_volume, -np.linalg.slogdet(precision)[1] / 2)
    assert_allclose(root @ root.T, np.linalg.inv(precision), atol=1e-9)


def test_the_chain_finds_a_target_unlike_its_guess():
    def density(x):
        return 2 * x.sum() - np.exp(x).sum(), 2 - np.exp(x)

    draws = hamiltonian_draws(density, np.zeros(2), np.eye(2), 4000, np.random.default_rng(0))
    assert_allclose(np.exp(draws).mean(axis=0), 2, rtol=0.06)  # exp(x) is gamma(2)
    assert_allclose(np.exp(draws).var(axis=0), 2, rtol=0.2)
