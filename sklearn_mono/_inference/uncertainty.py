"""Standard errors: a method turns a model's `EstimatingEquations` into an `Uncertainty`.

The methods are the inverse information, the sandwich with its corrections for leverage (HC0 to
HC3), the sandwich clustered by replication, and the jackknife.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from sklearn_mono._limits import MEMORY_BLOCK
from sklearn_mono._numerics.newton import NO_SCALE
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

NEGLIGIBLE = 1e-10  # a derivative, beside the largest of the same function
NOTED_SHARE = 0.25  # of a term's variance: if more is borrowed from the model, a summary says so

SINGULAR = 1e-11  # an eigenvalue of the information, scaled to a unit diagonal
FLAT_SHARE = 1e-8  # of a parameter's direction that may lie where the likelihood is flat

# How far a replication's share of the information in some direction may go from an even share
# toward all of it, before its residuals are too small to trust.
DOMINANT = 0.25
LOST = 1e-9  # the share of its information below which a direction counts as undetermined
PSEUDO_VALUES = "; intervals are centred on the mean pseudo-value"


@saved
@dataclass(frozen=True)
class Uncertainty:
    """The covariance ``root @ root.T`` of some estimates, with its degrees of freedom.

    It is kept as a root, which squares neither extreme units nor the loss of digits at a far
    origin. The deviation of a linear function ``a @ estimates`` is the length of ``a @ root``.
    """

    method: str
    note: str  # how it was found, for a summary
    root: Matrix
    known: Mask  # the estimates whose error the data determine
    df: float
    borrowed: Matrix  # the root of the part that the method could not see, and took from the model
    offset: Vector  # of the centre of an interval from its estimate

    @property
    def std_error(self) -> Vector:
        """The standard errors, with NaN for those that are not known."""
        return np.where(self.known, _lengths(self.root), np.nan)

    @property
    def covariance(self) -> Matrix:
        """The whole matrix, with NaN in the rows and columns that are not known."""
        return np.where(np.outer(self.known, self.known), self.root @ self.root.T, np.nan)

    @property
    def leans_on_model(self) -> Mask:
        """Mark the estimates that rest on too few runs or replications for the method."""
        return _lengths(self.borrowed) > np.sqrt(NOTED_SHARE) * self.std_error

    def of_functions(self, jacobian: Matrix) -> "Uncertainty":
        """Apply the delta method to functions of the estimates, one per row of `jacobian`.

        A function of an estimate that is not known has no error. Nor has a function of none, such
        as the coefficient of a collinear column.
        """
        size = np.abs(jacobian).max(axis=1, initial=0.0)
        is_clear = np.abs(jacobian[:, ~self.known]) <= NEGLIGIBLE * size[:, None]
        return replace(
            self,
            root=jacobian @ self.root,
            known=(size > 0) & is_clear.all(axis=1),
            borrowed=jacobian @ self.borrowed,
            offset=jacobian @ self.offset,
        )

    def without(self, undetermined: Mask) -> "Uncertainty":
        """Give no error for some more estimates, such as those on a boundary or at infinity."""
        return replace(self, known=self.known & ~undetermined)


@dataclass(frozen=True)
class RunScores:
    """The gradients of the log-likelihood: run i has ``weights[i] * values[rows[i]]``.

    The outer product of a row of `sensitivity` is the information that one run of that row is
    expected to bring: in a generalized linear model, its terms times the root of its working
    weight. A parameter that all runs inform alike, such as a dispersion, may have zeros there.
    Where a row needs several products, as in a mixture, they stack along a first axis.
    """

    values: Matrix
    sensitivity: Matrix
    weights: Vector
    rows: Indices | None = None  # by default each run has its own row
    clusters: Indices | None = None  # of the runs, if these are not their replications
    beyond: Matrix | None = None  # a covariance of the total score that no replication shows
    leverage: Vector | None = None  # per row, for the HC methods


@dataclass(frozen=True)
class LeaveOuts:
    """How the parameters change when each replication is left out."""

    changes: Matrix
    counts: Vector  # how many replications each row of `changes` stands for
    lost: Matrix  # the model's covariance in the directions that one of them alone determines


@dataclass(frozen=True)
class EstimatingEquations:
    """The information and the scores of a fit's coded parameters. Costly parts are functions.

    The model's own covariance is `dispersion` times the inverse of `information`, on `df` degrees
    of freedom.
    """

    information: Matrix  # minus the Hessian of the whole log-likelihood, with any penalty
    scores: Callable[[], RunScores]
    replication: Indices | None = None  # 0, 1, 2, ...
    dispersion: float = 1.0
    df: float = np.inf
    expected_information: Callable[[], Matrix] | None = None
    leave_out: Callable[[], LeaveOuts] | None = None

    @cached_property
    def inverse(self) -> tuple[Matrix, Mask]:
        """The inverse of the information, and the parameters that it does not determine."""
        return invert_information(self.information)

    @property
    def n_replications(self) -> int:
        """The number of labels, or 0 without any."""
        return 0 if self.replication is None else int(self.replication.max()) + 1


def estimate_uncertainty(equations: EstimatingEquations, method: str = "auto") -> Uncertainty:
    """Apply a method. "auto" is "observed", and like "sandwich" it clusters by any labels."""
    may_cluster = method in ("auto", "sandwich")
    if may_cluster and equations.n_replications > 1:
        method = "clustered"
    found = METHODS["observed" if method == "auto" else method](equations)
    if may_cluster and equations.n_replications == 1:
        return replace(found, note=f"{found.note} One replication is too few to cluster by.")
    return found


def invert_information(information: Matrix) -> tuple[Matrix, Mask]:
    """Invert minus a Hessian where it is positive, and mark the parameters that this leaves out.

    A marked parameter moves along a direction in which the likelihood is flat, or not at a
    maximum. The inverse is finite, but gives it no meaningful error.
    """
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale < NO_SCALE] = 1.0
    values, axes = np.linalg.eigh(information / np.outer(scale, scale))
    curved = values > SINGULAR
    root = axes[:, curved] / np.sqrt(values[curved]) / scale[:, None]
    return root @ root.T, np.sum(axes[:, ~curved] ** 2, axis=1) > FLAT_SHARE


def matrix_root(covariance: Matrix) -> Matrix:
    """Factor a positive semi-definite matrix in any units as ``root @ root.T``."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    scale[scale == 0] = 1.0
    values, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    positive = values > 0
    return scale[:, None] * axes[:, positive] * np.sqrt(values[positive])


