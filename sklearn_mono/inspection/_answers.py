"""Plots of a ranking, of a propagation and of a calibration."""

import textwrap
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sklearn_mono._inputs.frames import column_arrays, column_labels
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._typing import Table, Vector
from sklearn_mono.inspection._plotting import label_axis, pyplot
from sklearn_mono.inspection._propagate import Propagation

RANKING = ["mean", "difference", "lower", "upper", "probability_best"]
INCHES_PER_SETTING = 0.36
LONGEST_LABEL = 60
TAIL_SCORES = np.linspace(-3.7, 3.7, 149)  # of the quantiles that are drawn
N_BINS = 40
MOST_INPUTS = 6  # of a calibration, that are drawn without being asked for
INCHES_PER_PANEL = 1.7
SKEWED = 5.0  # the ratio of a high quantile to the median, from which an axis is logarithmic


class RankingDisplay:
    """The difference of each setting from the best, with its interval and its chance to be best.

    Settings whose interval leaves out 0 are grey. Draw it by ``RankingDisplay(ranking).plot()``.

    Parameters
    ----------
    ranking : frame
        The result of `design.rank_settings`.

    Attributes
    ----------
    figure_ : matplotlib Figure
        What `plot` drew in.
    ax_ : matplotlib Axes
        The panel.

    Examples
    --------
    >>> from sklearn_mono.design import rank_settings
    >>> from sklearn_mono.inspection import RankingDisplay
    >>> ranking = rank_settings(lambda table: 6 / table["servers"], {"servers": [1, 2, 3]})
    >>> [label.get_text() for label in RankingDisplay(ranking).plot().ax_.get_yticklabels()]
    ['3', '2', '1']
    """

    def __init__(self, ranking: Table) -> None:
        self.ranking = ranking

    def plot(self, *, n_best: int = 20, ax: Any = None) -> Self:
        """Draw the settings from the best down. Each is named by the columns that tell them apart.

        Parameters
        ----------
        n_best : int, default=20
            The most settings to draw.
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        self
            The display.
        """
        check_number("n_best", n_best, low=1, integer=True)
        if not set(RANKING) <= set(names := column_labels(self.ranking)):
            raise ValueError(f"ranking must be a result of rank_settings, which has {RANKING}.")
        table = pd.DataFrame(dict(zip(names, column_arrays(self.ranking), strict=True)))
        table = table.sort_values("difference", key=abs, kind="stable")[:n_best]
        settings = table.drop(columns=RANKING)
        if (differs := settings.nunique() > 1).any():
            settings = settings.loc[:, differs]
        labels = [_describe(row) for row in settings.itertuples(index=False)]

        size = (6.4, 1.2 + INCHES_PER_SETTING * len(table))
        self.ax_ = ax or pyplot().subplots(figsize=size, layout="constrained")[1]
        self.figure_ = self.ax_.figure
        places = np.arange(len(table))
        colors = np.where((table["lower"] <= 0) & (table["upper"] >= 0), "C0", "0.6").tolist()
        self.ax_.axvline(0, color="0.3", linewidth=0.8)
        self.ax_.hlines(places, table["lower"], table["upper"], colors=colors, linewidth=2)
        self.ax_.scatter(table["difference"], places, c=colors, zorder=3)
        label_axis(self.ax_.yaxis, ", ".join(map(str, settings.columns)), labels)
        self.ax_.set(xlabel="Difference from the best mean", ylim=(len(table) - 0.4, -0.6))
        chances = [f"{chance:.0%}" for chance in table["probability_best"]]
        label_axis(self.ax_.secondary_yaxis("right").yaxis, "Chance to be best", chances)
        return self


def _describe(row: tuple[Any, ...]) -> str:
    cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
    return textwrap.shorten(", ".join(cells), LONGEST_LABEL, placeholder=" ...")


class PropagationDisplay:
    """The distribution of the mean response, and the probability that it exceeds each value.

    Draw it by ``PropagationDisplay(propagation).plot()``.

    Parameters
    ----------
    propagation : Propagation
        The result of `propagate`.

    Attributes
    ----------
    figure_ : matplotlib Figure
        What `plot` drew in.
    axes_ : ndarray of shape (2,)
        The histogram, and the probabilities on a scale that stretches both tails.

    Examples
    --------
    >>> from sklearn_mono.inspection import PropagationDisplay, propagate
    >>> area = propagate(lambda X: X[:, 0] * X[:, 1], [(1, 2), (1, 3)], random_state=0)
    >>> PropagationDisplay(area).plot().axes_.shape
    (2,)
    """

    def __init__(self, propagation: Propagation) -> None:
        self.propagation = propagation

    def plot(self, *, name: str | None = None, ax: Any = None) -> Self:
        """Draw both panels, with bands for the intervals.

        Parameters
        ----------
        name : str, default=None
            That of the response.
        ax : pair of matplotlib Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        self
            The display.
        """
        result = self.propagation
        if ax is None:
            ax = pyplot().subplots(1, 2, figsize=(8.4, 3.4), layout="constrained")[1]
        if np.size(ax) != 2:
            raise ValueError(f"ax has {np.size(ax)} axes. Give 2.")
        left, right = self.axes_ = np.ravel(ax)
        self.figure_ = left.figure
        levels = ndtr(TAIL_SCORES)
        quantiles, band = result.quantile(levels), f"{100 * result.coverage:.10g}% interval"

        span = result._limits if result._is_chance else result.quantile([0.001, 0.999])
        left.hist(result._values, N_BINS, range=tuple(span), weights=result._weights, alpha=0.5)
        left.axvline(result.mean, color="C1", label=f"Mean {result.mean:.4g}")
        left.axvspan(*result.mean_interval, color="C1", alpha=0.3, linewidth=0, label=band)
        left.set(ylabel="Probability", yscale="log" if result._is_chance else "linear")

        right.plot(quantiles, 1 - levels, label="Estimate")
        ends = result.quantile_interval(levels).T
        right.fill_betweenx(1 - levels, *ends, alpha=0.25, linewidth=0, label=band)
        right.set(yscale="logit", ylabel="Probability of exceeding")
        ticks = [0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999]
        right.set_yticks(ticks, map(str, ticks))
        right.minorticks_off()
        right.grid(alpha=0.3)
        for panel in self.axes_:
            label_axis(panel.xaxis, name or ("Chance" if result._is_chance else "Mean response"))
            panel.legend(fontsize="small", loc="upper right")
        return self


