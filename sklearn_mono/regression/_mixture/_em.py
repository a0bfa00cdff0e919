"""The EM algorithm on a batch of parameter vectors at once, and the *seeds* from which it starts.

A seed gives each unit a membership of each class. Classes can differ in level, slope, spread or
region of the inputs. A random partition shows none of these, and EM is slow to break its symmetry,
so most seeds cut one class into several along one of them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sklearn_mono._families.special import TINY
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._mixture._likelihood import (
    LEAST_MASS,
    ClassPosterior,
    MixtureLikelihood,
    spurious,
    stacked_product,
)

GROWTH = 1.5  # of a step, while the likelihood rises
LONGEST = 2.5  # in EM steps
SETTLED = 0.05  # a change of the log-likelihood from which Newton's method does better
MAX_ODDS_STEP = 5.0
LEAST_TOTAL = 1e-12  # the mass of a class, in its log-odds
MOST_DEVIANCE = 1e6  # per run
MOST_FALL = 100  # the factor by which one step may shrink a deviance

# Shares of the mean eigenvalue that are added to an information matrix.
DAMPING = 1e-10
ODDS_DAMPING = 1e-6
SEED_DAMPING = 1e-3  # draws a component of too few runs toward the pooled fit

CUTS = ("few", "slope", "level", "few", "region", "spread", "slope", "random")  # taken in turn
SEED_MASS = 1e-3  # of a unit, given to every class so that none starts empty
N_SURFACES = 32  # that are tried in the search for a narrow class
SURFACE_RIDGE = 1e-8
RELATIVE_JITTER = 1e-6  # this noise, and the next, break the ties that rounding would decide
JITTER = 1e-9


def climb(mixture: MixtureLikelihood, starts: Matrix, n_steps: int) -> tuple[Matrix, Vector, Mask]:
    """Take EM steps until all settle. Return parameters, log-likelihoods, and which are sound.

    EM's steps are too short, so each start lengthens them while they succeed. A step that lowers
    the likelihood is taken back and shortened, so the likelihood never falls.
    """
    best = starts.copy()
    trial = starts
    direction = np.zeros_like(starts)
    value = np.full(len(starts), -np.inf)
    length = np.full(len(starts), 1 / GROWTH)
    with np.errstate(all="ignore"):
        for step in range(n_steps + 1):
            posterior = mixture.posterior(trial)
            rose = posterior.value >= value
            settled = (np.abs(posterior.value - value) < SETTLED).all()
            best[rose] = trial[rose]
            value[rose] = posterior.value[rose]
            if settled or step == n_steps:
                break
            direction[rose] = _maximisation_step(mixture, trial, posterior)[rose]
            shorter = np.where(length > 1, 1.0, length / 4)
            length = np.where(rose, np.minimum(GROWTH * length, LONGEST), shorter)
            trial = best + length[:, None, None] * direction
        return best, value, spurious(mixture, trial, posterior).sum(axis=1) == 0


def from_memberships(mixture: MixtureLikelihood, membership: Matrix, pooled: Vector) -> Matrix:
    """Fit each component to its units by one step of weighted least squares.

    `pooled` is the row of parameters of a single component, which fills in what the units lack.
    """
    cells = mixture.cells
    family = mixture.family
    d = mixture.n_coef
    mass = membership * cells.repeats
    eta = family.start(cells.y, cells.weight)
    _, first, second = family.kernel(cells.y, eta)
    pull = first - second * (eta - cells.offset - pooled[:d] @ cells.design)
    weight = cells.by_cell(mass) * cells.weight
    gradient = stacked_product(weight * pull, cells.design.T)
    information = cells.grams(weight * -second)

    parameters = np.zeros((len(mass), *mixture.shape))
    parameters[..., :d] = pooled[:d] + _solve(mixture, information, gradient, SEED_DAMPING)
    totals = mass.sum(axis=-1) + SEED_MASS * cells.repeats.min()
    parameters[..., d + 1] = np.log(totals / totals[:, :1])
    if family.fits_dispersion:
        kernel = family.kernel(
            cells.y, stacked_product(parameters[..., :d], cells.design) + cells.offset
        )[0]
        deviance = -2 * (np.vecdot(weight, kernel) + mass @ cells.within)
        # One more run, as spread as the pooled fit, keeps a component of few runs from collapsing.
        support = membership @ cells.distinct + TINY
        run = np.where(support < 3 * mixture.n_own, mass @ cells.runs / support + TINY, 0.0)
        deviance = (deviance + run * np.exp(pooled[d])) / (mass @ cells.runs + run)
        parameters[..., d] = _log_dispersion(mixture, deviance)
    return parameters


def _maximisation_step(
    mixture: MixtureLikelihood, parameters: Matrix, posterior: ClassPosterior
) -> Matrix:
    """Move toward the maximum of the expected log-likelihood, by one Newton step in each part."""
    cells = mixture.cells
    d = mixture.n_coef
    mass = posterior.membership * cells.repeats
    weight = cells.by_cell(mass) * cells.weight
    gradient = stacked_product(weight * posterior.first, cells.design.T)
    weight *= posterior.second
    information = -cells.grams(weight)
    dispersion = mixture.dispersion(parameters)

    step = np.zeros_like(parameters)
    change = _solve(mixture, information / dispersion[..., None], gradient / dispersion, DAMPING)
    step[..., :d] = change
    if mixture.family.fits_dispersion:
        before = -2 * np.vecdot(mass, posterior.kernel)
        fall = np.vecdot(change, 2 * gradient - (information @ change[..., None])[..., 0])
        deviance = np.maximum(before - fall, before / MOST_FALL) / (mass @ cells.runs + LEAST_MASS)
        step[..., d] = _log_dispersion(mixture, deviance) - parameters[..., d]
    if len(cells.concomitant) == 1:
        odds = np.log(mass.sum(axis=-1) + LEAST_TOTAL)
        step[..., d + 1] = odds - odds[:, :1] - parameters[..., d + 1]
    else:
        step[:, 1:, d + 1 :] = _odds_step(mixture, mass, posterior.prior)
    return step


def _solve(
    mixture: MixtureLikelihood, information: Matrix, gradient: Matrix, damping: float
) -> Matrix:
    """Solve each component's normal equations, with one value for each shared coefficient."""
    information = _damped(information, damping)
    p = mixture.n_own
    if not mixture.n_shared:
        return np.linalg.solve(information, gradient[..., None])[..., 0].astype(float, copy=False)
    sides = np.concatenate([information[..., p:], gradient[..., None]], axis=-1)
    own = np.linalg.solve(information[..., :p, :p], sides[..., :p, :])
    schur = (sides[..., p:, :] - information[..., p:, :p] @ own).sum(axis=1, keepdims=True)
    shared = np.linalg.solve(_damped(schur[..., :-1], DAMPING), schur[..., -1:])
    rest = own[..., -1:] - own[..., :-1] @ shared
    return np.concatenate([rest, shared.repeat(rest.shape[1], axis=1)], axis=-2)[..., 0]


