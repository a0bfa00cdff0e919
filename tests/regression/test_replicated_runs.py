"""The lack of fit that replicates show on the scale of a link."""

import numpy as np
import pytest

from sklearn_mono._inputs.tables import read_table
from sklearn_mono.regression._replicated_runs import (
    LinkResiduals,
    ReplicatedRuns,
    lack_of_fit,
)

COLUMNS = read_table(np.zeros((1, 1)), None)[1]


def misfit(X, y, gains, design, weights, labels):
    """Give the deviation of the lack of fit."""
    runs = ReplicatedRuns(X, np.arange(len(y)), y, weights, np.ones(len(y)), labels)
    fit = LinkResiduals(COLUMNS, np.array([True]), X[:, 0], design, y, gains, is_discrete=False)
    found = lack_of_fit(runs, fit)
    return 0.0 if found is None else found.std.item()


def study(seed, departure, common):
    """Residuals at 40 points in 6 replications, with four times the variance that is claimed."""
    rng = np.random.default_rng(seed)
    x = np.repeat(np.linspace(0, 1, 40), 6)
    labels = np.tile(np.arange(6), 40)
    y = 2 * rng.normal(size=240) + common * rng.normal(size=6)[labels]
    y += departure * np.repeat(rng.normal(size=40), 6)
    return x[:, None], y, np.ones(240), np.vander(x, 2), np.ones(240), labels if common else None


@pytest.mark.parametrize("common", [0, 5])
def test_lack_of_fit_is_told_from_overdispersion_and_common_noise(common):
    assert np.mean([misfit(*study(seed, 0, common)) > 0 for seed in range(100)]) < 0.2
    found = [misfit(*study(seed, 1.5, common)) for seed in range(100)]
    assert np.mean(found) == pytest.approx(1.5, rel=0.07)


@pytest.mark.parametrize("common", [0, 5])
def test_lack_of_fit_counts_weights_as_repeats(common):
    X, y, gains, design, ones, labels = study(0, 3, common)
    weights = np.random.default_rng(0).integers(1, 4, len(y))
    rows = np.repeat(np.arange(len(y)), weights)[::-1]
    repeated = [each[rows] for each in (X, y, gains, design, ones)]
    expected = misfit(*repeated, labels[rows] if common else None)
    assert expected > 0
    assert misfit(X, y, gains, design, weights, labels) == pytest.approx(expected)


def test_copies_of_a_run_are_no_replicates():
    X, y, *others = study(0, 3, 0)
    assert misfit(X, np.repeat(y[::6], 6), *others) == misfit(
        X[::6], y[::6], *(each[::6] for each in others[:3]), None
    )


def test_replications_that_agree_exactly_leave_all_to_the_lack_of_fit():
    X, y, *others = study(0, 3, common=1)
    means = y[::6]
    found = misfit(X, np.repeat(means, 6), *others)
    assert found == pytest.approx(means.std(), rel=0.1)
