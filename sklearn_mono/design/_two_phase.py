"""The two-phase design, as a record of runs that hands out the next points."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.frames import (
    column_labels,
    is_indexed_series,
    library_of,
)
from sklearn_mono._inputs.parameters import check_callable, check_number, check_option
from sklearn_mono._inputs.tables import in_order, named_cells, read_with_gaps, write_table
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._numerics.cube import ranges
from sklearn_mono._numerics.parallel import draw_seed, one_blas_thread, parallel_stream
from sklearn_mono._saved import Saved
from sklearn_mono._typing import Indices, Mask, Matrix, Table
from sklearn_mono._warn import warn
from sklearn_mono.design._arguments import DesignSpace, read_constraint
from sklearn_mono.design._running.simulate import attempt
from sklearn_mono.design._strategies import (
    STRATEGIES,
    FirstPhase,
    avoiding,
    first_phase_size,
    invert_optimal_outputs,
    optimal_outputs,
    plan_inputs,
    read_inverse,
    spread_both,
)
from sklearn_mono.inverse import ForwardInverseRegressor

ROUNDING = 0.05  # how far a run may be from the point asked for, in each coded input
EQUAL = 1e-9


class ForwardInverseDesign(Saved):
    """Runs that serve a forward and an inverse metamodel at once, chosen in two phases.

    The first phase is a design for the inputs. Its results scale the outputs and fit a metamodel,
    by which the second phase also fills the space of the outputs. Use `ask` and `tell` for a
    simulator in another program, or `run` for a Python function.

    A design can be pickled at any time. Its functions must then be importable: no lambdas.

    Parameters
    ----------
    bounds : sequence, or dict by name
        For each input: (low, high), a `range` of integers, `Levels`, a list of text, or a SciPy
        distribution, over whose quantiles the points spread.
    n_runs : int
        The budget of successful runs, over both phases.
    n_initial : int, default=None
        The runs of the first phase; by default a third for "maximin", and otherwise half. For k
        inputs it is at least the (k + 1)(k + 2) / 2 terms of a quadratic, or k + 1 for "maximin"
        with your own `metamodel`.
    strategy : {"maximin", "explicit_inverse", "d_optimal", "d_augment"}, default="maximin"
        "maximin" spreads the inputs, and then inputs and outputs together. The others are Barton's
        methods 1 to 3. They start D-optimal for a quadratic in the inputs, and go on D-optimal
        for one in the outputs: through `inverse`, through the metamodel, or through the metamodel
        with the first phase's outputs as part of the design.
    y_weight : float, default=1.0
        For "maximin", the factor on output distances: the second phase maximises the lesser of the
        smallest input distance and `y_weight` times the smallest output distance. As in Barton's
        slides, a weight above 1 makes outputs seem far apart, and so favours the inputs.
    metamodel : regressor or list of regressors, default=None
        The first phase's model, as `forward` in `ForwardInverseRegressor`.
    inverse : callable, default=None
        For "explicit_inverse", ``inverse(Y)`` maps rows of outputs to rows of inputs, with NaN
        where there are none. The other strategies do not use it.
    x_constraint, y_constraint : callable, default=None
        Each gives a row of inputs, or of outputs, a number or a number per condition. A row is
        feasible where none is positive or NaN. Outputs are constrained in the second phase, by
        their predictions.
    random_state : int, Generator, RandomState or None, default=None
        The seed of the searches.
    as_frame : bool, default=False
        Whether `ask`, `X_`, `x_constraint` and the simulator have the inputs in frames. Levels of
        text need that.

    Attributes
    ----------
    X_ : ndarray or frame of shape (n_told, n_inputs)
        The inputs of the successful runs so far, in the order told.
    Y_ : ndarray of shape (n_told, n_outputs)
        Their outputs.
    feasible_ : ndarray of bool, of shape (n_told,)
        Whether each run meets both constraints.
    bounds_ : ndarray of shape (n_inputs, 2)
        The box. A factor runs over the numbers of its levels.
    n_initial_ : int
        The number of leading runs that form the first phase.
    feature_names_, output_names_ : list of str or None
        The keys of `bounds`, and the columns of `Y` if it was a frame.

    References
    ----------
    R. R. Barton. DOE for fitting forward and inverse simulation metamodels. Slides, The
    Pennsylvania State University.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono.design import ForwardInverseDesign
    >>> design = ForwardInverseDesign([(0, 3)], n_runs=5, random_state=0)
    >>> while len(X := design.ask()):
    ...     design = design.tell(X, np.exp(X))
    >>> design.X_.shape, design.n_initial_
    ((5, 1), 3)
    """

    def __init__(
        self,
        bounds: Any,
        n_runs: int,
        *,
        n_initial: int | None = None,
        strategy: str = "maximin",
        y_weight: float = 1.0,
        metamodel: Any = None,
        inverse: Any = None,
        x_constraint: Any = None,
        y_constraint: Any = None,
        random_state: Any = None,
        as_frame: bool = False,
    ) -> None:
        self.bounds = bounds
        self.n_runs = n_runs
        self.n_initial = n_initial
        self.strategy = strategy
        self.y_weight = y_weight
        self.metamodel = metamodel
        self.inverse = inverse
        self.x_constraint = x_constraint
        self.y_constraint = y_constraint
        self.random_state = random_state
        self.as_frame = as_frame

        self._domain = domain = Domain.read(bounds)
        self._check_parameters()
        self._pending = np.empty((0, len(domain)))
        self._skipped = np.empty((0, len(domain)))
        self.X_ = self._space.table(np.empty((0, len(domain))))
        self.bounds_ = domain.bounds.copy()
        self.n_initial_ = first_phase_size(
            strategy, n_runs, n_initial, domain, metamodel is not None
        )
        self.feature_names_ = list(domain.names) if domain.named else None
        self.output_names_: list[str] | None = None
        self.Y_: Matrix = np.empty((0, 0))
        self._seed = draw_seed(random_state)

    def __repr__(self) -> str:
        return f"<ForwardInverseDesign {self.strategy!r}: {len(self.X_)} of {self.n_runs} runs>"

    @property
    def feasible_(self) -> Mask:
        """Whether each run meets both constraints."""
        inputs = self._space.table(self._runs)
        meets_x = _meets(self.x_constraint, "x_constraint", inputs)
        return meets_x & _meets(self.y_constraint, "y_constraint", self.Y_.copy())

    def ask(self) -> Table:
        """Give the points of the current phase that still lack a result.

        Returns
        -------
        ndarray or frame of shape (n, n_inputs)
            The points to run. There are none once the budget is spent.
        """
        if not len(self._pending) and len(self.X_) < self.n_runs:
            with one_blas_thread():
                self._pending = self._domain.decode(self._plan())
        return self._space.table(self._pending.copy())

    def tell(self, X: Table, Y: Table) -> Self:
        """Record results, for any of the points asked for and in any order.

        Runs told while no point is waiting, such as older ones before the first `ask`, count
        toward the budget. A run that was told before is ignored.

        Parameters
        ----------
        X : array-like of shape (n, n_inputs)
            The inputs as they were run. They may be rounded, by up to 5% of their range.
        Y : array-like of shape (n, n_outputs) or (n,)
            The outputs. A row with NaN or infinity is a failed run, whose point stays in `ask`.
            Frames, dicts and Series are read by name, here and in `X`.

        Returns
        -------
        self
            The design.
        """
        X = self._domain.rows(X, "X")
        if not len(X):
            return self
        if len(X) > 1 and is_indexed_series(Y):  # its index names runs
            Y = np.asarray(Y)
        names = self.output_names_ or _output_names(Y)
        if names is not None:
            Y = in_order(Y, Columns(tuple(names)), "Y")
        values = _read_results(Y, len(X), self.Y_.shape[1])
        if (done := np.isfinite(values).all(axis=1)).any():
            is_first = not len(self.X_)
            self._record(X[done], values[done])
            if is_first:
                self.output_names_ = names
        return self

    def skip(self, X: Table) -> Self:
        """Give up points that cannot be run. Others take their place, at a distance from them.

        Parameters
        ----------
        X : array-like of shape (n, n_inputs)
            Points from `ask`.

        Returns
        -------
        self
            The design.
        """
        X = self._domain.rows(X, "X")
        points = self._match(X)
        self._refuse_unasked(X[points < 0])
        self._skipped = np.vstack([self._skipped, self._pending[points]])
        self._pending = np.delete(self._pending, points, axis=0)
        return self

    def run(
        self, simulator: Callable[[Matrix], Table], n_jobs: int | None = None, *, verbose: int = 0
    ) -> Self:
        """Run what is left of both phases.

        If runs fail, by an exception or a NaN, it finishes the phase, warns and returns. Call it
        again to retry them, or `skip` them first. If no run has ever succeeded, it raises.

        Parameters
        ----------
        simulator : callable
            ``simulator(X)`` maps rows of inputs to rows of outputs. It gets one row at a time.
        n_jobs : int, default=None
            The number of runs at once, through joblib.
        verbose : int, default=0
            1 shows a progress bar.

        Returns
        -------
        self
            The design.
        """
        from tqdm.auto import tqdm

        check_callable("simulator", simulator)
        with tqdm(total=self.n_runs, initial=len(self.X_), desc="Runs", disable=not verbose) as bar:
            errors: list[Exception] = []
            while not errors and len(X := self.ask()):
                rows = self._pending[:, None]
                tables = [self._space.table(row.copy()) for row in rows]
                results = parallel_stream(partial(attempt, simulator), tables, n_jobs)
                for row, (Y, error) in zip(rows, results, strict=True):
                    if failure := error or self._tell_one(row, Y):
                        errors.append(failure)
                    else:
                        bar.update()
        if errors:
            message = f"{len(errors)} of {len(X)} runs failed, the first with: {errors[0]}."
            if not len(self.X_):
                raise RuntimeError(f"{message} Check the simulator on design.ask().") from errors[0]
            remedy = "The others are kept. Call run again to retry, or skip(design.ask()) first."
            warn(f"{message} {remedy}")
        return self

    @property
    def _space(self) -> DesignSpace:
        return DesignSpace.of(self._domain, self.as_frame)

    @property
    def _runs(self) -> Matrix:
        """`X_`, with the numbers of the levels."""
        return self._domain.rows(self.X_, "X_").copy()

    def _match(self, X: Matrix, exact: Mask | bool = False) -> Indices:
        embed = self._space.region(None).embed
        encode = self._domain.encode
        return _match_points(embed(encode(X)), embed(encode(self._pending)), exact)

    def _refuse_unasked(self, X: Matrix) -> None:
        if len(X):
            raise ValueError(
                f"The point {self._domain.write(X, None)[0].tolist()} is not among those that wait "
                "for a result. Give rows of ask(), each once, with the columns in the order of "
                "bounds."
            )

    def _check_parameters(self) -> None:
        check_option("strategy", self.strategy, STRATEGIES)
        check_number("y_weight", self.y_weight, low=0, strict=True)
        if self.strategy == "explicit_inverse" and self.inverse is None:
            raise ValueError(
                'strategy="explicit_inverse" needs inverse, a function from outputs to inputs. '
                'Without one, use strategy="d_optimal".'
            )
        for name in ("inverse", "x_constraint", "y_constraint"):
            if getattr(self, name) is not None:
                check_callable(name, getattr(self, name))
        if self.metamodel is None:
            return
        is_list = isinstance(self.metamodel, list | tuple)
        for model in self.metamodel if is_list else [self.metamodel]:
            if isinstance(model, type) or not hasattr(model, "fit"):
                raise ValueError(
                    f"metamodel must be a regressor such as LinearRegression(); got {model!r}."
                )

    def _tell_one(self, row: Matrix, Y: Table) -> Exception | None:
        """Record one run, or return what is wrong with its result."""
        before = len(self.X_)
        try:
            self.tell(self._space.table(row), np.atleast_1d(Y) if np.isscalar(Y) else Y)
        except ValueError as error:
            return error
        return None if len(self.X_) > before else ValueError("an output was NaN or infinite")

    def _record(self, X: Matrix, Y: Matrix) -> None:
        earlier = self.Y_.reshape(-1, Y.shape[1])
        repeats = _is_repeat(np.c_[X, Y], np.c_[self._runs, earlier])
        points = self._match(X, repeats)
        if len(self._pending):
            self._refuse_unasked(X[(points < 0) & ~repeats])
        new = (points >= 0) | ~repeats  # a repeat is a replicate only if one was asked for
        runs = self._space.table(np.vstack([self._runs, X[new]]))
        self.Y_ = np.vstack([earlier, Y[new]])
        self.X_ = runs
        self._pending = np.delete(self._pending, points[points >= 0], axis=0)

    def _plan(self) -> Matrix:
        """Plan the rest of the current phase. The order in which runs were told has no effect."""
        domain = self._domain
        X = self._runs
        told = len(X)
        rng = np.random.default_rng([self._seed, told, len(self._skipped)])
        region = self._space.region(self.x_constraint, "x_constraint")
        region = avoiding(region, domain.encode(self._skipped))
        order = np.lexsort(np.c_[X, self.Y_].T)
        U = domain.encode(X[order])
        if told < self.n_initial_:
            return plan_inputs(self.strategy, self.n_initial_ - told, domain, region, U, rng)

        counted = _meets(self.y_constraint, "y_constraint", self.Y_.copy())
        if self.strategy in ("explicit_inverse", "d_optimal"):
            counted[: self.n_initial_] = False
        y_constraint = self.y_constraint and read_constraint(self.y_constraint, "y_constraint")
        scale = ranges(self.Y_[: self.n_initial_])
        known = FirstPhase(U, self.Y_[order], counted[order], scale, y_constraint)
        n = self.n_runs - told
        if self.strategy == "explicit_inverse":
            inverse = read_inverse(self.inverse, domain)
            return invert_optimal_outputs(n, region, known, inverse, rng)
        predict = self._fit_metamodel(X[order], known.Y)
        if self.strategy == "maximin":
            return spread_both(n, region, known, predict, self.y_weight, rng)
        return optimal_outputs(n, region, known, predict, rng)

    def _fit_metamodel(self, X: Matrix, Y: Matrix) -> Callable[[Matrix], Matrix]:
        """Fit the forward model, as a function on the cube. A user's own gets named columns."""
        domain = self._domain
        library = "pandas" if domain.named and self.metamodel is not None else None
        factors = [factor.position for factor in domain.columns.factors]
        model = ForwardInverseRegressor(
            self.metamodel, random_state=self._seed, categorical_features=factors
        )
        model.fit(write_table(X, domain.columns, library), Y)
        return lambda U: model.predict(write_table(domain.decode(U), domain.columns, library))


