"""The runs of a mixture, pooled to sufficient statistics and in coded units.

A *unit* is a set of runs with one latent class. A *cell* is the runs of one unit at one design
point. Where every row is a unit, equal rows become one unit that is repeated.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sklearn_mono._families import ExponentialFamily
from sklearn_mono._inference.coding import TermCoding
from sklearn_mono._inputs.design_points import dense_ranks, group_means, group_rows
from sklearn_mono._limits import CACHE_BLOCK, MEMORY_BLOCK, MIXTURE_PARAMETERS, MIXTURE_SCORES
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._mixture._model import MixtureRoles, MixtureRuns
from sklearn_mono.regression._replicated_runs import sum_by

BLOCK = CACHE_BLOCK // 4  # cells, each of which has an entry for every component


@dataclass(frozen=True)
class Pooling:
    """Which rows make up which cells, in an order that does not depend on that of the rows."""

    first: Indices  # a row of each cell
    cell: Indices  # of each row
    unit: Indices  # of each cell, ascending
    points: tuple[Indices, Indices]  # a row of each design point, and the point of each row

    @classmethod
    def of(cls, rows: MixtureRuns) -> "Pooling":
        """Group the rows."""
        points = group_rows(rows.X)
        point = points[1]
        if rows.unit is None:
            first, cell = group_rows(np.column_stack([point, rows.y, rows.trials]))
            return cls(first, cell, np.arange(len(first)), points)
        # Labels are arbitrary, so units are ordered by two sums over the ranks of their runs. These
        # are added in the order of the ranks, so that their rounding does not depend on the rows'.
        rank = group_rows(np.column_stack([point, rows.y, rows.trials]))[1]
        order = np.argsort(rank)
        sums = [np.bincount(rows.unit[order], (rows.weights * rank**k)[order]) for k in (0.5, 1.0)]
        unit = np.argsort(np.lexsort(sums))[rows.unit]
        first, cell = group_rows(np.column_stack([unit, point]))
        return cls(first, cell, unit[first], points)

    @property
    def heads(self) -> Indices:
        """The first cell of each unit."""
        return np.flatnonzero(np.diff(self.unit, prepend=-1))


@dataclass(frozen=True)
class UnitCells:
    """What the likelihood needs of the data. Cells and units run along the last axis of each."""

    design: Matrix  # per cell: a one, then the coded columns
    offset: Vector
    y: Vector  # the mean
    weight: Vector  # runs times trials
    unit: Indices
    runs: Vector  # per unit, as are the rest
    within: Vector  # minus half the deviance of the runs about their cells' means
    distinct: Vector  # the number of different rows
    repeats: Vector  # how often the unit occurs
    concomitant: Matrix  # a one, then the coded columns

    @classmethod
    def pool(
        cls,
        rows: MixtureRuns,
        pooling: Pooling,
        family: ExponentialFamily,
        design: Matrix,
        offset: Vector,
        concomitant: Matrix,
    ) -> "UnitCells":
        """Pool the response, given the columns of the cells and the concomitants of the units."""
        first = pooling.first
        cell = pooling.cell
        unit = pooling.unit
        if rows.unit is None:
            y = rows.y[first]
            weight = rows.trials[first]
            repeats = sum_by(cell, rows.weights)
            runs = np.ones(len(y))
            within = np.zeros(len(y))
            distinct = runs
        else:
            y, weight = group_means(first, cell, rows.y, rows.weights * rows.trials)
            kernels = family.kernel(rows.y, family.peak(y)[cell])[0]
            within = sum_by(unit[cell], rows.weights * rows.trials * kernels)
            runs = sum_by(unit[cell], rows.weights)
            repeats = np.ones(len(within))
            different = group_rows(np.column_stack([cell, rows.y]))[0]
            distinct = sum_by(unit[cell[different]], np.ones(len(different)))
        return cls(design, offset, y, weight, unit, runs, within, distinct, repeats, concomitant)

    @property
    def n_units(self) -> int:
        """The number of different units."""
        return len(self.repeats)

    def most_trials(self) -> float:
        """Count the runs, or binomial trials, of the largest unit."""
        return float(self.by_unit(self.weight).max())

    def by_unit(self, values: Matrix) -> Matrix:
        """Sum over the cells of each unit."""
        if self.n_units == len(self.y):
            return values
        return np.add.reduceat(values, self._starts, axis=-1)

    def by_cell(self, values: Matrix) -> Matrix:
        """Give each cell the value of its unit."""
        return values if self.n_units == len(self.y) else np.take(values, self.unit, axis=-1)

    def grams(self, weights: Matrix) -> Matrix:
        """Compute ``design diag(w) design'`` for each vector w along the last axis of `weights`."""
        d = len(self.design)
        stack = weights.reshape(-1, len(self.y))
        if len(stack) < d or d * self.design.size > MEMORY_BLOCK:
            grams = np.array([(self.design * w) @ self.design.T for w in stack])
        else:
            products, position = self._products
            grams = (stack @ products.T)[:, position]
        return grams.reshape(*weights.shape[:-1], d, d)

    def subset(self, chosen: Mask, repeats: Vector) -> "UnitCells":
        """Keep the chosen units, with new numbers of repeats."""
        return replace(self._take(chosen, chosen[self.unit]), repeats=repeats)

    @cached_property
    def blocks(self) -> list["UnitCells"]:
        """The units, in parts whose intermediate arrays stay in the cache."""
        units = np.append(np.unique(self.unit[::BLOCK]), self.n_units)
        cells = np.searchsorted(self.unit, units)
        spans = zip(pairwise(units), pairwise(cells), strict=True)
        return [self._take(slice(*of_units), slice(*of_cells)) for of_units, of_cells in spans]

    def _take(self, units: Mask | slice, cells: Mask | slice) -> "UnitCells":
        return UnitCells(
            np.ascontiguousarray(self.design[:, cells]),
            self.offset[cells],
            self.y[cells],
            self.weight[cells],
            dense_ranks(self.unit[cells]),
            self.runs[units],
            self.within[units],
            self.distinct[units],
            self.repeats[units],
            np.ascontiguousarray(self.concomitant[:, units]),
        )

    @cached_property
    def _starts(self) -> Indices:
        return np.searchsorted(self.unit, np.arange(self.n_units))

    @cached_property
    def _products(self) -> tuple[Matrix, Indices]:
        """Multiply each pair of columns, and say where each entry of a Gram matrix has its pair."""
        i, j = np.triu_indices(len(self.design))
        position = np.empty((len(self.design),) * 2, dtype=np.intp)
        position[i, j] = position[j, i] = np.arange(len(i))
        return self.design[i] * self.design[j], position


