"""Barton: forward and inverse designs for the routing network."""

from functools import partial

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.metrics import r2_score
from sklearn.preprocessing import PolynomialFeatures

from benchmarks.papers._report import STAND_IN, Table, estimate, root_mean_square
from sklearn_mono import ForwardInverseRegressor
from sklearn_mono.datasets import make_routing_network
from sklearn_mono.design import ForwardInverseDesign, maximin_design, optimal_design

BOUNDS = make_routing_network().bounds
LEVELS = np.linspace(*BOUNDS.T, 9).T
GRID = np.stack(np.meshgrid(*LEVELS), axis=-1).reshape(-1, 2)
N_RUNS, N_REPLICATIONS = 20, 20
INPUTS_ONLY, SLIDES, DEFAULT = "Maximin on inputs", "Two phases, 10 + 10", "Two phases, 6 + 14"
PAPER_DISTANCES = {INPUTS_ONLY: (0.38, 0.08), SLIDES: (0.14, 0.14), DEFAULT: ("-", "-")}
PAPER_NOISE = {0.0: (0.40, 0.29), 0.1: (0.41, 0.22), 0.2: (0.40, 0.14), 0.3: (0.39, 0.10)}


def simulate(seed, X, outputs="networks"):
    """Average replications under common random numbers: one seed is one smooth function."""
    runs = make_routing_network(
        X, n_replications=N_REPLICATIONS, outputs=outputs, random_state=seed
    )
    return runs.target.reshape(len(X), N_REPLICATIONS, -1).mean(axis=1)


def distances(seed, X):
    """Find the smallest distances, with the region's inputs and outputs coded from -1 to 1."""
    spaces = [(X, GRID), (simulate(seed, X), simulate(seed, GRID))]
    return [pdist(2 * points / np.ptp(region, axis=0)).min() for points, region in spaces]


def inverse_errors(seed, X):
    """Measure the RMSE in the shares over the grid, of the inverse model and of its refinement."""
    model = ForwardInverseRegressor(bounds=BOUNDS).fit(X, simulate(seed, X))
    targets = simulate(seed, GRID)
    return [root_mean_square(model.predict_inverse(targets, r) - GRID) for r in (False, True)]


def maximin_study(n_repeats):
    """Give each design's two distances and two errors, by repeat."""
    results = {name: [] for name in PAPER_DISTANCES}
    for seed in range(n_repeats):
        designs = [maximin_design(N_RUNS, BOUNDS, random_state=seed)]
        for n_initial in (10, None):
            design = ForwardInverseDesign(BOUNDS, N_RUNS, n_initial=n_initial, random_state=seed)
            designs.append(design.run(partial(simulate, seed)).X_)
        for rows, X in zip(results.values(), designs, strict=True):
            rows.append(distances(seed, X) + inverse_errors(seed, X))
    return {name: np.array(rows) for name, rows in results.items()}


def noise_study(noise, n_repeats):
    """Give the two distances, and the first phase's R squared for each output, by repeat."""
    rows = []
    for seed in range(n_repeats):
        design, truth = (
            ForwardInverseDesign(BOUNDS, N_RUNS, random_state=seed),
            simulate(seed, GRID),
        )
        X = design.ask()
        errors = noise * np.ptp(truth, axis=0) * np.random.default_rng(seed).normal(size=X.shape)
        second = design.tell(X, simulate(seed, X) + errors).ask()
        fitted = ForwardInverseRegressor().fit(design.X_, design.Y_).predict(GRID)
        fits = r2_score(truth, fitted, multioutput="raw_values")
        rows.append([*distances(seed, np.vstack([X, second])), *fits])
    return np.array(rows)


