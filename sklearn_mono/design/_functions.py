"""The design functions."""

from typing import Any

import numpy as np

from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.parameters import check_flag, check_number, check_option
from sklearn_mono._limits import COSTLY_DESIGN_POINTS, Limit
from sklearn_mono._numerics.parallel import one_blas_thread, spawn_generators
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._typing import Table
from sklearn_mono.design._arguments import DesignSpace
from sklearn_mono.design._maximin import Metric, latin_hypercube, pack
from sklearn_mono.design._minimax import cover
from sklearn_mono.design._optimal import (
    CRITERIA,
    MAX_DEGREE,
    check_model_size,
    design_terms,
    model_coordinates,
    optimize,
)
from sklearn_mono.design._variance import most_uncertain


def maximin_design(
    n_points: int,
    bounds: Any,
    *,
    constraint: Any = None,
    existing: Table = None,
    latin: bool = False,
    as_frame: bool = False,
    random_state: Any = None,
) -> Table:
    """Spread points so that the smallest distance between two is as large as possible.

    Distances are Euclidean, with each input's bounds coded as 0 and 1, and two levels of text 1
    apart. The search is a heuristic: it hops between packings of elastic balls or, for a Latin
    hypercube, anneals swaps.

    Parameters
    ----------
    n_points : int
        The number of new points.
    bounds : sequence, or dict by name
        For each input: (low, high), a `range` of integers, `Levels`, a list of text, or a SciPy
        distribution, over whose quantiles the points spread.
    constraint : callable, default=None
        ``constraint(X)`` gives each row a number, or a number per condition. A row is feasible
        where none is positive or NaN. Continuous functions give the best designs.
    existing : array-like of shape (n_runs, n_inputs), default=None
        Runs already made. The new points keep away from them too.
    latin : bool, default=False
        Whether to cut each input into one slice per point, and put each point in the middle of a
        slice of its own. Slices that hold an `existing` run are left out. A discrete input takes
        its values equally often.
    as_frame : bool, default=False
        Whether the result, and what `constraint` gets, is a frame. Levels of text need that.
    random_state : int, Generator, RandomState or None, default=None
        The seed of the search.

    Returns
    -------
    ndarray or frame of shape (n_points, n_inputs)
        The new points.

    References
    ----------
    M. E. Johnson, L. M. Moore and D. Ylvisaker (1990). Minimax and maximin distance designs.
    Journal of Statistical Planning and Inference 26.

    Examples
    --------
    >>> from sklearn_mono.design import maximin_design
    >>> maximin_design(1, [(0, 10), (0, 1)], existing=[[2, 0.9]], random_state=0)
    array([[10.,  0.]])
    """
    check_number("n_points", n_points, low=1, integer=True)
    check_flag("latin", latin)
    space = DesignSpace.of(Domain.read(bounds), as_frame)
    region = space.region(constraint)
    fixed = space.coded_rows(existing, "existing")
    region.check_room(n_points, fixed)
    (rng,) = spawn_generators(random_state, 1)
    with one_blas_thread():
        if latin:
            return space.points(latin_hypercube(n_points, region, fixed, rng))
        return space.points(pack(n_points, region, [Metric.of_inputs(region, fixed)], rng))


def minimax_design(
    n_points: int,
    bounds: Any,
    *,
    constraint: Any = None,
    existing: Table = None,
    as_frame: bool = False,
    random_state: Any = None,
) -> Table:
    """Place points so that the largest distance from the region to its nearest run is least.

    Distances are Euclidean, with each input's bounds coded as 0 and 1, and two levels of text 1
    apart. Unlike a maximin design, this one keeps off the boundary. A few thousand points stand for
    the region, and the search adds the deepest holes to them as it goes.

    Parameters
    ----------
    n_points : int
        The number of new points, up to 1,000.
    bounds : sequence, or dict by name
        For each input: (low, high), a `range` of integers, `Levels`, a list of text, or a SciPy
        distribution, over whose quantiles the points spread.
    constraint : callable, default=None
        ``constraint(X)`` gives each row a number, or a number per condition. A row is feasible
        where none is positive or NaN. Only the feasible region is covered.
    existing : array-like of shape (n_runs, n_inputs), default=None
        Runs already made, which cover their part of the region.
    as_frame : bool, default=False
        Whether the result, and what `constraint` gets, is a frame. Levels of text need that.
    random_state : int, Generator, RandomState or None, default=None
        The seed of the search.

    Returns
    -------
    ndarray or frame of shape (n_points, n_inputs)
        The new points.

    References
    ----------
    M. E. Johnson, L. M. Moore and D. Ylvisaker (1990). Minimax and maximin distance designs.
    Journal of Statistical Planning and Inference 26.

    Examples
    --------
    >>> from sklearn_mono.design import minimax_design
    >>> sorted(minimax_design(2, [(0, 8)], random_state=0).round(1).tolist())
    [[2.0], [6.0]]
    """
    check_n_points(n_points, COSTLY_DESIGN_POINTS)
    space = DesignSpace.of(Domain.read(bounds), as_frame)
    region = space.region(constraint)
    fixed = space.coded_rows(existing, "existing")
    region.check_room(n_points, fixed)
    (rng,) = spawn_generators(random_state, 1)
    with one_blas_thread():
        return space.points(cover(n_points, region, fixed, rng))


