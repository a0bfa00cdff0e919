"""Which inputs explain what was measured."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from sklearn_mono._inference.summary import PrintedTable
from sklearn_mono._inputs.domain import InputValues
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.settings import read_domain, refuse_strays, table_for
from sklearn_mono._limits import CALIBRATION_DRAWS, UNCERTAIN_INPUTS
from sklearn_mono._numerics.cube import sobol
from sklearn_mono._numerics.parallel import draw_seed, one_blas_thread, spawn_generators
from sklearn_mono._numerics.tempering import temper
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono._warn import warn
from sklearn_mono.inverse._observations import group_observations, read_measurements

N_PROBES = 64
N_PRIOR = 1024  # settings from the prior, for comparison
UNEXPLAINED = 1e-3  # the probability of the least misfit, under which no setting explains the data
FEW_EFFECTIVE = 0.2  # independent draws for each one that is asked for


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The result of `calibrate`. It prints as text, and as HTML in a notebook.

    Attributes
    ----------
    draws : pandas frame
        Settings from the posterior, with a column for every input.
    x : dict
        Their mean by name or, without names, by position. A factor has its likeliest level.
    n_effective : float
        About how many independent draws they are worth.
    """

    draws: pd.DataFrame
    x: dict[Any, Any]
    n_effective: float
    _prior: pd.DataFrame = field(kw_only=True)  # of the inputs that are not fixed

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the inputs that are numbers, with 95% intervals and the prior's deviation."""
        prior = self._prior.select_dtypes(["number", "bool"]).astype(float)
        draws = self.draws[prior.columns].astype(float)
        columns = {
            "mean": draws.mean(),
            "std": draws.std(),
            "lower": draws.quantile(0.025),
            "upper": draws.quantile(0.975),
            "prior_std": prior.std(),
        }
        return pd.DataFrame(columns).rename_axis("input")

    def __repr__(self) -> str:
        return self._printed().text()

    def _repr_html_(self) -> str:
        return self._printed().html()

    def _printed(self) -> PrintedTable:
        frame = self.to_frame()
        notes = []
        for name in self._prior.columns.drop(frame.index):
            shares = self.draws[name].value_counts(normalize=True).items()
            notes.append(f"{name}: {', '.join(f'{level} {p:.0%}' for level, p in shares)}")
        notes.append(
            f"The {len(self.draws):,} draws are worth {self.n_effective:,.0f} independent ones."
        )
        title = "The inputs given the observations, with 95% intervals"
        return PrintedTable(title, frame, dict.fromkeys(frame, "{:.4g}".format), notes)


