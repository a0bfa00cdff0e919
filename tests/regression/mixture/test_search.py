"""The search finds classes that have few runs for each coefficient, and gains from more starts."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sklearn_mono import FiniteMixtureGLM
from sklearn_mono.regression._mixture._anneal import _sample_labels

pytestmark = pytest.mark.filterwarnings("ignore:The classes follow")


def thin_classes(seed):
    """Three classes of sixteen runs, each with eight coefficients, and the true log-likelihood."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(48, 7))
    means = np.c_[np.ones(48), X] @ rng.normal(0, 0.4, (8, 3))
    y = rng.normal(means[np.arange(48), np.arange(48) % 3], 0.02)
    return X, y, special.logsumexp(stats.norm.logpdf(y[:, None], means, 0.02), 1, 1 / 3).sum()


def test_thin_classes_are_found():
    studies = [thin_classes(seed) for seed in range(8)]
    model = FiniteMixtureGLM(3, random_state=0)
    assert sum(model.fit(X, y).log_likelihood_ >= truth for X, y, truth in studies) >= 7


@pytest.mark.parametrize("seed", range(3))
def test_more_starts_never_do_worse(seed):
    X = thin_classes(seed)[0]
    y = np.random.default_rng(seed).poisson(np.exp(3 + np.sin(3 * X[:, 0])))  # with many maxima
    fits = [FiniteMixtureGLM(3, family="poisson", n_init=n, random_state=0) for n in (1, 2, 3, 6)]
    assert np.diff([model.fit(X, y).log_likelihood_ for model in fits]).min() > -1e-6


@pytest.mark.parametrize("columns", [[[0, 1], [2, 3]], [[0, 2], [1, 2]]], ids=["own", "shared"])
def test_labels_are_drawn_from_their_posterior(columns):
    rng = np.random.default_rng(0)
    X, y, columns, noise = rng.normal(size=(4, 2)), rng.normal(size=4), np.uint64(columns), 0.3
    size = int(columns.max()) + 1

    def evidence(labels):
        design = np.zeros((4, size))
        np.put_along_axis(design, columns[list(labels)].astype(int), X, axis=1)
        return stats.multivariate_normal.pdf(y, cov=noise * (np.eye(4) + design @ design.T))

    exact = np.array([evidence(labels) for labels in itertools.product((0, 1), repeat=4)])
    labels, counts = np.zeros(4, dtype=int), np.zeros(16)
    for luck in rng.gumbel(size=(10_000, 12, 2)):
        _sample_labels(X, y, columns, labels, noise, luck, np.eye(size), *np.zeros((2, size)))
        counts[labels @ [8, 4, 2, 1]] += 1
    assert_allclose(counts / counts.sum(), exact / exact.sum(), atol=0.015)
