"""The likelihood of a mixture, and the components that make a maximum of it degenerate.

It is evaluated for many parameter vectors at once, and differentiated for one. A component may
empty, collapse onto a few runs, coincide with another, or not be determined by its runs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_mono._families import ExponentialFamily
from sklearn_mono._numerics.newton import Derivatives, split_directions
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.regression._mixture._problem import UnitCells

RESTING = 1e-3  # a log dispersion this near its floor counts as resting on it
LEAST_DISPERSION = 1e-20  # in coded units
LEAST_MASS = 1e-300  # stands for the mass of an empty class in a divisor

# Degenerate components. The *support* of one is the number of distinct rows that it holds.
NARROW = np.log(4)  # a quarter of the main component's scale
EMPTY = 0.5  # a support below this
SAME = 1e-3  # a difference between the coded parameters of two components
FLAT = 1e-8  # of a component's information, or of LEAST_INFORMATION if that is more
LEAST_INFORMATION = 100.0
THIN = 10  # the support per parameter below which a class can be made by sorting noise
TIE = 1e-3  # an exact fit has a whole number as its support, up to this

TROUBLES = {
    "empty": "holds no run",
    "collapsed": "fits its runs exactly, or only a handful of them, so its scale is near 0",
    "duplicate": "is the same as an earlier one",
    "undetermined": "has runs too few, or too alike, to determine its coefficients",
}


@dataclass(frozen=True)
class ClassPosterior:
    """The E step. Arrays have the leading axes of the parameters, then one for the components."""

    value: Vector  # the log-likelihood, less a constant
    membership: Matrix  # per unit
    prior: Matrix  # per unit, or with one column where all units share it
    kernel: Matrix  # per unit: minus half its deviance
    first: Matrix  # per cell: the derivatives of the kernel of one trial in eta
    second: Matrix


@dataclass(frozen=True)
class MixtureLikelihood:
    """A model and its data.

    Parameters are held with one row per component: its coefficients, own and then shared; the log
    of its dispersion; and the coefficients of its log-odds against the first component.
    """

    cells: UnitCells
    family: ExponentialFamily
    n_components: int
    n_shared: int
    floor: float  # the log of the least dispersion

    @property
    def n_coef(self) -> int:
        """The number of coefficients of a component, which is also the column of its dispersion."""
        return len(self.cells.design)

    @property
    def n_own(self) -> int:
        """The number of coefficients that a component shares with no other."""
        return self.n_coef - self.n_shared

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the parameters."""
        return self.n_components, self.n_coef + 1 + len(self.cells.concomitant)

    @cached_property
    def from_free(self) -> Matrix:
        """The matrix that takes the free parameters to the rows of all components, flattened."""
        slot = np.arange(np.prod(self.shape)).reshape(self.shape)
        slot[:, self.n_own : self.n_coef] = slot[0, self.n_own : self.n_coef]
        slot[0, self.n_coef + 1 :] = -1
        if not self.family.fits_dispersion:
            slot[:, self.n_coef] = -1
        return (slot.reshape(-1, 1) == np.unique(slot[slot >= 0])).astype(float)

    def free(self, parameters: Matrix) -> Vector:
        """Collect the free parameters."""
        rows = parameters.copy()
        rows[:, self.n_coef + 1 :] -= parameters[0, self.n_coef + 1 :]
        return rows.ravel() @ self.from_free / self.from_free.sum(axis=0)

    def unpack(self, free: Vector) -> Matrix:
        """Undo `free`."""
        parameters = (self.from_free @ free).reshape(self.shape)
        parameters[self.on_floor(parameters), self.n_coef] = self.floor
        return parameters

    def dispersion(self, parameters: Matrix) -> Matrix:
        """Take the dispersion of each component, as a column."""
        return np.exp(np.maximum(parameters[..., self.n_coef, None], self.floor))

    def on_floor(self, parameters: Matrix) -> Mask:
        """Mark the components whose dispersion is the least allowed."""
        return parameters[..., self.n_coef] <= self.floor + RESTING

    def posterior(self, parameters: Matrix) -> ClassPosterior:
        """Weigh the components for each unit."""
        cells = self.cells
        d = self.n_coef
        eta = stacked_product(parameters[..., :d], cells.design)
        if cells.offset.any():
            eta += cells.offset
        kernel, first, second = self.family.kernel(cells.y, eta)
        kernel *= cells.weight
        kernel = cells.by_unit(kernel)
        kernel += cells.within

        odds = parameters[..., d + 1 :]
        odds = stacked_product(odds, cells.concomitant) if len(cells.concomitant) > 1 else odds
        prior, log_total = _softmax(odds.copy())
        if self.family.fits_dispersion:
            dispersion = self.dispersion(parameters)
            joint = kernel * (1 / dispersion)
            joint += self.family.normaliser(dispersion)[0] * cells.runs
            joint += odds
        else:
            joint = kernel + odds
        membership, log_density = _softmax(joint)
        value = (log_density - log_total) @ cells.repeats
        return ClassPosterior(value, membership, prior, kernel, first, second)

    def __call__(self, free: Vector) -> tuple[float, Derivatives]:
        """Evaluate, in the form that Newton's method takes."""
        parameters = self.unpack(free)
        parts = [replace(self, cells=block) for block in self.cells.blocks]
        posteriors = [part.posterior(parameters) for part in parts]

        def derivatives() -> tuple[Vector, Matrix]:
            gradient = np.zeros(parameters.size)
            hessian = np.zeros((parameters.size,) * 2)
            for part, posterior in zip(parts, posteriors, strict=True):
                slope, bend = part._derivatives(parameters, posterior)
                gradient += slope
                hessian += bend
            from_free = self.movable(parameters)
            return gradient @ from_free, from_free.T @ hessian @ from_free

        return float(sum(posterior.value for posterior in posteriors)), derivatives

    def movable(self, parameters: Matrix) -> Matrix:
        """Make `from_free` without the dispersions that rest on the floor."""
        fixed = np.zeros(self.shape, dtype=bool)
        fixed[:, self.n_coef] = self.on_floor(parameters)
        return np.where(fixed.reshape(-1, 1), 0.0, self.from_free)

    def complete_scores(self, parameters: Matrix, posterior: ClassPosterior) -> Matrix:
        """Differentiate each unit's log joint density with each component, in that one's row.

        The normaliser of the class probabilities is left out: it is the same for all components.
        """
        cells = self.cells
        d = self.n_coef
        dispersion = self.dispersion(parameters)
        scores = np.empty((*self.shape, cells.n_units))
        for rows, slope in zip(scores, posterior.first * (cells.weight / dispersion), strict=True):
            rows[:d] = cells.by_unit(cells.design * slope)
        scores[:, d] = self.family.normaliser(dispersion)[1] * cells.runs
        scores[:, d] -= posterior.kernel / dispersion
        scores[:, d + 1 :] = cells.concomitant
        return scores

    def _derivatives(self, parameters: Matrix, posterior: ClassPosterior) -> tuple[Vector, Matrix]:
        """Find the gradient and Hessian in the flattened parameters, by Louis's identity.

        The Hessian is the mean over the classes of the complete data's, plus the variance of their
        scores.
        """
        cells = self.cells
        d = self.n_coef
        k, m = self.shape
        dispersion = self.dispersion(parameters)
        mass = posterior.membership * cells.repeats
        scores = self.complete_scores(parameters, posterior)
        root = np.sqrt(mass)[:, None]
        scores *= root
        gradient = (scores @ root.transpose(0, 2, 1))[..., 0]
        blocks = scores @ scores.transpose(0, 2, 1)

        bend = cells.by_cell(mass) * posterior.second * (cells.weight / dispersion)
        blocks[:, :d, :d] += cells.grams(bend)
        blocks[:, :d, d] -= gradient[:, :d]
        blocks[:, d, :d] -= gradient[:, :d]
        blocks[:, d, d] += self.family.normaliser(dispersion)[2][:, 0] * (mass @ cells.runs)
        blocks[:, d, d] += np.vecdot(mass, posterior.kernel) / dispersion[:, 0]

        scores *= np.sqrt(posterior.membership)[:, None]
        mean = scores.reshape(k * m, -1)
        hessian = -(mean @ mean.T).reshape(k, m, k, m)
        hessian[np.arange(k), :, np.arange(k)] += blocks
        gradient[:, d + 1 :] -= (posterior.prior * cells.repeats) @ cells.concomitant.T
        hessian[:, d + 1 :, :, d + 1 :] -= self.odds_information(posterior.prior)
        return gradient.ravel(), hessian.reshape(k * m, -1)

    def odds_information(self, prior: Matrix) -> Matrix:
        """Compute the information of the multinomial logit, with the axes (k, r, k, r) last."""
        columns = self.cells.concomitant
        repeats = self.cells.repeats
        if len(columns) == 1:
            columns = np.ones((1, 1))
            repeats = repeats.sum(keepdims=True)
        *batch, k, n = prior.shape
        weighted = prior[..., None, :] * (columns * np.sqrt(repeats))
        flat = weighted.reshape(*batch, -1, n)
        information = -(flat @ flat.swapaxes(-1, -2)).reshape(*batch, k, len(columns), k, -1)
        for j in range(k):
            information[..., j, :, j, :] += weighted[..., j, :, :] @ (columns * np.sqrt(repeats)).T
        return information


