"""Which columns enter which part of a count model, and whether the runs can identify the parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_mono._families import CountFamily
from sklearn_mono._families.zeros import ZERO_PARTS
from sklearn_mono._inputs.counts import CountColumns
from sklearn_mono._inputs.parameters import check_option
from sklearn_mono._inputs.runs import Runs, read_per_row
from sklearn_mono._typing import Indices, Mask, Table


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

        def read(parameter: str, default: Indices) -> Indices:
            value = getattr(model, parameter)
            return default if value is None else columns.positions(value, parameter)

        mean = read("mean_features", counts.inputs)
        zero = read("zero_features", mean[:0])
        dispersion = read("dispersion_features", mean[:0])
        if len(others := np.setdiff1d(mean, counts.inputs)):
            raise ValueError(
                f"mean_features gives {columns.label(others[0])}, which as an exposure or a limit "
                "forms no term. To use it as an input too, add a copy of it to X."
            )
        check_option("zeros", model.zeros, [None, *ZERO_PARTS])
        if model.zeros is None and len(zero):
            raise ValueError(
                "zero_features are the inputs of a zero part, but zeros=None gives the model none. "
                'Set zeros="inflated" or zeros="hurdle".'
            )
        return cls(counts, model.zeros, *map(columns.terms_of, (mean, zero, dispersion)))

    def is_plain(self, censored: Mask | None) -> bool:
        """Whether the model has no zero part, one dispersion, and exact counts."""
        return self.zeros is None and not len(self.dispersion) and censored is None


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
