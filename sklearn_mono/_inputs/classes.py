"""The two labels of a classifier's response."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import column_or_1d

from sklearn_mono._inputs.cells import code_values
from sklearn_mono._inputs.runs import check_length
from sklearn_mono._typing import Mask, Table


def read_classes(y: Table, n_rows: int, name: str = "y") -> NDArray[Any]:
    """Validate one label per row, and keep their type."""
    if y is None:
        raise ValueError("A classifier requires y to be passed, but the target y is None.")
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


def find_classes(labels: NDArray[Any]) -> NDArray[Any]:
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
                "Unknown label type: y is continuous. Give two labels. For the share of some "
                'trials, pass trials=... to HeteroskedasticProbit or with family="binomial".'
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
