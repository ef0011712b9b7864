"""The dynamics and the density, with the margins held still."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.densities.base import Density
from densecast.densities.normal import Normal
from densecast.estimation.likelihood import Likelihood
from densecast.numerics.optimiser import Maximum, Objective, height, highest, maximise
from densecast.numerics.space import Space
from densecast.numerics.tape import Value
from densecast.numerics.tiles import sum_rows

# A maximum this far above constant correlation is taken to be the only one worth having.
_CLEAR_LEAD = 50.0


class SecondStep(NamedTuple):
    density: Density  # with its orders chosen
    maximum: Maximum  # over the dynamics' point, then the density's
    lead: float  # in log likelihood, over constant correlation; infinite where that does not apply


def fit_second_step(likelihood: Likelihood, density: Density) -> SecondStep:
    """A wider model starts from the one that it nests, so that it never ends below it."""
    if density.elliptical:
        return _fit_elliptical(likelihood, density)
    normal = _fit_elliptical(likelihood, Normal(density.spec, density.assets))
    density, shape = fit_shape(likelihood, normal.maximum.point, density)
    objective, space = _problem(likelihood, density)
    count = len(normal.maximum.point)
    curvature = np.zeros((len(space), len(space)))
    curvature[:count, :count], curvature[count:, count:] = normal.maximum.curvature, shape.curvature
    start = np.concatenate([normal.maximum.point, shape.point])
    best = maximise(objective, space, start, likelihood.terms, curvature)
    nested = _nested_start(likelihood, density)
    if nested is not None and height(objective, nested) > best.value:
        best = maximise(objective, space, nested, likelihood.terms)
    return SecondStep(density, best, normal.lead)


def fit_shape(likelihood: Likelihood, dynamics_point: Array, density: Density) -> tuple[Density, Maximum]:
    """The density alone. The residuals are whitened once, so each step is cheap."""
    log_determinant, measured = likelihood.measure(dynamics_point, density)
    base = sum_rows(log_determinant, likelihood.rows, -0.5)

    def climb(candidate: Density) -> Maximum:
        def objective(point: Value) -> Value:
            likelihood.work.tick()
            return base + sum_rows(candidate.deviance(point, measured), likelihood.rows, -0.5)

        best = maximise(objective, candidate.space, candidate.starts[0], likelihood.terms)
        # The last of several starts is the plain basis. It is degenerate, and matters only if it is ahead.
        *others, plainest = candidate.starts[1:] or [best.point]
        others += [plainest] if height(objective, plainest) > best.value else []
        return highest(
            best, *(maximise(objective, candidate.space, start, likelihood.terms) for start in others)
        )

    if density.spec.orders != "auto":
        return density, climb(density)

    def bic(fitted: tuple[Density, Maximum]) -> float:
        return len(fitted[0].space) * math.log(likelihood.rows) - 2.0 * fitted[1].value

    chosen = min(((each, climb(each)) for each in density.alternatives(None)), key=bic)
    while True:
        best = min([chosen, *((each, climb(each)) for each in density.alternatives(chosen[0]))], key=bic)
        if best is chosen:
            return chosen
        chosen = best


def _problem(likelihood: Likelihood, density: Density) -> tuple[Objective, Space]:
    count = len(likelihood.dynamics.space)

    def objective(point: Value) -> Value:
        if len(point) == count:
            return likelihood.total(point, density, density.starts[0], penalised=True)
        return likelihood.total(point[:count], density, point[count:], penalised=True)

    return objective, Space.product(likelihood.dynamics.space, density.space)


def _fit_elliptical(likelihood: Likelihood, density: Density) -> SecondStep:
    """Climb from the most promising start, and from the others too if the result leaves room for doubt."""
    dynamics = likelihood.dynamics
    objective, space = _problem(likelihood, density)
    count = len(dynamics.space)

    def climb(starts: Iterable[Array]) -> list[Maximum]:
        return [maximise(objective, space, start, likelihood.terms) for start in starts]

    starts = [np.concatenate([start, density.starts[0]]) for start in dynamics.starts(likelihood.residuals)]
    if len(starts) > 1:
        starts.sort(key=lambda start: -height(objective, start))
    if (nested := _nested_start(likelihood, density)) is not None:
        starts.insert(0, nested)
    (best,) = climb(starts[:1])
    doubtful = not best.converged or dynamics.space.on_bound(best.point[:count]).any()
    if dynamics.resting_point is None:
        return SecondStep(density, highest(best, *climb(starts[1:])) if doubtful else best, math.inf)

    resting = np.concatenate([dynamics.resting_point, best.point[count:]])
    resting_value = height(objective, resting)
    if doubtful or best.value - resting_value < _CLEAR_LEAD:
        best = highest(best, *climb(starts[1:]))
        if len(density.space):
            shape = fit_shape(likelihood, dynamics.resting_point, density)[1]
            resting[count:], resting_value = shape.point, shape.value
        if resting_value > best.value:
            (best,) = climb([resting])
    return SecondStep(density, best, best.value - resting_value)


def _nested_start(likelihood: Likelihood, density: Density) -> Array | None:
    dynamics = likelihood.dynamics
    if dynamics.narrower is None:
        return None
    narrower = dynamics.narrower(dynamics.spec, dynamics.assets)
    point = fit_second_step(likelihood.for_dynamics(narrower), density).maximum.point
    return np.concatenate([dynamics.widen(point[: len(narrower.space)]), point[len(narrower.space) :]])
