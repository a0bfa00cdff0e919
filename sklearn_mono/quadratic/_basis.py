"""The constrained estimator for any basis functions."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from sklearn_mono._base import Estimator, whole_fit
from sklearn_mono._inference.selection import SelectableMixin
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import DesignPoints, pool_runs
from sklearn_mono._inputs.frames import is_frame
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._inputs.signs import parse_signs
from sklearn_mono._limits import BASIS_TERMS
from sklearn_mono._numerics.cone import SlopeCone
from sklearn_mono._typing import Indices, Matrix, Signs, Table, Vector
from sklearn_mono.quadratic._cone_solver import least_squares_in_cone
from sklearn_mono.quadratic._least_squares import Root, compress

HELD_AT_ZERO = 1e-9  # a scaled coefficient under this is a constraint's zero, up to the tolerance


class ConstrainedBasisRegressor(RegressorMixin, SelectableMixin, Estimator):
    """Least squares on basis functions of your own, kept monotone by bounds on their slopes.

    The columns of `X` are basis functions of some underlying inputs, and the model is
    ``a0 + X @ a``. If the slope of function i in input j lies between ``L[i, j]`` and ``U[i, j]``,
    the model is monotone in that input, with the sign s, when
    ``sum_i min(s * a[i] * L[i, j], s * a[i] * U[i, j]) >= 0``. The fit is the exact optimum under
    this condition, which is sufficient but need not be necessary. A factor adds a free effect for
    each level but the first.

    Parameters
    ----------
    monotonic_cst : None, int, sequence or dict, default=None
        1, -1 or 0 for each underlying input, one sign for all, or a dict by input.
    slope_lower, slope_upper : array-like of shape (n_basis, n_inputs), default=None
        L and U, which may be infinite. The columns of a frame name the inputs. Without them each
        column of `X` is an input of its own, so the signs bind the coefficients, and "auto" takes
        those of the free fit. The row of a factor is ignored, and may be left out.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    intercept_ : float
        The constant a0.
    coef_ : ndarray of shape (n_terms,)
        The coefficients a: one per basis function, and per level of a factor but the first.
    term_names_ : ndarray of shape (n_terms,)
        Their names, such as "policy[lifo]".
    min_slope_ : ndarray of shape (n_inputs,)
        A lower bound on sign x derivative, non-negative up to rounding. NaN for a free input.
    monotonic_cst_ : ndarray of shape (n_inputs,)
        The signs used.
    n_features_in_ : int
        The number of basis functions.
    feature_names_in_ : ndarray of shape (n_basis,)
        Their names, if `X` had any.

    References
    ----------
    F. A. Ahrens (2015). Monotonic response surface estimation by constrained coefficients. Winter
    Simulation Conference. Condition (5).

    Examples
    --------
    A trend with a wave, whose slopes are 1 and between -1 and 1:

    >>> import numpy as np
    >>> from sklearn_mono import ConstrainedBasisRegressor
    >>> x = np.linspace(0, 10, 50)
    >>> model = ConstrainedBasisRegressor(1, slope_lower=[[1], [-1]], slope_upper=[[1], [1]])
    >>> model.fit(np.c_[x, np.sin(x)], x + 2 * np.sin(x)).coef_.round(2)
    array([1.03, 1.03])
    """

    def __init__(
        self,
        monotonic_cst: Any = None,
        *,
        slope_lower: Table = None,
        slope_upper: Table = None,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.slope_lower = slope_lower
        self.slope_upper = slope_upper
        self.categorical_features = categorical_features

    @whole_fit
    def fit(
        self, X: Table, y: Table, *, sample_weight: Table = None, replication: Table = None
    ) -> Self:
        """Find the constrained optimum.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_basis)
            The basis functions at each run.
        y : array-like of shape (n_runs,)
            The response.
        sample_weight : array-like of shape (n_runs,), default=None
            How many times each row counts.
        replication : array-like of shape (n_runs,), default=None
            Unused. It is accepted so that one search can swap estimators.

        Returns
        -------
        self
            The fitted estimator.
        """
        runs = self._read_runs(X, y, sample_weight, replication)
        columns = runs.columns
        BASIS_TERMS.check(len(columns.owners), "The basis has")
        points = pool_runs(runs.X, runs.y, runs.weights)
        if self.slope_lower is None and self.slope_upper is None:
            signs = self._read_own_signs(columns, points)
            cone, owners = _signs_of_coefficients(columns, signs)
        else:
            lower, upper, signs = self._read_slope_bounds(columns)
            cone = SlopeCone.from_slopes(lower[columns.owners], upper[columns.owners], signs)
            owners = np.flatnonzero(signs)
        self.intercept_, self.coef_ = _fit_basis(points, columns, cone)
        self.term_names_ = np.array(columns.term_names(), dtype=object)
        self.monotonic_cst_ = signs
        least = np.full(len(signs), np.nan)
        np.fmin.at(least, owners, cone.min_slopes(self.coef_)[: len(owners)])
        self.min_slope_ = np.where(np.isnan(least) & (signs != 0), 0.0, least)
        return self

    def predict(self, X: Table) -> Vector:
        """Evaluate the model.

        Parameters
        ----------
        X : array-like of shape (n, n_basis)
            The basis functions at any points.

        Returns
        -------
        ndarray of shape (n,)
            The predictions.
        """
        query = self._read_query(X)
        return query.mean(self._columns.expand(query.rows) @ self.coef_ + self.intercept_)

    def _read_own_signs(self, basis: Columns, points: DesignPoints) -> Signs:
        """Read the signs of the coefficients. "auto" takes those of the unconstrained fit."""
        if not is_option(self.monotonic_cst, ["auto"]):
            return parse_signs(self.monotonic_cst, basis)
        signs = np.zeros(len(basis), dtype=int)
        free = _signs_of_coefficients(basis, signs)[0]
        signs[basis.owners] = np.sign(_fit_basis(points, basis, free)[1])
        return signs * ~basis.is_factor

    def _read_slope_bounds(self, basis: Columns) -> tuple[Matrix, Matrix, Signs]:
        lower = _read_slopes(self.slope_lower, "slope_lower", basis)
        upper = _read_slopes(self.slope_upper, "slope_upper", basis)
        if lower.shape != upper.shape:
            raise ValueError(
                f"slope_lower has the shape {lower.shape} and slope_upper {upper.shape}. Give "
                "both one column per input."
            )
        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            i, j = np.argwhere(empty)[0]
            raise ValueError(
                f"The slope of {basis.label(i)} in input {j} has the empty range "
                f"({lower[i, j]:g}, {upper[i, j]:g}). Give slope_lower <= slope_upper."
            )
        if is_option(self.monotonic_cst, ["auto"]):
            raise ValueError(
                'monotonic_cst="auto" needs the underlying inputs, and X holds only basis '
                "functions of them. State the signs."
            )
        inputs = Columns.of_table(self.slope_lower if is_frame(self.slope_lower) else lower)
        return lower, upper, parse_signs(self.monotonic_cst, inputs)


def _read_slopes(slopes: Table, name: str, basis: Columns) -> Matrix:
    """Validate a row for each column of X. That of a factor is zero, and may be left out."""
    try:
        values = np.array(slopes, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    is_number = ~basis.is_factor
    if values.ndim in (1, 2) and len(values) == len(basis):
        values = values[is_number]
    if values.ndim not in (1, 2) or len(values) != is_number.sum() or np.isnan(values).any():
        raise ValueError(
            f"{name} must be an array with a row for each of the {len(basis)} columns of X and a "
            "column for each input, without NaN. Use an infinity where a slope has no bound."
        )
    rows = np.zeros((len(basis), *values.shape[1:]))
    rows[is_number] = values
    return rows.reshape(len(basis), -1)


def _signs_of_coefficients(columns: Columns, signs: Signs) -> tuple[SlopeCone, Indices]:
    """Bind each coefficient, or each step of an ordered factor. Also give each row's column."""
    owners = columns.owners
    bound = np.flatnonzero(signs[owners])
    steps = (bound[:, None] == np.arange(len(owners))).astype(float)
    follows = np.flatnonzero(np.diff(owners, prepend=-1)[bound] == 0)  # a level of the same factor
    steps[follows, bound[follows] - 1] = -1
    return SlopeCone(signs[owners[bound], None] * steps, np.zeros_like(steps)), owners[bound]


def _fit_basis(points: DesignPoints, columns: Columns, cone: SlopeCone) -> tuple[float, Vector]:
    """Solve with every basis function scaled to its range. A constant one gets no coefficient."""
    span = np.where(columns.is_factor, 1.0, np.ptp(points.X, axis=0))[columns.owners]
    used = span > 0
    problem = compress(points, lambda X: columns.expand(X)[:, used] / span[used])
    scaled = cone.select(used).scaled(span[used])
    solution = least_squares_in_cone(Root(problem.R), problem.z, scaled)
    solution[np.abs(solution) < HELD_AT_ZERO] = 0
    coef = np.zeros(len(span))
    coef[used] = problem.unit * solution / span[used]
    return problem.intercept(problem.unit * solution), coef
