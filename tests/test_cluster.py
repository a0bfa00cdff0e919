"""A dask cluster on this machine gives the serial results."""

import os

import pytest
from dask.distributed import Client
from joblib import parallel_config
from threadpoolctl import threadpool_info

from examples.cluster import local_cluster, study
from sklearn_mono._numerics.parallel import parallel_map


@pytest.fixture(scope="module")
def client():
    with local_cluster() as cluster, Client(cluster) as client:
        yield client


def test_the_cluster_gives_the_serial_results_on_one_blas_thread_per_worker(client):
    def threads(_=None):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        return os.getpid(), max(pool["num_threads"] for pool in pools)

    with parallel_config(backend="dask"):
        distributed = study(n_jobs=-1)
        tasks = parallel_map(threads, range(8), n_jobs=-1)
    assert distributed == pytest.approx(study(n_jobs=None), rel=1e-9)
    assert len(distributed) == 7
    assert set(tasks) <= set(client.run(threads).values())
    assert {count for _, count in client.run(threads).values()} == {1}