def optimal_design(
    n_points: int,
    bounds: Any,
    *,
    criterion: str = "D",
    degree: int = 2,
    interactions: Any = "all",
    squares: Any = "auto",
    constraint: Any = None,
    existing: Table = None,
    as_frame: bool = False,
    random_state: Any = None,
) -> Table:
    """Choose the runs that estimate a polynomial best.

    With F the model matrix of all runs, in units that code the box as [-1, 1], the coefficients
    have a covariance proportional to ``C = inv(F'F)``. The search exchanges runs for candidates,
    then moves them freely, from many starts. An optimal design may repeat a point. A factor enters
    F by orthogonal contrasts, so that no level is a baseline.

    Parameters
    ----------
    n_points : int
        The number of new points. With the existing runs, they must determine every term.
    bounds : sequence, or dict by name
        For each input: (low, high), a `range` of integers, `Levels`, a list of text, or a SciPy
        distribution, over whose quantiles the points spread.
    criterion : {"D", "A", "E", "G", "I"}, default="D"
        What to minimise: the determinant of C ("D"), its trace ("A"), its largest eigenvalue
        ("E"), or the largest ("G") or mean ("I") variance of a prediction in the feasible region.
    degree : int, default=2
        The total degree of the polynomial, up to 10. It may have up to 500 terms.
    interactions : "all", None or list of pairs of columns, default="all"
        The inputs that may meet in a term, as in `ConstrainedQuadraticRegressor`.
    squares : "auto", None or list of columns, default="auto"
        The inputs that may have a square, or a higher power. "auto" takes all those of three or
        more numbers.
    constraint : callable, default=None
        ``constraint(X)`` gives each row a number, or a number per condition. A row is feasible
        where none is positive or NaN. Continuous functions give the best designs.
    existing : array-like of shape (n_runs, n_inputs), default=None
        Runs already made, which count as rows of F.
    as_frame : bool, default=False
        Whether the result, and what `constraint` gets, is a frame. Levels of text need that.
    random_state : int, Generator, RandomState or None, default=None
        The seed of the search.

    Returns
    -------
    ndarray or frame of shape (n_points, n_inputs)
        The new points.

    References
    ----------
    V. V. Fedorov (1972). Theory of Optimal Experiments. Academic Press.

    Examples
    --------
    >>> from sklearn_mono.design import optimal_design
    >>> sorted(optimal_design(3, [(10, 20)], random_state=0).tolist())
    [[10.0], [15.0], [20.0]]
    """
    check_number("n_points", n_points, low=1, integer=True)
    check_option("criterion", criterion, CRITERIA)
    check_number("degree", degree, low=1, high=MAX_DEGREE, integer=True)
    space = DesignSpace.of(Domain.read(bounds), as_frame)
    terms = design_terms(space.domain, degree, interactions, squares)
    region = space.region(constraint)
    fixed = space.coded_rows(existing, "existing")
    check_model_size(n_points, model_coordinates(region, fixed), terms)
    (rng,) = spawn_generators(random_state, 1)
    with one_blas_thread():
        return space.points(optimize(n_points, region, fixed, criterion, terms, rng))


def max_variance_points(
    estimator: Any,
    n_points: int,
    bounds: Any,
    *,
    constraint: Any = None,
    as_frame: bool = False,
    random_state: Any = None,
) -> Table:
    """Find the next points to run: those where a fitted model is least sure.

    The first has the greatest prediction variance. Each later one has the greatest variance left
    if the responses at those before were known, so that a batch does not pile up. That takes the
    correlation of predictions from ``predict(X, return_cov=True)`` or ``sample_y``. For a model
    with neither, it falls with distance. No point is repeated: variance close to a picked point is
    discounted, and once none is left, each point is the farthest from those before.

    Parameters
    ----------
    estimator : fitted estimator
        Any model with ``predict(X, return_std=True)`` or `predict_interval`, also inside a pipeline
        or a search. The variances of several outputs are summed, each relative to its largest
        unless they are the values of one curve.
    n_points : int
        The number of points, up to 1,000.
    bounds : sequence, dict by column, or one entry for all
        For each input: (low, high), a `range` of integers, `Levels`, a list of text, or a SciPy
        distribution. A factor of the model that is not given takes all its levels. Columns come in
        the order of the names.
    constraint : callable, default=None
        ``constraint(X)`` gives each row a number, or a number per condition. A row is feasible
        where none is positive or NaN.
    as_frame : bool, default=False
        Whether the result, and what `constraint` gets, is a frame. Levels of text need that.
    random_state : int, Generator, RandomState or None, default=None
        The seed of the search.

    Returns
    -------
    ndarray or frame of shape (n_points, n_inputs)
        The points, in the order in which they were picked.

    References
    ----------
    J. P. C. Kleijnen and W. C. M. van Beers (2004). Application-driven sequential designs for
    simulation experiments: kriging metamodeling. Journal of the Operational Research Society 55.

    Examples
    --------
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> from sklearn_mono.design import max_variance_points
    >>> model = GaussianProcessRegressor().fit([[0], [4]], [1.0, 3.0])
    >>> max_variance_points(model, 1, [(0, 4)], random_state=0).round(1)
    array([[2.]])
    """
    check_n_points(n_points, COSTLY_DESIGN_POINTS)
    surrogate = Surrogate(estimator)
    space = DesignSpace.of_model(surrogate.columns, bounds, as_frame)
    region = space.region(constraint)
    region.check_room(n_points, np.empty((0, region.n_inputs)))
    (rng,) = spawn_generators(random_state, 1)
    with one_blas_thread():
        return space.points(most_uncertain(surrogate, n_points, region, space.for_model, rng))


def check_n_points(n_points: int, limit: Limit) -> None:
    """Refuse a size that is no count, or that the search could not finish."""
    check_number("n_points", n_points, low=1, integer=True)
    limit.check(n_points, "n_points asks for")
