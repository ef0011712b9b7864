"""Kernels give the same bits in the process that compiled them as in one that loaded them."""

import os
import subprocess
import sys

import pytest

FIGURES = """
import numpy as np, densecast
rng = np.random.default_rng(0)
values = rng.standard_t(6, (400, 3)) + rng.standard_t(6, (400, 1))
for spec in ("default", "dcc", "factor"):
    fit = densecast.fit(values, spec, std_errors=False)
    print([each.value for each in fit.parameters])
    print([fit.risk([1, 2, 3], horizon=rows, paths=1000).es.tolist() for rows in (1, 3)])
"""


@pytest.mark.slow
def test_new_and_cached_machine_code_give_the_same_bits(tmp_path):
    command, environment = [sys.executable, "-c", FIGURES], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    new, cached = (subprocess.check_output(command, env=environment, text=True) for _ in range(2))
    assert len(new.splitlines()) == 6
    assert new == cached
