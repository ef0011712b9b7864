"""Every analytic gradient against central differences."""

import numpy as np
import pytest

from densecast.estimation import blocks, check_sample
from densecast.estimation.estimators import ESTIMATORS
from densecast.estimation.estimators.composite import PairLikelihood
from densecast.estimation.window import WholeLikelihood, Window
from densecast.estimation.work import Work
from densecast.model import structure_for
from densecast.numerics.autodiff import value_and_gradient
from tests.core.designs import DENSE_CASES, sample_for


def window_and_point(case, threads=1):
    """A point inside the bounds and away from the maximum, where the gradient is large."""
    sample = sample_for(case).last(203)
    structure = structure_for(check_sample(sample, DENSE_CASES[case]), sample.assets)
    window = Window(structure, sample, Work(threads))
    margins = np.tile(structure.margin.starts[0], (len(sample.assets), 1))
    dynamics = structure.dynamics.starts(window.margins(margins).residuals)[-1]
    point = np.concatenate([margins.ravel(), dynamics, structure.density.starts[0]])
    noise = np.random.default_rng(0).uniform(-1, 1, len(point))
    return window, point + 0.002 * noise * (np.abs(point) + structure.space.sizes)


def assert_gradient(objective, point, sizes):
    value, gradient = value_and_gradient(objective, point)
    steps = 1e-5 * (np.abs(point) + sizes)
    differences = np.array([objective(point + step) - objective(point - step) for step in np.diag(steps)])
    assert value == pytest.approx(objective(point), abs=1e-9)
    np.testing.assert_allclose(gradient * 2 * steps, differences, rtol=1e-5, atol=2e-11)


@pytest.mark.parametrize("case", [case for case in DENSE_CASES if case not in ESTIMATORS])
def test_the_whole_likelihood(case):
    window, point = window_and_point(case)
    assert_gradient(WholeLikelihood(window).total, point, window.structure.space.sizes)


@pytest.mark.parametrize("case", ["t", "cdcc", "snp", "diagonal_bekk"])
def test_blocks_and_threads_change_nothing(case, monkeypatch):
    window, point = window_and_point(case)
    value, gradient = value_and_gradient(WholeLikelihood(window).total, point)
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 2000)
    one, three = (
        value_and_gradient(WholeLikelihood(window_and_point(case, n)[0]).total, point) for n in (1, 3)
    )
    assert one[0] == three[0] == pytest.approx(value, rel=1e-13)
    np.testing.assert_array_equal(one[1], three[1])
    np.testing.assert_allclose(one[1], gradient, rtol=1e-9, atol=1e-9)


def test_the_likelihood_of_pairs():
    window, point = window_and_point("composite-cdcc-t")
    density = type(window.structure.density)(window.structure.spec, "AB")
    likelihood = WholeLikelihood(window, PairLikelihood, None, density)
    assert_gradient(likelihood.total, point, window.structure.space.sizes)
