"""The estimates that a fit keeps for its summary, each with its name, range and null value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from scipy import special
from sklearn.utils.validation import check_is_fitted

from sklearn_mono._inference.selection import SelectableMixin
from sklearn_mono._inference.summary import Summary, column_names, wald_summary
from sklearn_mono._inference.uncertainty import Uncertainty
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._saved import saved
from sklearn_mono._typing import Mask, Matrix, Table, Vector


@saved
@dataclass(frozen=True)
class Term:
    """A row of a summary. Its name is `label`, followed by that of the columns' term `index`.

    A parameter lies between `low` and `high`; one with a finite `high` has a finite `low` too. It
    is tested against `null`, or not at all if that is None.
    """

    label: str = ""
    index: int | None = None  # into `Columns.term_names`
    low: float = -np.inf
    high: float = np.inf
    null: float | None = 0.0
    is_collinear: bool = False
    power: float = 1.0  # with a null at `low`: 0.5 for a deviation, which is tested as a variance

    def name(self, term_names: Sequence[str]) -> str:
        """Name the row, given the names of all the columns' terms."""
        return self.label if self.index is None else self.label + term_names[self.index]


INTERCEPT = Term("intercept")


def column_terms(indices: Iterable[int], kept: Mask | None = None, label: str = "") -> list[Term]:
    """Make the rows of some of the columns' terms. `kept` is that of their `TermCoding`."""
    return [
        Term(label, int(index), is_collinear=kept is not None and not kept[place])
        for place, index in enumerate(indices)
    ]


@saved
@dataclass(frozen=True)
class ErrorsAlone:
    """Stands in for an `Uncertainty` of which an earlier release saved only a summary's part."""

    method: str
    note: str
    std_error: Vector
    df: Vector | float
    offset: Vector
    leans_on_model: Mask

    @property
    def covariance(self) -> Matrix:
        """Ask for a new fit."""
        raise AttributeError(
            "This model was saved by a release that kept only the standard errors. Fit it again "
            "for coef_covariance_."
        )


@saved
@dataclass(frozen=True)
class Coefficients:
    """Estimates in the user's units, with their uncertainty, in the order of `terms`."""

    terms: list[Term]
    estimate: Vector
    uncertainty: Uncertainty | ErrorsAlone
    title: str
    notes: list[str] = field(default_factory=list)  # beyond those on the errors and collinearity
    extra: dict[str, Vector] = field(default_factory=dict)

    def summary(self, term_names: Sequence[str], alpha: float) -> Summary:
        """Tabulate t intervals and tests, given the names of all the columns' terms."""
        names = [term.name(term_names) for term in self.terms]
        table = wald_summary(
            names,
            self.estimate,
            self.uncertainty.std_error,
            alpha,
            df=self.uncertainty.df,
            centre=self.estimate + self.uncertainty.offset,
            title=self.title,
            notes=self._all_notes(names),
        )
        df = np.broadcast_to(self.uncertainty.df, len(names))
        for row, term in enumerate(self.terms):
            if term.low > -np.inf:
                table.lower[row], table.upper[row], table.pvalue[row] = _within_range(
                    term, table.estimate[row], table.std_error[row], df[row], alpha
                )
        return replace(table, extra={name: values.copy() for name, values in self.extra.items()})

    def _all_notes(self, names: list[str]) -> list[str]:
        notes = [self.uncertainty.note]
        if collinear := _listed(names, [term.is_collinear for term in self.terms]):
            notes.append(
                f"Constant or collinear with earlier terms, and so fixed at 0: {collinear}."
            )
        if unjudged := _listed(names, self.uncertainty.leans_on_model):
            notes.append(
                "These terms rest on a single run or replication, and so have plug-in errors: "
                f"{unjudged}."
            )
        return notes + self.notes


class SummaryMixin(SelectableMixin):
    """Gives `summary` and `coef_covariance_` to an estimator whose `fit` sets `_coefficients`."""

    _coefficients: Coefficients
    _columns: Columns

    def summary(self, alpha: float = 0.05, *, feature_names: Table = None) -> Summary:
        """Tabulate the estimates, with their standard errors, intervals and tests.

        The interval of a bounded parameter, such as a dispersion, stays in its range. Its test is
        against the value that gives the simpler model, and is left out if there is none.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the level of the intervals.
        feature_names : sequence of str, default=None
            Names for the columns of `X`, such as ``pipeline[:-1].get_feature_names_out()``. By
            default those seen in `fit`.

        Returns
        -------
        Summary
            The arrays `terms`, `estimate`, `std_error`, `pvalue`, `lower` and `upper`.
        """
        check_is_fitted(self)
        names = self._columns.term_names(column_names(self, feature_names))
        return self._coefficients.summary(names, alpha)

    @property
    def coef_covariance_(self) -> Matrix:
        """The covariance of the estimates, in the order of ``summary().terms``."""
        check_is_fitted(self)
        return self._coefficients.uncertainty.covariance


def _listed(names: list[str], marked: Iterable[bool]) -> str:
    return ", ".join(dict.fromkeys(compress(names, marked)))


def _within_range(
    term: Term, estimate: float, std_error: float, df: float, alpha: float
) -> tuple[float, float, float]:
    """Find the ends of the interval of a bounded parameter, and its p-value.

    Both are taken on the log or logit scale. A null value at the lower end is infinitely far on
    that scale, yet must be within reach: then the interval is cut there, and the test is one-sided.
    """
    steps = special.stdtrit(df, alpha / 2) * np.array([1.0, -1.0])
    above, width = np.float64(estimate - term.low), term.high - term.low
    null = np.float64(np.nan if term.null is None else term.null - term.low)
    with np.errstate(all="ignore"):  # an estimate at an end of the range has no interval
        if null == 0:
            base = above ** (1 / term.power)
            spread = std_error / term.power * above ** (1 / term.power - 1)
            ends = np.minimum(np.maximum(base + steps * spread, 0) ** term.power, width)
            pvalue = special.stdtr(df, -base / spread)
        elif np.isinf(width):
            spread = std_error / above
            ends = above * np.exp(steps * spread)
            pvalue = 2 * special.stdtr(df, -abs(np.log(above / null)) / spread)
        else:
            log_odds = special.logit(above / width)
            spread = std_error / above / (1 - above / width)
            ends = width * special.expit(log_odds + steps * spread)
            pvalue = 2 * special.stdtr(df, -abs(log_odds - special.logit(null / width)) / spread)
    return term.low + ends[0], term.low + ends[1], float(pvalue)
