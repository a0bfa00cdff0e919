"""What a user says of an emulator's response: its family, its noise and its limits."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from sklearn_mono._families import ExponentialFamily, Family, read_family
from sklearn_mono._gp.family_likelihood import FamilyLikelihood
from sklearn_mono._gp.likelihood import NormalLikelihood
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._inputs.response_range import resolve_range
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._typing import Table, Vector


@dataclass(frozen=True)
class Response:
    """The family, and for each run its trials and any known variance."""

    family: ExponentialFamily
    trials: Vector
    variances: Vector | None
    limits: tuple[float, float]

    @classmethod
    def of(
        cls, model: Any, runs: Runs, noise_variance: Table, trials: Table, guesses: bool = True
    ) -> "Response":
        """Validate an emulator's `family`, `y_min` and `y_max`, and these arguments of `fit`.

        A limit of "auto" is the family's own or, with `guesses`, one that normal runs show.
        """
        family = cast(ExponentialFamily, read_family(model.family, _can_emulate))
        per_run = family.read_trials(trials, runs.kept)
        ends = [model.y_min, model.y_max]
        if not (guesses and family.is_additive):
            ends = [None if is_option(end, ["auto"]) else end for end in ends]
        limits = resolve_range(ends[0], ends[1], runs)
        if family.is_additive:
            return cls(family, per_run, _read_variances(noise_variance, runs), limits)
        if noise_variance is not None:
            raise ValueError(
                f"With family={model.family!r}, the variance of a run follows from its mean. Leave "
                'out noise and noise_variance, or use family="gaussian".'
            )
        _check_values(family, runs, has_trials=trials is not None)
        low, high = np.clip(limits, 0.0, 1.0 if family.has_trials else math.inf).tolist()
        return cls(family, per_run, None, (low, high))

    @property
    def is_normal(self) -> bool:
        """Whether a run is its mean plus noise."""
        return self.family.is_additive

    def likelihood(self, *, link: bool, rough: bool = True) -> NormalLikelihood:
        """State what is to be learned."""
        if self.is_normal:
            return NormalLikelihood(self.variances is None, link=link, rough=rough)
        return FamilyLikelihood(link=link, bendable=link, rough=rough)


def _can_emulate(family: Family) -> bool:
    """Whether it is normal, or an exponential family whose mean settles its variance."""
    return isinstance(family, ExponentialFamily) and (family.is_additive or not family.dispersion)


def _check_values(family: Family, runs: Runs, has_trials: bool) -> None:
    """Name a row that the family cannot produce."""
    as_given = np.flatnonzero(runs.kept)
    for row in (runs.y.argmin(), runs.y.argmax()):
        try:
            family.check(runs.y[[row]])
        except ValueError as error:
            raise ValueError(
                f"The response in row {as_given[row]} is impossible. {error}"
            ) from None
    is_share = (runs.y % 1 > 0) & (runs.weights <= 1)
    if family.has_trials and not has_trials and is_share.any():
        raise ValueError(
            f"y is {runs.y[is_share][0]:g} in row {as_given[is_share][0]}, but one trial gives 0 "
            'or 1. Pass trials=..., the number of which y is a share, or use family="gaussian".'
        )


def _read_variances(noise_variance: Table, runs: Runs) -> Vector | None:
    if noise_variance is None:
        return None
    variances = runs.read(noise_variance, "noise_variance")
    if variances.min() < 0:
        row = np.flatnonzero(runs.kept)[variances.argmin()]
        raise ValueError(f"noise_variance is negative in row {row}. Use 0 for an exact run.")
    return variances
