"""The search for the highest maximum with each number of components, and the choice among them.

A start is a tournament: many seeds take a few EM steps, the better ones take more, and Newton's
method finishes the winner. After each start, variations on the best result so far compete in the
same way. Nothing depends on the starts that follow, so more of them can only improve the result. On
large data all this happens on a sample, and only the distinct optima are finished on the whole.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from sklearn_mono._families import ExponentialFamily
from sklearn_mono._families.special import TINY
from sklearn_mono._inference import criteria
from sklearn_mono._limits import blocks
from sklearn_mono._numerics.newton import maximize
from sklearn_mono._numerics.parallel import parallel_map, spawn_generators
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._mixture._anneal import annealed_seed, needs_annealing
from sklearn_mono.regression._mixture._em import climb, fresh_seeds, from_memberships, varied_seeds
from sklearn_mono.regression._mixture._likelihood import (
    LEAST_DISPERSION,
    ClassPosterior,
    MixtureLikelihood,
    diagnose,
    sorting_charge,
    spurious,
)
from sklearn_mono.regression._mixture._problem import MixtureProblem, Pooling, UnitCells

# A tournament.
ROUNDS = ((16, 4), (5, 5), (2, 8))  # seeds left, and the EM steps that they take
MAX_BATCH = 2**17  # seeds times components times cells, of which EM takes at once
N_TRIES = 3  # seeds that are finished, if the best ones collapse
MAX_VARIATIONS = 5  # further tournaments, per component

# Newton's method.
ROUGH_STEPS = 50  # on all but the final fit
ROUGH_TOL = 1e-6
MAX_STEP = 5.0
SAME_VALUE = 1e-4  # two maxima whose log-likelihoods differ by less are one
ROUNDING = 1e-12  # of a log-likelihood
LEAST_RATIO = 1e-12  # of a component's dispersion to that of a single one
TIE_DECIMALS = 7  # components are sorted by coded parameters rounded to these

# The sample of large data.
SAMPLE = 600  # cells
SAMPLE_PER_PARAMETER = 20  # cells
SAMPLE_UNITS = 40  # per component
UNIFORM_SHARE = 0.1  # of the chance of being sampled
SECOND_SAMPLE = 8  # times the first
N_CONTENDERS = 4  # optima of a sample that are compared on all the data


@dataclass(frozen=True)
class SearchSettings:
    """The estimator's parameters of these names, and a seed drawn from its `random_state`."""

    n_init: int
    max_iter: int
    tol: float
    seed: int
    n_jobs: int | None
    verbose: int


@dataclass(frozen=True)
class Peak:
    """A local maximum. It is `sound` if no component is spurious."""

    parameters: Matrix
    value: float
    sound: bool
    n_iter: int
    converged: bool

    def beats(self, other: "Peak") -> bool:
        """Whether this is the better fit, by more than the accuracy of either."""
        margin = SAME_VALUE + ROUNDING * abs(other.value)
        return (self.sound, self.value) > (other.sound, other.value + margin)


@dataclass(frozen=True)
class Candidate:
    """The best fit with some number of components, which are in their final order."""

    mixture: MixtureLikelihood
    peak: Peak
    posterior: ClassPosterior
    status: list[str]
    figures: dict[str, float]  # its entries in `selection_`

    @property
    def weights(self) -> Vector:
        """The probability of each class, averaged over the units."""
        repeats = self.mixture.cells.repeats
        return (self.posterior.prior * repeats).sum(axis=1) / repeats.sum()

    def labels(self, pooling: Pooling) -> Indices:
        """Find the likeliest class of each row."""
        return self.posterior.membership.argmax(axis=0)[pooling.unit[pooling.cell]]


def fit_candidates(
    problem: MixtureProblem, sizes: list[int], settings: SearchSettings, criterion: str
) -> list[Candidate]:
    """Fit a mixture with each number of components, and mark those that are spurious."""
    single, pooled = fit_single(problem.cells, problem.family, problem.n_shared)
    constant = problem.constant()
    fits = [_candidate(problem, constant, *_search(single, pooled, k, settings)) for k in sizes]

    def charged(fit: Candidate) -> float:
        charge = sorting_charge(fit.mixture, fit.peak.parameters, fit.posterior, pooled)
        return fit.figures[criterion] + charge

    def wins_by_chance(fit: Candidate) -> bool:
        """Whether it beats a smaller mixture, but only by what sorting runs at random would."""
        return any(
            rival.peak.sound
            and rival.mixture.n_components < fit.mixture.n_components
            and fit.figures[criterion] < rival.figures[criterion]
            and charged(fit) > charged(rival)
            for rival in fits
        )

    return [
        replace(fit, figures={**fit.figures, "spurious": not fit.peak.sound or wins_by_chance(fit)})
        for fit in fits
    ]


def choose(candidates: list[Candidate], criterion: str) -> Candidate:
    """Take the lowest criterion, passing over fits whose likelihood is spurious."""
    return min(candidates, key=lambda fit: (fit.figures["spurious"], fit.figures[criterion]))