def _from_model(method: str, note: str, equations: EstimatingEquations) -> Uncertainty:
    return _result(
        method, note, equations, equations.dispersion * equations.inverse[0], equations.df
    )


def _expected(equations: EstimatingEquations) -> Uncertainty:
    assert equations.expected_information is not None
    note = "Errors from the expected information: they assume independent runs."
    averaged = replace(equations, information=equations.expected_information())
    return _from_model("expected", note, averaged)


def _sandwich(
    equations: EstimatingEquations, method: str = "sandwich", power: int = 0
) -> Uncertainty:
    """Sum each run's squared influence, divided by a power of one minus its leverage."""
    scores, bread = equations.scores(), equations.inverse[0]
    weights = scores.weights
    if scores.rows is not None:
        weights = np.bincount(scores.rows, weights, len(scores.values)).astype(float)
    sensitivity = scores.sensitivity @ bread
    leverage = scores.leverage
    if leverage is None:
        leverage = _by_row(sensitivity * scores.sensitivity)
    remaining = np.abs(1 - leverage)
    is_lost = remaining <= LOST  # a run that is fitted exactly, whatever its value
    if method == "HC1":
        weights = weights * (1 + len(bread) / equations.df)
    influence = scores.values @ bread
    covariance = (influence.T * weights / np.where(is_lost, np.inf, remaining**power)) @ influence
    if scores.beyond is not None:
        covariance += bread @ scores.beyond @ bread
    lost = sensitivity[..., is_lost, :].reshape(-1, len(bread))
    # The published HC0 and HC1 are defined at a leverage of 1, and stay as they are.
    borrowed = None if method in ("HC0", "HC1") else equations.dispersion * lost.T @ lost
    note = f"{method} errors: they allow for unequal variances, and assume independent runs."
    if method == "sandwich":
        note = "Sandwich errors: they assume independent runs."
    return _result(method, note, equations, covariance, equations.df, borrowed)


def _clustered(equations: EstimatingEquations) -> Uncertainty:
    """Take the covariance of the replications' total scores, with the factor m / (m - 1)."""
    scores, bread = equations.scores(), equations.inverse[0]
    m = equations.n_replications
    clusters = equations.replication if scores.clusters is None else scores.clusters
    rows = np.arange(len(scores.values)) if scores.rows is None else scores.rows
    members = sparse.coo_array((scores.weights, (clusters, rows)), (m, len(scores.values))).tocsr()
    totals = members @ scores.values
    influence = (totals - totals.mean(axis=0)) @ bread
    covariance = m / (m - 1) * influence.T @ influence
    if scores.beyond is not None:
        covariance += bread @ scores.beyond @ bread
    borrowed = equations.dispersion * bread @ _fitted_away(members, scores.sensitivity) @ bread
    note = f"Errors are clustered by {m:,} replications."
    return _result("clustered", note, equations, covariance, m - 1, borrowed)


