import numpy as np
import pytest
from joblib import parallel_config
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_mono._numerics.parallel import parallel_map, spawn_generators


def blas_threads(_=None):
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng])
def test_one_seed_gives_one_result_for_any_number_of_jobs(seed):
    def draws(n_jobs):
        return parallel_map(lambda rng: rng.random(), spawn_generators(seed(3), 5), n_jobs=n_jobs)

    with parallel_config(backend="threading"):
        assert draws(1) == draws(2)
    assert len(set(draws(1))) == 5


def test_tasks_have_one_blas_thread_and_the_caller_keeps_its_own():
    with threadpool_limits(2), parallel_config(backend="threading"):
        before = blas_threads()
        assert parallel_map(blas_threads, range(8), n_jobs=3) == [1] * 8
        assert blas_threads() == before


def test_only_verbose_shows_a_bar(capsys):
    assert parallel_map(abs, [-1, 2]) == [1, 2]
    assert capsys.readouterr() == ("", "")
    assert parallel_map(abs, [-1, 2], verbose=1, description="Starts") == [1, 2]
    assert "Starts" in capsys.readouterr().err
