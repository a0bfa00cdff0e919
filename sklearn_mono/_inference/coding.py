"""Orthonormal columns for a linear predictor, without those that are collinear."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sklearn_mono._saved import saved
from sklearn_mono._typing import Mask, Matrix, Vector

COLLINEAR = 1e-7  # the share of a column's spread that earlier columns may leave unexplained
ROUNDING = 4 * np.finfo(float).eps  # of a column's largest value
MOST_NOISE = 1e-3  # the share of a spread that rounding is ever taken to explain


@saved
@dataclass(frozen=True)
class TermCoding:
    """The map from X to ``(X - centre) @ rotation``, whose weighted mean square is the identity.

    Fits on these columns are well conditioned, and the same in any units. A column that earlier
    ones explain is not `kept`: its row of `rotation` is zero, and so is its coefficient.

    A `penalised` coding keeps every column that varies. Of all the coefficients that give the same
    fit it has those that a ridge prefers, so that equal columns share equally.
    """

    centre: Vector
    rotation: Matrix
    kept: Mask
    spread: Vector  # the standard deviation of each column

    @classmethod
    def of(
        cls, X: Matrix, weights: Vector, *, centred: bool = True, penalised: bool = False
    ) -> "TermCoding":
        """Code the columns of `X`. If `centred`, a constant counts as coming before them."""
        if not X.shape[1]:
            return cls(np.empty(0), np.empty((0, 0)), np.empty(0, dtype=bool), np.empty(0))
        share = weights / weights.sum()
        columns = np.array(X.T, order="C")
        size = np.maximum(columns.max(axis=1), -columns.min(axis=1))
        size[size == 0] = 1.0
        centre = X[0] + (columns - X[0][:, None]) @ share if centred else np.zeros(len(size))
        columns -= centre[:, None]
        columns /= size[:, None]
        columns *= np.sqrt(share)
        triangle = linalg.qr(columns.T, mode="raw", overwrite_a=True, check_finite=False)[1]
        spread = np.linalg.norm(triangle, axis=0)
        kept = _independent(triangle, len(X) - centred)
        rotation = np.zeros((len(kept), kept.sum()))
        if kept.any():
            square = np.linalg.qr(triangle[:, kept], mode="r")
            square *= np.sign(np.diag(square))[:, None]
            rotation[kept] = linalg.solve_triangular(square, np.eye(len(square)))
        varies = spread > ROUNDING
        if penalised and kept.any() and (varies & ~kept).any():
            kept = varies
            coordinates = (triangle @ rotation).T @ triangle[:, kept] / spread[kept]
            rotation[kept] = np.linalg.pinv(coordinates) / spread[kept, None]
        return cls(centre, rotation / size[:, None], kept, spread * size)

    @property
    def rank(self) -> int:
        """The number of coded columns, which is what they add to a count of parameters."""
        return int(self.rotation.shape[1])

    def ridge(self, *, intercept: bool = True) -> Matrix:
        """Make the R for which ``b @ R @ b`` sums the squared coefficients of standardised columns.

        `b` holds the coefficients of `columns`. The intercept is free.
        """
        standardised = np.zeros((len(self.spread), intercept + self.rank))
        standardised[:, int(intercept) :] = self.spread[:, None] * self.rotation
        return standardised.T @ standardised

    def columns(self, X: Matrix, *, intercept: bool = True) -> Matrix:
        """Code rows, after a column of ones if `intercept`. The result is column-major."""
        coded = np.ones((intercept + self.rank, len(X)))
        np.matmul(self.rotation.T, (X - self.centre).T, out=coded[int(intercept) :])
        return coded.T

    def to_user(self, *, intercept: bool = True) -> Matrix:
        """Make the matrix that takes coefficients of `columns` to those of (1 and) `X`."""
        if not intercept:
            return self.rotation
        matrix = self.to_centred(np.eye(1 + self.rank))
        matrix[0, 1:] = -self.centre @ self.rotation
        return matrix

    def to_centred(self, coded: Matrix) -> Matrix:
        """Restate coefficients of `columns` as a level at the centre and those of `X`.

        They are the columns of `coded`, or of each matrix in a stack.
        """
        return np.concatenate([coded[..., :1, :], self.rotation @ coded[..., 1:, :]], axis=-2)


def _independent(triangle: Matrix, max_rank: int) -> Mask:
    """Go through the columns in order, and keep each that adds a direction beyond rounding."""
    kept = np.zeros(triangle.shape[1], dtype=bool)
    basis = np.empty((len(triangle), min(triangle.shape)), order="F")
    rank = 0
    noise = 0.0
    for j, column in enumerate(triangle.T):
        if rank == max_rank:
            break
        rest = column
        for _ in range(2):  # the second pass removes the rounding of the first
            rest = rest - basis[:, :rank] @ (rest @ basis[:, :rank])
        spread, left = np.linalg.norm(column), np.linalg.norm(rest)
        if left > max(COLLINEAR, noise) * spread + ROUNDING:
            kept[j] = True
            basis[:, rank] = rest / left
            rank += 1
            # A column far from its origin is known to few digits, and so is what it explains.
            noise = max(noise, min(ROUNDING / spread, MOST_NOISE))
    return kept
