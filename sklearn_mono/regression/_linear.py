"""Linear predictors: which columns enter one, and its fitted form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.counts import CountColumns
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector


@saved
@dataclass(frozen=True)
class CentredLinear:
    """The function ``level + (terms - centre) @ coef.T``, or one for each row of `coef`.

    Unlike an intercept, a level at the centre of the data loses no digits to a far origin.
    """

    centre: Vector
    level: Vector
    coef: Matrix

    @property
    def intercept(self) -> Vector:
        """The value at the origin."""
        return self.level - self.coef @ self.centre

    @property
    def estimate(self) -> Matrix:
        """The intercept and then the coefficients, as a summary lists them."""
        return np.concatenate([np.expand_dims(self.intercept, -1), self.coef], axis=-1)

    def __call__(self, terms: Matrix) -> Matrix:
        return self.level + (terms - self.centre) @ self.coef.T

    def design(self, terms: Matrix) -> Matrix:
        """Differentiate the function in its level and its coefficients."""
        return np.column_stack([np.ones(len(terms)), terms - self.centre])


def read_features(columns: Columns, features: Any, parameter: str) -> Indices:
    """Find the positions of the columns that a parameter lists. None lists none."""
    return columns.positions(() if features is None else features, parameter)


def read_mean_features(counts: CountColumns, features: Any) -> Indices:
    """Find the positions of the `mean_features`: by default all but an exposure and a limit."""
    if features is None:
        return counts.inputs
    positions = counts.columns.positions(features, "mean_features")
    if len(others := np.setdiff1d(positions, counts.inputs)):
        role = "exposure_feature" if others[0] == counts.exposure else "max_count_feature"
        raise ValueError(
            f"mean_features lists the {role}, {counts.columns.label(others[0])}, which forms no "
            "term. Leave it out or, to use it as an input too, add a copy of it to X."
        )
    return positions
