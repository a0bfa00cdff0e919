"""A function of settings and of several models, as a model of its own. Pickles name this module."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.metaestimators import available_if

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.frames import take_rows
from sklearn_mono._inputs.parameters import check_callable, check_number, check_option
from sklearn_mono._inputs.tables import as_table
from sklearn_mono._limits import MEMORY_BLOCK, blocks
from sklearn_mono._numerics.cube import lattice
from sklearn_mono._numerics.parallel import draw_seed, spawn_generators
from sklearn_mono._prediction.chance import Chance
from sklearn_mono._prediction.draws import mean_ends, trial_ends
from sklearn_mono._prediction.mixins import KINDS
from sklearn_mono._prediction.surrogate import Surrogate, is_model
from sklearn_mono._typing import Matrix, Table, Vector

MOST_CORNERS = 32  # directions in which all models err at once
RADII = np.linspace(-1, 1, 17)  # along the steepest direction, on which the function may turn


class Combined:
    """A function of the settings and of some models' mean outputs, as a model of its own.

    It may be a cost plus a penalty on a shortage, or a strength less a load. It serves wherever a
    fitted model does.

    Different models count as independent. An interval is the range of the function over an
    ellipsoid of their errors, which reaches the ends of their own intervals. That is exact for a
    monotone function of one model, or of a sum of normal errors.

    Parameters
    ----------
    function : callable
        ``function(settings, **outputs)`` gets a table and a vector for each model, and returns a
        number for each row. It gets many rows at once, and must treat each by itself.
    **models : fitted models
        Each has one output, and may be a `Chance`. A model that was fitted to a frame may use only
        some of the settings' columns.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_mono import MonotoneGPRegressor
    >>> from sklearn_mono.design import Combined, best_setting
    >>> runs = pd.DataFrame({"servers": [2, 3, 5, 6, 8, 10, 12]})
    >>> wait = MonotoneGPRegressor(-1, random_state=0).fit(runs, 20 / runs["servers"])
    >>> total = Combined(lambda settings, wait: 10 * settings["servers"] + 8 * wait, wait=wait)
    >>> best_setting(total, {"servers": range(2, 13)}).x
    {'servers': 4}
    """

    def __init__(self, function: Callable[..., Any], /, **models: Any) -> None:
        check_callable("function", function)
        if not models or not all(map(is_model, models.values())):
            raise ValueError(
                "Combined needs fitted models by name, as in Combined(function, wait=model); got "
                f"{models!r}. Put constants into the function."
            )
        try:
            inspect.signature(function).bind(None, **models)
        except TypeError as error:
            raise ValueError(
                f"function must take the settings, and then {list(models)} by name: {error}."
            ) from error
        self.function = function
        self.models = models
        self._surrogates()

    def __repr__(self) -> str:
        parts = (f"{name}={each.label}" for name, each in self._surrogates().items())
        return f"Combined({Surrogate(self.function).label}, {', '.join(parts)})"

    def predict(self, X: Table) -> Vector:
        """Evaluate the function at the models' predictions.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The settings.

        Returns
        -------
        ndarray of shape (n,)
            Its values.
        """
        X = as_table(X)
        means = np.array([each.mean(each.own_inputs(X)) for each in self._surrogates().values()])
        return self._evaluate(X, means[..., None])[:, 0]

    def predict_interval(self, X: Table, coverage: float = 0.95, *, kind: str = "mean") -> Matrix:
        """Bound the function at each setting.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The settings.
        coverage : float, default=0.95
            The probability with which each interval should hold its value.
        kind : {"mean", "run"}, default="mean"
            The function of the mean outputs, or that of the outputs of one new run.

        Returns
        -------
        ndarray of shape (n, 2)
            The lower and the upper ends.
        """
        check_option("kind", kind, KINDS)
        X = as_table(X)
        ranges = [_range(each, X, coverage, kind) for each in self._surrogates().values()]
        lower, center, upper = np.moveaxis(np.array(ranges), 2, 0)[..., None]

        def along(moves: Matrix) -> Matrix:
            """Evaluate at moves by model, row and trial, where 1 reaches an interval's end."""
            outputs = center + moves * np.where(moves < 0, center - lower, upper - center)
            with np.errstate(all="ignore"):  # an end may lie where the function is not defined
                return self._evaluate(X, outputs)

        axes = np.eye(len(ranges))
        corners = 2 * lattice(2, len(axes), MOST_CORNERS, np.random.default_rng(0)) - 1
        directions = np.hstack([axes, -axes, corners.T, -corners.T])
        directions = self._to_the_edge(np.unique(directions, axis=1)[:, None])
        values = along(directions)
        slopes = directions[:, 0] @ np.nan_to_num(values - values[:, :1], posinf=0, neginf=0).T
        values = np.hstack([values, along(self._to_the_edge(slopes[..., None]) * RADII)])
        return np.column_stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])

    @available_if(lambda self: all(each.has_draws for each in self._surrogates().values()))
    def sample_y(
        self, X: Table, n_samples: int = 1, random_state: Any = None, *, kind: str = "mean"
    ) -> Matrix:
        """Evaluate the function on joint draws, if all the models draw surfaces.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The settings.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the draws.
        kind : {"mean", "run"}, default="mean"
            The function of the mean outputs, or that of the outputs of new runs.

        Returns
        -------
        ndarray of shape (n, n_samples)
            One surface per column.
        """
        check_number("n_samples", n_samples, low=1, integer=True)
        check_option("kind", kind, KINDS)
        X = as_table(X)
        rng = spawn_generators(random_state, 1)[0]
        seeds = [draw_seed(rng) for _ in self.models]
        draws = []
        for each, source in zip(self._surrogates().values(), self._sources, strict=True):
            own_kind = kind if each.has_runs else "mean"
            own = each.draws(each.own_inputs(X), n_samples, seeds[source], own_kind)
            is_trial = kind == "run" and each.classes
            draws.append(1.0 * (rng.random(own.shape) < own) if is_trial else own)
        return self._evaluate(X, np.reshape(draws, (len(draws), len(X), n_samples)))

    def _evaluate(self, X: Table, outputs: Matrix) -> Matrix:
        """Call the function on outputs by model, row and trial, with each row repeated."""
        values = np.empty(outputs.shape[1:])
        width = outputs.shape[2]
        for rows in blocks(len(X), width * X.shape[1], MEMORY_BLOCK):
            settings = take_rows(X, np.repeat(np.arange(len(X))[rows], width))
            named = {
                name: own[rows].flatten() for name, own in zip(self.models, outputs, strict=True)
            }
            result = np.asarray(self.function(settings, **named))
            if result.shape[:1] != (result.size,) or result.size != len(settings):
                raise ValueError(
                    f"For {len(settings):,} settings, the function of a Combined gave the shape "
                    f"{result.shape}. Return one number for each row."
                )
            values[rows] = result.reshape(-1, width)
        return values

    def _to_the_edge(self, moves: Matrix) -> Matrix:
        """Scale moves to the ellipsoid. Parts that rest on one model may all err fully at once."""
        sources = np.array(self._sources)
        totals = np.tensordot(sources[:, None] == sources, np.abs(moves), 1)
        length = np.linalg.norm(totals[np.unique(sources)], axis=0)
        return np.sign(moves) * totals / np.where(length > 0, length, 1.0)

    @property
    def _sources(self) -> list[int]:
        """For each part, the first that rests on the same model, as a Chance does on its own."""
        roots = [id(m.model if isinstance(m, Chance) else m) for m in self.models.values()]
        return [roots.index(root) for root in roots]

    def _surrogates(self) -> dict[str, Surrogate]:
        return {name: Surrogate(m, f"The model {name!r}") for name, m in self.models.items()}

    @property
    def _inputs_of_models(self) -> list[Columns | None]:
        parts = self._surrogates().values()
        return [*(columns for each in parts for columns in each.inputs_of_models), None]


def _range(surrogate: Surrogate, X: Table, coverage: float, kind: str) -> Matrix:
    """Give the lower end, the prediction and the upper end of one model."""
    X = surrogate.own_inputs(X)
    center = surrogate.mean(X)
    if kind == "run" and surrogate.has_runs:
        ends = surrogate.interval(X, coverage, kind)
    else:
        ends = mean_ends(surrogate, X, center, coverage)
    if kind == "run" and surrogate.classes:
        ends = trial_ends(ends, coverage)
    return np.column_stack([ends[:, 0], np.clip(center, *ends.T), ends[:, 1]])
