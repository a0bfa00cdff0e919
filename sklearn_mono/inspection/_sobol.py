"""The shares of the response's variance that the inputs account for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, stats

from sklearn_mono._inference.summary import PrintedTable
from sklearn_mono._inputs.bounds import stated_bounds
from sklearn_mono._inputs.columns import Columns, by_column
from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.outputs import find_output
from sklearn_mono._limits import SOBOL_INPUTS
from sklearn_mono._numerics.parallel import draw_seed, spawn_generators
from sklearn_mono._prediction.mixins import read_coverage
from sklearn_mono._prediction.surrogate import Surrogate, if_available
from sklearn_mono._typing import Matrix, Table, Vector

# Pairs of settings, in powers of two, for which Sobol' points are balanced.
MODEL_PAIRS = 2**13
FUNCTION_PAIRS = 2**15
# A joint draw costs the cube of its rows, so surfaces are drawn at the first few rows of A alone.
N_DRAWS = 400
DRAWN_ROWS = 2**8
CROSSED_ROWS = 2**4  # of those, at which each input is changed too
INPUTS_PER_DRAW = 16
N_AVERAGED = 2**3  # values of an input, over which the prediction is averaged
N_BINS = 2**5  # of an input's values, for the main effect of the prediction
N_ERROR_BINS = 2**3  # for that of its error, which has few rows
N_BATCHES = 8  # whose scatter measures the error of the integrals
ROUNDING = 1e-14  # a response that varies by less than this share of its size is constant

Array = NDArray[np.float64]


@dataclass(frozen=True, repr=False, eq=False)
class SobolIndices:
    """The result of `sobol_indices`. It prints as text, and as HTML in a notebook.

    For several outputs it sums up all of them, and ``indices["wait"]`` is the table of one.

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
    by_output : dict of SobolIndices or None
        The table of each of several outputs, by name. That of a constant one holds NaN.
    grid : ndarray of shape (n_outputs,) or None
        Their positions, if they form a curve.
    """

    names: NDArray[np.object_]
    first_order: Vector
    total_order: Vector
    first_order_interval: Matrix
    total_order_interval: Matrix
    coverage: float
    by_output: dict[str, "SobolIndices"] | None = None
    grid: Vector | None = None

    def __getitem__(self, output: Any) -> "SobolIndices":
        """Take the table of one output, as `MultiOutputEmulator` gives its model."""
        tables = self.by_output or {}
        return list(tables.values())[find_output(output, list(tables), self.grid)]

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
        if self.by_output:
            title += f" over {len(self.by_output)} outputs" if self.grid is None else " of a curve"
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

    Several outputs each get their indices. Over all of them, the indices are averaged; but for a
    curve, whose values share a unit, the variances are added.

    Parameters
    ----------
    estimator : fitted estimator or callable
        Any regressor, classifier, pipeline or search. A classifier's response is its probability;
        with more than two classes, their variances are added. A function gets many settings at
        once, in a frame if `bounds` names them, and returns a number or a row for each.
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
        Index it by an output for that output's table.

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
    study = _Integrals.of(surrogate, _Pairs.spread(domain, n_pairs, rng))
    indices = study.shares(study.parts.mean(axis=0), study.variances.mean(axis=0))
    shifts = if_available(partial(study.drawn_shifts, rng), "The intervals")
    if shifts is None:
        ends = np.full((*indices.shape, 2), np.nan)
    else:
        shifts += study.standard_error() * rng.standard_normal((*shifts.shape[:-1], 1))
        ends = np.moveaxis(np.quantile(indices + shifts, levels, axis=0), 0, -1)
        # Drawn surfaces are rougher than their mean, and give even an idle input some share. The
        # truth need not be, so the interval also holds the one that is free of this bias.
        bias = shifts.mean(axis=0)
        ends -= np.stack([np.maximum(bias, 0), np.minimum(bias, 0)], axis=-1)

    indices = np.clip(indices, 0, 1)
    indices[0] = indices.min(axis=0)  # the first order is a part of the total
    ends[..., 0] = np.clip(ends[..., 0], 0, indices)
    ends[..., 1] = np.clip(ends[..., 1], indices, 1)
    names = np.array(domain.names, dtype=object)[order]

    def table(k: int) -> SobolIndices:
        first, total = indices[:, order, k]
        first_ends, total_ends = ends[:, order, k]
        return SobolIndices(names, first, total, first_ends, total_ends, float(coverage))

    n_outputs = len(study.weights)
    if n_outputs == 1 or surrogate.classes:
        return table(-1)
    by_output = {name: table(k) for k, name in enumerate(surrogate.output_names(n_outputs))}
    return replace(table(-1), by_output=by_output, grid=surrogate.grid)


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

    def crossed(self, j: int, n_rows: int | None = None) -> Matrix:
        """Take input j from B, and the others from A."""
        X = self.A[:n_rows].copy()
        X[:, j] = self.B[:n_rows, j]
        return X

    def table(self, X: Matrix) -> Table:
        """Write settings as the model knows them, in a table that it may change."""
        return self.domain.write(X.copy(), "pandas" if self.domain.named else None)


@dataclass(frozen=True)
class _Integrals:
    """The variances of the prediction. The last axis of each array runs over the outputs."""

    surrogate: Surrogate
    pairs: _Pairs
    units: Vector  # in which each output is measured; infinite for a constant one
    at_A: Matrix
    parts: Array  # by batch, order and input: the variance that the input causes
    variances: Matrix  # by batch
    weights: Vector  # of the outputs' variances, in the indices over all

    @classmethod
    def of(cls, surrogate: Surrogate, pairs: _Pairs) -> "_Integrals":
        """Estimate the first order as Saltelli et al. do, and the total as Jansen does."""
        both = np.array([_respond(surrogate, pairs.table(X)) for X in (pairs.A, pairs.B)])
        spans = np.ptp(both, axis=(0, 1))
        varies = spans > ROUNDING * np.abs(both).max(axis=(0, 1))
        if not varies.any():
            raise ValueError(
                "The response is constant within bounds, so it has no variance to share out. Widen "
                "the bounds, or check the model."
            )
        units = np.where(varies, spans, np.inf)
        center = both.mean(axis=(0, 1))
        at_A, at_B = (both - center) / units

        def by_batch(values: Matrix) -> Matrix:
            return values.reshape(N_BATCHES, -1, len(units)).mean(axis=1)

        parts = np.empty((N_BATCHES, 2, len(pairs.domain), len(units)))
        for j in range(len(pairs.domain)):
            change = (_respond(surrogate, pairs.table(pairs.crossed(j))) - both[0]) / units
            parts[:, 0, j], parts[:, 1, j] = by_batch(at_B * change), by_batch(change**2) / 2
        variances = by_batch(at_A**2 + at_B**2) / 2
        if surrogate.classes or surrogate.grid is not None:
            weights = (spans / spans.max()) ** 2
        else:
            weights = 1 / np.where(varies, variances.mean(axis=0), np.inf)
        return cls(surrogate, pairs, units, both[0], parts, variances, weights)

    def shares(self, parts: Array, variances: Array) -> Array:
        """Divide parts by their whole: for each output, and then for all together."""
        parts, variances = (
            np.concatenate([each, each @ self.weights[:, None]], axis=-1)
            for each in (parts, variances[..., None, None, :])
        )
        is_constant = np.append(np.isinf(self.units), False)
        return np.where(is_constant, np.nan, parts / np.where(variances > 0, variances, np.inf))

    def standard_error(self) -> Array:
        """Estimate it from the batches. That errs high, since they balance each other."""
        return self.shares(self.parts, self.variances).std(axis=0, ddof=1) / np.sqrt(N_BATCHES)

    def drawn_shifts(self, rng: np.random.Generator) -> Array:
        """Find how far drawn surfaces move the indices, with the draws along the first axis.

        A surface is the prediction f plus an error e. What an input causes in it is what it causes
        in f, plus twice the covariance of that part of f with e, plus what it causes in e. The
        parts of f are cheap, and only the last term, which is small, needs e at crossed rows.
        """
        f = _centred(self.at_A[:DRAWN_ROWS]) / self.units
        shifts = []
        for j, error, change in self._drawn_errors(rng):
            x = self.pairs.A[:, j]
            main = _bin_means(x, _centred(self.at_A) / self.units, N_BINS)[:DRAWN_ROWS]
            effects = np.array([main, f - _centred(self._averaged_over(j))])
            effects -= effects.mean(axis=1, keepdims=True)
            before = np.mean(effects**2, axis=1)
            after = before + 2 * np.einsum("orm,rms->som", effects, error, optimize=True) / len(f)
            after[:, 0] += _bin_means(x[:DRAWN_ROWS], error, N_ERROR_BINS).var(axis=0).T
            after[:, 1] += np.mean(change**2, axis=0).T / 2
            drawn = self.shares(after[:, :, None], (f[..., None] + error).var(axis=0).T)
            shifts.append(drawn - self.shares(before[:, None], f.var(axis=0)))
        return np.concatenate(shifts, axis=2)

    def _drawn_errors(self, rng: np.random.Generator) -> Iterator[tuple[int, Array, Array]]:
        """Yield each input, the error at the drawn rows, and its change at the crossed ones."""
        pairs = self.pairs
        for start in range(0, len(pairs.domain), INPUTS_PER_DRAW):
            inputs = range(start, min(start + INPUTS_PER_DRAW, len(pairs.domain)))
            X = np.vstack([pairs.A[:DRAWN_ROWS], *(pairs.crossed(j, CROSSED_ROWS) for j in inputs)])
            draws = self.surrogate.draws(pairs.table(X), N_DRAWS, draw_seed(rng))
            errors = draws.reshape(len(X), -1, N_DRAWS)
            errors = errors - _respond(self.surrogate, pairs.table(X))[..., None]
            errors /= self.units[:, None]
            crossed = np.split(errors[DRAWN_ROWS:], len(inputs))
            for j, error in zip(inputs, crossed, strict=True):
                yield j, errors[:DRAWN_ROWS], error - errors[:CROSSED_ROWS]

    def _averaged_over(self, j: int) -> Matrix:
        """Average the prediction at the drawn rows over evenly spread values of input j."""
        X = np.repeat(self.pairs.A[:DRAWN_ROWS], N_AVERAGED, axis=0)
        X[:, j] = np.tile(self.pairs.B[:N_AVERAGED, j], DRAWN_ROWS)
        values = _respond(self.surrogate, self.pairs.table(X))
        return values.reshape(DRAWN_ROWS, N_AVERAGED, -1).mean(axis=1) / self.units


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
    """Give a column for each output or, if there are over two classes, for each of them."""
    return surrogate.outputs(X) if len(surrogate.classes) > 2 else surrogate.means(X)


def _centred(values: Matrix) -> Matrix:
    return values - values.mean(axis=0)


def _bin_means(x: Vector, values: Array, n_bins: int) -> Array:
    """Replace each row of `values` by the mean of the rows whose x lies in the same quantile."""
    bins = np.searchsorted(np.quantile(x, np.arange(1, n_bins) / n_bins), x)
    averaging = sparse.csr_array((1 / np.bincount(bins)[bins], (bins, np.arange(len(x)))))
    return (averaging @ values.reshape(len(x), -1))[bins].reshape(values.shape)
