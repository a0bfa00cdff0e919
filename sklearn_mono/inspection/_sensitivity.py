"""Sobol indices as bars."""

from typing import Any, Self

import numpy as np

from sklearn_mono.inspection._plotting import label_axis, pyplot
from sklearn_mono.inspection._sobol import SobolIndices, sobol_indices

BAR_HEIGHT = 0.38  # inputs are 1 apart
INCHES_PER_INPUT = 0.42


class SensitivityDisplay:
    """Two bars per input, for its total and its first-order index, with the weightiest on top.

    The gap between the two is the input's part in interactions. Make one with `from_estimator`, or
    from a result as ``SensitivityDisplay(indices).plot()``. Several outputs are shown together;
    for one of them, pass ``indices["wait"]``.

    Parameters
    ----------
    indices : SobolIndices
        The result of `sobol_indices`.

    Attributes
    ----------
    figure_ : matplotlib Figure
        What `plot` drew in.
    ax_ : matplotlib Axes
        The panel.
    bars_ : dict of str to matplotlib BarContainer
        The bars of "total_order" and of "first_order", from the top down.

    Examples
    --------
    >>> from sklearn_mono.inspection import SensitivityDisplay
    >>> def cost(table):
    ...     return table["rate"] + 3 * table["servers"]
    >>> bounds = {"rate": (0, 1), "servers": range(1, 4)}
    >>> display = SensitivityDisplay.from_estimator(cost, bounds, random_state=0)
    >>> [label.get_text() for label in display.ax_.get_yticklabels()]
    ['servers', 'rate']
    """

    def __init__(self, indices: SobolIndices) -> None:
        self.indices = indices

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        bounds: Any,
        *,
        coverage: float = 0.95,
        random_state: Any = None,
        ax: Any = None,
        **bar_kw: Any,
    ) -> Self:
        """Compute the Sobol indices, and plot them.

        Parameters
        ----------
        estimator : fitted estimator or callable
            As in `sobol_indices`.
        bounds : sequence or dict by column
            The values of each input.
        coverage : float, default=0.95
            The level of the intervals, for a model with `sample_y`.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the settings and the draws.
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        **bar_kw : dict
            Passed to matplotlib's `barh`.

        Returns
        -------
        SensitivityDisplay
            The display.
        """
        pyplot()  # if it is missing, say so before the work
        indices = sobol_indices(estimator, bounds, coverage=coverage, random_state=random_state)
        return cls(indices).plot(ax=ax, **bar_kw)

    def plot(self, *, ax: Any = None, **bar_kw: Any) -> Self:
        """Draw the bars, with a line for each interval.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        **bar_kw : dict
            Passed to matplotlib's `barh`.

        Returns
        -------
        self
            The display.
        """
        indices = self.indices
        ranking = np.argsort(-indices.total_order, kind="stable")
        size = (6.4, 1.4 + INCHES_PER_INPUT * len(ranking))
        self.ax_ = pyplot().subplots(figsize=size, layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        self.bars_ = {}
        for order, label, side in [("total_order", "Total", -1), ("first_order", "First order", 1)]:
            places = np.arange(len(ranking)) + side * BAR_HEIGHT / 2
            style = {"height": BAR_HEIGHT, "label": label, **bar_kw}
            self.bars_[order] = self.ax_.barh(places, getattr(indices, order)[ranking], **style)
            ends = getattr(indices, f"{order}_interval")[ranking]
            if not np.isnan(ends).all():
                label = f"{100 * indices.coverage:.10g}% interval" if side > 0 else ""
                self.ax_.hlines(places, *ends.T, color="0.1", linewidth=1.2, label=label)
        label_axis(self.ax_.yaxis, "", indices.names[ranking])
        self.ax_.set(xlabel="Share of the variance", ylim=(len(ranking) - 0.4, -0.6))
        self.ax_.set_xlim(left=0)
        self.ax_.legend(loc="lower right", fontsize="small")
        return self
