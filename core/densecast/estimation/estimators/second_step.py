"""The second step: maximum likelihood of the dynamics and the density, with the margins held still."""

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

# Once a maximum leads constant correlation by this much, another start is worth a search only if its own
# lead is this share of the best start's. On real data, starts that led to a higher peak had over 0.75.
_CLEAR_LEAD = 10.0
_RIVAL = 0.7


class _Candidate(NamedTuple):
    """A point, with the objective's value there."""

    point: Array
    value: float


class SecondStep(NamedTuple):
    """The estimates of the dynamics and the density."""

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
    """Search from the most promising start, then from its rivals, and compare with constant correlation."""
    objective, space = _problem(likelihood, density)
    first, *others = _ranked_starts(likelihood, density, objective)
    best = maximise(objective, space, first.point, likelihood.terms)
    dynamics, count = likelihood.dynamics, len(likelihood.dynamics.space)
    clean = best.converged and not dynamics.space.on_bound(best.point[:count]).any()
    resting = None
    if dynamics.resting_point is not None:
        point = np.concatenate([dynamics.resting_point, best.point[count:]])
        resting = _Candidate(point, objective_at(objective, point))
        if clean and best.value - resting.value > _CLEAR_LEAD:
            others = _rivals(objective, density, first, others, resting)
    peak, curvature = (best, best.curvature) if clean else (None, None)
    for other in others:
        best = highest(best, maximise(objective, space, other.point, likelihood.terms, curvature, peak))
    if resting is None:
        return SecondStep(density, best, math.inf)
    return _against_constant_correlation(likelihood, density, best, resting)


def _ranked_starts(likelihood: Likelihood, density: Density, objective: Objective) -> list[_Candidate]:
    """The highest first. A lone start is not evaluated."""
    own = likelihood.dynamics.starts(likelihood.residuals)
    points = [np.concatenate([start, density.starts[0]]) for start in own]
    if (nested := _nested_start(likelihood, density)) is not None:
        points.append(nested)
    starts = (_Candidate(point, objective_at(objective, point) if points[1:] else 0.0) for point in points)
    return sorted(starts, key=lambda start: -start.value)


def _rivals(
    objective: Objective, density: Density, first: _Candidate, others: list[_Candidate], resting: _Candidate
) -> list[_Candidate]:
    """The starts whose lead over constant correlation comes near that of the first."""
    base = resting.value
    if density.labels:  # The starts have the density's first shape, so the base must have it too.
        count = len(resting.point) - len(density.space)
        base = objective_at(objective, np.append(resting.point[:count], density.starts[0]))
    return [other for other in others if other.value - base > _RIVAL * (first.value - base)]


def _against_constant_correlation(
    likelihood: Likelihood, density: Density, best: Maximum, resting: _Candidate
) -> SecondStep:
    """The maximum with its lead. If constant correlation is ahead, the search starts again from there."""
    if density.labels and best.value - resting.value < _CLEAR_LEAD:
        dynamics_point = resting.point[: len(likelihood.dynamics.space)]
        shape = fit_shape(likelihood, dynamics_point, density)[1]
        resting = _Candidate(np.concatenate([dynamics_point, shape.point]), shape.value)
    if resting.value > best.value:
        best = maximise(*_problem(likelihood, density), resting.point, likelihood.terms)
    return SecondStep(density, best, best.value - resting.value)


def _nested_start(likelihood: Likelihood, density: Density) -> Array | None:
    dynamics = likelihood.dynamics
    if dynamics.narrower is None:
        return None
    narrower = dynamics.narrower(dynamics.spec, dynamics.assets)
    point = fit_second_step(likelihood.for_dynamics(narrower), density).maximum.point
    return np.concatenate([dynamics.widen(point[: len(narrower.space)]), point[len(narrower.space) :]])
