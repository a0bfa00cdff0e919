"""Components that empty, collapse, coincide or are not determined by their runs."""

import numpy as np

from sklearn_mono._numerics.newton import split_directions
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.regression._mixture._likelihood import LEAST_MASS, Mixture, Posterior

NARROW = np.log(4)  # a quarter of the main component's scale
EMPTY = 0.5  # of a distinct row
SAME = 1e-3  # in coded units
FLAT = 1e-8  # of a component's information, or of LEAST_INFORMATION if that is more
LEAST_INFORMATION = 100.0
THIN = 10  # distinct rows per parameter, below which a class can be made by sorting noise
TIE = 1e-3  # of a distinct row: an exact fit holds a whole number of them, up to rounding

TROUBLES = {
    "empty": "holds no run",
    "collapsed": "fits its runs exactly, or only a handful of them, so its scale is near 0",
    "duplicate": "is the same as an earlier one",
    "undetermined": "has runs too few, or too alike, to determine its coefficients",
}


def spurious(mixture: Mixture, parameters: Matrix, posterior: Posterior) -> Mask:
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
    spread = parameters[..., mixture.n_coef]
    support = posterior.membership @ cells.distinct
    main = np.take_along_axis(spread, support.argmax(axis=-1, keepdims=True), axis=-1)
    log_ratio = (main - spread) / 2
    few = support <= 2 * (p + 1) + TIE
    minor = few | (support <= support.mean(axis=-1, keepdims=True) / 2 + TIE)
    found = minor & mixture.on_floor(parameters)
    if (narrow := log_ratio > NARROW).any():
        without = (others @ posterior.membership + LEAST_MASS) / (
            others @ posterior.prior + LEAST_MASS
        )
        earned = -np.log(without) @ cells.repeats
        found |= narrow & (few | (earned < (p + 1) * (log_ratio + np.log(cells.n_units) / 2)))
    return found & (support >= EMPTY)


def sorting_charge(
    mixture: Mixture, parameters: Matrix, posterior: Posterior, pooled: Vector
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


def diagnose(mixture: Mixture, parameters: Matrix, posterior: Posterior) -> list[str]:
    """Give each component "ok", or a key of `TROUBLES`."""
    cells = mixture.cells
    d = mixture.n_coef
    p = mixture.n_own
    support = posterior.membership @ cells.distinct
    collapsed = spurious(mixture, parameters, posterior) | mixture.on_floor(parameters)

    gaps = np.abs(parameters[:, None, : d + 1] - parameters[:, : d + 1])
    gaps[..., :d] /= np.sqrt(np.minimum(mixture.dispersion(parameters), 1.0))
    duplicate = np.tril(gaps.max(axis=-1) < SAME, -1).any(axis=1)

    # A run informs its component by at least this much, unless it is fitted at infinity.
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


def complaints(status: list[str], converged: bool, single_trials: bool) -> list[str]:
    """Write the warnings that a fit deserves."""
    found = []
    if single_trials:
        found.append(
            "Single binary rows do not identify a mixture: any mix of their probabilities is one "
            'probability. Group them with latent_unit="design_point" or unit, or pass trials.'
        )
    if sentences := describe(status):
        remedy = (
            "See status_. Try fewer components or a sequence of n_components, share coefficients "
            "with shared_features, or use a discrete family if y has many ties."
        )
        found.append(" ".join([*sentences, remedy]))
    elif not converged:
        found.append(
            "FiniteMixtureGLM did not converge. The classes may overlap too much to be told apart: "
            "try fewer components, or raise max_iter."
        )
    return found
