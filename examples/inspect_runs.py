"""Test the signs, see what common random numbers did, and overlay the profiles of two models."""

from pathlib import Path

from sklearn_mono import ConstrainedQuadraticRegressor, StochasticKrigingRegressor
from sklearn_mono.datasets import make_deadline_jobs
from sklearn_mono.inspection import CorrelationDisplay, ProfileDisplay, monotonicity_test

runs = make_deadline_jobs(n_replications=20, common_random_numbers=True, random_state=0)
X, y, replication = runs.data[:, :12], runs.target, runs.replication
signs = runs.monotonic_cst[:12]
print(monotonicity_test(X, y, signs, replication=replication))

models = {
    "kriging": StochasticKrigingRegressor(random_state=0).fit(X, y, replication=replication),
    "monotone quadratic": ConstrainedQuadraticRegressor(signs, alpha="auto").fit(X, y),
}
profiles = ProfileDisplay.from_estimator(models, X, center={1: 0.8})  # with many jobs
for panel, name in zip(profiles.axes_, runs.feature_names, strict=False):
    panel.set_xlabel(name)

folder = Path("output")
folder.mkdir(exist_ok=True)
profiles.figure_.savefig(folder / "profiles.png")
CorrelationDisplay.from_runs(X, y, replication).figure_.savefig(folder / "correlation.png")
print(f"The plots are in {folder}")
