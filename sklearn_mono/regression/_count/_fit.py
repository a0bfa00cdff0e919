"""Maximum likelihood: the Poisson fit first, and each other family from there."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._numerics import families
from sklearn_mono._numerics.newton import Derivatives, Optimum, maximize
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.regression._count._laws import ComPoisson, Law, Poisson
from sklearn_mono.regression._count._likelihood import Likelihood

NO_GAIN = 1e-9  # a rise of the log-likelihood that is rounding; it grows as the root of the rows


@dataclass(frozen=True)
class Solver:
    """Newton's method, on the coefficients alone or with the dispersion."""

    max_iter: int
    tol: float

    def at_dispersion(self, likelihood: Likelihood, start: Vector) -> Optimum:
        """Hold the dispersion at its starting value."""

        def objective(coefficients: Vector) -> tuple[float, Derivatives]:
            value, finish = likelihood(np.append(coefficients, start[-1]))

            def derivatives() -> tuple[Vector, Matrix]:
                gradient, hessian = finish()
                return gradient[:-1], hessian[:-1, :-1]

            return value, derivatives

        tol = max(self.tol, _resolution(likelihood))
        optimum = maximize(objective, start[:-1], max_iter=self.max_iter, tol=tol)
        return replace(optimum, x=np.append(optimum.x, start[-1]))

    def jointly(self, likelihood: Likelihood, start: Vector) -> Optimum:
        """Move the root of the dispersion, in which an optimum at 0 is an ordinary maximum."""

        def objective(x: Vector) -> tuple[float, Derivatives]:
            if x[-1] ** 2 > likelihood.kind.largest:
                return -np.inf, lambda: (x, np.diag(x))
            value, finish = likelihood(np.append(x[:-1], x[-1] ** 2))

            def derivatives() -> tuple[Vector, Matrix]:
                gradient, hessian = finish()
                chain = np.append(np.ones(len(x) - 1), 2 * x[-1])
                hessian = hessian * np.outer(chain, chain)
                hessian[-1, -1] += 2 * gradient[-1]
                return gradient * chain, hessian

            return value, derivatives

        root = np.append(start[:-1], np.sqrt(start[-1]))
        optimum = maximize(objective, root, max_iter=self.max_iter, tol=self.tol)
        return replace(optimum, x=np.append(optimum.x[:-1], optimum.x[-1] ** 2))


@dataclass(frozen=True)
class Fit:
    """A likelihood and its maximum."""

    likelihood: Likelihood
    parameters: Vector
    gain: float  # over the Poisson fit
    n_iter: int
    converged: bool


def fit_counts(poisson: Likelihood, kind: type[Law], solver: Solver) -> Fit:
    """Fit the family `kind` to the data of a Poisson likelihood."""
    logs, log_variance = _regress_logs(poisson)
    unlimited = solver.at_dispersion(replace(poisson, limits=None), _poisson_start(poisson, logs))
    base = unlimited if poisson.limits is None else solver.at_dispersion(poisson, unlimited.x)
    if kind is Poisson:
        return Fit(poisson, base.x, 0.0, base.n_iter, base.converged)

    anchor = unlimited.x[:-1] if kind is ComPoisson else poisson.anchor
    likelihood = replace(poisson, kind=kind, anchor=anchor)
    null = np.append(base.x[:-1] - anchor, kind.poisson_at)
    pearson, excess = _overdispersion(poisson, unlimited.x)
    if kind is ComPoisson:
        moments = np.append(np.zeros(len(anchor)), 1 / max(pearson, 1e-2))
        starts = _likeliest_first(likelihood, [moments, null])
    else:
        starts = [
            np.append(base.x[:-1], excess),
            np.append(logs, np.clip(log_variance, excess, 25)),
        ]

    if base.value > -1e-6:  # every run is certain, and no family can do better
        starts = []

    margin = NO_GAIN * len(poisson.table.y) ** 0.5 + 10 * _resolution(poisson)
    best, n_iter = replace(base, x=null), base.n_iter
    for start in starts:
        found = solver.jointly(likelihood, start)
        n_iter += found.n_iter
        if found.value > best.value + margin:
            best = found
            if found.converged:
                break
    if kind is ComPoisson and best.value > base.value:
        geometric = np.append(best.x[:-1], 0.0)
        if _value(likelihood, geometric) > best.value - margin:
            best = replace(best, x=geometric)
    return Fit(likelihood, best.x, best.value - base.value, n_iter, best.converged)


def _resolution(likelihood: Likelihood) -> float:
    """Find the gain that rounding hides, where a mean tends to 0 beside huge counts."""
    return min(1e-14 * float(likelihood.table.weight @ likelihood.table.y), 1e-4)


def _regress_logs(poisson: Likelihood) -> tuple[Vector, float]:
    """Fit the log counts by least squares, which no outlier sways. Also give the variance left."""
    table, total = poisson.table, poisson.table.weight.sum()
    logs = families.Poisson().start(table.y, table.weight) - poisson.offset[table.point]
    coefficients = table.by_point(logs) @ poisson.design / total  # the columns are orthonormal
    residuals = logs - (poisson.design @ coefficients)[table.point]
    return coefficients, float(table.weight @ residuals**2 / total)


def _poisson_start(poisson: Likelihood, logs: Vector) -> Vector:
    """Match the total count, with the slopes of the log counts or, if that is likelier, none."""
    table, starts = poisson.table, []
    weight, counts = table.by_point(1.0), table.by_point(table.y)
    for slopes in (logs[1:], np.zeros(len(logs) - 1)):
        eta = poisson.design[:, 1:] @ slopes + poisson.offset
        total = max(counts.sum(), 1e-12 * weight.min())
        level = np.log(total / (weight @ families.capped_exp(eta)))
        starts.append((counts @ (level + eta), np.r_[level, slopes, 0.0]))
    return max(starts, key=lambda start: start[0])[1]


def _overdispersion(poisson: Likelihood, parameters: Vector) -> tuple[float, float]:
    """Estimate by moments the variance over the mean, and the log-variance of a random rate."""
    table = poisson.table
    mean = np.maximum(poisson.law(parameters).mean()[table.point], 1e-12)
    square = (table.y - mean) ** 2
    pearson = np.average(square / mean, weights=table.weight)
    # Without overdispersion the search still starts inside, where there may be a second maximum.
    excess = max(table.weight @ (square - mean), 0.1 * table.weight @ mean)
    return float(pearson), float(np.log1p(min(excess / (table.weight @ mean**2), 100.0)))


def _likeliest_first(likelihood: Likelihood, starts: list[Vector]) -> list[Vector]:
    values = np.array([_value(likelihood, start) for start in starts])
    return [starts[i] for i in np.argsort(-values) if np.isfinite(values[i])]


def _value(likelihood: Likelihood, parameters: Vector) -> float:
    with np.errstate(all="ignore"):
        return likelihood(parameters)[0]
