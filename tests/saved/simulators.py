"""The simulators whose runs lie in `format_2_runs`. Their names and code must stay as they are."""

from functools import partial

CALLS = []


def shop(servers, policy, seed, demand=2.0):
    CALLS.append(seed)
    return {"wait": demand / servers + seed % 7, "policy_used": policy, "busy": [0, servers]}


def single(servers, policy, seed):
    CALLS.append(seed)
    return 0.5 * servers + seed % 5


class Depot:
    def __call__(self, servers, policy, seed):
        CALLS.append(seed)
        return servers + seed % 3


POINTS = [{"servers": 1, "policy": "fifo"}, {"servers": 2, "policy": "spt"}]

# By folder: the simulator, and the further arguments of `simulate`.
STUDIES = {
    "common": (shop, {"n_replications": 2, "random_state": 0}),
    "independent": (shop, {"n_replications": 2, "random_state": 0, "common_random_numbers": False}),
    "one_replication": (single, {"random_state": 0}),
    "unseeded": (single, {"n_replications": 2}),
    "partial": (partial(shop, demand=3.0), {"n_replications": 2, "random_state": 1}),
    "object": (Depot(), {"n_replications": 2, "random_state": 2}),
}
