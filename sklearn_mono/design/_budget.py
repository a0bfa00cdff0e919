"""The split of a budget of runs between the two phases."""

from sklearn_mono._inputs.parameters import check_number
from sklearn_mono.design._criteria import count_terms

MAX_RUNS = 5_000


def first_phase_size(
    strategy: str, n_runs: int, n_initial: int | None, n_inputs: int, own_metamodel: bool
) -> int:
    """Check the budget against Barton's minimum, the terms of a quadratic, and split it."""
    check_number("n_runs", n_runs, low=1, high=MAX_RUNS, integer=True)
    check_number("n_initial", n_initial, low=1, integer=True, options=[None])
    if strategy != "maximin":
        first, model = count_terms(n_inputs, 2), "a quadratic"
    elif own_metamodel:
        first, model = n_inputs + 1, "a plane"
    else:
        first, model = (n_inputs + 1) * (n_inputs + 2) // 2, "a quadratic"
    second = first if strategy in ("explicit_inverse", "d_optimal") else 1
    need = (
        f"With {n_inputs} inputs, strategy={strategy!r} needs at least {first} runs in the first "
        f"phase, as many as {model} has terms, and {second} in the second."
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
