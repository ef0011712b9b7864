import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """On small matrices and a busy machine, BLAS threads make the plain versions ten times slower."""
    with threadpool_limits(1):
        yield
