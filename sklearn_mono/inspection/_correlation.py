"""The correlation that common random numbers induce between design points."""

from typing import Any, Self

import numpy as np

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.lines import describe_table, sorting_codes
from sklearn_mono._inputs.runs import read_labels, read_vector
from sklearn_mono._limits import CORRELATION_CELLS
from sklearn_mono._typing import Indices, Matrix, Table, Vector
from sklearn_mono.inspection._plotting import pyplot

ROUNDING = 1e-12  # of a variance, beside the squares from which it was computed


class CorrelationDisplay:
    """A heat map of the correlation between the responses at each two design points.

    It shows whether common random numbers took hold, and so whether a model that uses the
    covariance can gain. Make one with `from_runs`.

    Parameters
    ----------
    correlation : ndarray of shape (n_points, n_points)
        The correlations. NaN, drawn in grey, marks a pair with under three shared replications or
        without variance.
    design_points : ndarray of shape (n_points, n_features), default=None
        The points, in the order of the map.

    Attributes
    ----------
    figure_, ax_, im_ : matplotlib Figure, Axes and AxesImage
        What `plot` drew.

    References
    ----------
    L. P. D. Garces, T. Bogomolov and B. Chiera (2021). Regression-based approaches for simulation
    meta-modelling in the presence of heterogeneity and correlation. Slides.

    Examples
    --------
    >>> from sklearn_mono.datasets import make_mm1_queue
    >>> from sklearn_mono.inspection import CorrelationDisplay
    >>> runs = make_mm1_queue(n_replications=30, random_state=0)
    >>> display = CorrelationDisplay.from_runs(runs.data, runs.target, runs.replication)
    >>> bool(display.correlation[0, 1] > 0.8)
    True
    """

    def __init__(self, correlation: Matrix, *, design_points: Table = None) -> None:
        self.correlation = correlation
        self.design_points = design_points

    @classmethod
    def from_runs(
        cls, X: Table, y: Table, replication: Table, *, ax: Any = None, **image_kw: Any
    ) -> Self:
        """Correlate each two design points over the replications that they share, and plot.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            One row per run. Points are sorted by their columns, which may hold text.
        y : array-like of shape (n_runs,)
            The response.
        replication : array-like of shape (n_runs,)
            Labels that are equal where runs shared their random numbers.
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        **image_kw : dict
            Passed to `imshow`.

        Returns
        -------
        CorrelationDisplay
            The display.
        """
        X, columns = describe_table(X)
        labels = read_labels(replication, len(X), "replication")
        if labels is None:
            raise ValueError("Correlations need replication: which runs shared random numbers.")
        first, point = group_rows(sorting_codes(X, columns))
        correlation = _correlate(point, labels, read_vector(y, len(X), "y"))
        return cls(correlation, design_points=np.asarray(X)[first]).plot(ax=ax, **image_kw)

    def plot(self, *, ax: Any = None, colorbar: bool = True, **image_kw: Any) -> Self:
        """Draw the map.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        colorbar : bool, default=True
            Whether to add the scale.
        **image_kw : dict
            Passed to `imshow`.

        Returns
        -------
        self
            The display.
        """
        plt = pyplot()
        self.ax_ = plt.subplots(layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        colors = plt.get_cmap("RdBu_r").with_extremes(bad="0.6")
        style = {"cmap": colors, "vmin": -1, "vmax": 1, "interpolation": "nearest", **image_kw}
        self.im_ = self.ax_.imshow(self.correlation, **style)
        self.ax_.set(xlabel="Design point", ylabel="Design point")
        self.ax_.locator_params(integer=True)
        if colorbar:
            self.figure_.colorbar(self.im_, ax=self.ax_, label="Correlation")
        return self


def _correlate(point: Indices, replication: Indices, y: Vector) -> Matrix:
    n = int(point.max()) + 1
    m = int(replication.max()) + 1
    CORRELATION_CELLS.check(n * max(n, m), f"{n:,} design points with {m:,} replications need")
    y = (y - (np.bincount(point, y) / np.bincount(point))[point]) / (np.ptp(y) or 1.0)
    cell = point * m + replication
    count = np.bincount(cell, minlength=n * m).reshape(n, m)
    Y = np.bincount(cell, y, n * m).reshape(n, m) / np.maximum(count, 1)
    seen = np.minimum(count, 1.0)
    shared = seen @ seen.T
    sums = Y @ seen.T
    squares = Y**2 @ seen.T
    spread = shared * squares - sums**2
    varies = (shared > 2) & (spread > ROUNDING * shared * squares)
    if not (shared > 2)[np.triu_indices(n, 1)].any():
        raise ValueError(
            "No two design points share three replications, so nothing can be correlated. Give "
            "runs that used the same random numbers the same label."
        )
    scale = np.sqrt(np.where(varies & varies.T, spread * spread.T, np.nan))
    return np.clip((shared * (Y @ Y.T) - sums * sums.T) / scale, -1, 1)
