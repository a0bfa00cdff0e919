"""Maximum likelihood: the same model of Poisson counts first, and the family from there."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import special

from sklearn_mono._families import Poisson
from sklearn_mono._families.counts import Pilot
from sklearn_mono._families.jets import ETA, D, Z
from sklearn_mono._numerics.links import capped_exp
from sklearn_mono._numerics.newton import Derivatives, Objective, Optimum, maximize
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.regression._count._likelihood import CountLikelihood

# From the coordinates of a climb to the parameters, and their first and second derivatives in the
# first coordinate of the dispersion. Every other coordinate moves its own parameter one for one.
Coordinates: TypeAlias = Callable[[Vector], tuple[Vector, Vector, Vector]]

NO_GAIN = 1e-9  # a rise of the log-likelihood that is rounding; it grows as the root of the rows
CERTAIN = -1e-6  # a log-likelihood so high that no family can do better
ROUNDING = 1e-14  # of the total count
COARSEST = 1e-4  # the most gain that is ever put down to rounding
SHARP = 10.0  # information that fixes every linear predictor to within a third

# A long early step can land where a logit or a log-dispersion is so far out that it has no slope.
CAUTIOUS_STEPS = 12
CAUTIOUS_LENGTH = 2.0

# Starting values.
LEAST_MEAN = 1e-12
LEAST_EXCESS = 0.1  # of the variance, as a share of the Poisson one
MOST_EXCESS = 100.0  # of the variance, in squares of the mean
FIRST_DISPERSIONS = (0.01, 0.1, 1.0)  # working values, of which the likeliest is taken
FEW_STRUCTURAL = 0.2  # the share of the zeros, at a start from the family without inflation


@dataclass(frozen=True)
class CountMaximum:
    """A likelihood and its maximum. A dispersion at its bound, 0, is held there."""

    likelihood: CountLikelihood
    parameters: Vector
    gain: float  # over Poisson counts with the same zero part and censoring
    n_iter: int
    converged: bool


@dataclass(frozen=True)
class Solver:
    """Newton's method, in coordinates that suit the likelihood."""

    max_iter: int
    tol: float

    def climb(self, likelihood: CountLikelihood, start: Vector) -> Optimum:
        """Find the nearest maximum."""
        if not likelihood.is_plain:
            is_ridged = D in likelihood.parts and likelihood.family.anchored
            return (self._along_ridge if is_ridged else self._cautiously)(likelihood, start)
        if D in likelihood.parts:
            return self._in_root(likelihood, start)
        tol = max(self.tol, _resolution(likelihood))
        return maximize(likelihood, start, max_iter=self.max_iter, tol=tol)

    def _in_root(self, likelihood: CountLikelihood, start: Vector) -> Optimum:
        """Move the root of the dispersion, in which an optimum at 0 is an ordinary maximum."""
        last = np.eye(len(start))[-1]

        def squared(x: Vector) -> tuple[Vector, Vector, Vector]:
            return np.append(x[:-1], x[-1] ** 2), 2 * x[-1] * last, 2 * last

        root = np.append(start[:-1], np.sqrt(start[-1]))
        found = maximize(_restated(likelihood, squared), root, max_iter=self.max_iter, tol=self.tol)
        return replace(found, x=squared(found.x)[0])

    def _along_ridge(self, likelihood: CountLikelihood, start: Vector) -> Optimum:
        """Let the coefficients of eta grow with the typical dispersion, from their start.

        At a given mean, COM-Poisson coefficients are about proportional to nu. In the log of nu
        that is a narrow, curved ridge, which this makes straight.
        """
        level = likelihood.places[D].start
        own = np.eye(len(start))[level]
        of_eta = np.where(np.arange(len(start)) < likelihood.parts[ETA].size, start, 0.0)

        def scaled(x: Vector) -> tuple[Vector, Vector, Vector]:
            shift = np.exp(x[level] - start[level]) * of_eta
            return x + shift, own + shift, shift

        found = self._cautiously(_restated(likelihood, scaled), start - of_eta)
        return replace(found, x=scaled(found.x)[0])

    def _cautiously(self, objective: Objective, start: Vector) -> Optimum:
        """Take short steps at first, and then Newton's own."""
        n_short = min(CAUTIOUS_STEPS, self.max_iter)
        near = maximize(objective, start, max_iter=n_short, tol=self.tol, max_step=CAUTIOUS_LENGTH)
        if near.converged or near.n_iter == self.max_iter:
            return near
        found = maximize(objective, near.x, max_iter=self.max_iter - near.n_iter, tol=self.tol)
        return replace(found, n_iter=near.n_iter + found.n_iter)


