"""The two fitted maps: from inputs to outputs, and from outputs and levels to the other inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_mono._gp.coding import Indicators
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import group_means, group_rows
from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._inputs.tables import write_table
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.inverse._box_cox import BoxCox
from sklearn_mono.inverse._metamodels import (
    fit_regressor,
    mark_factors,
    reads_factors,
    stack_predictions,
)
from sklearn_mono.inverse._outputs import output_units
from sklearn_mono.inverse._smoother import Smoother, fit_smoother, predict_smoother

FAR = 1e8  # in ranges of an output; a target further out is met as well as one there
THREADED_POINTS = 1000  # with more design points, BLAS gains from its threads


@saved
@dataclass(frozen=True)
class RunTables:
    """The columns of the runs and their libraries of frames, as the user's regressors get them."""

    inputs: Columns
    outputs: Columns
    input_library: str | None
    output_library: str | None
    is_vector: bool  # whether the one output came as a vector

    @cached_property
    def terms(self) -> Columns:
        """The inputs, with a dummy for each level but the first."""
        return Columns(tuple(self.inputs.term_names()), self.inputs.named)

    def for_forward(self, regressor: Any, X: Matrix) -> Table:
        """Give inputs their names, and factors their levels or else dummies."""
        if self.inputs.factors and not reads_factors(regressor):
            return write_table(self.inputs.expand(X), self.terms, self.input_library)
        return write_table(X, self.inputs, self.input_library)

    def with_levels(self, Z: Matrix, X: Matrix) -> Matrix:
        """Append to outputs the dummies of the factors in X."""
        if not self.inputs.factors:
            return Z
        return np.hstack([Z, self.inputs.expand(X)[:, self.inputs.is_factor[self.inputs.owners]]])

    def for_inverse(self, known: Matrix) -> Table:
        """Name the result of `with_levels`."""
        dummies = self.inputs.terms_of(factor.position for factor in self.inputs.factors)
        names = (*self.outputs.names, *(self.terms.names[k] for k in dummies))
        return write_table(known, Columns(names), self.output_library)


@saved
@dataclass(frozen=True)
class ForwardInverseMaps:
    """All of a fit but the user's own regressors, which take the place of the smoothers.

    Z stands for outputs after any transform. A factor's column of X numbers its levels in `tables`.
    """

    tables: RunTables
    domain: Domain
    box_cox: BoxCox | None
    floor: Vector  # of Z, over the design points
    units: Vector
    forward_smoothers: list[Smoother]
    inverse_smoothers: list[Smoother]

    def forward(self, regressors: list[Any] | None, X: Matrix) -> Matrix:
        """Predict Z."""
        if regressors is None:
            return np.column_stack([predict_smoother(s, X) for s in self.forward_smoothers])
        predictions = (item.predict(self.tables.for_forward(item, X)) for item in regressors)
        return stack_predictions(predictions, "forward")

    def inverse(self, regressors: list[Any] | None, Z: Matrix, X: Matrix) -> Matrix:
        """Predict the inputs that hold numbers, at the levels that the factors have in X."""
        is_factor = self.tables.inputs.is_factor
        guesses = X.copy()
        if is_factor.all():
            return guesses
        known = self.tables.with_levels(Z, X)
        if regressors is None:
            predictions = [predict_smoother(s, known) for s in self.inverse_smoothers]
        else:
            table = self.tables.for_inverse(known)
            predictions = [item.predict(table) for item in regressors if item is not None]
        guesses[:, ~is_factor] = stack_predictions(predictions, "inverse")
        return guesses

    def transform(self, Y: Matrix) -> Matrix:
        """Convert outputs to Z."""
        return Y if self.box_cox is None else self.box_cox.apply(Y)

    def code(self, Z: Matrix) -> Matrix:
        """Let each output run from 0 to 1 over the design points."""
        return np.clip((Z - self.floor) / self.units, -FAR, FAR)


def fit_maps(
    runs: Runs,
    tables: RunTables,
    domain: Domain,
    box_cox: BoxCox | None,
    forward: list[Any] | None,
    inverse: list[Any] | None,
    seed: int,
) -> ForwardInverseMaps:
    """Fit the regressors in place, or without them smoothers."""
    X = runs.X.copy()
    Y = runs.y.reshape(len(X), -1)
    Z = Y if box_cox is None else box_cox.apply(Y)
    first, index = group_rows(X)
    means = np.column_stack([group_means(first, index, z, runs.weights)[0] for z in Z.T])
    known = tables.with_levels(means, X[first])
    numbers = np.flatnonzero(~runs.columns.is_factor)

    forward_smoothers = []
    inverse_smoothers = []
    with one_blas_thread(len(first) <= THREADED_POINTS):
        if forward is None:
            indicators = Indicators.of(runs.columns) if runs.columns.factors else None
            forward_smoothers = [fit_smoother(X, z, runs.weights, indicators) for z in Z.T]
        if inverse is None:
            inverse_smoothers = [fit_smoother(known, X[first, j]) for j in numbers]
    weights = None if (runs.weights == 1).all() else runs.weights
    for k, regressor in enumerate(forward or ()):
        mark_factors(regressor, runs.columns)
        table = tables.for_forward(regressor, X)
        fit_regressor(regressor, table, Z[:, k], seed, weights, runs.replication)
    if inverse is not None:
        for j in numbers:
            fit_regressor(inverse[j], tables.for_inverse(known), X[first, j], seed)
    floor = means.min(axis=0)
    return ForwardInverseMaps(
        tables, domain, box_cox, floor, output_units(means), forward_smoothers, inverse_smoothers
    )
