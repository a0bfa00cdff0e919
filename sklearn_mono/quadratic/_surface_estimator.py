"""What the two quadratic estimators store, and how they read the points to predict at."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sklearn_mono._families import Family, Parameters, is_nonnegative, make_family
from sklearn_mono._inference.selection import SelectableMixin
from sklearn_mono._inputs.counts import CountColumns
from sklearn_mono._inputs.parameters import check_option
from sklearn_mono._inputs.query import Query
from sklearn_mono._prediction.mixins import RegressorWithIntervals
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.quadratic._problem import Problem, read_limits
from sklearn_mono.quadratic._surface import OUT_OF_BOUNDS, QuadraticSurface, SurfaceDraws

S = TypeVar("S", QuadraticSurface, SurfaceDraws)


@saved
@dataclass(frozen=True)
class FittedQuadratic(Generic[S]):
    """A surface, and the way from it to the response. The surface knows only the inputs."""

    family_name: str
    counts: CountColumns
    surface: S
    has_trials: bool = False

    @property
    def family(self) -> Family:
        """The distributions of the response."""
        return make_family(self.family_name)

    def inputs(self, X: Matrix) -> Matrix:
        """Leave out a column of exposures or of limits."""
        inputs = self.counts.inputs
        return X if len(inputs) == X.shape[1] else X[:, inputs]

    def parameters(self, X: Matrix, f: Matrix, sigma: Vector | float) -> Parameters:
        """Find the distribution at each row of X, from the surface's values there."""
        eta = f if self.counts.exposure is None else f + self.counts.offset(X)
        return Parameters(eta, sigma, read_limits(self.counts, X))


class SurfaceEstimator(RegressorMixin, SelectableMixin, RegressorWithIntervals):
    """An estimator of a quadratic. Its public attributes have an entry for every column."""

    family: str
    out_of_bounds: str
    _fit: FittedQuadratic

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = is_nonnegative(self.family)
        return tags

    def _describe_columns(self, problem: Problem, coef: Matrix) -> None:
        inputs = problem.counts.inputs
        self.term_names_ = np.array(problem.space.terms.names(), dtype=object)
        self.bounds_ = problem.bounds
        self.monotonic_cst_ = np.zeros(self.n_features_in_, dtype=int)
        self.monotonic_cst_[inputs] = problem.space.signs
        self.min_slope_ = np.full(self.n_features_in_, np.nan)
        self.min_slope_[inputs] = problem.space.min_slopes(coef)

    def _column_effects(self) -> Vector:
        """Size each input by its total effect, so that its products and its square count too."""
        surface = self._fit.surface
        coef = np.atleast_2d(surface.coef).mean(axis=0)
        effects = np.full(self.n_features_in_, np.nan)
        effects[self._fit.counts.inputs] = surface.space.total_effects(coef)
        return effects

    def _read_query(self, X: Table) -> Query:
        query = super()._read_query(X)
        check_option("out_of_bounds", self.out_of_bounds, OUT_OF_BOUNDS)
        if self.out_of_bounds == "raise":
            self._refuse_outside(query)
        return query

    def _refuse_outside(self, query: Query) -> None:
        X = self._fit.inputs(query.rows)
        box = self._fit.surface.space.box
        outside = box.clip(X) != X
        if outside.any():
            row, j = np.argwhere(outside)[0]
            raise ValueError(
                f"Row {query.repeat(np.arange(len(query)))[row]} has {X[row, j]:g} in "
                f"{self._columns.label(self._fit.counts.inputs[j])}, outside the bounds "
                f'{tuple(box.bounds[j].tolist())}. Widen bounds, or set out_of_bounds="linear".'
            )
