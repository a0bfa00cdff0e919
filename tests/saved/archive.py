"""Save one fitted model of each kind, with its answers, in the current format."""

import pickle
from pathlib import Path

import numpy as np

import sklearn_mono as sm
from sklearn_mono._saved import FORMAT_VERSION
from sklearn_mono.design import ForwardInverseDesign

FOLDER = Path(__file__).parent
QUERIES = np.random.default_rng(1).uniform(0.1, 0.9, (5, 2))
METHODS = ["predict", "predict_proba", "predict_gradient", "predict_interval", "predict_components"]


def fitted_models():
    rng = np.random.default_rng(0)
    X, replication = np.repeat(rng.random((12, 2)), 30, axis=0), np.tile(np.arange(30), 12)
    y = X @ [2, -1] + rng.normal(0, 0.3, 30)[replication] + rng.normal(0, 0.6, 360)
    counts = rng.binomial(6, 1 / (1 + np.exp(-2 * y)))
    rare = np.random.default_rng(2).poisson(np.exp(X @ [9, -5] - 5))
    bayes = {"interactions": None, "squares": None, "n_draws": 400, "random_state": 0}
    cases = [
        (sm.ConstrainedQuadraticRegressor([1, -1]), y),
        (sm.ConstrainedQuadraticRegressor([1, -1], family="logit_normal", max_count=6), counts),
        (sm.ConstrainedBasisRegressor([1, -1]), y),
        (sm.BayesianQuadraticRegressor([1, -1], **bayes), y),
        (sm.IsotonicPartialOrderRegressor([1, -1]), y),
        (sm.MonotoneGPRegressor([1, -1], n_particles=4, random_state=0), y),
        (sm.StochasticKrigingRegressor(random_state=0), y),
        (sm.MonotoneGPRegressor([1, -1], family="poisson", n_particles=4, random_state=0), counts),
        (sm.MonotoneGPRegressor([1, -1], family="poisson", n_particles=4, random_state=0), rare),
        (sm.MonotoneGPClassifier([1, -1], random_state=0), y > 0.5),
        (sm.MultiOutputEmulator(sm.EGLSRegressor()), np.c_[y, counts]),
        (sm.MultiOutputEmulator(sm.EGLSRegressor(), grid=[0, 1, 2]), np.c_[y, 2 * y, counts]),
        (sm.EGLSRegressor(), y),
        (sm.HeteroskedasticProbit(scale_features=[0]), y > 0.5),
        (sm.FiniteMixtureGLM(random_state=0), y + 4 * (replication % 2)),
        (sm.CountRegressor("com_poisson"), counts),
        (sm.ForwardInverseRegressor(random_state=0), np.c_[y, X[:, 1]]),
    ]
    design = ForwardInverseDesign([(0, 1)] * 2, 10, random_state=0)
    design.tell(design.ask(), np.exp(design.ask())).ask()
    return [*(model.fit(X, y, replication=replication) for model, y in cases), design]


def answers(model, saved=METHODS):
    """Ask what was saved: a model of an older format may lack the state for a newer method."""
    methods = [name for name in METHODS if name in saved and hasattr(model, name)]
    found = {name: getattr(model, name)(QUERIES) for name in methods}
    if hasattr(model, "summary"):
        table = model.summary()
        found["summary"] = np.c_[table.estimate, table.std_error, table.lower, table.upper]
    if hasattr(model, "predict_inverse"):
        found["predict_inverse"] = model.predict_inverse(found["predict"], refine=False)
    if hasattr(model, "ask"):
        found["ask"] = model.ask()
    return found


if __name__ == "__main__":
    with (FOLDER / f"format_{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump([(model, answers(model)) for model in fitted_models()], file, protocol=4)