def fit_single(
    cells: UnitCells, family: ExponentialFamily, n_shared: int
) -> tuple[MixtureLikelihood, Vector]:
    """Fit one component, which sets the least dispersion of any."""
    single = MixtureLikelihood(cells, family, 1, n_shared, np.log(LEAST_DISPERSION))
    row = np.zeros(single.shape[1])
    level = family.start(cells.y, cells.weight) - cells.offset
    row[0] = np.average(level, weights=cells.by_cell(cells.repeats) * cells.weight)
    start = from_memberships(single, np.ones((1, 1, cells.n_units)), row)
    row = finish(single, climb(single, start, 2)[0][0], ROUGH_STEPS, ROUGH_TOL).parameters[0]
    return replace(single, floor=max(single.floor, row[single.n_coef] + np.log(LEAST_RATIO))), row


def finish(mixture: MixtureLikelihood, parameters: Matrix, max_iter: int, tol: float) -> Peak:
    """Climb to the nearest maximum by Newton's method."""
    start = mixture.free(parameters)
    optimum = maximize(mixture, start, max_iter=max_iter, tol=tol, max_step=MAX_STEP)
    parameters = mixture.unpack(optimum.x)
    sound = not spurious(mixture, parameters, mixture.posterior(parameters)).any()
    return Peak(parameters, optimum.value, sound, optimum.n_iter, optimum.converged)


def _candidate(
    problem: MixtureProblem, constant: float, mixture: MixtureLikelihood, peak: Peak
) -> Candidate:
    parameters = mixture.unpack(mixture.free(_in_order(peak.parameters)))
    posterior = mixture.posterior(parameters)
    n_parameters = mixture.from_free.shape[1]
    n_runs = problem.rows.weights.sum()
    value = problem.repeats * float(posterior.value) + constant
    entropy = special.entr(posterior.membership).sum(axis=0) @ mixture.cells.repeats
    figures = {
        "n_components": mixture.n_components,
        "log_likelihood": value,
        "n_parameters": n_parameters,
        "aic": criteria.aic(value, n_parameters),
        "bic": criteria.bic(value, n_parameters, n_runs),
        "icl": criteria.icl(value, n_parameters, n_runs, problem.repeats * entropy),
        "converged": peak.converged,
    }
    status = diagnose(mixture, parameters, posterior)
    return Candidate(mixture, replace(peak, parameters=parameters), posterior, status, figures)


def _in_order(parameters: Matrix) -> Matrix:
    """Sort components by their linear predictor at the mean of X, and ties by what follows it."""
    return parameters[np.lexsort(parameters.round(TIE_DECIMALS).T[::-1])]


def _search(
    single: MixtureLikelihood, pooled: Vector, k: int, settings: SearchSettings
) -> tuple[MixtureLikelihood, Peak]:
    """Find the best sound maximum with `k` components, or the best of all if none is sound."""
    mixture = replace(single, n_components=k)
    if k == 1:
        return mixture, finish(mixture, pooled[None], settings.max_iter, settings.tol)
    rng, for_variations, *generators = spawn_generators(settings.seed, settings.n_init + 2)
    size = max(SAMPLE, SAMPLE_PER_PARAMETER * mixture.from_free.shape[1])
    sample = _sample(mixture, pooled, size, rng)
    peaks = parallel_map(
        partial(_start, sample, pooled),
        enumerate(generators),
        n_jobs=settings.n_jobs,
        verbose=settings.verbose,
        description=f"Starts with {k} components",
    )
    peaks = _distinct([*peaks, _best_in_turn(sample, pooled, peaks, for_variations)])
    if sample is not mixture:
        peaks = _contenders(mixture, peaks, sample)
        if len(peaks) > 1 or not peaks[0].sound:  # the sample was too small to settle it
            sample = _sample(mixture, pooled, SECOND_SAMPLE * size, rng)
            peaks = _settle(mixture, sample, pooled, peaks, rng)
    return mixture, finish(mixture, peaks[0].parameters, settings.max_iter, settings.tol)


