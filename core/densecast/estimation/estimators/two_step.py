"""Each asset's margin by normal quasi-likelihood, then the dynamics and the density together."""

import numpy as np

from densecast.arrays import Array
from densecast.estimation.estimators.second_step import fit_second_step
from densecast.estimation.likelihood import Likelihood
from densecast.estimation.solution import Solution, Stage
from densecast.estimation.window import Margins, WholeLikelihood, Window
from densecast.margins.quasi_likelihood import fit_margins
from densecast.numerics.optimise.space import Space
from densecast.wording import listed


def two_step(window: Window) -> Solution:
    margin_points, margins, unconverged = first_step(window)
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
        unconverged if maximum.converged else [*unconverged, "the dynamics and density"],
        lead,
    )


def first_step(window: Window) -> tuple[Array, Margins, list[str]]:
    """The margins' points, what they make of the window, and which of them did not converge."""
    structure, work = window.structure, window.work
    work.phase(0.15, ticks=len(structure.assets) / 2)
    points, converged = fit_margins(
        structure.margin, window.returns, window.regressor, work.threads, work.tick
    )
    failed = [asset for asset, ended in zip(structure.assets, converged, strict=True) if not ended]
    work.phase(0.6, ticks=40 * (1 + len(structure.dynamics.space) + len(structure.density.space)))
    return points, window.margins(points), [f"the mean and volatility of {listed(failed)}"] if failed else []
