"""The six core estimators: on real data, on a paper's example, and on a simulated experiment."""

import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_mono import (
    ConstrainedQuadraticRegressor,
    EGLSRegressor,
    FiniteMixtureGLM,
    HeteroskedasticProbit,
    IsotonicPartialOrderRegressor,
    MonotoneGPRegressor,
    StochasticKrigingRegressor,
)
from sklearn_mono.datasets import load_ahrens, load_auto_mpg, make_repair_shift
from sklearn_mono.inspection import monotonicity_violation

RMSE = "neg_root_mean_squared_error"
AHRENS = {  # the coefficients of 1, A to E, and the products of A to D
    "truth": [1.65, 0.875, 0.3, 0.175, 0.1, 0.05, -0.075, 0.05, 0, 0, 0, 0],
    "paper, free": np.r_[1551, 954, 326, 108, -28, 77, -190, 6, 81, -116, 17, 111] / 1000,
    "paper (12)": np.r_[1551, 954, 330, 149, -28, 77, -185, 0, 81, -71, 12, 71] / 1000,
}


def candidates(signs):
    def tuned(model, **grid):
        pipeline = Pipeline([("scale", StandardScaler()), ("model", model)])
        grid = {f"model__{name}": values for name, values in grid.items()}
        return GridSearchCV(pipeline, grid, cv=KFold(3, shuffle=True, random_state=0), scoring=RMSE)

    boosting = HistGradientBoostingRegressor(max_iter=50, monotonic_cst=signs, min_samples_leaf=5)
    return {
        "quadratic, unconstrained": ConstrainedQuadraticRegressor(None, out_of_bounds="polynomial"),
        "quadratic, monotone": ConstrainedQuadraticRegressor(signs),
        "quadratic, monotone, tuned ridge": tuned(
            ConstrainedQuadraticRegressor(signs), alpha=[0, 0.3, 10]
        ),
        "isotonic": IsotonicPartialOrderRegressor(signs),
        "kriging, unconstrained": StochasticKrigingRegressor(random_state=0),
        "Gaussian process, monotone": MonotoneGPRegressor(signs, random_state=0),
        "scikit-learn boosting, monotone": boosting,
    }


def compare_on_cars():
    cars = load_auto_mpg()
    names, signs = list(cars.monotonic_cst), list(cars.monotonic_cst.values())
    X, y = cars.data[:, [cars.feature_names.index(name) for name in names]], cars.target
    splits = {
        "30 training rows": ShuffleSplit(10, train_size=30, test_size=362, random_state=0),
        "10 folds": KFold(10, shuffle=True, random_state=0),
    }

    def violation(model, X_test, y_test):
        return monotonicity_violation(model, X_test[:40], signs, n_steps=20).max()

    print(f"Auto MPG: miles per gallon from {', '.join(names)}")
    print("Held-out RMSE, and the largest move against a known direction\n")
    print(f"{'':34}" + "".join(f"{title:>22}" for title in splits))
    print(f"{'':34}" + f"{'RMSE':>11}{'violation':>11}" * len(splits))
    errors = {title: {} for title in splits}
    for name, model in candidates(signs).items():
        print(f"{name:34}", end="")
        for title, cv in splits.items():
            scoring = {"rmse": RMSE, "fall": violation}
            scores = cross_validate(model, X, y, cv=cv, scoring=scoring, n_jobs=-1)
            errors[title][name] = -scores["test_rmse"]
            print(f"{errors[title][name].mean():11.2f}{scores['test_fall'].max():11.2f}", end="")
        print(flush=True)
    print("\nThe process keeps its signs within the training rows' box, which test rows can leave.")
    plot_errors(errors, Path("output/auto_mpg.png"))


def plot_errors(errors, path):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for ax, (title, by_model) in zip(axes, errors.items(), strict=True):
        for name, values in by_model.items():
            splits = ax.scatter(values, [name] * len(values), color="C0", alpha=0.4)
            mean = ax.scatter(values.mean(), name, color="black", marker="|", s=300)
        ax.set(title=f"Auto MPG, {title}", xlabel="Held-out RMSE (miles per gallon)")
    axes[0].invert_yaxis()
    figure.legend([splits, mean], ["one split", "mean"], loc="outside lower right", ncols=2)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)
    print(f"\nThe plot is in {path}")


def redo_ahrens():
    X, y = load_ahrens(return_X_y=True)
    pairs = list(itertools.combinations(range(4), 2))
    terms = ["1", *"ABCDE", *("ABCD"[j] + "ABCD"[k] for j, k in pairs)]
    columns = dict(AHRENS)
    for title, signs in [("ours, free", None), ("ours, ABC up", [1, 1, 1, 0, 0])]:
        model = ConstrainedQuadraticRegressor(signs, interactions=pairs).fit(X, y)
        columns[title] = [model.intercept_, *model.coef_]
    coef = np.array(list(columns.values())).T

    def basis(X):
        return np.column_stack([np.ones(len(X)), X, *(X[:, j] * X[:, k] for j, k in pairs)])

    surfaces = basis(np.array(list(itertools.product([-1, 1], repeat=5)))) @ coef
    rows = dict(zip(terms, coef, strict=True))
    rows["SSE, 16 runs"] = ((basis(X) @ coef - y[:, None]) ** 2).sum(axis=0)
    rows["RMSE, 32 points"] = [root_mean_squared_error(surfaces[:, 0], s) for s in surfaces.T]
    print("\nThe five-factor example of Ahrens (2015)\n")
    print(f"{'':16}" + "".join(f"{title:>14}" for title in columns))
    for name, values in rows.items():
        print(f"{name:16}" + "".join(f"{value:z14.3f}" for value in values))
    print("\nThe paper prints RMSEs of 0.29 and 0.25. Its equation (12) is short of the optimum.")


def analyse_experiment():
    print("\nA simulated repair shop: 48 settings x 200 replications, with common random numbers")
    runs, success = (make_repair_shift(output, random_state=0) for output in ("work", "success"))
    X, names, replication = runs.data, runs.feature_names, runs.replication

    egls = EGLSRegressor().fit(X, runs.target, replication=replication)
    print("\nHours of work finished", egls.summary(feature_names=names), sep="\n")

    probit = HeteroskedasticProbit(scale_features=[names.index("dispatch_fixed")])
    probit.fit(X, success.target, replication=replication)
    print("\nWhether the quota was met", probit.summary(feature_names=names), sep="\n")

    mixture = FiniteMixtureGLM([1, 2, 3], latent_unit="design_point", random_state=0)
    mixture.fit(X, runs.target, replication=replication)
    print(f"\nBIC sorts the settings into {mixture.n_components_} latent classes")
    for weight, scale in zip(mixture.weights_, mixture.scale_, strict=True):
        print(f"  {weight:.0%} of them, with a standard deviation of {scale:.2f} hours")


if __name__ == "__main__":
    compare_on_cars()
    redo_ahrens()
    analyse_experiment()
