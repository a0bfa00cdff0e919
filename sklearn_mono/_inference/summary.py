"""Tables of results, and the table of coefficients."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._typing import Vector

COLUMNS = ("estimate", "std_error", "pvalue", "lower", "upper")
LEAST_PRINTED = 1e-4  # p-value


@dataclass(frozen=True)
class PrintedTable:
    """A frame between a title and notes, as text or as HTML. NaN prints as a dash.

    `formats` has a function that writes the numbers of each column to show.
    """

    title: str
    frame: pd.DataFrame
    formats: Mapping[str, Callable[[float], str]]
    notes: Iterable[str] = ()

    def text(self) -> str:
        """Write the table, with at least two spaces before each column."""
        cells = self._cells()
        widths = {heading: len(heading) + 1 for heading in cells}
        table = cells.to_string(col_space=widths)
        return "\n".join(filter(None, [self.title, table, *self.notes]))

    def html(self) -> str:
        """Write the table, with a paragraph for the title and for each note."""
        title, *notes = (f"<p>{escape(line)}</p>" for line in [self.title, *self.notes])
        return "".join([title, self._cells().to_html(border=0), *notes])

    def _cells(self) -> pd.DataFrame:
        written = {
            heading: ["-" if np.isnan(value) else write(value) for value in self.frame[heading]]
            for heading, write in self.formats.items()
        }
        rows = self.frame.index
        # As the name of the columns, the heading of the rows needs no line of its own.
        return pd.DataFrame(written, rows.map(str).rename(None)).rename_axis(columns=rows.name)


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """The result of `summary`, with a row per term. It prints as text, and as HTML in a notebook.

    Attributes
    ----------
    terms : ndarray of str
        The name of each row.
    estimate, std_error : ndarray
        The estimates and their standard errors. An error that the data do not determine is NaN,
        prints as a dash, and is explained in `notes`.
    pvalue : ndarray
        For the hypothesis that the term is zero, or for a dispersion that the counts are Poisson.
    lower, upper : ndarray
        The ends of the intervals.
    alpha : float
        One minus the level of the intervals.
    title : str
        The model.
    notes : tuple of str
        How the errors were found, and what to know before trusting them.
    extra : dict of ndarray
        Further columns, by name.
    """

    terms: NDArray[np.object_]
    estimate: Vector
    std_error: Vector
    pvalue: Vector
    lower: Vector
    upper: Vector
    alpha: float = 0.05
    title: str = ""
    notes: tuple[str, ...] = ()
    extra: Mapping[str, Vector] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """Convert the table to a pandas frame, indexed by term."""
        columns = {name: getattr(self, name) for name in COLUMNS} | dict(self.extra)
        return pd.DataFrame(columns, pd.Index(self.terms, name="term"))

    def __repr__(self) -> str:
        return self._printed().text()

    def _repr_html_(self) -> str:
        return self._printed().html()

    def _printed(self) -> PrintedTable:
        level = f"{100 * (1 - self.alpha):.10g}%"
        frame = self.to_frame().rename(
            columns={end: f"{end} {level}" for end in ("lower", "upper")}
        )
        formats = dict.fromkeys(frame, "{:.5g}".format) | {"pvalue": _write_pvalue}
        return PrintedTable(self.title, frame, formats, self.notes)


def _write_pvalue(value: float) -> str:
    return f"<{LEAST_PRINTED:.4f}" if value < LEAST_PRINTED else f"{value:.4f}"


def wald_summary(
    terms: Iterable[str],
    estimate: Vector,
    std_error: Vector,
    alpha: float,
    *,
    df: float | Vector = np.inf,
    centre: Vector | None = None,
    title: str = "",
    notes: Iterable[str] = (),
) -> Summary:
    """Tabulate t intervals and tests, about `centre` if it is not the estimate.

    The default `df` gives normal ones.
    """
    check_alpha(alpha)
    estimate = np.array(estimate, dtype=float)
    std_error = np.array(std_error, dtype=float)
    centre = estimate if centre is None else centre
    with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has errors of zero
        ratio = np.where((centre == 0) & (std_error == 0), 0.0, np.abs(centre) / std_error)
    margin = -special.stdtrit(df, alpha / 2) * std_error
    return Summary(
        np.array(list(terms), dtype=object),
        estimate,
        std_error,
        2 * special.stdtr(df, -ratio),
        centre - margin,
        centre + margin,
        alpha,
        title,
        tuple(notes),
    )


def column_names(estimator: Any, feature_names: Any = None) -> list[str]:
    """Name the columns of a fitted estimator: as the caller says, or else as in `fit`."""
    if feature_names is None:
        return list(estimator._columns.names)
    if np.shape(feature_names) != (estimator.n_features_in_,):
        raise ValueError(
            f"feature_names must hold one name for each of the {estimator.n_features_in_} columns; "
            f"got {feature_names!r}."
        )
    return [str(name) for name in feature_names]


def check_alpha(alpha: float) -> None:
    """Refuse a level that is no probability."""
    check_number("alpha", alpha, low=0, high=1, strict=True)
