"""What was measured, and how likely that is at any setting, given the errors of the models."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtri, roots_hermitenorm

from sklearn_mono._limits import blocks
from sklearn_mono._prediction.scatter import scatter_of
from sklearn_mono._prediction.surrogate import Surrogate, is_model
from sklearn_mono._typing import Indices, Matrix, Table, Vector

N_DRAWS = 400  # from which the correlation of the outputs' errors is estimated
MOST_FACTORS = 12  # of that correlation
LEAST_OWN = 0.01  # the share of an output's error that the others never explain
RESOLUTION = 1e-6  # of an output's spread over the prior: no error is smaller
NODES, NODE_WEIGHTS = roots_hermitenorm(7)  # for the true mean, given a run
WINDOW = 0.25  # in deviations of a run, on each side, over which its density is averaged
WILD = 1e-6  # the probability of a run that its law does not foresee


@dataclass(frozen=True)
class Measurements:
    """All the values of one model, which share its error. A std of NaN marks a run.

    `probes` are some settings from the prior, as the model takes them.
    """

    surrogate: Surrogate
    probes: Table
    outputs: Indices
    values: Vector
    stds: Vector
    runs: Indices  # which observation each value is part of
    seed: int

    def weigh(self, X: Table) -> tuple[Vector, Vector]:
        """Find each row's log-likelihood, and its sum of squared normal scores."""
        means = self.surrogate.means(X)
        errors = self.surrogate.std(X) if self.surrogate.is_model else np.zeros(means.shape)
        is_run = np.isnan(self.stds)
        has_law = self.surrogate.has_runs or self.surrogate.classes
        if is_run.all() and has_law and means.shape[1] == 1:
            return self._weigh_runs(X, means[:, 0], errors[:, 0])
        noise = self.surrogate.noise_std(X, means, errors) if is_run.any() else 0 * errors
        width = len(self.values) * MOST_FACTORS
        parts = [self._weigh_normal(means[k], errors[k], noise[k]) for k in blocks(len(X), width)]
        logs, misfits = np.hstack(parts)
        return logs, misfits

    def _weigh_normal(self, means: Matrix, errors: Matrix, noise: Matrix) -> Matrix:
        """Take all errors as normal, with a few factors in common, by Woodbury's identity."""
        factors = self._factors[self.outputs]
        own = 1 - np.vecdot(factors, factors)
        errors, noise = errors[:, self.outputs], noise[:, self.outputs] * np.isnan(self.stds)
        variance = own * (errors**2 + noise**2) + np.nan_to_num(self.stds) ** 2
        std = np.sqrt(variance + self._resolution**2)
        # The model's error is common to all values, and a run's noise to the outputs of that run.
        sizes = [errors, *(noise * (self.runs == k) for k in set(self.runs[np.isnan(self.stds)]))]
        loadings = np.concatenate([(size / std)[..., None] * factors for size in sizes], axis=2)
        residuals = (self.values - means[:, self.outputs]) / std

        inner = loadings.mT @ loadings + np.eye(loadings.shape[2])
        shifts = np.linalg.solve(inner, loadings.mT @ residuals[..., None])
        left = residuals - (loadings @ shifts)[..., 0]
        misfits = np.vecdot(left, left) + np.sum(shifts**2, axis=(1, 2))
        logs = -(misfits + np.linalg.slogdet(inner)[1]) / 2 - np.log(std).sum(axis=1)
        return np.array([logs, misfits])

    def _weigh_runs(self, X: Table, mean: Vector, error: Vector) -> tuple[Vector, Vector]:
        """Use the law of a run, be it skewed or discrete, and integrate over the true mean.

        The nodes lie where the true mean would, given the runs, if they were normal.
        """
        scatter = scatter_of(self.surrogate, X, mean)
        noise = np.maximum(scatter.std, self._resolution[0])
        total = np.hypot(error, noise / np.sqrt(len(self.values)))
        narrowing = noise / np.sqrt(len(self.values)) / total
        pulled = error * (self.values.mean() - mean) / total**2
        scores = pulled[:, None] + np.outer(narrowing, NODES)
        means = np.clip(mean[:, None] + error[:, None] * scores, *scatter.limits)
        logs = np.log(NODE_WEIGHTS * narrowing[:, None]) + (NODES**2 - scores**2) / 2
        misfits = scores**2

        half = np.where(np.any(scatter.step), scatter.step / 2, WINDOW * noise)
        for value, count in zip(*np.unique(self.values, return_counts=True), strict=True):
            under, up_to = (scatter.below(value + side * half, means) for side in (-1, 1))
            distances = (value - means) / noise[:, None]
            mass = np.maximum(up_to - under, 0) + WILD / (1 + distances**2) ** 2
            is_atom = np.any(scatter.step) or value in scatter.limits
            logs += count * np.log(mass if is_atom else mass / half[:, None])
            misfits += count * ndtri(np.clip(np.minimum(up_to, 1 - under), WILD**2, 0.5)) ** 2
        return logsumexp(logs, axis=1), misfits.min(axis=1)

    @cached_property
    def _resolution(self) -> Vector:
        spreads = np.ptp(self.surrogate.means(self.probes), axis=0)
        return RESOLUTION * np.where(spreads > 0, spreads, spreads.max() or 1.0)[self.outputs]

    @cached_property
    def _factors(self) -> Matrix:
        """Loadings, a row for each output, whose products are the correlations of the errors."""
        n_outputs = self.surrogate.means(self.probes).shape[1]
        if n_outputs == 1:
            return np.ones((1, 1))
        if not self.surrogate.has_draws:
            return np.zeros((n_outputs, 1))
        draws = self.surrogate.draws(self.probes, N_DRAWS, self.seed)
        draws = draws - draws.mean(axis=2, keepdims=True)
        sizes = draws.std(axis=2, keepdims=True)
        scores = np.hstack(list(draws / np.where(sizes > 0, sizes, np.inf)))
        variances, axes = np.linalg.eigh(scores @ scores.T / scores.shape[1])
        return (axes * np.sqrt((1 - LEAST_OWN) * np.maximum(variances, 0)))[:, -MOST_FACTORS:]


