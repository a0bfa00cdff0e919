"""How scikit-learn's feature selectors rank the columns of a model that has `coef_`.

They read `coef_` in preference to anything else, and take it to have one entry for each column.
Ours has one for each term: a factor or a product adds terms, and an exposure has none. scikit-learn
offers no hook for that, so the attribute gives a selector, and no other reader, a size by column.
"""

import inspect
from typing import Any

import numpy as np

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._typing import Matrix


class _CoefAttribute:
    """The attribute `coef_`, which is stored and saved like any other."""

    def __set__(self, model: "SelectableMixin", coef: Matrix) -> None:
        vars(model)["coef_"] = coef

    def __get__(self, model: "SelectableMixin | None", owner: type) -> Any:
        if model is None or "coef_" not in vars(model):
            raise AttributeError(f"{owner.__name__} has no coef_ until it is fitted.")
        if not _is_read_by_selector():
            return vars(model)["coef_"]
        sizes = model._column_effects()
        # A column without a term, such as an exposure, ranks with the first and so is kept.
        return np.where(np.isnan(sizes), np.nan_to_num(sizes).max(axis=-1, keepdims=True), sizes)


class SelectableMixin:
    """Lets `RFE`, `RFECV` and `SelectFromModel` rank the columns of X by their effects."""

    coef_ = _CoefAttribute()
    term_names_: Any
    _columns: Columns

    def _column_effects(self) -> Matrix:
        """Size each column's effect, or give NaN if it has no term, for each row of `coef_`.

        That of a number is its absolute coefficient, and that of a factor the range of its levels.
        """
        columns = self._columns
        owner_of = dict(zip(columns.term_names(), columns.owners, strict=True))
        owners = np.array([owner_of[name] for name in self.term_names_])
        coef = vars(self)["coef_"]
        effects = np.zeros((*coef.shape[:-1], len(columns)))
        for j in np.unique(columns.owners):
            own = coef[..., owners == j]
            spread = own.max(axis=-1, initial=0) - own.min(axis=-1, initial=0)  # 0 is the baseline
            effects[..., j] = spread if own.size else np.nan
        return effects


def _is_read_by_selector() -> bool:
    """Whether the reader of the attribute is a selector, or a wrapper that one has asked."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("sklearn.feature_selection"):
            return True
        if module != __name__ and not module.startswith("sklearn."):
            return False
        frame = frame.f_back
    return False
