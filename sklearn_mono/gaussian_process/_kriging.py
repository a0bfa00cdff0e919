"""The stochastic kriging estimator."""

import math
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono._base import whole_fit
from sklearn_mono._gp.algebra import log_normal, threads_for
from sklearn_mono._gp.average import report
from sklearn_mono._gp.coding import Coding, Indicators
from sklearn_mono._gp.conditioning import condition
from sklearn_mono._gp.data import Observations
from sklearn_mono._gp.fit import Fit, fit_posterior
from sklearn_mono._gp.kernels import KERNELS
from sklearn_mono._gp.plan import Plan
from sklearn_mono._inference.selection import SelectableMixin
from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._numerics.parallel import spawn_generators
from sklearn_mono._typing import Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.gaussian_process._emulator import Emulator
from sklearn_mono.gaussian_process._response import Response

CLASSICAL_KERNELS = ("gaussian", "matern52")


class StochasticKrigingRegressor(SelectableMixin, Emulator):
    """A trend plus a Gaussian process, for runs whose noise is uneven and may be correlated.

    The mean of the runs is ``g(b0 + b't(x) + f(t(x)))``, with an increasing warp t of each input,
    an increasing link g and a Gaussian process f. A run adds noise whose size changes with the mean
    and, if replicates show it, with the inputs. Runs of one replication partly share it.
    Predictions average over a table of kernels by their evidence, and over the hyperparameters of
    each, so the intervals carry the uncertainty of all of them.

    Parameters
    ----------
    trend : {"linear", "constant"}, default="linear"
        The mean of the process. In classical kriging a plane needs more design points than
        coefficients; with fewer, the trend is constant.
    family : {"gaussian", "binomial", "poisson"}, default="gaussian"
        With "binomial", `y` is the share of some `trials`, and with "poisson" a count. The process
        then models the logit or the logarithm of the mean, and learns how much more the runs vary
        than the family says.
    kernel : str, default="auto"
        "auto" averages over "radial_matern52", "gaussian", "matern52" (a product), "additive",
        "one_direction" and "two_directions". One of these names fixes the kernel, and turns both
        warps off. "gaussian" and "matern52" then give *classical kriging*: one process at the
        likeliest hyperparameters, with a flat prior for the trend. It is the fastest, but on a
        small design its intervals are too short.
    input_warping : "auto" or None, default="auto"
        "auto" learns a shifted logarithm of each input, concave or convex.
    warping : "auto" or None, default="auto"
        "auto" learns the link, which ranges from the identity to a logarithm or a logit. Under six
        distinct values turn it off.
    y_min, y_max : float, "auto" or None, default="auto"
        A floor and a ceiling, which no prediction, interval or draw passes. None is no limit.
        "auto" takes 0 as the floor, and 1 as the ceiling of a share, if the runs show that limit.
    n_restarts : int, default=2
        The number of random starts of the first kernel's search, after those that the data suggest.
    random_state : int, RandomState, Generator or None, default=None
        Seeds those starts and the sampler.
    n_jobs : int, default=None
        The number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress bars.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    kernel_weights_ : dict of float
        The posterior weight of each kernel that was tried, by name. The attributes that follow
        describe the weightiest at its likeliest hyperparameters, on warped scales that keep the
        range of each input and the variance of the response. Under another `family` than
        "gaussian", that response is the logit or the logarithm.
    intercept_ : float
        The trend's b0.
    coef_ : ndarray of shape (n_terms,)
        The trend's slopes, and the effect of each level of a factor but the first.
    term_names_ : ndarray of shape (n_terms,)
        Their names.
    length_scale_ : ndarray of shape (n_features,)
        In the units of `X`. It is infinite for a constant column. A factor has the shortest of its
        levels', which lie 1 apart.
    variance_ : float
        The variance of the process.
    design_points_ : ndarray of shape (n_points, n_features)
        The distinct rows of `X`, with a factor's levels numbered from 0.
    noise_variance_ : ndarray of shape (n_points,)
        The variance of the mean of each design point's runs.
    log_marginal_likelihood_value_ : float
        The log likelihood of those means, at the estimated trend and kernel.
    converged_ : bool
        Whether the best search came to an end.
    y_min_, y_max_ : float
        The limits used, which are infinite where there is none.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    MonotoneGPRegressor : The same processes, with known directions.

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
        family: str = "gaussian",
        kernel: str = "auto",
        input_warping: str | None = "auto",
        warping: str | None = "auto",
        y_min: float | str | None = "auto",
        y_max: float | str | None = "auto",
        n_restarts: int = 2,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.trend = trend
        self.family = family
        self.kernel = kernel
        self.input_warping = input_warping
        self.warping = warping
        self.y_min = y_min
        self.y_max = y_max
        self.n_restarts = n_restarts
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
        replication: Table = None,
        noise_variance: Table = None,
        sample_weight: Table = None,
        trials: Table = None,
    ) -> Self:
        """Learn the noise and the processes.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run. Equal rows are replicates, which measure the noise. Without any, it is
            learned from how far the runs stray from a smooth surface.
        y : array-like of shape (n_runs,)
            The response.
        replication : array-like of shape (n_runs,), default=None
            Runs with the same label used the same random numbers. Without labels, or with
            `noise_variance`, runs count as independent.
        noise_variance : float or array-like of shape (n_runs,), default=None
            The known variance of each row of `y`. 0 interpolates that row.
        sample_weight : array-like of shape (n_runs,), default=None
            How many runs each row stands for, which need not be whole.
        trials : int or array-like of shape (n_runs,), default=None
            For "binomial", the number of trials of which `y` is a share. By default it is 1.

        Returns
        -------
        self
            The fitted estimator.
        """
        runs = self._read_runs(X, y, sample_weight, replication)
        response = Response.of(self, runs, noise_variance, trials)
        self._indicators = Indicators.of(runs.columns)
        plan = self._plan(response)
        coding, data, rows = self._observe(runs, np.zeros(len(runs.columns), dtype=int), response)

        with threads_for(len(data)):
            fit = fit_posterior(data, plan)
            self._store(coding, fit.posterior, runs, response)
            self._report(fit, coding, data)
        self.design_points_ = runs.X[rows]
        if not (self.converged_ or plan.averaged):  # a sampler goes on from where the search stops
            warn(
                "The likelihood was still rising when the search stopped. There may be too many "
                'inputs for the design points: drop some, or try kernel="auto".',
                ConvergenceWarning,
            )
        return self

    def _plan(self, response: Response) -> Plan:
        check_option("trend", self.trend, ["linear", "constant"])
        check_option("kernel", self.kernel, ["auto", *KERNELS])
        check_option("input_warping", self.input_warping, ["auto", None])
        check_option("warping", self.warping, ["auto", None])
        check_number("n_restarts", self.n_restarts, low=0, integer=True)
        classical = self.kernel in CLASSICAL_KERNELS
        return Plan(
            spawn_generators(self.random_state, 1)[0],
            self.kernel,
            factors=self._indicators.groups,
            likelihood=response.likelihood(
                link=self.kernel == "auto" and self.warping == "auto", rough=not classical
            ),
            input_warp=self.kernel == "auto" and self.input_warping == "auto",
            linear=self.trend == "linear",
            flat=classical,
            averaged=not classical,
            n_restarts=self.n_restarts,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )

    def _report(self, fit: Fit, coding: Coding, whole: Observations) -> None:
        """Describe the weightiest kernel in the user's units."""
        self.kernel_weights_ = fit.average.kernel_weights
        likeliest = fit.average.likeliest
        self.converged_ = likeliest.member.mode.converged
        kernel = report([likeliest], coding)
        self.length_scale_ = self._indicators.least(kernel.length_scale)
        self.variance_ = kernel.variance

        state = likeliest.state()
        data = state.data
        factored = condition(state)
        assert factored.process.trend is not None
        coef = factored.process.trend.coef
        unit = data.unit * coding.y_span
        slopes = unit * coef[1:] / coding.span
        level = coding.y_origin + coding.y_span * data.center
        self._report_trend(float(level + unit * coef[0] - slopes @ coding.origin), slopes)

        # The weights are the inverse covariance times the residuals about the trend.
        white = factored.process.weights @ factored.factor
        log_jacobian = np.log(state.working.slope).sum() - len(data) * math.log(unit)
        self.log_marginal_likelihood_value_ = log_normal(factored.factor, white) + float(
            log_jacobian
        )
        variance = state.working.whole_variance
        if len(data) < len(whole):  # the hyperparameters saw only a part of the design
            run_std = fit.posterior.run_std(whole.design, fit.posterior.predict(whole.design))
            variance = (run_std / data.unit) ** 2 / whole.count
        with np.errstate(over="ignore"):
            self.noise_variance_ = np.where(whole.known > 0, whole.known, variance) * unit * unit

    def _report_trend(self, intercept: float, slopes: Vector) -> None:
        """State the effect of each level against the first of its factor."""
        is_baseline = self._indicators.levels == 0
        owners = self._indicators.owners
        baselines = np.bincount(owners, slopes * is_baseline)
        self.intercept_ = intercept + float(baselines.sum())
        self.coef_ = (slopes - baselines[owners])[~is_baseline]
        self.term_names_ = np.array(self._columns.term_names(), dtype=object)
