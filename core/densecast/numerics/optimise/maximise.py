"""Maximise a Python objective with the compiled search."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from densecast.arrays import Array
from densecast.numerics.autodiff import Value, plain, value_and_gradient
from densecast.numerics.optimise.search import (
    PHASE,
    POINT,
    TRIAL,
    VALUE,
    Ending,
    Search,
    advance,
    start_search,
)
from densecast.numerics.optimise.space import Space

Objective = Callable[[Value], Value]

# In log likelihood. For 5,000 returns, the point is then within 0.002 standard errors of the maximum.
_LEAST_GAIN_PER_RETURN = 1e-9


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search ended, and why."""

    point: Array
    value: float
    ending: Ending
    curvature: Array  # the search's estimate of minus the Hessian: a good start for a search nearby

    @property
    def converged(self) -> bool:
        return self.ending is Ending.CONVERGED


def maximise(
    objective: Objective,
    space: Space,
    start: Array,
    observations: int,
    curvature: Array | None = None,
    known: Maximum | None = None,
) -> Maximum:
    """Search upwards from `start`. The value is -inf if the objective is not finite there.

    A search that heads for the `known` peak would only find it again, and returns it.
    """
    if not len(space):
        value = objective_at(objective, start)
        return Maximum(
            start, value, Ending.CONVERGED if np.isfinite(value) else Ending.BAD_START, np.empty((0, 0))
        )
    search = start_search(space, start[None], observations, _LEAST_GAIN_PER_RETURN * observations, curvature)
    search.vectors[0, POINT] = start
    searching = True
    while searching:
        value, gradient = value_and_gradient(objective, search.vectors[0, TRIAL].copy())
        searching = advance(search, 0, -value, -gradient)
        if known is not None and _heads_for(known, search):
            return known
    ending = Ending(search.counts[0, PHASE])
    return Maximum(search.vectors[0, POINT], -float(search.numbers[0, VALUE]), ending, search.curvature[0])


def _heads_for(peak: Maximum, search: Search) -> bool:
    """Whether the next step ends within a standard error of the peak, or goes over half the way there."""
    before, after = (gap @ peak.curvature @ gap for gap in search.vectors[0, [POINT, TRIAL]] - peak.point)
    return bool(-search.numbers[0, VALUE] <= peak.value and after < max(1.0, 0.2 * before))


def objective_at(objective: Objective, point: Array) -> float:
    """The objective's value, or -inf where it is not defined."""
    value = float(plain(objective(point)))
    return value if np.isfinite(value) else -np.inf


def highest(*maxima: Maximum) -> Maximum:
    """The best of several. Between two on the same peak, the one that converged; then the earlier."""
    best = maxima[0]
    for other in maxima[1:]:
        if other.value > best.value + 1e-7 + 1e-4 * (best.converged - other.converged):
            best = other
    return best
