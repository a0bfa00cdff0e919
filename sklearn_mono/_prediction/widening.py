"""What the usual errors of a likelihood leave out, and the intervals of its mean must hold.

Those errors are the ones that other software reports, so a summary keeps them. They count the
copies of a run as further runs, take a variance that few runs have measured as known, and believe a
family that states its own variance.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inputs.design_points import dense_ranks, group_rows
from sklearn_mono._typing import Indices, Vector


@dataclass(frozen=True)
class Widening:
    """A factor on the standard errors, and the degrees of freedom that they then have."""

    factor: float
    df: float
    dispersion: float = 1.0  # the variance of a run, over that of its family as it was fitted

    @classmethod
    def of(
        cls,
        point: Indices,
        y: Vector,
        weights: Vector,
        replication: Indices | None,
        n_parameters: int,
        df: float,
        *,
        estimated: float = 0.0,
        pearson: float = 0.0,
    ) -> "Widening":
        """Correct errors on `df` degrees of freedom, which are clustered by two or more labels.

        `estimated` is the share of a run's variance that rests on a fitted dispersion. If there is
        none, `pearson` is the runs' mean squared Pearson residual.
        """
        total = n_runs = float(weights.sum())
        n_labels = 0 if replication is None else int(replication.max()) + 1
        if replication is not None:
            cells = np.column_stack([point, replication if n_labels > 1 else dense_ranks(y)])
            n_runs = len(group_rows(cells)[0])
        left = n_runs - n_parameters
        if left < 1:
            return cls(1.0, df)
        dispersion = max((1.0 if estimated else pearson) * n_runs / left, 1.0)
        if n_labels > 1:
            # Clustering pays for the slopes only if each replication runs the whole design.
            if n_runs >= (point.max() + 1) * n_labels:
                return cls(1.0, df, dispersion)
            return cls(np.sqrt((n_runs - 1) / left), min(df, left), dispersion)
        # By Satterthwaite's rule, only the estimated share of a variance is in doubt.
        if estimated:  # finite degrees of freedom have paid for the parameters already
            counted = total if np.isinf(df) else max(total - n_parameters, left)
            return cls(np.sqrt(counted / left), min(df, left) / estimated**2, dispersion)
        df = left / (1 - 1 / dispersion) ** 2 if dispersion > 1 else df
        return cls(np.sqrt(dispersion * total / n_runs), df, dispersion)
