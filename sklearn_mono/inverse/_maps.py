"""The two fitted maps: from inputs to outputs, and from outputs and levels to the other inputs.

Each predicted column has the user's regressor or, by default, a *smoother*: a Gaussian process with
a radial Matern 5/2 kernel, at its likeliest parameters. Warps of the inputs and of the output let
it follow a steep rise, and it interpolates exact runs.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_mono._gp.coding import Coding, Indicators
from sklearn_mono._gp.data import observe
from sklearn_mono._gp.fit import fit_posterior
from sklearn_mono._gp.likelihood import NormalLikelihood
from sklearn_mono._gp.plan import Plan
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import group_means, group_rows
from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._inputs.tables import write_table
from sklearn_mono._limits import SMOOTHER_POINTS
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._prediction.training import Learner, is_predictor, reads_factors
from sklearn_mono._saved import saved
from sklearn_mono._typing import Mask, Matrix, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.inverse._outputs import BoxCox, output_units

FAR = 1e8  # in ranges of an output; a target further out is met as well as one there
MAX_TUNING_POINTS = 300  # on which a smoother's hyperparameters are found
THREADED_POINTS = 1000  # with more design points, BLAS gains from its threads


@saved
@dataclass(frozen=True)
class Smoother:
    """A process of one output, and its units."""

    coding: Coding
    posterior: Posterior
    indicators: Indicators | None = None  # if the inputs have factors


def fit_smoother(
    X: Matrix, y: Vector, weights: Vector | None = None, indicators: Indicators | None = None
) -> Smoother:
    """Fit the means of the design points. The scatter about them informs the noise."""
    if indicators is not None:
        X = indicators.expand(X)
    SMOOTHER_POINTS.check(len(group_rows(X)[0]), "The default metamodel would have")
    coding = Coding.of(X, y, np.zeros(X.shape[1], dtype=int))
    plan = Plan(
        np.random.default_rng(0),  # which only picks the points for tuning
        "radial_matern52",
        likelihood=NormalLikelihood(uneven=False),
        averaged=False,
        factors=() if indicators is None else indicators.groups,
        max_tuned=MAX_TUNING_POINTS,
    )
    fit = fit_posterior(observe(coding.inputs(X), coding.response(y), weights=weights)[0], plan)
    return Smoother(coding, fit.posterior, indicators)


def predict_smoother(model: Smoother, X: Matrix) -> Vector:
    """Evaluate a fitted smoother."""
    if model.indicators is not None:
        X = model.indicators.expand(X)
    coding = model.coding
    return coding.y_origin + coding.y_span * model.posterior.predict(coding.inputs(X))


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
        return _stack_predictions(predictions, "forward")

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
        guesses[:, ~is_factor] = _stack_predictions(predictions, "inverse")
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
) -> tuple[ForwardInverseMaps, list[Any] | None, list[Any] | None]:
    """Fit clones of the regressors or, without them, smoothers. Give the maps and the clones."""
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
    if forward is not None:
        forward = [
            _fit_forward(item, runs, tables, Z[:, k], seed) for k, item in enumerate(forward)
        ]
    if inverse is not None:
        fits = {
            j: _fit_inverse(inverse[j], tables.for_inverse(known), X[first, j], seed)
            for j in numbers.tolist()
        }
        inverse = [fits.get(j) for j in range(len(inverse))]
    floor, units = means.min(axis=0), output_units(means)
    maps = ForwardInverseMaps(
        tables, domain, box_cox, floor, units, forward_smoothers, inverse_smoothers
    )
    return maps, forward, inverse


def read_regressors(regressor: Any, needed: Mask, name: str, per: str) -> list[Any] | None:
    """List a regressor for each column: the one that is given, or its own from a list."""
    if regressor is None:
        return None
    listed = list(regressor) if isinstance(regressor, list | tuple) else [regressor] * len(needed)
    if len(listed) != len(needed):
        raise ValueError(
            f"{name} lists {len(listed)} regressors. Give one for all, or one for each of the "
            f"{len(needed)} {per}s."
        )
    for item, is_needed in zip(listed, needed, strict=True):
        if is_needed and not is_predictor(item):
            raise ValueError(
                f"{name} must be None, a regressor such as LinearRegression(), or a list with one "
                f"per {per}; got {item!r}."
            )
    return listed


def _fit_forward(regressor: Any, runs: Runs, tables: RunTables, z: Vector, seed: int) -> Any:
    """Fit a clone to one output, with the weights and the labels of the runs."""
    params: dict[str, Any] = {}
    if (runs.weights != 1).any():
        params["sample_weight"] = runs.weights
    if runs.replication is not None:
        params["replication"] = runs.replication
    learner = Learner(regressor, params)
    subject = f"The forward model, a {type(regressor).__name__},"
    if "sample_weight" in learner.lost:
        raise ValueError(
            f"{subject} takes no sample_weight, or holds a model that takes none. Choose one that "
            "does, or repeat the rows."
        )
    if "replication" in learner.lost:
        warn(
            f"{subject} cannot pass replication on to the model inside it. Choose a wrapper that "
            "has metadata routing."
        )
    learner.mark_factors([factor.position for factor in runs.columns.factors])
    learner.seed(seed)
    return learner.fit(tables.for_forward(regressor, runs.X.copy()), z.copy(), params)


def _fit_inverse(regressor: Any, table: Table, x: Vector, seed: int) -> Any:
    """Fit a clone to one input."""
    learner = Learner(regressor)
    learner.seed(seed)
    return learner.fit(table, x, {})


def _stack_predictions(predictions: Iterable[Any], name: str) -> Matrix:
    """Join the predictions of each column, and refuse any that are not finite."""
    predicted = np.column_stack([np.asarray(column, dtype=float) for column in predictions])
    if not np.isfinite(predicted).all():
        raise ValueError(
            f"The {name} model predicted NaN or infinity. Choose one that is defined at every "
            "point asked for, or narrow the bounds."
        )
    return predicted
