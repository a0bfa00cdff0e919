"""What both quadratic estimators read from their parameters and runs, and what they store."""

from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.special import logsumexp
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sklearn_mono._families import (
    ExponentialFamily,
    Family,
    Gaussian,
    LogitNormal,
    Parameters,
    is_nonnegative,
    make_family,
)
from sklearn_mono._inference.selection import SelectableMixin
from sklearn_mono._inputs.bounds import Box, resolve_bounds
from sklearn_mono._inputs.columns import Columns, by_column
from sklearn_mono._inputs.counts import CountColumns
from sklearn_mono._inputs.design_points import DesignPoints, pool_runs
from sklearn_mono._inputs.frames import is_frame
from sklearn_mono._inputs.parameters import check_option, is_option
from sklearn_mono._inputs.query import Query
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._inputs.signs import parse_signs, resolve_signs
from sklearn_mono._inputs.terms import resolve_terms
from sklearn_mono._limits import BOUNDED_COUNT
from sklearn_mono._prediction.mixins import RegressorWithIntervals
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.quadratic._likelihoods import DesignMatrix, IntervalCensored
from sklearn_mono.quadratic._surface import (
    OUT_OF_BOUNDS,
    QuadraticSurface,
    SurfaceDraws,
    SurfaceSpace,
)

S = TypeVar("S", QuadraticSurface, SurfaceDraws)


@dataclass(frozen=True)
class QuadraticProblem:
    """The runs and the surfaces to fit to them.

    `points` and `space` know only the inputs, and no column of exposures or of limits.
    """

    family: Family
    runs: Runs
    counts: CountColumns
    limits: Vector | None
    points: DesignPoints
    space: SurfaceSpace
    bounds: Matrix  # of every column
    log_exposure: float  # that of an average run, to which the points' means refer

    def censored(self, design: DesignMatrix) -> IntervalCensored:
        """Build the likelihood of bounded counts."""
        assert self.limits is not None
        runs = self.runs
        index = self.points.index
        return IntervalCensored.of_counts(design, index, runs.y, self.limits, runs.weights)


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
        return Parameters(eta, sigma, _read_limits(self.counts, X))


class SurfaceEstimator(RegressorMixin, SelectableMixin, RegressorWithIntervals):
    """An estimator of a quadratic. Its public attributes have an entry for every column."""

    family: str
    out_of_bounds: str
    _fit: FittedQuadratic

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = is_nonnegative(self.family)
        return tags

    def _describe_columns(self, problem: QuadraticProblem, coef: Matrix) -> None:
        """Store the names of the terms, and each column's bounds, sign and least slope."""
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


def has_normal_noise(family: Family) -> bool:
    """Whether the response is the surface plus normal noise, or a count cut from that sum."""
    return isinstance(family, Gaussian | LogitNormal)


def has_concave_likelihood(family: Family) -> bool:
    """Whether the family's likelihood has one maximum in the cone, which a quadratic can find."""
    is_generalized_linear = isinstance(family, ExponentialFamily) and family.dispersion is None
    return is_generalized_linear or has_normal_noise(family)


def read_problem(model: Any, runs: Runs, trials: Vector | None = None) -> QuadraticProblem:
    """Validate the parameters of `model` that describe the surface and the response."""
    family = make_family(model.family)
    counts = _read_count_columns(model, family, runs.columns)
    limits = _read_limits(counts, runs.X)
    family.check(runs.y, limits)
    inputs = counts.inputs
    X = runs.X if len(inputs) == len(runs.columns) else runs.X[:, inputs]
    log_exposure = 0.0
    if limits is not None:
        points = _pool_shares(X, runs, limits)
    elif counts.exposure is not None:
        points, log_exposure = _pool_rates(X, runs, counts.offset(runs.X))
    elif family.has_trials and trials is not None:
        points = _pool_trials(X, runs, trials)
    else:
        points = pool_runs(X, runs.y, runs.weights)

    # The readers see every column, so that names and positions are those of the caller's X.
    terms = resolve_terms(model.interactions, model.squares, runs.columns, points.X, inputs)
    stated_bounds = _without_count_column(model.bounds, counts, None)
    bounds = resolve_bounds(stated_bounds, runs.columns, runs.X)
    if is_option(model.monotonic_cst, ["auto"]):
        signs = resolve_signs("auto", terms.inputs, points)
    else:
        stated_signs = _without_count_column(model.monotonic_cst, counts, 0)
        signs = parse_signs(stated_signs, runs.columns)[inputs]
    space = SurfaceSpace(Box(bounds[inputs]), terms, signs)
    return QuadraticProblem(family, runs, counts, limits, points, space, bounds, log_exposure)


