"""The average over kernels and hyperparameters: Laplace's weights, and draws in proportion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from sklearn_mono._gp.coding import Coding
from sklearn_mono._gp.evidence import Evidence, State
from sklearn_mono._gp.likelihood import NormalWorking
from sklearn_mono._gp.mode import Mode, hamiltonian_draws, laplace
from sklearn_mono._gp.plan import Plan
from sklearn_mono._gp.sites import with_sites
from sklearn_mono._numerics.variance_function import VarianceFunction
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

EXACT_LOG_ODDS = -1.0  # no noise at all is the bolder claim
HOPELESS = 12.0  # a lag of the log posterior that no other kernel will make up
NEARLY_EXACT = 0.1  # noise, in deviations of the response, that hides no kink and no interaction
UNPREDICTABLE = 0.4  # a mean absolute error of held-out means, over that of a constant
NEGLIGIBLE = 4.0  # a lag of the log evidence, at which a member would get no draw
LEAST_CENTRED = 0.1  # of all draws, whose member gets a central one
CENTRAL_SHARE = 0.05  # of the member's; it is slight, so that the law keeps its width
LEAST_VOLUME_COST = 0.7  # of the log evidence below the mode, over what the search suggests


@dataclass(frozen=True)
class Member:
    """A hypothesis at its mode. `shape` made the shape of the noise in its data."""

    evidence: Evidence
    mode: Mode
    shape: VarianceFunction | None = None

    @property
    def is_noisy(self) -> bool:
        """Whether it learns noise."""
        return self.evidence.hypothesis.likelihood.noisy

    @property
    def has_sites(self) -> bool:
        """Whether it reads counts or shares."""
        return self.evidence.hypothesis.likelihood.has_sites

    @property
    def score(self) -> float:
        """The log posterior at the mode, with the prior odds of the hypothesis."""
        return self.mode.value + (0.0 if self.is_noisy else EXACT_LOG_ODDS)

    @property
    def noise_std(self) -> float:
        """The typical deviation of a mean's learned noise."""
        return float(np.sqrt(self.state().working.learned_variance.mean()))

    def state(self) -> State:
        """Set the hyperparameters of the mode."""
        return self.evidence.state(self.mode.x)

    def start_for(self, evidence: Evidence) -> Vector:
        """Express the mode under another likelihood for the same kernel."""
        return evidence.prior.whiten(self.evidence.prior.scores(self.mode.x))

    def held_out_error(self, power: int = 1, weights: Vector | None = None) -> float:
        """Average a power of the error when each mean is predicted from all the others."""
        errors = np.abs(self.state().held_out() - self.evidence.data.mean)
        return float(np.average(errors**power, weights=weights))

    def is_unpredictable(self) -> bool:
        """Whether held-out means are mostly noise to it, and not just one or two extreme ones."""
        return self.held_out_error() > UNPREDICTABLE * float(np.abs(self.evidence.data.mean).mean())


@dataclass(frozen=True)
class Draw:
    """Hyperparameters of one member, and their share of the posterior.

    A *central* draw has the mean of its member's chain. Counts and shares predict from those alone.
    Their chains roam widely, so that a few other draws would add much chance error.
    """

    member: Member
    white: Vector
    share: float
    is_central: bool = False

    @property
    def kernel(self) -> str:
        """The name of the member's kernel."""
        return self.member.evidence.hypothesis.kernel

    def state(self) -> State:
        """Set the hyperparameters."""
        return self.member.evidence.state(self.white)


@dataclass(frozen=True)
class Average:
    """The draws, and the posterior weight of each kernel that was tried."""

    draws: list[Draw]
    kernel_weights: dict[str, float]

    @property
    def shares(self) -> Vector:
        """The share of each draw."""
        return np.array([draw.share for draw in self.draws])

    @property
    def is_central(self) -> Mask:
        """Which draws are central."""
        return np.array([draw.is_central for draw in self.draws])

    @cached_property
    def workings(self) -> list[NormalWorking]:
        """The working response of each draw."""
        return [draw.state().working for draw in self.draws]

    @property
    def weightiest(self) -> list[Draw]:
        """The draws of the kernel that has the most weight among them."""
        best = max((draw.kernel for draw in self.draws), key=self.kernel_weights.__getitem__)
        return [draw for draw in self.draws if draw.kernel == best]

    @property
    def likeliest(self) -> Draw:
        """The mode of the weightiest kernel, with noise or without, whichever has more draws."""
        draws = self.weightiest
        noisy = [draw for draw in draws if draw.member.is_noisy]
        exact = [draw for draw in draws if not draw.member.is_noisy]
        member = max(noisy, exact, key=lambda part: sum(draw.share for draw in part))[0].member
        return Draw(member, member.mode.x, 1.0)

    def among(self, survivors: Indices) -> "Average":
        """Keep some draws. A kernel loses its weight in proportion to its draws."""
        draws = [self.draws[k] for k in survivors]
        weights = {}
        for name, weight in self.kernel_weights.items():
            before = sum(draw.share for draw in self.draws if draw.kernel == name)
            after = sum(draw.share for draw in draws if draw.kernel == name)
            weights[name] = weight * after / before if before else weight
        total = sum(draw.share for draw in draws)
        return Average(
            [replace(draw, share=draw.share / total) for draw in draws],
            {name: weight / sum(weights.values()) for name, weight in weights.items()},
        )


