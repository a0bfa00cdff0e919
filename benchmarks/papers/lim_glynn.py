"""Lim and Glynn (2006): isotonic regression of a queue's waiting time."""

import numpy as np

from benchmarks.papers._report import (
    MARGIN,
    Table,
    beside,
    estimate,
    holds,
    is_lower,
    root_mean_square,
)
from benchmarks.papers._search import search_against_truth
from sklearn_mono import IsotonicPartialOrderRegressor
from sklearn_mono.datasets import make_mm1_queue

RATES = np.linspace(1.1, 2, 10)[:, None]
BUDGET = 10_843  # customers, over all rates
PRINTED_REPEATS = 600
LEAST_AGREEMENT = 0.85  # of the figures; 0.95 are expected, but neighbouring ones correlate
PAPER = {
    "1: common random numbers": [521, 377, 301, 257, 225, 204, 189, 179, 171, 165],
    "2: independent": [465, 369, 288, 271, 222, 185, 185, 169, 171, 163],
    "3: isotonic of 2": [461, 304, 229, 194, 177, 150, 147, 138, 128, 132],
    "4: more customers in heavy traffic": [286, 308, 301, 335, 303, 255, 268, 246, 260, 228],
    "5: isotonic of 4": [285, 275, 248, 232, 210, 188, 191, 177, 179, 179],
}


def relative_errors(model, rates, truth):
    return {str(k): error for k, error in enumerate(model.predict(rates) / truth - 1)}


def greatest(errors):
    """Find the greatest RMSE at any rate."""
    return np.sqrt(np.mean(errors**2, axis=0)).max()


def estimators(n_repeats):
    """Yield the five estimators' relative errors, by repeat and rate."""
    need = (RATES[:, 0] / (1 - 1 / RATES[:, 0])) ** 2
    uneven = np.round(BUDGET * need / need.sum()).astype(int)
    plans = [(BUDGET // 10, True), (BUDGET // 10, False), (uneven, False)]
    for seed, (n_customers, common) in enumerate(plans):
        runs = make_mm1_queue(
            RATES,
            n_replications=n_repeats,
            n_customers=n_customers,
            common_random_numbers=common,
            random_state=seed,
        )
        waits, variances, truth = (
            values.reshape(len(RATES), -1).T for values in (runs.target, runs.variance, runs.truth)
        )
        # Without a sign the fit is the runs themselves. Common numbers keep the order anyway.
        models = map(IsotonicPartialOrderRegressor, [None] if common else [None, -1])
        errors = search_against_truth(
            models,
            RATES,
            waits,
            RATES,
            truth[0],
            scoring=relative_errors,
            sample_weight=1 / variances,
        )
        yield from np.stack(list(errors.values()), axis=-1)


def reproduce(quick):
    n_repeats = 20 if quick else 3000
    errors = list(estimators(n_repeats))
    ours = [[estimate(at_rate, root_mean_square) for at_rate in table.T] for table in errors]
    printed = np.array(list(PAPER.values())) / 1000
    values = np.array([[figure.value for figure in row] for row in ours])
    rows = [
        [name, *(beside(f"{a:.3f}", f"{b:.3f}") for a, b in zip(our, their, strict=True))]
        for name, our, their in zip(
            [*(f"{rate:.1f}" for rate in RATES[:, 0]), "Maximum"],
            [*values.T, values.max(axis=1)],
            [*printed.T, printed.max(axis=1)],
            strict=True,
        )
    ]
    maxima = [estimate(table, greatest) for table in errors]
    runner_up = min(maxima[:4], key=lambda figure: figure.value)

    std_errors = np.array([[figure.error for figure in row] for row in ours])
    of_difference = std_errors * np.sqrt(1 + n_repeats / PRINTED_REPEATS)
    agrees = np.abs(values - printed) <= MARGIN * of_difference
    overall = [estimate(table, root_mean_square) for table in errors]
    yield Table(
        "Table 1: five estimators of a queue's waiting time",
        "The queue is that of Lim and Glynn, and starts empty. Each figure is an RMSE over the "
        f"true wait, from {n_repeats:,} repeats where they have {PRINTED_REPEATS}. The isotonic "
        "fits are weighted by inverse regenerative variances.",
        ["Service rate", *PAPER],
        rows,
        [
            holds(
                "The printed figures are those of this model.",
                agrees.mean() >= LEAST_AGREEMENT,
                f"{agrees.sum()} of {agrees.size} lie within {MARGIN} standard errors",
            ),
            is_lower(
                "Estimator 3 has a lower RMSE than 2, over all rates.", overall[2], overall[1]
            ),
            is_lower(
                "Estimator 5 has a lower RMSE than 4, over all rates.", overall[4], overall[3]
            ),
            is_lower("Estimator 5 has the least maximum.", maxima[4], runner_up),
        ],
    )
