"""The two labels of a binary target, or the proportions of some trials."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import column_or_1d

from sklearn_mono._families.binomial import Binomial
from sklearn_mono._inputs.cells import code_values
from sklearn_mono._inputs.counts import check_proportions, read_trials
from sklearn_mono._inputs.runs import Runs, check_length
from sklearn_mono._typing import Indices, Mask, Table, Vector
from sklearn_mono.regression._replicated_runs import ReplicatedRuns


@dataclass(frozen=True)
class Outcomes:
    """The successes and failures of the runs. A run of several trials may have one of each."""

    runs: Runs
    classes: NDArray[Any]
    trials: Vector | None  # per run
    run: Indices
    won: Mask
    weights: Vector  # the number of trials, times the run's weight

    @classmethod
    def of(cls, runs: Runs, trials: Table) -> "Outcomes":
        """Read `runs.y` as labels or, given `trials`, as the share of those that succeeded."""
        if trials is None:
            classes = _find_classes(runs.y)
            won = successes(runs.y, classes)
            return cls(runs, classes, None, np.arange(len(won)), won, runs.weights)
        check_proportions(runs.y)
        trials = read_trials(trials, runs.kept)
        shares = np.column_stack([1 - runs.y, runs.y])
        run, outcome = np.nonzero(shares)
        weights = (runs.weights * trials)[run] * shares[run, outcome]
        return cls(runs, _find_classes(outcome), trials, run, outcome == 1, weights)

    @property
    def constant(self) -> float:
        """The part of the log-likelihood that depends on no parameter."""
        if self.trials is None:
            return 0.0
        return float(self.runs.weights @ log_orderings(self.runs.y, self.trials))

    def keep(self, rows: Indices) -> ReplicatedRuns:
        """Copy the runs, with their share of successes. Outcomes with equal `rows` were pooled."""
        runs = self.runs
        first = np.empty(rows.max() + 1, dtype=np.intp)
        first[rows] = self.run
        row = np.empty(len(runs.X), dtype=np.intp)
        row[self.run] = rows
        if self.trials is None:
            runs = replace(runs, y=self.won.astype(float))
        return ReplicatedRuns.of(runs, runs.X[first], row, self.trials)


def log_orderings(y: Vector, trials: Vector) -> Vector:
    """Compute the log of the binomial coefficients, for the proportions `y`."""
    return Binomial().saturated(y, trials, 1.0) + trials * (special.entr(y) + special.entr(1 - y))


def read_classes(y: Table, n_rows: int, name: str = "y") -> NDArray[Any]:
    """Validate one label per row, and keep their type."""
    if y is None:
        raise ValueError("HeteroskedasticProbit requires y to be passed, but the target y is None.")
    labels = column_or_1d(np.asarray(y), warn=True)
    check_length(len(labels), n_rows, name)
    missing = ~np.isfinite(labels) if labels.dtype.kind == "f" else np.zeros(n_rows, dtype=bool)
    if labels.dtype == object:
        missing = code_values(labels)[1]
    if missing.any():
        raise ValueError(
            f"Input y contains NaN (a missing value) or infinity in row {missing.argmax()}. Drop "
            "that row."
        )
    return labels


def _find_classes(labels: NDArray[Any]) -> NDArray[Any]:
    """Sort the two classes."""
    try:
        classes = np.unique(labels)
    except TypeError as error:
        raise ValueError("The labels in y are of mixed types. Convert them to one.") from error
    if len(classes) == 1:
        raise ValueError(
            f"y has only one class, {classes.tolist()[0]!r}, among the rows of positive weight. "
            "Both outcomes must occur."
        )
    if len(classes) > 2:
        if labels.dtype.kind == "f" and type_of_target(classes) == "continuous":
            raise ValueError(
                "Unknown label type: y is continuous. Give two labels or, if y is the share of "
                "some trials that succeeded, pass trials=... as well."
            )
        raise ValueError(
            f"Only binary classification is supported. y has {len(classes)} classes: merge them "
            "into two, or wrap the model in OneVsRestClassifier."
        )
    return classes


def successes(labels: NDArray[Any], classes: NDArray[Any]) -> Mask:
    """Mark the rows of the second class, and refuse a label that is neither."""
    won = np.asarray(labels == classes[1])
    if not (known := won | (labels == classes[0])).all():
        raise ValueError(
            f"y holds the label {labels[~known].tolist()[0]!r}, but the model was fitted to "
            f"{classes.tolist()}."
        )
    return won
