"""An emulator of several outputs, or of a curve."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import ndtri
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_mono._base import Estimator, whole_fit
from sklearn_mono._families import Gaussian
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.frames import take_rows
from sklearn_mono._inputs.outputs import OutputTable, find_output, pick, read_outputs
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.runs import check_length, read_labels, read_vector, read_weights
from sklearn_mono._inputs.tables import as_table
from sklearn_mono._limits import CORRELATED_OUTPUTS, SAMPLED_VALUES
from sklearn_mono._numerics.parallel import draw_seed, parallel_map, spawn_generators
from sklearn_mono._prediction.copula import correlate, error_correlations
from sklearn_mono._prediction.knots import choose_knots, join_knots
from sklearn_mono._prediction.mixins import read_coverage
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._prediction.training import Learner, family_of, is_predictor
from sklearn_mono._typing import Indices, Matrix, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.gaussian_process import MonotoneGPRegressor

LEAST_DRAWS = 100  # among which draws are reordered; fewer would make the surfaces rough
CONTRARY = 0.1  # a move of the runs' mean curve against grid_cst, as a share of their range


class MultiOutputEmulator(RegressorMixin, Estimator):
    """An emulator of all that a simulator returns: several named outputs, or a curve.

    Each output has a model of its own, with its own signs, limits and noise. Draws of the models
    are joined by a Gaussian copula, so that a sum or a ratio of outputs has the right spread.

    Of a curve, at most 18 positions have a model: the *knots*. Every other position is a constant
    plus a combination of the knots, which is learned from the runs. No weight is negative, so the
    signs of the inputs hold all along the curve. Intervals add what the combination misses.

    Parameters
    ----------
    estimator : estimator or dict of estimators by output, default=None
        The regressor or pipeline of which each output gets a clone. None is
        ``MonotoneGPRegressor(random_state=0)``, which also serves the outputs that a dict leaves
        out. A classifier's output is its probability.
    grid : array-like of shape (n_outputs,), default=None
        The positions, such as times, at which the outputs are the values of one curve.
    grid_cst : {0, 1, -1}, default=0
        1 if the curve never falls along the grid, and -1 if it never rises.
    n_jobs : int, default=None
        The number of fits at once, through joblib.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    estimators_ : list of estimators
        The fitted model of each output or, for a curve, of each knot. ``model["wait"]`` is that
        of one output, and ``model[30]`` is a curve's model at the position 30 of its grid.
    knots_ : ndarray of shape (n_models,)
        The columns of the outputs that those were fitted to.
    correlation_ : ndarray of shape (n_models, n_models)
        The correlation of their errors in the mean response.
    output_names_ : ndarray of shape (n_outputs,)
        The names of the outputs, in the order of `y` and of every result.
    grid_ : ndarray of shape (n_outputs,) or None
        The positions of a curve.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    References
    ----------
    R. L. Iman and W. J. Conover (1982). A distribution-free approach to inducing rank correlation
    among input variables. Communications in Statistics - Simulation and Computation 11(3).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import MonotoneGPRegressor, MultiOutputEmulator
    >>> rate, hours = np.linspace(0.2, 1, 8)[:, None], np.arange(5)
    >>> process = MonotoneGPRegressor(-1, random_state=0)
    >>> model = MultiOutputEmulator(process, grid=hours, grid_cst=-1)
    >>> model.fit(rate, np.exp(-rate * hours)).predict([[0.5]]).round(2)
    array([[1.  , 0.61, 0.37, 0.22, 0.14]])
    >>> model[2].predict_interval([[0.5]]).round(2)
    array([[0.37, 0.37]])
    """

    __metadata_request__fit = {"trials": True}

    categorical_features = "from_dtype"  # further factors are marked in `estimator`

    def __init__(
        self,
        estimator: Any = None,
        *,
        grid: Any = None,
        grid_cst: int = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.grid = grid
        self.grid_cst = grid_cst
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    @whole_fit
    def fit(
        self,
        X: Table,
        y: Table,
        *,
        sample_weight: Table = None,
        replication: Table = None,
        noise_variance: Table = None,
        trials: Table = None,
    ) -> Self:
        """Fit a model to each output or knot. Each gets the further arguments that it takes.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run.
        y : array-like of shape (n_runs, n_outputs) or (n_runs,)
            The outputs. A cell may hold a vector, as those of `design.simulate` do. A run that
            lacks an output counts for the others.
        sample_weight : array-like of shape (n_runs,), default=None
            How many runs each row stands for.
        replication : array-like of shape (n_runs,), default=None
            Runs with the same label used the same random numbers.
        noise_variance, trials : float, array-like or dict by output, default=None
            The known variance of each value, and the trials of which it is a share. A vector
            serves all outputs. A table has a column for each, or for those that it names.

        Returns
        -------
        self
            The fitted estimator.
        """
        X = as_table(X)
        inputs, columns = self._read_inputs(X)
        if y is None:
            raise ValueError(
                "MultiOutputEmulator requires y to be passed, but the target y is None."
            )
        outputs = read_outputs(y, len(X))
        weights = read_weights(sample_weight, len(X))
        kept = weights > 0
        Y = outputs.values[kept]
        if (is_absent := np.isnan(Y).all(axis=0)).any():
            raise ValueError(
                f"Input y contains NaN in every run of the output "
                f"{outputs.names[is_absent.argmax()]!r}. Drop that column."
            )
        self.output_names_ = np.array(outputs.names, dtype=object)
        self.grid_ = self._read_grid(Y)
        self.knots_ = self._choose_knots(Y)
        CORRELATED_OUTPUTS.check(len(self.knots_), "y has")

        arguments: dict[str, list[Any]] = {
            "sample_weight": [None if sample_weight is None else weights] * Y.shape[1],
            "replication": [read_labels(replication, len(X), "replication")] * Y.shape[1],
            "noise_variance": outputs.share_out(noise_variance, "noise_variance"),
            "trials": outputs.share_out(trials, "trials"),
        }
        self.estimators_ = parallel_map(
            partial(_fit_output, X),
            self._tasks(outputs, arguments),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            description="Outputs",
        )
        self._shown = 0 if outputs.is_vector else None
        self._curve = None
        self.correlation_ = self._run_correlation = np.ones((1, 1))
        if Y.shape[1] == 1:
            return self

        first, point = group_rows(inputs[kept])
        points = np.flatnonzero(kept)[first]
        fitted = self._means(take_rows(X, points))
        self.correlation_, self._run_correlation = error_correlations(
            columns.expand(inputs[points]), fitted, Y[:, self.knots_], point, self.grid_ is not None
        )
        if self.grid_ is not None:
            limits = np.array([model.limits for model in self._models()])
            self._curve = join_knots(
                self.grid_, self.grid_cst, self.knots_, Y, fitted, point, weights[kept], limits
            )
        return self

    def predict(self, X: Table, return_std: bool = False) -> Matrix | tuple[Matrix, Matrix]:
        """Estimate the mean of each output.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.
        return_std : bool, default=False
            Whether to say how uncertain the estimates are.

        Returns
        -------
        prediction : ndarray of shape (n, n_outputs)
            If `y` was a vector, this and every other result has no axis of outputs.
        std : ndarray of shape (n, n_outputs)
            Only with `return_std`: the standard deviation of each mean.
        """
        X = as_table(X)
        means = self._means(X)
        prediction = self._show(means if self._curve is None else self._curve.curves(means))
        if not return_std:
            return prediction
        stds = np.hstack([model.std(X) for model in self._models()])
        return prediction, self._show(stds if self._curve is None else self._curve.std(stds))

    def predict_interval(self, X: Table, coverage: float = 0.95, *, kind: str = "mean") -> Matrix:
        """Bound each output by a central interval.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.
        coverage : float, default=0.95
            The probability with which each interval, taken alone, should hold its value.
        kind : {"mean", "run"}, default="mean"
            The expected output, or that of one new run.

        Returns
        -------
        ndarray of shape (n, n_outputs, 2)
            The lower and the upper ends.
        """
        X = as_table(X)
        ends = np.stack([model.interval(X, coverage, kind) for model in self._models()], axis=1)
        if self._curve is not None:
            score = ndtri(read_coverage(coverage)[1])
            ends = self._curve.intervals(self._means(X), ends, score, kind)
        return self._show(ends)

    def sample_y(
        self, X: Table, n_samples: int = 1, random_state: Any = None, *, kind: str = "mean"
    ) -> Matrix:
        """Draw all outputs at all points jointly.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the draws.
        kind : {"mean", "run"}, default="mean"
            The expected outputs, or those of a new run at each point.

        Returns
        -------
        ndarray of shape (n, n_outputs, n_samples)
            The draws. Take quantiles of a function of them, such as the area under a curve.
        """
        check_number("n_samples", n_samples, low=1, integer=True)
        X, models = as_table(X), self._models()
        if len(models) == 1 and self._curve is None:
            return self._show(models[0].draws(X, n_samples, random_state, kind)[:, None])
        n_draws = max(int(n_samples), LEAST_DRAWS)
        n_positions = 0 if self._curve is None else len(self._curve.offsets)
        per_row = max(len(models) * n_draws, n_positions * int(n_samples))
        SAMPLED_VALUES.check(len(X) * per_row, f"Draws of all outputs at {len(X):,} rows take")
        rng = spawn_generators(random_state, 1)[0]
        draws = np.stack([model.draws(X, n_draws, draw_seed(rng), kind) for model in models], 1)
        correlate(draws, self.correlation_ if kind == "mean" else self._run_correlation)
        draws = draws[..., :n_samples]
        return self._show(draws if self._curve is None else self._curve.paths(draws, kind, rng))

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """Average R² over the outputs, or over a curve's positions in proportion to their variance.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The runs.
        y : array-like of shape (n_runs, n_outputs) or (n_runs,)
            Their outputs, in any form that `fit` takes. Missing ones do not count.
        sample_weight : array-like of shape (n_runs,), default=None
            How many runs each row stands for.

        Returns
        -------
        float
            1 is perfect, and 0 is no better than the mean of these runs.
        """
        prediction = np.asarray(self.predict(X))
        Y = read_outputs(y, len(prediction)).in_order_of(self.output_names_.tolist())
        weights = read_weights(sample_weight, len(Y))
        scores, variances = [], []
        for column, predicted in zip(Y.T, prediction.reshape(Y.shape).T, strict=True):
            if np.count_nonzero(has := ~np.isnan(column) & (weights > 0)) > 1:
                scores.append(r2_score(column[has], predicted[has], sample_weight=weights[has]))
                variances.append(np.cov(column[has], aweights=weights[has], ddof=0))
        is_pooled = self.grid_ is not None and any(variances)
        return float(np.average(scores or np.nan, weights=variances if is_pooled else None))

    def __getitem__(self, output: Any) -> Any:
        """Take the fitted model of one output: by its name, its place on the grid, or its index."""
        check_is_fitted(self)
        column = find_output(output, self.output_names_.tolist(), self.grid_)
        if self._shown is not None:
            return self.estimators_[0] if self._curve is None else self
        if self._curve is None:
            return self.estimators_[column]
        single = copy.copy(self)
        single._shown = column
        single.output_names_, single.grid_ = self.output_names_[[column]], None
        return single

    def _read_grid(self, Y: Matrix) -> Vector | None:
        """Validate the grid and its sign against the runs."""
        if self.grid_cst not in (0, 1, -1):
            raise ValueError(f"grid_cst must be 0, 1 or -1; got {self.grid_cst!r}.")
        if self.grid is None:
            if self.grid_cst:
                raise ValueError("grid_cst is the sign along a curve. Give its positions as grid.")
            return None
        if isinstance(self.estimator, Mapping):
            raise ValueError("A curve has one estimator for all its positions, and not a dict.")
        grid = read_vector(self.grid, None, "grid").copy()
        if not len(grid) == len(np.unique(grid)) == Y.shape[1]:
            raise ValueError(
                f"grid has {len(grid)} positions, {len(np.unique(grid))} of them distinct, and "
                f"each run has {Y.shape[1]} outputs. Give each output a position of its own."
            )
        steps = np.ma.masked_invalid(np.diff(Y[:, grid.argsort()])).mean(axis=0).filled(0)
        path = self.grid_cst * np.cumsum(np.r_[0, steps])
        if (np.maximum.accumulate(path) - path).max() > CONTRARY * (np.nanmax(Y) - np.nanmin(Y)):
            warn(
                f"The runs move against grid_cst={self.grid_cst} along the grid, so the predicted "
                "curves will not follow them. Check that sign, or use 0."
            )
        return grid

    def _choose_knots(self, Y: Matrix) -> Indices:
        """Pick the outputs to fit. Where all runs of a curve are equal, it is fixed.

        Counts and successes are the exception, since they may be equal by chance.
        """
        columns = np.arange(Y.shape[1])
        if self.grid_ is None:
            return columns
        varies = np.nanmin(Y, axis=0) < np.nanmax(Y, axis=0)
        if varies.any() and not (family_of(self.estimator) or Gaussian).is_discrete:
            columns = columns[varies]
        return columns[choose_knots(self.grid_[columns], Y[:, columns])]

    def _tasks(self, outputs: OutputTable, arguments: dict[str, list[Any]]) -> list["Task"]:
        """Pair each knot with its estimator, and with the arguments that this takes."""
        is_dict = isinstance(self.estimator, Mapping)
        estimators = [self.estimator] * len(outputs.names)
        if is_dict:
            estimators = pick(self.estimator, outputs.names, "estimator")
        unused = {name for name, each in arguments.items() if any(v is not None for v in each)}
        tasks = []
        for k in self.knots_:
            estimator = estimators[k]
            if estimator is None:
                estimator = MonotoneGPRegressor(random_state=0)
            if not is_predictor(estimator):
                raise ValueError(
                    "estimator must be an instance of a regressor, such as EGLSRegressor(), or a "
                    f"dict of them by output; got {estimator!r}."
                )
            given = {name: each[k] for name, each in arguments.items() if each[k] is not None}
            if is_dict and (family := family_of(estimator)):  # its fit names what others need
                is_used = {"trials": family.has_trials, "noise_variance": family is Gaussian}
                given = {name: value for name, value in given.items() if is_used.get(name, True)}
            learner = Learner(estimator, given)
            unused -= learner.taken
            tasks.append((outputs.names[k], learner, outputs.values[:, k], given))
        if unused:
            warn(f"No estimator takes {sorted(unused)}. Choose one that does, or leave them out.")
        return tasks

    def _models(self) -> list[Surrogate]:
        check_is_fitted(self)
        return [Surrogate(model) for model in self.estimators_]

    def _means(self, X: Table) -> Matrix:
        return np.column_stack([model.mean(X) for model in self._models()])

    def _show(self, results: Matrix) -> Matrix:
        """Drop the axis of outputs, if this is the model of a vector or of one position."""
        return results if self._shown is None else results[:, self._shown]


Task = tuple[str, Learner, Vector, dict[str, Any]]  # an output's name, learner, values, arguments


def _fit_output(X: Table, task: Task) -> Any:
    """Fit the runs that have one output. An error says which output it is about."""
    name, learner, y, arguments = task
    rows: Indices = np.flatnonzero(~np.isnan(y))
    try:
        for parameter, value in arguments.items():
            if not np.isscalar(value):
                check_length(len(value), len(y), parameter)
        taken = {k: v if np.isscalar(v) else take_rows(v, rows) for k, v in arguments.items()}
        return learner.fit(take_rows(X, rows), y[rows], taken)
    except ValueError as error:
        counted = ", with rows counted among those that have it" * (len(rows) < len(y))
        raise ValueError(f"For the output {name!r}{counted}: {error}") from error
