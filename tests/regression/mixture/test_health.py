"""The verdict on a component that fits its runs exactly does not depend on rounding."""

from dataclasses import replace

import numpy as np
import pytest

from sklearn_mono._families import make_family
from sklearn_mono._inputs.columns import Columns
from sklearn_mono.regression._mixture._em import climb, from_memberships
from sklearn_mono.regression._mixture._likelihood import diagnose, spurious
from sklearn_mono.regression._mixture._model import MixtureRoles, MixtureRuns
from sklearn_mono.regression._mixture._problem import MixtureProblem
from sklearn_mono.regression._mixture._search import finish, fit_single


def collapse(n_exact):
    """Fit the first component to `n_exact` runs on a line, and the second to four off it."""
    X = np.r_[np.linspace(0, 1, n_exact), 0.1, 0.3, 0.6, 0.9][:, None]
    y = X[:, 0] + np.r_[np.zeros(n_exact), 2, 3, 2.2, 2.7]
    rows = MixtureRuns(X, y, np.ones(len(y)), np.ones(len(y)), None)
    roles = MixtureRoles.resolve(Columns.numbered(1), "gaussian", [0], [], [], None)
    problem = MixtureProblem.of(rows, roles, make_family("gaussian", None))
    single, pooled = fit_single(problem.cells, problem.family, 0)
    mixture, on_line = replace(single, n_components=2), problem.cells.y < problem.rows.y[-4:].min()
    start = from_memberships(mixture, np.array([[on_line, ~on_line]], dtype=float), pooled)
    return mixture, finish(mixture, climb(mixture, start, 30)[0][0], 50, 1e-10)


@pytest.mark.parametrize("gap", [0, 1e-14, 1e-7, 1e-4])
def test_a_scale_just_above_the_floor_has_collapsed(gap):
    mixture, peak = collapse(5)
    parameters = peak.parameters.copy()
    parameters[0, mixture.n_coef] = mixture.floor + gap
    assert diagnose(mixture, parameters, mixture.posterior(parameters)) == ["collapsed", "ok"]
    parameters[1, 0] += 0.01
    again = finish(mixture, parameters, 50, 1e-10)
    assert again.converged
    assert not again.sound
    assert again.value == pytest.approx(peak.value, abs=1e-8)


@pytest.mark.parametrize(("n_exact", "is_spurious"), [(5, True), (6, True), (7, False)])
@pytest.mark.parametrize("error", [-1e-6, 0, 1e-6])
def test_an_exact_line_needs_more_than_two_runs_per_parameter(n_exact, is_spurious, error):
    mixture, peak = collapse(n_exact)
    posterior = mixture.posterior(peak.parameters)
    posterior = replace(posterior, membership=np.abs(posterior.membership.round() + error))
    assert list(spurious(mixture, peak.parameters, posterior)) == [is_spurious, False]
