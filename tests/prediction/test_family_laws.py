"""The laws that likelihood models share: of the mean, of a run, and of the lack of fit."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sklearn_mono._families import Parameters, make_family
from sklearn_mono._inputs.tables import read_table
from sklearn_mono._prediction.family_laws import FamilyLaw, LinkLaw, RunClass, range_slope
from sklearn_mono._prediction.lack_of_fit import Discrepancy
from sklearn_mono._prediction.surface_error import ErrorPart, SurfaceError, random_field

LEVELS = (0.025, 0.975)
COLUMNS = read_table(np.zeros((1, 1)), None)[1]


def error_of(*stds, df=np.inf):
    return SurfaceError([ErrorPart.of_root(np.array(stds)[:, None], df)])


def run_class(name, eta, std, share=1.0, **parameters):
    at = Parameters(np.array(eta, dtype=float), **parameters)
    return RunClass(make_family(name), at, error_of(*[std] * len(eta)), share)


@pytest.mark.parametrize("limit", [None, 7.0])
@pytest.mark.parametrize(
    ("name", "dispersion"),
    [
        ("poisson", 1.0),
        ("negative_binomial", 0.0),
        ("negative_binomial", 0.7),
        ("com_poisson", 1.4),
        ("poisson_lognormal", 0.0),
        ("poisson_lognormal", 0.4),
        ("poisson_lognormal", 1.5),
    ],
)
def test_the_cdf_of_counts_sums_their_probabilities(name, dispersion, limit):
    family = make_family(name)
    counts = np.arange(40.0)
    for eta in [-2.0, 0.5, 3.0]:
        at = Parameters(np.full(40, eta), dispersion, limit and np.full(40, limit))
        assert_allclose(family.cdf(counts, at), family.pmf(counts, at)[0].cumsum(), atol=2e-5)


@pytest.mark.parametrize("phi", [0.5, 1.0, 3.0])
def test_quasi_poisson_counts_have_their_mean_and_variance(phi):
    counts = np.arange(200.0)
    cdf = make_family("quasi_poisson").cdf(counts, Parameters(np.full(200, np.log(20)), phi))
    pmf = np.diff(cdf, prepend=0)
    assert_allclose([pmf @ counts, pmf @ (counts - 20) ** 2], [20, 20 * phi], rtol=1e-5)


@pytest.mark.parametrize(
    ("known", "reference"),
    [
        (run_class("poisson", np.log([0.01, 3, 1e6]), 0), stats.poisson([0.01, 3, 1e6])),
        (run_class("gaussian", [-1e-9, 0], 0, dispersion=1e-9), stats.norm([-1e-9, 0], 1e-9)),
        (run_class("gamma", [0, 9], 0, dispersion=2.0), stats.gamma(0.25, 0, 4 * np.exp([0, 9]))),
    ],
)
def test_known_parameters_give_the_quantiles_of_the_family(known, reference):
    expected = np.column_stack([reference.ppf(level) for level in LEVELS])
    assert_allclose(FamilyLaw([known]).interval(LEVELS), expected, rtol=1e-8)


@pytest.mark.parametrize("std", [0.01, 0.3, 1, 3, 10, 1000])
def test_a_normal_error_of_any_size_adds_to_normal_noise(std):
    law = FamilyLaw([run_class("gaussian", [0], std)])
    assert_allclose(law.interval(LEVELS)[0], stats.norm(0, np.hypot(1, std)).ppf(LEVELS), rtol=0.02)


@pytest.mark.parametrize(
    "classes",
    [
        [run_class("poisson", [1, 4, 20], 0.2)],
        [run_class("binomial", [-3, 0], 0.3, trials=40.0)],
        [run_class("logit_normal", [-1, 3], 0.3, dispersion=0.5, limits=np.array([50.0, 9.0]))],
        [replace(run_class("gaussian", [0], 0.3), dispersion_error=0.3)],
        [run_class("gamma", [0], 0.1, 0.9, dispersion=0.3), run_class("gamma", [3], 0.5, 0.1)],
    ],
)
def test_draws_of_runs_agree_with_the_quantiles(classes):
    law = FamilyLaw(classes)
    draws = law.sample(5000, np.random.default_rng(0))
    for level, end in zip(LEVELS, law.interval(LEVELS).T, strict=True):
        assert np.all(np.mean(draws < end[:, None], axis=1) < level + 0.008)
        assert np.all(np.mean(draws <= end[:, None], axis=1) > level - 0.008)


def test_the_mean_has_a_t_interval_on_the_scale_of_its_range():
    error = error_of(0.5, 2.0, df=4)
    steps = np.outer([0.5, 2.0], stats.t(4).ppf(LEVELS))
    mean = np.array([0.2, 2.9])
    column = mean[:, None]
    for high, expected in [
        (None, column + steps),
        (np.inf, column * np.exp(steps)),
        (3.0, 3 * special.expit(special.logit(column / 3) + steps)),
    ]:
        law = LinkLaw.in_range(error, mean, high)
        assert_allclose(law.interval(LEVELS), expected)
        moved = law.shifted(np.full((2, 1), 1e-7))[:, 0]
        assert_allclose((moved - mean) / 1e-7, range_slope(mean, high), rtol=1e-5)
    law = LinkLaw.of_family(error, make_family("poisson"), Parameters(np.log(mean)))
    assert_allclose(law.interval(LEVELS), column * np.exp(steps))
    draws = law.sample(20_000, np.random.default_rng(0))
    assert_allclose(np.mean(draws < law.interval(LEVELS)[:, 1:], axis=1), 0.975, atol=0.005)


def test_equal_rows_share_their_lack_of_fit():
    X = np.array([[1.0], [2.0], [1.0]])
    misfit = Discrepancy(X, COLUMNS, np.zeros(1), np.full(1, 2.0), np.inf)
    error = misfit.at(X, np.zeros(3))
    draws = error.sample(4000, np.random.default_rng(0))
    assert_allclose(draws[0], draws[2], atol=1e-12)
    assert_allclose(np.cov(draws[:2]), 4 * np.eye(2), atol=0.6)  # 128 waves leave a correlation


@pytest.mark.parametrize("origin", [0, 1e6])
def test_a_random_field_is_its_sum_of_waves_also_far_away(origin):
    rng = np.random.default_rng(0)
    places, frequencies = origin + rng.normal(size=(600, 2)), rng.normal(size=(2, 128))
    found = random_field(places, 3, np.random.default_rng(1), frequencies)
    of_cosines, of_sines = np.random.default_rng(1).standard_normal((2, 128, 3)) / np.sqrt(128)
    phases = places @ frequencies
    assert_allclose(found, np.cos(phases) @ of_cosines + np.sin(phases) @ of_sines, atol=1e-6)


def test_a_random_field_has_a_gaussian_correlation():
    places = np.array([[0.0, 0.0], [0.6, 0.8], [3.0, 4.0]])
    draws = np.hstack(
        [random_field(places, 200, np.random.default_rng(seed)) for seed in range(40)]
    )
    assert_allclose(np.cov(draws)[0], [1, np.exp(-0.5), 0], atol=0.06)
