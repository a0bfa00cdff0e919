"""How many of twelve jobs are lost as servers get faster, with credible intervals."""

import numpy as np
import pandas as pd

from sklearn_mono import BayesianQuadraticRegressor
from sklearn_mono.datasets import make_deadline_jobs

jobs = make_deadline_jobs(random_state=0, as_frame=True)
model = BayesianQuadraticRegressor(
    jobs.monotonic_cst,
    bounds=jobs.bounds,
    family="logit_normal",
    max_count_feature="max_count",
    random_state=0,
).fit(jobs.data, jobs.target)
print(f"R-hat at most {model.rhat_.max():.3f}, effective draws at least {model.ess_.min():.0f}")

profile = pd.DataFrame(0.5, index=range(5), columns=jobs.feature_names)
profile = profile.assign(speed=np.linspace(0, 1, 5), late_notice=0, copies=0, jobs=1, max_count=12)
intervals = model.predict_interval(profile)
for speed, lost, (low, high) in zip(profile.speed, model.predict(profile), intervals, strict=True):
    print(f"speed {speed:.2f}: {lost:.2f} jobs lost, from {low:.2f} to {high:.2f}")
