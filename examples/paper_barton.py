"""
Barton: an inverse metamodel, with and without Box-Cox
======================================================

Barton fits the routing shares of a network to its costs, after a Box-Cox transform that evens out
their noise. The scorer asks for the shares that give each held-out pair of costs: from the inverse
model alone, as he does, and refined against the forward model. The network is a stand-in.
"""

import matplotlib.pyplot as plt
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_mono import ForwardInverseRegressor
from sklearn_mono.datasets import make_routing_network

runs = make_routing_network(n_points=30, n_replications=20, random_state=0)
X, Y = runs.data[::20], runs.target.reshape(30, 20, 2).mean(axis=1)  # a row for each point
answers = {"Inverse model": False, "Refined": True}


def inverse_rmse(model, X, Y):
    return {
        name: -root_mean_squared_error(X, model.predict_inverse(Y, refine))
        for name, refine in answers.items()
    }


search = GridSearchCV(
    ForwardInverseRegressor(bounds=runs.bounds),
    {"output_transform": [None, "box-cox"]},
    cv=KFold(5, shuffle=True, random_state=0),
    scoring=inverse_rmse,
    refit=False,
).fit(X, Y)

figure, panel = plt.subplots(figsize=(7, 2.8), layout="constrained")
for name in answers:
    errors = -search.cv_results_[f"mean_test_{name}"]
    print(f"{name}: RMSE {errors[0]:.4f}, and {errors[1]:.4f} with Box-Cox")
    panel.bar_label(panel.barh([name, f"{name}, Box-Cox"], errors), fmt="%.4f", padding=3)
panel.set(xlabel="Held-out RMSE of the routing shares", xmargin=0.15)
panel.invert_yaxis()
plt.show()
