"""The dynamics and the density, with the margins held still."""

import math
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.densities.base import Density
from densecast.densities.normal import Normal
from densecast.estimation.likelihood import Likelihood
from densecast.numerics.autodiff import Value
from densecast.numerics.optimise.maximise import Maximum, Objective, highest, maximise, objective_at
from densecast.numerics.optimise.space import Space
from densecast.numerics.simd.tiles import sum_rows

# Once a maximum leads constant correlation by this much, another start is worth a climb only if its own lead
# is this share of the best start's. On real data, starts that led to a higher peak had over three quarters.
_CLEAR_LEAD = 10.0
_RIVAL = 0.7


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
    if nested is not None and objective_at(objective, nested) > best.value:
        best = maximise(objective, space, nested, likelihood.terms)
    return SecondStep(density, best, normal.lead)


def fit_shape(likelihood: Likelihood, dynamics_point: Array, density: Density) -> tuple[Density, Maximum]:
    """The density alone. The residuals are whitened once, so each step is cheap."""
    log_determinant, measured = likelihood.measure(dynamics_point, density)
    base = sum_rows(log_determinant, likelihood.rows, -0.5)

    def search_from(candidate: Density) -> Maximum:
        def objective(point: Value) -> Value:
            likelihood.work.tick()
            return base + sum_rows(candidate.deviance(point, measured), likelihood.rows, -0.5)

        best = maximise(objective, candidate.space, candidate.starts[0], likelihood.terms)
        # The last of several starts is the plain basis. It is degenerate, and matters only if it is ahead.
        *others, plainest = candidate.starts[1:] or [best.point]
        others += [plainest] if objective_at(objective, plainest) > best.value else []
        return highest(
            best, *(maximise(objective, candidate.space, start, likelihood.terms) for start in others)
        )

    if density.spec.orders != "auto":
        return density, search_from(density)

    def bic(fitted: tuple[Density, Maximum]) -> float:
        return len(fitted[0].space) * math.log(likelihood.rows) - 2.0 * fitted[1].value

    chosen = min(((each, search_from(each)) for each in density.alternatives(None)), key=bic)
    while True:
        best = min(
            [chosen, *((each, search_from(each)) for each in density.alternatives(chosen[0]))], key=bic
        )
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
    """Climb from the most promising start, and then from each of the others that might do better."""
    dynamics = likelihood.dynamics
    objective, space = _problem(likelihood, density)
    count = len(dynamics.space)
    starts = [np.concatenate([start, density.starts[0]]) for start in dynamics.starts(likelihood.residuals)]
    if (nested := _nested_start(likelihood, density)) is not None:
        starts.append(nested)
    heights = [objective_at(objective, start) for start in starts] if len(starts) > 1 else [0.0]
    first, *others = sorted(range(len(starts)), key=lambda index: -heights[index])
    best = maximise(objective, space, starts[first], likelihood.terms)
    clean = best.converged and not dynamics.space.on_bound(best.point[:count]).any()

    resting, floor = None, -math.inf
    if dynamics.resting_point is not None:
        resting = np.concatenate([dynamics.resting_point, best.point[count:]])
        floor = objective_at(objective, resting)
        if clean and best.value - floor > _CLEAR_LEAD:
            base = (
                objective_at(objective, np.append(resting[:count], density.starts[0]))
                if density.labels
                else floor
            )
            others = [index for index in others if heights[index] - base > _RIVAL * (heights[first] - base)]
    peak, curvature = (best, best.curvature) if clean else (None, None)
    for index in others:
        rival = maximise(objective, space, starts[index], likelihood.terms, curvature, peak)
        best = highest(best, rival)
    if resting is None:
        return SecondStep(density, best, math.inf)
    if density.labels and best.value - floor < _CLEAR_LEAD:
        shape = fit_shape(likelihood, resting[:count], density)[1]
        resting[count:], floor = shape.point, shape.value
    if floor > best.value:
        best = maximise(objective, space, resting, likelihood.terms)
    return SecondStep(density, best, best.value - floor)


def _nested_start(likelihood: Likelihood, density: Density) -> Array | None:
    dynamics = likelihood.dynamics
    if dynamics.narrower is None:
        return None
    narrower = dynamics.narrower(dynamics.spec, dynamics.assets)
    point = fit_second_step(likelihood.for_dynamics(narrower), density).maximum.point
    return np.concatenate([dynamics.widen(point[: len(narrower.space)]), point[len(narrower.space) :]])
