from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_mono._families import Parameters, make_family
from sklearn_mono._inputs.columns import Columns
from sklearn_mono.regression._mixture._em import climb
from sklearn_mono.regression._mixture._model import MixtureRoles, MixtureRuns
from sklearn_mono.regression._mixture._problem import MixtureProblem
from sklearn_mono.regression._mixture._search import finish, fit_single
from tests.support import central_differences


@pytest.fixture(params=[False, True], ids=["rows", "units with shared and concomitant"])
def is_rich(request):
    return request.param


@pytest.fixture(params=["gaussian", "binomial", "probit", "poisson", "gamma"])
def mixture(request, is_rich):
    name, link = ("binomial", "probit") if request.param == "probit" else (request.param, None)
    rng, family = np.random.default_rng(0), make_family(name, link)
    unit = np.repeat(np.arange(40), 6)
    X = np.c_[rng.integers(3, size=(240, 2)), rng.random(40)[unit]]
    mean = family.mean(Parameters(2 * (unit % 2) - 1 + 0.3 * X[:, 0]))
    y = {
        "gaussian": lambda: rng.normal(mean, 0.4),
        "binomial": lambda: rng.binomial(20, mean) / 20,
        "poisson": lambda: rng.poisson(9 * mean) * 1.0,
        "gamma": lambda: rng.gamma(8, mean),
    }[name]()
    trials = np.full(240, 20.0 if name == "binomial" else 1.0)
    rows = MixtureRuns(X, y, rng.uniform(0.5, 2, 240), trials, unit if is_rich else None)
    roles = MixtureRoles.resolve(
        Columns.numbered(3), name, [0, 1], [0] * is_rich, [2] * is_rich, None
    )
    problem = MixtureProblem.of(rows, roles, family)
    return replace(fit_single(problem.cells, family, problem.n_shared)[0], n_components=2)


def random_parameters(mixture, rng):
    return mixture.unpack(rng.normal(0, 0.4, mixture.from_free.shape[1]))


def test_gradient_and_hessian_against_finite_differences(mixture):
    mixture = replace(mixture, n_components=3)
    free = mixture.free(random_parameters(mixture, np.random.default_rng(1)))
    gradient, hessian = mixture(free)[1]()
    assert_allclose(gradient, central_differences(lambda x: mixture(x)[0], free), atol=1e-5)
    assert_allclose(hessian, central_differences(lambda x: mixture(x)[1]()[0], free), 1e-6, 1e-4)


def test_em_rises_to_newtons_maximum(mixture):
    rng = np.random.default_rng(2)
    starts = np.array([random_parameters(mixture, rng) for _ in range(5)])
    values = np.array([climb(mixture, starts, n_steps)[1] for n_steps in range(8)])
    assert (np.diff(values, axis=0) >= 0).all()

    ends, values, _ = climb(mixture, starts, 200)
    best = ends[values.argmax()]
    assert_allclose(mixture(mixture.free(best))[0], values.max())
    assert 0 <= finish(mixture, best, 50, 1e-10).value - values.max() + 1e-9 < 0.1


def test_blocks_add_up_to_the_whole(mixture, monkeypatch):
    free = mixture.free(random_parameters(mixture, np.random.default_rng(3)))
    value, derivatives = mixture(free)
    monkeypatch.setattr("sklearn_mono.regression._mixture._problem.BLOCK", 17)
    in_blocks = replace(mixture, cells=replace(mixture.cells))
    assert len(in_blocks.cells.blocks) > 5
    assert_allclose(in_blocks(free)[0], value)
    assert_allclose(in_blocks(free)[1]()[1], derivatives()[1], atol=1e-8)
