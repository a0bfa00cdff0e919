import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from sklearn_mono import CountRegressor, HeteroskedasticProbit
from sklearn_mono.datasets import make_repair_shift
from sklearn_mono.datasets._repair_shift import CREWS, N_JOBS, _schedule


def test_equal_jobs_finish_in_rounds():
    times = _schedule(np.ones((1, N_JOBS)), np.ones((3, 1, N_JOBS)), "A", "pooled", 75, "low")
    rounds = np.arange(N_JOBS) // 2
    assert_allclose(np.vstack(times), np.array([rounds, rounds + 1]) / CREWS["A"][1])


def test_the_outputs_are_as_the_published_ones_are_described():
    (X, work), (_, success), (_, urgent) = (
        make_repair_shift(output, n_replications=1000, random_state=0, return_X_y=True)
        for output in ["work", "success", "urgent"]
    )
    assert len(np.unique(X, axis=0)) == 48
    assert np.corrcoef(work.reshape(48, -1)).mean() > 0.2
    assert [work.mean(), work.std()] == pytest.approx([21.0, 6.0], rel=0.08)
    assert LinearRegression().fit(X, work).score(X, work) == pytest.approx(0.066, abs=0.015)
    probit = HeteroskedasticProbit(scale_features=[]).fit(X, success)
    assert probit.score(X, success) == pytest.approx(0.71, abs=0.03)
    assert urgent.mean() == pytest.approx(3.5, abs=0.2)
    assert CountRegressor("quasi_poisson").fit(X, urgent).dispersion_ < 0.13


def test_frames_carry_the_names():
    X, y = make_repair_shift(n_replications=2, return_X_y=True, as_frame=True)
    assert (X.columns[-1], y.name, len(y)) == ("skill_medium", "work", 96)
