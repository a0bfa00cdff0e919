"""The noise of a count or a share, and the step from the median of its link to a prediction."""

import math
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from sklearn_mono._families import FAMILIES, ExponentialFamily, Parameters, make_family
from sklearn_mono._gp.average import Average
from sklearn_mono._gp.family_likelihood import BURSTS, FamilyWorking
from sklearn_mono._gp.likelihood import ODDS
from sklearn_mono._gp.noise import RunNoise, learned_noise
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._gp.tallies import Tallies, disperse, information
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector

MAX_READ = 200  # design points at which the doubt of eta is read
DOUBT_WEIGHT = 12.0  # with it, a shrinkage moves eta by one deviation at the most
SPARE_EVENTS = 2.0  # that a prediction may expect where events are rare, beyond those seen there


@saved
@dataclass(frozen=True)
class LinkShrinkage:
    """A map that draws eta toward the range from `low` to `high`. It rises, and so keeps signs.

    The rarer outcome's chance is convex in eta, so its posterior mean lies above its median.
    """

    factor: float = 1.0
    low: float = 0.0
    high: float = 0.0

    def __call__(self, eta: Vector) -> Vector:
        """Shrink."""
        inside = np.clip(eta, self.low, self.high)
        return inside + self.factor * (eta - inside)

    def slope(self, eta: Vector) -> Vector:
        """Differentiate."""
        return np.where((self.low < eta) & (eta < self.high), 1.0, self.factor)


@saved
@dataclass(frozen=True, kw_only=True)
class FamilyNoise(RunNoise):
    """The noise of a count or a share, whose link eta is `floor` + `span` times the prediction.

    `low` and `high` are both the deviation of a run's own effect, together with the misfit.
    """

    family: str
    trials: float  # of a typical run
    total_trials: float  # of all runs
    runs_per_point: float
    bursts: float
    hidden: float  # the variance of the misfit that noise may hide, over the deviation of a run
    unbounded: int  # -1 if no run had an event, and 1 if all trials succeeded
    shrinkage: LinkShrinkage = field(default_factory=LinkShrinkage)

    def dispersion(self, eta: Vector) -> Vector:
        """Find the factor by which a run varies more than its family says."""
        variance = (self.span * self.low) ** 2 * (1 - self.misfit)
        extra = self.bursts + variance * self.information(eta)
        return disperse(self.law, self.trials, extra)[0]

    def information(self, eta: Vector) -> Vector:
        """Find what one run would say of eta, if it varied as its family says."""
        return self.trials * information(self.law, eta)

    @property
    def law(self) -> ExponentialFamily:
        """The family itself."""
        return cast(ExponentialFamily, make_family(self.family))

    def __call__(self, X: Matrix, prediction: Vector) -> Vector:
        """Use the delta method, as if all replications together had half an event more."""
        eta = self.floor + self.span * prediction
        precision = self.information(eta) / self.dispersion(eta) + 0.5 / self.runs_per_point
        return 1 / np.sqrt(precision) / self.span

    def errors(self, X: Matrix, prediction: Vector) -> Matrix:
        """Add to the misfit that was learned any that the runs were too noisy to show."""
        errors = super().errors(X, prediction)
        errors[1] = np.sqrt(self.low**2 * self.misfit + self.hidden * self(X, prediction))
        return errors


def family_noise(average: Average, data: Tallies) -> FamilyNoise:
    """Add the bursts and the family to the noise that the draws have learned on eta."""
    noise = learned_noise(average, float(data.count.sum()))
    values = np.array([working.values for working in average.workings])
    bursts, odds = average.shares @ values[:, [BURSTS, ODDS]]
    common_share = odds / (1 + odds)
    span = data.scale / data.unit
    # Each bend that the evidence left out may have cost as much as it would to learn. The noise
    # that decides this is that at a point, and that of all runs, in a geometric mean.
    working = cast(FamilyWorking, average.likeliest.state().working)
    precision = np.mean(working.data.information / working.dispersion) + 0.5 / data.count.sum()
    typical_std = 1 / math.sqrt(precision) / span
    family = data.family
    changes = {
        "floor": data.origin,
        "span": span,
        "low": noise.low / math.sqrt(1 + odds),
        "least_error": 0.0,
        "common": math.sqrt(common_share / noise.n_replications),
        "common_share": common_share,
    }
    return FamilyNoise(
        **vars(noise) | changes,
        family=next(name for name, kind in FAMILIES.items() if kind is type(family)),
        trials=float(np.quantile(data.trials, 0.5, weights=data.count, method="inverted_cdf")),
        total_trials=float(data.trials @ data.count),
        runs_per_point=float(data.count.mean()),
        bursts=float(bursts),
        hidden=float((data.n_bent + 2) / data.count.sum() * typical_std),
        unbounded=int(family.has_trials and (data.y == 1).all()) - int(not data.y.any()),
    )


def with_shrinkage(posterior: Posterior, data: Tallies) -> Posterior:
    """Measure the doubt of eta at the design points, and shrink the prediction by it."""
    noise = cast(FamilyNoise, posterior.noise)
    data = data.subset(np.arange(0, len(data), 1 + len(data) // MAX_READ))
    coded = posterior.predict(data.design)
    eta = noise.floor + noise.span * coded
    variance = (noise.span * posterior.std(data.design, coded)) ** 2
    shrinkage = (_of_single_trials if data.is_vague else _of_rare_events)(data, eta, variance)
    return replace(posterior, noise=replace(noise, shrinkage=shrinkage))


def _of_single_trials(data: Tallies, eta: Vector, variance: Vector) -> LinkShrinkage:
    """Take MacKay's (1992) factor, at the variance where the probability moves most."""
    weights = information(data.family, eta) + np.finfo(float).tiny
    return LinkShrinkage(float((1 + np.pi / 8 * np.average(variance, weights=weights)) ** -0.5))


def _of_rare_events(data: Tallies, eta: Vector, variance: Vector) -> LinkShrinkage:
    """Shrink where a design point expects less than half an event, or half a failure.

    There eta is extrapolated, and its doubt grows with its depth. The less doubt for a depth, the
    less it is shrunk. If no point has more events, there is no depth to measure from.
    """
    family = data.family
    trials = data.count * data.trials
    low = float(family.peak(np.array(0.5 / (trials.mean() + family.has_trials))))
    high = -low if family.has_trials else math.inf
    depth = np.clip(eta, low, high) - eta
    is_deep = depth != 0
    if is_deep.all() or not is_deep.any():
        return LinkShrinkage()
    least = (1 + DOUBT_WEIGHT * variance[is_deep].sum() / (depth @ depth)) ** -0.5

    def excess_events(factor: float) -> float:
        mean = family.mean(Parameters(LinkShrinkage(factor, low, high)(eta)))
        return float(np.sign(depth) * trials @ (mean - data.y))

    factors = np.linspace(least, 1, 20).tolist()
    factor = next((factor for factor in factors if excess_events(factor) <= SPARE_EVENTS), 1.0)
    return LinkShrinkage(factor, low, high)
