"""
Ahrens: a monotone quadratic against kriging
============================================

Table 3 of Ahrens (2015) cross-validates both models on 120 design points. His data are not public,
so these come from a stand-in. Shuffled ``KFold`` would train on replicates of the test runs, and
so reward a model for recalling them. ``DesignPointKFold`` holds out whole points.
"""

import matplotlib.pyplot as plt
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

from sklearn_mono import ConstrainedQuadraticRegressor, StochasticKrigingRegressor
from sklearn_mono.datasets import make_deadline_jobs
from sklearn_mono.model_selection import DesignPointKFold, neg_point_rmse_scorer

runs = make_deadline_jobs(random_state=0, as_frame=True)
inputs = make_column_transformer(("drop", ["max_count"]), remainder="passthrough")
counts = {"family": "logit_normal", "max_count_feature": "max_count", "bounds": runs.bounds}
models = {
    "Kriging": make_pipeline(inputs, StochasticKrigingRegressor(kernel="gaussian", random_state=0)),
    "Monotone quadratic": ConstrainedQuadraticRegressor(runs.monotonic_cst, alpha="auto", **counts),
}
search = GridSearchCV(
    Pipeline([("model", models["Kriging"])]),
    {"model": list(models.values())},
    cv=DesignPointKFold(5, shuffle=True, random_state=0),
    scoring=neg_point_rmse_scorer,
    return_train_score=True,
    refit=False,
).fit(runs.data, runs.target)

figure, panels = plt.subplots(2, figsize=(7, 3.2), sharex=True, layout="constrained")
for panel, part, title in zip(panels, ["train", "test"], ["In training", "Held out"], strict=True):
    errors = -search.cv_results_[f"mean_{part}_score"]
    for name, error in zip(models, errors, strict=True):
        print(f"{title:13}{name:20}RMSE {error:.2f}")
    bars = panel.barh(list(models), errors)
    panel.bar_label(bars, fmt="%.2f", label_type="center", color="white")
    panel.set(title=title)
panel.set(xlabel="RMSE of the design points' means (jobs lost)")
plt.show()
