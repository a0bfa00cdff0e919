"""The default Gaussian processes where they are most likely to be wrong and sure of it."""

import warnings
from functools import partial
from itertools import product

import numpy as np
from scipy.stats import gmean, qmc
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import threadpool_limits

from benchmarks._contest import Study, enter_ours, enter_scikit_learn, kriging, measure, monotone
from benchmarks._harness import with_header
from benchmarks._surfaces import SURFACES
from benchmarks.signs import HUMPS, ratios
from sklearn_mono import MonotoneGPRegressor

JUMPS = [
    (lambda U: np.ceil(4 * U[:, 0] ** 2), [1]),
    (lambda U: U[:, 0] + (U[:, 0] > 0.7), [1]),
    (lambda U: np.floor(2 * U[:, 0] + 3 * U[:, 1]), [1, 1]),
    (lambda U: U[:, 0] * U[:, 1] + (U.sum(axis=1) > 0.9), [1, 1]),
    (lambda U: np.ceil(3 * U[:, 0]) / (1 + U[:, 1]) + U[:, 2], [1, -1, 1]),
]
ENTRANTS = [
    partial(enter_scikit_learn, "matern52"),
    partial(enter_ours, monotone),
    partial(enter_ours, partial(kriging, "auto")),
]


def study_of(surface, d, n, noise, seed):
    rng = np.random.default_rng([d, n, seed])
    X, new = qmc.LatinHypercube(d, rng=rng).random(n), rng.random((300, d))
    y = surface(X) + noise * surface(new).std() * rng.normal(size=n)
    return Study(X, y, None, new, surface(new))


def play(study, signs):
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return [measure(enter, study, signs) for enter in ENTRANTS]


def row(name, surfaces, sizes, noises, seeds):
    tasks = (
        delayed(play)(study_of(surface, len(signs), size(len(signs)), noise, seed), signs)
        for (surface, signs), size, noise, seed in product(surfaces, sizes, noises, seeds)
    )
    errors, _, _, coverages = np.transpose(Parallel(n_jobs=-1)(tasks))
    cells = [f"{covered.mean():.2f} ({covered.min():.2f})" for covered in coverages]
    return [name, *cells, f"{gmean(np.maximum(errors[1] / errors[0], 0.2)):.2f}"]


@with_header("Studies", "scikit-learn", "Monotone process", "Kriging", "Monotone process: RMSE")
def coverage(options):
    smooth = SURFACES.values()
    for name, size in [
        ("d + 2 runs", lambda d: d + 2),
        ("2d + 2 runs", lambda d: 2 * d + 2),
        ("3d + 2 runs", lambda d: 3 * d + 2),
    ]:
        yield row(name, smooth, [size], (0, 0.1), (10, 11))
    sizes = [lambda d: 8 * d, lambda d: 20 * d]
    yield row("Jumps, exact runs", JUMPS, sizes, [0], range(3))
    yield row("Jumps, noisy runs", JUMPS, sizes, [0.1], range(3))


def compare_signs(surface, signs, noise, seed):
    runs = study_of(surface, len(signs), min(12 * len(signs), 60), noise, seed)
    make = partial(MonotoneGPRegressor, random_state=0)
    with threadpool_limits(1):
        return ratios(make, runs.X, runs.y, runs.X_test, runs.truth, signs)


@with_header("Responses", "Guessed signs", "True signs")
def guessed(options):
    humps = [(lambda U, f=f: f(*U.T), signs) for f, signs in HUMPS]
    rising = [(surface, signs) for surface, signs in SURFACES.values() if all(signs)]
    for name, surfaces in [("Humps and valleys", humps), ("Monotone surfaces", rising)]:
        cases = product(surfaces, (0, 0.1), range(2))
        tasks = (delayed(compare_signs)(*pair, noise, seed) for pair, noise, seed in cases)
        columns = np.transpose(Parallel(n_jobs=-1)(tasks))
        yield [name, *(f"{gmean(column):.2f} ({column.max():.2f})" for column in columns)]


CASES = [coverage, guessed]
