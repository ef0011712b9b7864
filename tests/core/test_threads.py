"""Fits that overlap run on one BLAS thread, and give the host its own count back."""

import subprocess
import sys

import pytest

# In a process of its own, since the other tests hold a limit.
SCRIPT = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from threadpoolctl import ThreadpoolController
import densecast

blas = ThreadpoolController().select(user_api="blas")
def counts():
    return [library.get_num_threads() for library in blas.lib_controllers]
setter = threading.Thread(target=lambda: blas.limit(limits=3))
setter.start(), setter.join()

returns = np.random.default_rng(0).standard_normal((300, 2))
densecast.fit(returns, "ccc")
before, seen = counts(), set()
started, resume = [threading.Event(), threading.Event()], [threading.Event(), threading.Event()]

def fit(which):
    def progress(share):
        if share < 1:
            started[which].set()
            assert resume[which].wait(60)
            seen.update(counts())
            if which == 1 and sys.argv[2] == "cancelled":
                raise InterruptedError
    densecast.fit(returns, "ccc", progress=progress)

pools, fits = [ThreadPoolExecutor(1), ThreadPoolExecutor(1)], []
for which, pool in enumerate(pools):
    fits.append(pool.submit(fit, which))
    assert started[which].wait(60)
for which in map(int, sys.argv[1]):
    resume[which].set()
    error = fits[which].exception()
    assert error is None or isinstance(error, InterruptedError), error
assert seen == {1}, seen
assert counts() == before, (counts(), before)
"""


@pytest.mark.parametrize(("order", "second"), [("01", "finished"), ("10", "finished"), ("01", "cancelled")])
def test_overlapping_fits_give_the_blas_threads_back(order, second):
    done = subprocess.run([sys.executable, "-c", SCRIPT, order, second], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
