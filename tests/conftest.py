import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """The tests run side by side, on matrices too small to gain from threads."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def global_seed():
    """Fix what random_state=None draws, as in some of scikit-learn's checks."""
    np.random.seed(0)  # noqa: NPY002