def group_observations(observations: Any) -> list[tuple[Surrogate, list[tuple[Any, Any]]]]:
    """Read triples, and gather the (value, std) pairs of each model."""
    is_list = np.iterable(observations) and not isinstance(observations, str)
    listed = list(observations) if is_list else []
    if listed and _is_source(listed[0]):  # one observation needs no list around it
        listed = [listed]
    groups: dict[int, tuple[Surrogate, list[tuple[Any, Any]]]] = {}
    for each in listed or [observations]:
        if not (isinstance(each, list | tuple) and len(each) == 3 and _is_source(each[0])):
            raise ValueError(
                "observations must be a list of (model, value, std), with a fitted model, and "
                f"with std=None for a value that is like one run; got {each!r}."
            )
        surrogate = Surrogate(each[0], "The model of an observation")
        groups.setdefault(id(each[0]), (surrogate, []))[1].append((each[1], each[2]))
    return list(groups.values())


def _is_source(value: Any) -> bool:
    return is_model(value) or callable(value)


def read_measurements(
    surrogate: Surrogate, pairs: list[tuple[Any, Any]], probes: Table, seed: int
) -> Measurements:
    """Validate the values of one model. Outputs whose value is NaN were not observed."""
    names = surrogate.output_names(surrogate.means(probes).shape[1])
    parts = []
    for k, (value, std) in enumerate(pairs):
        values = _by_output(surrogate.as_response([value]) if surrogate.classes else value, names)
        outputs = np.flatnonzero(~np.isnan(values))
        if not len(outputs) or np.isinf(values).any():
            raise ValueError(f"An observed value must be a finite number; got {value!r}.")
        is_one = np.ndim(std) == 0 and not isinstance(std, Mapping)
        stds = _by_output([std] * len(names) if is_one else std, names, "std")[outputs]
        if std is not None and not (np.isfinite(stds) & (stds >= 0)).all():
            raise ValueError(
                "std must be a finite number >= 0 for each observed output, or None for a value "
                f"that is like one run; got {std!r}."
            )
        if not (surrogate.is_model or (stds > 0).all()):
            raise ValueError("A function is exact, so its observations need a positive std.")
        parts.append((outputs, values[outputs], stds, np.full(len(outputs), k)))
    outputs, values, stds, runs = map(np.concatenate, zip(*parts, strict=True))
    return Measurements(surrogate, probes, outputs, values, stds, runs, seed)


def _by_output(given: Any, names: list[str], what: str = "value") -> Vector:
    """Read a number for each output: in order, or by name from a dict, a Series or one row."""
    keys = list(given.keys()) if hasattr(given, "keys") else []
    if keys and (isinstance(given, Mapping) or all(isinstance(key, str) for key in keys)):
        if len(names) > 1 and (strays := [key for key in keys if str(key) not in names]):
            raise ValueError(f"An observed {what} names {strays}. Use the outputs' names: {names}.")
        named = {str(key): np.squeeze(given[key]) for key in keys}
        given = [named.get(name) for name in names] if len(names) > 1 else list(named.values())
    try:
        numbers = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise ValueError(f"An observed {what} must hold numbers; got {given!r}.") from error
    if len(numbers) != len(names):
        raise ValueError(
            f"An observed {what} has {len(numbers)} numbers, but its model has {len(names)} "
            "output(s). Give one for each, with NaN for a value that was not observed, and list "
            "repeated measurements as observations of their own."
        )
    return numbers
