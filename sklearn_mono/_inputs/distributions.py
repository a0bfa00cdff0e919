"""A SciPy distribution as an entry of `bounds`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from sklearn_mono._saved import saved
from sklearn_mono._typing import Vector

TAIL = 0.001  # the probability beyond each end of the range of an unbounded input
LEAST_LEVEL = 2.0**-53  # the quantiles at 0 and 1 may be infinite


def is_distribution(entry: Any) -> bool:
    """Whether an entry of `bounds` is meant as a distribution, be it valid or not."""
    return callable(getattr(entry, "cdf", None))


@saved
@dataclass(frozen=True)
class Distribution:
    """The law of one input, in either of SciPy's interfaces."""

    source: Any

    @classmethod
    def read(cls, entry: Any, label: str) -> "Distribution":
        """Refuse all but the law of one number, with all its parameters."""
        is_family = isinstance(entry, stats.rv_continuous | stats.rv_discrete) and (
            entry.numargs or getattr(stats, entry.name, None) is entry
        )
        if is_family or isinstance(entry, type):
            raise ValueError(
                f"The distribution of {label} is not frozen. Call it with its parameters, as in "
                "scipy.stats.norm(5, 2)."
            )
        if not (hasattr(entry, "ppf") or hasattr(entry, "icdf")) or np.ndim(entry.support()[0]):
            raise ValueError(
                f"The distribution of {label} is not that of one number. Inputs are independent: "
                "give each its own, such as scipy.stats.norm(5, 2)."
            )
        distribution = cls(entry)
        if not np.isfinite(distribution.box).all():
            raise ValueError(
                f"The distribution of {label} has invalid parameters, such as a scale that is not "
                "positive. Correct them or, for one value, give design.Levels([value])."
            )
        return distribution

    @classmethod
    def of_weights(cls, weights: Vector) -> "Distribution":
        """Give 0, 1, 2, ... probabilities in proportion to the weights."""
        return cls(stats.rv_discrete(values=(np.arange(len(weights)), weights / weights.sum())))

    def quantiles(self, levels: Vector) -> Vector:
        """Invert the distribution function."""
        invert = self.source.ppf if hasattr(self.source, "ppf") else self.source.icdf
        return np.asarray(invert(np.clip(levels, LEAST_LEVEL, 1 - LEAST_LEVEL)), dtype=float)

    def mass(self, x: Vector) -> Vector:
        """Find the probability of each value itself."""
        return self.source.pmf(x) if hasattr(self.source, "pmf") else np.zeros(np.shape(x))

    @cached_property
    def is_discrete(self) -> bool:
        """Whether single values have a probability."""
        return bool(self.mass(self._central[1:2])[0] > 0)

    @property
    def listed(self) -> Vector | None:
        """The values of a discrete distribution that was given as a table of them."""
        values = getattr(getattr(self.source, "dist", self.source), "xk", None)
        if values is None:
            return None
        values = values + (self._support[0] - values[0])  # which is its `loc`
        return values[self.mass(values) > 0]

    @cached_property
    def box(self) -> Vector:
        """The support if that is finite, and else the central 99.8%."""
        return self._support if np.isfinite(self._support).all() else self._central[::2]

    @cached_property
    def reach(self) -> Vector:
        """The range of designs and searches: the box, less any long end of next to no probability.

        Designs favour the ends of a range, and would waste their runs on 0 or 100 heads in 100.
        """
        tails, median = self._central[::2], self._central[1]
        is_near = np.abs(self.box - tails) <= np.abs(tails - median) + self.is_discrete
        return np.where(is_near, self.box, tails)

    def encode(self, x: Vector) -> Vector:
        """Code the reach from 0 to 1 by probability, and go on in a straight line beyond it."""
        (low, high), (first, last) = self.reach, self._end_ranks
        inside = np.clip(x, low, high)
        beyond = (x - inside) / (high - low or 1.0)
        return (self._rank(inside) - first) / (last - first or 1.0) + beyond

    def decode(self, u: Vector) -> Vector:
        """Undo `encode`, within the reach. The faces go to its ends exactly."""
        (low, high), (first, last) = self.reach, self._end_ranks
        inside = np.clip(self.quantiles(first + (last - first) * u), low, high)
        return np.where(u <= 0, low, np.where(u >= 1, high, inside))

    def _rank(self, x: Vector) -> Vector:
        """Find the probability below each value, with half of the value's own."""
        return self.source.cdf(x) - self.mass(x) / 2

    @cached_property
    def _end_ranks(self) -> Vector:
        return self._rank(self.reach)

    @cached_property
    def _central(self) -> Vector:
        return self.quantiles(np.array([TAIL, 0.5, 1 - TAIL]))

    @cached_property
    def _support(self) -> Vector:
        return np.array(self.source.support(), dtype=float)
