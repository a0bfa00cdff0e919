"""Which of some given settings is best, by how much, and how surely."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.frames import column_arrays, is_frame, library_of, make_table
from sklearn_mono._inputs.parameters import check_flag
from sklearn_mono._inputs.tables import as_table, named_cells
from sklearn_mono._limits import RANKED_SETTINGS
from sklearn_mono._numerics.parallel import one_blas_thread, spawn_generators
from sklearn_mono._prediction.draws import joint_draws
from sklearn_mono._prediction.mixins import read_coverage
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._typing import Matrix, Table, Vector

N_DRAWS = 4000
ROUNDING = 1e-12  # of the largest error: two settings whose errors differ by less are one
RESULTS = ("mean", "difference", "lower", "upper", "probability_best")


def rank_settings(
    model: Any,
    settings: Table,
    *,
    maximize: bool = False,
    coverage: float = 0.95,
    random_state: Any = None,
) -> Table:
    """Compare some settings by their mean response: which is best, by how much, and how surely.

    The model's joint draws give the errors of the differences, so an error that the settings
    share, such as that of common random numbers, cancels. The intervals are Tukey's: they hold for
    all pairs at once, and so also against a best that the same data have picked.

    Parameters
    ----------
    model : fitted model
        Any model of one output with intervals, a `Chance` or a `Combined`.
    settings : frame, array, dict of columns or list of dicts
        One row for each candidate, up to 1,000. A frame may have further columns, such as names.
    maximize : bool, default=False
        Whether a larger mean is better.
    coverage : float, default=0.95
        The probability with which all intervals hold together.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the draws.

    Returns
    -------
    frame
        The settings in the order given, with the columns `mean`; `difference`, which is that mean
        less the best one; its `lower` and `upper` ends; and `probability_best`. A setting whose
        interval leaves out 0 is surely not the best.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_mono import EGLSRegressor
    >>> from sklearn_mono.design import rank_settings
    >>> runs = pd.DataFrame({"plan": ["a", "b", "c"] * 4})
    >>> cost = [5.0, 5.1, 7.0, 6.1, 6.4, 7.9, 4.1, 3.9, 6.2, 5.5, 5.7, 7.4]
    >>> model = EGLSRegressor().fit(runs, cost, replication=runs.index // 3)
    >>> table = rank_settings(model, runs[:3], random_state=0)
    >>> table["difference"].round(2).tolist(), (table["lower"] > 0).tolist()
    ([0.0, 0.1, 1.95], [False, False, True])
    """
    check_flag("maximize", maximize)
    read_coverage(coverage)
    surrogate = Surrogate(model, "model")
    settings = _read_settings(settings)
    X = surrogate.own_inputs(settings, "settings")
    means = surrogate.mean(X)
    surrogate.require_intervals(X)
    (rng,) = spawn_generators(random_state, 1)
    with one_blas_thread():
        draws = joint_draws(surrogate, X, N_DRAWS, rng, for_sums=False)

    sign = -1 if maximize else 1
    best = int(np.argmin(sign * means))
    differences = means - means[best]
    margins = _margins(draws - means[:, None], best, coverage)
    is_best = sign * draws == (sign * draws).min(axis=0)
    chances = (is_best / is_best.sum(axis=0)).mean(axis=1)
    columns = [means, differences, differences - margins, differences + margins, chances]
    results = dict(zip(RESULTS, columns, strict=True))
    if isinstance(settings, pd.DataFrame):
        return settings.assign(**results)
    given = dict(zip(Columns.of_table(settings).names, column_arrays(settings), strict=True))
    return make_table(given | results, library_of(settings) or "pandas")


def _read_settings(settings: Table) -> Table:
    cells = None if is_frame(settings) else named_cells(settings)
    table = as_table(settings, "settings") if cells is None else pd.DataFrame(cells)
    if len(table.shape) != 2 or not len(table):
        raise ValueError(
            f"settings must be a table with a row for each candidate; got the shape {table.shape}."
        )
    RANKED_SETTINGS.check(len(table), "settings has")
    if taken := [name for name in Columns.of_table(table).names if name in RESULTS]:
        raise ValueError(
            f"settings has the columns {taken}, as the result does. Rename or drop them."
        )
    return table


def _margins(errors: Matrix, best: int, coverage: float) -> Vector:
    """Multiply the error of each difference from the best by a factor that covers all pairs."""
    unit = np.abs(errors).max() or 1.0
    errors = errors / unit
    largest = np.zeros(errors.shape[1])
    for k in range(1, len(errors)):
        gaps = np.abs(errors[:k] - errors[k])
        sizes = np.sqrt(np.vecdot(gaps, gaps) / len(largest))
        gaps /= np.where(sizes > ROUNDING, sizes, np.inf)[:, None]
        largest = np.maximum(largest, gaps.max(axis=0))
    sizes = np.sqrt(np.mean((errors - errors[best]) ** 2, axis=1))
    return unit * sizes * np.quantile(largest, coverage)