class CalibrationDisplay:
    """Each input's posterior before its prior, and below them the draws of each pair of inputs.

    A ridge shows a combination of inputs that the observations do not settle. Draw it by
    ``CalibrationDisplay(calibration).plot()``.

    Parameters
    ----------
    calibration : Calibration
        The result of `inverse.calibrate`.

    Attributes
    ----------
    figure_ : matplotlib Figure
        What `plot` drew in.
    axes_ : ndarray of shape (n_inputs, n_inputs)
        The panels. Those above the diagonal are hidden.

    Examples
    --------
    >>> from sklearn_mono.inspection import CalibrationDisplay
    >>> from sklearn_mono.inverse import calibrate
    >>> area = [(lambda X: X[:, 0] * X[:, 1], 3.0, 0.1)]
    >>> CalibrationDisplay(calibrate(area, [(1, 2), (1, 3)], random_state=0)).plot().axes_.shape
    (2, 2)
    """

    def __init__(self, calibration: Any) -> None:
        self.calibration = calibration

    def plot(self, *, features: list[str] | None = None, ax: Any = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        features : list of str, default=None
            The inputs to draw; by default the first six that are not fixed.
        ax : square array of matplotlib Axes, default=None
            A row and a column for each input; by default a new figure.

        Returns
        -------
        self
            The display.
        """
        prior, draws = self.calibration._prior, self.calibration.draws
        names = list(prior.columns[:MOST_INPUTS] if features is None else np.ravel(features))
        if not names or not set(names) <= set(prior):
            raise ValueError(f"features must list some of {list(prior)}; got {features!r}.")
        n = len(names)
        if ax is None:
            size = (1.6 + INCHES_PER_PANEL * n, 1.2 + INCHES_PER_PANEL * n)
            ax = pyplot().subplots(n, n, figsize=size, layout="constrained")[1]
        if np.size(ax) != n * n:
            raise ValueError(f"ax has {np.size(ax)} axes. Give {n} rows of {n}.")
        self.axes_ = np.reshape(ax, (n, n))
        self.figure_ = self.axes_[0, 0].figure
        rng = np.random.default_rng(0)
        margins = [_Margin(str(name), prior[name], draws[name], rng) for name in names]
        for (i, j), panel in np.ndenumerate(self.axes_):
            if j > i:
                panel.set_visible(False)
                continue
            if i == j:
                margins[j].draw_histograms(panel)
            else:
                panel.plot(margins[j].dots, margins[i].dots, ".", markersize=2, alpha=0.4)
                margins[i].dress(panel, "y", is_named=j == 0)
            margins[j].dress(panel, "x", is_named=i == n - 1)
        handles, labels = self.axes_[0, 0].get_legend_handles_labels()
        (self.figure_ if n > 1 else self.axes_[0, 0]).legend(handles, labels, loc="upper right")
        return self


class _Margin:
    """One input of a calibration, on an axis that holds its prior and its posterior."""

    def __init__(
        self, name: str, prior: pd.Series, draws: pd.Series, rng: np.random.Generator
    ) -> None:
        self.name = name
        both = pd.concat([prior, draws])
        self.levels = None
        if both.dtype.kind not in "if":
            both, self.levels = pd.factorize(both, sort=True)
        values = np.asarray(both, dtype=float)
        self.prior, self.draws = np.split(values, [len(prior)])
        low, high = values.min(), values.max()
        is_whole = (values % 1 == 0).all() and high - low < N_BINS
        median, top = np.quantile(self.prior, [0.5, 0.99])
        self.is_log = bool(low > 0 and top > SKEWED * median and not is_whole)
        self.edges: Vector = (np.geomspace if self.is_log else np.linspace)(low, high, N_BINS + 1)
        self.dots = self.draws
        if is_whole:
            self.edges = np.arange(low - 0.5, high + 1)
            self.dots = self.draws + rng.uniform(-0.3, 0.3, len(draws))

    def draw_histograms(self, panel: Any) -> None:
        """Show the shares of the prior and of the posterior in each bin."""
        for values, label, color in [(self.prior, "Prior", "0.7"), (self.draws, "Posterior", "C0")]:
            shares = np.histogram(values, self.edges)[0] / len(values)
            panel.stairs(shares, self.edges, fill=True, label=label, color=color, alpha=0.7)
        panel.set_yticks([])

    def dress(self, panel: Any, which: str, *, is_named: bool) -> None:
        """Scale the "x" or the "y" axis of a panel, and name it if it is an outer one."""
        scale = "log" if self.is_log else "linear"
        panel.set(**{f"{which}scale": scale, f"{which}lim": self.edges[[0, -1]]})
        label_axis(getattr(panel, f"{which}axis"), self.name * is_named, self.levels)
        panel.tick_params(which, labelbottom=is_named, labelleft=is_named)
        panel.tick_params(which, which="minor", labelbottom=False, labelleft=False)
