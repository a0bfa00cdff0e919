"""Tables of a paper's figures beside ours."""

from dataclasses import dataclass

import numpy as np

PAPERS_DATA = "The data are the paper's."
PAPERS_MODEL = "The simulation model is the paper's; the random numbers are ours."
STAND_IN = "The data are a stand-in, as the paper's are not public: compare patterns, not values."


@dataclass(frozen=True)
class Table:
    """A Markdown table. `remark` says how it was made, and where and why we disagree."""

    title: str
    source: str
    header: list[str]
    rows: list[list]
    remark: str = ""

    def __str__(self):
        rows = [self.header, ["---"] * len(self.header), *self.rows]
        lines = "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in rows)
        return f"### {self.title}\n\n{self.source}\n\n{lines}\n\n{self.remark}".rstrip() + "\n"


def _cell(value):
    return f"{value:z.3g}" if isinstance(value, float) else str(value)


def with_error(value, error):
    """Round a figure to two digits of its standard error."""
    if not error > 1e-6 * abs(value):
        return f"{value:z.3g}"
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def estimate(values, statistic=np.mean):
    """Give a statistic of independent values with its Monte Carlo error, by the bootstrap."""
    values = np.asarray(values)
    resamples = np.random.default_rng(0).integers(len(values), size=(200, len(values)))
    return with_error(statistic(values), np.std([statistic(values[rows]) for rows in resamples]))


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values)))
