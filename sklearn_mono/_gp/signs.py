"""Making the processes keep their signs.

Each process is centred on its constrained mode: the least change, in its own covariance, after
which it falls at none of a set of places. The constrained mean would climb wherever the truth is
level, since it gives a slope of zero no probability. Places are added until what is left of the
falls is cheap to remove by a slight tilt of the whole surface.
"""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.optimize import nnls

from sklearn_mono._gp.algebra import cholesky, whiten
from sklearn_mono._gp.box import WarpedBox
from sklearn_mono._gp.falls import AIM, THOROUGH, TOLERANCE, Falls, FallSearch, Places
from sklearn_mono._gp.mixture import Marginals, Mixture
from sklearn_mono._gp.process import FactoredProcess, halves
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector

TILT_MARGIN = 1.5
AFFORDABLE = 0.1  # the size of a tilt, over the posterior's deviation, that ends the rounds
MAX_TILT = 0.03  # of the range, whatever the deviation: a tilt moves the fit at the runs too
N_FIRST_PLACES = 48
FIRST_GAP = 0.05  # between those, in positions
N_REVISITED = 16  # of a round's places, from which the next search starts too
MAX_ROUNDS = 10
MAX_INTERPOLATING_ROUNDS = 16  # an interpolant takes no tilt, which would move it off the runs
PATIENCE = 4  # rounds in which the largest fall must halve
MAX_CONFIRMATIONS = 3
N_DOUBTED = 100  # places, and at most so many draws, that measure the posterior's deviation
N_DOUBTING = 5
N_JUDGED = 300  # places at which slopes are read for a guess
MAX_FALL = 2.0  # along an average line, over the posterior's deviation
MAX_CONTRARY = 0.15  # the root mean square of the slopes against a guess, over the overall slope
# A draw is refuted if its signs cost this factor of what they cost the better draws, and this more.
REFUTING_FACTOR = 2.0
REFUTING_COST = 10.0
SLACK = 1e-8  # of a slope's variance; it keeps the forces finite where the data allow no solution
RISE_JITTER = 1e-10  # of the prior variance; it bounds the forces as the nugget does the weights


@dataclass(frozen=True)
class Constrained:
    """A mixture that keeps its signs, once `tilt` times the positions is added to it."""

    mixture: Mixture
    tilt: Vector
    places: Places  # those at which some process is held
    violation: float
    error: float  # the posterior's deviation with the tilt's, or the fall left by an interpolant
    strained: bool  # whether the tilt is larger than the posterior's doubt, or falls are left


