"""
Garces et al.: three kinds of output
====================================

Garces et al. (2021) fit regressions to a continuous, a binary and a count output of one factorial.
Their data are not public, so these come from a stand-in. A classifier needs ``neg_brier_score``,
which judges its probabilities: scikit-learn's RMSE would judge only its predicted labels.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sklearn_mono import CountRegressor, EGLSRegressor, FiniteMixtureGLM, HeteroskedasticProbit
from sklearn_mono.datasets import make_repair_shift
from sklearn_mono.model_selection import (
    DesignPointKFold,
    log_likelihood_scorer,
    neg_point_rmse_scorer,
)

linear = {
    "Least squares": EGLSRegressor("identity"),
    "EGLS": EGLSRegressor(),
    "One or two classes": FiniteMixtureGLM([1, 2], latent_unit="design_point", random_state=0),
}
probits = {
    "Probit": HeteroskedasticProbit(scale_features=[]),
    "Uneven scale": HeteroskedasticProbit(),
}
counts = {"Poisson": CountRegressor("poisson"), "COM-Poisson": CountRegressor("com_poisson")}
comparisons = [
    ("work", linear, neg_point_rmse_scorer, "RMSE of the means"),
    ("success", probits, "neg_brier_score", "Brier score"),
    ("urgent", counts, log_likelihood_scorer, "minus the log-likelihood"),
]

figure, panels = plt.subplots(3, figsize=(7, 4.5), height_ratios=[3, 2, 2], layout="constrained")
for panel, (output, models, scoring, measure) in zip(panels, comparisons, strict=True):
    runs = make_repair_shift(output, random_state=0)
    candidates = list(models.values())
    search = GridSearchCV(
        Pipeline([("model", candidates[0])]),
        {"model": candidates},
        scoring=scoring,
        cv=DesignPointKFold(4, shuffle=True, random_state=0),
        refit=False,
    ).fit(runs.data, runs.target, model__replication=runs.replication)
    print(f'The best model of "{output}":', list(models)[search.best_index_])
    bars = panel.barh(list(models), -search.cv_results_["mean_test_score"])
    panel.bar_label(bars, fmt="%.3f", label_type="center", color="white")
    panel.set(title=f'"{output}": {measure}, held out')
    panel.invert_yaxis()
plt.show()
