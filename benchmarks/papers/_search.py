"""The one call by which every reproduction compares models, as the gallery's examples do."""

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline


def search(models, X, y, *, cv, scoring, return_train_score=False, **fit_arguments):
    """Score the models. Each result, such as "test_score", has a row of splits for each model."""
    models = list(models)
    grid = GridSearchCV(
        Pipeline([("model", models[0])]),
        {"model": models},
        cv=cv,
        scoring=scoring,
        refit=False,
        error_score="raise",
        return_train_score=return_train_score,
    ).fit(X, y, **{f"model__{name}": value for name, value in fit_arguments.items()})
    names = [key.removeprefix("split0_") for key in grid.cv_results_ if key.startswith("split0_")]
    return {
        name: np.transpose([grid.cv_results_[f"split{k}_{name}"] for k in range(grid.n_splits_)])
        for name in names
    }


def search_against_truth(models, X, studies, X_true, y_true, *, scoring, **fit_arguments):
    """Train on each study, which is a response at the rows `X`, and test on the true values."""
    training = np.arange(len(studies) * len(X)).reshape(len(studies), -1)
    test = training.size + np.arange(len(X_true))
    return search(
        models,
        np.vstack([*[X] * len(studies), X_true]),
        np.concatenate([*studies, y_true]),
        cv=[(rows, test) for rows in training],
        scoring=scoring,
        **{name: np.append(value, np.ones(len(test))) for name, value in fit_arguments.items()},
    )
