"""The runs that a table of settings asks for, with their seeds."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count, islice
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sklearn_mono._digests import digest, setting_key
from sklearn_mono._inputs.cells import is_missing
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.frames import (
    column_arrays,
    column_labels,
    column_values,
    library_of,
    make_table,
)
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.tables import as_table, named_cells
from sklearn_mono._typing import Table

RESERVED = ("seed", "replication", "error")
N_SEEDS = 2**31 - 1  # positive 32-bit integers, which every generator takes
KEPT_DIGITS = 11  # of a decimal input, by which settings are told apart


class ScheduledRun(NamedTuple):
    """One call of the simulator."""

    row: int
    turn: int  # among the runs of that row
    inputs: dict[str, Any]
    replication: int
    seed: int


def read_points(X: Table) -> Table:
    """Make a frame of the settings. Columns without names become x0, x1, ..."""
    if library_of(X) is None:
        X = make_table(_columns_by_name(X), "pandas")
    names = column_labels(X)
    if not all(X.shape) or len(set(names)) < len(names):
        raise ValueError("X must have at least one row and one column, and no name twice.")
    if taken := [name for name in RESERVED if name in names]:
        raise ValueError(
            f"X has the column {taken[0]!r}, a name that simulate uses itself. Pass only the "
            "simulator's inputs, or rename that one."
        )
    return X


def read_counts(n_replications: Any, n_rows: int) -> list[int]:
    """Give each row its number of runs."""
    if not np.ndim(n_replications):
        check_number("n_replications", n_replications, low=1, integer=True)
        return [int(n_replications)] * n_rows
    counts = np.asarray(n_replications)
    is_whole = counts.dtype.kind in "iuf" and np.isfinite(counts).all() and not (counts % 1).any()
    if counts.shape != (n_rows,) or not is_whole or counts.min() < 0 or not counts.any():
        raise ValueError(
            f"n_replications must be one positive integer, or a count for each of the {n_rows} "
            f"rows of X, not all 0; got {n_replications!r:.80}."
        )
    return [int(count) for count in counts]


@dataclass(frozen=True)
class History:
    """The seeds of a study's earlier runs."""

    labels: dict[int, int] = field(default_factory=dict)  # of the replication, by seed
    seeds: dict[str, set[int]] = field(default_factory=dict)  # by the `_rounded_key` of a setting

    @classmethod
    def read(cls, existing: Table | None, names: list[str]) -> "History":
        """Read the frame of earlier runs, whose inputs have these names."""
        if existing is None or (hasattr(existing, "__len__") and not len(existing)):
            return cls()
        needed = [*names, "replication", "seed"]
        if missing := [name for name in needed if name not in column_labels(existing)]:
            raise ValueError(
                f"existing must be a frame of runs from simulate, but it lacks the columns "
                f"{missing}. Keep the inputs, replication and seed. For runs that have no seed on "
                "record, leave existing out, and give a new random_state."
            )
        labels, seeds = _integers(existing, "replication"), _integers(existing, "seed")
        if not len(set(zip(seeds, labels, strict=True))) == len(set(seeds)) == len(set(labels)):
            raise ValueError(
                "In existing, the labels in replication are not equal exactly where the seeds are, "
                "as after calls of simulate without existing. A fit would misread which runs share "
                "their random numbers. Copy the column seed to replication."
            )
        by_setting = defaultdict(set)
        for inputs, seed in zip(settings_of(existing, names), seeds, strict=True):
            by_setting[_rounded_key(inputs)].add(seed)
        return cls(dict(zip(seeds, labels, strict=True)), dict(by_setting))

    @property
    def common_seeds(self) -> list[int]:
        """The seeds that several settings have had, in the order of their labels."""
        uses = Counter(seed for seeds in self.seeds.values() for seed in seeds)
        return sorted((seed for seed, n in uses.items() if n > 1), key=self.labels.__getitem__)


