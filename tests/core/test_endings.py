"""A search that gives up says why."""

import numpy as np
import pytest

import densecast
from densecast.margins.garch import GJR
from densecast.numerics.autodiff import plain, record
from densecast.numerics.optimise.maximise import maximise
from densecast.numerics.optimise.search import Ending
from densecast.numerics.optimise.space import Space


def misleading(point):
    """Its gradient points downhill."""
    return record(-(plain(point) ** 2).sum(), (point,), lambda bar: (2 * bar * plain(point),))


@pytest.mark.parametrize(
    ("objective", "ending"),
    [
        (lambda x: -(x * x).sum(), Ending.CONVERGED),
        (lambda x: np.log(-x).sum(), Ending.BAD_START),
        (misleading, Ending.NO_DESCENT),
        (lambda x: np.log(x).sum(), Ending.OUT_OF_STEPS),
    ],
)
def test_a_search_names_its_ending(objective, ending):
    with np.errstate(all="ignore"):
        found = maximise(objective, Space.box([-np.inf], [np.inf]), np.ones(1), observations=1e-290)
    assert (found.ending, found.converged) == (ending, ending is Ending.CONVERGED)


def test_the_reason_reaches_the_warning(monkeypatch):
    search = GJR.search
    monkeypatch.setattr(GJR, "search", lambda *problem: search(*problem)._replace(endings=endings))
    endings = [Ending.NO_DESCENT, Ending.CONVERGED, Ending.OUT_OF_STEPS]
    fit = densecast.fit(np.random.default_rng(0).standard_normal((300, 3)))
    [warning] = (each for each in fit.warnings if each.code == "not-converged")
    assert not fit.converged
    assert f"'asset_1' ({Ending.NO_DESCENT.reason})" in warning.message
    assert f"'asset_3' ({Ending.OUT_OF_STEPS.reason})" in warning.message
    assert "asset_2" not in warning.message
