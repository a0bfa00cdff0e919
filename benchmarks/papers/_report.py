"""Tables of a source's figures beside ours, and the verdicts that follow from them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from benchmarks._record import markdown_table

N_RESAMPLES = 200
MARGIN = 2  # standard errors of a difference, beyond which it decides a claim
NO_ERROR = 1e-6  # relative to a figure: less is rounding
TINY = 1e-4  # a smaller figure is written with an exponent


@dataclass(frozen=True)
class Figure:
    """A statistic with its bootstrap replicates. Samples of one size are resampled in pairs."""

    value: float
    replicates: np.ndarray

    @property
    def error(self):
        return np.std(self.replicates)

    def __str__(self):
        return with_error(self.value, self.error)


class Claim(NamedTuple):
    statement: str
    evidence: str
    verdict: str


@dataclass(frozen=True)
class Table:
    """A Markdown table. `method` says how it was made, and never what it shows."""

    title: str
    method: str
    header: list[str]
    rows: list[list]
    claims: list[Claim] = field(default_factory=list)

    def __str__(self):
        cells = [[_cell(value) for value in row] for row in self.rows]
        parts = [f"### {self.title}", self.method, markdown_table(self.header, cells)]
        if self.claims:
            parts.append(markdown_table(["Claim", "Our figures", "Verdict"], self.claims))
        return "\n\n".join(parts)


def _cell(value):
    return f"{value:z.3g}" if isinstance(value, float) else str(value)


def with_error(value, error):
    """Round a figure to two digits of its standard error."""
    if not error > NO_ERROR * abs(value):
        return f"{value:z.3g}"
    if error < TINY and abs(value) < TINY:
        return f"{value:.1e} ± {error:.0e}"
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def estimate(values, statistic=np.mean):
    """Give a statistic of independent values with its Monte Carlo error, by the bootstrap."""
    values = np.asarray(values)
    resamples = np.random.default_rng(0).integers(len(values), size=(N_RESAMPLES, len(values)))
    return Figure(statistic(values), np.array([statistic(values[rows]) for rows in resamples]))


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values)))


def beside(ours, printed):
    """Put the source's figure, if it has one, in brackets after ours."""
    return str(ours) if printed is None else f"{ours} ({printed})"


def holds(statement, is_true, evidence):
    return Claim(statement, evidence, "Confirmed" if is_true else "**Not confirmed**")


def is_lower(statement, first, second):
    """Judge the claim that the first figure is below the second."""
    margin = MARGIN * np.std(first.replicates - second.replicates)
    if first.value < second.value - margin:
        verdict = "Confirmed"
    elif first.value > second.value + margin:
        verdict = "**Contradicted**"
    else:
        verdict = "Undecided"
    return Claim(statement, f"{first} against {second}", verdict)


def is_no_higher(statement, first, second):
    """Judge the claim that the first figure is as low as the second."""
    claim = is_lower(statement, first, second)
    return claim._replace(verdict="Confirmed") if claim.verdict == "Undecided" else claim


def equals(statement, ours, printed):
    """Judge a printed figure, whose Monte Carlo error is taken to be as large as ours."""
    agrees = abs(ours.value - printed) <= MARGIN * np.sqrt(2) * ours.error
    return holds(statement, agrees, str(ours))
