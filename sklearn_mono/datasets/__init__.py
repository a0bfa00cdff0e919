"""Small data sets, and a way to bring simulation output into long form."""

from sklearn_mono.datasets._bundled import load_ahrens, load_auto_mpg
from sklearn_mono.datasets._stack import stack_replications

__all__ = [
    "load_ahrens",
    "load_auto_mpg",
    "stack_replications",
]