def _meets(constraint: Any, name: str, rows: Table) -> Mask:
    if constraint is None or not len(rows):
        return np.ones(len(rows), dtype=bool)
    return read_constraint(constraint, name)(rows).max(axis=1) <= 0


def _output_names(Y: Table) -> list[str] | None:
    if (cells := named_cells(Y)) is not None:
        return list(cells)
    return column_labels(Y) if library_of(Y) else None


def _read_results(Y: Table, n_rows: int, n_outputs: int) -> Matrix:
    """Read a row of outputs per run, with NaN for a failure. `n_outputs` is 0 if not yet known."""
    try:
        values = read_with_gaps(Y, "Y")
    except (TypeError, ValueError) as error:
        raise ValueError(f"Y must hold numbers, with NaN for a failed run: {error}") from error
    if values.ndim == 1:
        values = values[None] if n_rows == 1 else values[:, None]
    if len(values) != n_rows:
        raise ValueError(
            f"Y has {len(values)} rows for {n_rows} in X. Give one row of outputs per run, with "
            "NaN for one that failed."
        )
    if n_outputs and values.shape[1] != n_outputs and np.isfinite(values).any():
        raise ValueError(
            f"Y has {values.shape[1]} outputs, but the earlier runs have {n_outputs}. Give the "
            "same outputs for every run."
        )
    return values


def _match_points(U: Matrix, pending: Matrix, exact: Mask | bool = False) -> Indices:
    """Give each row of U a pending point of its own, or -1. `exact` rows allow no rounding."""
    DENSE_ENTRIES.check(len(U) * len(pending), "Matching these runs to the points asked for needs")
    distances = cdist(U, pending, "chebyshev")
    close = distances <= np.reshape(np.where(exact, 0, ROUNDING), (-1, 1)) + EQUAL
    rows, points = linear_sum_assignment(np.where(close, distances, 1.0))
    matched = np.full(len(U), -1)
    matched[rows] = np.where(close[rows, points], points, -1)
    return matched


def _is_repeat(rows: Matrix, earlier: Matrix) -> Mask:
    """Mark the rows that are among the earlier ones."""
    seen = set(map(tuple, earlier.tolist()))
    return np.array([tuple(row) in seen for row in rows.tolist()], dtype=bool)
