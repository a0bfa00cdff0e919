import numpy as np
from numpy.testing import assert_allclose

from sklearn_mono.datasets import make_repair_shift
from sklearn_mono.datasets._repair_shift import N_JOBS, _finish_times


def test_equal_jobs_finish_in_rounds():
    finish = _finish_times(np.ones((1, N_JOBS)), np.ones((3, 1, N_JOBS)), "A", "pooled", 75, "low")
    assert_allclose(finish[0], (np.arange(N_JOBS) // 2 + 1) / 1.7)


def test_the_outputs_are_of_the_papers_kinds():
    work, success, urgent = (
        make_repair_shift(output, random_state=0) for output in ["work", "success", "urgent"]
    )
    assert len(np.unique(work.data, axis=0)) == 48
    assert np.corrcoef(work.target.reshape(48, 200)).mean() > 0.2
    assert set(success.target) == {0, 1}
    assert urgent.target.max() == 5
    assert urgent.target.var() < urgent.target.mean() / 2


def test_frames_carry_the_names():
    X, y = make_repair_shift(n_replications=2, return_X_y=True, as_frame=True)
    assert (X.columns[-1], y.name, len(y)) == ("skill_medium", "work", 96)
