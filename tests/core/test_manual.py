"""The Python examples in the manual run."""

import re
from pathlib import Path

import numpy as np
import pytest

import densecast
from densecast.dynamics import DYNAMICS
from densecast.dynamics.scalar import ScalarWeights
from tests.core.designs import market

ROOT = Path(__file__).resolve().parents[2]


def example(page):
    return re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


@pytest.mark.parametrize("page", ["README.md", "docs/library.md"])
def test_the_library_examples(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(example(page), names)
    assert 0 < names["portfolio"].var(0.99) < 0.1


def test_a_new_dynamics_is_one_class_and_one_registry_line(monkeypatch):
    names = {"np": np, "ScalarWeights": ScalarWeights}
    exec(example("docs/adding-a-model.md"), names)
    monkeypatch.setitem(DYNAMICS, "signs", names["Signs"])
    fit = densecast.fit(
        market(), {"dynamics": "signs", "density": "t", "estimator": "joint", "calibrate": True}
    )
    assert fit.converged
    assert fit.parameter("a").value > 2 * fit.parameter("a").std_error
    assert fit.risk([1, 1, 1], horizon=3, paths=2000).var[0] > fit.risk([1, 1, 1]).var[0]
