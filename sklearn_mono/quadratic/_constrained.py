"""The constrained quadratic estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from sklearn_mono._base import whole_fit
from sklearn_mono._families import ExponentialFamily, Gaussian, Parameters, read_family
from sklearn_mono._inference.criteria import LikelihoodMixin
from sklearn_mono._inputs.counts import require_as_in_fit
from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._inputs.runs import read_vector, read_weights
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._prediction.family_laws import (
    FamilyLaw,
    LinkLaw,
    RunClass,
    StandIn,
    negative_binomial_run,
    overdispersed_run,
)
from sklearn_mono._prediction.laws import Law, MeanLaw
from sklearn_mono._prediction.surface_error import SurfaceError
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.quadratic._intervals import OptimumError
from sklearn_mono.quadratic._linearization import WorkingRuns
from sklearn_mono.quadratic._model import (
    FittedQuadratic,
    QuadraticProblem,
    SurfaceEstimator,
    has_concave_likelihood,
    read_problem,
)
from sklearn_mono.quadratic._optimum import BestSurface, fit_counts, fit_gaussian, pad_counts
from sklearn_mono.quadratic._surface import OUT_OF_BOUNDS, QuadraticSurface


class ConstrainedQuadraticRegressor(LikelihoodMixin, SurfaceEstimator):
    """The best quadratic response surface that is monotone over a box.

    The model is ``f(x) = a0 + sum a_j x_j + sum b_jk x_j x_k + sum c_j x_j**2``. Its slope in an
    input is affine, so it keeps its sign over the box exactly when it does at the worst vertex. The
    fit is the exact optimum under that condition: least squares, or maximum likelihood for counts
    and proportions. With fewer runs than terms it is the optimum with the smallest second-order
    terms.

    A factor has one effect per level, and interacts with the other inputs. The signs hold at every
    level, and no prediction depends on which is the baseline. An ordered category may have a sign.

    Intervals allow for uneven noise, common random numbers, binding constraints, undetermined terms
    and the lack of fit that the runs reveal. Their ends, and the draws, need not be monotone.

    Parameters
    ----------
    monotonic_cst : "auto", None, int, sequence or dict, default="auto"
        1 where the response never falls with an input, -1 where it never rises, 0 where it is free:
        one per input, one for all, or a dict by column that leaves the others free. None frees all
        inputs. "auto" takes directions from the data, and frees an input that contradicts both.
    interactions : "all", None or list of pairs of columns, default="all"
        The products of two inputs. With a factor, there is one for each level but the first.
    squares : "auto", None or list of columns, default="auto"
        The squared inputs. "auto" takes those with more than two values. A factor has no square.
    bounds : sequence of (low, high), one such pair, or dict by column, default=None
        The box. By default it is the range of the training rows.
    out_of_bounds : {"linear", "clip", "polynomial", "raise"}, default="linear"
        How to predict outside the box. "linear" goes on from the nearest point of the box with each
        input's flattest slope, and "clip" stays level: both are monotone everywhere. "polynomial"
        evaluates the quadratic, which may turn back.
    alpha : float or "auto", default=0.0
        A ridge penalty on the second-order terms, in units that code the box as [-1, 1]. "auto"
        chooses it by restricted maximum likelihood. It is added to the sum of squares or to the
        deviance; for "logit_normal" it weighs the terms over sigma.
    family : {"gaussian", "binomial", "poisson", "logit_normal"}, default="gaussian"
        The response: normal about f, a proportion with the logit f, a count with the log mean f,
        or the bounded count ``floor((max_count + 1) * expit(f + sigma * noise))``.
    exposure_feature : str or int, default=None
        For "poisson", a column of positive exposures, such as the length of each run. The mean is
        the exposure times exp(f). It forms no term, and its sign and bounds are ignored.
    max_count : int, default=None
        The largest possible count, for "logit_normal".
    max_count_feature : str or int, default=None
        Or the column that holds it for each row. It forms no term. Its sign and bounds are
        ignored, and a sequence of them may leave it out.
    categorical_features : "from_dtype", list of columns or None, default="from_dtype"
        The factors. Text, category and enum columns are factors, and a list marks further ones.

    Attributes
    ----------
    intercept_ : float
        The constant a0.
    coef_ : ndarray of shape (n_terms,)
        Linear terms, then interactions, then squares, in the units of `X`.
    term_names_ : ndarray of shape (n_terms,)
        Their names, such as "load", "policy[lifo]", "load policy[lifo]" and "load^2".
    min_slope_ : ndarray of shape (n_features,)
        The least of sign x derivative of f over the box. It is never negative, which proves the
        surface monotone. NaN for a free input. For an ordered category it is the least step from
        a level to the next.
    monotonic_cst_ : ndarray of shape (n_features,)
        The signs used.
    bounds_ : ndarray of shape (n_features, 2)
        The box used.
    alpha_ : float
        The penalty used.
    sigma_ : float or None
        The likeliest deviation of the normal noise. None for "binomial" and "poisson".
    log_likelihood_ : float
        That of the training runs, with all constants and without the penalty.
    n_parameters_ : int
        The coefficients that the design points tell apart, and sigma. Neither constraints nor the
        ridge are discounted.
    aic_, bic_ : float
        The information criteria.
    n_iter_ : int
        The Newton steps taken, which is 1 for "gaussian".
    converged_ : bool
        Whether they ended at a finite maximum.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    BayesianQuadraticRegressor : The posterior of the same surface.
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
    >>> counts = ConstrainedQuadraticRegressor(1, family="poisson").fit(X, [1, 4, 9, 7])
    >>> counts.predict([[2], [3]]).round(1)
    array([7.1, 8.8])
    """

    __metadata_request__fit = {"trials": True}

    _fit: FittedQuadratic[QuadraticSurface]

    def __init__(
        self,
        monotonic_cst: Any = "auto",
        *,
        interactions: Any = "all",
        squares: Any = "auto",
        bounds: Any = None,
        out_of_bounds: str = "linear",
        alpha: float | str = 0.0,
        family: str = "gaussian",
        exposure_feature: str | int | None = None,
        max_count: int | None = None,
        max_count_feature: str | int | None = None,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.interactions = interactions
        self.squares = squares
        self.bounds = bounds
        self.out_of_bounds = out_of_bounds
        self.alpha = alpha
        self.family = family
        self.exposure_feature = exposure_feature
        self.max_count = max_count
        self.max_count_feature = max_count_feature
        self.categorical_features = categorical_features

    @whole_fit
    def fit(
        self,
        X: Table,
        y: Table,
        *,
        sample_weight: Table = None,
        trials: Table = None,
        replication: Table = None,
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
        trials : array-like of shape (n_runs,), default=None
            For "binomial", the trials of which `y` is a proportion. By default one.
        replication : array-like of shape (n_runs,), default=None
            Runs with the same label used the same random numbers. Only the intervals use this.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_option("out_of_bounds", self.out_of_bounds, OUT_OF_BOUNDS)
        check_number("alpha", self.alpha, low=0, options=["auto"])
        family = read_family(self.family, has_concave_likelihood)
        runs = self._read_runs(X, y, sample_weight, replication)
        has_trials = trials is not None
        trials = family.read_trials(trials, runs.kept)
        problem = read_problem(self, runs, trials)

        alpha = None if self.alpha == "auto" else float(self.alpha)
        with one_blas_thread():
            if isinstance(family, Gaussian):
                best = fit_gaussian(problem.points, problem.space, alpha)
            else:
                best = fit_counts(problem, alpha)

        surface = best.surface
        self._fit = FittedQuadratic(self.family, problem.counts, surface, has_trials)
        self._error = self._prepare_error(problem, best, trials)
        self._describe_columns(problem, surface.coef)
        intercept, self.coef_ = problem.space.in_user_units(surface.intercept, surface.coef)
        self.intercept_ = float(intercept)
        self.alpha_ = best.alpha
        self.n_iter_ = best.n_iter
        self.converged_ = best.converged
        self.sigma_ = best.sigma if family.fits_dispersion else None
        self._store_likelihood(
            self._training_likelihood(problem, trials),
            best.rank + family.fits_dispersion,
            float(runs.weights.sum()),
        )
        return self

    def predict_gradient(self, X: Table) -> Matrix:
        """Differentiate `predict`.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            Points in the box or, as `out_of_bounds` allows, beyond it.

        Returns
        -------
        ndarray of shape (n, n_features)
            The slope in each input, and 0 for a factor or a `max_count_feature`.
        """
        query = self._read_query(X)
        fit = self._fit
        rows = query.rows
        slopes = np.zeros(rows.shape)
        slopes[:, fit.counts.inputs] = fit.surface.gradient(fit.inputs(rows), self.out_of_bounds)
        if (exposure := fit.counts.exposure) is not None:
            slopes[:, exposure] = 1 / rows[:, exposure]  # the slope of the offset
        if fit.family.link != "identity":
            slopes *= fit.family.mean_slope(self._parameters(rows))[:, None]
        return query.mean(slopes)

    def log_likelihood(
        self,
        X: Table,
        y: Table,
        *,
        sample_weight: Table = None,
        trials: Table = None,
        replication: Table = None,
    ) -> float:
        """Sum the log-likelihood of any runs, such as held-out ones.

        Parameters
        ----------
        X, y, sample_weight, trials, replication
            As for `fit`.

        Returns
        -------
        float
            The sum, with all constants.
        """
        query = self._read_query(X)
        fit = self._fit
        require_as_in_fit(self, "trials", trials, fitted_with=fit.has_trials)
        weights = read_weights(sample_weight, len(query))
        kept = weights > 0
        all_trials = np.ones(len(query))
        all_trials[kept] = fit.family.read_trials(trials, kept)

        scored = query.repeat(kept)
        y = query.repeat(read_vector(y, len(query), "y"))[scored]
        at = replace(self._parameters(query.rows[scored]), trials=query.repeat(all_trials)[scored])
        fit.family.check(y, at.limits)
        densities = np.zeros(len(scored))
        densities[scored] = fit.family.log_density(y, at)
        return float(weights @ query.log_mean(densities))

    def _prepare_error(
        self, problem: QuadraticProblem, best: BestSurface, trials: Vector
    ) -> OptimumError:
        """Keep the runs about the optimum or, if that is at infinity, about a padded fit."""
        typical = 1.0
        if self._fit.has_trials:
            weights = problem.runs.weights
            typical = float(np.quantile(trials, 0.5, weights=weights, method="inverted_cdf"))
        is_padded = not best.is_finite and isinstance(problem.family, ExponentialFamily)
        if is_padded:
            padded = read_problem(self, pad_counts(problem, trials, best.rank), trials)
            problem = replace(padded, space=problem.space)
            with one_blas_thread():
                best = fit_counts(problem, best.alpha)
        return OptimumError(
            WorkingRuns.of(problem, best.surface, best.sigma, trials),
            has_ridge=best.alpha > 0,
            fits_dispersion=problem.family.fits_dispersion,
            is_finite=best.is_finite,
            trials=typical,
            is_padded=is_padded,
        )

    def _predict(self, X: Matrix) -> Vector:
        return self._fit.family.mean(self._parameters(X))

    def _mean_law(self, X: Matrix) -> MeanLaw:
        family = self._fit.family
        error = self._error
        at = self._parameters(X, error.working.surface)
        law = LinkLaw.of_family(self._surface_error(X), family, at)
        return StandIn(law, family.mean(at), self._predict(X)) if error.is_padded else law

    def _run_law(self, X: Matrix) -> Law:
        family = self._fit.family
        error = self._error
        if isinstance(family, Gaussian):
            sources = error.sources
            return sources.noise.law(self._predict(X), X, self._mean_law(X), sources.misfit_share)
        at = replace(self._parameters(X, error.working.surface), trials=error.trials)
        if isinstance(family, ExponentialFamily):
            ratio = error.variance_ratio(self._fit.inputs(X), at.eta - self._fit.counts.offset(X))
            if error.working.runs.is_scrutinised and not family.has_trials:
                return FamilyLaw([negative_binomial_run(at, self._surface_error(X), ratio)])
            return FamilyLaw([overdispersed_run(family, at, self._surface_error(X), ratio)])
        of_eta = self._surface_error(X, with_form=False)  # sigma has absorbed the lack of fit
        at = replace(at, dispersion=at.dispersion * error.sigma_factor)
        return FamilyLaw([RunClass(family, at, of_eta, dispersion_error=error.sigma_error)])

    def _surface_error(self, X: Matrix, *, with_form: bool = True) -> SurfaceError:
        inputs = self._fit.inputs(X)
        error = self._error
        f = error.working.surface.value(inputs, self.out_of_bounds)
        return error.at(inputs, f, with_form=with_form)

    def _parameters(self, X: Matrix, surface: QuadraticSurface | None = None) -> Parameters:
        f = (surface or self._fit.surface).value(self._fit.inputs(X), self.out_of_bounds)
        return self._fit.parameters(X, f, self.sigma_ or 1.0)

    def _training_likelihood(self, problem: QuadraticProblem, trials: Vector) -> float:
        """Sum the log-likelihood as it was maximised, also for runs outside the box."""
        runs = problem.runs
        sigma = self.sigma_ or 1.0
        if isinstance(problem.family, Gaussian):
            return -float(runs.weights.sum() * (np.log(sigma) + np.log(2 * np.pi * np.exp(1)) / 2))
        f = self._fit.surface.value(problem.points.X, "polynomial")[problem.points.index]
        at = replace(self._fit.parameters(runs.X, f, sigma), trials=trials)
        return float(runs.weights @ problem.family.log_density(runs.y, at))
