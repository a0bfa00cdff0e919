"""The likelihood of a count model, on the table of distinct rows."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._numerics.newton import Derivatives
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._count._laws import (
    D_D,
    ETA,
    ETA_D,
    ETA_ETA,
    VALUE,
    ComPoisson,
    D,
    Jet,
    Law,
    Poisson,
)
from sklearn_mono.regression._count._summation import log_total

BLOCK = 2**14  # cells whose intermediate arrays stay in the cache


@dataclass(frozen=True)
class Frequencies:
    """How often each count occurs at each design point. One such pair is a cell."""

    X: Matrix  # the design points
    point: Indices  # of each cell
    y: Vector
    weight: Vector
    cell: Indices  # of each row

    @classmethod
    def of(cls, X: Matrix, y: Vector, weights: Vector) -> "Frequencies":
        """Tabulate rows, in an order that does not depend on theirs."""
        distinct, point = group_rows(X)
        first, cell = group_rows(np.column_stack([point, y]))
        weight = np.bincount(cell, weights).astype(float, copy=False)
        return cls(X[distinct], point[first], y[first], weight, cell)

    def by_point(self, values: Vector | float) -> Vector:
        """Sum a value of each cell over the runs of each design point."""
        weighted = self.weight * values
        if len(self.y) == len(self.X):
            return weighted
        return np.bincount(self.point, weighted).astype(float, copy=False)

    def log_probabilities(self, law: Law, limits: Vector | None) -> Jet:
        """Expand the log-probability of each cell, given the distribution at each design point."""
        law = law if limits is None else law.below(limits)
        jets = np.empty((6, len(self.y)))
        for block in _blocks(len(self.y)):
            jets[:, block] = law[self.point[block]].observed(self.y[block])
        if limits is not None or not law.normalised:
            jets -= log_total(law, limits)[:, self.point]
        return jets


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood less a ridge penalty, in the coefficients and then the dispersion.

    For COM-Poisson the coefficients are those of log lambda less nu times `anchor`.
    """

    table: Frequencies
    design: Matrix  # coded columns at the design points
    offset: Vector
    limits: Vector | None
    ridge: Matrix  # the Hessian of the penalty
    kind: type[Law]
    anchor: Vector  # zeros for the other families

    def law(self, parameters: Vector) -> Law:
        """Make the distribution at each design point."""
        eta, dispersion = self.design @ parameters[:-1] + self.offset, float(parameters[-1])
        if self.kind is ComPoisson:
            return ComPoisson(eta, dispersion, self.design @ self.anchor)
        return self.kind(eta, dispersion) if dispersion else Poisson(eta, 0.0)

    def jets(self, parameters: Vector) -> Jet:
        """Expand the log-probability of each cell."""
        return self.table.log_probabilities(self.law(parameters), self.limits)

    def to_coefficients(self) -> Matrix:
        """Make the matrix that takes the parameters to the coefficients of the model."""
        return np.column_stack([np.eye(len(self.anchor)), self.anchor])

    def scores(self, jets: Jet) -> Matrix:
        """Differentiate the log-probability of each cell."""
        return np.column_stack([self.design[self.table.point] * jets[ETA, :, None], jets[D]])

    def __call__(self, parameters: Vector) -> tuple[float, Derivatives]:
        """Evaluate, in the form that Newton's method takes."""
        return self.assemble(self.jets(parameters), parameters)

    def assemble(self, jets: Jet, parameters: Vector) -> tuple[float, Derivatives]:
        """Sum the cells' jets at `parameters`, and subtract the penalty."""
        weight, design = self.table.weight, self.design
        ridge = self.to_coefficients().T @ self.ridge @ self.to_coefficients()

        def derivatives() -> tuple[Vector, Matrix]:
            slope, bend, mixed = (self.table.by_point(jets[k]) for k in (ETA, ETA_ETA, ETA_D))
            hessian = np.empty_like(ridge)
            hessian[:-1, :-1] = sum((design[b].T * bend[b]) @ design[b] for b in _blocks(len(bend)))
            hessian[-1] = hessian[:, -1] = np.append(mixed @ design, weight @ jets[D_D])
            gradient = np.append(slope @ design, weight @ jets[D])
            return gradient - ridge @ parameters, hessian - ridge

        return float(weight @ jets[VALUE] - parameters @ ridge @ parameters / 2), derivatives


def _blocks(n: int) -> list[slice]:
    return [slice(start, start + BLOCK) for start in range(0, n, BLOCK)]
