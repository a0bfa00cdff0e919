"""Counts and shares as the evidence sees them: one normal reading of the link at each point.

A design point's likelihood is not normal in eta, the link of its mean. Expectation propagation
(Minka 2001) replaces it by the normal *site* that moves the posterior's mean and variance as it
does. Unlike the working response of a generalised linear model, that is accurate for single trials
and for points without any event.

Runs may vary more than the family says, by a factor called the *dispersion*. As in a
quasi-likelihood, it divides the log likelihood, so that the fit estimates the mean of the runs
whatever their law.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import roots_hermitenorm, xlogy
from scipy.stats import poisson

from sklearn_mono._families import ExponentialFamily, Parameters
from sklearn_mono._gp.coding import snap
from sklearn_mono._gp.common_numbers import CommonNumbers, measure_common_numbers
from sklearn_mono._gp.data import Observations, count_runs, describe_design, spare_runs
from sklearn_mono._gp.skew import Skew
from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._typing import Indices, Matrix, Vector

NODES = roots_hermitenorm(15)[0]
WEIGHTS = roots_hermitenorm(15)[1][:, None] / math.sqrt(2 * math.pi)
FEW_TRIALS = 4
NOISE_SHARE = 3.0  # of a first site's variance, by which its half event may hide more of eta's
MARGIN = 0.1  # of the range of the first sites, by which the link bends beyond them
COUNT_MARGIN = 0.6  # above them, since a count that is linear does not turn exponential there
MAX_MOVE = 2.5  # of eta, over which a site can be trusted
MAX_PEAK = 2.0  # of a site's log likelihood
MAX_LOG_RATIO = 20.0  # of the weights of two nodes, so that a line can always be fitted
MAX_VARIANCE = 1e5  # of a site; more would leave the posterior's variance to rounding
LEAST_STD = 1e-6  # of the nodes, likewise


@dataclass(frozen=True)
class Tallies(Observations):
    """Design points whose `mean` is a site, a reading of (eta - `origin`) / `scale`.

    A site belongs to the dispersion and the skew at which it was last fitted. But it scales to any
    other dispersion, and follows any other skew along its tangent at the anchor.
    """

    family: ExponentialFamily
    origin: float
    scale: float
    shown: tuple[float, float]  # the range of readings in which the link may bend

    # These have a row for each design point.
    y: Vector  # the share of all its trials, or its mean count
    trials: Vector  # of one run, and 1 for a count
    deviance: Vector  # of its runs about `y`
    site_variance: Vector  # at a dispersion of 1
    site_peak: Vector  # the site's log likelihood at its mean, likewise
    information: Vector  # of one run about eta, at the anchor
    deviance_df: Vector  # the deviance that its runs and `y` should have, at a dispersion of 1

    @property
    def is_constant(self) -> bool:
        """Never, since the family tells how far equal results may be from the mean."""
        return False

    @property
    def is_vague(self) -> bool:
        """Whether a design point says about as little as one success or failure does."""
        return self.family.has_trials and bool(np.mean(self.trials * self.count) < FEW_TRIALS)

    @property
    def coded_range(self) -> float:
        """The range of the anchors, which is wide if the mean spans several decades."""
        return max(self.unit * self.span, 1.0)

    def subset(self, points: Indices) -> "Tallies":
        """Keep some design points, on the scales of all."""
        names = list(Tallies.__annotations__)
        own = {name: vars(self)[name][points] for name in names[names.index("y") :]}
        return replace(super().subset(points), **own)

    def refitted(self, skew: Skew, mean: Vector, variance: Vector, dispersion: Vector) -> "Tallies":
        """Fit new sites, given the process under the present ones, and anchor them at its mean.

        The *tilted* law is that posterior with the true likelihood in place of the site. By Stein's
        identity, the site that matches its moments is the regression of the score under it.
        """
        own = dispersion / (1 + self.common.odds)
        stretch = skew.inverse_slope(mean)
        std = np.clip(np.sqrt(np.maximum(variance, 0)), LEAST_STD, MAX_MOVE / self.scale / stretch)
        nodes = mean + std * NODES[:, None]
        value, score, _ = self.family.kernel(self.y, self.origin + self.scale * skew.inverse(nodes))
        value = self.trials * self.count * value
        score = self.trials * self.count * score * self.scale * skew.inverse_slope(nodes)

        def log_ratio(site: Vector, site_variance: Vector) -> Matrix:
            return (value + (nodes - site) ** 2 / (2 * site_variance)) / own

        site, tangent_slope = skew.tangent(self.anchor, self.mean)
        ratio = log_ratio(site, self.site_variance * tangent_slope**2)
        weights = WEIGHTS * np.exp(np.maximum(ratio - ratio.max(axis=0), -MAX_LOG_RATIO))
        weights /= weights.sum(axis=0)

        def tilted(values: Matrix) -> Vector:
            return np.einsum("ij,ij->j", weights, values)

        center, slope = tilted(nodes), tilted(score)
        precision = -tilted(score * (nodes - center)) / tilted((nodes - center) ** 2)
        # Where the likelihood is nearly a line, a site must not rise far above its maximum of 0.
        least = np.maximum(slope**2 / (2 * (MAX_PEAK * own - tilted(value))), own / MAX_VARIANCE)
        site_variance = 1 / np.maximum(precision, least)
        site = center + site_variance * slope
        ratio = log_ratio(site, site_variance)
        top = ratio.max(axis=0)
        anchor = skew.inverse(mean)
        return replace(
            self,
            mean=anchor + stretch * (site - mean),
            anchor=anchor,
            site_variance=site_variance * stretch**2,
            site_peak=own * (top + np.log(np.sum(WEIGHTS * np.exp(ratio - top), axis=0))),
            information=self.trials * information(self.family, self.origin + self.scale * anchor),
        )


def information(family: ExponentialFamily, eta: Vector) -> Vector:
    """Find the expected information of one trial or one count about eta."""
    return -family.kernel(family.mean(Parameters(eta)), eta)[2]


def disperse(
    family: ExponentialFamily, trials: Vector | float, extra: Vector
) -> tuple[Vector, Vector]:
    """Find the dispersion, about 1 + `extra`, and its slope in that.

    A share varies most if all its trials come out alike, and a single trial cannot vary more.
    """
    single = family.has_trials / trials
    damping = 1 / (1 + single * extra)
    return 1 + (1 - single) * extra * damping, (1 - single) * damping**2


def expected_deviance(events: Vector) -> Vector:
    """Find the mean deviance of a Poisson count. It is near 1, unless the count is mostly zero."""
    rates = np.geomspace(1e-4, 30, 40)
    counts = np.arange(80)[:, None]
    table = 2 * (poisson.pmf(counts, rates) * xlogy(counts, counts / rates)).sum(axis=0)
    return np.interp(np.log(np.maximum(events, rates[0])), np.log(rates), table)


def tally(
    X: Matrix,
    y: Vector,
    family: ExponentialFamily,
    trials: Vector,
    replication: Indices | None,
    weights: Vector,
) -> tuple[Tallies, Indices]:
    """Pool runs with coded inputs, and give one row of each design point."""
    X = snap(X)
    rows, weights = count_runs(X, y, weights, replication, trials)
    y, trials = y[rows], trials[rows]
    points = pool_runs(X[rows], y, weights * trials)
    index = points.index
    n = len(points)
    typical_trials = np.bincount(index, weights * trials**2) / points.weight
    count = points.weight / typical_trials
    df = spare_runs(index, weights) * (typical_trials > family.has_trials)
    peak = family.peak(points.mean)
    # A point without events shows no dispersion, so the others count as given that they have one.
    events = points.weight * information(family, peak)
    of_mean = expected_deviance(events) / -np.expm1(-np.maximum(events, 1))
    kernel = family.kernel(y, peak[index])[0]
    common = CommonNumbers.absent(n)
    if replication is not None:
        residual = (y - points.mean[index]) * np.sqrt(trials)
        common = measure_common_numbers(points.X, index, residual, replication[rows], weights)

    # The first sites take each point as if it had half an event more, and half a failure.
    eta = family.peak((points.weight * points.mean + 0.5) / (points.weight + family.has_trials))
    variance = 1 / (points.weight * information(family, eta))
    scale = math.sqrt(eta.var() + variance.mean() * NOISE_SHARE)
    mean = (eta - eta.mean()) / scale
    below, above = np.ptp(mean) * np.array([MARGIN, MARGIN if family.has_trials else COUNT_MARGIN])
    # In coded units, as for any response, a change of 1 moves the mean by at most the range of y.
    steepest = family.mean_slope(Parameters(np.linspace(eta.min(), eta.max(), 99))).max()
    unit = scale * steepest / max(float(np.ptp(y)), scale * steepest / 4)
    tallies = Tallies(
        **describe_design(points.X, mean),
        count=count,
        scatter=np.zeros(n),
        df=df,
        known=np.zeros(n),
        sides=np.zeros(n, dtype=int),
        rounding=np.zeros(n),
        common=common,
        center=0.0,
        unit=float(unit),
        resolution=0.0,
        family=family,
        origin=float(eta.mean()),
        scale=scale,
        shown=(float(mean.min() - below), float(mean.max() + above)),
        y=points.mean,
        trials=typical_trials,
        deviance=np.where(df > 0, -2.0 * np.bincount(index, weights * trials * kernel), 0.0),
        site_variance=variance / scale**2,
        site_peak=np.zeros(n),
        information=typical_trials * information(family, eta),
        deviance_df=df * expected_deviance(events / count) + of_mean,
    )
    return tallies, rows[np.unique(index, return_index=True)[1]]
