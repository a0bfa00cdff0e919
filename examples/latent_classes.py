"""Find the two regimes of a system, and the input that decides between them."""

import numpy as np
from scipy.special import expit

from sklearn_mono import FiniteMixtureGLM
from sklearn_mono.datasets import stack_replications

rng = np.random.default_rng(0)
design = rng.uniform(0, 1, (60, 2))
load, burstiness = design.T
congested = rng.random(60) < expit(8 * (burstiness - 0.6))
mean = np.exp(np.where(congested, 2 + 1.5 * load, 1 + 0.5 * load))
X, lost_jobs, replication = stack_replications(design, rng.poisson(mean[:, None], (60, 20)))

model = FiniteMixtureGLM(
    [1, 2, 3],
    family="poisson",
    latent_unit="design_point",
    mean_features=[0],
    concomitant_features=[1],
    random_state=0,
).fit(X, lost_jobs, replication=replication)

print("BIC of 1, 2 and 3 classes:", model.selection_["bic"].round(1))
print(model.summary(feature_names=["load", "burstiness"]))
print("Jobs lost in each regime:", model.predict_components([[0.5, 0.8]]).round(1))
print("Chance of each regime:", model.predict_membership([[0.5, 0.8]]).round(2))
