"""The isotonic estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from sklearn_mono._base import whole_fit
from sklearn_mono._inputs.design_points import ROUNDING, DesignPoints, group_copies, pool_runs
from sklearn_mono._inputs.parameters import check_option, is_option
from sklearn_mono._inputs.response_range import resolve_range
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._inputs.signs import resolve_signs
from sklearn_mono._limits import CORRELATED_POINTS, GUIDE_TERMS
from sklearn_mono._numerics.covariance import KINDS, Covariance, estimate_covariance
from sklearn_mono._prediction.laws import Law, MeanLaw
from sklearn_mono._prediction.mixins import RegressorWithIntervals
from sklearn_mono._prediction.run_noise import KeptRuns
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.isotonic._guide import SCALES, fit_guide
from sklearn_mono.isotonic._interpolant import Interpolant
from sklearn_mono.isotonic._layout import Layout
from sklearn_mono.isotonic._order import Order, PointOrder
from sklearn_mono.isotonic._projection import project_dense, project_factored
from sklearn_mono.isotonic._terms import GuideTerms
from sklearn_mono.isotonic._uncertainty import IsotonicUncertainty

INTERPOLATIONS = ("auto", "smooth", "lower", "upper", "midpoint")
LEAST_REPLICATIONS = 4  # correlations that are estimated from fewer only add error


class IsotonicPartialOrderRegressor(RegressorMixin, RegressorWithIntervals):
    """The monotone function nearest to the data, in any number of inputs.

    With ybar the means at the design points and C their covariance, the fitted values z minimise
    ``(ybar - z)' inv(C) (ybar - z)`` subject to ``z[i] <= z[j]`` wherever point j lies at or beyond
    point i in the direction of every input. Nothing else is assumed, and the solution is exact.
    Between the design points, predictions follow a smooth monotone surface.

    Intervals add up the noise of a level set's mean (Deng, Han and Zhang 2021), the noise common to
    a replication, and an error of interpolation that cross-validation measures on request.

    Parameters
    ----------
    monotonic_cst : "auto", None, int, sequence or dict, default="auto"
        1 where the response never falls with an input, -1 where it never rises, 0 where it is free:
        one per input, one for all, or a dict by column that leaves the others free. None frees all
        inputs. "auto" takes directions from the data, and frees an input that contradicts both.
        Only rows that are equal in the free inputs are compared.
    covariance : {"auto", "identity", "diagonal", "full", "shrunk"}, default="auto"
        How C is estimated from the replications. "identity" counts all runs alike. "diagonal" uses
        each point's sample variance, and "full" the sample covariance, which needs more
        replications than design points. "shrunk" pulls the variances toward a smooth function of
        the response and the inputs, and the correlations toward zero; unlike those two, it suits
        skewed noise. "auto" is "shrunk" given `replication`, and otherwise "identity".
    interpolation : {"auto", "smooth", "lower", "upper", "midpoint"}, default="auto"
        The prediction at a new point. "lower" is the greatest fitted value below it, "upper" the
        least above it, and "midpoint" their mean; these stay within the range of the fitted values,
        and a new value of a free input takes the nearest one seen. "smooth" is a smooth monotone
        surface, held between "lower" and "upper"; it also follows free inputs, and goes on beyond
        the data. "auto" is piecewise linear for a single ordered input, and otherwise "smooth". All
        are monotone, and pass through the fitted values.
    y_min, y_max : float, "auto" or None, default="auto"
        A floor and a ceiling for the fitted values, predictions, intervals and draws. None is no
        limit. "auto" takes 0 as the floor, and 1 as the ceiling of a share, if the runs show it.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.
        Rows are ordered within a level. An ordered category with a sign is one more ordered input.

    Attributes
    ----------
    design_points_ : ndarray of shape (n_points, n_features)
        The distinct rows of positive weight, in lexicographic order. A factor's column holds the
        numbers of its levels.
    fitted_values_ : ndarray of shape (n_points,)
        The fit at each of them.
    monotonic_cst_ : ndarray of shape (n_features,)
        The signs used.
    y_min_, y_max_ : float
        The limits used, which are infinite where there is none.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    sklearn_mono.isotonic.isotonic_projection : The same fit for a known covariance or any graph.

    References
    ----------
    E. Lim and P. W. Glynn (2006). Simulation-based response surface computation in the presence of
    monotonicity. Winter Simulation Conference.

    H. Deng, Q. Han and C.-H. Zhang (2021). Confidence intervals for multiple isotonic regression
    and other monotone models. Annals of Statistics 49(4).

    Examples
    --------
    >>> from sklearn_mono import IsotonicPartialOrderRegressor
    >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [1, 4, 2, 3]
    >>> model = IsotonicPartialOrderRegressor([1, 1]).fit(X, y)
    >>> model.fitted_values_
    array([1. , 3.5, 2. , 3.5])
    >>> model.set_params(interpolation="midpoint").predict([[0.5, 0.5]])
    array([2.25])
    """

    def __init__(
        self,
        monotonic_cst: Any = "auto",
        *,
        covariance: str = "auto",
        interpolation: str = "auto",
        y_min: float | str | None = "auto",
        y_max: float | str | None = "auto",
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.covariance = covariance
        self.interpolation = interpolation
        self.y_min = y_min
        self.y_max = y_max
        self.categorical_features = categorical_features

    @whole_fit
    def fit(
        self, X: Table, y: Table, *, sample_weight: Table = None, replication: Table = None
    ) -> Self:
        """Project the means of the design points on the monotone functions.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run. Equal rows are one design point.
        y : array-like of shape (n_runs,)
            The response.
        sample_weight : array-like of shape (n_runs,), default=None
            How many times each row counts.
        replication : array-like of shape (n_runs,), default=None
            Labels that are equal where runs shared their random numbers.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_option("covariance", self.covariance, ("auto", *KINDS))
        check_option("interpolation", self.interpolation, INTERPOLATIONS)
        runs = self._read_runs(X, y, sample_weight, replication)
        low, high = resolve_range(self.y_min, self.y_max, runs)
        runs, points = _pool_distinct_runs(runs)
        signs = resolve_signs(self.monotonic_cst, runs.columns, points)
        layout = Layout.of(points.X, signs, runs.columns.is_factor)
        terms = self._guide_terms(points, layout)
        is_lonely = 2 * points.weight[layout.lonely_points()].sum() > points.weight.sum()
        if is_lonely and not is_option(self.monotonic_cst, ["auto"]):
            _warn_of_lonely_rows([runs.columns.names[j] for j in layout.free], terms is not None)
        order = PointOrder(layout.rising(points.X), layout.groups)
        values = self._project(order, runs, points, low, high)
        guide = None
        if terms is not None:
            guide = fit_guide(terms, points.X, points.mean, points.weight, values, SCALES)
        self._interpolant = Interpolant(points.X, values, layout, guide, low, high)
        self._uncertainty = IsotonicUncertainty.of(self._interpolant, KeptRuns.of(runs, points))
        self.design_points_ = points.X
        self.fitted_values_ = values
        self.monotonic_cst_ = signs
        self.y_min_, self.y_max_ = low, high
        return self

    def _predict(self, X: Matrix) -> Vector:
        check_option("interpolation", self.interpolation, INTERPOLATIONS)
        return self._interpolant.predict(X, self.interpolation)

    def _mean_law(self, X: Matrix) -> MeanLaw:
        return self._uncertainty.mean_law(X, self._predict(X))

    def _run_law(self, X: Matrix) -> Law:
        return self._uncertainty.run_law(X, self._predict(X))

    def _guide_terms(self, points: DesignPoints, layout: Layout) -> GuideTerms | None:
        """Choose the terms of the smooth surface, or None if there is to be none."""
        n_inputs = len(layout.ordered) + len(layout.free)
        is_auto = self.interpolation == "auto"
        is_curved = n_inputs > 1 or not layout.is_factor[layout.free].all()
        is_wanted = is_curved if is_auto else self.interpolation == "smooth"
        if not is_wanted or np.ptp(points.mean) == 0:
            return None
        terms = GuideTerms.of(points.X, layout)
        if is_auto and len(terms) > GUIDE_TERMS.most:
            return None
        GUIDE_TERMS.check(len(terms), "The smooth surface would have")
        return terms

    def _project(
        self, order: Order, runs: Runs, points: DesignPoints, low: float, high: float
    ) -> Vector:
        """Estimate the covariance of the means, and find the fitted values under it."""
        kind = self.covariance
        if kind == "auto":
            kind = "identity" if runs.replication is None else "shrunk"
        if kind == "identity":
            return np.clip(order.project(points.mean, points.weight), low, high)
        if kind == "full":
            CORRELATED_POINTS.check(len(points), "A full covariance would have")
        residual = runs.y - points.mean[points.index]
        level = None
        if kind == "shrunk" and residual.any():
            level = order.project(points.mean, points.weight)
        residual /= np.abs(residual).max() or 1.0  # the scale of the covariance does not matter
        noise, _ = estimate_covariance(
            kind, points.index, residual, runs.weights, runs.replication, level=level, X=points.X
        )
        if kind == "full":
            return project_dense(order, points.mean, noise.dense(), low, high)
        if runs.replication is not None and runs.replication.max() + 1 < LEAST_REPLICATIONS:
            noise = Covariance.independent(noise.variances)
        return project_factored(order, points.mean, noise, low, high)


