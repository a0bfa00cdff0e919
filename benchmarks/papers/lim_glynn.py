"""Lim and Glynn (2006): isotonic regression of a queue's waiting time."""

import numpy as np

from benchmarks.papers._report import PAPERS_MODEL, Table, estimate, root_mean_square
from sklearn_mono import IsotonicPartialOrderRegressor
from sklearn_mono.datasets import make_mm1_queue

RATES = np.linspace(1.1, 2, 10)[:, None]
BUDGET = 10_843  # customers, over all rates
PAPER = {
    "1: common random numbers": [521, 377, 301, 257, 225, 204, 189, 179, 171, 165],
    "2: independent": [465, 369, 288, 271, 222, 185, 185, 169, 171, 163],
    "3: isotonic of 2": [461, 304, 229, 194, 177, 150, 147, 138, 128, 132],
    "4: more customers in heavy traffic": [286, 308, 301, 335, 303, 255, 268, 246, 260, 228],
    "5: isotonic of 4": [285, 275, 248, 232, 210, 188, 191, 177, 179, 179],
}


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
        yield waits / truth - 1
        if not common:
            model = IsotonicPartialOrderRegressor(-1)
            fits = [
                model.fit(RATES, y, sample_weight=1 / variance).fitted_values_
                for y, variance in zip(waits, variances, strict=True)
            ]
            yield fits / truth - 1


def reproduce(quick):
    n_repeats = 60 if quick else 6000
    columns = [[f"{rate:.1f}" for rate in RATES[:, 0]] + ["Largest"]]
    for printed, errors in zip(PAPER.values(), estimators(n_repeats), strict=True):
        ours = [estimate(column, root_mean_square) for column in errors.T]
        ours.append(ours[np.mean(errors**2, axis=0).argmax()])
        pairs = zip(ours, [*printed, max(printed)], strict=True)
        columns.append([f"{our} ({their / 1000:.3f})" for our, their in pairs])
    yield Table(
        "Table 1: RMSE over the true waiting time, with the paper's in brackets",
        PAPERS_MODEL,
        ["Service rate", *PAPER],
        list(zip(*columns, strict=True)),
        f"From {n_repeats:,} repeats that start with an empty queue; the paper has 600. Isotonic "
        "weights are inverse regenerative variances. Estimators 1 and 2 have the same distribution "
        "at each rate, so the gap between them in the paper shows its own Monte Carlo error.",
    )
