"""The outputs of runs, their transform, and the targets that a user asks for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.optimize import minimize_scalar
from scipy.special import boxcox, inv_boxcox

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import MIN_RESIDUAL_DF, group_means, group_rows
from sklearn_mono._inputs.frames import is_frame, is_indexed_series
from sklearn_mono._inputs.runs import Runs, read_vector
from sklearn_mono._inputs.tables import as_table, in_order, materialised, read_matrix
from sklearn_mono._numerics.cube import ranges, to_cube
from sklearn_mono._numerics.polynomial import Monomials
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Table, Vector

ROUNDING = 1e-14  # of an output, relative to its size
POWERS = (-2.0, 2.0)  # the range of Box and Cox's power
POWER_TOLERANCE = 1e-8
MAX_TERMS = 500  # of the polynomial that stands for the mean
WIDEST = 1e30  # the largest ratio of a value to its unit, either way


def read_outputs(Y: Table, n_rows: int, name: str = "Y") -> Matrix:
    """Read a row of outputs per run. A vector stays one."""
    table = as_table(Y, name)
    if len(table.shape) < 2:
        return read_vector(Y, n_rows, name)
    values = read_matrix(table, name)
    if len(values) != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {len(values)} rows for {n_rows} "
            "in X. Give one row of outputs per run."
        )
    return values


def output_columns(Y: Table, values: Matrix) -> Columns:
    """Name the outputs as the frame or the Series that held them does."""
    if values.ndim == 2:
        return Columns.of_table(Y if is_frame(Y) else values)
    name = getattr(Y, "name", None)
    return Columns(("".join(name),)) if name and isinstance(name, str) else Columns.numbered(1)


def read_targets(Y: Table, outputs: Columns, is_vector: bool) -> Matrix:
    """Read a row of wanted outputs per target. Named ones are matched by name.

    If the outputs were a vector, a single column is that output, whatever its labels.
    """
    Y = materialised(Y, "Y")
    if len(outputs) == 1 and is_indexed_series(Y) and outputs.names[0] not in Y.index:
        Y = np.asarray(Y)  # its index names targets
    elif is_vector and is_frame(Y) and Y.shape[1] == 1:
        outputs = Columns.numbered(1)
    elif not outputs.named and len(outputs) == 1 and isinstance(Y, Mapping) and len(Y) == 1:
        Y = next(iter(Y.values()))
    Y = as_table(in_order(Y, outputs, "Y"), "Y")
    if len(Y.shape) < 2:
        if len(outputs) > 1:
            raise ValueError(
                f"Y must have a row of {len(outputs)} outputs per target. For one target, pass [Y]."
            )
        return read_vector(np.atleast_1d(Y), None, "Y")[:, None]
    if Y.shape[1] != len(outputs):
        raise ValueError(
            f"Y has {Y.shape[1]} columns, but the model was fitted to {len(outputs)} "
            "outputs. Give a target for each."
        )
    return read_matrix(Y, "Y")


def output_units(Y: Matrix) -> Vector:
    """Take each output's range as its unit or, if it is constant to rounding, its size."""
    span = np.ptp(Y, axis=0)
    size = np.abs(Y).max(axis=0)
    return np.where(span > ROUNDING * size, span, np.where(size > 0, size, 1.0))


@saved
@dataclass(frozen=True)
class BoxCox:
    """Box and Cox's power transform of each output, in units of its geometric mean."""

    powers: Vector
    units: Vector

    def apply(self, Y: Matrix) -> Matrix:
        """Transform. A value that is not positive counts as a tiny one."""
        return boxcox(np.clip(Y / self.units, 1 / WIDEST, WIDEST), self.powers)

    def undo(self, Z: Matrix) -> Matrix:
        """Transform back. A value beyond the transform's range goes to the end of that range."""
        with np.errstate(all="ignore"):
            ratios = inv_boxcox(Z, self.powers)
        beyond = np.where(Z > 0, WIDEST, 0)
        return self.units * np.clip(np.where(np.isnan(ratios), beyond, ratios), 1 / WIDEST, WIDEST)


def fit_box_cox(runs: Runs, outputs: Columns) -> BoxCox:
    """Find each output's power by maximum likelihood, and its geometric mean.

    In units of that mean the Jacobian drops out, and the best power has the least residuals. They
    are taken about the means of the design points where there is noise to even out, and otherwise
    about a polynomial in X.
    """
    Y = runs.y.reshape(len(runs.X), -1)
    if Y.min() <= 0:
        row, j = np.unravel_index(Y.argmin(), Y.shape)
        raise ValueError(
            f'output_transform="box-cox" needs positive outputs, but {outputs.label(int(j))} of Y '
            f"is {Y.min():g} in row {np.flatnonzero(runs.kept)[row]}. Shift that output, or use "
            "output_transform=None."
        )
    units = np.exp(np.average(np.log(Y), axis=0, weights=runs.weights))
    first, index = group_rows(runs.X)
    root = np.sqrt(runs.weights)
    basis = orth(root[:, None] * _polynomial(runs.columns.expand(runs.X), len(first)))

    def best_power(y: Vector) -> float:
        if np.ptp(y) == 0 or max(len(y), runs.weights.sum()) < 3:
            return 1.0
        is_noisy = len(np.unique(index[y != y[first][index]])) >= MIN_RESIDUAL_DF

        def misfit(power: float) -> float:
            z = boxcox(y, power)
            if is_noisy:
                return (
                    runs.weights @ (z - group_means(first, index, z, runs.weights)[0][index]) ** 2
                )
            return np.sum((root * z - basis @ (basis.T @ (root * z))) ** 2)

        return minimize_scalar(misfit, bounds=POWERS, options={"xatol": POWER_TOLERANCE}).x

    powers = [best_power(y) for y in np.clip(Y / units, 1 / WIDEST, WIDEST).T]
    return BoxCox(np.array(powers), units)


def _polynomial(X: Matrix, n_points: int) -> Matrix:
    """Evaluate a quadratic, or a plane or a constant if that would leave too few residuals."""
    d = X.shape[1]
    sizes = {2: (d + 1) * (d + 2) // 2, 1: d + 1}
    room = min(n_points - MIN_RESIDUAL_DF, MAX_TERMS)
    degree = next((degree for degree, size in sizes.items() if size <= room), 0)
    return Monomials.up_to(degree, d)(to_cube(X, ranges(X)))
