"""Barton: forward and inverse designs for the routing network."""

from functools import partial

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import boxcox, ndtr
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from benchmarks.papers._report import Table, beside, estimate, holds, is_lower, root_mean_square
from benchmarks.papers._search import search_against_truth
from sklearn_mono import ForwardInverseRegressor
from sklearn_mono.datasets import make_routing_network
from sklearn_mono.design import ForwardInverseDesign, maximin_design, optimal_design


def grid_of(bounds):
    return np.stack(np.meshgrid(*np.linspace(*bounds.T, 9).T), axis=-1).reshape(-1, 2)


BOUNDS = make_routing_network().bounds
GRID = grid_of(BOUNDS)
STOCK_AND_LEAD = np.array([(500.0, 600.0), (4.0, 5.0)])  # units, and weeks
N_RUNS, N_REPLICATIONS = 20, 20
INPUTS_ONLY, EVEN_SPLIT, DEFAULT = "Maximin on inputs", "Two phases, 10 + 10", "Two phases, 6 + 14"
PAPER_DISTANCES = {INPUTS_ONLY: (0.38, 0.08), EVEN_SPLIT: (0.14, 0.14), DEFAULT: (None, None)}
# By the weight of the outputs and the noise: the two distances, and R squared for each output.
PAPER_INVENTORY = {
    (None, 0.0): (0.50, 0.13),
    (1.0, 0.0): (0.32, 0.32, 1.0, 1.0),
    (1.4, 0.0): (0.40, 0.29, 1.0, 1.0),
    (1.4, 0.1): (0.41, 0.22, 0.96, 0.99),
    (1.4, 0.2): (0.40, 0.14, 0.86, 0.95),
    (1.4, 0.3): (0.39, 0.10, 0.75, 0.91),
}


def simulate(seed, X, outputs="networks"):
    """Average replications under common random numbers: one seed is one smooth function."""
    runs = make_routing_network(
        X, n_replications=N_REPLICATIONS, outputs=outputs, random_state=seed
    )
    return runs.target.reshape(len(X), N_REPLICATIONS, -1).mean(axis=1)


def inventory(X):
    """Stand in for Barton's inventory model: the share of orders on time, and the weekly cost.

    An order is on time if the base stock covers the demand during the lead time. A week's demand is
    normal, with the mean 100 and the deviation 50. Stock and a short lead time both cost money.
    """
    stock, lead = X.T
    return np.c_[ndtr((stock - 100 * lead) / (50 * np.sqrt(lead))), stock + 8000 / lead]


def distances(simulator, X, grid):
    """Find the smallest distances, with the region's inputs and outputs coded from -1 to 1."""
    spaces = [(X, grid), (simulator(X), simulator(grid))]
    return [pdist(2 * points / np.ptp(region, axis=0)).min() for points, region in spaces]


def inverse_scores(pipeline, X, Y):
    return {
        name: root_mean_square(pipeline[-1].predict_inverse(Y, refine) - X)
        for name, refine in [("plain", False), ("refined", True)]
    }


def inverse_errors(seed, X):
    """Measure the RMSE in the shares: of the inverse model, with Box-Cox, and with that refined."""
    models = [ForwardInverseRegressor(bounds=BOUNDS, output_transform=t) for t in (None, "box-cox")]
    errors = search_against_truth(
        models, X, [simulate(seed, X)], GRID, simulate(seed, GRID), scoring=inverse_scores
    )
    return [*errors["test_plain"][:, 0], errors["test_refined"][1, 0]]


def maximin_study(n_repeats):
    """Give each design's two distances and three errors, by repeat."""
    results = {name: [] for name in PAPER_DISTANCES}
    for seed in range(n_repeats):
        designs = [maximin_design(N_RUNS, BOUNDS, random_state=seed)]
        for n_initial in (10, None):
            design = ForwardInverseDesign(BOUNDS, N_RUNS, n_initial=n_initial, random_state=seed)
            designs.append(design.run(partial(simulate, seed)).X_)
        for rows, X in zip(results.values(), designs, strict=True):
            rows.append(distances(partial(simulate, seed), X, GRID) + inverse_errors(seed, X))
    return {name: np.array(rows) for name, rows in results.items()}


