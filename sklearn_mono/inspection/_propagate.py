"""The distribution of the mean response, where the inputs are uncertain."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr, ndtri

from sklearn_mono._inference.summary import PrintedTable
from sklearn_mono._inputs.settings import read_domain, refuse_strays, table_for
from sklearn_mono._limits import UNCERTAIN_INPUTS
from sklearn_mono._numerics.parallel import draw_seed, one_blas_thread
from sklearn_mono._prediction.chance import Chance
from sklearn_mono._prediction.integrals import Integral
from sklearn_mono._prediction.mixins import read_coverage
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._typing import Matrix, Table, Vector

BATCH_SIZE = 4096
SCORES = np.linspace(-4.3, 4.3, 173)  # of the quantiles whose intervals are tabulated
WINDOW = 9  # of those, over which the width of an interval is averaged
LEAST_BEYOND = 5  # points of the sample, without which a quantile is bounded on one side only
PRINTED = (0.01, 0.05, 0.5, 0.95, 0.99)


@dataclass(frozen=True, repr=False, eq=False)
class Propagation:
    """The result of `propagate`. It prints as text, and as HTML in a notebook.

    Attributes
    ----------
    mean, std : float
        Of the mean response over the inputs. For a `Chance`, `mean` is the probability.
    mean_interval : ndarray of shape (2,)
        The lower and the upper end for `mean`.
    coverage : float
        The level of the intervals.
    """

    mean: float
    std: float
    mean_interval: Vector
    coverage: float
    _values: Vector = field(kw_only=True)  # in order
    _weights: Vector = field(kw_only=True)
    _reaches: Matrix = field(kw_only=True)  # of the intervals at SCORES, downward and upward
    _limits: tuple[float, float] = field(kw_only=True)
    _is_chance: bool = field(kw_only=True)

    def quantile(self, q: Any) -> Any:
        """Find the value below which the mean response lies with the probability q.

        Parameters
        ----------
        q : float or array-like
            Between 0 and 1.

        Returns
        -------
        float or ndarray
            The quantiles, in the shape of `q`.
        """
        return self._values[self._positions(q)]

    def quantile_interval(self, q: Any) -> Matrix:
        """Bound quantiles. One that lies beyond the sampled tails is bounded on one side only.

        Parameters
        ----------
        q : float or array-like
            Between 0 and 1.

        Returns
        -------
        ndarray of shape (2,) or (len(q), 2)
            The lower and the upper ends.
        """
        positions, scores = self._positions(q), ndtri(np.asarray(q, dtype=float))
        ends = []
        for side, reach, beyond in zip(
            (-1, 1), self._reaches, (positions, len(self._values) - 1 - positions), strict=True
        ):
            is_open = (beyond < LEAST_BEYOND) | (side * scores > SCORES[-1])
            width = np.where(is_open, np.inf, np.interp(scores, SCORES, reach))
            ends.append(self._values[positions] + side * width)
        return np.clip(np.stack(ends, axis=-1), *self._limits)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the mean, the standard deviation and some quantiles, or the one probability."""
        rows = {"probability" if self._is_chance else "mean": [self.mean, *self.mean_interval]}
        if not self._is_chance:
            rows["std"] = [self.std, np.nan, np.nan]
            for q in PRINTED:
                rows[f"{q:.0%} quantile"] = [self.quantile(q), *self.quantile_interval(q)]
        return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"])

    def __repr__(self) -> str:
        return self._printed().text()

    def _repr_html_(self) -> str:
        return self._printed().html()

    def _printed(self) -> PrintedTable:
        frame = self.to_frame()
        subject = "The chance" if self._is_chance else "The mean response"
        title = f"{subject} over the uncertain inputs, with {100 * self.coverage:.10g}% intervals"
        # Enough digits to tell the ends of the mean's interval apart.
        width = np.ptp(self.mean_interval) or self.std or np.inf
        digits = int(np.clip(np.log10(max(abs(self.mean) / width, 1)) + 2, 3, 12))
        return PrintedTable(title, frame, dict.fromkeys(frame, f"{{:.{digits}g}}".format))

    def _positions(self, q: Any) -> Any:
        levels = np.asarray(q)
        if levels.dtype.kind not in "fi" or not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"q must be a probability between 0 and 1, such as 0.99; got {q!r}.")
        return np.searchsorted(np.cumsum(self._weights[:-1]), levels)