def maximize_counts(likelihood: CountLikelihood, solver: Solver) -> CountMaximum:
    """Fit plain Poisson counts, then add the limits, the zeros and censoring, and the family."""
    family = likelihood.family
    poisson = replace(likelihood.holding(1.0), family=Poisson())
    plain = poisson.as_plain()
    untruncated = replace(plain, limits=None)
    of_logs, log_variance = _regress_logs(plain)
    first = base = solver.climb(untruncated, _poisson_start(plain, of_logs))
    if plain.limits is not None:
        base = solver.climb(plain, base.x)
    if not poisson.is_plain:
        base = solver.climb(poisson, np.append(base.x, _zero_start(poisson, 1.0)))
    if isinstance(family, Poisson):
        return CountMaximum(likelihood, base.x, 0.0, base.n_iter, base.converged)

    if D not in likelihood.parts:
        best = solver.climb(likelihood, base.x)
        n_iter = base.n_iter + best.n_iter
        return CountMaximum(likelihood, best.x, best.value - base.value, n_iter, best.converged)
    if not likelihood.is_plain:
        return _with_dispersion(likelihood, _fitted_starts(likelihood, base, solver), base, solver)
    likelihood = replace(likelihood, anchor=first.x if family.anchored else None)
    pilot = Pilot(base.x, first.x, *_overdispersion(untruncated, first.x), of_logs, log_variance)
    return _with_dispersion(likelihood, _moment_starts(likelihood, pilot), base, solver)


def _with_dispersion(
    likelihood: CountLikelihood, starts: Iterable[Vector], base: Optimum, solver: Solver
) -> CountMaximum:
    """Climb from the starts, and keep the Poisson fit `base` unless one beats it."""
    null = likelihood.dispersion.null
    margin = NO_GAIN * len(likelihood.table.y) ** 0.5 + 10 * _resolution(likelihood)
    to_beat = -np.inf if null is None else base.value + margin
    climbs = []
    for start in starts if null is None or base.value <= CERTAIN else []:
        climbs.append(solver.climb(likelihood, start))
        if _is_final(likelihood, climbs[-1], to_beat):
            break
    n_iter = base.n_iter + sum(climb.n_iter for climb in climbs)
    best = max(climbs, key=lambda climb: climb.value + margin * climb.converged, default=base)

    if best.value <= to_beat:
        if not null:
            return CountMaximum(likelihood.holding(0.0), base.x, 0.0, n_iter, base.converged)
        at_null = likelihood.encode(base.x, likelihood.dispersion.to_working(null))
        return CountMaximum(likelihood, at_null, 0.0, n_iter, base.converged)
    found = CountMaximum(likelihood, best.x, best.value - base.value, n_iter, best.converged)
    if null and likelihood.is_plain:  # the bound, 0, is not the Poisson fit, and is yet to be tried
        at_bound = _value_at(likelihood, np.append(best.x[:-1], 0.0))
        if at_bound > best.value - margin:
            return replace(found, likelihood=likelihood.holding(0.0), parameters=best.x[:-1])
    return found


def _is_final(likelihood: CountLikelihood, climb: Optimum, to_beat: float) -> bool:
    """Whether no other start is worth a climb.

    Either inflation or dispersion can explain zeros. Where the runs hardly tell them apart, each
    may have its own maximum. Plain counts may have one at the Poisson fit and one beyond it.
    """
    if not climb.converged:
        return False
    if likelihood.zeros == "inflated":
        return bool(np.linalg.eigvalsh(-climb.hessian)[0] > SHARP)
    return climb.value > to_beat or not likelihood.is_plain


def _restated(likelihood: CountLikelihood, coordinates: Coordinates) -> Objective:
    """Apply the chain rule, for a climb in other coordinates."""
    level = likelihood.places[D].start

    def objective(x: Vector) -> tuple[float, Derivatives]:
        parameters, first, second = coordinates(x)
        value, finish = likelihood(parameters)

        def derivatives() -> tuple[Vector, Matrix]:
            gradient, hessian = finish()
            jacobian = np.eye(len(x))
            jacobian[:, level] = first
            hessian = jacobian.T @ hessian @ jacobian
            hessian[level, level] += gradient @ second
            return gradient @ jacobian, hessian

        return value, derivatives

    return objective


