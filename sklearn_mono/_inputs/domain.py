"""The values that each input may take, read from `bounds`.

Settings are held in a matrix, in which a factor's column has the numbers of its levels.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from sklearn_mono._inputs.bounds import is_one_entry, read_interval, refuse_frame, stated_bounds
from sklearn_mono._inputs.columns import Columns, Factor, by_column
from sklearn_mono._inputs.distributions import TAIL, Distribution, is_distribution
from sklearn_mono._inputs.frames import (
    column_of,
    is_indexed_series,
    level_array,
    make_table,
)
from sklearn_mono._inputs.levels import Levels, as_level, find_level, lists_levels
from sklearn_mono._inputs.tables import as_table, in_order, read_rows
from sklearn_mono._numerics.cube import from_cube, to_cube
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Table, Vector
from sklearn_mono._warn import warn

LARGEST_EXACT_INTEGER = 2**53


@saved
@dataclass(frozen=True)
class InputValues:
    """The numbers from `low` to `high`: all, those a `step` apart, or the `levels` alone.

    A factor has `levels` of any kind, and its numbers are 0, 1, 2, ... All values are equally
    likely, unless there is a `distribution`, whose tails may go on beyond `low` and `high`.
    """

    low: float
    high: float
    step: int = 0
    levels: tuple[Any, ...] = ()
    is_factor: bool = False
    distribution: Distribution | None = None

    @classmethod
    def of_factor(cls, levels: tuple[Any, ...]) -> "InputValues":
        """Describe levels that have no distances."""
        return cls(0.0, len(levels) - 1.0, 1, levels, is_factor=True)

    @classmethod
    def read(cls, entry: Any, label: str, factor: Factor | None = None) -> "InputValues":
        """Read one entry of `bounds`. `factor` is what a model holds in that column."""
        if is_distribution(entry):
            return cls._of_distribution(Distribution.read(entry, label), label, factor)
        if lists_levels(entry):
            entry = Levels(sorted(entry) if isinstance(entry, set | frozenset) else entry)
        if factor is not None:
            return cls.of_factor(_chosen_levels(entry, factor, label))
        if isinstance(entry, Levels):
            if isinstance(entry.values[0], str):
                return cls.of_factor(entry.values)
            levels = tuple(sorted(entry.values))
            return cls(float(levels[0]), float(levels[-1]), levels=levels)
        if isinstance(entry, range):
            if not entry or max(abs(entry[0]), abs(entry[-1])) > LARGEST_EXACT_INTEGER:
                raise ValueError(
                    f"The bounds of {label} are {entry!r}. Give a range that is not empty, of "
                    "integers below 2**53."
                )
            low, high = sorted([entry[0], entry[-1]])
            return cls(float(low), float(high), abs(entry.step))
        return cls(*read_interval(entry, label).tolist())

    @classmethod
    def _of_distribution(
        cls, distribution: Distribution, label: str, factor: Factor | None
    ) -> "InputValues":
        if factor is not None:
            return cls._of_weighted_levels(distribution, label, factor)
        listed = distribution.listed
        low, high = distribution.reach.tolist()
        if listed is None and distribution.is_discrete and low % 1:
            raise ValueError(
                f"The distribution of {label} is shifted off the integers. Give a whole loc, or "
                "list the values in scipy.stats.rv_discrete(values=...)."
            )
        if listed is None:
            return cls(low, high, int(distribution.is_discrete), distribution=distribution)
        listed = listed if (listed % 1).any() else listed.astype(np.int64)
        return replace(cls.read(Levels(listed), label), distribution=distribution)

    @classmethod
    def _of_weighted_levels(
        cls, distribution: Distribution, label: str, factor: Factor
    ) -> "InputValues":
        """Give a model's levels their probabilities, on condition that one of them occurs."""
        numbers = [np.nan if isinstance(level, str) else level for level in factor.levels]
        weights = np.nan_to_num(distribution.mass(np.array(numbers, dtype=float)))
        if not weights.any():
            raise ValueError(
                f"bounds gives {label} a distribution, but it is a factor, and none of its levels "
                f"has a probability. Give some of {list(factor.levels)}, or a discrete "
                "distribution over levels that are numbers."
            )
        if weights.sum() < 1 - 2 * TAIL:
            warn(
                f"The model saw only {list(factor.levels)} of {label}, which have a probability of "
                f"{weights.sum():.3g}. The other values are left out: make some runs there first."
            )
        values = cls.of_factor(factor.among(weights > 0).levels)
        return replace(values, distribution=Distribution.of_weights(weights[weights > 0]))

    @property
    def count(self) -> float:
        """How many values there are."""
        if self.step:
            return int(self.high - self.low) // self.step + 1
        return len(self.levels) or (math.inf if self.low < self.high else 1)

    @property
    def is_discrete(self) -> bool:
        """Whether only some numbers are allowed."""
        return bool(self.step or self.levels)

    def at(self, index: NDArray[Any]) -> Vector:
        """Give the values of a discrete input, counted from its least and cut off at its ends."""
        index = np.minimum(np.maximum(index, 0), self.count - 1)
        if self.step:
            return self.low + self.step * index
        return np.array(self.levels, dtype=float)[index.astype(np.intp)]

    def index(self, x: Vector) -> Indices:
        """Count from the least value of a discrete input to the one nearest to each number."""
        if self.step:
            return np.rint((np.clip(x, self.low, self.high) - self.low) / self.step).astype(int)
        values = np.array(self.levels, dtype=float)
        return np.searchsorted(values[:-1] / 2 + values[1:] / 2, x)

    def quantiles(self, levels: Vector) -> Vector:
        """Turn numbers that are uniform from 0 to 1 into values, each with its probability."""
        if self.distribution is not None:
            return self.distribution.quantiles(levels)
        if self.is_discrete:
            return self.at(np.floor(levels * self.count))
        return self.decode(levels)

    @property
    def is_coded_by_rank(self) -> bool:
        """Whether equal lengths in the cube have equal probabilities, and not equal widths."""
        return self.distribution is not None and not self.is_factor

    def encode(self, x: Vector) -> Vector:
        """Convert values to the unit interval. They may lie outside it."""
        if self.distribution is not None and self.is_coded_by_rank:
            return self.distribution.encode(x)
        return to_cube(x, np.array([self.low, self.high]))

    def decode(self, u: Vector) -> Vector:
        """Undo `encode`, within the bounds."""
        if self.distribution is not None and self.is_coded_by_rank:
            return self.distribution.decode(u)
        return from_cube(u, np.array([self.low, self.high]))

    def cells(self, x: Vector) -> NDArray[Any]:
        """Give values their own type: integers, flags or text. Any others stay as they are."""
        if self.levels and (self.at(self.index(x)) == x).all():
            return level_array(self.levels)[self.index(x)]
        is_whole = self.step and not self.levels and (x == np.rint(x)).all()
        return x.astype(np.int64) if is_whole and (np.abs(x) <= LARGEST_EXACT_INTEGER).all() else x

    def only(self, value: Any, label: str) -> "InputValues":
        """Hold the input at one value. A number may lie beyond the bounds."""
        if self.levels:
            if (position := find_level(as_level(value), self.levels)) is None:
                raise ValueError(
                    f"fixed holds {label} at {value!r}. Give one of {list(self.levels)}."
                )
            level = self.levels[position]
            if self.is_factor:
                return self.of_factor((level,))
            return InputValues(float(level), float(level), levels=(level,))
        if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
            raise ValueError(f"fixed must hold {label} at a finite number; got {value!r}.")
        number = float(value)
        if self.step and find_level(number, [round(number)]) is None:
            raise ValueError(f"fixed holds {label} at {value!r}. Give an integer, as bounds does.")
        level = round(number) if self.step else number
        return InputValues(float(level), float(level), levels=(level,))