def _odds_step(mixture: MixtureLikelihood, mass: Matrix, prior: Matrix) -> Matrix:
    cells = mixture.cells
    gradient = stacked_product(mass - prior * cells.repeats, cells.concomitant.T)[:, 1:]
    size = gradient[0].size
    information = mixture.odds_information(prior)[:, 1:, :, 1:].reshape(len(mass), size, size)
    step = np.linalg.solve(_damped(information, ODDS_DAMPING), gradient.reshape(len(mass), size, 1))
    longest = np.abs(step).max(axis=1, keepdims=True, initial=MAX_ODDS_STEP)
    return (step * (MAX_ODDS_STEP / longest)).reshape(gradient.shape)


def _damped(information: Matrix, damping: float) -> Matrix:
    """Add a share of the mean eigenvalue to all, so that an empty component stays where it is."""
    size = information.shape[-1]
    trace = np.abs(np.trace(information, axis1=-2, axis2=-1))
    return information + (damping * trace / max(size, 1) + TINY)[..., None, None] * np.eye(size)


def _log_dispersion(mixture: MixtureLikelihood, deviance: Matrix) -> Matrix:
    least = np.exp(mixture.floor)
    dispersion = mixture.family.fit_dispersion(np.clip(deviance, least / 2, MOST_DEVIANCE))
    return np.maximum(np.log(dispersion), mixture.floor)