def inventory_study(weight, noise, seed):
    """Give the two distances and, after two phases, the R squared of the first phase's fit."""
    grid = grid_of(STOCK_AND_LEAD)
    if weight is None:
        return distances(inventory, maximin_design(N_RUNS, STOCK_AND_LEAD, random_state=seed), grid)
    quadratic = make_pipeline(PolynomialFeatures(2), LinearRegression())
    design = ForwardInverseDesign(
        STOCK_AND_LEAD,
        N_RUNS,
        n_initial=10,
        y_weight=weight,
        metamodel=quadratic,
        random_state=seed,
    )
    X = design.ask()
    spread = noise * np.ptp(inventory(grid), axis=0)
    Y = np.random.default_rng(seed).normal(inventory(X), spread)
    both = np.vstack([X, design.tell(X, Y).ask()])
    fits = r2_score(Y, quadratic.fit(X, Y).predict(X), multioutput="raw_values")
    return [*distances(inventory, both, grid), *fits]


def folds(statement, outputs, should_fold, n_repeats):
    X = GRID[::2]
    fits = [ForwardInverseRegressor().fit(X, simulate(k, X, outputs)) for k in range(n_repeats)]
    n_folded = sum(not model.check_invertibility().invertible for model in fits)
    evidence = f"It folds in {n_folded} of {n_repeats} seeds"
    return holds(statement, n_folded == should_fold * n_repeats, evidence)


def uneven_noise(seed):
    """Divide the greatest deviation of an output by its least, before Box-Cox and after."""
    X, Y = make_routing_network(GRID[::4], n_replications=50, random_state=seed, return_X_y=True)
    plane = LinearRegression()
    model = ForwardInverseRegressor(plane, inverse=plane, output_transform="box-cox").fit(X, Y)
    deviations = [Z.reshape(-1, 50, 2).std(axis=1) for Z in (Y, boxcox(Y, model.lambdas_))]
    return [np.max(each.max(axis=0) / each.min(axis=0)) for each in deviations]


def network_table(n_repeats):
    figures = {name: list(map(estimate, r.T)) for name, r in maximin_study(n_repeats).items()}
    spread = figures[EVEN_SPLIT][1]
    before, after = map(estimate, np.transpose([uneven_noise(k) for k in range(n_repeats)]))
    return Table(
        "The network",
        "The data come from the stand-in `make_routing_network`. Each design has 20 runs, which "
        f"average {N_REPLICATIONS} replications, and each figure is a mean over {n_repeats} seeds. "
        "Distances are the smallest between two runs, with the region coded from -1 to 1. The RMSE "
        "is that of the routing shares which the inverse model gives.",
        ["Design", "Input distance", "Output distance", "RMSE", "With Box-Cox", "And refined"],
        [
            [name, *map(beside, row, PAPER_DISTANCES[name]), *row[2:]]
            for name, row in figures.items()
        ],
        [
            folds(
                "The map to the costs of delay and use has no inverse.", "totals", True, n_repeats
            ),
            folds("The map to the costs of two networks has one.", "networks", False, n_repeats),
            is_lower(
                "One phase leaves the outputs closer than two.", figures[INPUTS_ONLY][1], spread
            ),
            is_lower("Box-Cox lowers the ratio of the greatest noise to the least.", after, before),
        ],
    )


def inventory_table(n_repeats, settings):
    rows, spread = [], []
    for weight, noise in settings:
        results = np.transpose([inventory_study(weight, noise, k) for k in range(n_repeats)])
        cells = map(
            beside, (f"{v:.2f}" for v in results.mean(axis=1)), PAPER_INVENTORY[weight, noise]
        )
        name = INPUTS_ONLY if weight is None else f"{EVEN_SPLIT}, weight {weight:g}"
        rows.append([name, noise, *cells, "", ""][:6])
        spread.append(estimate(results[1]))
    return Table(
        "The inventory",
        "Barton does not specify his model. Our stand-in is a base stock with a lead time, whose "
        "outputs are the share of orders on time and the cost. Like his, it is nearly quadratic, "
        "and one phase leaves its outputs as close. Noise, as a share of each range, is added in "
        "the first phase, and R² is that of the quadratic fitted there. Each figure is a mean over "
        f"{n_repeats} seeds.",
        ["Design", "Noise", "Input distance", "Output distance", "R², on time", "R², cost"],
        rows,
        [
            is_lower("One phase leaves the outputs closer than two.", spread[0], spread[1]),
            is_lower("Noise leaves the outputs closer.", spread[-1], spread[2]),
        ],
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
        "Each figure is the sixth root of the determinant of the information per run, so more is "
        "better. Barton draws such designs but gives no figures. His method 1 needs an explicit "
        "inverse, which this simulator lacks.",
        ["Runs", "Design", "Forward quadratic", "Inverse quadratic"],
        rows,
    )


def reproduce(quick):
    settings = list(PAPER_INVENTORY)
    yield network_table(2 if quick else 20)
    yield inventory_table(1, settings[:3]) if quick else inventory_table(10, settings)
    yield d_optimal_table(1 if quick else 5, [12] if quick else [12, 18])
