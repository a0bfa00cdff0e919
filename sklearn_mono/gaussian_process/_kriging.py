"""The stochastic kriging estimator."""

import math
import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono._inputs.data import read_runs, read_vector
from sklearn_mono._inputs.design_points import MIN_RESIDUAL_DF, DesignPoints, pool_runs
from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._numerics.covariance import Covariance, estimate_covariance
from sklearn_mono._numerics.parallel import one_blas_thread, spawn_generators
from sklearn_mono._typing import Indices, Matrix, Table, Vector
from sklearn_mono.gaussian_process._coding import Coding, check_size, snap
from sklearn_mono.gaussian_process._emulator import MAX_SMALL_POINTS, Emulator
from sklearn_mono.gaussian_process._kernels import KERNELS
from sklearn_mono.gaussian_process._likelihood import Kriging, fit_kriging, trend_basis
from sklearn_mono.gaussian_process._posterior import Posterior


class StochasticKrigingRegressor(Emulator):
    """A trend plus a Gaussian process, for runs whose noise is uneven and may be correlated.

    The mean of the runs at a design point is ``b0 + b'x + f(x) + e(x)``. The process f has a
    product kernel, whose variance and length scales maximise the restricted likelihood. The
    covariance of the errors e comes from the replications: a variance per design point, and under
    common random numbers their correlations. Intervals include the uncertainty of the trend, but
    not that of the kernel's parameters.

    Parameters
    ----------
    trend : {"linear", "constant"}, default="linear"
        The mean of the process. A plane needs more design points than coefficients; with fewer, the
        trend is constant.
    kernel : {"gaussian", "matern52"}, default="gaussian"
        The factor of each input: exp(-r**2 / 2), or the rougher Matern 5/2, of the distance r in
        length scales.
    n_restarts : int, default=2
        The number of random starts of the search, after a fixed one.
    random_state : int, RandomState, Generator or None, default=None
        Seeds those starts.
    n_jobs : int, default=None
        The number of joblib workers for the starts. It does not change the result.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    intercept_ : float
        The trend's b0.
    coef_ : ndarray of shape (n_features,)
        The trend's slopes.
    length_scale_ : ndarray of shape (n_features,)
        In the units of `X`. It is infinite for a constant column.
    variance_ : float
        The variance of the process.
    design_points_ : ndarray of shape (n_points, n_features)
        The distinct rows of `X`.
    noise_variance_ : ndarray of shape (n_points,)
        The variance of the mean of each design point's runs.
    log_marginal_likelihood_value_ : float
        The log likelihood of those means, at the estimated trend and kernel.
    converged_ : bool
        Whether the best search came to an end.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    MonotoneGPRegressor : Known directions, a learned warp, and noise of one size.

    References
    ----------
    F. A. Ahrens (2015). Monotonic response surface estimation by constrained coefficients. Winter
    Simulation Conference, section 5.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import StochasticKrigingRegressor
    >>> X = np.repeat(np.linspace(0, 6, 12), 20)[:, None]
    >>> y = np.sin(X[:, 0]) + np.random.default_rng(0).normal(0, 0.02 + 0.03 * X[:, 0])
    >>> model = StochasticKrigingRegressor(random_state=0).fit(X, y)
    >>> model.predict([[np.pi / 2], [3 * np.pi / 2]]).round(1)
    array([ 1., -1.])
    """

    def __init__(
        self,
        trend: str = "linear",
        *,
        kernel: str = "gaussian",
        n_restarts: int = 2,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.trend = trend
        self.kernel = kernel
        self.n_restarts = n_restarts
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: Table, y: Table, replication: Table = None, noise_variance: Table = None
    ) -> Self:
        """Estimate the noise, and maximise the likelihood.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run. Equal rows are replications of one design point. With too few of them
            to measure the noise, it is learned as one variance for all runs.
        y : array-like of shape (n_runs,)
            The response.
        replication : array-like of shape (n_runs,), default=None
            Runs with the same label used the same random numbers. Without labels, or with
            `noise_variance`, runs count as independent.
        noise_variance : float or array-like of shape (n_runs,), default=None
            The known variance of each row of `y`. 0 interpolates that row.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_option("trend", self.trend, ["linear", "constant"])
        check_option("kernel", self.kernel, KERNELS)
        check_number("n_restarts", self.n_restarts, low=0, integer=True)
        runs = read_runs(self, X, y, None, replication)
        known = None if noise_variance is None else _read_variances(noise_variance, len(runs.y))
        y_unit = 0.0 if known is None else math.sqrt(known.max())
        coding = Coding.of(runs.X, runs.y, np.zeros(len(runs.columns), dtype=int), y_unit)
        coded, u = snap(coding.inputs(runs.X)), snap(coding.response(runs.y))
        if known is not None:
            known = known / coding.y_span / coding.y_span

        points = pool_runs(coded, u, runs.weights)
        check_size(len(points))
        problem = self._problem(points, coded, u, runs.replication, known)
        rng = spawn_generators(self.random_state, 1)[0]
        theta, self.converged_ = fit_kriging(
            problem, self.n_restarts, rng, self.n_jobs, self.verbose
        )
        self.design_points_ = runs.X[np.unique(points.index, return_index=True)[1]]
        with one_blas_thread(len(points) <= MAX_SMALL_POINTS):
            self._report(problem, theta, coding)
        if not self.converged_:
            warnings.warn(
                "The likelihood was still rising when the search stopped. There may be too many "
                'inputs for the design points: drop some, or try kernel="matern52".',
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def _problem(
        self,
        points: DesignPoints,
        X: Matrix,
        u: Vector,
        replication: Indices | None,
        known: Vector | None,
    ) -> Kriging:
        """Take the noise as known, or from the replications, or else leave it to be learned."""
        basis = trend_basis(points.X, self.trend == "linear")
        if known is not None:
            precision = 1 / np.maximum(known, 1e-100)
            points = pool_runs(X, u, precision)
            noise = Covariance.independent(1 / points.weight)
            return Kriging(self.kernel, points.X, points.mean, basis, noise)

        scatter, df = float(points.scatter.sum()), len(u) - len(points)
        if scatter and df >= MIN_RESIDUAL_DF:
            residual = u - points.mean[points.index]
            noise = estimate_covariance(
                "shrunk", points.index, residual, np.ones(len(u)), replication
            )
            return Kriging(self.kernel, points.X, points.mean, basis, noise)
        # Rows that are mere copies say nothing of the noise.
        noise = Covariance.independent(1 / points.weight if scatter else np.ones(len(points)))
        df = df if scatter else 0
        return Kriging(self.kernel, points.X, points.mean, basis, noise, True, scatter, df)

    def _report(self, problem: Kriging, theta: Vector, coding: Coding) -> None:
        """Store the process, and its parameters in the user's units."""
        process, _, _, log_likelihood = problem.condition(theta)
        assert process.trend is not None
        unit, coef = coding.y_span, process.trend.coef
        self.coef_ = unit * coef[1:] / coding.span
        self.intercept_ = float(coding.y_origin + unit * coef[0] - self.coef_ @ coding.origin)
        self.length_scale_ = process.kernel.length_scale * coding.span
        self.variance_ = process.kernel.variance * unit * unit
        with np.errstate(over="ignore"):
            self.noise_variance_ = (
                (process.noise + (problem.noise.factor**2).sum(axis=1)) * unit * unit
            )
        self.log_marginal_likelihood_value_ = log_likelihood - len(problem.z) * math.log(unit)
        self._store(coding, Posterior([process]))


def _read_variances(noise_variance: Table, n_rows: int) -> Vector:
    if np.isscalar(noise_variance):
        noise_variance = np.full(n_rows, noise_variance)
    variances = read_vector(noise_variance, n_rows, "noise_variance")
    if variances.min() < 0:
        raise ValueError(
            f"noise_variance is negative in row {variances.argmin()}. Use 0 for an exact run."
        )
    return variances
