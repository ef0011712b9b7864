"""Imports that the manual has shown, and what must load without the compiler."""

import subprocess
import sys

import pytest

import densecast


def test_the_longer_paths_give_the_same_classes():
    from densecast.errors import InputError
    from densecast.tables import Limits

    assert (InputError, Limits) == (densecast.InputError, densecast.Limits)


@pytest.mark.parametrize(
    "module",
    ["densecast.spec", "densecast.tables", "densecast_service.client", "densecast_service.cli.commands"],
)
def test_it_loads_without_the_compiler(module):
    code = f"import sys, {module}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
