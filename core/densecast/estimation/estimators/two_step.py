"""Each asset's margin by normal quasi-likelihood, then the dynamics and the density together."""

import numpy as np

from densecast.arrays import Array
from densecast.estimation.estimators.second_step import fit_second_step
from densecast.estimation.likelihood import Likelihood
from densecast.estimation.solution import Solution, Stage, unconverged
from densecast.estimation.window import WholeLikelihood, Window, WindowMargins
from densecast.numerics.optimise.space import Space
from densecast.wording import listed


def two_step(window: Window) -> Solution:
    margin_points, margins, failed = first_step(window)
    dynamics = window.structure.dynamics
    likelihood = Likelihood(dynamics, margins.residuals, window.work)
    density, maximum, lead = fit_second_step(likelihood, window.structure.density)
    window.choose(density)
    dynamics_point = maximum.point[: len(dynamics.space)]
    targets, whole = likelihood.targets(dynamics_point), WholeLikelihood(window)
    return Solution(
        np.concatenate([margin_points.ravel(), maximum.point]),
        margins,
        targets,
        maximum.value + float(dynamics.penalty(dynamics_point, targets) or 0.0),
        [Stage(margin_points.size, Space.product(dynamics.space, density.space), whole)],
        failed + unconverged("the dynamics and density", maximum.ending),
        lead,
    )


def first_step(window: Window) -> tuple[Array, WindowMargins, list[str]]:
    """The margins' points, what they make of the window, and which of them did not converge."""
    structure, work = window.structure, window.work
    work.phase(0.15, ticks=len(structure.assets) / 2)
    points, endings = structure.margin.fit(window.returns, window.regressor, work.threads, work.tick)
    failed = []
    for ending in sorted(set(endings)):
        assets = [asset for asset, own in zip(structure.assets, endings, strict=True) if own is ending]
        failed += unconverged(f"the mean and volatility of {listed(assets)}", ending)
    work.phase(0.6, ticks=40 * (1 + len(structure.dynamics.space) + len(structure.density.space)))
    return points, window.margins(points), failed
