"""Ahrens (2015): monotone quadratics against free ones and against kriging."""

import itertools

import numpy as np
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

from benchmarks.papers._report import (
    Table,
    beside,
    estimate,
    holds,
    is_lower,
    is_no_higher,
    root_mean_square,
)
from benchmarks.papers._search import search, search_against_truth
from sklearn_mono import (
    BayesianQuadraticRegressor,
    ConstrainedQuadraticRegressor,
    StochasticKrigingRegressor,
)
from sklearn_mono.datasets import load_ahrens, make_deadline_jobs
from sklearn_mono.inspection import monotonicity_violation
from sklearn_mono.model_selection import DesignPointKFold, neg_point_rmse_scorer

EQUATION_12 = np.r_[1551, 954, 330, 149, -28, 77, -185, 0, 81, -71, 12, 71] / 1000
PAIRS = list(itertools.combinations(range(4), 2))  # of the factors A to D
ROUNDING = 0.002  # the most that three printed decimals can add to the least sum of squares
SLIGHT = 0.01  # jobs: a smaller violation is of no account


def truth(X):
    A, B, C = X.T[:3]
    return 1.65 + X @ [0.875, 0.3, 0.175, 0.1, 0.05] - 0.075 * A * B + 0.05 * A * C


def five_factors(n_repeats):
    X, y = load_ahrens(return_X_y=True)
    corners = np.array(list(itertools.product([-1.0, 1], repeat=5)))
    redrawn = truth(X) + np.random.default_rng(0).normal(0, 0.3, (n_repeats, len(y)))
    free, monotone = (
        ConstrainedQuadraticRegressor(signs, interactions=PAIRS)
        for signs in (None, [1, 1, 1, 0, 0])
    )
    errors = -search_against_truth(
        [free, monotone], X, [y, *redrawn], corners, truth(corners), scoring=neg_point_rmse_scorer
    )["test_score"]
    means = [estimate(row[1:]) for row in errors]
    rows = list(zip(["Free", "A, B, C rise"], [0.29, 0.25], errors[:, 0], means, strict=True))

    basis = np.column_stack([np.ones(len(X)), X, *(X[:, j] * X[:, k] for j, k in PAIRS)])
    theirs = np.sum((basis @ EQUATION_12 - y) ** 2)
    ours = np.sum((monotone.fit(X, y).predict(X) - y) ** 2)
    return Table(
        "The five-factor example",
        "The data are Ahrens's own. Each figure is an RMSE over the 32 corners of the box. The "
        f"last column is a mean over {n_repeats:,} new draws of the noise.",
        ["Surface", "Ahrens", "Ours", "Ours, on new noise"],
        rows,
        [
            is_lower("The constraints lower the RMSE.", means[1], means[0]),
            holds(
                "Equation (12) is the constrained optimum.",
                theirs <= ours + ROUNDING,
                f"Its sum of squares is {theirs:.3f}, and the least is {ours:.3f}",
            ),
        ],
    )


def describe(studies):
    """Set the stand-in's figures beside those that Ahrens gives of his data."""
    runs = np.array([study.target.reshape(-1, 10) for study in studies])
    means, errors = runs.mean(axis=2), runs.std(axis=2, ddof=1) / np.sqrt(10)
    return (
        f"The points' means average {means.mean():.2f} (0.96) and reach "
        f"{means.max(axis=1).mean():.1f} (6.6), with a standard error of "
        f"{root_mean_square(errors):.2f} (0.22)."
    )


def table_3(quick):
    n_studies, n_points, n_folds = (1, 30, 2) if quick else (3, 120, 10)
    studies = [make_deadline_jobs(n_points=n_points, random_state=k) for k in range(n_studies)]
    X, y, signs = studies[0].data, studies[0].target, studies[0].monotonic_cst
    counts = {"family": "logit_normal", "max_count_feature": 12, "bounds": studies[0].bounds}
    if quick:
        counts |= {"interactions": None, "squares": None}
    bayesian = BayesianQuadraticRegressor(signs, random_state=0, **counts)
    inputs = make_column_transformer(("drop", [12]), remainder="passthrough")
    kriging = make_pipeline(inputs, StochasticKrigingRegressor(kernel="gaussian", random_state=0))
    likeliest = ConstrainedQuadraticRegressor(signs, alpha="auto", **counts)
    names, models, printed_fit, printed_cv = zip(
        ("Stochastic kriging", kriging, 0.2, 1.0),
        ("Bayesian quadratic, flat prior", clone(bayesian).set_params(prior="flat"), 0.9, 0.9),
        ("Bayesian quadratic, our default prior", bayesian, None, None),
        ('Constrained quadratic, `alpha="auto"`', likeliest, None, None),
        strict=True,
    )
    settings = {
        "cv": DesignPointKFold(n_folds, shuffle=True, random_state=0),
        "scoring": neg_point_rmse_scorer,
        "return_train_score": True,
    }
    results = [search(models, study.data, study.target, **settings) for study in studies]
    in_fit, in_folds = (
        [estimate(row, root_mean_square) for row in np.hstack([each[name] for each in results])]
        for name in ("train_score", "test_score")
    )
    violations = [
        monotonicity_violation(model.fit(X, y), X[::60], signs, n_steps=12).max()
        for model in models
    ]
    columns = [
        names,
        map(beside, (f"{figure.value:.2f}" for figure in in_fit), printed_fit),
        map(beside, in_folds, printed_cv),
        (f"{violation:.2f}" for violation in violations),
    ]
    return Table(
        "Table 3: a monotone quadratic against kriging",
        f"The data are {n_studies} studies of the stand-in `make_deadline_jobs`, each of "
        f"{n_points} design points in {n_folds} folds. {describe(studies)} The RMSE is that of "
        "those means.",
        ["Model", "RMSE in training", "RMSE held out", "Largest violation"],
        list(zip(*columns, strict=True)),
        [
            is_lower("Kriging fits the training points more closely.", *in_fit[:2]),
            is_no_higher("The quadratic predicts as well as kriging.", in_folds[1], in_folds[0]),
            holds(
                "Only kriging breaks the known signs.",
                violations[1] < SLIGHT < violations[0],
                f"{violations[0]:.2f} against {violations[1]:.2f}",
            ),
        ],
    )


def reproduce(quick):
    yield five_factors(20 if quick else 1000)
    yield table_3(quick)
