"""The monotone Gaussian-process classifier."""

from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from sklearn_mono._base import whole_fit
from sklearn_mono._inputs.classes import find_classes, read_classes, successes
from sklearn_mono._prediction.laws import Law
from sklearn_mono._prediction.mixins import WithIntervals
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.gaussian_process._family_laws import ThroughLink
from sklearn_mono.gaussian_process._monotone import MonotoneGPRegressor

REPORTED = ["kernel_weights_", "length_scale_", "max_violation_", "monotonic_cst_", "bounds_"]


class MonotoneGPClassifier(ClassifierMixin, WithIntervals):
    """A Gaussian-process emulator of a chance that rises or falls with the inputs as stated.

    The logit of the probability of ``classes_[1]`` is ``f(t(x))``, with an increasing warp t of
    each input, and a trend plus a Gaussian process f. This is `MonotoneGPRegressor` with
    ``family="binomial"`` and one trial a run. Intervals and draws are those of the probability.

    Parameters
    ----------
    monotonic_cst : "auto", None, int, sequence or dict, default="auto"
        1 where the probability never falls with an input, -1 where it never rises, 0 where it is
        free: one per input, one for all, or a dict by column that leaves the others free. None
        gives the unconstrained process. "auto" holds that to the signs that it all but keeps.
    kernel : str, default="auto"
        A name fixes one of the kernels of `MonotoneGPRegressor`. "auto" averages over them if the
        design points have several runs each, and otherwise takes "radial_matern52".
    input_warping : "auto" or None, default="auto"
        "auto" learns a shifted logarithm of each input, concave or convex.
    bounds : sequence of (low, high), one such pair, or dict by column, default=None
        The box in which you will predict. By default it is the range of the training rows. Further
        out, the logit goes on along straight lines that keep the signs.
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
    classes_ : ndarray of shape (2,)
        The labels. If all runs gave 0, or all gave 1, they are still both.
    kernel_weights_ : dict of float
        The posterior weight of each kernel that was tried, by name.
    length_scale_ : ndarray of shape (n_features,)
        The posterior mean under the weightiest kernel, in the units of `X` after their warp.
    max_violation_ : float
        The largest move of the probability against a sign that a search of the box found.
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
    MonotoneGPRegressor : The same model for shares of several trials.
    HeteroskedasticProbit : A linear model with coefficients to report.

    References
    ----------
    H. Nickisch and C. E. Rasmussen (2008). Approximations for binary Gaussian process
    classification. Journal of Machine Learning Research 9, 2035-2078.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import MonotoneGPClassifier
    >>> rng = np.random.default_rng(0)
    >>> load = rng.random((80, 1))
    >>> outcome = np.where(rng.random(80) < load[:, 0] ** 2, "overflow", "no overflow")
    >>> model = MonotoneGPClassifier(1, random_state=0).fit(load, outcome)
    >>> model.predict([[0.2], [0.95]]).tolist()
    ['no overflow', 'overflow']
    >>> [[low, high]] = model.predict_interval([[0.5]])
    >>> bool(low < 0.25 < high)
    True
    """

    def __init__(
        self,
        monotonic_cst: Any = "auto",
        *,
        kernel: str = "auto",
        input_warping: str | None = "auto",
        bounds: Any = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.kernel = kernel
        self.input_warping = input_warping
        self.bounds = bounds
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.categorical_features = categorical_features

    @whole_fit
    def fit(
        self, X: Table, y: Table, *, sample_weight: Table = None, replication: Table = None
    ) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run.
        y : array-like of shape (n_runs,)
            The outcome, as any two labels.
        sample_weight : array-like of shape (n_runs,), default=None
            How many runs each row stands for, which need not be whole.
        replication : array-like of shape (n_runs,), default=None
            Runs with the same label used the same random numbers.

        Returns
        -------
        self
            The fitted estimator.
        """
        runs = self._read_runs(X, y, sample_weight, replication, read_classes)
        both = np.array([0, 1]).astype(runs.y.dtype)
        is_binary = runs.y.dtype.kind in "biuf" and np.isin(runs.y, both).all()
        self.classes_ = both if is_binary else find_classes(runs.y)
        process = MonotoneGPRegressor(family="binomial", **self.get_params(deep=False))
        process._columns = runs.columns
        won = successes(runs.y, self.classes_).astype(float)
        self._process = process._fit_runs(replace(runs, y=won))
        for name in REPORTED:
            setattr(self, name, getattr(process, name))
        return self

    def predict_log_proba(self, X: Table) -> Matrix:
        """Compute the logarithm of `predict_proba`, which stays accurate far into the tails."""
        query = self._read_query(X)
        logit = self._mean_law(query.rows).predicted_eta
        return query.log_mean(log_expit(np.column_stack([-logit, logit])))

    def predict_proba(self, X: Table) -> Matrix:
        """Compute the probability of each class, with one column for each of `classes_`."""
        return np.exp(self.predict_log_proba(X))

    def decision_function(self, X: Table) -> Vector:
        """Compute the logit of the probability of the second class."""
        return np.diff(self.predict_log_proba(X))[:, 0]

    def predict(self, X: Table) -> NDArray[Any]:
        """Give the likelier class of each row."""
        won = self.decision_function(X) > 0
        return self.classes_[won.astype(np.intp)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _mean_law(self, X: Matrix) -> ThroughLink:
        return cast(ThroughLink, self._process._mean_law(X))

    def _run_law(self, X: Matrix) -> Law:
        raise ValueError(
            'MonotoneGPClassifier has no kind="run", since a run is one of two classes. Use '
            f'kind="mean" for the probability of {self.classes_.tolist()[1]!r}.'
        )