def calibrate(
    observations: Any,
    bounds: Any,
    *,
    fixed: Any = None,
    n_draws: int = 1000,
    random_state: Any = None,
    verbose: int = 0,
) -> Calibration:
    """Find which inputs explain some measurements, as draws from their posterior.

    A value is the simulator's mean response plus a normal error, or else one of its runs. The
    model's own error is added, so a setting is not ruled out where the model knows little. The
    simulator itself is taken to be right. The draws come from sequential Monte Carlo.

    Parameters
    ----------
    observations : sequence of (model, value, std)
        A fitted model with intervals, or an exact function; what was measured; and the standard
        deviation of that measurement, or None if it is like one run. A model of several outputs
        takes arrays or dicts by name, with NaN for what was not observed. Values of one model
        share its error, and different models count as independent.
    bounds : sequence, or dict by name
        The prior of each input: a SciPy distribution, or uniform over (low, high), a `range`,
        `design.Levels` or a list of text. A factor that is left out takes all its levels.
    fixed : dict, default=None
        Inputs whose values are known.
    n_draws : int, default=1000
        The number of draws.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the draws.
    verbose : int, default=0
        1 counts the sampler's rounds in a progress bar.

    Returns
    -------
    Calibration
        A table that prints, with the frame `draws`, their mean `x` by name, `n_effective` and
        ``to_frame()``.

    Warns
    -----
    UserWarning
        If no setting explains the observations, or the draws are worth few independent ones.

    References
    ----------
    M. C. Kennedy and A. O'Hagan (2001). Bayesian calibration of computer models. Journal of the
    Royal Statistical Society B 63(3).

    N. Chopin (2002). A sequential particle filter method for static models. Biometrika 89(3).

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_mono import MonotoneGPRegressor
    >>> from sklearn_mono.inverse import calibrate
    >>> runs = pd.DataFrame({"rate": np.linspace(0, 2, 8)})
    >>> left = MonotoneGPRegressor(-1, random_state=0).fit(runs, np.exp(-runs["rate"]))
    >>> found = calibrate([(left, 0.5, 0.02)], {"rate": (0, 2)}, random_state=0)
    >>> round(found.x["rate"], 1), found.draws.shape
    (0.7, (1000, 1))
    """
    from tqdm.auto import tqdm

    check_number("n_draws", n_draws, low=1, integer=True)
    CALIBRATION_DRAWS.check(n_draws, "n_draws asks for")
    groups = group_observations(observations)
    known = [columns for surrogate, _ in groups for columns in surrogate.inputs_of_models]
    domain = read_domain(bounds, fixed, known)
    refuse_strays(domain, known)
    if not (n_inputs := int(domain.varies.sum())):
        raise ValueError("Every input is fixed, so there is nothing to calibrate. Free one.")
    UNCERTAIN_INPUTS.check(n_inputs, "bounds describe")
    (rng,) = spawn_generators(random_state, 1)
    prior = domain.quantiles(sobol(N_PRIOR, len(domain), rng))
    measured = []
    for surrogate, pairs in groups:
        probes = table_for(surrogate.columns, domain, prior[:N_PROBES].copy())
        measured.append(read_measurements(surrogate, pairs, probes, draw_seed(rng)))

    def weigh(scores: Matrix) -> Matrix:
        """Give a row of log-likelihoods, and one of misfits."""
        X = domain.at_scores(scores)
        parts = [m.weigh(table_for(m.surrogate.columns, domain, X.copy())) for m in measured]
        return np.sum(parts, axis=0)

    with one_blas_thread(), tqdm(desc="Rounds", disable=not verbose) as bar:
        particles = temper(lambda scores: weigh(scores)[0], n_inputs, int(n_draws), rng, bar.update)
        misfit = weigh(particles.points)[1].min()
    _warn_of_doubts(misfit, sum(len(m.values) for m in measured), particles.n_effective / n_draws)

    kept = particles[rng.permutation(np.arange(n_draws) * len(particles.logs) // n_draws)]
    X = domain.at_scores(kept.points)
    keys = domain.names if domain.named else range(len(domain))
    return Calibration(
        domain.write(X, "pandas"),
        {key: _center(own, x) for key, own, x in zip(keys, domain.inputs, X.T, strict=True)},
        kept.n_effective,
        _prior=domain.write(prior, "pandas").loc[:, domain.varies],
    )


def _center(values: InputValues, x: Vector) -> Any:
    """Take the mean of an input, or its likeliest value if it has no values between."""
    cells = values.cells(x)
    if values.is_factor or values.count == 1 or cells.dtype == bool:
        distinct, counts = np.unique(x, return_counts=True)
        return values.cells(distinct).tolist()[counts.argmax()]
    return float(x.mean())


def _warn_of_doubts(misfit: float, n_values: int, effective_share: float) -> None:
    if misfit > chdtri(n_values, UNEXPLAINED):
        warn(
            "No setting explains the observations: the best misses them by "
            f"{np.sqrt(misfit / n_values):.3g} standard deviations on average, so the draws mean "
            "little. Check the values and their std, widen the bounds, or revise the simulator."
        )
    elif effective_share < FEW_EFFECTIVE:
        warn(
            f"The draws are worth only {effective_share:.1%} as many independent ones, since the "
            "observations leave a very thin set of settings. Fix some inputs, or raise std."
        )