def _read_limits(counts: CountColumns, X: Matrix) -> Vector | None:
    """Find each row's largest possible count, if counts are bounded."""
    limits = counts.limits(X)
    if limits is not None:
        BOUNDED_COUNT.check(limits.max(), "The model has")
    return limits


def _read_count_columns(model: Any, family: Family, columns: Columns) -> CountColumns:
    is_bounded = model.max_count is not None or model.max_count_feature is not None
    if family.needs_limit and not is_bounded:
        raise ValueError(
            'family="logit_normal" needs the largest possible count. Give max_count, or name a '
            "column of them in max_count_feature."
        )
    if not family.needs_limit and is_bounded:
        raise ValueError(
            'max_count and max_count_feature belong to family="logit_normal", but the family is '
            f"{model.family!r}. Leave them out, or change the family."
        )
    exposure_feature = getattr(model, "exposure_feature", None)
    if exposure_feature is not None and family.link != "log":
        raise ValueError(
            f'exposure_feature belongs to family="poisson", but the family is {model.family!r}. '
            "Leave it out, or change the family."
        )
    counts = CountColumns.resolve(
        columns,
        exposure_feature=exposure_feature,
        max_count=model.max_count,
        max_count_feature=model.max_count_feature,
    )
    if not len(counts.inputs):
        raise ValueError(
            "A column of exposures or of limits forms no term, and X has no other (n_features=1). "
            "Add an input."
        )
    return counts


def _pool_shares(X: Matrix, runs: Runs, limits: Vector) -> DesignPoints:
    """Pool bounded counts as shares of their limits."""
    if not limits.any():
        raise ValueError("Every max_count is 0, so y says nothing. Check max_count_feature.")
    return pool_runs(X, runs.y / np.maximum(limits, 1), runs.weights)


def _pool_rates(X: Matrix, runs: Runs, offset: Vector) -> tuple[DesignPoints, float]:
    """Weigh rates by their exposures, in units of the mean one, whose log is returned too."""
    log_mean = float(logsumexp(offset, b=runs.weights / runs.weights.sum()))
    exposure = np.exp(offset - log_mean)
    return pool_runs(X, runs.y / exposure, runs.weights * exposure), log_mean


def _pool_trials(X: Matrix, runs: Runs, trials: Vector) -> DesignPoints:
    """Count each trial as a run."""
    points = pool_runs(X, runs.y, runs.weights * trials)
    return replace(points, scatter=points.weight * points.mean * (1 - points.mean))


def _without_count_column(stated: Any, counts: CountColumns, blank: Any) -> Any:
    """Blank the entry for a column of exposures or limits, which a sequence may also leave out."""
    columns = counts.columns
    other = counts.limit if counts.exposure is None else counts.exposure
    if other is None or isinstance(stated, str) or is_frame(stated) or not np.iterable(stated):
        return stated
    if (named := by_column(stated)) is not None:
        aliases = [other, other - len(columns), columns.names[other]]
        return {column: blank if column in aliases else value for column, value in named.items()}
    entries = list(stated)
    is_one_pair = blank is None and all(np.isscalar(entry) for entry in entries)
    if is_one_pair:
        return stated
    if len(entries) == len(counts.inputs):
        entries.insert(other, blank)
    elif len(entries) == len(columns):
        entries[other] = blank
    return entries
