"""A count model: which columns enter which of its parts, and what a fit keeps of those."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from sklearn_mono._families import CountFamily, Parameters, make_family
from sklearn_mono._families.zeros import ZERO_PARTS, WithZeros, with_zeros
from sklearn_mono._inputs.counts import CountColumns
from sklearn_mono._inputs.parameters import check_option
from sklearn_mono._inputs.runs import Runs, read_per_row
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Table, Vector
from sklearn_mono.regression._linear import CentredLinear, read_features, read_mean_features

WIDEST_LOG_DISPERSION = 50.0  # beyond it, a family is as good as its limit


@dataclass(frozen=True)
class CountRoles:
    """The terms of the mean, of the zero part and of the dispersion."""

    counts: CountColumns
    zeros: str | None
    mean: Indices
    zero: Indices
    dispersion: Indices

    @classmethod
    def resolve(cls, model: Any, runs: Runs) -> "CountRoles":
        """Validate the parameters of a `CountRegressor` that name columns."""
        columns = runs.columns
        counts = CountColumns.resolve(
            columns,
            exposure_feature=model.exposure_feature,
            max_count=model.max_count,
            max_count_feature=model.max_count_feature,
        )
        mean = read_mean_features(counts, model.mean_features)
        zero = read_features(columns, model.zero_features, "zero_features")
        dispersion = read_features(columns, model.dispersion_features, "dispersion_features")
        check_option("zeros", model.zeros, [None, *ZERO_PARTS])
        if model.zeros is None and len(zero):
            raise ValueError(
                "zero_features are the inputs of a zero part, but zeros=None gives the model none. "
                'Set zeros="inflated" or zeros="hurdle".'
            )
        return cls(counts, model.zeros, *map(columns.terms_of, (mean, zero, dispersion)))


@saved
@dataclass(frozen=True)
class CountPart:
    """A fitted linear function of some of the columns' terms."""

    indices: Indices
    linear: CentredLinear

    def __call__(self, terms: Matrix) -> Vector:
        return self.linear(terms[:, self.indices])

    def design(self, terms: Matrix) -> Matrix:
        """Differentiate the function in its level and its coefficients."""
        return self.linear.design(terms[:, self.indices])


@saved
@dataclass(frozen=True)
class CountPredictor:
    """The distribution of a count at any row of X."""

    family_name: str
    roles: CountColumns
    mean: CountPart
    dispersion: float
    gain: float  # of the log-likelihood, over the Poisson fit
    zeros: str | None = None
    zero: CountPart | None = None
    log_dispersion: CountPart | None = None  # overrides `dispersion`
    n_runs: float = math.inf  # by which `gain` is judged; formats 1 and 2 did not keep it

    @property
    def family(self) -> CountFamily:
        """The family of that name."""
        return cast(CountFamily, make_family(self.family_name))

    @property
    def distribution(self) -> CountFamily | WithZeros:
        """The family with its zero part."""
        return with_zeros(self.family, self.zeros)

    def at(self, X: Matrix) -> Parameters:
        """Describe the distribution at each row."""
        terms = self.roles.columns.expand(X)
        eta = self.mean(terms) + self.roles.offset(X)
        zero = None if self.zero is None else self.zero(terms)
        at = Parameters(eta, self.dispersion, self.roles.limits(X), zero=zero)
        if self.log_dispersion is None:
            return at
        assert self.family.dispersion is not None
        logs = self.log_dispersion(terms).clip(-WIDEST_LOG_DISPERSION, WIDEST_LOG_DISPERSION)
        return replace(at, dispersion=np.minimum(np.exp(logs), self.family.dispersion.largest))


@saved
@dataclass(frozen=True)
class CountPrecision:
    """How far each fitted part may be off.

    The parts are keyed by their row of a jet, and the dispersion is in logs. A matrix has a row for
    the level of its part and one for each coefficient. Its columns are shared by all parts.
    """

    root: dict[int, Matrix]  # of the covariance
    endless: dict[int, Matrix]  # directions in which the likelihood has no finite maximum
    df: float
    dispersion_error: float  # the typical standard error of its log; infinite if it is undetermined


def read_censored(censored: Table, kept: Mask) -> Mask | None:
    """Validate the flags of the kept rows. They are None if no such row is censored."""
    if censored is None:
        return None
    flags = read_per_row(censored, len(kept), "censored")
    if (invalid := (flags != 0) & (flags != 1)).any():
        raise ValueError(
            f"censored must hold one flag per row, but row {invalid.argmax()} has "
            f"{flags[invalid][0]:g}. It is true where the count is only known to be at least y, as "
            "in censored=y >= capacity."
        )
    return flags[kept] == 1 if flags[kept].any() else None


def check_identified(
    family: CountFamily, roles: CountRoles, runs: Runs, censored: Mask | None
) -> None:
    """Refuse a zero part, a dispersion model or censoring that leaves the model undetermined."""
    if roles.zeros is None and not len(roles.dispersion) and censored is None:
        return
    if not family.has_likelihood:
        raise ValueError(
            "zeros, dispersion_features and censored need a likelihood, but this family states "
            'only a mean and a variance. Use "negative_binomial" or "com_poisson".'
        )
    if len(roles.dispersion) and family.dispersion is None:
        raise ValueError(
            "dispersion_features model a dispersion, but the variance of this family is fixed by "
            'its mean. Use "negative_binomial", "com_poisson" or "poisson_lognormal".'
        )
    exact = runs.y if censored is None else runs.y[~censored]
    if not len(exact):
        raise ValueError(
            "Every count is censored, so nothing bounds the mean from above and it cannot be "
            "identified. censored is true only where the count may be larger than y."
        )
    if roles.zeros is not None and not exact.any():
        raise ValueError(
            f'zeros="{roles.zeros}" cannot be identified without an exact count above 0: nothing '
            "tells the zero part from the counts. Use zeros=None."
        )

    limits = roles.counts.limits(runs.X)
    highest = np.inf if limits is None else limits.max()
    if exact.max() < runs.y.max():  # all counts from the highest bound on look alike
        highest = runs.y.max()
    n_parts = 1 + (roles.zeros is not None) + family.fits_dispersion
    if highest < n_parts:
        raise ValueError(
            f"With its limit or censoring, a run tells apart only the counts 0 to {highest:g}. "
            f"That fixes {highest:g} of this model's {n_parts} parts (of mean, zeros and "
            'dispersion), so it cannot be identified. Use zeros=None or family="poisson".'
        )
