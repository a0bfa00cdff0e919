"""The shares of the response's variance that the inputs account for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from sklearn_mono._inference.summary import PrintedTable
from sklearn_mono._inputs.bounds import stated_bounds
from sklearn_mono._inputs.columns import Columns, by_column
from sklearn_mono._inputs.domain import Domain
from sklearn_mono._limits import SOBOL_INPUTS
from sklearn_mono._numerics.parallel import draw_seed, spawn_generators
from sklearn_mono._prediction.mixins import read_coverage
from sklearn_mono._prediction.surrogate import Surrogate, if_available
from sklearn_mono._typing import Matrix, Table, Vector

# Pairs of settings, in powers of two, for which Sobol' points are balanced.
MODEL_PAIRS = 2**13
FUNCTION_PAIRS = 2**15
DRAWN_PAIRS = 2**8  # three rows each: well within the 2,000 that a process draws jointly
N_DRAWS = 400
N_BATCHES = 8  # whose scatter measures the error of the integrals
ROUNDING = 1e-14  # a response that varies by less than this share of its size is constant

Array = NDArray[np.float64]


@dataclass(frozen=True, repr=False, eq=False)
class SobolIndices:
    """A table with one row per input. It prints as text, and as HTML in a notebook.

    Attributes
    ----------
    names : ndarray of str
        The inputs, in the order of `bounds`.
    first_order : ndarray of shape (n_features,)
        The share of the variance that each input causes by itself.
    total_order : ndarray of shape (n_features,)
        The share that it causes by itself or together with others.
    first_order_interval, total_order_interval : ndarray of shape (n_features, 2)
        The lower and the upper ends. They are NaN unless the model draws surfaces.
    coverage : float
        The level of the intervals.
    """

    names: NDArray[np.object_]
    first_order: Vector
    total_order: Vector
    first_order_interval: Matrix
    total_order_interval: Matrix
    coverage: float

    def to_frame(self) -> pd.DataFrame:
        """Convert the table to a pandas frame, indexed by input."""
        columns = {
            "first_order": self.first_order,
            "first_lower": self.first_order_interval[:, 0],
            "first_upper": self.first_order_interval[:, 1],
            "total_order": self.total_order,
            "total_lower": self.total_order_interval[:, 0],
            "total_upper": self.total_order_interval[:, 1],
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="input"))

    def __repr__(self) -> str:
        return self._printed().text()

    def _repr_html_(self) -> str:
        return self._printed().html()

    def _printed(self) -> PrintedTable:
        frame = self.to_frame().dropna(axis="columns", how="all")
        title = "Sobol indices"
        if "total_lower" in frame:
            title += f", with {100 * self.coverage:.10g}% intervals"
        return PrintedTable(title, frame, dict.fromkeys(frame, "{:.3f}".format))


def sobol_indices(
    estimator: Any, bounds: Any, *, coverage: float = 0.95, random_state: Any = None
) -> SobolIndices:
    """Rank the inputs by their shares in the variance of the mean response.

    The inputs are independent. Each follows its distribution, or is uniform over its values. The
    first-order index of input j is Var E[f | x_j] / Var f. Its total index is
    E Var[f | all but x_j] / Var f, which adds the interactions: if that is near zero, the input
    can be fixed anywhere.

    Parameters
    ----------
    estimator : fitted estimator or callable
        Any regressor of one output, classifier, pipeline or search. A classifier's response is its
        probability; with more than two classes, their variances are added. A function gets many
        settings at once, in a frame if `bounds` names them, and returns one number for each.
    bounds : sequence or dict by column
        For each input a (low, high) pair, a range, a list of text levels, `design.Levels` or a
        SciPy distribution. A factor of the model that is left out takes all its levels.
    coverage : float, default=0.95
        The level of the intervals, which come from the surfaces that `sample_y` draws.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the settings and the draws.

    Returns
    -------
    SobolIndices
        A table that prints, with `names`, `first_order`, `total_order`, `first_order_interval`,
        `total_order_interval` and `to_frame()`. Without `sample_y` the intervals are NaN.

    References
    ----------
    A. Saltelli, P. Annoni, I. Azzini, F. Campolongo, M. Ratto and S. Tarantola (2010). Variance
    based sensitivity analysis of model output. Design and estimator for the total sensitivity
    index. Computer Physics Communications 181(2), 259-270.

    Examples
    --------
    >>> from sklearn_mono.inspection import sobol_indices
    >>> def area(table):
    ...     return table["width"] * table["height"]
    >>> sobol_indices(area, {"width": (0, 1), "height": (0, 1)}, random_state=0)
    Sobol indices
    input   first_order  total_order
    width         0.429        0.571
    height        0.429        0.571
    """
    levels = read_coverage(coverage)
    surrogate = Surrogate(estimator)
    domain, order = _read_inputs(surrogate.columns, bounds)
    rng = spawn_generators(random_state, 1)[0]
    n_pairs = MODEL_PAIRS if surrogate.is_model else FUNCTION_PAIRS
    pairs = _Pairs.spread(domain, n_pairs, rng)
    values = pairs.evaluate(partial(_respond, surrogate))
    if np.ptp(values, axis=(0, 2)).max() <= ROUNDING * np.abs(values).max():
        raise ValueError(
            "The response is constant within bounds, so it has no variance to share out. Widen "
            "the bounds, or check the model."
        )
    indices = _pooled_indices(values)
    shifts = if_available(partial(_drawn_shifts, surrogate, pairs, values, rng), "The intervals")
    if shifts is None:
        ends = np.full((*indices.shape, 2), np.nan)
    else:
        shifts += _integration_error(values)[..., None] * rng.standard_normal(shifts.shape)
        ends = np.moveaxis(np.quantile(indices[..., None] + shifts, levels, axis=-1), 0, -1)

    indices = np.clip(indices, 0, 1)
    indices[0] = indices.min(axis=0)  # the first order is a part of the total
    # Drawn surfaces are rougher than their mean, so the quantiles may leave out its indices.
    ends[..., 0] = np.clip(ends[..., 0], 0, indices)
    ends[..., 1] = np.clip(ends[..., 1], indices, 1)
    first, total = indices[:, order]
    first_ends, total_ends = ends[:, order]
    names = np.array(domain.names, dtype=object)[order]
    return SobolIndices(names, first, total, first_ends, total_ends, float(coverage))


@dataclass(frozen=True)
class _Pairs:
    """Two independent matrices of settings. Any first 2**k rows of them fill the domain evenly."""

    domain: Domain
    A: Matrix
    B: Matrix

    @classmethod
    def spread(cls, domain: Domain, n_pairs: int, rng: np.random.Generator) -> "_Pairs":
        """Scramble Sobol' points, and give each input its law."""
        halves = np.hsplit(stats.qmc.Sobol(2 * len(domain), rng=rng).random(n_pairs), 2)
        return cls(domain, *map(domain.quantiles, halves))

    def crossed(self, j: int) -> Matrix:
        """Take input j from B, and the others from A."""
        X = self.A.copy()
        X[:, j] = self.B[:, j]
        return X

    def table(self, X: Matrix) -> Table:
        """Write settings as the model knows them, in a table that it may change."""
        return self.domain.write(X.copy(), "pandas" if self.domain.named else None)

    def evaluate(self, respond: Callable[[Table], Matrix]) -> Array:
        """Stack the responses at A, at B and at each crossing, as (matrix, output, pair)."""
        values = [respond(self.table(self.A)), respond(self.table(self.B))]
        values += [respond(self.table(self.crossed(j))) for j in range(len(self.domain))]
        return np.array(values)


