"""The average over kernels and hyperparameters: Laplace's weights, and draws in proportion."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from sklearn_mono._gp import hamiltonian
from sklearn_mono._gp.evidence import State
from sklearn_mono._gp.misfit import misfit_probability, spacing
from sklearn_mono._gp.mode import laplace
from sklearn_mono._gp.noise import RunNoise
from sklearn_mono._gp.pilots import Member
from sklearn_mono._gp.plan import Plan
from sklearn_mono._typing import Indices, Matrix, Vector

NEGLIGIBLE = 4.0  # a lag of the log evidence, at which a member would get no draw
LEAST_VOLUME_COST = 2.0  # of the log evidence below the mode, for any member worth weighing


@dataclass(frozen=True)
class Draw:
    """Hyperparameters of one member, and their share of the posterior."""

    member: Member
    white: Vector
    share: float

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
    def weightiest(self) -> list[Draw]:
        """The draws of the kernel that has the most weight among them."""
        best = max((draw.kernel for draw in self.draws), key=self.kernel_weights.__getitem__)
        return [draw for draw in self.draws if draw.kernel == best]

    @property
    def likeliest(self) -> Draw:
        """The mode of the weightiest kernel, with noise or without, whichever has more draws."""
        draws = self.weightiest
        noisy = [draw for draw in draws if draw.member.evidence.hypothesis.noisy]
        exact = [draw for draw in draws if not draw.member.evidence.hypothesis.noisy]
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

    def run_noise(self, n_runs: float) -> RunNoise:
        """Average the variances of a run at the two ends of its line, in coded units."""
        member = max(self.draws, key=lambda draw: draw.member.evidence.hypothesis.noisy).member
        data = member.evidence.data
        states = [draw.state() for draw in self.draws]
        lines = np.array([state.noise_ends() for state in states])
        own, common, _ = np.tensordot(self.shares, lines, 1)
        # Where the runs leave a size open, its plain average would be that of the prior's tail.
        typical_own, _, rough = _typical(lines, self.shares)
        total = own + common + rough + data.known.mean()
        misfit = rough
        if member.evidence.hypothesis.noisy and not data.df.any():
            misfit = typical_own * misfit_probability(member.state())
        low, high = data.unit * np.sqrt(total)
        n_replications = data.common.n_replications
        common_share = float(common.sum() / (total.sum() or 1.0))
        of_replications = common_share / n_replications
        # The link is pinned to the anchors, whose own level is known only as well as a grand mean.
        of_level = member.evidence.hypothesis.link / n_runs
        shared = of_replications + of_level
        df = math.inf
        if of_replications:  # by Satterthwaite's rule
            df = max(n_replications - 1, 1.0) * (shared / of_replications) ** 2
        return RunNoise(
            float(low),
            float(high),
            data.center + data.unit * data.floor,
            data.unit * data.span,
            None if member.shape is None else member.shape.embedded(data.varies),
            common=math.sqrt(shared),
            common_df=df,
            common_length=data.common.length_scale,
            common_share=common_share,
            n_replications=n_replications,
            power=float(self.shares @ [state.power for state in states]),
            misfit=float(misfit.sum() / (total.sum() or 1.0)),
            misfit_length=spacing(data.X),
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

    log_evidence: list[float] = []
    roots = []
    for member in members:
        if log_evidence and member.score - LEAST_VOLUME_COST < max(log_evidence) - NEGLIGIBLE:
            break
        log_volume, root = laplace(member.evidence, member.mode.x)
        log_evidence.append(member.score + log_volume)
        roots.append(root)
    weights = softmax(log_evidence)
    for member, weight in zip(members, weights.tolist(), strict=False):
        kernel_weights[member.evidence.hypothesis.kernel] += weight

    marks = (np.arange(n_draws) + 0.5) / n_draws
    counts = np.bincount(np.searchsorted(np.cumsum(weights), marks), minlength=len(weights))
    sampled = np.flatnonzero(counts).tolist()
    generators = plan.rng.spawn(len(counts))
    tasks = [(members[k], roots[k], int(counts[k]), generators[i]) for i, k in enumerate(sampled)]
    draws = []
    for k, chain in zip(sampled, plan.map(_chain, tasks, "Chains"), strict=True):
        states, repeats = np.unique(chain, axis=0, return_counts=True)
        for white, count in zip(states, repeats.tolist(), strict=True):
            draws.append(Draw(members[k], white, count / n_draws))
    return Average(draws, kernel_weights)


def _typical(variances: Matrix, shares: Vector) -> Matrix:
    """Take the geometric mean of the draws that have a variance, times their share."""
    present = variances > 0
    share = np.tensordot(shares, present, 1)
    logs = np.tensordot(shares, np.log(np.where(present, variances, 1)), 1)
    return share * np.exp(logs / np.where(share > 0, share, 1))


def _chain(task: tuple[Member, Matrix, int, np.random.Generator]) -> list[Vector]:
    member, root, n_draws, rng = task
    return hamiltonian.draw(member.evidence, member.mode.x, root, n_draws, rng)
