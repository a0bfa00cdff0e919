"""What an estimator asks of the engine."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from sklearn_mono._gp.data import Observations
from sklearn_mono._gp.kernels import KERNELS, ONE_TERM_KERNELS
from sklearn_mono._gp.likelihood import NormalLikelihood
from sklearn_mono._gp.prior import FIRM, OPEN, Hypothesis
from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._typing import Indices, Mask, Vector

T = TypeVar("T")
R = TypeVar("R")

MIN_LINKED_VALUES = 6  # a link could merge fewer levels, and so explain anything
# Up to so many design points, so many draws. Many data leave little doubt, and cost more.
DRAWS = ((100, 32), (200, 16), (400, 8))
WIGGLE_COST = 0.25  # about the chance of a fall in each place, if all inputs have signs
MAX_THOROUGH = 500  # design points on which three kernels are tuned, and not two


@dataclass(frozen=True)
class Plan:
    """The choices of a fit. The flags are those of `Hypothesis`."""

    rng: np.random.Generator
    kernel: str = "auto"
    signed: Mask | None = None  # the coded inputs along which the response rises
    guessed: Mask | None = None  # or else those that get a sign if the free fit shows one
    factors: Sequence[Indices] = ()  # the coded inputs that indicate the levels of each
    likelihood: NormalLikelihood = field(default_factory=NormalLikelihood)
    input_warp: bool = True
    linear: bool = True
    flat: bool = False
    length_scale: Vector | float = math.nan  # of each coded input, where it is fixed
    variance: float = math.nan  # of the process, in coded units, if it is fixed
    stiffness: float = 1.0  # multiplies the cost of wiggles
    refuted: tuple[str, ...] = ()  # kernels that could not keep the signs
    averaged: bool = True  # False keeps only the best mode
    n_draws: int | None = None
    n_restarts: int = 0
    max_tuned: int = 2000  # design points that bear on the hyperparameters
    n_jobs: int | None = None
    verbose: int = 0

    @property
    def fixes_values(self) -> bool:
        """Whether a length scale or the variance is fixed, which takes a kernel of one term."""
        return not (np.isnan(self.length_scale).all() and math.isnan(self.variance))

    def kernels(self, data: Observations) -> list[str]:
        """List the kernels that are worth trying."""
        if self.kernel != "auto":
            return [self.kernel]
        if data.is_vague:  # no kernel would stand out
            return list(KERNELS)[:1]
        names = ONE_TERM_KERNELS if self.fixes_values else KERNELS
        first, *others = (name for name in names if KERNELS[name].least_inputs <= data.X.shape[1])
        return [first, *(name for name in others if name not in self.refuted)]

    def hypothesis(self, data: Observations) -> Hypothesis:
        """State the hypothesis for the first kernel."""
        signed = np.zeros(len(data.varies), dtype=bool) if self.signed is None else self.signed
        signed = signed[data.varies]
        # The levels of a lone factor have additive effects on every scale.
        is_one_way = not data.n_bent and len(data) <= data.X.shape[1] + 1
        shows_scale = len(np.unique(data.mean)) >= MIN_LINKED_VALUES and not is_one_way
        return Hypothesis(
            self.kernels(data)[0],
            signed,
            replace(self.likelihood, link=self.likelihood.link and shows_scale),
            input_warp=self.input_warp,
            is_numeric=~np.isin(np.flatnonzero(data.varies), np.concatenate([[], *self.factors])),
            linear=self.linear,
            flat=self.flat,
            expectations=FIRM if data.is_vague else OPEN,
            wiggle_cost=(self.stiffness - data.is_vague) * WIGGLE_COST * float(signed.mean()),
            length_scale=np.broadcast_to(self.length_scale, len(data.varies))[data.varies],
            variance=self.variance / data.unit**2,
        )

    def draws_for(self, n_points: int) -> int:
        """Choose the number of draws of the hyperparameters. With none, the modes stand in."""
        if not self.averaged:
            return 0
        n_draws = next((draws for most, draws in DRAWS if n_points <= most), 0)
        if self.likelihood.has_sites:  # its draws give only the interval, and each needs sites
            n_draws //= 2
        return self.n_draws or n_draws

    def n_finalists(self, n_points: int) -> int:
        """Choose how many hypotheses are tuned on a large design."""
        return 1 if not self.averaged else 3 if n_points <= MAX_THOROUGH else 2

    def map(self, function: Callable[[T], R], items: Sequence[T], description: str) -> list[R]:
        """Spread independent tasks over the workers."""
        if len(items) < 2:  # one task may keep all threads of BLAS
            return [function(item) for item in items]
        return parallel_map(
            function, items, n_jobs=self.n_jobs, verbose=self.verbose, description=description
        )
