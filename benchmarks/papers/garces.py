"""Garces et al. (2021): regression for continuous, binary and count outputs."""

import warnings

import numpy as np
from sklearn.metrics import accuracy_score, balanced_accuracy_score
from sklearn.model_selection import GroupKFold, cross_val_score

from benchmarks.papers._report import STAND_IN, Table, with_error
from sklearn_mono import CountRegressor, EGLSRegressor, FiniteMixtureGLM, HeteroskedasticProbit
from sklearn_mono.datasets import make_repair_shift
from sklearn_mono.model_selection import log_likelihood_scorer

METHOD = (
    "The paper's figures are in brackets. A coefficient has its standard error. Held-out scores "
    "are from five folds of whole replications, with the standard error over folds. "
)


def fit_all(models, runs):
    """Fit each model, and collect what they warn of."""
    notes = ""
    for name, model in models.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            labels = None if name.startswith("OLS") else runs.replication
            model.fit(runs.data, runs.target, replication=labels)
        notes += "".join(f'\n\n{name} warns: "{warning.message}"' for warning in caught)
    return notes


def coefficient_rows(models, runs):
    tables = [model.summary() for model in models.values()]
    return [
        [term, *(with_error(table.estimate[k], table.std_error[k]) for table in tables)]
        for k, term in enumerate(["intercept", *runs.feature_names])
    ]


def beside(title, ours, printed, style=".1f"):
    cells = ("" if value is None else format(value, style) for value in ours)
    return [title, *(f"{a} ({b})" if b else a for a, b in zip(cells, printed, strict=True))]


def likelihood_rows(models, log_likelihoods, aics):
    for title, name, printed in [
        ("Log-likelihood", "log_likelihood_", log_likelihoods),
        ("AIC", "aic_", aics),
    ]:
        yield beside(title, [getattr(model, name, None) for model in models.values()], printed)


def held_out(model, runs, scoring):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # those of the whole fit are reported
        scores = cross_val_score(
            model,
            runs.data,
            runs.target,
            groups=runs.replication,
            cv=GroupKFold(5),
            scoring=scoring,
            params={"replication": runs.replication},
            error_score="raise",
        )
    return with_error(abs(scores.mean()), scores.std(ddof=1) / np.sqrt(len(scores)))


def held_out_likelihood(models, runs):
    cells = [
        held_out(model, runs, log_likelihood_scorer) if hasattr(model, "log_likelihood_") else ""
        for model in models.values()
    ]
    return ["Held-out negative log-likelihood per run", *cells]


def mixture(family, sizes):
    return FiniteMixtureGLM(sizes, family=family, latent_unit="design_point", random_state=0)


def classes(family, runs, sizes, printed):
    model = mixture(family, sizes)
    notes = fit_all({"The mixture": model}, runs)
    tried = zip(model.selection_["n_components"], model.selection_["bic"], strict=True)
    return (
        f"\n\nA {family} mixture with one class per design point: BIC chooses "
        f"{model.n_components_} ({'; '.join(f'{k}: {bic:.1f}' for k, bic in tried)}), and the "
        f"paper {printed}.{notes}"
    )


def continuous(runs, sizes):
    models = {
        "OLS, HC3": EGLSRegressor("identity", std_errors="HC3"),
        "EGLS as published": EGLSRegressor("full"),
        "Our default EGLS": EGLSRegressor(),
    }
    notes = fit_all(models, runs)
    ols, egls, _ = models.values()
    rao, uneven = egls.lack_of_fit_test(), ols.breusch_pagan_test()
    rows = [
        *coefficient_rows(models, runs),
        beside(
            "R squared", [ols.score(runs.data, runs.target), None, None], [0.066, "", ""], ".3f"
        ),
        beside("Breusch-Pagan p", [uneven.pvalue, None, None], ["< 2.2e-16", "", ""], ".2g"),
        beside("Rao's F", [None, rao.statistic, None], ["", 1.69, ""], ".2f"),
        beside("Its p", [None, rao.pvalue, None], ["", 0.0041, ""], ".2g"),
        [
            "Held-out RMSE",
            *(held_out(m, runs, "neg_root_mean_squared_error") for m in models.values()),
        ],
    ]
    remark = (
        "Two disagreements: the slides' jackknife interval lacks a factor of one over the root of "
        "the replications, which we restore; and their F of 1.69 has p = 0.012 on Rao's degrees of "
        "freedom."
    )
    remark = METHOD + remark + notes + classes("gaussian", runs, sizes, "has 3")
    return Table("A continuous output: hours of work", STAND_IN, ["", *models], rows, remark)


def binary(runs, sizes):
    models = {
        "Probit": HeteroskedasticProbit(scale_features=[]),
        "Logit": HeteroskedasticProbit("logit", scale_features=[]),
        "Heteroskedastic probit": HeteroskedasticProbit(),
        "Heteroskedastic logit": HeteroskedasticProbit("logit"),
    }
    notes = fit_all(models, runs)
    pvalues = [None, None, *(model.lr_test().pvalue for model in list(models.values())[2:])]
    accuracy, balanced = (
        [score(runs.target, model.predict(runs.data)) for model in models.values()]
        for score in (accuracy_score, balanced_accuracy_score)
    )
    rows = [
        *coefficient_rows(models, runs),
        *likelihood_rows(
            models, [-713.0, -712.4, -703.6, -703.6], [1442.0, 1440.8, 1437.3, 1437.3]
        ),
        beside("Likelihood-ratio p", pvalues, ["", "", 0.0091, 0.0145], ".3f"),
        beside("Accuracy", accuracy, [0.711, 0.711, 0.902, 0.902], ".3f"),
        beside("Balanced accuracy", balanced, [0.672, 0.672, 0.5, 0.5], ".3f"),
        held_out_likelihood(models, runs),
    ]
    printed = "has 2, at a lower likelihood than its plain logit, which cannot be a maximum"
    remark = METHOD + notes + classes("binomial", runs, sizes, printed)
    return Table("A binary output: success", STAND_IN, ["", *models], rows, remark)


def count(runs, sizes):
    families = ["poisson", "quasi_poisson", "com_poisson", "negative_binomial", "poisson_lognormal"]
    models = {family: CountRegressor(family) for family in families}
    notes = fit_all(models, runs)
    dispersions = [model.dispersion_ for model in models.values()]
    rows = [
        *coefficient_rows(models, runs),
        *likelihood_rows(
            models, [-15488.3, "", -8752.5, -15488.3, -15299.2], [30993.0, "", 17523.1, 30995.0, ""]
        ),
        beside("Dispersion", dispersions, ["", 0.0875, "1 / 0.0932", "", ""], ".3g"),
        held_out_likelihood(models, runs),
    ]
    remark = (
        "As in the paper, the counts are underdispersed and only COM-Poisson gains. We disagree on "
        "the lognormal mixture: it can only add variance, so its optimum is the Poisson fit."
    )
    remark = METHOD + remark + notes + classes("poisson", runs, sizes, "has 1")
    return Table("A count: urgent jobs finished", STAND_IN, ["", *models], rows, remark)


def reproduce(quick):
    n_replications, sizes = (65, [1, 2]) if quick else (200, [1, 2, 3, 4])
    for output, table in [("work", continuous), ("success", binary), ("urgent", count)]:
        yield table(make_repair_shift(output, n_replications=n_replications, random_state=0), sizes)
