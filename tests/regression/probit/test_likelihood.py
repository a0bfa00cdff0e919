"""Every analytic derivative, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_mono._inference.coding import TermCoding
from sklearn_mono._numerics.links import LINKS
from sklearn_mono.regression._probit import _likelihood
from sklearn_mono.regression._probit._likelihood import SCALE_LINKS, BinaryLikelihood
from sklearn_mono.regression._probit._maximum import PenalisedLikelihood
from sklearn_mono.regression._probit._model import CodedTerms, ProbabilityModel
from tests.support import central_differences

pytestmark = [pytest.mark.parametrize("link", LINKS), pytest.mark.parametrize("scale", SCALE_LINKS)]
THETA = np.array([0.3, -0.8, 0.5, 0.2, -0.1])


def likelihood_of(link, scale):
    rng = np.random.default_rng(0)
    X, Z, share = rng.normal(size=(25, 3)), rng.uniform(-1, 1, (25, 2)), rng.dirichlet(np.ones(25))
    return BinaryLikelihood(X, Z, rng.random(25) < 0.5, share, LINKS[link], SCALE_LINKS[scale])


@pytest.mark.parametrize("steepness", [1, 40])
def test_the_objective_also_in_the_tails(link, scale, steepness, monkeypatch):
    monkeypatch.setattr(_likelihood, "CACHE_BLOCK", 7)
    objective = PenalisedLikelihood(
        likelihood_of(link, scale), np.array([-2.0, 1]), np.eye(5) + 1, 0.7
    )
    theta = THETA * np.where(np.arange(5) < 3, steepness, 1)
    gradient, hessian = objective(theta)[1]()
    slopes = central_differences(lambda t: objective(t)[0], theta)
    bends = central_differences(lambda t: objective(t)[1]()[0], theta)
    assert_allclose(gradient, slopes, atol=1e-7 * abs(slopes).max())
    assert_allclose(hessian, bends, atol=1e-7 * abs(bends).max())


def test_scores_and_expected_information(link, scale):
    likelihood = likelihood_of(link, scale)
    assert_allclose(likelihood.share @ likelihood.scores(THETA), likelihood.expand(THETA)[1])
    chance = LINKS[link].cdf(likelihood.index(THETA).eta)
    hessian = sum(
        replace(likelihood, won=np.full(25, won), share=likelihood.share * p).expand(THETA)[2]
        for won, p in [(True, chance), (False, 1 - chance)]
    )
    assert_allclose(likelihood.expected_information(THETA), -hessian)


def test_jacobians_of_what_is_reported(link, scale):
    X, share = np.random.default_rng(0).random((20, 3)), np.full(20, 0.05)
    columns = np.array([1, 0]), np.array([2, 1])
    codings = [CodedTerms.select(j, TermCoding.of(X[:, j], share)) for j in columns]

    def model(theta):
        return ProbabilityModel(link, scale, *codings, theta)

    for report in [
        lambda theta: model(theta).in_user_units(),
        lambda theta: model(theta).average_slopes(X, share),
        lambda theta: model(theta).average_changes(X, share, [1, 2]),
    ]:
        slopes = central_differences(lambda theta, report=report: report(theta)[0], THETA)
        assert_allclose(report(THETA)[1], slopes, atol=1e-7)