def _fitted_away(members: sparse.csr_array, sensitivity: Matrix) -> Matrix:
    """Find the variance of the total score that dominant replications hide, as the model has it.

    A replication with the share h of the information in some direction adds h to the variance, but
    the fit follows it, and its score at the estimates shows only h (1 - h). The factor m / (m - 1)
    makes up for that if h = 1 / m. What is still missing is h (m h - 1) / (m - 1).
    """
    m, size = members.shape[0], sensitivity.shape[-1]
    least = (1 + DOMINANT * (m - 1)) / m

    def information_of(cluster: int) -> Matrix:
        own = slice(*members.indptr[cluster : cluster + 2])
        return _products(sensitivity.take(members.indices[own], axis=-2), members.data[own])

    parts: Iterable[Matrix]
    if m * least <= size and m * size**2 <= MEMORY_BLOCK:
        parts = [information_of(cluster) for cluster in range(m)]
        information = np.sum(parts, axis=0)
        whiten = matrix_root(invert_information(information)[0])
    else:  # the sum of a replication's shares bounds the largest, so that few need a closer look
        information = _products(sensitivity, members.sum(axis=0))
        whiten = matrix_root(invert_information(information)[0])
        suspects = np.flatnonzero(members @ _by_row((sensitivity @ whiten) ** 2) > least)
        parts = map(information_of, suspects.tolist())

    hidden = np.zeros((whiten.shape[1],) * 2)
    for part in parts:
        white = whiten.T @ part @ whiten
        if np.vdot(white, white) > least**2:  # so does the root of the sum of their squares
            shares, axes = np.linalg.eigh(white)
            missing = np.where(shares > least, shares * (m * shares - 1) / (m - 1), 0.0)
            hidden += (axes * missing) @ axes.T
    back = information @ whiten
    return back @ hidden @ back.T


def _jackknife(equations: EstimatingEquations) -> Uncertainty:
    """Take the mean of the pseudo-values ``m b - (m - 1) b(-r)``, and the error of that mean."""
    assert equations.leave_out is not None
    refits = equations.leave_out()
    m = refits.counts.sum()
    mean = refits.counts @ refits.changes / m
    spread = refits.changes - mean
    covariance = (m - 1) / m * (spread.T * refits.counts) @ spread
    units = "replications" if equations.n_replications else "independent runs"
    note = f"Jackknife errors over {m:,.10g} {units}{PSEUDO_VALUES}."
    borrowed = equations.dispersion * refits.lost
    found = _result("jackknife", note, equations, covariance, m - 1, borrowed)
    return replace(found, offset=(1 - m) * mean)


METHODS: dict[str, Callable[[EstimatingEquations], Uncertainty]] = {
    "observed": partial(
        _from_model,
        "observed",
        "Errors from the observed information: they assume independent runs.",
    ),
    "expected": _expected,
    "plugin": partial(
        _from_model,
        "plugin",
        "Plug-in errors: they take the estimated covariance as known, and so run small.",
    ),
    "sandwich": _sandwich,
    "HC0": partial(_sandwich, method="HC0"),
    "HC1": partial(_sandwich, method="HC1"),
    "HC2": partial(_sandwich, method="HC2", power=1),
    "HC3": partial(_sandwich, method="HC3", power=2),
    "clustered": _clustered,
    "jackknife": _jackknife,
}


def _lengths(rows: Matrix) -> Vector:
    size = np.abs(rows).max(axis=1, initial=0.0)
    return size * np.linalg.norm(rows / np.where(size > 0, size, 1.0)[:, None], axis=1)


def _result(
    method: str,
    note: str,
    equations: EstimatingEquations,
    covariance: Matrix,
    df: float,
    borrowed: Matrix | None = None,
) -> Uncertainty:
    size = len(covariance)
    if borrowed is None or not borrowed.any():
        part = np.empty((size, 0))
    else:
        part = matrix_root(borrowed)
        covariance = covariance + borrowed
    known = ~equations.inverse[1] & (df > 0)
    root = matrix_root(covariance)
    return Uncertainty(method, note, root, known, float(df), part, np.zeros(size))


def _products(sensitivity: Matrix, weights: Vector) -> Matrix:
    """Sum the weighted outer products of the rows."""
    products = (sensitivity.mT * weights) @ sensitivity
    return products if products.ndim == 2 else products.sum(axis=0)


def _by_row(entries: Matrix) -> Vector:
    """Sum the entries that belong to each row, in every layer of a stack."""
    return np.atleast_2d(entries.sum(axis=-1)).sum(axis=0)
