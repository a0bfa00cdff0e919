"""The likelihood of a count model with a zero part, a model of the dispersion, or censoring."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from sklearn_mono._families import Parameters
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
from sklearn_mono._numerics.newton import Derivatives
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.regression._count._likelihood import Likelihood
from sklearn_mono.regression._count._part import CodedPart


@dataclass(frozen=True)
class JointLikelihood:
    """The log-likelihood less a ridge penalty, in the coefficients of all linear predictors.

    `parts` holds those by their row of a jet, in the order ETA, Z, D. The last is the log of the
    dispersion as it is reported.
    """

    plain: Likelihood  # gives the table, the offsets, the limits and the family
    zeros: str | None
    parts: dict[int, CodedPart]

    @cached_property
    def places(self) -> dict[int, slice]:
        """Where the coefficients of each part lie among the parameters."""
        ends = np.cumsum([0, *(part.size for part in self.parts.values())])
        return {row: slice(*ends[i : i + 2]) for i, row in enumerate(self.parts)}

    @cached_property
    def penalty(self) -> Matrix:
        """The Hessian of the penalty."""
        return linalg.block_diag(*(part.ridge for part in self.parts.values()))

    def decode(self, directions: Matrix) -> dict[int, Matrix]:
        """Split changes of the parameters, one per column, by part and into the user's units."""
        return {
            k: self.parts[k].decode_directions(directions[own]) for k, own in self.places.items()
        }

    def distributions(self, parameters: Vector) -> Parameters:
        """Describe the distribution at each design point."""
        linear = {row: self.parts[row].design @ parameters[own] for row, own in self.places.items()}
        at = Parameters(
            linear[ETA] + self.plain.offset, limits=self.plain.limits, zero=linear.get(Z)
        )
        if D not in linear:
            return at
        # Families are quicker with one dispersion for all rows.
        return replace(at, dispersion=np.exp(linear[D] if self.parts[D].size > 1 else linear[D][0]))

    def jets(self, at: Parameters) -> Jet:
        """Expand the log-probability of each cell in the linear predictors."""
        table = self.plain.table
        family = self.plain.family
        if family.anchored:
            at = family.stable_form(at)[1]
        observed = with_zeros(family, self.zeros)
        jets = expand_censored(observed, table.y, table.censored, at, table.point)
        if family.dispersion is not None:
            cells = at[table.point]
            if cells.anchor is not None:
                _release_anchor(jets, cells.anchor)
            _to_log_dispersion(jets, cells.dispersion, family.dispersion.power)
        return jets

    def __call__(self, parameters: Vector) -> tuple[float, Derivatives]:
        """Evaluate, in the form that Newton's method takes."""
        at = self.distributions(parameters)
        dispersion = self.plain.family.dispersion
        if dispersion is not None and not np.max(at.dispersion) < dispersion.largest:
            return -np.inf, lambda: (parameters, self.penalty)
        jets = self.jets(at)
        value = self.plain.table.weight @ jets[VALUE] - parameters @ self.penalty @ parameters / 2
        return float(value), lambda: self.derivatives(jets, parameters)

    def derivatives(self, jets: Jet, parameters: Vector) -> tuple[Vector, Matrix]:
        """Sum the cells' jets at `parameters` to the gradient and the Hessian."""
        by_point = self.plain.table.by_point
        gradient = np.concatenate([by_point(jets[row]) @ p.design for row, p in self.parts.items()])
        hessian = np.empty_like(self.penalty)
        for (left, right), row in SECOND.items():
            if left in self.parts and right in self.parts:
                block = self.parts[left].design.T * by_point(jets[row]) @ self.parts[right].design
                hessian[self.places[left], self.places[right]] = block
                hessian[self.places[right], self.places[left]] = block.T
        return gradient - self.penalty @ parameters, hessian - self.penalty


def _release_anchor(jets: Jet, anchor: Vector) -> None:
    """Differentiate at a fixed linear predictor, and not at a fixed excess over the anchor."""
    jets[D] -= anchor * jets[ETA]
    jets[D_D] -= anchor * (2 * jets[ETA_D] - anchor * jets[ETA_ETA])
    jets[ETA_D] -= anchor * jets[ETA_ETA]
    if len(jets) > D_Z:
        jets[D_Z] -= anchor * jets[ETA_Z]


def _to_log_dispersion(jets: Jet, dispersion: Vector | float, power: float) -> None:
    """Differentiate in the log of the dispersion, and not in its working value."""
    slope = dispersion ** (1 / power) / power
    jets[D] *= slope
    jets[D_D] = slope**2 * jets[D_D] + jets[D] / power
    jets[ETA_D] *= slope
    if len(jets) > D_Z:
        jets[D_Z] *= slope
