"""What a simulator returns, as values that a JSON file gives back unchanged."""

import datetime
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from numbers import Complex, Real
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from sklearn_mono._inputs.cells import is_missing
from sklearn_mono._inputs.frames import (
    column_labels,
    column_of,
    is_frame,
    library_of,
)
from sklearn_mono._typing import Table

ONLY_OUTPUT = "y"
KIND = "$"  # the key under which a JSON object names the type that it stands for
TIMES = (datetime.datetime, datetime.date, datetime.time)


class Printout(str):
    """The text of an object that no file can hold."""


def read_outputs(result: Any) -> dict[str, Any]:
    """Copy a simulator's result, by name. A result that has no names is the one output."""
    named = _named_fields(result)
    if library_of(result) == "pandas":
        named = _frame_columns(result)
    elif isinstance(result, pd.Series) and all(isinstance(name, str) for name in result.index):
        named = dict(result.items())
    outputs = {ONLY_OUTPUT: result} if named is None else named
    outputs = {str(name): _storable_or_text(value) for name, value in outputs.items()}
    if not outputs or (named is None and (result is None or isinstance(outputs[ONLY_OUTPUT], str))):
        raise TypeError(
            f"the simulator must return a number, an array or a dict of outputs, not {result!r:.80}"
        )
    return outputs


def has_failed(value: Any) -> bool:
    """Whether an output, or a dict of outputs, holds nothing but NaN and None."""
    if isinstance(value, dict):
        value = list(value.values())
    elif isinstance(value, np.ndarray | pd.Series):
        value = np.asarray(value).ravel()
    if isinstance(value, list | tuple | np.ndarray):
        return len(value) > 0 and all(map(has_failed, value))
    return is_missing(value)


def to_json(value: Any) -> Any:
    """Spell out the types that JSON lacks, in outputs from `read_outputs`."""
    if isinstance(value, list):
        return [to_json(item) for item in value]
    if isinstance(value, dict):
        if KIND not in value and all(isinstance(key, str) for key in value):
            return {key: to_json(item) for key, item in value.items()}
        return _tagged("dict", *map(list, value.items()))
    if isinstance(value, np.ndarray):
        cells = value.astype(np.int64) if value.dtype.kind in "mM" else value
        return _tagged("array", cells.ravel().tolist(), value.dtype.str, list(value.shape))
    if isinstance(value, TIMES):
        return _tagged(type(value).__name__, value.isoformat())
    if isinstance(value, datetime.timedelta):
        return _tagged("timedelta", value.days, value.seconds, value.microseconds)
    if isinstance(value, complex):
        return _tagged("complex", value.real, value.imag)
    if isinstance(value, bytes):
        return _tagged("bytes", value.hex())
    if isinstance(value, tuple):
        return _tagged("tuple", *value)
    if isinstance(value, pd.Series):
        return _tagged("Series", value.to_numpy(), _storable(value.index.tolist()))
    return value


def from_json(value: Any) -> Any:
    """Undo `to_json`."""
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if KIND not in value:
        return {key: from_json(item) for key, item in value.items()}
    return BUILDERS[value[KIND]](*from_json(value["of"]))


def _tagged(kind: str, *arguments: Any) -> dict[str, Any]:
    return {KIND: kind, "of": to_json(list(arguments))}


BUILDERS: dict[str, Any] = {
    "dict": lambda *pairs: dict(pairs),
    "array": lambda cells, dtype, shape: np.fromiter(cells, dtype, len(cells)).reshape(shape),
    "timedelta": datetime.timedelta,
    "complex": complex,
    "bytes": bytes.fromhex,
    "tuple": lambda *items: items,
    "Series": pd.Series,
    **{kind.__name__: kind.fromisoformat for kind in TIMES},
}


def _storable_or_text(value: Any) -> Any:
    try:
        return _storable(value)
    except Exception:  # one odd output must not cost the others
        return Printout(value)


def _storable(value: Any) -> Any:
    """Copy a value, in the types that `to_json` knows. A masked or missing number is NaN."""
    if (named := _named_fields(value)) is not None:
        return {_storable(key): _storable(item) for key, item in named.items()}
    if is_frame(value):
        return _storable(_frame_columns(value))
    if isinstance(value, pd.Series) and not value.index.equals(pd.RangeIndex(len(value))):
        return pd.Series(_storable(np.asarray(value)), _storable(value.index.tolist()))
    if hasattr(value, "__array__"):
        return _storable_array(np.asanyarray(value))
    if isinstance(value, tuple):
        return tuple(map(_storable, value))
    if isinstance(value, list | set | frozenset | range):
        return [_storable(item) for item in value]
    return _storable_scalar(value)


def _storable_array(array: Any) -> Any:
    if np.ma.is_masked(array):
        array = array.astype(float if array.dtype.kind in "biuf" else object).filled(np.nan)
    array = np.array(array)
    if array.dtype.names:
        return {name: _storable_array(array[name]) for name in array.dtype.names}
    if array.dtype.kind in "mM" and not array.ndim:  # finer units would become plain integers
        array = array.astype(f"{array.dtype.kind}8[us]")
    elif array.dtype == np.longdouble:
        array = array.astype(float)
    if not array.ndim:
        return _storable_scalar(array.item())
    if array.dtype.kind in "OT":
        return np.fromiter(map(_storable, array.flat), object, array.size).reshape(array.shape)
    return array


def _storable_scalar(value: Any) -> Any:
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, Enum):
        return _storable(value.value)
    if is_missing(value):
        return None
    if isinstance(value, TIMES):
        kind = next(kind for kind in TIMES if isinstance(value, kind))
        return kind.fromisoformat(value.isoformat())
    if isinstance(value, datetime.timedelta):
        return datetime.timedelta(value.days, value.seconds, value.microseconds)
    if isinstance(value, str | PurePath):
        return str(value)
    if isinstance(value, Complex) and not isinstance(value, Real):
        return complex(value)
    return float(value) if hasattr(value, "__float__") else Printout(value)


def _named_fields(value: Any) -> Mapping[Any, Any] | None:
    if hasattr(value, "_asdict"):
        return value._asdict()
    if is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return value if isinstance(value, Mapping) else None


def _frame_columns(frame: Table) -> dict[Any, Any]:
    return {label: column_of(frame, j) for j, label in enumerate(column_labels(frame))}
