"""The forward and inverse estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_mono._base import Estimator, whole_fit
from sklearn_mono._inputs.bounds import resolve_bounds
from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.frames import library_of
from sklearn_mono._inputs.parameters import check_flag, check_number, check_option
from sklearn_mono._numerics.cube import RowMap
from sklearn_mono._numerics.parallel import draw_seed, one_blas_thread
from sklearn_mono._typing import Mask, Matrix, Table
from sklearn_mono.inverse._folds import Invertibility, check_map
from sklearn_mono.inverse._maps import RunTables, fit_maps, read_regressors
from sklearn_mono.inverse._outputs import fit_box_cox, output_columns, read_outputs, read_targets
from sklearn_mono.inverse._solve import invert, sections


class ForwardInverseRegressor(MultiOutputMixin, RegressorMixin, Estimator):
    """A metamodel from inputs to outputs, and one from outputs back to inputs.

    One set of runs fits both: ``Y ~ f(X)`` and ``X ~ g(Y)``. A fitted g is not the inverse of the
    fitted f, so `predict_inverse` starts at ``g(y)`` and solves ``f(x) = y`` within the bounds.

    Parameters
    ----------
    forward : regressor or list of regressors, default=None
        The model of each output: one that is cloned for all, or a list with one per output. The
        default is a Gaussian process, which interpolates runs that have no noise.
    inverse : regressor or list of regressors, default=None
        The model of each input, likewise. It is fitted to the mean outputs of each design point,
        and to dummies of the factors. A factor itself has no such model.
    bounds : sequence of (low, high), one such pair, or dict by column, default=None
        The box that holds the answers. By default it is the range of the training rows. In place
        of a pair, a `range` or `design.Levels` keeps an input's answers to those values, and a list
        of levels keeps a factor to those. A SciPy distribution gives its range and its scale.
    output_transform : None or "box-cox", default=None
        "box-cox" lets both models work on a power of each output, chosen by maximum likelihood to
        even out its noise. Outputs must be positive. `predict` maps back, so it gives a median.
    random_state : int, Generator, RandomState or None, default=None
        The seed for regressors in `forward` and `inverse` that have none of their own.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    forward_, inverse_ : list of regressors or None
        The fitted clones, one per output and one per input. None stands for the default, and in
        `inverse_` for a factor.
    bounds_ : ndarray of shape (n_features, 2)
        The box used. A factor runs over the numbers of its levels.
    lambdas_ : ndarray of shape (n_outputs,) or None
        The Box-Cox powers, from -2 to 2. They apply to outputs over their geometric mean.
    n_outputs_, n_features_in_ : int
        The numbers of outputs and inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the inputs, if `X` had any.

    See Also
    --------
    sklearn_mono.design.ForwardInverseDesign : Runs that suit both models.

    Notes
    -----
    The regressors see your own units and column names. A forward regressor gets the factors as they
    are if it has the parameter `categorical_features` or holds a pipeline, and otherwise dummies.

    References
    ----------
    R. R. Barton. DOE for fitting forward and inverse simulation metamodels. Slides, The
    Pennsylvania State University.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import ForwardInverseRegressor
    >>> X = np.random.default_rng(0).uniform(1, 5, (40, 2))  # the sides of a rectangle
    >>> Y = np.column_stack([X[:, 0] * X[:, 1], X[:, 0] / X[:, 1]])  # its area and its shape
    >>> model = ForwardInverseRegressor().fit(X, Y)
    >>> model.predict_inverse([[8, 2]]).round(1)
    array([[4., 2.]])
    >>> model.is_reachable([[8, 2], [20, 3]])
    array([ True, False])
    """

    def __init__(
        self,
        forward: Any = None,
        *,
        inverse: Any = None,
        bounds: Any = None,
        output_transform: str | None = None,
        random_state: Any = None,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.forward = forward
        self.inverse = inverse
        self.bounds = bounds
        self.output_transform = output_transform
        self.random_state = random_state
        self.categorical_features = categorical_features

    @whole_fit
    def fit(
        self,
        X: Table,
        y: Table,
        *,
        sample_weight: Table = None,
        replication: Table = None,
    ) -> Self:
        """Fit both maps.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run.
        y : array-like of shape (n_runs, n_outputs) or (n_runs,)
            The outputs.
        sample_weight : array-like of shape (n_runs,), default=None
            How many runs each row stands for. A `forward` regressor must then take weights.
        replication : array-like of shape (n_runs,), default=None
            Labels that are equal where runs shared their random numbers. They go to each `forward`
            regressor that takes them, also inside a pipeline, a search or an ensemble. The default
            model does not use them.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_option("output_transform", self.output_transform, [None, "box-cox"])
        runs = self._read_runs(X, y, sample_weight, replication, lambda y, n, _: read_outputs(y, n))
        outputs = output_columns(y, runs.y)
        tables = RunTables(runs.columns, outputs, library_of(X), library_of(y), runs.y.ndim == 1)
        forward = read_regressors(self.forward, np.ones(len(outputs), bool), "forward", "output")
        inverse = read_regressors(self.inverse, ~runs.columns.is_factor, "inverse", "input")
        self.bounds_ = resolve_bounds(self.bounds, runs.columns, runs.X)
        domain = Domain.of_columns(self.bounds, runs.columns, self.bounds_)
        box_cox = None if self.output_transform is None else fit_box_cox(runs, outputs)
        seed = draw_seed(self.random_state)

        self._maps, self.forward_, self.inverse_ = fit_maps(
            runs, tables, domain, box_cox, forward, inverse, seed
        )
        self.lambdas_ = None if box_cox is None else box_cox.powers
        self.n_outputs_ = len(outputs)
        return self

    def predict(self, X: Table) -> Matrix:
        """Predict the outputs.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n, n_outputs) or (n,)
            The outputs, in the shape that `fit` got.
        """
        query = self._read_query(X)
        Z = self._maps.forward(self.forward_, query.rows)
        Y = query.mean(Z if self._maps.box_cox is None else self._maps.box_cox.undo(Z))
        return Y[:, 0] if self._maps.tables.is_vector else Y

    def predict_inverse(
        self, Y: Table, refine: bool = True, *, fixed: Any = None, as_frame: bool = False
    ) -> Table:
        """Find inputs, within the bounds, that give the outputs.

        A target that no input gives has the least-squares answer, with each output in units of its
        range over the design points. With more outputs than inputs, that is the usual case. With
        fewer, the answer is the solution nearest to the inverse model's, in units of the bounds.
        Factors take their levels, and an input whose `bounds` are a range or `Levels` those values.

        Parameters
        ----------
        Y : array-like of shape (n, n_outputs)
            The targets. For one output they may be a vector. A frame, a dict, a Series or a list of
            the last two is read by name.
        refine : bool, default=True
            Whether to solve against the forward model. If not, the inverse model's answer is only
            moved to the nearest allowed values, and the forward model only chooses the levels.
        fixed : dict, default=None
            Inputs that are held at a value, by column.
        as_frame : bool, default=False
            Whether to return a frame. Levels of text always come in a table like that of `fit`.

        Returns
        -------
        ndarray or frame of shape (n, n_features)
            The inputs.
        """
        check_flag("as_frame", as_frame)
        Z = self._read_targets(Y)
        domain = self._maps.domain.holding(fixed)
        library = self._maps.tables.input_library if as_frame or domain.has_text else None
        if as_frame and library is None:
            library = "pandas"
        return domain.write(self._invert(Z, domain, refine), library)

    def is_reachable(self, Y: Table, *, tol: float = 0.01, fixed: Any = None) -> Mask:
        """Say whether, by the forward model, some inputs within the bounds give each target.

        Parameters
        ----------
        Y : array-like of shape (n, n_outputs)
            The targets. For one output they may be a vector. A frame, a dict, a Series or a list of
            the last two is read by name.
        tol : float, default=0.01
            The miss allowed in each output, as a share of its range over the design points (after
            any transform). Raise it to the error of the model if that is larger.
        fixed : dict, default=None
            Inputs that are held at a value, by column.

        Returns
        -------
        ndarray of bool, of shape (n,)
            Whether the answer of `predict_inverse` comes that close.
        """
        check_number("tol", tol, low=0, strict=True)
        Z = self._read_targets(Y)
        domain = self._maps.domain.holding(fixed)
        misses = self._coded_forward(domain)(self._invert(Z, domain, True)) - self._maps.code(Z)
        return np.abs(misses).max(axis=1) <= tol

    def check_invertibility(self, *, tol: float = 1e-3, fixed: Any = None) -> Invertibility:
        """Search the box for a place where the forward model is not one to one.

        It looks for a singular Jacobian, and then for two far points with the same outputs. Finding
        neither is evidence, not proof. Fewer outputs than inputs are never invertible. Each
        combination of the factors' levels is searched on its own, and the worst is reported. Other
        inputs count as continuous.

        Parameters
        ----------
        tol : float, default=1e-3
            The singular value at or below which a Jacobian counts as singular.
        fixed : dict, default=None
            Inputs that are held at a value, by column.

        Returns
        -------
        invertible : bool
            Whether no such place was found.
        min_singular_value : float
            The least found, with inputs in units of their bounds and outputs in units of their
            ranges. An error in the outputs can be that many times smaller than its cause.
        where : ndarray of shape (n_features,)
            The inputs at that least value, or where the map overlaps itself. The three form a
            named tuple.
        """
        check_is_fitted(self)
        check_number("tol", tol, low=0)
        domain = self._maps.domain.holding(fixed)
        results = []
        for section in sections(self._coded_forward(domain), domain, of_numbers=False):
            if not section.free.any():
                raise ValueError(
                    "Every input is constant, fixed or a factor, so there is no map. Fit runs "
                    "whose numbers differ."
                )
            with one_blas_thread():
                result = check_map(section.cube_map, tol)
            where = section.nearest(section.settings(result.where[None]))
            results.append(result._replace(where=domain.write(where, None)[0]))
        return min(results, key=lambda result: (result.invertible, result.min_singular_value))

    def _read_targets(self, Y: Table) -> Matrix:
        """Read targets, and transform them."""
        check_is_fitted(self)
        tables = self._maps.tables
        return self._maps.transform(read_targets(Y, tables.outputs, tables.is_vector))

    def _coded_forward(self, domain: Domain) -> RowMap:
        """Express the forward model as a map from settings of a domain to coded outputs."""
        maps = self._maps
        return lambda X: maps.code(maps.forward(self.forward_, domain.recode(X, self._columns)))

    def _invert(self, Z: Matrix, domain: Domain, refine: bool) -> Matrix:
        def guess(X: Matrix) -> Matrix:
            guesses = self._maps.inverse(self.inverse_, Z, domain.recode(X, self._columns))
            return np.where(self._columns.is_factor, X, guesses)

        forward = self._coded_forward(domain)
        with one_blas_thread():
            return invert(forward, guess, domain, self._maps.code(Z), refine=refine)
