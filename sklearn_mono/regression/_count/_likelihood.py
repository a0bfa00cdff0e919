"""The likelihood of a count model, on the table of distinct rows.

A model has up to three *parts*, each a linear predictor: the log of the rate, the logit of a zero
part, and the log of the dispersion. They go by their rows in a jet, which are ETA, Z and D.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_mono._families import CountFamily, Dispersion, Parameters
from sklearn_mono._families.jets import (
    D_D,
    D_Z,
    ETA,
    ETA_D,
    ETA_ETA,
    ETA_Z,
    SECOND,
    VALUE,
    D,
    Jet,
    Z,
)
from sklearn_mono._families.zeros import expand_censored, with_zeros
from sklearn_mono._inference.coding import TermCoding
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._numerics.newton import Derivatives
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._count._model import CountPart, CountRoles
from sklearn_mono.regression._linear import CentredLinear
from sklearn_mono.regression._replicated_runs import sum_by


@dataclass(frozen=True)
class Frequencies:
    """How often each count occurs at each design point. One such pair is a cell."""

    X: Matrix  # the design points
    point: Indices  # of each cell
    y: Vector
    censored: Mask | None  # the cells whose count is a lower bound
    weight: Vector  # with the mean 1, so that tolerances hold at any scale of the weights
    unit: float  # the runs for which a weight of 1 stands
    cell: Indices  # of each row

    @classmethod
    def of(cls, X: Matrix, y: Vector, weights: Vector, censored: Mask | None) -> "Frequencies":
        """Tabulate rows, in an order that does not depend on theirs."""
        distinct, point = group_rows(X)
        keys = [point, y] if censored is None else [point, y, censored]
        first, cell = group_rows(np.column_stack(keys))
        flags = None if censored is None else censored[first]
        weight = sum_by(cell, weights)
        unit = float(weight.mean())
        return cls(X[distinct], point[first], y[first], flags, weight / unit, unit, cell)

    def by_point(self, values: Vector | float) -> Vector:
        """Sum a value of each cell over the runs of each design point."""
        weighted = self.weight * values
        return weighted if len(self.y) == len(self.X) else sum_by(self.point, weighted)


@dataclass(frozen=True)
class CodedPart:
    """The orthonormal columns on which a part is fitted."""

    indices: Indices  # of its terms, among those of all columns
    coding: TermCoding
    design: Matrix  # at the design points, after a column of ones
    ridge: Matrix  # the Hessian of the penalty

    @classmethod
    def of(cls, terms: Matrix, indices: Indices, weight: Vector, alpha: float) -> "CodedPart":
        """Code some terms of the design points."""
        own = terms[:, indices]
        coding = TermCoding.of(own, weight, penalised=alpha > 0)
        return cls(indices, coding, coding.columns(own), alpha * coding.ridge())

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return 1 + self.coding.rank

    def constant(self, level: float) -> Vector:
        """Make the coefficients of a constant."""
        return np.append(level, np.zeros(self.coding.rank))

    def decode(self, coded: Vector) -> CountPart:
        """Restate coefficients in the user's units."""
        coef = self.coding.rotation @ coded[1:]
        return CountPart(self.indices, CentredLinear(self.coding.centre, coded[0], coef))


