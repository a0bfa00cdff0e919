"""Garces et al. (2021): regression for continuous, binary and count outputs."""

import warnings

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.metrics import balanced_accuracy_score

from benchmarks.papers._garces_drawn import LEVEL, drawn_study
from benchmarks.papers._report import Table, beside, estimate, holds
from benchmarks.papers._search import search
from sklearn_mono import CountRegressor, EGLSRegressor, FiniteMixtureGLM, HeteroskedasticProbit
from sklearn_mono.datasets import make_repair_shift
from sklearn_mono.model_selection import (
    DesignPointKFold,
    log_likelihood_scorer,
    neg_point_rmse_scorer,
)

CLEAR_GAIN = 10  # in AIC


def compare(measure, scoring, models, runs, printed_aic=None):
    """Fit the models to all runs, and give each a row with its held-out score and its AIC."""
    X, y, labels = runs.data, runs.target, {"replication": runs.replication}
    folds = DesignPointKFold(4, shuffle=True, random_state=0)
    scores = search(models.values(), X, y, cv=folds, scoring=scoring, **labels)["test_score"]
    for k, (name, model) in enumerate(models.items()):
        model.fit(X, y, **labels)
        aic = beside(f"{model.aic_:.0f}", printed_aic[k]) if printed_aic else ""
        yield [name, measure, estimate(-scores[k]), aic]


def classes(statement, printed, model, X, y):
    """Judge a claim of the number of classes that BIC chooses, and say if the guard differs."""
    table = model.fit(X, y).selection_
    lowest = table["n_components"][table["bic"].argmin()]
    evidence = f"It chooses {lowest}"
    if lowest != model.n_components_:
        evidence += f", and our guard against spurious classes {model.n_components_}"
    return holds(statement, lowest == printed, evidence)


def classes_of_runs(statement, printed, family, runs, sizes):
    model = FiniteMixtureGLM(sizes, family=family, latent_unit="design_point", random_state=0)
    return classes(statement, printed, model, runs.data, runs.target)


def rejects(statement, test):
    return holds(statement, test.pvalue < LEVEL, f"p = {test.pvalue:.2g}")


def continuous(runs, sizes):
    X, y = runs.data, runs.target
    models = {
        "Least squares": EGLSRegressor("identity"),
        "EGLS as published": EGLSRegressor("full"),
        "Our default EGLS": EGLSRegressor(),
    }
    rows = list(compare("RMSE of the means", neg_point_rmse_scorer, models, runs))
    ols, egls, _ = models.values()
    plane = LinearRegression().fit(X, y)
    description = (
        f"The work has a mean of {y.mean():.1f} (21.0), an R² of {plane.score(X, y):.3f} (0.066) "
        f"and a residual deviation of {np.std(y - plane.predict(X)):.1f} (5.8)."
    )
    points, means = X[runs.replication == 0], y.reshape(48, -1).mean(axis=1)
    mixture = FiniteMixtureGLM(sizes, random_state=0)
    claims = [
        rejects("The Breusch-Pagan test finds uneven variances.", ols.breusch_pagan_test()),
        rejects("Rao's test finds a lack of fit.", egls.lack_of_fit_test()),
        classes("BIC chooses three Gaussian classes of the means.", 3, mixture, points, means),
    ]
    return description, rows, claims


def binary(runs, sizes):
    models = {
        "Probit": HeteroskedasticProbit(scale_features=[]),
        "Logit": HeteroskedasticProbit("logit", scale_features=[]),
        "Heteroskedastic probit": HeteroskedasticProbit(alpha=0),
        "Heteroskedastic logit": HeteroskedasticProbit("logit", alpha=0),
    }
    rows = list(compare("Brier score", "neg_brier_score", models, runs, [1442, 1441, 1437, 1437]))
    plain, _, uneven, _ = models.values()
    balanced = balanced_accuracy_score(runs.target, plain.predict(runs.data))
    description = (
        f"On {len(runs.target):,} runs, a probit of success has an accuracy of "
        f"{plain.score(runs.data, runs.target):.2f} (0.71), or {balanced:.2f} (0.67) if balanced."
    )
    claims = [
        rejects("A likelihood-ratio test prefers the heteroskedastic probit.", uneven.lr_test()),
        classes_of_runs("BIC chooses two logistic classes.", 2, "binomial", runs, sizes),
    ]
    return description, rows, claims


def count(runs, sizes):
    models = {
        "Poisson": CountRegressor("poisson"),
        "COM-Poisson": CountRegressor("com_poisson"),
        "Negative binomial": CountRegressor("negative_binomial"),
        "Poisson-lognormal": CountRegressor("poisson_lognormal"),
    }
    printed = [30993, 17523, 30995, None]
    rows = list(compare("Minus the log-likelihood", log_likelihood_scorer, models, runs, printed))
    poisson, com_poisson, _, lognormal = models.values()
    phi = CountRegressor("quasi_poisson").fit(runs.data, runs.target).dispersion_
    description = (
        f"The count has a mean of {runs.target.mean():.1f} (3.5) and a dispersion of {phi:.3f} "
        "(0.087)."
    )

    def gains(statement, model):
        evidence = f"An AIC of {model.aic_:.0f} against {poisson.aic_:.0f}"
        return holds(statement, model.aic_ < poisson.aic_ - CLEAR_GAIN, evidence)

    claims = [
        gains("COM-Poisson fits better than Poisson.", com_poisson),
        gains("Poisson-lognormal fits better than Poisson.", lognormal),
        classes_of_runs("BIC chooses one Poisson class.", 1, "poisson", runs, sizes),
    ]
    return description, rows, claims


def stand_in(n_replications, sizes):
    parts = [
        analyse(make_repair_shift(output, n_replications=n, random_state=0), sizes)
        for analyse, output, n in [
            (continuous, "work", n_replications),
            (binary, "success", 25),
            (count, "urgent", n_replications),
        ]
    ]
    descriptions, rows, claims = zip(*parts, strict=True)
    return Table(
        "Three outputs of a factorial",
        f"The stand-in `make_repair_shift` has 48 design points in {n_replications} replications. "
        f"{' '.join(descriptions)} The scores are from four folds of design points.",
        ["Model", "Measure", "Held out", "AIC"],
        [row for part in rows for row in part],
        [claim for part in claims for claim in part],
    )


def reproduce(quick):
    n_replications, n_draws, sizes = (100, 1, [1, 2]) if quick else (200, 20, [1, 2, 3, 4])
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of poor models
        return [stand_in(n_replications, sizes), drawn_study(n_draws, sizes)]
