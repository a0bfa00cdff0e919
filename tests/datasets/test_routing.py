import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono import ForwardInverseRegressor
from sklearn_mono.datasets import make_routing_network
from sklearn_mono.datasets._routing import time_in_system


def test_the_queue_equals_a_simulation_packet_by_packet():
    rng = np.random.default_rng(0)
    arrival, transit = (
        rng.exponential(size=200).cumsum(),
        3 * rng.random(200) * (rng.random(200) < 0.6),
    )
    free = total = 0
    for start, length in zip(arrival[transit > 0], transit[transit > 0], strict=True):
        free = max(free, start) + length
        total += free - start
    assert_allclose(time_in_system(arrival, transit[None]), [total])


def test_long_runs_agree_with_pollaczek_and_khinchine():
    rates, means, n = np.array([0.6, 0.24, 0.16]), np.array([1, 2, 3]), 500_000
    stay = means + rates * (means**2 + 1 / 24) / (2 * (1 - rates * means))
    delay, use = 0.005 * rates * stay, rates * [0.03, 0.01, 0.005]
    for outputs, expected in [("all_networks", delay + use), ("totals", [delay.sum(), use.sum()])]:
        runs = make_routing_network([[0.6, 0.6]], outputs=outputs, n_packets=n, random_state=0)
        assert_allclose(runs.target[0] / n, expected, rtol=0.015)


def test_long_form_under_common_random_numbers():
    runs = make_routing_network(n_points=4, n_replications=3, random_state=0, as_frame=True)
    assert list(runs.frame) == ["p1", "p2", "network1_cost", "network2_cost"]
    assert runs.replication.tolist() == [0, 1, 2] * 4
    _, Y = make_routing_network(runs.data[-1:], n_replications=3, random_state=0, return_X_y=True)
    assert_array_equal(Y, runs.target[-3:])


@pytest.mark.parametrize("outputs", ["all_networks", "totals"])
def test_the_stated_signs_hold(outputs):
    X = 0.45 + 0.35 * np.indices((4, 4)).reshape(2, -1).T / 3
    runs = make_routing_network(X, outputs=outputs, random_state=0)
    for j, signs in enumerate(runs.monotonic_cst.T):
        assert (np.diff(runs.target.reshape(4, 4, -1), axis=j) * signs >= 0).all()


@pytest.mark.parametrize(("outputs", "invertible"), [("networks", True), ("totals", False)])
def test_one_pair_of_outputs_folds(outputs, invertible):
    X, Y = make_routing_network(n_replications=10, outputs=outputs, random_state=0, return_X_y=True)
    assert ForwardInverseRegressor().fit(X, Y).check_invertibility().invertible == invertible


def test_percentages_are_refused():
    with pytest.raises(ValueError, match="between 0 and 1"):
        make_routing_network([[45, 60]])
