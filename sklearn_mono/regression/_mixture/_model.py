"""A mixture in the user's terms: the roles of its columns, its runs, and its fitted classes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import special

from sklearn_mono._families import ExponentialFamily, Parameters, make_family
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.counts import CountColumns
from sklearn_mono._inputs.design_points import dense_ranks, group_rows
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.query import Query
from sklearn_mono._inputs.runs import read_labels
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Table, Vector
from sklearn_mono.regression._linear import CentredLinear, read_features, read_mean_features


@saved
@dataclass(frozen=True)
class MixtureRoles:
    """The terms of each kind, as indices into those of all the columns."""

    counts: CountColumns
    mean: Indices
    shared: Mask  # of the mean terms
    concomitant: Indices

    @classmethod
    def resolve(
        cls, columns: Columns, family: str, mean: Any, shared: Any, concomitant: Any, exposure: Any
    ) -> "MixtureRoles":
        """Validate the estimator's `*_features` and `exposure_feature`."""
        if exposure is not None and make_family(family).link != "log":
            raise ValueError(
                "exposure_feature multiplies the mean, so it needs the log link of the poisson or "
                f"gamma family; the family is {family!r}. Make that column an ordinary input."
            )
        counts = CountColumns.resolve(columns, exposure_feature=exposure)
        mean = read_mean_features(counts, mean)
        shared = read_features(columns, shared, "shared_features")
        for j in np.setdiff1d(shared, mean):
            raise ValueError(
                f"shared_features lists {columns.label(j)}, which is not among the mean_features. "
                "Add it there."
            )
        positions = read_features(columns, concomitant, "concomitant_features")
        terms = columns.terms_of(mean)
        is_shared = np.isin(columns.owners[terms], shared)
        return cls(counts, terms, is_shared, columns.terms_of(positions))

    @property
    def columns(self) -> Columns:
        """The columns of X."""
        return self.counts.columns

    @property
    def order(self) -> Indices:
        """The order of the mean terms that puts the shared ones last."""
        return np.argsort(self.shared, kind="stable")

    def check_concomitants(self, X: Matrix, unit: Indices | None) -> None:
        """Refuse a concomitant column that varies within a unit."""
        if unit is None:
            return
        positions = self.columns.owners[self.concomitant]
        for j in positions[varies_within_units(X[:, positions], unit)]:
            raise ValueError(
                f"concomitant_features lists {self.columns.label(j)}, which varies within a unit. "
                "A unit has one class, so give it one value, such as its mean."
            )


@dataclass(frozen=True)
class MixtureRuns:
    """The runs as they were given, but for those without weight."""

    X: Matrix
    y: Vector
    weights: Vector
    trials: Vector
    unit: Indices | None  # 0, 1, 2, ...; None where every row is a unit


@saved
@dataclass(frozen=True)
class Components:
    """The linear predictors, the log-odds against the first component, and the scales."""

    mean: CentredLinear
    odds: CentredLinear
    scale: Vector


@saved
@dataclass(frozen=True)
class MixturePredictor:
    """A fitted mixture. Its results have a row for each row of X, and a column per component."""

    family_name: str
    link: str | None
    roles: MixtureRoles
    components: Components
    latent_unit: str
    had_unit: bool
    had_trials: bool

    @property
    def family(self) -> ExponentialFamily:
        """The family of that name."""
        return cast(ExponentialFamily, make_family(self.family_name, self.link))

    def log_prior(self, X: Matrix) -> Matrix:
        """Compute the log-probability of each class before the response is seen."""
        odds = self.components.odds(self.roles.columns.expand(X)[:, self.roles.concomitant])
        return special.log_softmax(odds, axis=1)

    def eta(self, X: Matrix) -> Matrix:
        """Compute the linear predictor of each component."""
        terms = self.roles.columns.expand(X)[:, self.roles.mean]
        return self.components.mean(terms) + self.roles.counts.offset(X)[:, None]

    def means(self, X: Matrix) -> Matrix:
        """Compute the mean of each component."""
        return self.family.mean(Parameters(self.eta(X), self.components.scale))

    def membership(self, query: Query, rows: MixtureRuns) -> Matrix:
        """Compute the probability of each class, given all runs of a row's unit."""
        membership = special.softmax(self._log_joint(query, rows), axis=1)
        return membership if rows.unit is None else membership[rows.unit]

    def log_likelihood(self, query: Query, rows: MixtureRuns) -> float:
        """Sum the log-likelihood of the units."""
        logs = special.logsumexp(self._log_joint(query, rows), axis=1)
        return float(rows.weights @ logs if rows.unit is None else logs.sum())

    def _log_joint(self, query: Query, rows: MixtureRuns) -> Matrix:
        """Compute the log of each class's probability times the density of each unit under it."""
        trials = query.repeat(rows.trials)[:, None]
        at = Parameters(self.eta(query.rows), self.components.scale, trials=trials)
        density = self.family.log_density(query.repeat(rows.y)[:, None], at)
        prior = self.log_prior(query.rows)
        if rows.unit is None:
            return query.log_mean(prior + density)
        heads = np.unique(rows.unit, return_index=True)[1]
        totals = [np.bincount(rows.unit, rows.weights * logs) for logs in query.log_mean(density).T]
        return query.log_mean(prior)[heads] + np.column_stack(totals)


def read_units(unit: Table, latent_unit: str, X: Matrix, kept: Mask) -> Indices | None:
    """Code the unit of each kept row, whose inputs are `X`. None makes every row a unit."""
    labels = read_labels(unit, len(kept), "unit")
    if latent_unit == "row":
        return None if labels is None else dense_ranks(labels[kept])
    if labels is not None:
        raise ValueError(
            'unit and latent_unit="design_point" both say which rows share a class. Leave out '
            'unit, or set latent_unit="row".'
        )
    return group_rows(X)[1]


def varies_within_units(values: Matrix, unit: Indices) -> Mask:
    """Mark the columns that have several values in some unit."""
    heads = np.unique(unit, return_index=True)[1]
    return np.any(values != values[heads[unit]], axis=0)


def read_sizes(n_components: Any) -> list[int]:
    """Validate one number of components, or several."""
    several = isinstance(n_components, Iterable) and not isinstance(n_components, str)
    sizes = list(n_components) if several else [n_components]
    if not sizes:
        raise ValueError("n_components is empty. Give a number of classes, or candidates for it.")
    for size in sizes:
        check_number("n_components", size, low=1, integer=True)
    return list(dict.fromkeys(map(int, sizes)))