def _resolution(likelihood: CountLikelihood) -> float:
    """Find the gain that rounding hides, where a mean tends to 0 beside huge counts."""
    return min(ROUNDING * float(likelihood.table.weight @ likelihood.table.y), COARSEST)


def _value_at(likelihood: CountLikelihood, parameters: Vector) -> float:
    """Evaluate a likelihood at a trial point, and give -inf where it overflows."""
    with np.errstate(all="ignore"):
        value = likelihood(parameters)[0]
    return value if np.isfinite(value) else -np.inf


def _regress_logs(poisson: CountLikelihood) -> tuple[Vector, float]:
    """Fit the log counts by least squares, which no outlier sways. Also give the variance left."""
    table = poisson.table
    design = poisson.parts[ETA].design
    total = table.weight.sum()
    logs = Poisson().start(table.y, table.weight) - poisson.offset[table.point]
    coefficients = table.by_point(logs) @ design / total  # the columns are orthonormal
    residuals = logs - (design @ coefficients)[table.point]
    return coefficients, float(table.weight @ residuals**2 / total)


def _poisson_start(poisson: CountLikelihood, of_logs: Vector) -> Vector:
    """Match the total count, with the slopes of the log counts or, if that is likelier, none."""
    table = poisson.table
    weight = table.by_point(1.0)
    counts = table.by_point(table.y)
    total = max(counts.sum(), LEAST_MEAN * weight.min())
    starts = []
    for slopes in (of_logs[1:], np.zeros(len(of_logs) - 1)):
        eta = poisson.parts[ETA].design[:, 1:] @ slopes + poisson.offset
        level = np.log(total / (weight @ capped_exp(eta)))
        starts.append((counts @ (level + eta), np.append(level, slopes)))
    return max(starts, key=lambda start: start[0])[1]


def _zero_start(likelihood: CountLikelihood, share: float) -> Vector:
    """Let the zero part, if there is one, explain a share of the zeros."""
    if Z not in likelihood.parts:
        return np.empty(0)
    table = likelihood.table
    zeros = (table.weight @ (table.y == 0) + 0.5) / (table.weight.sum() + 1)
    return likelihood.parts[Z].constant(special.logit(share * zeros))


def _overdispersion(poisson: CountLikelihood, parameters: Vector) -> tuple[float, float]:
    """Estimate by moments the variance over the mean, and the log-variance of a random rate."""
    table = poisson.table
    fitted = poisson.family.mean(poisson.distributions(parameters))
    mean = np.maximum(fitted[table.point], LEAST_MEAN)
    square = (table.y - mean) ** 2
    pearson = np.average(square / mean, weights=table.weight)
    # Without overdispersion the search still starts inside, where there may be a second maximum.
    excess = max(table.weight @ (square - mean), LEAST_EXCESS * table.weight @ mean)
    return float(pearson), float(np.log1p(min(excess / (table.weight @ mean**2), MOST_EXCESS)))


def _moment_starts(likelihood: CountLikelihood, pilot: Pilot) -> list[Vector]:
    """Take the starts that the family suggests for plain counts."""
    starts = [likelihood.encode(each[:-1], each[-1]) for each in likelihood.family.starts(pilot)]
    if likelihood.family.normalised:
        return starts
    # At a poor start the family's sums may diverge, or be slow, so the likeliest goes first.
    values = np.array([_value_at(likelihood, start) for start in starts])
    return [starts[i] for i in np.argsort(-values) if values[i] > -np.inf]


def _fitted_starts(likelihood: CountLikelihood, base: Optimum, solver: Solver) -> Iterator[Vector]:
    """Add a dispersion to the Poisson fit `base`, then a zero part to the family's plain fit."""
    null = likelihood.dispersion.null
    workings = [likelihood.dispersion.to_working(null)] if null else FIRST_DISPERSIONS
    starts = [likelihood.encode(base.x, working) for working in workings]
    yield max(starts, key=lambda start: _value_at(likelihood, start))

    plain = maximize_counts(likelihood.as_plain(), solver)
    of_eta = plain.likelihood.coefficients(plain.parameters)[0][likelihood.places[ETA]]
    working = plain.parameters[-1] if D in plain.likelihood.parts else 0.0
    coefficients = np.append(of_eta, _zero_start(likelihood, FEW_STRUCTURAL))
    start = likelihood.encode(coefficients, max(working, FIRST_DISPERSIONS[0]))
    if _value_at(likelihood, start) > -np.inf:
        yield start