def _start(
    mixture: MixtureLikelihood, pooled: Vector, turn: tuple[int, np.random.Generator]
) -> Peak:
    """Finish the winner of fresh seeds. On few units, two starts in three anneal one instead."""
    number, rng = turn
    if number % 3 != 2 and needs_annealing(mixture):
        seeds = annealed_seed(mixture, pooled, rng)[None]
    else:
        single = replace(mixture, n_components=1)
        posterior = single.posterior(pooled[None])
        seeds = fresh_seeds(single, posterior, mixture.n_components, ROUNDS[0][0], rng)
    ranked = _tournament(mixture, pooled, seeds)
    peaks = []
    for parameters in ranked[:: len(ranked) // N_TRIES + 1]:  # if the winner collapses, try others
        peaks.append(finish(mixture, parameters, ROUGH_STEPS, ROUGH_TOL))
        if peaks[-1].sound:
            break
    return _distinct(peaks)[0]


def _tournament(mixture: MixtureLikelihood, pooled: Vector, seeds: Matrix) -> Matrix:
    """Turn memberships into parameters, and rank them, best first."""

    def batches(stack: Matrix) -> list[Matrix]:
        width = mixture.n_components * len(mixture.cells.y)
        return [stack[part] for part in blocks(len(stack), width, MAX_BATCH)]

    with np.errstate(all="ignore"):
        field = np.concatenate([from_memberships(mixture, part, pooled) for part in batches(seeds)])
    for n_left, n_steps in ROUNDS:
        results = [climb(mixture, part, n_steps) for part in batches(field[:n_left])]
        climbed, values, sound = map(np.concatenate, zip(*results, strict=True))
        field[:n_left] = climbed[np.lexsort([-values, ~sound])]
    return field


def _best_in_turn(
    mixture: MixtureLikelihood, pooled: Vector, starts: list[Peak], rng: np.random.Generator
) -> Peak:
    """Take up the starts one by one, and vary the best fit so far, for longer if they disagree."""
    best = starts[0]
    failures = 0  # of variations on `best`
    for n, start in enumerate(starts, 1):
        if start.beats(best):
            best, failures = start, 0
        patience = 1 + sum(map(best.beats, starts[:n])) * (mixture.n_components - 1) // 2
        best, failures = _improve(mixture, pooled, best, failures, patience, rng)
    return best


def _improve(
    mixture: MixtureLikelihood,
    pooled: Vector,
    best: Peak,
    failures: int,
    patience: int,
    rng: np.random.Generator,
) -> tuple[Peak, int]:
    """Vary the best fit until `patience` tournaments in a row, with the `failures`, have failed."""
    for _ in range(MAX_VARIATIONS * mixture.n_components):
        if failures >= patience:
            break
        seeds = varied_seeds(mixture, mixture.posterior(best.parameters), ROUNDS[0][0], rng)
        found = finish(mixture, _tournament(mixture, pooled, seeds)[0], ROUGH_STEPS, ROUGH_TOL)
        best, failures = (found, 0) if found.beats(best) else (best, failures + 1)
    return best, failures


def _distinct(peaks: list[Peak]) -> list[Peak]:
    """Rank the optima, best first, with the earliest of equal ones standing for all."""
    kept: list[Peak] = []
    for peak in peaks:
        if all(peak.beats(other) or other.beats(peak) for other in kept):
            kept.append(peak)
    return sorted(kept, key=lambda peak: (peak.sound, peak.value), reverse=True)


def _sample(
    mixture: MixtureLikelihood, pooled: Vector, size: int, rng: np.random.Generator
) -> MixtureLikelihood:
    """Draw units with about `size` cells, and weight them to stand for all.

    Units that the pooled fit misses are drawn more often, so that a rare class is not lost.
    """
    cells = mixture.cells
    n_units = max(size * cells.n_units / len(cells.y), SAMPLE_UNITS * mixture.n_components)
    if 2 * n_units > cells.n_units:
        return mixture
    misfit = np.abs(replace(mixture, n_components=1).posterior(pooled[None]).kernel[0]) + TINY
    share = cells.repeats * (2 + misfit / np.average(misfit, weights=cells.repeats))
    share = (1 - UNIFORM_SHARE) * share / share.sum() + UNIFORM_SHARE / cells.n_units
    chance = np.minimum(n_units * share, 1.0)
    chosen = rng.random(cells.n_units) < chance
    repeats = (cells.repeats / chance)[chosen]
    return replace(mixture, cells=cells.subset(chosen, repeats / repeats.mean()))


def _contenders(
    mixture: MixtureLikelihood, peaks: list[Peak], sample: MixtureLikelihood
) -> list[Peak]:
    """Keep the optima of a sample that, on all data, are within its noise of the best."""
    if sample is mixture or len(peaks) == 1:
        return peaks[:1]
    results = [climb(mixture, peak.parameters[None], 0) for peak in peaks]
    _, values, sound = map(np.concatenate, zip(*results, strict=True))
    reach = mixture.from_free.shape[1] * len(mixture.cells.y) / len(sample.cells.y)
    order = np.lexsort([-values, ~sound])[:N_CONTENDERS]
    return [peaks[i] for i in order if values[i] >= values[order[0]] - reach]


def _settle(
    mixture: MixtureLikelihood,
    sample: MixtureLikelihood,
    pooled: Vector,
    peaks: list[Peak],
    rng: np.random.Generator,
) -> list[Peak]:
    """Vary rival optima on a larger sample, and rank those still in contention on all data."""
    peaks = _distinct([_carry(sample, peak) for peak in peaks])
    varied, _ = _improve(sample, pooled, peaks[0], 0, mixture.n_components, rng)
    peaks = _contenders(mixture, _distinct([*peaks, varied]), sample)
    return peaks if len(peaks) == 1 else _distinct([_carry(mixture, peak) for peak in peaks])


def _carry(mixture: MixtureLikelihood, peak: Peak) -> Peak:
    """Follow an optimum to more data."""
    start = climb(mixture, peak.parameters[None], 2)[0][0]
    return finish(mixture, start, ROUGH_STEPS, ROUGH_TOL)
