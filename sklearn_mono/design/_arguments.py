"""From the user's bounds, constraints and runs to the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_mono._inputs.bounds import stated_bounds
from sklearn_mono._inputs.columns import Columns, by_column
from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.frames import (
    take_columns,
)
from sklearn_mono._inputs.parameters import check_callable, check_flag
from sklearn_mono._limits import DESIGN_INPUTS
from sklearn_mono._numerics.cube import RowMap
from sklearn_mono._typing import Matrix, Table
from sklearn_mono.design._region import Grid, Region


@dataclass(frozen=True)
class DesignSpace:
    """A domain, and the kind of table in which the user sees its points."""

    domain: Domain
    library: str | None  # of frames; None for arrays
    order: list[int] | None = None  # of the user's columns, if it is not the domain's

    @classmethod
    def of(cls, domain: Domain, as_frame: bool) -> "DesignSpace":
        """Choose between frames and arrays."""
        check_flag("as_frame", as_frame)
        n_levels = sum(map(len, domain.columns.factors))
        DESIGN_INPUTS.check(len(domain) + n_levels, "With one for each level, bounds describe")
        if domain.has_text and not as_frame:
            raise ValueError(
                "The bounds have levels of text, which an array of numbers cannot hold. Pass "
                "as_frame=True."
            )
        return cls(domain, "pandas" if as_frame else None)

    @classmethod
    def of_model(cls, columns: Columns | None, bounds: Any, as_frame: bool) -> "DesignSpace":
        """Search in the order of a model's columns, and answer in that of `bounds`."""
        if columns is None:
            return cls.of(Domain.read(bounds), as_frame)
        space = cls.of(Domain.of_columns(bounds, columns), as_frame)
        if not any(isinstance(key, str) for key in by_column(bounds) or ()):
            return space
        order = dict.fromkeys([*stated_bounds(bounds, columns), *range(len(columns))])
        return replace(space, order=list(order))

    def table(self, X: Matrix) -> Table:
        """Show settings to the user."""
        table = self.domain.write(X, self.library)
        if self.order is None:
            return table
        if self.library is None:
            return table[:, self.order]
        return take_columns(table, [self.domain.names[j] for j in self.order])

    def points(self, U: Matrix) -> Table:
        """Show points of the cube to the user."""
        return self.table(self.domain.decode(U))

    def for_model(self, U: Matrix) -> Table:
        """Give points of the cube to a model, as a frame if the inputs have names."""
        library = "pandas" if self.domain.named else None
        return self.domain.write(self.domain.decode(U), library)

    def coded_rows(self, X: Table, name: str) -> Matrix:
        """Read points, and convert them to the cube. They may lie outside it."""
        return self.domain.encode(self.domain.rows(X, name))

    def region(self, constraint: Any, name: str = "constraint") -> Region:
        """Describe where a constraint on the user's tables holds."""
        whole = Region(
            len(self.domain), grid=Grid(self.domain) if self.domain.is_discrete.any() else None
        )
        if constraint is None:
            return whole
        checked = read_constraint(constraint, name)
        return whole.also(lambda U: checked(self.points(U)), name)


def read_constraint(constraint: Callable[[Matrix], Any], name: str) -> RowMap:
    """Wrap a user's constraint, so that it returns a row of numbers for each row it gets."""
    check_callable(name, constraint)

    def checked(X: Matrix) -> Matrix:
        with np.errstate(all="ignore"):  # NaN means infeasible
            values = np.asarray(constraint(X))
        if values.dtype == bool:
            raise ValueError(
                f"{name} returned booleans. Return numbers that are <= 0 for feasible rows: for "
                "x0 + x1 <= 1, that is X[:, 0] + X[:, 1] - 1."
            )
        if values.ndim not in (1, 2) or len(values) != len(X) or not values.size:
            raise ValueError(
                f"{name} returned the shape {values.shape} for {len(X)} rows. Return a number for "
                "each row, or a column for each condition."
            )
        return values.astype(float).reshape(len(X), -1)

    return checked
