"""Counts and proportions, with their trials, exposures and upper limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.runs import read_per_row
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Table, Vector


def check_counts(y: Vector, limits: Vector | None = None) -> None:
    """Refuse counts below zero or above their limits. They need not be whole numbers."""
    if y.min() < 0:
        raise ValueError(
            f"y must hold counts, but it has the negative value {y.min():g}. Correct or drop such "
            "rows, or use a Gaussian model."
        )
    if limits is not None and (y > limits).any():
        row = np.argmax(y > limits)
        raise ValueError(
            f"y has the count {y[row]:g} in a row whose max_count is {limits[row]:g}. The limit is "
            "the largest count that can occur: raise it, or correct the row."
        )


def check_proportions(y: Vector) -> None:
    """Refuse a binomial response outside [0, 1]."""
    if y.min() < 0 or y.max() > 1:
        raise ValueError(
            "For the binomial family y is a proportion from 0 to 1, but it has the value "
            f"{y[np.abs(y - 0.5).argmax()]:g}. Pass y=successes / trials, with trials=trials."
        )


def read_trials(trials: Table, kept: Mask) -> Vector:
    """Validate the trials of the kept rows: ones by default, and one number stands for all."""
    if trials is None:
        return np.ones(np.count_nonzero(kept))
    trials = read_per_row(trials, len(kept), "trials")
    if trials[kept].min() <= 0:
        row = np.argmax(kept & (trials <= 0))
        raise ValueError(f"trials must be positive, but row {row} has {trials[row]:g}. Drop it.")
    return trials[kept]


def require_as_in_fit(estimator: Any, name: str, value: Table, *, fitted_with: bool) -> None:
    """Refuse to score without the `trials` or `unit` of the fit, which gives another likelihood."""
    if fitted_with and value is None:
        raise ValueError(
            f"This {type(estimator).__name__} was fitted with {name}, so its likelihood needs "
            f"{name} too. Pass {name}=...; in a search or cross-validation, enable metadata "
            "routing with sklearn.set_config(enable_metadata_routing=True), which sends "
            f"{name} to the scorer."
        )


@saved
@dataclass(frozen=True)
class CountColumns:
    """Where the exposure and the upper limit of a count come from. Their columns form no term."""

    columns: Columns
    exposure: int | None
    limit: int | None
    max_count: int | None

    @classmethod
    def resolve(
        cls,
        columns: Columns,
        *,
        exposure_feature: Any = None,
        max_count: Any = None,
        max_count_feature: Any = None,
    ) -> "CountColumns":
        """Validate an estimator's parameters of these names."""
        check_number("max_count", max_count, low=1, integer=True, options=[None])
        if max_count is not None and max_count_feature is not None:
            raise ValueError(
                "Give max_count, one limit for all rows, or max_count_feature, a column of limits; "
                "not both."
            )
        exposure = _find_numbers(columns, exposure_feature, "exposure_feature")
        limit = _find_numbers(columns, max_count_feature, "max_count_feature")
        return cls(columns, exposure, limit, None if max_count is None else int(max_count))

    @property
    def inputs(self) -> Indices:
        """The positions of all other columns."""
        others = [j for j in range(len(self.columns)) if j not in (self.exposure, self.limit)]
        return np.array(others, dtype=np.intp)

    def offset(self, X: Matrix) -> Vector:
        """Take the log of each row's exposure, which is 0 without such a column."""
        if self.exposure is None:
            return np.zeros(len(X))
        exposure = X[:, self.exposure]
        if exposure.min() <= 0:
            raise ValueError(
                f"The exposure_feature, {self.columns.label(self.exposure)}, must be positive, but "
                f"it has the value {exposure.min():g}. Give the exposure itself, not its log, and "
                "drop rows without any."
            )
        return np.log(exposure)

    def limits(self, X: Matrix) -> Vector | None:
        """Find the largest count that each row can have, or None where counts have no limit."""
        if self.limit is None:
            return None if self.max_count is None else np.full(len(X), float(self.max_count))
        limits = X[:, self.limit]
        invalid = (limits < 0) | (limits != np.floor(limits))
        if invalid.any():
            raise ValueError(
                f"The max_count_feature, {self.columns.label(self.limit)}, must hold whole numbers "
                f"that are not negative, but it has the value {limits[invalid][0]:g}. In a "
                'Pipeline, let this column pass unscaled, with "passthrough".'
            )
        return limits.copy()


def _find_numbers(columns: Columns, column: Any, parameter: str) -> int | None:
    if column is None:
        return None
    position = columns.position(column, parameter)
    if columns.factor(position) is not None:
        raise ValueError(
            f"An exposure or a limit must be numbers, but {columns.label(position)} is a factor. "
            "Convert it to numbers."
        )
    return position
