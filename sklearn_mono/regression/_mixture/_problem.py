"""The runs of a mixture in coded units."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._families import ExponentialFamily
from sklearn_mono._inference.coding import TermCoding
from sklearn_mono._limits import MIXTURE_PARAMETERS, MIXTURE_SCORES
from sklearn_mono.regression._mixture._cells import Cells, Pooling, Rows
from sklearn_mono.regression._mixture._roles import MixtureRoles


@dataclass(frozen=True)
class Problem:
    """The data in coded units, with what it takes to undo the coding."""

    rows: Rows  # with the coded response
    pooling: Pooling
    cells: Cells
    family: ExponentialFamily
    mean: TermCoding  # of the mean terms, the shared ones last
    concomitant: TermCoding
    n_shared: int
    origin: float  # the user's linear predictor is origin + scale * the coded one
    scale: float
    repeats: float  # how many units one repeat of `cells` stands for

    @classmethod
    def of(cls, rows: Rows, roles: MixtureRoles, family: ExponentialFamily) -> "Problem":
        """Pool and code the rows."""
        pooling = Pooling.of(rows)
        X = rows.X[pooling.first]
        weight = np.bincount(pooling.cell, rows.weights).astype(float)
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
        cells = Cells.pool(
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


def _standardise(rows: Rows) -> tuple[float, float]:
    """Find the mean and spread of the response, with the same rounding for any order of rows."""
    values, index = np.unique(rows.y, return_inverse=True)
    if len(values) == 1:
        return float(values[0]), float(abs(values[0])) or 1.0
    weight = np.bincount(index, rows.weights)
    size = values[-1] - values[0]
    mean = np.average(values, weights=weight)
    return mean, size * np.sqrt(np.average(((values - mean) / size) ** 2, weights=weight))
