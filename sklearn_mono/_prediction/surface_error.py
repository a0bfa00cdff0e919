"""The error of a fitted surface, as a sum of independent parts that each follow Student's t."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import special

from sklearn_mono._limits import PRODUCT_BLOCK, blocks
from sklearn_mono._typing import Matrix, Vector

Basis: TypeAlias = Callable[[Matrix], Matrix]  # from rows of X to the values of some functions

N_WAVES = 256  # whose sum is a draw of a random field


@dataclass(frozen=True)
class CoefficientError:
    """An error of the coefficients with the scale matrix ``root @ root.T``."""

    root: Matrix
    df: float
    lean: float = 0.0

    def at(self, X: Matrix, basis: Basis) -> "ErrorPart":
        """Find what it does to the surface at some rows."""
        width = max(self.root.shape)
        chunks = list(blocks(len(X), width, max(PRODUCT_BLOCK, self.root.size)))
        unit = np.abs(self.root).max(initial=0.0) or 1.0
        root = self.root / unit
        loads = (root.T @ basis(X[rows]).T for rows in chunks)
        std = unit * np.sqrt(np.concatenate([np.einsum("ij,ij->j", each, each) for each in loads]))

        def draw(n_samples: int, rng: np.random.Generator) -> Matrix:
            coef = self.root @ rng.standard_normal((self.root.shape[1], n_samples))
            return np.vstack([basis(X[rows]) @ coef for rows in chunks])

        return ErrorPart(std, self.df, draw, self.lean)


@dataclass(frozen=True)
class ErrorPart:
    """One part at some rows. `draw` gives joint normal values with the deviations `std`.

    Under skewed noise, a value t of Student's law becomes ``t + lean * t**2``. That is done only
    on the side where it reaches further, since the skewness is itself in doubt.
    """

    std: Vector
    df: float
    draw: Callable[[int, np.random.Generator], Matrix]
    lean: float = 0.0

    @classmethod
    def of_root(cls, root: Matrix, df: float = np.inf, lean: float = 0.0) -> "ErrorPart":
        """Take the scale matrix ``root @ root.T``."""

        def draw(n_samples: int, rng: np.random.Generator) -> Matrix:
            return root @ rng.standard_normal((root.shape[1], n_samples))

        return cls(in_squares(root.T), df, draw, lean)

    @classmethod
    def of_bias(cls, bias: Vector) -> "ErrorPart":
        """Count a suspected bias by its square, as a mean squared error does."""
        return cls.of_root(bias[:, None])

    def deviations_at(self, score: float) -> float:
        """Find the quantile at a normal score, as a multiple of `std`."""
        t = -np.sign(score) * special.stdtrit(self.df, special.ndtr(-abs(score)))
        return float(t * (1 + max(self.lean * t, 0.0)))

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw all rows jointly, once for each column."""
        draws = self.draw(n_samples, rng)
        if np.isfinite(self.df):
            draws /= np.sqrt(rng.chisquare(self.df, n_samples) / self.df)
        if self.lean:
            t = draws / np.where(self.std > 0, self.std, np.inf)[:, None]
            draws *= 1 + np.maximum(self.lean * t, 0.0)
        return draws


@dataclass(frozen=True)
class SurfaceError:
    """The sum of one or more parts."""

    parts: Sequence[ErrorPart]

    def std(self) -> Vector:
        """Find each row's standard error."""
        unit, squares = self._squares
        return unit * np.sqrt(squares.sum(axis=0))

    def at_score(self, score: float) -> Vector:
        """Find the quantile at a normal score. The parts' own add in squares (Banerjee 1961)."""
        unit, squares = self._squares
        reaches = np.array([part.deviations_at(score) for part in self.parts])
        return np.sign(score) * unit * np.sqrt(reaches**2 @ squares)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw all rows jointly, once for each column."""
        errors = np.zeros((len(self.parts[0].std), n_samples))
        for part in self.parts:
            errors += part.sample(n_samples, rng)
        return errors

    @cached_property
    def _squares(self) -> tuple[Vector, Matrix]:
        return _scaled_squares(np.array([part.std for part in self.parts]))


def in_squares(terms: Matrix) -> Vector:
    """Add the rows in squares, as `np.hypot.reduce` does in several times as long."""
    unit, squares = _scaled_squares(np.abs(terms, order="C"))
    return unit * np.sqrt(squares.sum(axis=0))


def _scaled_squares(sizes: Matrix) -> tuple[Vector, Matrix]:
    """Square each column in units of its largest entry, so that nothing overflows."""
    largest = sizes.max(axis=0, initial=0.0)
    unit = np.where((largest > 0) & (largest < np.inf), largest, 1.0)
    return unit, np.square(sizes / unit)


def random_field(
    places: Matrix, n_samples: int, rng: np.random.Generator, frequencies: Matrix | None = None
) -> Matrix:
    """Draw a smooth normal field of unit variance, once for each column (Rahimi and Recht 2007).

    It is a sum of waves, one for each column of `frequencies`. By default those are standard
    normal, so that two places at the distance d correlate by about ``exp(-d**2 / 2)``.
    """
    if frequencies is None:
        frequencies = rng.standard_normal((places.shape[1], N_WAVES))
    n_waves = frequencies.shape[1]
    of_cosines, of_sines = rng.standard_normal((2, n_waves, n_samples)) / np.sqrt(n_waves)
    field = np.empty((len(places), n_samples))
    for rows in blocks(len(places), n_waves, PRODUCT_BLOCK):
        turns = places[rows] @ (frequencies / (2 * np.pi))
        # Seven digits are plenty for a random wave, and numpy vectorises only such sines.
        phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        field[rows] = np.cos(phases) @ of_cosines + np.sin(phases) @ of_sines
    return field
