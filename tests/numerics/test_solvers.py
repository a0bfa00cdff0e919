import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from sklearn_mono._numerics.active_set import project_on_cone
from sklearn_mono._numerics.qp import solve_qp
from tests.support import generators


@given(generators)
def test_both_solvers_project_on_a_cone(rng):
    normals, target = rng.normal(size=(rng.integers(1, 14), 5)), rng.normal(size=5)
    expected = target + nnls(normals.T, -target)[0] @ normals

    def violated(point):
        return normals[(normals @ point).argmin()] if (normals @ point).min() < -1e-12 else None

    point, converged = project_on_cone(target, violated, max_iter=100)
    assert converged
    assert_allclose(point, expected, atol=1e-9)
    zeros = np.zeros(len(normals))
    result = solve_qp(np.eye(5), -target, normals, zeros, zeros + np.inf)
    assume(result.solved)  # OSQP gives up on about one cone in 500, and says so
    assert_allclose(result.x, expected, atol=1e-6)


def test_an_infeasible_programme_is_reported_in_silence(capfd):
    assert not solve_qp(np.eye(1), [0.0], np.ones((2, 1)), [1, -np.inf], [np.inf, 0]).solved
    assert capfd.readouterr() == ("", "")


ENDLESS_SOLVES = """
import os, signal, threading, time
import numpy as np, osqp
from sklearn_mono._numerics.qp import solve_qp

signal.signal(signal.SIGINT, signal.default_int_handler)
started, solve = threading.Event(), osqp.OSQP.solve

def endless(self, **options):
    self.update_settings(check_termination=0, max_iter=10**9, time_limit=seconds)
    started.set()
    return solve(self, **options)

def project():
    solve_qp(np.eye(2), np.ones(2), np.eye(2), np.zeros(2), np.ones(2))

def press():
    started.wait()
    time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGINT)

osqp.OSQP.solve, seconds = endless, 0.2
threads = [threading.Thread(target=project) for _ in range(2)]
for thread in threads:
    thread.start()
    time.sleep(0.05)
for thread in threads:
    thread.join()
started.clear()
seconds = 10
threading.Thread(target=press).start()
try:
    project()
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_stops_a_solve_even_after_solves_in_threads():
    output = subprocess.check_output([sys.executable, "-c", ENDLESS_SOLVES], text=True, timeout=100)
    assert "stopped" in output.split()