@dataclass(frozen=True)
class _ComponentView:
    """The units as one component sees them: the keys by which a cut may sort them."""

    scores: Matrix  # residuals times the component's own columns
    misfit: Vector  # half the mean deviance
    place: Matrix  # the mean inputs, and the concomitants
    n_cells: Indices

    @classmethod
    def of(cls, mixture: MixtureLikelihood, posterior: ClassPosterior, j: int) -> "_ComponentView":
        """Look from component `j`."""
        cells = mixture.cells
        design = cells.design[: mixture.n_own]
        weight = cells.by_unit(cells.weight)
        size = np.sqrt(cells.by_unit(cells.weight * -posterior.second[j]) * weight) + TINY
        scores = cells.by_unit(design * (cells.weight * posterior.first[j])) / size
        place = np.vstack([cells.by_unit(design * cells.weight) / weight, cells.concomitant[1:]])
        return cls(scores, -posterior.kernel[j] / weight, place, np.bincount(cells.unit))

    def order(self, kind: str, rng: Generator) -> Indices:
        """Rank the units along a cut of this kind."""
        noise = rng.random(len(self.misfit))
        if kind in ("few", "random"):
            return np.argsort(noise)
        if kind in ("slope", "region"):
            columns = self.scores if kind == "slope" else self.place
            key = rng.standard_normal(len(columns)) ** 3 @ columns  # often near one axis
        else:
            key = self.scores[0] if kind == "level" else self.misfit
        return np.argsort(key + noise * (RELATIVE_JITTER * np.abs(key) + JITTER))

    def cut(self, members: Vector, k: int, kind: str, rng: Generator) -> Matrix:
        """Divide the members of a class among `k`."""
        order = self.order(kind, rng)
        total = members.sum()
        if kind == "few":  # units just enough to fit a component are often all of one class
            units_per_cell = total / (members @ self.n_cells + TINY)
            enough = (len(self.scores) + rng.integers(2)) * units_per_cell
            edges = np.arange(1, k + 1) * min(max(enough, 1.0), total / k)
        else:
            edges = np.cumsum(rng.dirichlet(np.full(k, 1.5))) * total
        part = np.empty(len(members), dtype=np.intp)
        ranked = members[order]
        part[order] = np.searchsorted(edges, np.cumsum(ranked) - ranked / 2)
        return members * (part == np.arange(k)[:, None])

    def core(self, members: Vector, count: float, rng: Generator) -> Vector:
        """Take the `count` members that the component fits best."""
        order = self.order("spread", rng)
        core = np.zeros(len(members))
        best = order[np.cumsum(members[order]) - members[order] < count]
        core[best] = members[best]
        return core


def fresh_seeds(
    single: MixtureLikelihood, pooled: ClassPosterior, k: int, n: int, rng: Generator
) -> Matrix:
    """Cut the one class of the pooled fit into `k`, in `n` ways."""
    view = _ComponentView.of(single, pooled, 0)
    everyone = np.ones(single.cells.n_units)
    return np.array([view.cut(everyone, k, CUTS[i % len(CUTS)], rng) for i in range(n)])


def varied_seeds(
    mixture: MixtureLikelihood, posterior: ClassPosterior, n: int, rng: Generator
) -> Matrix:
    """Vary a fit in `n` ways, each of which escapes one kind of local optimum."""
    k = mixture.n_components
    seeds = np.repeat(posterior.membership[None], n, axis=0)
    views = [_ComponentView.of(mixture, posterior, j) for j in range(k)]
    may_be_narrow = mixture.family.fits_dispersion and mixture.cells.n_units == len(mixture.cells.y)
    for i, seed in enumerate(seeds):
        source = i // 4 % k if 4 * k <= n else rng.integers(k)
        heir, other = (source + rng.integers(1, k, size=2)) % k
        if i % 4 == 0:  # a border in the wrong place
            count = 0.5 + rng.random() ** 2 * seed[source].sum() / 2
            moved = views[heir].core(seed[source], count, rng)
            seed[source] -= moved
            seed[heir] += moved
        elif i % 4 == 1 and may_be_narrow:  # a narrow class hidden in wide ones
            seed[heir] += seed[source]
            core = _tightest(mixture, rng)
            seed[source] = seed[:, core] = 0
            seed[source, core] = 1
        else:  # two components on one class, and one on two
            seed[heir] += seed[source]
            seed[[other, source]] = views[other].cut(seed[other], 2, rng.choice(CUTS), rng)
    return seeds


def _tightest(mixture: MixtureLikelihood, rng: Generator) -> Indices:
    """Pass surfaces through random cells, and take the tightest band of cells about any."""
    cells = mixture.cells
    n = len(mixture.cells.y)
    target = mixture.family.peak(cells.y) - cells.offset
    chosen = rng.integers(n, size=(N_SURFACES, mixture.n_coef))
    columns = cells.design.T[chosen]
    rows = columns.transpose(0, 2, 1)
    gram = rows @ columns + SURFACE_RIDGE * np.eye(mixture.n_coef)
    coef = np.linalg.solve(gram, rows @ target[chosen, None])[..., 0]
    distance = np.abs(coef @ cells.design - target) + JITTER * rng.random(n)
    size = min(max(int(rng.uniform(0.1, 0.25) * n), 3 * mixture.n_own), n // 2)
    best = np.partition(distance, size, axis=1)[:, size].argmin()
    return np.argsort(distance[best])[:size]
