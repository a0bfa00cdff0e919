"""The Bayesian quadratic estimator."""

from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from sklearn_mono._base import whole_fit
from sklearn_mono._families import read_family
from sklearn_mono._inference.summary import Summary, check_alpha
from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._limits import POSTERIOR_TERMS, POSTERIOR_VALUES
from sklearn_mono._numerics.parallel import one_blas_thread, spawn_generators
from sklearn_mono._prediction.laws import Law, MeanLaw
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.quadratic._intervals import (
    PosteriorError,
    PosteriorMeanLaw,
    spread,
)
from sklearn_mono.quadratic._linearization import WorkingRuns
from sklearn_mono.quadratic._model import (
    FittedQuadratic,
    SurfaceEstimator,
    has_normal_noise,
    read_problem,
)
from sklearn_mono.quadratic._posterior import (
    MAX_RHAT,
    MIN_DRAWS,
    MIN_ESS,
    diagnose,
    sample_posterior,
)
from sklearn_mono.quadratic._surface import OUT_OF_BOUNDS, SurfaceDraws


class BayesianQuadraticRegressor(SurfaceEstimator):
    """The posterior of a quadratic response surface that is monotone over a box.

    The model is that of `ConstrainedQuadraticRegressor`, with independent runs. The prior is zero
    for surfaces that are not monotone, and the sampler reflects off that boundary, so every draw is
    monotone. Factors enter as they do there, and the default prior treats their levels alike.

    Where replicates or labels show lack of fit, uneven noise or common random numbers, intervals
    and `sample_y` add those errors to the posterior. Otherwise they are the posterior's own, and
    are monotone too. `summary` and the attributes always describe the posterior alone.

    Parameters
    ----------
    monotonic_cst : "auto", None, int, sequence or dict, default="auto"
        1 where the response never falls with an input, -1 where it never rises, 0 where it is free:
        one per input, one for all, or a dict by column that leaves the others free. None frees all
        inputs. "auto" takes directions from the data, and the posterior takes them as certain.
    interactions : "all", None or list of pairs of columns, default="all"
        The products of two inputs. With a factor, there is one for each level but the first.
    squares : "auto", None or list of columns, default="auto"
        The squared inputs. "auto" takes those with more than two values. A factor has no square.
    bounds : sequence of (low, high), one such pair, or dict by column, default=None
        The box. By default it is the range of the training rows.
    out_of_bounds : {"linear", "clip", "polynomial", "raise"}, default="linear"
        How each draw goes on outside the box. "linear" and "clip" are monotone everywhere.
    family : {"gaussian", "logit_normal"}, default="gaussian"
        The response: ``f + sigma * noise``, or the bounded count
        ``floor((max_count + 1) * expit(f + sigma * noise))``.
    max_count : int, default=None
        The largest possible count, for "logit_normal".
    max_count_feature : str or int, default=None
        Or the column that holds it for each row. It forms no term. Its sign and bounds are
        ignored, and a sequence of them may leave it out.
    prior : {"shrinkage", "flat"}, default="shrinkage"
        "shrinkage" learns how far to shrink the interactions and the squares, and works with any
        number of runs. "flat" is Ahrens's: uniform on the coefficients and on sigma.
    n_draws : int, default=1000
        The draws kept of each chain, after its warm-up.
    n_chains : int, default=4
        The independent chains.
    max_thin : int, default=16
        While the diagnostics are poor, the chains run twice as long and keep every other draw, up
        to this many steps per draw.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the chains.
    n_jobs : int, default=None
        How many chains run at once. It does not change the result.
    verbose : int, default=0
        1 shows a progress bar.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    intercept_samples_, sigma_samples_ : ndarray of shape (n_chains * n_draws,)
        Draws of the constant and of the deviation of the noise, chain after chain.
    coef_samples_ : ndarray of shape (n_chains * n_draws, n_terms)
        Draws of the linear terms, then interactions, then squares, in the units of `X`.
    intercept_, sigma_ : float
        Posterior means.
    coef_ : ndarray of shape (n_terms,)
        Posterior means.
    term_names_ : ndarray of shape (n_terms,)
        The names of the terms, such as "load" and "load policy[lifo]".
    rhat_, ess_ : ndarray of shape (n_terms + 2,)
        Rank-normalised split R-hat and the bulk effective sample size, of the intercept, each term
        and sigma.
    converged_ : bool
        Whether every R-hat is under 1.01 and every effective sample size at least 400.
    thin_ : int
        The steps taken per draw.
    min_slope_ : ndarray of shape (n_features,)
        The least of sign x derivative of f, over the box and all draws. NaN for a free input.
    monotonic_cst_ : ndarray of shape (n_features,)
        The signs used.
    bounds_ : ndarray of shape (n_features, 2)
        The box used.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    ConstrainedQuadraticRegressor : The single best surface.

    References
    ----------
    F. A. Ahrens (2015). Monotonic response surface estimation by constrained coefficients. Winter
    Simulation Conference. Sections 4 and 5.

    Examples
    --------
    >>> from sklearn_mono import BayesianQuadraticRegressor
    >>> from sklearn_mono.datasets import load_ahrens
    >>> X, y = load_ahrens(return_X_y=True)
    >>> model = BayesianQuadraticRegressor([1, 1, 1, 0, 0], random_state=0).fit(X, y)
    >>> model.predict_interval([[0, 0, 0, 0, 0]], coverage=0.9).round(1)
    array([[1.3, 1.8]])
    >>> bool(model.min_slope_[:3].min() >= 0), model.converged_
    (True, True)
    """

    _fit: FittedQuadratic[SurfaceDraws]

    def __init__(
        self,
        monotonic_cst: Any = "auto",
        *,
        interactions: Any = "all",
        squares: Any = "auto",
        bounds: Any = None,
        out_of_bounds: str = "linear",
        family: str = "gaussian",
        max_count: int | None = None,
        max_count_feature: str | int | None = None,
        prior: str = "shrinkage",
        n_draws: int = 1000,
        n_chains: int = 4,
        max_thin: int = 16,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.interactions = interactions
        self.squares = squares
        self.bounds = bounds
        self.out_of_bounds = out_of_bounds
        self.family = family
        self.max_count = max_count
        self.max_count_feature = max_count_feature
        self.prior = prior
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.max_thin = max_thin
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.categorical_features = categorical_features

    @whole_fit
    def fit(
        self, X: Table, y: Table, *, sample_weight: Table = None, replication: Table = None
    ) -> Self:
        """Draw from the posterior.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run.
        y : array-like of shape (n_runs,)
            The response.
        sample_weight : array-like of shape (n_runs,), default=None
            How many times each row counts. Larger weights narrow the posterior, as more runs do.
        replication : array-like of shape (n_runs,), default=None
            Runs with the same label used the same random numbers. Only the intervals use this.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_option("out_of_bounds", self.out_of_bounds, OUT_OF_BOUNDS)
        read_family(self.family, has_normal_noise)
        check_option("prior", self.prior, ["shrinkage", "flat"])
        check_number("n_draws", self.n_draws, low=MIN_DRAWS, integer=True)
        check_number("n_chains", self.n_chains, low=1, integer=True)
        check_number("max_thin", self.max_thin, low=1, integer=True)
        problem = read_problem(self, self._read_runs(X, y, sample_weight, replication))
        n_terms = len(problem.space.terms)
        n_kept = int(self.n_chains) * int(self.n_draws)
        POSTERIOR_TERMS.check(n_terms, "The surface has")
        POSTERIOR_VALUES.check(n_kept * (1 + n_terms), f"{n_kept:,} draws of the surface are")

        with one_blas_thread():
            draws = sample_posterior(
                problem,
                spawn_generators(self.random_state, self.n_chains),
                is_flat=self.prior == "flat",
                n_draws=self.n_draws,
                max_thin=self.max_thin,
                n_jobs=self.n_jobs,
                verbose=self.verbose,
            )
            surfaces = SurfaceDraws.of(problem.space, draws.intercept, draws.coef)
            intercepts, coefs = problem.space.in_user_units(surfaces.intercept, surfaces.coef)
            self._describe_columns(problem, surfaces.coef)

        self._fit = FittedQuadratic(self.family, problem.counts, surfaces)
        self.intercept_samples_ = intercepts
        self.coef_samples_ = coefs
        self.sigma_samples_ = draws.sigma
        self.intercept_ = float(intercepts.mean())
        self.coef_ = coefs.mean(axis=0)
        self.sigma_ = float(draws.sigma.mean())
        self.thin_ = draws.thin
        working = WorkingRuns.of(problem, surfaces.mean, self.sigma_)
        self._error = PosteriorError(
            working, surfaces, self.sigma_ if working.gain is None else 1.0
        )
        samples = np.column_stack([intercepts, coefs, draws.sigma])
        self._diagnose(samples.reshape(self.n_chains, self.n_draws, -1))
        return self

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the posterior of the coefficients.

        Parameters
        ----------
        alpha : float, default=0.05
            The posterior probability outside each interval.

        Returns
        -------
        Summary
            Means, deviations and central intervals, with "rhat" and "ess" in `extra`. `pvalue` is
            twice the posterior probability of the less likely sign.
        """
        check_is_fitted(self)
        check_alpha(alpha)
        draws = np.c_[self.intercept_samples_, self.coef_samples_]
        levels = [alpha / 2, 1 - alpha / 2]
        doubt = np.minimum((draws <= 0).mean(axis=0), (draws >= 0).mean(axis=0))
        lower, upper = np.quantile(draws, levels, axis=0)
        low, high = np.quantile(self.sigma_samples_, levels)
        return Summary(
            np.array(["intercept", *self.term_names_], dtype=object),
            draws.mean(axis=0),
            spread(draws),
            np.minimum(2 * doubt, 1.0),
            lower,
            upper,
            alpha,
            title=f"Bayesian quadratic surface, {self._fit.family_name}, from {len(draws):,} draws",
            notes=(
                f"sigma: {self.sigma_:.5g}, from {low:.5g} to {high:.5g}.",
                "pvalue is twice the posterior probability of the less likely sign. It is no test "
                "of a sign that the constraints impose.",
            ),
            extra={"rhat": self.rhat_[:-1].copy(), "ess": self.ess_[:-1].round()},
        )

    def _diagnose(self, draws: Matrix) -> None:
        self.rhat_, self.ess_ = diagnose(draws)
        self.converged_ = bool(self.rhat_.max() < MAX_RHAT and self.ess_.min() >= MIN_ESS)
        if not self.converged_:
            names = ["intercept", *self.term_names_, "sigma"]
            warn(
                f"The chains have not mixed: R-hat reaches {self.rhat_.max():.3f} "
                f"({names[self.rhat_.argmax()]}), and the effective sample size falls to "
                f"{self.ess_.min():.0f} ({names[self.ess_.argmin()]}); they should be under "
                f"{MAX_RHAT} and at least {MIN_ESS}. There are too few draws, or too few runs to "
                "tell the noise from the terms. Raise n_draws or max_thin, or use fewer terms.",
                ConvergenceWarning,
            )

    def _predict(self, X: Matrix) -> Vector:
        return self._posterior(X).mean()

    def _mean_law(self, X: Matrix) -> MeanLaw:
        return self._error.mean_law(self._posterior(X))

    def _run_law(self, X: Matrix) -> Law:
        return self._error.run_law(self._posterior(X))

    def _posterior(self, X: Matrix) -> PosteriorMeanLaw:
        return PosteriorMeanLaw(self._fit, self.sigma_samples_, X, self.out_of_bounds)