@dataclass(frozen=True)
class CountLikelihood:
    """The log-likelihood less a ridge penalty. Its parameters are the parts' coefficients.

    A *plain* model has no zero part, no censoring and one dispersion. That dispersion may be
    exactly 0, so its parameter is the working value and not a log. For COM-Poisson, the parameters
    of eta are then its coefficients less the dispersion times `anchor`.
    """

    table: Frequencies
    family: CountFamily
    zeros: str | None
    parts: dict[int, CodedPart]
    offset: Vector  # the log of the exposure, less `mean_offset`
    mean_offset: float
    limits: Vector | None
    held_dispersion: float = 1.0  # where it is no part
    anchor: Vector | None = None  # the coefficients of a rough fit of the log of the mean

    @classmethod
    def of(
        cls, table: Frequencies, roles: CountRoles, family: CountFamily, alpha: float
    ) -> "CountLikelihood":
        """Code the terms of each part."""
        indices = {ETA: roles.mean}
        if roles.zeros is not None:
            indices[Z] = roles.zero
        if family.fits_dispersion:
            indices[D] = roles.dispersion
        terms = roles.counts.columns.expand(table.X)
        weight = table.by_point(1.0)
        parts = {
            k: CodedPart.of(terms, own, weight, alpha / table.unit) for k, own in indices.items()
        }
        offset = roles.counts.offset(table.X)
        mean_offset = float(np.average(offset, weights=weight))
        limits = roles.counts.limits(table.X)
        return cls(table, family, roles.zeros, parts, offset - mean_offset, mean_offset, limits)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the model has no zero part, no censoring and one dispersion."""
        varies = D in self.parts and len(self.parts[D].indices) > 0
        return self.zeros is None and self.table.censored is None and not varies

    @property
    def dispersion(self) -> Dispersion:
        """The family's second parameter, which the caller knows it to have."""
        assert self.family.dispersion is not None
        return self.family.dispersion

    @cached_property
    def places(self) -> dict[int, slice]:
        """Where the coefficients of each part lie among the parameters."""
        ends = np.cumsum([0, *(part.size for part in self.parts.values())])
        return {k: slice(*ends[i : i + 2]) for i, k in enumerate(self.parts)}

    @cached_property
    def penalty(self) -> Matrix:
        """The Hessian of the penalty in the parameters."""
        ridge = np.zeros_like(self._unanchor)
        for k, own in self.places.items():
            ridge[own, own] = self.parts[k].ridge
        return self._unanchor.T @ ridge @ self._unanchor

    def holding(self, dispersion: float) -> "CountLikelihood":
        """Hold the dispersion at a value, and so drop its part."""
        parts = {k: part for k, part in self.parts.items() if k != D}
        return replace(self, parts=parts, held_dispersion=dispersion, anchor=None)

    def as_plain(self) -> "CountLikelihood":
        """Drop the zero part and the terms of the dispersion, and take all counts as exact."""
        if self.is_plain:
            return self
        parts = {ETA: self.parts[ETA]}
        if D in self.parts:
            parts[D] = CodedPart.of(self.table.X, np.arange(0), self.table.by_point(1.0), 0.0)
        return replace(self, table=replace(self.table, censored=None), zeros=None, parts=parts)

    def encode(self, coefficients: Vector, working: float) -> Vector:
        """Make parameters from the other parts' coefficients and one working dispersion."""
        if not self.is_plain:
            level = self.dispersion.power * np.log(working)
            return np.append(coefficients, self.parts[D].constant(level))
        shift = 0.0 if self.anchor is None else working * self.anchor
        return np.append(coefficients - shift, working)

    def coefficients(self, parameters: Vector) -> tuple[Vector, Matrix]:
        """Find the coefficients of all parts, with the dispersion in logs, and their Jacobian."""
        jacobian = self._unanchor.copy()
        coefficients = jacobian @ parameters
        if D in self.parts and self.is_plain:
            coefficients[-1] = self.dispersion.power * np.log(parameters[-1])
            jacobian[-1] *= self.dispersion.power / parameters[-1]
        return coefficients, jacobian

    def distributions(self, parameters: Vector) -> Parameters:
        """Describe the distribution at each design point."""

        def linear(k: int) -> Vector:
            return self.parts[k].design @ parameters[self.places[k]]

        dispersion: Vector | float
        if D not in self.parts:
            dispersion = self.held_dispersion
        elif self.is_plain:
            dispersion = self.dispersion.from_working(parameters[-1])
        else:  # families are quicker with one dispersion for all rows
            dispersion = np.exp(linear(D) if self.parts[D].size > 1 else parameters[-1])
        eta = linear(ETA) + self.offset
        zero = linear(Z) if Z in self.parts else None
        return Parameters(eta, dispersion, self.limits, anchor=self._anchors, zero=zero)

    def jets(self, at: Parameters) -> Jet:
        """Expand the log-probability of each cell, in what the parameters of each part move."""
        table = self.table
        is_logged = D in self.parts and not self.is_plain
        if is_logged and self.family.anchored:
            at = self.family.stable_form(at)[1]
        law = with_zeros(self.family, self.zeros)
        jets = expand_censored(law, table.y, table.censored, at, table.point)
        if is_logged:
            _to_log_dispersion(jets, at[table.point], self.dispersion.power)
        return jets

    def __call__(self, parameters: Vector) -> tuple[float, Derivatives]:
        """Evaluate, in the form that Newton's method takes."""
        at = self.distributions(parameters)
        if D in self.parts and not np.all(at.dispersion < self.dispersion.largest):
            return -np.inf, lambda: (parameters, self.penalty)
        jets = self.jets(at)
        value = self.table.weight @ jets[VALUE] - parameters @ self.penalty @ parameters / 2
        return float(value), lambda: self.derivatives(jets, parameters)

    def derivatives(self, jets: Jet, parameters: Vector) -> tuple[Vector, Matrix]:
        """Sum the cells' jets at `parameters` to the gradient and the Hessian."""
        by_point = self.table.by_point
        parts, places = self.parts, self.places
        gradient = np.concatenate([by_point(jets[k]) @ part.design for k, part in parts.items()])
        hessian = np.empty_like(self.penalty)
        for (j, k), row in SECOND.items():
            if j in parts and k in parts:
                block = _cross_products(parts[k].design, by_point(jets[row]), parts[j].design)
                hessian[places[k], places[j]] = block
                hessian[places[j], places[k]] = block.T
        return gradient - self.penalty @ parameters, hessian - self.penalty

    @cached_property
    def _anchors(self) -> Vector | None:
        return None if self.anchor is None else self.parts[ETA].design @ self.anchor

    @cached_property
    def _unanchor(self) -> Matrix:
        """The matrix that adds the dispersion times `anchor` to the parameters of eta."""
        matrix = np.eye(sum(part.size for part in self.parts.values()))
        if self.anchor is not None:
            matrix[:-1, -1] = self.anchor
        return matrix


def _cross_products(left: Matrix, weights: Vector, right: Matrix) -> Matrix:
    """Compute ``left' diag(weights) right``, in blocks that stay in the cache."""
    total = np.zeros((left.shape[1], right.shape[1]))
    for rows in blocks(len(weights), entries=CACHE_BLOCK):
        total += (left[rows].T * weights[rows]) @ right[rows]
    return total


def _to_log_dispersion(jets: Jet, at: Parameters, power: float) -> None:
    """Differentiate in the log of the dispersion, and not in its working value."""
    has_zero_part = len(jets) > D_Z
    if at.anchor is not None:  # hold the whole linear predictor, and not its excess over the anchor
        jets[D] -= at.anchor * jets[ETA]
        jets[D_D] -= at.anchor * (2 * jets[ETA_D] - at.anchor * jets[ETA_ETA])
        jets[ETA_D] -= at.anchor * jets[ETA_ETA]
        if has_zero_part:
            jets[D_Z] -= at.anchor * jets[ETA_Z]
    slope = at.dispersion ** (1 / power) / power
    jets[D] *= slope
    jets[D_D] = slope**2 * jets[D_D] + jets[D] / power
    jets[ETA_D] *= slope
    if has_zero_part:
        jets[D_Z] *= slope
