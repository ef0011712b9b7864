"""Estimators that move all the parameters at once, from the two-step point."""

from dataclasses import replace

import numpy as np

from densecast.arrays import Array
from densecast.estimation.differences import free_directions, gradient_changes, invert_curvature
from densecast.estimation.estimators.two_step import two_step
from densecast.estimation.likelihood import Likelihood
from densecast.estimation.solution import Solution, Stage, unconverged
from densecast.estimation.window import WholeLikelihood, Window
from densecast.numerics.optimise.maximise import maximise, objective_at
from densecast.warnings import FitWarning

_STEP_REJECTED = FitWarning.of(
    "newton-step-rejected",
    "The joint Newton step left the bounds or lowered the likelihood, so this is the two-step fit. "
    "The estimator 'joint' climbs all the way.",
)


def joint(window: Window) -> Solution:
    """Maximum likelihood."""
    start = two_step(window)
    space = window.structure.space
    window.work.phase(0.85, ticks=10 * len(space) + 10)
    maximum = maximise(WholeLikelihood(window).total, space, start.point, window.returns.size)
    return replace(_moved(window, start, maximum.point), unconverged=unconverged("the model", maximum.ending))


def one_newton(window: Window) -> Solution:
    """One Newton step on the joint likelihood. Parameters on a bound stay there."""
    start = two_step(window)
    space, total = window.structure.space, WholeLikelihood(window).total
    window.work.phase(0.75, ticks=len(space) + 1)
    directions = free_directions(space, start.point)
    gradient, changes = gradient_changes(total, start.point, directions)
    inverse, _ = invert_curvature(-changes @ directions.T)
    point = start.point + directions.T @ inverse @ directions @ gradient
    if space.contains(point) and objective_at(total, point) >= objective_at(total, start.point):
        return _moved(window, start, np.clip(point, space.lower, space.upper))
    return replace(start, warnings=[_STEP_REJECTED])


def _moved(window: Window, start: Solution, point: Array) -> Solution:
    structure = window.structure
    margin_points, dynamics_point, density_point = structure.split(point)
    margins = window.margins(margin_points)
    likelihood = Likelihood(structure.dynamics, margins.residuals, window.work)
    return replace(
        start,
        point=point,
        margins=margins,
        targets=likelihood.targets(dynamics_point),
        log_likelihood=float(likelihood.total(dynamics_point, structure.density, density_point)),
        stages=[Stage(0, structure.space, WholeLikelihood(window))],
    )