def spurious(mixture: MixtureLikelihood, parameters: Matrix, posterior: ClassPosterior) -> Mask:
    """Mark the components whose likelihood is high only because they are narrow.

    The likelihood has no bound as a component shrinks onto a few runs, and has local maxima where
    more runs line up by chance. So a component r times narrower than the main one must earn what
    BIC asks for its parameters, and log r more for each: its band could lie in that many more
    places. An exact fit must hold a fair share of the runs.
    """
    if not mixture.family.fits_dispersion:
        return np.zeros(parameters.shape[:-1], dtype=bool)
    cells = mixture.cells
    p = mixture.n_own
    others = 1 - np.eye(mixture.n_components)
    log_dispersion = parameters[..., mixture.n_coef]
    support = posterior.membership @ cells.distinct
    main = np.take_along_axis(log_dispersion, support.argmax(axis=-1, keepdims=True), axis=-1)
    log_ratio = (main - log_dispersion) / 2
    few = support <= 2 * (p + 1) + TIE
    minor = few | (support <= support.mean(axis=-1, keepdims=True) / 2 + TIE)
    found = minor & mixture.on_floor(parameters)
    if (narrow := log_ratio > NARROW).any():
        # Each unit's likelihood without a component, over that with it.
        without = others @ posterior.membership + LEAST_MASS
        without /= others @ posterior.prior + LEAST_MASS
        earned = -np.log(without) @ cells.repeats
        found |= narrow & (few | (earned < (p + 1) * (log_ratio + np.log(cells.n_units) / 2)))
    return found & (support >= EMPTY)


