"""What both quadratic estimators read from their parameters and their runs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from sklearn_mono._families import ExponentialFamily, Family, Gaussian, LogitNormal, make_family
from sklearn_mono._inputs.bounds import Box, resolve_bounds
from sklearn_mono._inputs.columns import Columns, by_column
from sklearn_mono._inputs.counts import CountColumns
from sklearn_mono._inputs.design_points import DesignPoints, pool_runs
from sklearn_mono._inputs.frames import is_frame
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._inputs.signs import parse_signs, resolve_signs
from sklearn_mono._inputs.terms import resolve_terms
from sklearn_mono._limits import BOUNDED_COUNT
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.quadratic._design_matrix import DesignMatrix
from sklearn_mono.quadratic._likelihoods import Censored
from sklearn_mono.quadratic._space import SurfaceSpace


@dataclass(frozen=True)
class Problem:
    """The points and the space know only the inputs, and no column of exposures or of limits."""

    family: Family
    runs: Runs
    counts: CountColumns
    limits: Vector | None
    points: DesignPoints
    space: SurfaceSpace
    bounds: Matrix  # of every column
    log_exposure: float  # that of an average run, to which the points' means refer

    def censored(self, design: DesignMatrix) -> Censored:
        """Build the likelihood of bounded counts."""
        assert self.limits is not None
        runs = self.runs
        return Censored.of_counts(design, self.points.index, runs.y, self.limits, runs.weights)


def has_normal_noise(family: Family) -> bool:
    """Whether the response is the surface plus normal noise, or a count cut from that sum."""
    return isinstance(family, Gaussian | LogitNormal)


def has_concave_likelihood(family: Family) -> bool:
    """Whether the family's likelihood has one maximum in the cone, which a quadratic can find."""
    is_generalized_linear = isinstance(family, ExponentialFamily) and family.dispersion is None
    return is_generalized_linear or has_normal_noise(family)


def read_problem(model: Any, runs: Runs, trials: Vector | None = None) -> Problem:
    """Validate the parameters of `model` that describe the surface and the response."""
    family = make_family(model.family)
    counts = _read_count_columns(model, family, runs.columns)
    limits = read_limits(counts, runs.X)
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
    bounds = resolve_bounds(_of_inputs(model.bounds, counts, None), runs.columns, runs.X)
    if is_option(model.monotonic_cst, ["auto"]):
        signs = resolve_signs("auto", terms.inputs, points)
    else:
        signs = parse_signs(_of_inputs(model.monotonic_cst, counts, 0), runs.columns)[inputs]
    space = SurfaceSpace(Box(bounds[inputs]), terms, signs)
    return Problem(family, runs, counts, limits, points, space, bounds, log_exposure)


def read_limits(counts: CountColumns, X: Matrix) -> Vector | None:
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


def _of_inputs(stated: Any, counts: CountColumns, blank: Any) -> Any:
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
