"""The monotone Gaussian-process estimator."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono._base import whole_fit
from sklearn_mono._gp.algebra import threads_for
from sklearn_mono._gp.average import report
from sklearn_mono._gp.coding import Indicators
from sklearn_mono._gp.falls import TOLERANCE
from sklearn_mono._gp.fit import fit_posterior
from sklearn_mono._gp.kernels import KERNELS, ONE_TERM_KERNELS, Sites
from sklearn_mono._gp.plan import Plan
from sklearn_mono._inputs.bounds import resolve_bounds
from sklearn_mono._inputs.design_points import DesignPoints, pool_runs
from sklearn_mono._inputs.parameters import check_flag, check_number, check_option, is_option
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._inputs.signs import resolve_signs
from sklearn_mono._limits import INTERPOLATED_POINTS
from sklearn_mono._numerics.parallel import spawn_generators
from sklearn_mono._typing import Signs, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.gaussian_process._arguments import (
    check_draws,
    read_derivative_points,
    read_length_scale,
    refuse_contradiction,
    repeat_runs,
)
from sklearn_mono.gaussian_process._emulator import Emulator
from sklearn_mono.gaussian_process._family_laws import ThroughLink
from sklearn_mono.gaussian_process._published.fit import GolchiSettings, MonotoneFit, fit_published
from sklearn_mono.gaussian_process._published.prior import HYPERPRIORS
from sklearn_mono.gaussian_process._response import Response

MAX_AUTO_SCMC = 30  # design points plus given derivative points


class MonotoneGPRegressor(Emulator):
    """A Gaussian-process emulator that rises or falls with the inputs as stated.

    The mean of the runs is ``g(f(t(x)))``. The warp t of each input and the link g are increasing,
    and f is a plane plus a Gaussian process. A run adds noise whose size changes with the mean,
    and which runs of one replication partly share. Predictions average over a table of kernels by
    their evidence, and over the hyperparameters of each, the warps and the noise among them. Each
    process of that average is moved as little as it takes to keep the signs.

    Any of ``hyperprior="chi2"``, ``normalize=False``, ``inference="scmc"`` and given
    `derivative_points` selects the *published model* of Golchi et al. instead: one product Matern
    5/2 kernel, no warp of the inputs, and independent noise of one size.

    Parameters
    ----------
    monotonic_cst : "auto", None, int, sequence or dict, default="auto"
        1 where the response never falls with an input, -1 where it never rises, 0 where it is free:
        one per input, one for all, or a dict by column that leaves the others free. None gives the
        unconstrained process. "auto" fits that first, and then holds it to the signs that it all
        but keeps already.
    family : {"gaussian", "binomial", "poisson"}, default="gaussian"
        With "binomial", `y` is the share of some `trials`, and with "poisson" a count. The process
        then models the logit or the logarithm of the mean, and learns how much more the runs vary
        than the family says.
    kernel : str, default="auto"
        "auto" averages over "radial_matern52", "gaussian", "matern52" (a product), "additive",
        "one_direction" and "two_directions". One of these names fixes the kernel. A given
        `length_scale` or `variance` leaves only the first three.
    noise : float or "auto", default="auto"
        The variance of one run. 0 interpolates the design points' means. "auto" learns it, and
        weighs the hypothesis that there is none.
    warping : "auto" or None, default="auto"
        "auto" learns the link, which ranges from the identity to a logarithm or a logit. Under six
        distinct values turn it off. In the published model it is a shifted root or logarithm of the
        runs, which a given `variance` or a given positive `noise` turns off too.
    input_warping : "auto" or None, default="auto"
        "auto" learns a shifted logarithm of each input, concave or convex.
    y_min, y_max : float, "auto" or None, default="auto"
        A floor and a ceiling, which no prediction, interval or draw passes. None is no limit.
        "auto" takes 0 as the floor, and 1 as the ceiling of a share, if the runs show that limit.
        In the published model it takes none.
    inference : {"auto", "ep", "scmc"}, default="auto"
        "scmc" is the published sequentially constrained Monte Carlo, exact as the particles grow in
        number. "ep" is far faster, and takes each constrained process as Gaussian: about its mode
        with automatic derivative points, and by expectation propagation with given ones. "auto"
        takes "scmc" where points are given and, with the design points, number at most 30.
    derivative_points : "auto", array-like of shape (p, n_features) or dict, default="auto"
        Where the slopes are constrained: one table for all constrained inputs, or a dict of tables
        by column. "auto" adds points until `predict` moves against no sign by more than 0.1% of the
        range of `y`, and warns if it fails.
    bounds : sequence of (low, high), one such pair, or dict by column, default=None
        The box in which you will predict. By default it is the range of the training rows. Further
        out, the prediction goes on along straight lines that keep the signs. An entry may be a
        SciPy distribution, which stands for its support, or else for its central 99.8%.
    length_scale : float, sequence or dict by column, default=None
        Fixed length scales, in the units of `X` after a warp that keeps their range. Those not
        given are learned.
    variance : float, default=None
        The fixed variance of the process, on a warped scale that has the variance of `y`. None
        learns it.
    hyperprior : {"weak", "chi2"}, default="weak"
        "weak" is log-normal, relative to the ranges of the data. "chi2" is the published prior:
        sqrt(5) / length scale is chi2(1), and the variance is chi2(5).
    normalize : bool, default=True
        Whether the process has the mean of `y`, and "chi2" refers to inputs of unit range and a
        response of unit variance. False takes `X` and `y` as given, with mean zero.
    n_particles : int or "auto", default="auto"
        The number of draws from the posterior. "auto" is 500 for "scmc"; else it is at most 32, and
        falls as the design grows. The default model keeps a few that stand for all.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the samplers and the search for falls.
    n_jobs : int, default=None
        The number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress bars.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    kernel_weights_ : dict of float
        The posterior weight of each kernel that was tried, by name.
    length_scale_ : ndarray of shape (n_features,)
        The posterior mean under the weightiest kernel, in the units of `X` after a warp that keeps
        their range. It is infinite for a constant column. A factor has the shortest of its
        levels', which lie 1 apart.
    variance_ : float
        The posterior mean under that kernel, on the warped scale, which has the variance of `y`.
    warp_ : float
        The posterior mean of the link's bend under that kernel: a positive one stretches the low
        values of `y` more than the high ones, and a negative one the high values.
    noise_ : float
        The variance of one run, averaged over the design points. See also `predict_noise`.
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
    y_min_, y_max_ : float
        The limits used, which are infinite where there is none.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    StochasticKrigingRegressor : The same processes without signs, and classical kriging.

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
        family: str = "gaussian",
        kernel: str = "auto",
        noise: float | str = "auto",
        warping: str | None = "auto",
        input_warping: str | None = "auto",
        y_min: float | str | None = "auto",
        y_max: float | str | None = "auto",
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
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.family = family
        self.kernel = kernel
        self.noise = noise
        self.warping = warping
        self.input_warping = input_warping
        self.y_min = y_min
        self.y_max = y_max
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
        self.categorical_features = categorical_features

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
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run. Equal rows are replicates, which measure the noise.
        y : array-like of shape (n_runs,)
            The response.
        sample_weight : array-like of shape (n_runs,), default=None
            How many runs each row stands for, which need not be whole.
        replication : array-like of shape (n_runs,), default=None
            Runs with the same label used the same random numbers. Without labels, with given
            variances, and in the published model, runs count as independent.
        noise_variance : float or array-like of shape (n_runs,), default=None
            The known variance of each row of `y`, in place of `noise`. 0 interpolates that row.
        trials : int or array-like of shape (n_runs,), default=None
            For "binomial", the number of trials of which `y` is a share. By default it is 1.

        Returns
        -------
        self
            The fitted estimator.
        """
        runs = self._read_runs(X, y, sample_weight, replication)
        return self._fit_runs(runs, noise_variance, trials)

    def _fit_runs(self, runs: Runs, noise_variance: Table = None, trials: Table = None) -> Self:
        self._check_parameters()
        points = pool_runs(runs.X, runs.y, runs.weights)
        is_published = bool(self._published_choices())
        variances = self._known_variances(noise_variance)
        response = Response.of(self, runs, variances, trials, guesses=not is_published)
        known = response.variances
        is_exact = known is not None and not known.any()
        if is_exact or is_published:
            INTERPOLATED_POINTS.check(len(points), "With noise=0 or the published model, X has")
        stated = None if self._guesses_signs() else self.monotonic_cst
        signs = resolve_signs(stated, runs.columns, points)
        self.bounds_ = resolve_bounds(self.bounds, runs.columns, points.X)
        given = read_derivative_points(self.derivative_points, runs.columns, signs)
        is_small = given is not None and len(points) + len(given) <= MAX_AUTO_SCMC
        by_size = "scmc" if is_small else "ep"
        self.inference_ = by_size if self.inference == "auto" else self.inference
        if is_exact and signs.any():
            refuse_contradiction(runs, signs)
        self._indicators = Indicators.of(runs.columns, signs)

        with threads_for(len(points)):
            if is_published:
                fit = self._fit_published(runs, signs, given, len(points))
            else:
                fit = self._fit_default(runs, signs, response)
        self._store(fit.coding, fit.posterior, runs, response)
        self._report(fit, given, points)
        self._warn(fit, points, is_exact)
        return self

    def _check_parameters(self) -> None:
        check_option("kernel", self.kernel, ["auto", *KERNELS])
        check_number("noise", self.noise, low=0, options=["auto"])
        check_option("warping", self.warping, ["auto", None])
        check_option("input_warping", self.input_warping, ["auto", None])
        check_option("inference", self.inference, ["auto", "ep", "scmc"])
        check_number("variance", self.variance, low=0, strict=True, options=[None])
        check_option("hyperprior", self.hyperprior, HYPERPRIORS)
        check_number("n_particles", self.n_particles, low=2, integer=True, options=["auto"])
        check_flag("normalize", self.normalize)
        if self.kernel not in ("auto", "matern52") and (choices := self._published_choices()):
            raise ValueError(
                f'{choices[0]} selects the published model, whose kernel is "matern52"; got '
                f"kernel={self.kernel!r}. Leave one of the two at its default."
            )
        if self.family != "gaussian" and (choices := self._published_choices()):
            raise ValueError(
                f"{choices[0]} selects the published model, whose noise is normal; got "
                f"family={self.family!r}. Leave one of the two at its default."
            )
        fixes_values = self.length_scale is not None or self.variance is not None
        if fixes_values and self.kernel not in ["auto", *ONE_TERM_KERNELS]:
            raise ValueError(
                f"kernel={self.kernel!r} has several length scales for an input, and several "
                f"variances. To fix length_scale or variance, take one of {ONE_TERM_KERNELS}."
            )

    def _published_choices(self) -> list[str]:
        """Name the settings that only the published model has."""
        chosen = {
            'hyperprior="chi2"': self.hyperprior == "chi2",
            "normalize=False": not self.normalize,
            'inference="scmc"': self.inference == "scmc",
            "derivative_points": not is_option(self.derivative_points, ["auto"]),
        }
        return [name for name, is_chosen in chosen.items() if is_chosen]

    def _guesses_signs(self) -> bool:
        """Whether the process is to find its own signs. The published one needs them beforehand."""
        return is_option(self.monotonic_cst, ["auto"]) and not self._published_choices()

    def _known_variances(self, noise_variance: Table) -> Table:
        if noise_variance is not None and self.noise != "auto":
            raise ValueError("noise and noise_variance both state the variance. Give only one.")
        if noise_variance is not None and (choices := self._published_choices()):
            raise ValueError(
                f"{choices[0]} selects the published model, whose noise has one size. State that "
                "as noise, and leave noise_variance out."
            )
        return noise_variance if self.noise == "auto" else self.noise

    def _length_scales(self) -> Vector:
        return read_length_scale(self.length_scale, self._columns)[self._indicators.owners]

    def _plan(self, held_by_draw: int) -> Plan:
        """State how to work. Each draw will hold so many values."""
        n_draws = None if self.n_particles == "auto" else int(self.n_particles)
        if n_draws:
            check_draws(n_draws, held_by_draw)
        rng = spawn_generators(self.random_state, 1)[0]
        factors = self._indicators.groups
        return Plan(rng, factors=factors, n_draws=n_draws, n_jobs=self.n_jobs, verbose=self.verbose)

    def _fit_default(self, runs: Runs, signs: Signs, response: Response) -> MonotoneFit:
        indicators = self._indicators
        coding, data, _ = self._observe(runs, signs, response)
        signs = signs[indicators.owners]
        plan = replace(
            self._plan(len(data) ** 2),  # a Cholesky factor
            kernel=self.kernel,
            signed=signs != 0,
            guessed=~indicators.is_indicator if self._guesses_signs() else None,
            likelihood=response.likelihood(link=self.warping == "auto"),
            input_warp=self.input_warping == "auto",
            length_scale=self._length_scales() / np.abs(coding.span),
            variance=(self.variance or math.nan) / coding.y_span / coding.y_span,
        )
        box = coding.box(indicators.expand_bounds(self.bounds_))
        fit = fit_posterior(data, plan, None if self.bounds is None else box)
        return MonotoneFit(
            coding,
            fit.posterior,
            report(fit.average.weightiest, coding),
            None,
            fit.average.kernel_weights,
            signs if plan.guessed is None else fit.signs,
            fit.held,
            fit.violation,
            np.empty((0, 3)),
        )

    def _fit_published(
        self, runs: Runs, signs: Signs, given: Sites | None, n_points: int
    ) -> MonotoneFit:
        if runs.replication is not None:
            warn(
                f"{self._published_choices()[0]} selects the published model, which ignores "
                "replication. Under common random numbers its intervals are too narrow, so leave "
                "that setting at its default."
            )
        indicators = self._indicators
        noise = None if self.noise == "auto" else float(self.noise)
        settings = GolchiSettings(
            length_scale=self._length_scales(),
            variance=self.variance,
            noise=noise,
            warp=self.warping == "auto" and self.variance is None and not noise,
            chi2=self.hyperprior == "chi2",
            normalize=bool(self.normalize),
        )
        runs = repeat_runs(replace(runs, X=indicators.expand(runs.X)))
        bounds = indicators.expand_bounds(self.bounds_)
        if given is not None:
            given = Sites(indicators.expand(given.X), np.searchsorted(indicators.owners, given.wrt))
        signs = signs[indicators.owners]
        plan = self._plan(n_points)
        return fit_published(runs, signs, bounds, given, settings, self.inference_, plan)

    def _report(self, fit: MonotoneFit, given: Sites | None, points: DesignPoints) -> None:
        """Describe the posterior in the user's units."""
        coding = fit.coding
        columns = self._columns
        indicators = self._indicators
        self.monotonic_cst_ = indicators.least(fit.signs)
        self.kernel_weights_ = fit.kernel_weights
        self.length_scale_ = indicators.least(fit.report.length_scale)
        self.variance_ = fit.report.variance
        self.warp_ = fit.report.bend
        law = self._mean_law(points.X)
        with np.errstate(over="ignore"):
            self.noise_ = float(np.mean(law.run_std() ** 2)) if fit.noise is None else fit.noise
        steepest = law.slope().max() if isinstance(law, ThroughLink) else 1.0
        self.max_violation_ = float(fit.violation * coding.y_span * steepest)
        self.tau_, self.ess_, self.acceptance_rate_ = fit.steps.T.copy()
        if given is None:
            X = indicators.collapse(coding.origin + coding.span * fit.sites.X)
            given = Sites(X, indicators.owners[fit.sites.wrt])
        self.derivative_points_ = {
            columns.names[j] if columns.named else j: given.X[given.wrt == j]
            for j in np.flatnonzero(self.monotonic_cst_).tolist()
        }

    def _warn(self, fit: MonotoneFit, points: DesignPoints, is_exact: bool) -> None:
        if is_exact:
            fitted = fit.posterior.predict(self._encode(points.X))
            if np.abs(fitted - fit.coding.response(points.mean)).max() > TOLERANCE:
                warn(
                    "predict does not pass through the data, as noise=0 demands. Some rows are too "
                    "close for their difference in y, or a length scale is too long. Use "
                    'noise="auto".',
                    ConvergenceWarning,
                )
        if is_option(self.derivative_points, ["auto"]) and fit.violation > TOLERANCE:
            warn(
                f"With {len(fit.sites)} derivative points, predict still moves against a sign "
                f"by {fit.violation:.2%} of the range of y. The data may contradict the signs: "
                "check them, leave noise and length_scale to be learned, or narrow the bounds.",
                ConvergenceWarning,
            )
        if self.ess_.min(initial=np.inf) < len(fit.posterior.mixture.processes) / 4:
            warn(
                f"The particles collapsed to an effective {self.ess_.min():.0f}, because the signs "
                'are very unlikely given the data. Check them, or use inference="ep".',
                ConvergenceWarning,
            )
