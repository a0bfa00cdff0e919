"""Barton's three networks, which share a stream of packets."""

from typing import Any

import numpy as np
from scipy.stats import qmc

from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._limits import MEMORY_BLOCK, blocks
from sklearn_mono._numerics.parallel import spawn_generators
from sklearn_mono._typing import Matrix, Table
from sklearn_mono.datasets._tables import bundle, check_size, read_settings

FEATURES = ["p1", "p2"]
BOUNDS = [(0.45, 0.8), (0.45, 0.8)]
MEAN_TRANSIT = (1.0, 2.0, 3.0)
COST_PER_PACKET = np.array([0.03, 0.01, 0.005])
COST_PER_TIME = 0.005

# The sign of each output in p1 and p2, over BOUNDS.
SIGNS = {
    "network1_cost": [1, 0],
    "network2_cost": [-1, 1],
    "network3_cost": [-1, -1],
    "delay_cost": [0, 0],
    "use_cost": [1, 1],
}
OUTPUTS = {
    "networks": ["network1_cost", "network2_cost"],
    "totals": ["delay_cost", "use_cost"],
    "all_networks": ["network1_cost", "network2_cost", "network3_cost"],
}


def make_routing_network(
    X: Table = None,
    *,
    n_points: int = 30,
    n_replications: int = 1,
    outputs: str = "networks",
    n_packets: int = 1000,
    random_state: Any = None,
    return_X_y: bool = False,
    as_frame: bool = False,
) -> Any:
    """Simulate the costs of routing packets over three networks.

    Packets arrive as a Poisson stream of rate 1. A share `p1` goes to network 1, a share `p2` of
    the rest to network 2, and the others to network 3. Each network carries one packet at a time,
    in order of arrival, and starts empty. Transit times are triangular, within 0.5 of the means 1,
    2 and 3. A packet costs 0.03, 0.01 or 0.005 for the use of its network, and 0.005 per unit of
    time in the system.

    The rates and costs are Barton's. He states neither the queues nor the range of `p1`,
    so this is a stand-in. All points of a replication use common random numbers.

    Parameters
    ----------
    X : array-like of shape (n_points, 2), default=None
        The shares `p1` and `p2` to simulate, from 0 to 1. By default they are the start of a
        Halton sequence from 0.45 to 0.8.
    n_points : int, default=30
        The size of the default design.
    n_replications : int, default=1
        The number of runs at each point.
    outputs : {"networks", "totals", "all_networks"}, default="networks"
        "networks" is the total costs of networks 1 and 2, a map with an inverse. "totals" is the
        delay cost and the use cost of all three, a map that folds. "all_networks" adds the total
        cost of network 3 to "networks", for more outputs than inputs.
    n_packets : int, default=1000
        The length of a run.
    random_state : int, Generator, RandomState or None, default=None
        The seed. With an integer, a point's result does not depend on the other rows of `X`.
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether `data` and `target` are pandas frames.

    Returns
    -------
    Bunch or tuple
        `data` and `target` have one row per run. The Bunch also has `replication`, `bounds`,
        `monotonic_cst` (one row of signs per output), `feature_names`, `target_name` and `frame`.

    References
    ----------
    R. R. Barton. DOE for fitting forward and inverse simulation metamodels. Slides, The
    Pennsylvania State University.

    Examples
    --------
    >>> from sklearn_mono.datasets import make_routing_network
    >>> runs = make_routing_network([[0.5, 0.6], [0.7, 0.6]], n_replications=3, random_state=0)
    >>> runs.target.shape, runs.target_name
    ((6, 2), ['network1_cost', 'network2_cost'])
    """
    check_option("outputs", outputs, OUTPUTS)
    check_number("n_packets", n_packets, low=1, integer=True)
    if X is None:
        check_number("n_points", n_points, low=1, integer=True)
        check_size(n_points, n_replications, n_packets)
        X = qmc.scale(qmc.Halton(2, scramble=False).random(n_points), *np.transpose(BOUNDS))
    X = read_settings(X, FEATURES, [(0, 1), (0, 1)])
    check_size(len(X), n_replications, n_packets)

    names = list(OUTPUTS[outputs])
    costs = [
        _replicate(X, n_packets, rng) for rng in spawn_generators(random_state, n_replications)
    ]
    Y = np.stack(costs, axis=1)[:, :, [list(SIGNS).index(name) for name in names]]
    return bundle(
        np.repeat(X, n_replications, axis=0),
        Y.reshape(-1, len(names)),
        FEATURES,
        names,
        return_X_y,
        as_frame,
        replication=np.tile(np.arange(n_replications), len(X)),
        bounds=np.array(BOUNDS),
        monotonic_cst=np.array([SIGNS[name] for name in names]),
    )


def _replicate(X: Matrix, n_packets: int, rng: np.random.Generator) -> Matrix:
    """Run one stream of packets at every point. The columns are those of SIGNS."""
    arrival = np.cumsum(rng.exponential(size=n_packets))
    jitter = rng.triangular(-0.5, 0, 0.5, n_packets)
    first, second = rng.random((2, n_packets))
    rows = []
    for block in blocks(len(X), n_packets, MEMORY_BLOCK // 2):
        shares = X[block]
        network = np.where(first < shares[:, :1], 0, np.where(second < shares[:, 1:], 1, 2))
        routed = [network == k for k in range(3)]
        use = COST_PER_PACKET * np.column_stack([mask.sum(axis=1) for mask in routed])
        delay = COST_PER_TIME * np.column_stack(
            [
                time_in_system(arrival, mask * (mean + jitter))
                for mask, mean in zip(routed, MEAN_TRANSIT, strict=True)
            ]
        )
        rows.append(np.column_stack([delay + use, delay.sum(axis=1), use.sum(axis=1)]))
    return np.vstack(rows)


def time_in_system(arrival: Matrix, transit: Matrix) -> Matrix:
    """Sum the stays in a queue, for each row of transit times. A packet with none went elsewhere.

    Lindley's recursion, unrolled: a packet leaves at the latest, over packets up to it, of that
    one's arrival plus all the work since.
    """
    work = np.cumsum(transit, axis=1)
    departure = work + np.maximum.accumulate(arrival - (work - transit), axis=1)
    return np.sum((departure - arrival) * (transit > 0), axis=1)
