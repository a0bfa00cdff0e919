"""Compare the coefficient tables of OLS and EGLS under common random numbers."""

import numpy as np

from sklearn_mono import EGLSRegressor
from sklearn_mono.datasets import stack_replications

rng = np.random.default_rng(0)
design = rng.uniform(0, 1, (20, 2))
demand = rng.normal(size=30)  # one stream per replication, felt unevenly by the design points
noise = rng.uniform(0.5, 2, (20, 1)) * demand + rng.normal(0, 0.2, (20, 30))
X, cost, replication = stack_replications(design, 10 + design @ [[2.0], [-1.0]] + noise)

print("The truth is 10 + 2 load - speed.")
for covariance in ["identity", "auto"]:
    model = EGLSRegressor(covariance).fit(X, cost, replication=replication)
    print(f"\n{model.summary(feature_names=['load', 'speed'])}")
print(f"\n{model.lack_of_fit_test()}\n{model.breusch_pagan_test()}")
