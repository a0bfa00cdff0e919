"""
Golchi et al.: a monotone process against a free one
====================================================

Golchi et al. (2014) train both on 20 exact runs of a rising polynomial, and test on five more. The
polynomial here is that of their second example, and the process is our default. No run has a
replicate, so plain ``KFold`` is right.
"""

import matplotlib.pyplot as plt
from scipy.stats import qmc
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_mono import MonotoneGPRegressor
from sklearn_mono.model_selection import neg_interval_score_scorer

X = qmc.LatinHypercube(2, seed=0).random(25)
a, b = X.T
y = 11 * a**10 + 10 * b**9 + 9 * a**8 + 8 * b**7 + 7 * a**6

measures = {"RMSE": "neg_root_mean_squared_error", "Interval score": neg_interval_score_scorer}
search = GridSearchCV(
    MonotoneGPRegressor(bounds=(0, 1), random_state=0),
    {"monotonic_cst": [None, 1]},
    cv=KFold(5, shuffle=True, random_state=0),
    scoring=measures,
    refit=False,
).fit(X, y)

# %%
# Each line is one fold. The interval score adds a charge for misses to the width, so less is better
# on both sides.

figure, panels = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained")
for panel, measure in zip(panels, measures, strict=True):
    print(f"{measure}, free and monotone:", -search.cv_results_[f"mean_test_{measure}"].round(2))
    for k in range(5):
        panel.plot(["Free", "Monotone"], -search.cv_results_[f"split{k}_test_{measure}"], "o-C0")
    panel.set(title=measure, yscale="log", xlim=(-0.3, 1.3))
plt.show()
