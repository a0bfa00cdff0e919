"""The constrained quadratic estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from sklearn_mono._base import Estimator
from sklearn_mono._inputs.bounds import Box, resolve_bounds
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.data import read_inputs, read_runs
from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._inputs.signs import resolve_signs
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.quadratic._cone import MAX_SMALL_TERMS
from sklearn_mono.quadratic._gaussian import fit_gaussian
from sklearn_mono.quadratic._surface import OUT_OF_BOUNDS, Surface, check_inside
from sklearn_mono.quadratic._terms import Terms, resolve_terms


class ConstrainedQuadraticRegressor(RegressorMixin, Estimator):
    """The best quadratic response surface that is monotone over a box.

    The model is ``f(x) = a0 + sum a_j x_j + sum b_jk x_j x_k + sum c_j x_j**2``. Its slope in an
    input is affine, so it keeps its sign over the box exactly when it does at the worst vertex. The
    fit is the exact least-squares optimum under that condition. With fewer runs than terms it is
    the optimum with the smallest second-order terms.

    Parameters
    ----------
    monotonic_cst : "auto", None, int, sequence or dict, default="auto"
        1 where the response never falls with an input, -1 where it never rises, 0 where it is free:
        one per input, one for all, or a dict by column that leaves the others free. None frees all
        inputs. "auto" takes directions from the data, and frees an input that contradicts both.
    interactions : "all", None or list of pairs of columns, default="all"
        The products of two inputs.
    squares : "auto", None or list of columns, default="auto"
        The squared inputs. "auto" takes those with more than two levels.
    bounds : sequence of (low, high), one such pair, or dict by column, default=None
        The box. By default it is the range of the training rows.
    out_of_bounds : {"linear", "clip", "polynomial", "raise"}, default="linear"
        How to predict outside the box. "linear" goes on from the nearest point of the box with each
        input's flattest slope, and "clip" stays level: both are monotone everywhere. "polynomial"
        evaluates the quadratic, which may turn back.
    alpha : float or "auto", default=0.0
        A ridge penalty on the second-order terms, in units that code the box as [-1, 1]. "auto"
        chooses it by restricted maximum likelihood.

    Attributes
    ----------
    intercept_ : float
        The constant a0.
    coef_ : ndarray of shape (n_terms,)
        Linear terms, then interactions, then squares, in the units of `X`.
    term_names_ : ndarray of shape (n_terms,)
        Their names, such as "load", "load speed" and "load^2".
    min_slope_ : ndarray of shape (n_features,)
        The least of sign x derivative over the box. It is never negative, which proves the surface
        monotone. NaN for a free input.
    monotonic_cst_ : ndarray of shape (n_features,)
        The signs used.
    bounds_ : ndarray of shape (n_features, 2)
        The box used.
    alpha_ : float
        The penalty used.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    ConstrainedBasisRegressor : The same idea for any basis functions.

    References
    ----------
    F. A. Ahrens (2015). Monotonic response surface estimation by constrained coefficients. Winter
    Simulation Conference.

    Examples
    --------
    >>> from sklearn_mono import ConstrainedQuadraticRegressor
    >>> X, y = [[0], [1], [2], [3]], [0.0, 2.0, 3.0, 2.6]
    >>> ConstrainedQuadraticRegressor(None).fit(X, y).predict([[2], [3]]).round(2)
    array([2.94, 2.62])
    >>> model = ConstrainedQuadraticRegressor(1).fit(X, y)
    >>> model.predict([[2], [3]]).round(2)
    array([2.7 , 3.01])
    >>> model.min_slope_.round(6)
    array([0.])
    """

    def __init__(
        self,
        monotonic_cst: Any = "auto",
        *,
        interactions: Any = "all",
        squares: Any = "auto",
        bounds: Any = None,
        out_of_bounds: str = "linear",
        alpha: float | str = 0.0,
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.interactions = interactions
        self.squares = squares
        self.bounds = bounds
        self.out_of_bounds = out_of_bounds
        self.alpha = alpha

    def fit(
        self, X: Table, y: Table, sample_weight: Table = None, *, replication: Table = None
    ) -> Self:
        """Find the constrained optimum.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run.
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
        check_option("out_of_bounds", self.out_of_bounds, OUT_OF_BOUNDS)
        check_number("alpha", self.alpha, low=0, options=["auto"])
        runs = read_runs(self, X, y, sample_weight, replication)
        points = pool_runs(runs.X, runs.y, runs.weights)
        terms = resolve_terms(self.interactions, self.squares, runs.columns, points.X)
        box = Box(resolve_bounds(self.bounds, runs.columns, points.X))
        signs = resolve_signs(self.monotonic_cst, runs.columns, points)

        alpha = None if self.alpha == "auto" else float(self.alpha)
        with one_blas_thread(len(terms) <= MAX_SMALL_TERMS):
            surface, self.alpha_ = fit_gaussian(points, box, terms, signs, alpha)

        self.monotonic_cst_, self.bounds_ = signs, box.bounds
        self.intercept_, self.coef_ = surface.in_user_units()
        self.term_names_ = np.array(terms.names(runs.columns.names), dtype=object)
        self.min_slope_ = surface.min_slopes()
        self._pairs, self._coded = terms.pairs, np.r_[surface.intercept, surface.coef]
        return self

    def predict(self, X: Table) -> Vector:
        """Evaluate the surface.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            Points in the box or, as `out_of_bounds` allows, beyond it.

        Returns
        -------
        ndarray of shape (n,)
            The predictions.
        """
        X, surface = self._query(X)
        return surface.value(X, self.out_of_bounds)

    def predict_gradient(self, X: Table) -> Matrix:
        """Differentiate `predict`.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            Points in the box or, as `out_of_bounds` allows, beyond it.

        Returns
        -------
        ndarray of shape (n, n_features)
            The slope in each input.
        """
        X, surface = self._query(X)
        return surface.gradient(X, self.out_of_bounds)

    def _query(self, X: Table) -> tuple[Matrix, Surface]:
        X = read_inputs(self, X)
        check_option("out_of_bounds", self.out_of_bounds, OUT_OF_BOUNDS)
        box, terms = Box(self.bounds_), Terms(self.n_features_in_, self._pairs)
        if self.out_of_bounds == "raise":
            check_inside(box, X, Columns.of_estimator(self))
        return X, Surface(box, terms, self.monotonic_cst_, self._coded[0], self._coded[1:])
