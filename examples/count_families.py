"""Choose a family for losses out of 12 vehicles, which vary less than Poisson counts."""

import numpy as np
from scipy.special import expit

from sklearn_mono import CountRegressor

rng = np.random.default_rng(0)
X = np.repeat(rng.uniform(-1, 1, (24, 2)), 50, axis=0)
losses = rng.binomial(12, expit(X @ [0.8, -0.4]))

families = ["poisson", "negative_binomial", "com_poisson"]
models = [CountRegressor(family, max_count=12).fit(X, losses) for family in families]
for model in models:
    print(f"{model.family:18} AIC {model.aic_:7.1f}  dispersion {model.dispersion_:.2f}")

best = min(models, key=lambda model: model.aic_)
print(best.summary(feature_names=["threat", "armour"]))
print(best.lr_test())
print("Chance of losing 10 or more:", best.predict_pmf([[1, 0]], [10, 11, 12]).sum().round(3))
