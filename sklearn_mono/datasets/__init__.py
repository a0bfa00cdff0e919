"""Small data sets, simulators, and a way to bring simulation output into long form."""

from sklearn_mono.datasets._deadline import make_deadline_jobs
from sklearn_mono.datasets._queues import make_mm1_queue, make_two_queues
from sklearn_mono.datasets._repair_shift import make_repair_shift
from sklearn_mono.datasets._routing import make_routing_network
from sklearn_mono.datasets._tables import load_ahrens, load_auto_mpg, stack_replications

__all__ = [
    "load_ahrens",
    "load_auto_mpg",
    "make_deadline_jobs",
    "make_mm1_queue",
    "make_repair_shift",
    "make_routing_network",
    "make_two_queues",
    "stack_replications",
]
