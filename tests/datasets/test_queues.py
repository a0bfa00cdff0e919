import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono.datasets import make_mm1_queue, make_two_queues
from sklearn_mono.datasets._queues import _waits
from tests.support import generators


@given(generators)
def test_waits_follow_lindleys_recursion(rng):
    gaps, services = rng.exponential(size=(2, 30))
    expected = [0.0]
    for gap, service in zip(gaps, services, strict=True):
        expected.append(max(0, expected[-1] + service - gap))
    assert_allclose(_waits(gaps, services), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "point"),
    [(make_mm1_queue, [1.6]), (make_two_queues, [0.5, 0.3]), (make_two_queues, [0, 1.2])],
)
def test_long_runs_reach_the_steady_state(make, point):
    runs = make([point], n_replications=40, n_customers=20_000, random_state=0)
    assert abs(runs.target.mean() - runs.truth[0]) < 4 * runs.target.std() / np.sqrt(40)


def test_the_regenerative_variance_is_that_between_replications():
    runs = make_mm1_queue([[2.0]], n_replications=800, n_customers=3000, random_state=0)
    assert runs.variance.mean() == pytest.approx(runs.target.var(), rel=0.2)


@given(generators)
def test_common_random_numbers_make_each_replication_monotone(rng):
    runs = make_mm1_queue(n_replications=2, n_customers=50, random_state=rng)
    assert (np.diff(runs.target[runs.replication == 1]) <= 0).all()


def test_independent_runs_share_no_label_and_one_seed_gives_one_result():
    first, second = (
        make_mm1_queue([[2], [2]], common_random_numbers=False, random_state=1) for _ in range(2)
    )
    assert len(set(first.replication)) == 20
    assert len(set(first.target)) == 20
    assert_array_equal(first.target, second.target)


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (make_mm1_queue, {"X": [[2], [1]]}, "row 1 of X the queue grows"),
        (make_mm1_queue, {"n_customers": [5, 5]}, "each of the 10"),
        (make_mm1_queue, {"n_replications": 0}, "n_replications"),
        (make_two_queues, {"X": [[0.6, 0.9]]}, "below 1"),
        (make_two_queues, {"X": [[0.6]]}, "rate_1, rate_2"),
        (make_two_queues, {"X": [[-0.1, 0.2]]}, "'rate_1' runs from"),
    ],
)
def test_bad_settings_are_named(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(**arguments)