def _read_inputs(columns: Columns | None, bounds: Any) -> tuple[Domain, list[int]]:
    """Read the domain in the order of the model's columns, and their order in `bounds`."""
    stated: dict[int, Any] = {}
    if columns is not None:
        stated = stated_bounds(bounds, columns)
        needed = np.flatnonzero(~columns.is_factor).tolist()
        if missing := [j for j in needed if stated.get(j) is None]:
            raise ValueError(
                f"bounds lacks {columns.label(missing[0])}. Give the values of every input, and "
                "design.Levels([value]) for one that is held."
            )
        domain = Domain.of_columns(bounds, columns)
    else:
        domain = Domain.read(bounds)
    SOBOL_INPUTS.check(len(domain), "bounds describe")
    is_by_name = any(isinstance(key, str) for key in by_column(bounds) or ())
    return domain, list(dict.fromkeys([*(stated if is_by_name else ()), *range(len(domain))]))


def _respond(surrogate: Surrogate, X: Table) -> Matrix:
    """Give a row for the one response or, if there are over two classes, for each of them."""
    return surrogate.outputs(X).T if len(surrogate.classes) > 2 else surrogate.mean(X)[None]


def _indices(values: Array) -> Array:
    """Estimate both orders from the result of `_Pairs.evaluate`, as (order, input, output)."""
    _, n_outputs, n_pairs = values.shape
    if len(values[2:]) == n_outputs == 1:  # SciPy fails on one input with one output
        return _indices(np.repeat(values, 2, axis=1))[..., :1]
    scaled = values / (np.abs(values).max() or 1.0)
    responses = {"f_A": scaled[0], "f_B": scaled[1], "f_AB": scaled[2:]}
    result = stats.sobol_indices(func=responses, n=n_pairs)
    return np.reshape([result.first_order, result.total_order], (2, n_outputs, -1)).swapaxes(1, 2)


def _pooled_indices(values: Array) -> Matrix:
    """Weigh the indices of several classes by their variances."""
    if values.shape[1] == 1:
        return _indices(values)[..., 0]
    variances = values[:2].var(axis=(0, 2))
    return _indices(values) @ (variances / (variances.sum() or 1.0))


def _integration_error(values: Array) -> Matrix:
    """Estimate the standard error from batches. That errs high, since they balance each other."""
    batches = [_pooled_indices(batch) for batch in np.split(values, N_BATCHES, axis=-1)]
    return np.std(batches, axis=0, ddof=1) / np.sqrt(N_BATCHES)


def _drawn_shifts(
    surrogate: Surrogate, pairs: _Pairs, values: Array, rng: np.random.Generator
) -> Array:
    """Find how far drawn surfaces move the indices, as (order, input, draw).

    An input's indices need only A, B and its own crossing, so each call of `sample_y` is small
    enough to be exactly joint. The prediction's indices on the same few pairs are subtracted, and
    with them most of the error of so short a sum.
    """
    few = _Pairs(pairs.domain, pairs.A[:DRAWN_PAIRS], pairs.B[:DRAWN_PAIRS])
    drawn = []
    for j in range(len(few.domain)):
        X = few.table(np.vstack([few.A, few.B, few.crossed(j)]))
        surfaces = surrogate.draws(X, N_DRAWS, draw_seed(rng))
        drawn.append(_indices(np.reshape(surfaces, (3, DRAWN_PAIRS, N_DRAWS)).swapaxes(1, 2)))
    return np.concatenate(drawn, axis=1) - _pooled_indices(values[..., :DRAWN_PAIRS])[..., None]
