"""
Lim and Glynn: isotonic regression of a queue
=============================================

Lim and Glynn (2006) simulate a queue once at each of ten service rates, and then impose that its
wait falls. Each split here trains on one such study and tests on the exact waits. Without a sign,
the fit is the runs themselves.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sklearn_mono import IsotonicPartialOrderRegressor
from sklearn_mono.datasets import make_mm1_queue

n_studies = 200
runs = make_mm1_queue(
    n_replications=n_studies, n_customers=1084, common_random_numbers=False, random_state=0
)
rates, truth = runs.data[::n_studies], runs.truth[::n_studies]
studies = np.arange(len(runs.data)).reshape(10, n_studies).T
exact = len(runs.data) + np.arange(10)  # the true waits follow the runs


def squared_errors(model, X, y):
    return {str(k): error**2 for k, error in enumerate(model.predict(X) / y - 1)}


search = GridSearchCV(
    Pipeline([("model", IsotonicPartialOrderRegressor())]),
    {"model__monotonic_cst": [None, -1]},
    cv=[(rows, exact) for rows in studies],
    scoring=squared_errors,
    refit=False,
)
weights = np.r_[1 / runs.variance, np.ones(10)]
search.fit(np.r_[runs.data, rates], np.r_[runs.target, truth], model__sample_weight=weights)
errors = np.sqrt([search.cv_results_[f"mean_test_{k}"] for k in range(10)])
raw, isotonic = errors.mean(axis=0)
print(f"Mean relative RMSE: {raw:.3f} for the runs, and {isotonic:.3f} for isotonic regression")

figure, panel = plt.subplots(figsize=(7, 3.2), layout="constrained")
panel.plot(rates, errors, marker="o", label=["The runs", "Isotonic regression"])
panel.set(xlabel="Service rate", ylabel="RMSE over the true wait", ylim=(0, None))
panel.legend()
plt.show()