@saved
@dataclass(frozen=True)
class Domain:
    """The values of each input, and the inputs' names."""

    inputs: tuple[InputValues, ...]
    names: tuple[str, ...]
    named: bool

    @classmethod
    def read(cls, bounds: Any) -> "Domain":
        """Read an entry per input, or a dict of them by name."""
        refuse_frame(bounds)
        stated = by_column(bounds)
        if stated and all(isinstance(name, str) for name in stated):
            columns = Columns(tuple(map(str, stated)))
            entries = list(stated.values())
        elif stated and is_indexed_series(bounds) and set(stated) == set(range(len(stated))):
            columns = Columns.numbered(len(stated))
            entries = [stated[j] for j in range(len(stated))]
        else:
            is_list = stated is None and np.iterable(bounds) and not isinstance(bounds, str)
            entries = [bounds] if is_one_entry(bounds) else list(bounds) if is_list else []
            columns = Columns.numbered(len(entries))
        if not entries:
            raise ValueError(
                "bounds must be a (low, high) pair, a range, levels or a distribution for each "
                f"input, or a dict of them by name; got {bounds!r}."
            )
        inputs = (InputValues.read(entry, columns.label(j)) for j, entry in enumerate(entries))
        return cls(tuple(inputs), columns.names, columns.named)

    @classmethod
    def of_columns(cls, bounds: Any, columns: Columns, box: Matrix | None = None) -> "Domain":
        """Read `bounds` for the inputs of a model, in the model's order.

        A factor that is not given takes all its levels. `box` replaces the pairs, given or not.
        """
        stated = stated_bounds(bounds, columns)
        inputs = []
        for j in range(len(columns)):
            entry = stated.get(j)
            factor = columns.factor(j)
            says_more = isinstance(entry, range | Levels) or lists_levels(entry)
            if box is None or factor is not None or says_more or is_distribution(entry):
                inputs.append(InputValues.read(entry, columns.label(j), factor))
            else:
                inputs.append(InputValues(*box[j].tolist()))
        return cls(tuple(inputs), columns.names, columns.named)

    def __len__(self) -> int:
        return len(self.inputs)

    @cached_property
    def bounds(self) -> Matrix:
        """A (low, high) row per input."""
        return np.array([(values.low, values.high) for values in self.inputs])

    @cached_property
    def columns(self) -> Columns:
        """The names and the factors."""
        factors = (Factor(j, v.levels) for j, v in enumerate(self.inputs) if v.is_factor)
        return Columns(self.names, self.named, tuple(factors))

    @cached_property
    def is_discrete(self) -> Mask:
        """Which inputs take only some values."""
        return np.array([values.is_discrete for values in self.inputs])

    @cached_property
    def varies(self) -> Mask:
        """Which inputs have more than one value."""
        return np.array([own.count > 1 or own.distribution is not None for own in self.inputs])

    @cached_property
    def ranked(self) -> list[int]:
        """The positions of the inputs that the cube codes by probability."""
        return [j for j, values in enumerate(self.inputs) if values.is_coded_by_rank]

    @property
    def has_text(self) -> bool:
        """Whether an array of numbers cannot hold the settings."""
        return any(isinstance(level, str) for values in self.inputs for level in values.levels)

    def holding(self, fixed: Any) -> "Domain":
        """Hold some inputs at one value each, given as a dict by column."""
        if fixed is None:
            return self
        if not isinstance(stated := by_column(fixed), Mapping):
            raise ValueError(f"fixed must be a dict from columns to values; got {fixed!r}.")
        inputs = list(self.inputs)
        for j, value in zip(self.columns.positions(stated, "fixed"), stated.values(), strict=True):
            inputs[j] = inputs[j].only(value, self.columns.label(j))
        return replace(self, inputs=tuple(inputs))

    def snap(self, X: Matrix) -> Matrix:
        """Move each discrete input to its nearest value."""
        if not self.is_discrete.any():
            return X
        X = X.copy()
        steps = np.array([values.step for values in self.inputs])
        stepped = np.flatnonzero(steps)  # all at once, since searches call this very often
        (low, high), step = self.bounds[stepped].T, steps[stepped]
        X[:, stepped] = low + step * np.rint((X[:, stepped].clip(low, high) - low) / step)
        for j in np.flatnonzero(self.is_discrete & (steps == 0)):
            X[:, j] = np.take(self.inputs[j].levels, self.inputs[j].index(X[:, j]))
        return X

    def encode(self, X: Matrix) -> Matrix:
        """Convert settings to the unit cube. They may lie outside it."""
        U = np.ascontiguousarray(to_cube(X, self.bounds))
        for j in self.ranked:
            U[:, j] = self.inputs[j].encode(X[:, j])
        return U

    def decode(self, U: Matrix) -> Matrix:
        """Convert points of the cube to the nearest settings."""
        X = from_cube(U, self.bounds)
        for j in self.ranked:
            X[:, j] = self.inputs[j].decode(U[:, j])
        return self.snap(X)

    def at_scores(self, scores: Matrix) -> Matrix:
        """Turn standard normal values, a column for each input that varies, into settings."""
        U = np.full((len(scores), len(self)), 0.5)
        U[:, self.varies] = ndtr(scores)
        return self.quantiles(U)

    def quantiles(self, U: Matrix) -> Matrix:
        """Turn uniform points into settings that follow the inputs' laws, tails and all."""
        return np.column_stack([own.quantiles(u) for own, u in zip(self.inputs, U.T, strict=True)])

    def recode(self, X: Matrix, columns: Columns) -> Matrix:
        """Give the levels in settings the numbers that they have among a model's `columns`."""
        X = X.copy() if columns.factors else X
        for factor in columns.factors:
            j = factor.position
            codes = np.array([factor.levels.index(level) for level in self.inputs[j].levels])
            X[:, j] = codes[X[:, j].astype(np.intp)]
        return X

    def write(self, X: Matrix, library: str | None) -> Table:
        """Give settings to the user: in a frame of the library, or without one in an array."""
        if library is None and not self.columns.factors:
            return X
        cells = (values.cells(x) for values, x in zip(self.inputs, X.T, strict=True))
        return make_table(dict(zip(self.names, cells, strict=True)), library)

    def rows(self, X: Table, name: str) -> Matrix:
        """Read a user's settings. Named columns are matched by name."""
        if X is None or (hasattr(X, "__len__") and not hasattr(X, "nnz") and not len(X)):
            return np.empty((0, len(self)))
        X = as_table(in_order(X, self.columns, name), name)
        if len(X.shape) == 2:
            if X.shape[1] != len(self):
                raise ValueError(
                    f"{name} has {X.shape[1]} columns, but bounds describe {len(self)} inputs. "
                    "Give a (low, high) pair for each column."
                )
            for factor in self.columns.factors:
                if unknown := factor.encode(np.asarray(column_of(X, factor.position)))[1]:
                    raise ValueError(
                        f"In {name}, {self.columns.label(factor.position)} has the level "
                        f"{unknown[0]!r}, which bounds does not list. Add it, or drop those rows."
                    )
        return read_rows(X, self.columns, name)


def _chosen_levels(entry: Any, factor: Factor, label: str) -> tuple[Any, ...]:
    """Take the levels of a model's factor that `bounds` lists, or all if it lists none."""
    if not isinstance(entry, Levels | range):
        return factor.levels
    listed = entry.values if isinstance(entry, Levels) else entry
    if isinstance(listed, range):
        chosen = tuple(level for level in factor.levels if level in listed)
    else:
        chosen = tuple(level for level in factor.levels if find_level(level, listed) is not None)
    if not chosen:
        raise ValueError(
            f"bounds gives {label} the levels {entry!r}, of which the model saw none. Give some "
            f"of {list(factor.levels)}."
        )
    if len(chosen) < len(listed):
        warn(
            f"bounds gives {label} the levels {entry!r}, but the model saw only {list(chosen)} of "
            "them. The others are left out: make some runs there first."
        )
    return chosen
