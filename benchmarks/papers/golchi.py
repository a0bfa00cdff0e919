"""Golchi et al. (2014): monotone against unconstrained Gaussian processes."""

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from benchmarks._golchi import Case, crosses, example_1, example_2, published_model, study_surface
from benchmarks.papers._report import Table, equals, estimate, is_lower
from benchmarks.papers._search import search_against_truth
from sklearn_mono import MonotoneGPRegressor, predict_interval
from sklearn_mono.datasets import make_two_queues

MODELS = [
    "Published, free",
    "Published, monotone",
    "Our default, free",
    "Our default, monotone",
]
MEASURES = ["RMSE", "Width", "Coverage"]


def two_queues(seed):
    """Hold out four points beside the edge of the region, where the wait changes fast."""
    runs = make_two_queues(random_state=seed)
    X = runs.data / [1, 2]
    held_out = np.isin(np.arange(len(X)), [13, 19, 24, 28])
    test = X[held_out]
    return Case(X[~held_out], runs.target[~held_out], test, runs.target[held_out], crosses(test))


def scores(case, seed, quick):
    """Give the RMSE, the width and the coverage of each model."""
    published = {"random_state": seed, "n_particles": 40 if quick else 200}
    default = {"bounds": (0, 1), "random_state": seed}
    models = [published_model(case, monotone=flag, **published) for flag in (False, True)]
    models += [MonotoneGPRegressor(signs, **default) for signs in (None, 1)]

    def measures(model, X, y):
        values = case.score(model.predict(X), predict_interval(model, X))
        return dict(zip(MEASURES, values, strict=True))

    results = search_against_truth(
        models, case.X, [case.y], case.X_test, case.y_test, scoring=measures
    )
    return [results[f"test_{measure}"][:, 0] for measure in MEASURES]


def compare(study, cases, quick, statistic=np.mean, printed_coverage=()):
    """Give a study's rows and claims."""
    tasks = (delayed(scores)(case, seed, quick) for seed, case in enumerate(cases))
    results = np.transpose(Parallel(n_jobs=None if quick else -1)(tasks), (1, 2, 0))
    rmse, width = ([estimate(values, statistic) for values in score] for score in results[:2])
    coverage = [estimate(values) for values in results[2]]
    claims = [
        is_lower(f"{study}: the constraints narrow the intervals.", width[1], width[0]),
        is_lower(f"{study}: they lower the RMSE.", rmse[1], rmse[0]),
    ]
    for kind, ours, printed in zip(["free", "monotone"], coverage, printed_coverage, strict=False):
        claims.append(equals(f"{study}: the {kind} intervals cover {printed:.3f}.", ours, printed))
    return list(zip([study, "", "", ""], MODELS, rmse, width, coverage, strict=True)), claims


def reproduce(quick):
    n_seeds, n_surfaces = (1, 2) if quick else (5, 100)
    studies = [
        compare(
            "Polynomials", map(study_surface, range(n_surfaces)), quick, np.median, [0.96, 0.908]
        ),
        compare("Example 1", [example_1()] * n_seeds, quick),
        compare("Example 2", map(example_2, range(n_seeds)), quick),
        compare("Queues", map(two_queues, range(n_seeds)), quick),
    ]
    yield Table(
        "Four studies",
        f"The {n_surfaces} polynomials are drawn as in section 7, and their RMSE and width are "
        f"medians. The other figures are means over {n_seeds} seeds. Example 1 has the published "
        "data; our default's warp includes its very function, so those rows say little. Example 2 "
        "has designs of ours, since the published one is only drawn. The queues are the stand-in "
        "`make_two_queues`, with 32 runs and four test points where the wait rises steeply. The "
        "intervals are of 95%, and the claims are of the published model.",
        ["Study", "Model", *MEASURES],
        [row for rows, _ in studies for row in rows],
        [claim for _, claims in studies for claim in claims],
    )