def _warn_of_lonely_rows(free: list[str], is_smooth: bool) -> None:
    outcome = (
        "Their fitted values are their own means; only predictions at new points are smoothed. "
        if is_smooth
        else ""
    )
    warn(
        "Most rows have nothing to be compared with, as no other design point equals them in the "
        f"free inputs {free}. {outcome}Give those inputs a direction, bin or drop them, or use "
        "ConstrainedQuadraticRegressor.",
        UserWarning,
    )


def _pool_distinct_runs(runs: Runs) -> tuple[Runs, DesignPoints]:
    """Pool the runs, and make equal the replicates that only rounding keeps apart.

    Copies of a labelled run count once, with the greatest of their weights.
    """
    points = pool_runs(runs.X, runs.y, runs.weights)
    if len(points) == len(runs.y):
        return runs, points
    rounding = ROUNDING * np.ptp(runs.y)
    first, run = group_copies(points.index, runs.y, runs.replication)
    if runs.replication is not None and len(first) < len(run):
        weights = np.zeros(len(first))
        np.maximum.at(weights, run, runs.weights)
        labels = runs.replication[first]
        runs = replace(runs, X=runs.X[first], y=runs.y[first], weights=weights, replication=labels)
        points = pool_runs(runs.X, runs.y, runs.weights)
    is_exact = np.bincount(points.index, np.abs(runs.y - points.mean[points.index]) > rounding) == 0
    y = np.where(is_exact[points.index], points.mean[points.index], runs.y)
    return replace(runs, y=y), replace(points, scatter=points.scatter * ~is_exact)