def propagate(
    model: Any, bounds: Any, *, fixed: Any = None, coverage: float = 0.95, random_state: Any = None
) -> Propagation:
    """Describe the mean response where the inputs are uncertain.

    The inputs are independent. Each follows its distribution, or is uniform over its values. The
    noise of a run is left out, but a `Chance` counts it: ``propagate(Chance(model, low=limit),
    bounds)`` is the probability that a run reaches the limit. Adaptive importance sampling finds
    that even where it is one in a million. Intervals hold the model's error and the integral's.

    Parameters
    ----------
    model : fitted model, or callable
        Any model of one output with intervals, a `design.Chance` or a `design.Combined`. A function
        counts as exact. It gets many settings at once, in a frame if `bounds` names them.
    bounds : sequence, or dict by name
        For each input: a SciPy distribution, (low, high), a `range`, `design.Levels`, or a list of
        text. A factor of the model that is left out takes all its levels.
    fixed : dict, default=None
        Inputs that are held at a value.
    coverage : float, default=0.95
        The level of the intervals.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the settings and the draws.

    Returns
    -------
    Propagation
        A table that prints, with `mean`, `std`, `mean_interval`, ``quantile(q)``,
        ``quantile_interval(q)`` and ``to_frame()``.

    References
    ----------
    N. Kurtz and J. Song (2013). Cross-entropy-based adaptive importance sampling using Gaussian
    mixture. Structural Safety 42.

    Examples
    --------
    >>> from scipy import stats
    >>> from sklearn_mono.design import Chance
    >>> from sklearn_mono.inspection import propagate
    >>> def margin(table):
    ...     return table["strength"] - table["load"]
    >>> bounds = {"strength": stats.norm(40, 3), "load": stats.norm(20, 4)}
    >>> spread = propagate(margin, bounds, random_state=0)
    >>> round(spread.mean, 1), round(spread.std, 1)
    (20.0, 5.0)
    >>> f"{propagate(Chance(margin, high=0), bounds, random_state=0).mean:.0e}"
    '3e-05'
    """
    levels = read_coverage(coverage)
    surrogate = Surrogate(model, "model")
    domain = read_domain(bounds, fixed, surrogate.inputs_of_models)
    refuse_strays(domain, surrogate.inputs_of_models)
    n_inputs = int(domain.varies.sum())
    UNCERTAIN_INPUTS.check(n_inputs, "bounds describe")

    def table(scores: Matrix) -> Table:
        return table_for(surrogate.columns, domain, domain.at_scores(scores))

    surrogate.require_intervals(table(np.zeros((2, n_inputs))))
    with one_blas_thread():
        integral = Integral.of(surrogate, table, n_inputs, BATCH_SIZE, draw_seed(random_state))
        mean_interval = integral.mean_interval(levels)
    order = np.argsort(integral.values)
    return Propagation(
        integral.mean,
        float(np.linalg.norm(np.sqrt(integral.weights) * (integral.values - integral.mean))),
        mean_interval,
        float(coverage),
        _values=integral.values[order],
        _weights=integral.weights[order],
        _reaches=_quantile_reaches(integral, levels),
        _limits=surrogate.limits,
        _is_chance=isinstance(model, Chance),
    )


def _quantile_reaches(integral: Integral, levels: tuple[float, float]) -> Matrix:
    """Find how far drawn surfaces and the integral's error move the quantiles at SCORES."""
    rows, weights, draws = integral.drawn
    errors = np.column_stack([_quantiles(surface, weights) for surface in draws.T])
    errors -= _quantiles(integral.values[rows], weights)[:, None]
    errors += integral.integration_errors(np.array([_quantiles(*b) for b in integral.batches]))
    reaches = np.maximum(np.quantile(errors, levels, axis=1) * [[-1], [1]], 0)
    # Few drawn points lie at any one quantile, and they may happen to be well known.
    return np.maximum(reaches, uniform_filter1d(reaches, WINDOW, axis=1))


def _quantiles(values: Vector, weights: Vector) -> Vector:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(ndtr(SCORES) * weights.sum(), below, values[order])