def sorting_charge(
    mixture: MixtureLikelihood, parameters: Matrix, posterior: ClassPosterior, pooled: Vector
) -> float:
    """Find what a criterion overlooks where all the classes are narrow and thin.

    A few runs per parameter can always be sorted into classes that each fit well, and then no class
    is narrow beside the others. The criteria charge each coefficient alike, as if the `pooled` fit
    had pinned it down. A class with the share w of the runs, r times narrower, has w r^2 times the
    information on each, and Laplace's approximation to the evidence charges the log of that.
    """
    if not mixture.family.fits_dispersion:
        return 0.0
    support = posterior.membership @ mixture.cells.distinct
    thin = support < THIN * (mixture.n_own + 1)
    narrowing = np.exp(pooled[mixture.n_coef] - parameters[:, mixture.n_coef])
    information = narrowing * support / support.sum()
    return mixture.n_own * float(np.log(np.maximum(information[thin], 1.0)).sum())


def diagnose(
    mixture: MixtureLikelihood, parameters: Matrix, posterior: ClassPosterior
) -> list[str]:
    """Give each component "ok", or a key of `TROUBLES`."""
    cells = mixture.cells
    d = mixture.n_coef
    p = mixture.n_own
    support = posterior.membership @ cells.distinct
    collapsed = spurious(mixture, parameters, posterior) | mixture.on_floor(parameters)

    gaps = np.abs(parameters[:, None, : d + 1] - parameters[:, : d + 1])
    gaps[..., :d] /= np.sqrt(np.minimum(mixture.dispersion(parameters), 1.0))
    duplicate = np.tril(gaps.max(axis=-1) < SAME, -1).any(axis=1)

    # A coefficient on its way to infinity has next to no information.
    weight = cells.by_cell(posterior.membership * cells.repeats) * cells.weight
    information = cells.grams(weight * -posterior.second)[:, :p, :p]
    least = FLAT * np.maximum(np.vecdot(weight, -posterior.second), LEAST_INFORMATION)
    endless = [split_directions(*pair)[1] for pair in zip(information, least, strict=True)]
    flat = np.array([directions.size > 0 for directions in endless])
    found = [support < EMPTY, collapsed, duplicate, flat]
    return np.select(found, list(TROUBLES), "ok").tolist()


def describe(status: list[str]) -> list[str]:
    """Write a sentence on each component in trouble."""
    return [f"Component {j} {TROUBLES[state]}." for j, state in enumerate(status) if state != "ok"]


def stacked_product(stack: Matrix, matrix: Matrix) -> Matrix:
    """Multiply a stack of rows by a matrix in one call of BLAS, where numpy would make many."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


def _softmax(logs: Matrix) -> tuple[Matrix, Matrix]:
    """Turn `logs` into probabilities over the components, in place. Also give the log total."""
    top = logs.max(axis=-2, keepdims=True)
    logs -= top
    np.exp(logs, out=logs)
    total = logs.sum(axis=-2, keepdims=True)
    logs *= 1 / total
    return logs, (top + np.log(total))[..., 0, :]
