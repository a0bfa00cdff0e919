"""The monotone Gaussian-process estimator."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono._inputs.bounds import resolve_bounds
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.data import read_runs
from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._inputs.parameters import check_flag, check_number, check_option, is_option
from sklearn_mono._inputs.signs import resolve_signs
from sklearn_mono._numerics.parallel import one_blas_thread, spawn_generators
from sklearn_mono._typing import Table
from sklearn_mono.gaussian_process._arguments import read_derivative_points, read_length_scale
from sklearn_mono.gaussian_process._coding import Coding, check_size
from sklearn_mono.gaussian_process._emulator import MAX_SMALL_POINTS, Emulator
from sklearn_mono.gaussian_process._hyperparameters import find_mode
from sklearn_mono.gaussian_process._kernels import Sites
from sklearn_mono.gaussian_process._model import Model
from sklearn_mono.gaussian_process._placement import TOLERANCE, Fit, Job, fit_by_ep
from sklearn_mono.gaussian_process._prior import BEND, HYPERPRIORS
from sklearn_mono.gaussian_process._problem import Settings, build_model, locate_constraints
from sklearn_mono.gaussian_process._scmc import fit_by_scmc
from sklearn_mono.gaussian_process._widening import widen

MAX_AUTO_SCMC = 30  # design points plus given derivative points


class MonotoneGPRegressor(Emulator):
    """A Gaussian-process emulator that rises or falls with the inputs as stated.

    An increasing warp of the response, ``w(y) = f(x) + noise``, follows a Gaussian process f with a
    product Matern 5/2 kernel. The slopes of f are Gaussian too, and are conditioned to have the
    stated signs at derivative points. Predictions average over the posterior of the length scales,
    the variance, the noise and the warp, so the intervals carry the uncertainty of all of them.

    Parameters
    ----------
    monotonic_cst : "auto", None, int, sequence or dict, default="auto"
        1 where the response never falls with an input, -1 where it never rises, 0 where it is free:
        one per input, one for all, or a dict by column that leaves the others free. None gives the
        unconstrained process. "auto" takes directions from the data, and frees an input that
        contradicts both.
    noise : float or "auto", default="auto"
        The variance of one run. 0 interpolates the design points' means, and "auto" learns it.
    warping : "auto" or None, default="auto"
        "auto" learns a shifted root or logarithm of `y` or of `-y`, or the identity. A given
        `variance` or a given positive `noise` turns it off, and so do under six distinct values.
    inference : {"auto", "ep", "scmc"}, default="auto"
        "scmc" is the paper's sequentially constrained Monte Carlo, exact as the particles grow in
        number. "ep" is expectation propagation, approximate and far faster. "auto" takes "scmc"
        where derivative points are given and, with the design points, number at most 30.
    derivative_points : "auto", array-like of shape (p, n_features) or dict, default="auto"
        Where the slopes are constrained: one table for all constrained inputs, or a dict of tables
        by column. "auto" adds points until `predict` moves against no sign by more than 0.1% of the
        range of `y` within the box, and warns if it fails. With "auto" and "ep", each process is
        centred on its constrained mode where that suffices, which is more accurate on plateaus.
    bounds : sequence of (low, high), one such pair, or dict by column, default=None
        The box. By default it is the range of the training rows.
    length_scale : float, sequence or dict by column, default=None
        Fixed length scales, in the units of `X`. Those not given are learned.
    variance : float, default=None
        The fixed variance of the process, in the squared units of `y`. None learns it.
    hyperprior : {"weak", "chi2"}, default="weak"
        "weak" is log-normal, relative to the ranges of the data. "chi2" is the paper's:
        sqrt(5) / length scale is chi2(1), and the variance is chi2(5).
    normalize : bool, default=True
        Whether the process has the mean of `y`, and "chi2" refers to inputs of unit range and a
        response of unit variance. False takes `X` and `y` as given, with mean zero.
    n_particles : int or "auto", default="auto"
        The number of draws that predictions average over. "auto" is 500 for "scmc"; for "ep" it
        falls from 24 to 3 as the design grows.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the samplers and the search for falls.
    n_jobs : int, default=None
        The number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress bars.

    Attributes
    ----------
    length_scale_ : ndarray of shape (n_features,)
        The posterior mean, in the units of `X`. It is infinite for a constant column.
    variance_, noise_ : float
        The posterior means, on the warped scale. That has the mean and the variance of `y`.
    warp_ : float
        The posterior mean of the warp's bend: 0 is the identity, a positive one stretches the low
        values of `y`, and a negative one the high values.
    derivative_points_ : dict of ndarray of shape (p, n_features)
        The points of each constrained input, by name if `X` had names, and else by position.
    max_violation_ : float
        The largest move of `predict` against a sign that a search of the box found, in the units of
        `y`.
    inference_ : str
        The method used.
    tau_, ess_, acceptance_rate_ : ndarray of shape (n_steps,)
        For each step of "scmc": the strictness of the constraints, the effective number of
        particles before resampling, and the share of accepted moves of the hyperparameters. They
        are empty for "ep".
    monotonic_cst_ : ndarray of shape (n_features,)
        The signs used.
    bounds_ : ndarray of shape (n_features, 2)
        The box used.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    StochasticKrigingRegressor : No constraints, but uneven and correlated noise.

    References
    ----------
    S. Golchi, D. R. Bingham, H. Chipman and D. A. Campbell (2014). Monotone emulation of computer
    experiments. Preprint.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import MonotoneGPRegressor
    >>> X = np.array([[0], [0.1], [0.2], [0.3], [0.4], [0.9], [1]])
    >>> model = MonotoneGPRegressor(1, noise=0, random_state=0).fit(X, np.log(20 * X[:, 0] + 1))
    >>> model.predict([[0.65]]).round(1)
    array([2.6])
    >>> [[low, high]] = model.predict_interval([[0.65]])
    >>> bool(low < np.log(14) < high)
    True
    """

    def __init__(
        self,
        monotonic_cst: Any = "auto",
        *,
        noise: float | str = "auto",
        warping: str | None = "auto",
        inference: str = "auto",
        derivative_points: Any = "auto",
        bounds: Any = None,
        length_scale: Any = None,
        variance: float | None = None,
        hyperprior: str = "weak",
        normalize: bool = True,
        n_particles: int | str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.noise = noise
        self.warping = warping
        self.inference = inference
        self.derivative_points = derivative_points
        self.bounds = bounds
        self.length_scale = length_scale
        self.variance = variance
        self.hyperprior = hyperprior
        self.normalize = normalize
        self.n_particles = n_particles
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Table, y: Table, *, replication: Table = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run. Equal rows are pooled.
        y : array-like of shape (n_runs,)
            The response.
        replication : array-like of shape (n_runs,), default=None
            Unused. It is accepted so that one search can swap estimators.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_parameters()
        runs = read_runs(self, X, y, None, replication)
        points = pool_runs(runs.X, runs.y, runs.weights)
        check_size(len(points))
        signs = resolve_signs(self.monotonic_cst, runs.columns, points)
        bounds = resolve_bounds(self.bounds, runs.columns, points.X)
        given = read_derivative_points(self.derivative_points, runs.columns, signs)
        settings = self._settings(runs.columns)
        coding, model = build_model(runs.X, runs.y, signs, settings)
        region, sites = locate_constraints(model, coding, signs, bounds, given)

        is_small = given is not None and len(points) + len(given) <= MAX_AUTO_SCMC
        inference = ("scmc" if is_small else "ep") if self.inference == "auto" else self.inference
        n_particles = None if self.n_particles == "auto" else int(self.n_particles)
        rng = spawn_generators(self.random_state, 1)[0]
        with one_blas_thread(len(points) <= MAX_SMALL_POINTS):
            model, mode = find_mode(model, rng, self.n_jobs, self.verbose)
            job = Job(model, mode, region, sites, rng, self.n_jobs, self.verbose)
            fit = (fit_by_scmc if inference == "scmc" else fit_by_ep)(job, n_particles)

        self.monotonic_cst_, self.bounds_, self.inference_ = signs, bounds, inference
        if given is None:
            given = Sites(coding.origin + coding.span * fit.sites.X, fit.sites.wrt)
        self.derivative_points_ = {
            runs.columns.names[j] if runs.columns.named else j: given.X[given.wrt == j]
            for j in np.flatnonzero(signs).tolist()
        }
        self._store(coding, widen(fit.posterior, rng))
        self._report(fit, model, coding)
        self._warn(fit, model)
        return self

    def _check_parameters(self) -> None:
        check_number("noise", self.noise, low=0, options=["auto"])
        check_option("warping", self.warping, ["auto", None])
        check_option("inference", self.inference, ["auto", "ep", "scmc"])
        check_number("variance", self.variance, low=0, strict=True, options=[None])
        check_option("hyperprior", self.hyperprior, HYPERPRIORS)
        check_number("n_particles", self.n_particles, low=2, integer=True, options=["auto"])
        check_flag("normalize", self.normalize)

    def _settings(self, columns: Columns) -> Settings:
        noise = None if self.noise == "auto" else float(self.noise)
        return Settings(
            length_scale=read_length_scale(self.length_scale, columns),
            variance=self.variance,
            noise=noise,
            warp=self.warping == "auto" and self.variance is None and not noise,
            chi2=self.hyperprior == "chi2",
            normalize=bool(self.normalize),
        )

    def _report(self, fit: Fit, model: Model, coding: Coding) -> None:
        """Store the posterior means and the diagnostics, in the user's units."""
        theta = np.array([model.prior.complete(free) for free in fit.draws])
        means, unit = np.exp(theta[:, :BEND]).mean(axis=0), model.unit * coding.y_span
        self.length_scale_ = means[:-2] * np.abs(coding.span)
        self.variance_, self.noise_ = (float(mean) * unit * unit for mean in means[-2:])
        self.warp_ = float(theta[:, BEND].mean())
        self.max_violation_ = fit.violation * coding.y_span
        self.tau_, self.ess_, self.acceptance_rate_ = fit.steps.T.copy()

    def _warn(self, fit: Fit, model: Model) -> None:
        if self.noise == 0 and np.abs(fit.posterior.predict(model.X) - model.u).max() > TOLERANCE:
            warnings.warn(
                "predict does not pass through the data, as noise=0 demands. Some rows are too "
                'close for their difference in y, or a length scale is too long. Use noise="auto".',
                ConvergenceWarning,
                stacklevel=3,
            )
        if is_option(self.derivative_points, ["auto"]) and fit.violation > TOLERANCE:
            warnings.warn(
                f"With {len(fit.sites)} derivative points, predict still moves against a sign by "
                f"{fit.violation:.2%} of the range of y. The data may contradict the signs: check "
                "them, leave noise and length_scale to be learned, or narrow the bounds.",
                ConvergenceWarning,
                stacklevel=3,
            )
        if self.ess_.min(initial=np.inf) < len(fit.draws) / 4:
            warnings.warn(
                f"The particles collapsed to an effective {self.ess_.min():.0f}, because the signs "
                'are very unlikely given the data. Check them, or use inference="ep".',
                ConvergenceWarning,
                stacklevel=3,
            )