@dataclass(frozen=True)
class MixtureProblem:
    """The data in coded units, with what it takes to undo the coding."""

    rows: MixtureRuns  # with the coded response
    pooling: Pooling
    cells: UnitCells
    family: ExponentialFamily
    mean: TermCoding  # of the mean terms, the shared ones last
    concomitant: TermCoding
    n_shared: int
    origin: float  # the user's linear predictor is origin + scale * the coded one
    scale: float
    repeats: float  # how many units one repeat of `cells` stands for

    @classmethod
    def of(
        cls, rows: MixtureRuns, roles: MixtureRoles, family: ExponentialFamily
    ) -> "MixtureProblem":
        """Pool and code the rows."""
        pooling = Pooling.of(rows)
        X = rows.X[pooling.first]
        weight = sum_by(pooling.cell, rows.weights)
        offset = roles.counts.offset(X)
        shift = np.average(offset, weights=weight)
        origin, scale = _standardise(rows) if family.is_additive else (0.0, 1.0)
        rows = replace(rows, y=(rows.y - origin) / scale)

        terms = roles.columns.expand(X)
        inputs = terms[:, roles.mean[roles.order]]
        mean = TermCoding.of(inputs, weight)
        concomitants = terms[:, roles.concomitant][pooling.heads]
        odds = TermCoding.of(
            concomitants, weight if rows.unit is None else np.ones(len(concomitants))
        )
        design = mean.columns(inputs).T
        cells = UnitCells.pool(
            rows, pooling, family, design, offset - shift, odds.columns(concomitants).T
        )
        repeats = float(cells.repeats.mean())  # tolerances hold whatever the scale of the weights
        cells = replace(cells, repeats=cells.repeats / repeats)
        n_shared = int(np.sum(mean.kept & roles.shared[roles.order]))
        return cls(
            rows, pooling, cells, family, mean, odds, n_shared, origin - shift, scale, repeats
        )

    @property
    def scale_power(self) -> float:
        """The power of the working dispersion that is reported as a component's scale."""
        dispersion = self.family.dispersion
        return 1.0 if dispersion is None else dispersion.power

    def constant(self) -> float:
        """Compute the part of the log-likelihood that depends on no parameter."""
        rows = self.rows
        peaks = self.family.saturated(rows.y, rows.trials, 1.0)
        peaks = peaks - self.family.normaliser(np.ones(1))[0]
        return float(rows.weights @ (peaks - np.log(self.scale)))

    def check_size(self, k: int, is_clustered: bool) -> None:
        """Refuse more components than the data, or the memory, can hold."""
        cells = self.cells
        if k > cells.n_units:
            what = "distinct rows" if self.rows.unit is None else "units"
            raise ValueError(
                f"n_components={k} needs at least as many {what}, but there are {cells.n_units} "
                f"(n_samples={len(self.rows.y)}). Ask for fewer components."
            )
        size = k * (len(cells.design) + len(cells.concomitant) + 1)
        # Clustered errors look at each run from every class.
        n_rows = k * len(self.rows.y) if is_clustered else len(cells.y)
        MIXTURE_PARAMETERS.check(size, "This mixture is too large: it has")
        MIXTURE_SCORES.check(size * n_rows, "This mixture is too large: it has")


def _standardise(rows: MixtureRuns) -> tuple[float, float]:
    """Find the mean and spread of the response, with the same rounding for any order of rows."""
    values, index = np.unique(rows.y, return_inverse=True)
    if len(values) == 1:
        return float(values[0]), float(abs(values[0])) or 1.0
    weight = np.bincount(index, rows.weights)
    size = values[-1] - values[0]
    mean = np.average(values, weights=weight)
    return mean, size * np.sqrt(np.average(((values - mean) / size) ** 2, weights=weight))
