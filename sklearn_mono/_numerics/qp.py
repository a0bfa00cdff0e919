"""The package's one wrapper of OSQP."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_mono._typing import Matrix, Vector


@dataclass(frozen=True)
class QPSolution:
    """The last iterate. It is finite even for an infeasible problem, so read `solved`."""

    x: Vector
    solved: bool


def solve_qp(
    P: Matrix | Any,
    q: Vector,
    A: Matrix | Any,
    lower: Vector,
    upper: Vector,
    *,
    tol: float = 1e-10,
    max_iter: int = 20_000,
) -> QPSolution:
    """Minimise x'Px / 2 + q'x subject to lower <= Ax <= upper, with dense or sparse matrices.

    The tolerance is absolute, so scale the problem to order one.
    """
    import osqp

    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        sparse.csc_matrix(sparse.triu(sparse.coo_array(P))),  # OSQP misreads a lower triangle
        np.array(q),
        sparse.csc_matrix(A),
        np.array(lower),
        np.array(upper),
        eps_abs=tol,
        eps_rel=tol,
        max_iter=max_iter,
        polishing=False,  # it mostly fails on these degenerate problems, and prints
        verbose=False,
    )
    result = solver.solve(raise_error=False)
    return QPSolution(np.array(result.x), result.info.status == "solved")
