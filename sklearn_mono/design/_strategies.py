"""Barton's strategies for a two-phase design: the size of each phase, and its points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.tables import in_order
from sklearn_mono._limits import DESIGN_TERMS, TWO_PHASE_RUNS
from sklearn_mono._numerics.cube import RowMap, from_cube, to_cube
from sklearn_mono._numerics.polynomial import Monomials
from sklearn_mono._typing import Mask, Matrix, Table
from sklearn_mono.design._maximin import Metric, pack
from sklearn_mono.design._optimal import design_terms, optimize
from sklearn_mono.design._region import Region

STRATEGIES = ("maximin", "explicit_inverse", "d_optimal", "d_augment")
KEEP_OFF = 0.1  # the distance from a point that could not be run
FLAT = 1e-8  # the relative spread of outputs along an axis that no input moves


def first_phase_size(
    strategy: str, n_runs: int, n_initial: int | None, domain: Domain, own_metamodel: bool
) -> int:
    """Check the budget against Barton's minimum, the terms of a quadratic, and split it."""
    check_number("n_runs", n_runs, low=1, integer=True)
    TWO_PHASE_RUNS.check(n_runs, "n_runs asks for")
    check_number("n_initial", n_initial, low=1, integer=True, options=[None])
    is_plane = strategy == "maximin" and own_metamodel
    first = _count_terms(domain, is_plane)
    if strategy != "maximin":
        DESIGN_TERMS.check(first, f"A quadratic in {len(domain)} inputs has")
    second = first if strategy in ("explicit_inverse", "d_optimal") else 1
    need = (
        f"With {len(domain)} inputs, strategy={strategy!r} needs at least {first} runs in the "
        f"first phase, as many as a {'plane' if is_plane else 'quadratic'} has terms, and {second} "
        "in the second."
    )
    if n_runs < first + second:
        raise ValueError(
            f"The budget n_runs={n_runs} is too small. {need} Raise it to {first + second}."
        )
    if n_initial is None:
        # No second phase can part the outputs that a maximin first phase left close together.
        return max(first, n_runs // 3 if strategy == "maximin" else (n_runs + 1) // 2)
    if not first <= n_initial <= n_runs - second:
        raise ValueError(
            f"n_initial={n_initial} leaves one phase too few runs of the budget. {need} Give an "
            f"n_initial from {first} to {n_runs - second}."
        )
    return n_initial


def _count_terms(domain: Domain, is_plane: bool) -> int:
    """Count the terms of a plane or a quadratic, which may be too many to list."""
    widths = [int(v.count) - 1 if v.is_factor else int(v.count > 1) for v in domain.inputs]
    if is_plane:
        return 1 + sum(widths)
    n_products = (sum(widths) ** 2 - sum(width**2 for width in widths)) // 2
    n_squares = sum(values.count > 2 and not values.is_factor for values in domain.inputs)
    return 1 + sum(widths) + n_products + n_squares


def avoiding(region: Region, skipped: Matrix) -> Region:
    """Cut a ball around each skipped point out of the region."""
    if not len(skipped):
        return region
    return region.also(
        lambda U: KEEP_OFF - cdist(region.embed(U), region.embed(skipped)),
        "the distance kept from skipped points",
    )


def plan_inputs(
    strategy: str, n: int, domain: Domain, region: Region, U: Matrix, rng: np.random.Generator
) -> Matrix:
    """Plan the first phase, which looks at the inputs alone."""
    if strategy == "maximin":
        region.check_room(n, U)
        return pack(n, region, [Metric.of_inputs(region, U)], rng)
    return optimize(n, region, U, "D", design_terms(domain, 2), rng)


@dataclass(frozen=True)
class FirstPhase:
    """What is known when the second phase is planned."""

    U: Matrix
    Y: Matrix
    counted: Mask  # the runs that the design of the outputs builds on
    output_bounds: Matrix
    y_constraint: RowMap | None

    def __post_init__(self) -> None:
        if not np.ptp(self.output_bounds, axis=1).any():
            raise ValueError(
                "The outputs are the same in every run of the first phase, so there is no space of "
                "outputs to fill. Check the simulator, or go on with maximin_design(existing=X_)."
            )

    def scale(self, Y: Matrix) -> Matrix:
        """Code outputs by the range of the first phase."""
        return to_cube(Y, self.output_bounds)

    def restrict(self, region: Region, predict: RowMap) -> Region:
        """Keep the points of `region` whose predicted outputs are feasible."""
        if (y_constraint := self.y_constraint) is None:
            return region
        return region.also(
            lambda U: y_constraint(predict(U)), "y_constraint on the predicted outputs"
        )


def spread_both(
    n: int,
    region: Region,
    known: FirstPhase,
    predict: RowMap,
    weight: float,
    rng: np.random.Generator,
) -> Matrix:
    """Maximise the least of the input distances and `weight` times the output distances."""
    fixed = weight * known.scale(known.Y[known.counted])
    outputs = Metric(fixed, lambda U: weight * known.scale(predict(U)))
    region = known.restrict(region, predict)
    region.check_room(n, known.U)
    return pack(n, region, [Metric.of_inputs(region, known.U), outputs], rng)


def optimal_outputs(
    n: int, region: Region, known: FirstPhase, predict: RowMap, rng: np.random.Generator
) -> Matrix:
    """Find the inputs whose predicted outputs are D-optimal for a quadratic in the outputs.

    To search among inputs is to search the reachable outputs, and to invert the metamodel at once.
    """
    coordinates = _principal_axes(known, region.n_inputs)
    fixed = coordinates(known.Y[known.counted])
    region = known.restrict(region, predict)
    terms = Monomials.up_to(2, fixed.shape[1])
    return optimize(n, region, fixed, "D", terms, rng, image=lambda U: coordinates(predict(U)))


def _principal_axes(known: FirstPhase, n_inputs: int) -> Callable[[Matrix], Matrix]:
    """Give outputs as many coordinates as the inputs can move. Their rotation does not matter."""
    center = known.scale(known.Y).mean(axis=0)
    _, sizes, axes = np.linalg.svd(known.scale(known.Y) - center, full_matrices=False)
    axes = axes[: min(n_inputs, np.sum(sizes > FLAT * sizes[0]))]
    return lambda Y: (known.scale(Y) - center) @ axes.T


def invert_optimal_outputs(
    n: int, region: Region, known: FirstPhase, inverse: RowMap, rng: np.random.Generator
) -> Matrix:
    """Find D-optimal outputs among those that `inverse` maps into the region, and map them."""
    if known.Y.shape[1] > region.n_inputs:
        raise ValueError(
            f'strategy="explicit_inverse" cannot set {known.Y.shape[1]} outputs with '
            f'{region.n_inputs} inputs. Set strategy to "d_optimal" on the design, and ask again.'
        )

    def inputs(V: Matrix) -> Matrix:
        return inverse(from_cube(V, known.output_bounds))

    def excess(V: Matrix) -> Matrix:
        U = inputs(V)
        parts = [-U, U - 1]
        if region.constraint is not None:
            parts.append(region.constraint(np.clip(np.nan_to_num(U), 0, 1)))
        if known.y_constraint is not None:
            parts.append(known.y_constraint(from_cube(V, known.output_bounds)))
        return np.hstack(parts)

    reachable = Region(known.Y.shape[1], excess, "the constraints and bounds on inverse(outputs)")
    fixed = known.scale(known.Y[known.counted])
    return inputs(optimize(n, reachable, fixed, "D", Monomials.up_to(2, fixed.shape[1]), rng))


def read_inverse(inverse: Callable[[Matrix], Any], domain: Domain) -> RowMap:
    """Wrap a user's inverse, so that it maps rows of outputs to the cube or beyond it."""

    def checked(Y: Matrix) -> Matrix:
        with np.errstate(all="ignore"):  # NaN means unreachable
            X = _settings_with_gaps(in_order(inverse(Y), domain.columns, "inverse(Y)"), domain)
        if X.shape[:1] != (len(Y),) or X.size != len(Y) * len(domain):
            raise ValueError(
                f"inverse returned the shape {X.shape} for {len(Y)} rows of outputs. Return a row "
                f"of {len(domain)} inputs for each."
            )
        return domain.encode(X.reshape(len(Y), -1))

    return checked


def _settings_with_gaps(table: Table, domain: Domain) -> Matrix:
    """Give levels their numbers. One that is missing or unknown becomes NaN."""
    if not domain.columns.factors:
        return np.asarray(table, dtype=float)
    cells = np.array(table, dtype=object)
    for factor in domain.columns.factors if cells.shape[1:] == (len(domain),) else ():
        codes = factor.encode(cells[:, factor.position])[0]
        cells[:, factor.position] = np.where(codes >= 0, codes, np.nan)
    return cells.astype(float)