def folds_table(n_repeats):
    rows, X = [], GRID[::2]
    for outputs, paper in [("totals", "folds"), ("networks", "does not fold")]:
        checks = [
            ForwardInverseRegressor().fit(X, simulate(seed, X, outputs)).check_invertibility()
            for seed in range(n_repeats)
        ]
        found = f"{sum(not check.invertible for check in checks)} of {n_repeats}"
        rows.append([outputs, paper, found, estimate([c.min_singular_value for c in checks])])
    return Table(
        "The choice of outputs",
        STAND_IN,
        ["Outputs", "The slides' map", "Repeats in which ours folds", "Least singular value"],
        rows,
        "`totals` are the delay and use costs, and `networks` the total costs of networks 1 and 2. "
        "The slides credit the difference to monotone outputs. That is not enough, since two equal "
        "outputs can both be monotone: `check_invertibility` examines the Jacobian.",
    )


def maximin_table(n_repeats):
    rows = []
    for name, results in maximin_study(n_repeats).items():
        cells = [estimate(column) for column in results.T]
        cells[:2] = [f"{a} ({b})" for a, b in zip(cells[:2], PAPER_DISTANCES[name], strict=True)]
        rows.append([name, *cells])
    return Table(
        "Maximin designs of 20 runs, with the slides' figures in brackets",
        STAND_IN,
        ["Design", "Input distance", "Output distance", "Inverse model's RMSE", "RMSE, refined"],
        rows,
        f"Means over {n_repeats} seeds; the slides show one. A run averages {N_REPLICATIONS} "
        "replications. Distances are the smallest, in units that code the region from -1 to 1. "
        "The slides' 0.38 falls short of the best packing of 20 points, 0.573. Their split of the "
        "budget gains less here: ten runs spread over the inputs already hold two whose outputs "
        "are close, and no second phase can part them. Hence our shorter default first phase.",
    )


def noise_table(n_repeats, levels):
    rows = []
    for noise in levels:
        x, y, *fits = (estimate(column) for column in noise_study(noise, n_repeats).T)
        paper_x, paper_y = PAPER_NOISE[noise]
        rows.append([noise, *fits, f"{x} ({paper_x:.2f})", f"{y} ({paper_y:.2f})"])
    return Table(
        "Noise in the first phase, with the slides' figures in brackets",
        STAND_IN,
        ["Noise over range", "R², output 1", "R², output 2", "Input distance", "Output distance"],
        rows,
        "The slides' figures are for an inventory model that they do not specify, with a weight of "
        "1.4. Ours are for the routing network, with 6 + 14 runs and a weight of 1. R² is that of "
        "the first phase's model over the region, and distances are between outputs without noise.",
    )


def d_optimal_table(n_repeats, budgets):
    def quality(points, region):
        coded = 2 * (points - region.min(axis=0)) / np.ptp(region, axis=0) - 1
        terms = PolynomialFeatures(2).fit_transform(coded)
        return np.linalg.det(terms.T @ terms / len(terms)) ** (1 / 6)

    def designs(n, seed):
        yield optimal_design(n, BOUNDS, random_state=seed)
        for strategy in ("d_optimal", "d_augment"):
            design = ForwardInverseDesign(BOUNDS, n, strategy=strategy, random_state=seed)
            yield design.run(partial(simulate, seed)).X_

    rows = []
    for n in budgets:
        results = [
            [
                [quality(X, GRID), quality(simulate(seed, X), simulate(seed, GRID))]
                for X in designs(n, seed)
            ]
            for seed in range(n_repeats)
        ]
        names = ["D-optimal on inputs", "Method 2", "Method 3"]
        for name, columns in zip(names, np.transpose(results, (1, 2, 0)), strict=True):
            rows.append([n, name, *map(estimate, columns)])
    return Table(
        "D-optimal designs",
        STAND_IN,
        ["Runs", "Design", "Forward quadratic", "Inverse quadratic"],
        rows,
        "Each figure is the sixth root of the determinant of the information per run; more is "
        "better. The slides draw such designs but give no figures. Method 1 needs an explicit "
        "inverse, which this simulator lacks.",
    )


def reproduce(quick):
    n_repeats = 2 if quick else 20
    yield folds_table(n_repeats)
    yield maximin_table(n_repeats)
    yield noise_table(1 if quick else 10, [0.3] if quick else PAPER_NOISE)
    yield d_optimal_table(1 if quick else 5, [12] if quick else [12, 18])