class Projected:
    """One process at its constrained mode. `cost` is the log density that the move has lost."""

    def __init__(self, free: FactoredProcess) -> None:
        self.free = free
        self.process = free.process
        self.held = np.zeros(0, dtype=bool)
        self.cost = 0.0

    def hold(self, ends: Matrix) -> None:
        """Constrain it to rise along these secants. Those of earlier calls must come first."""
        free = self.free
        self.held = np.append(self.held, np.zeros(len(ends) // 2 - len(self.held), dtype=bool))
        warped = free.process.warp(ends)
        falling = np.less(*halves(self.process.warped_mean(warped)))
        if not (falling & ~self.held).any():
            return
        covariance = free.covariance_of_rises(warped)
        variances = np.maximum(covariance.diagonal(), 0) + RISE_JITTER * free.kernel.variance
        np.fill_diagonal(covariance, variances)
        rises = np.subtract(*halves(free.process.warped_mean(warped)))
        projection = project(rises, covariance, self.held | falling)
        self.cost = -projection.log_density
        self.held = projection.force > 0
        forces = np.concatenate([projection.force, -projection.force])
        self.process = free.push(warped[forces != 0], forces[forces != 0])


class Projector:
    """The draws that the signs have not refuted, and the places at which they are held."""

    def __init__(self, factored: list[FactoredProcess], shares: Vector, search: FallSearch) -> None:
        self.draws = [Projected(each) for each in factored]
        self.survivors: Indices = np.arange(len(factored))
        self.shares = shares
        self.search = search
        self.places = search.places(search.design[:0])
        self._add(self._first_places())

    @property
    def mixture(self) -> Mixture:
        """The processes as they are now held."""
        return Mixture([draw.process for draw in self.draws], self.shares)

    @property
    def cost(self) -> float:
        """What the signs cost the draws that they suit best: the lower quartile."""
        costs = [draw.cost for draw in self.draws]
        return float(np.quantile(costs, 0.25, weights=self.shares, method="inverted_cdf"))

    def _first_places(self) -> Places:
        """Find where single draws have the wrong slope most often and most steeply.

        Their average may rise there. But a constraint removes the wrong half of the posterior, and
        so lowers its error even then.
        """
        probes = self.search.probes()
        X, scales = self.search.rows(probes)
        falling = np.zeros(probes.shape)
        for share, draw in zip(self.shares, self.draws, strict=True):
            falling -= share * np.minimum(draw.process.gradient(X), 0)
        scores = (falling * scales)[:, self.search.rising].ravel()
        order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]
        places = self.search.places(probes)
        return places[places.apart(order, N_FIRST_PLACES, FIRST_GAP)]

    def thin(self, X: Matrix, count: int, is_central: Mask) -> Mixture:
        """Keep a few draws that give the mean at these rows. Return those that give the law."""
        mixture = self.mixture
        moments = [draw.free.moments(X, draw.process) for draw in self.draws]
        for_mean, for_spread = Marginals.of(mixture, moments).thinned(count, is_central)
        self._keep(for_mean)
        return mixture.with_shares(for_spread)

    def finish(self, interpolating: bool, coded_range: float) -> Constrained:
        """Add places where the mixture falls, until a tilt that is cheap removes the rest.

        A tilt is cheap if it is small beside the posterior's own deviation, the `doubt`.
        """
        X = self.search.box.rows(self.search.rng.random((N_DOUBTED, self.search.design.shape[1])))
        doubt = typical_std([draw.free for draw in self.draws], X)
        budget = 0.0 if interpolating else AFFORDABLE * doubt
        n_places = len(self.places)
        falls = self.search.falls(self.mixture, self.places[: N_REVISITED // 2])
        depths: list[float] = []
        for _ in range(MAX_INTERPOLATING_ROUNDS if interpolating else MAX_ROUNDS):
            depths.append(falls.largest)
            is_stalled = len(depths) > PATIENCE and depths[-1] > depths[-1 - PATIENCE] / 2
            if is_stalled or _size(_tilt(falls)) <= budget:
                break
            found = falls.deepest()
            self._add(found)
            # Without a tilt to fall back on, only a thorough search may end the rounds.
            effort = THOROUGH if interpolating and depths[-1] < TOLERANCE else 1
            falls = replace(self.search, effort=effort).falls(self.mixture, found[:N_REVISITED])

        # A surface that needed more places or a tilt may hide further falls, so search it harder.
        tilt = _tilt(falls)
        is_lost = interpolating and falls.largest > 2 * TOLERANCE
        in_doubt = (tilt.any() or len(self.places) > n_places) and not is_lost
        for _ in range(MAX_CONFIRMATIONS if in_doubt else 0):
            falls = replace(self.search, effort=THOROUGH).falls(self.mixture)
            is_confirmed = falls.depths(tilt).max(initial=0.0) <= 2 * AIM
            if not interpolating and _size(_tilt(falls)) > 2 * max(budget, _size(tilt)):
                found = falls.deepest()
                self._add(found)
                falls = self.search.falls(self.mixture, found[:N_REVISITED])
            tilt = np.maximum(tilt, _tilt(falls))
            if is_confirmed:
                break

        # Where most inputs had falls, the search of another may just have been unlucky.
        rising = self.search.rising
        tilt[rising] = np.maximum(tilt[rising], tilt[rising].mean() / 2)
        if interpolating and tilt.sum() / 2 > TOLERANCE:  # it would move the fit off the runs
            tilt[:] = 0
        violation = float(falls.depths(tilt).max(initial=0.0))
        bearable = min(max(doubt, TOLERANCE), MAX_TILT * coded_range)
        strained = violation > TOLERANCE if interpolating else _size(tilt) > bearable
        error = violation if interpolating else math.hypot(doubt, _size(tilt))
        held = self.held_places()
        return Constrained(self.mixture, tilt, held, violation, error, strained)

    def held_places(self) -> Places:
        """List the places that hold some process, those that hold the most first."""
        counts = self.shares @ np.array([draw.held for draw in self.draws])
        return self.places[np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]

    def _add(self, places: Places) -> None:
        """Hold the draws at more places, and give up those that this costs far more than others.

        Such draws have next to no posterior probability, and holding them would make waves.
        """
        if not len(places):
            return
        self.places += places
        ends = self.search.box.rows(self.places.secants())
        for draw in self.draws:
            draw.hold(ends)
        limit = REFUTING_FACTOR * self.cost + REFUTING_COST
        self._keep(self.shares * [draw.cost <= limit for draw in self.draws])

    def _keep(self, shares: Vector) -> None:
        kept = shares > 0
        self.draws = list(compress(self.draws, kept))
        self.survivors = self.survivors[kept]
        self.shares = shares[kept] / shares[kept].sum()


def typical_std(factored: list[FactoredProcess], X: Matrix) -> float:
    """Find the median of a few processes' deviations. A link can make it huge in a corner."""
    variances = []
    for each in factored[:: 1 + len(factored) // N_DOUBTING]:
        mean, variance = each.moments(X)
        variances.append(each.process.stretch(mean) ** 2 * variance)
    return math.sqrt(np.median(variances))


def guess_signs(
    factored: list[FactoredProcess], shares: Vector, box: WarpedBox, rng: np.random.Generator
) -> Signs:
    """Find the signs that free processes all but keep already, so that keeping them costs little.

    Across the box, the overall rise must exceed the processes' own error. The falls along a line
    must stay within its interval, and their slopes must be slight beside the overall one.
    """
    X = box.rows(rng.random((N_JUDGED, len(box.low))))
    mixture = Mixture([each.process for each in factored], shares)
    slopes = mixture.gradient(X) / box.locate(X)[1]
    overall = slopes.mean(axis=0)
    against = np.minimum(np.sign(overall) * slopes, 0)
    doubt = typical_std(factored, X[:N_DOUBTED])
    is_clear = np.abs(overall) > doubt
    is_cheap = -against.mean(axis=0) <= max(MAX_FALL * doubt, AIM)
    is_one_way = np.sqrt(np.mean(against**2, axis=0)) <= MAX_CONTRARY * np.abs(overall)
    return np.sign(overall).astype(int) * (is_clear & is_cheap & is_one_way)


def _tilt(falls: Falls) -> Vector:
    return TILT_MARGIN * falls.tilt(AIM)


def _size(tilt: Vector) -> float:
    """Find the standard deviation of a tilt over the box."""
    return float(np.linalg.norm(tilt)) / math.sqrt(12)


@dataclass(frozen=True)
class Projection:
    """The mode on the orthant, mean + covariance @ force, and its log density over the mean's."""

    force: Vector
    log_density: float


def project(mean: Vector, covariance: Matrix, likely: Mask | bool = False) -> Projection:
    """Minimise f'Cf / 2 + mean'f over f >= 0, the dual problem.

    It begins with the slopes that are `likely` to need a force, and takes in others as they fall.
    """
    force = np.zeros(len(mean))
    working = np.zeros(len(mean), dtype=bool)
    while (falling := ((mean + covariance @ force < 0) | likely) & ~working).any():
        working |= falling
        std = np.sqrt(covariance.diagonal()[working])
        factor = cholesky(covariance[working][:, working] / np.outer(std, std), SLACK)
        target = -whiten(factor, mean[working] / std)
        force[working] = nnls(factor.T, target, maxiter=100 * len(std))[0] / std
    return Projection(force, float(mean @ force) / 2)