def has_replications(settings: list[dict[str, Any]], counts: list[int], history: History) -> bool:
    """Whether a study has several replications, so that common seeds still show its noise."""
    if max(counts) > 1:
        return True
    if history.seeds:
        return len(history.common_seeds) > 1
    repeats = Counter(map(_rounded_key, settings))
    return bool(np.median(list(repeats.values())) > 1)


def common_seeds(source: int) -> Iterator[int]:
    """Give the seed of each replication in turn."""
    return (_seed([source, number]) for number in count())


def own_seeds(source: int, inputs: dict[str, Any]) -> Iterator[int]:
    """Give the seeds of one setting in turn, which do not depend on the other settings."""
    key = setting_key(inputs)
    return (_seed([source, number, key]) for number in count())


def schedule(
    settings: list[dict[str, Any]],
    counts: list[int],
    seeds_for: Callable[[dict[str, Any]], Iterator[int]],
    history: History,
) -> list[ScheduledRun]:
    """List the runs of each row in turn.

    A setting takes the first seeds that it has not had, since the others would only repeat a run.
    A seed keeps its label, and a new one takes the next.
    """
    labels = dict(history.labels)
    new_labels = count(max(labels.values(), default=-1) + 1)
    unused: dict[str, Iterator[int]] = {}
    runs = []
    for row, (inputs, n_runs) in enumerate(zip(settings, counts, strict=True)):
        key = _rounded_key(inputs)
        if key not in unused:
            unused[key] = _without_repeats(seeds_for(inputs), set(history.seeds.get(key, ())))
        for turn, seed in enumerate(islice(unused[key], n_runs)):
            if seed not in labels:
                labels[seed] = next(new_labels)
            runs.append(ScheduledRun(row, turn, inputs, labels[seed], seed))
    return runs


def settings_of(X: Table, names: list[str]) -> list[dict[str, Any]]:
    """List the rows of a frame, each with its cells by name."""
    columns = [column_values(X, name) for name in names]
    return [dict(zip(names, cells, strict=True)) for cells in zip(*columns, strict=True)]


def _seed(stream: list[Any]) -> int:
    return 1 + int(digest(stream), 16) % N_SEEDS


def _without_repeats(seeds: Iterator[int], used: set[int]) -> Iterator[int]:
    for seed in seeds:
        if seed not in used:
            used.add(seed)
            yield seed


def _rounded_key(inputs: dict[str, Any]) -> str:
    """Identify a setting, also after a trip through a file has changed its last digits."""

    def rounded(value: Any) -> Any:
        if is_missing(value):
            return None
        if isinstance(value, float) and not value.is_integer():
            return float(f"{value:.{KEPT_DIGITS}g}")
        return int(value) if isinstance(value, bool) else value

    return setting_key({name: rounded(value) for name, value in inputs.items()})


def _integers(existing: Table, name: str) -> list[int]:
    cells = column_values(existing, name)
    if not all(isinstance(cell, Real) and float(cell).is_integer() for cell in cells):
        raise ValueError(
            f"In existing, the column {name!r} must hold an integer in every row, as simulate "
            "wrote it. Leave out the runs that have none."
        )
    return [int(cell) for cell in cells]


def _columns_by_name(X: Table) -> dict[str, Any]:
    """Split dicts, or a table that lacks some names, into columns of their own types."""
    if isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
        if any(row.keys() != X[0].keys() for row in X):
            raise ValueError("The dicts in X name different inputs. Give each of them every input.")
        return {str(name): [row[name] for row in X] for name in X[0]}
    if (cells := named_cells(X)) is not None:
        return cells
    X = as_table(X)
    if len(X.shape) != 2:
        raise ValueError(
            f"X must be a table with a row per setting; got the shape {X.shape}. The design "
            "functions give one with as_frame=True."
        )
    labels = column_labels(X)
    has_some_names = any(isinstance(label, str) for label in labels)
    names = map(str, labels) if has_some_names else Columns.numbered(X.shape[1]).names
    typed = (np.array(c.tolist()) if c.dtype == object else c for c in column_arrays(X))
    return dict(zip(names, typed, strict=True))
