"""Every size that is refused, with its remedy, and the blocks in which large work is done.

A limit is here only if the work beyond it would exhaust memory or take hours. It is checked before
anything of that size is allocated.
"""

from collections.abc import Iterator
from dataclasses import dataclass

# Entries of a temporary array.
MEMORY_BLOCK = 2**21  # 16 MiB: large enough for BLAS, and small beside any data that need blocks
PRODUCT_BLOCK = 2**16  # for a product of matrices that is used at once, from the cache
CACHE_BLOCK = 2**14  # for chains of elementwise operations, which should stay in the cache


def blocks(n_rows: int, width: int = 1, entries: int = MEMORY_BLOCK) -> Iterator[slice]:
    """Cut rows of `width` entries into slices that hold at most `entries`, or one row."""
    step = max(1, entries // max(width, 1))
    return (slice(start, start + step) for start in range(0, n_rows, step))


@dataclass(frozen=True)
class Limit:
    """The `most` of some `unit` that is accepted, and what to do about more."""

    most: float
    unit: str
    remedy: str

    def check(self, size: float, subject: str) -> None:
        """Refuse a size. `subject` begins the sentence, as in "This quadratic has"."""
        if size > self.most:
            raise ValueError(
                f"{subject} {size:,.0f} {self.unit}, over the limit of {self.most:,.0f}. "
                f"{self.remedy}"
            )


# Tables and results

DENSE_ENTRIES = Limit(
    250_000_000,
    "entries as a dense table",
    "Use fewer rows at a time, or merge rare levels with OneHotEncoder's max_categories.",
)
SAMPLED_VALUES = Limit(2**28, "values", "Ask for fewer samples, or use predict_interval.")
CORRELATED_OUTPUTS = Limit(5_000, "outputs", "If they are a curve, give its positions as grid.")
DIRECTION_INPUTS = Limit(
    3_000, "inputs", "State the signs in monotonic_cst, or select the inputs that matter."
)

# Quadratics

QUADRATIC_TERMS = Limit(
    5_150,  # a full quadratic in 100 inputs
    "terms",
    "List the interactions that matter, set interactions=None, or merge rare levels.",
)
BASIS_TERMS = Limit(QUADRATIC_TERMS.most, "terms", "Use a smaller basis, or merge rare levels.")
INTERVAL_ENTRIES = Limit(
    1e8, "entries", "For intervals, fit fewer terms or a sample of the points."
)
POSTERIOR_TERMS = Limit(
    1_000,
    "terms to sample",
    'List the interactions that matter, or use ConstrainedQuadraticRegressor(alpha="auto").',
)
POSTERIOR_VALUES = Limit(2**25, "values", "Lower n_draws or n_chains.")  # held in several copies


# Isotonic regression

_FEWER_POINTS = "Round the inputs so that rows merge, or use ConstrainedQuadraticRegressor."
ORDERED_POINTS_IN_THREE = Limit(1_000_000, "design points", _FEWER_POINTS)
ORDERED_POINTS = Limit(500_000, "design points", _FEWER_POINTS)  # in four or more inputs
ORDER_EDGES = Limit(2**28, "stored comparisons", _FEWER_POINTS)  # a gibibyte
GUIDE_TERMS = Limit(
    600, "terms", 'Use interpolation="midpoint", fewer inputs, or factors with fewer levels.'
)
CORRELATED_POINTS = Limit(
    3_000, "points", 'Use variances alone, or the estimator\'s covariance="shrunk".'
)


# Gaussian processes

INTERPOLATED_POINTS = Limit(
    10_000,
    "design points",
    "Fit a subset, or let the default model learn the noise, which it does on far more points.",
)
PROCESS_POINTS = Limit(
    2_000_000,
    "design points",
    "Fit a subset, or use IsotonicPartialOrderRegressor or ConstrainedQuadraticRegressor.",
)
PROCESS_INPUTS = Limit(1_000, "inputs", "Select the inputs that matter, and merge rare levels.")
GIVEN_SLOPES = Limit(3_000, "slopes", 'Give fewer points, or use "auto".')
HELD_BY_DRAWS = Limit(2**28, "values", 'Lower n_particles, or leave it at "auto".')
HELD_BY_PARTICLES = Limit(2**27, "values", 'Lower n_particles, or use inference="ep".')
REPEATED_RUNS = Limit(10**7, "runs", "Divide the weights by a common factor, and round them.")


# Covariances, EGLS and the probit

COVARIANCE_ENTRIES = Limit(10_000**2, "entries", 'Use covariance="diagonal".')
JACKKNIFE_WORK = Limit(2e12, "operations", 'Use std_errors="plugin".')  # about a minute
LINEAR_TERMS = Limit(10_000, "terms", "Merge rare levels, or select the inputs that matter.")


# Counts and mixtures

LARGEST_COUNT = Limit(
    1e14,  # floats soon cannot tell a count from its neighbours
    "events in one run",
    "Count in larger units, or model log(y) as a continuous response.",
)
BOUNDED_COUNT = Limit(
    10**7,
    "as a max_count",
    'Counts this fine are continuous: fit family="gaussian" to logit((y + 0.5) / (max_count + 1)).',
)
PROBABILITIES = Limit(2**27, "probabilities", "Ask for fewer counts, or fewer rows at a time.")
MIXTURE_PARAMETERS = Limit(1_000, "parameters", "Use fewer components or mean_features.")
MIXTURE_SCORES = Limit(
    5e8, "parameters times rows", "Use fewer components or mean_features, or fewer rows."
)


# Designs, inverse models, inspection and data sets

_USE_SOBOL = "For a design of this size, scipy.stats.qmc.Sobol fills a box well."
COSTLY_DESIGN_POINTS = Limit(1_000, "points", _USE_SOBOL)  # of minimax and variance designs
DECISION_RUNS = Limit(200, "points", "Run a smaller batch, refit the models, and ask again.")
DESIGN_INPUTS = Limit(1_000, "inputs", _USE_SOBOL)
DESIGN_DISTANCES = Limit(5e9, "coordinates of pairs of runs to compare", _USE_SOBOL)
COVERING_COORDINATES = Limit(100_000, "coordinates", "Use maximin_design(latin=True).")
DESIGN_TERMS = Limit(500, "terms", "Lower the degree, or use a maximin design.")
DESIGN_EXCHANGES = Limit(
    2e10, "operations in each round of exchanges", "Ask for fewer points, and replicate them."
)
TWO_PHASE_RUNS = Limit(5_000, "runs", _USE_SOBOL)
SIMULATED_RUNS = Limit(2_000_000, "runs", "Simulate fewer rows or replications at a time.")
SMOOTHER_POINTS = Limit(
    5_000,
    "design points",
    "Pass regressors that scale as forward and inverse, such as ConstrainedQuadraticRegressor or "
    "HistGradientBoostingRegressor.",
)
LEVEL_COMBINATIONS = Limit(
    1_000, "combinations of levels", "Hold some factors with fixed, or list fewer levels in bounds."
)
LINE_PREDICTIONS = Limit(1e9, "predictions", "Lower n_steps, or pass a sample of the rows of X.")
SOBOL_INPUTS = Limit(200, "inputs", "Fit a model to the inputs that may matter.")
PANEL_ROWS = Limit(
    30, "rows of panels", "Plot one output at a time, or fit them as a curve with a grid."
)
UNCERTAIN_INPUTS = Limit(SOBOL_INPUTS.most, "uncertain inputs", "Fix those that matter little.")
CALIBRATION_DRAWS = Limit(200_000, "draws", "Ask for fewer, or join those of several seeds.")
RANKED_SETTINGS = Limit(1_000, "rows", "Rank those of the best predictions, or call best_setting.")
CORRELATION_CELLS = Limit(2_000**2, "cells", "Plot a subset of the runs.")
SLOPE_TEST_WORK = Limit(
    1e12, "operations", "Test fewer signs at a time, or drop the inputs that do not matter."
)
RUN_LENGTH = Limit(20_000_000, "arrivals", "Make shorter runs, and more replications.")
DATASET_ARRIVALS = Limit(1e10, "arrivals", "Make fewer or shorter runs.")