def average(members: list[Member], plan: Plan) -> Average:
    """Weigh the members by their evidence, and draw hyperparameters from those that matter."""
    members = sorted(members, key=lambda member: -member.score)
    data = members[0].evidence.data
    kernel_weights = dict.fromkeys(plan.kernels(data), 0.0)
    n_draws = plan.draws_for(len(data))
    if not n_draws:
        kernel_weights[members[0].evidence.hypothesis.kernel] = 1.0
        return Average([Draw(members[0], members[0].mode.x, 1.0)], kernel_weights)

    log_evidence = np.full(len(members), -np.inf)
    trust = plan.likelihood.trust
    roots = {}
    biases = {}
    for k, member in enumerate(members):
        hope = member.score + LEAST_VOLUME_COST * member.mode.log_volume
        if hope >= log_evidence.max() - NEGLIGIBLE / trust:  # or else it could get no draw
            log_volume, roots[k] = laplace(member.evidence, member.mode.x)
            biases[k] = member.state().tangent_bias()
            log_evidence[k] = member.score + log_volume - biases[k]
    weights = softmax(trust * log_evidence)
    for member, weight in zip(members, weights.tolist(), strict=True):
        kernel_weights[member.evidence.hypothesis.kernel] += weight

    # Systematic sampling gives each member its share of the draws, and a chain makes them.
    marks = (np.arange(n_draws) + 0.5) / n_draws
    counts = np.bincount(np.searchsorted(np.cumsum(weights), marks), minlength=len(weights))
    sampled = np.flatnonzero(counts).tolist()
    generators = plan.rng.spawn(len(counts))
    gap = plan.likelihood.gap
    lengths = (gap * counts).tolist()
    tasks = [(members[k], roots[k], lengths[k], generators[i]) for i, k in enumerate(sampled)]
    draws = []
    for k, chain in zip(sampled, plan.map(_chain, tasks, "Chains"), strict=True):
        if members[k].has_sites and counts[k] >= min(LEAST_CENTRED * n_draws, counts.max()):
            white = np.mean(chain, axis=0)
            share = CENTRAL_SHARE * float(counts[k])
            draws.append(Draw(_with_bias(members[k], white)[0], white, share, is_central=True))
        states, repeats = np.unique(chain[gap - 1 :: gap], axis=0, return_counts=True)
        for white, count in zip(states, repeats.tolist(), strict=True):
            # The chain does not know of the bias, so a draw pays for any beyond its member's.
            member, bias = _with_bias(members[k], white)
            share = count * np.exp(-np.clip(bias - biases[k], 0, HOPELESS))
            draws.append(Draw(member, white, share))
    total = sum(draw.share for draw in draws)
    return Average([replace(draw, share=draw.share / total) for draw in draws], kernel_weights)


def _with_bias(member: Member, white: Vector) -> tuple[Member, float]:
    """Find how much a member's tangents or sites flatter a draw, which gets its own sites.

    The site of a point without events is vague where the process is far too low for any. It does
    not hold down another draw that would rise there.
    """
    evidence = member.evidence
    if evidence.data.is_vague or not member.has_sites:
        return member, evidence.state(white).tangent_bias()
    own = with_sites(evidence, white)
    return replace(member, evidence=own), evidence.value(white) - own.value(white)


def _chain(task: tuple[Member, Matrix, int, np.random.Generator]) -> list[Vector]:
    member, root, n_states, rng = task
    return hamiltonian_draws(member.evidence, member.mode.x, root, n_states, rng)


@dataclass(frozen=True)
class Report:
    """Fitted attributes: posterior means over some draws, in the user's units."""

    length_scale: Vector
    variance: float
    bend: float


def report(draws: list[Draw], coding: Coding) -> Report:
    """Describe a kernel by its variance and by one length scale for each warped input.

    For a kernel of several terms or directions, that is the length scale of a radial kernel whose
    slopes would have the same variance.
    """
    shares = np.array([draw.share for draw in draws])
    shares /= shares.sum()
    data = draws[0].member.evidence.data
    lengths = np.zeros(data.X.shape[1])
    variance = 0.0
    bend = 0.0
    for share, draw in zip(shares.tolist(), draws, strict=True):
        state = draw.state()
        prior = draw.member.evidence.prior
        weights = state.values[prior.blocks.weights] / prior.form.profile.rate
        roughness = state.kernel.variances[prior.layout.term] * weights**2
        by_input = np.bincount(prior.layout.input, roughness)
        with np.errstate(divide="ignore"):  # a length scale may be fixed at infinity
            lengths += share * np.sqrt(state.kernel.variance / by_input)
        variance += share * state.kernel.variance
        bend += share * state.working.link().bend
    length_scale = np.full(len(data.varies), np.inf)
    length_scale[data.varies] = np.where(np.ptp(data.X, axis=0) > 0, lengths, np.inf)
    unit = data.unit * coding.y_span
    return Report(length_scale * np.abs(coding.span), variance * unit * unit, bend)
