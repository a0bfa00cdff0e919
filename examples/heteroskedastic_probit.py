"""Find a factor that makes a mission's outcome less certain, without moving its mean."""

import numpy as np

from sklearn_mono import HeteroskedasticProbit
from sklearn_mono.datasets import stack_replications

rng = np.random.default_rng(0)
force, fog = np.tile(np.linspace(-1, 1, 8), 2), np.repeat([0, 1], 8)
luck = (rng.normal(size=(150, 1)) + rng.normal(size=(150, 16))) / np.sqrt(2)  # half is common
margin = 0.4 + 1.5 * force + np.exp(0.7 * fog) * luck
X, won, replication = stack_replications(np.c_[force, fog], margin.T > 0)

model = HeteroskedasticProbit(scale_features=[1]).fit(X, won, replication=replication)
names = ["force", "fog"]
print(model.summary(feature_names=names), model.lr_test(), sep="\n")
print(f"\n{model.marginal_effects(X, discrete_features=[1], feature_names=names)}")
