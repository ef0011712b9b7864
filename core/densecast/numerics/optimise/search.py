"""A quasi-Newton search under linear constraints, as a compiled state machine.

The search never calls its objective. The caller evaluates `trial` and hands the result to `advance`, which
writes the next trial. So one compiled optimiser serves a Python objective and a compiled one alike, and eight
searches can share one SIMD evaluation.

Curvature is first measured by differences of the gradient, then updated by damped BFGS, and measured again
when progress is poor. A search has converged when no feasible step promises a gain, and either the projected
gradient is small or the curvature has just been measured.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.optimise.quadratic import dot, inverse_factor, solve_quadratic
from densecast.numerics.optimise.space import Space

# The phases of a search. From CONVERGED on, it has ended.
STARTING, PROBING, STEPPING, CONVERGED, BAD_START, NO_DESCENT, OUT_OF_STEPS, OVERTAKEN = range(8)


class Ending(IntEnum):
    """Why a search ended."""

    CONVERGED = CONVERGED
    BAD_START = BAD_START
    NO_DESCENT = NO_DESCENT
    OUT_OF_STEPS = OUT_OF_STEPS
    OVERTAKEN = OVERTAKEN

    @property
    def reason(self) -> str:
        return _REASONS[self]


_REASONS = {
    Ending.CONVERGED: "it converged",
    Ending.BAD_START: "the likelihood was not finite at its start",
    Ending.NO_DESCENT: "its line search found no better point",
    Ending.OUT_OF_STEPS: "it reached its limit of steps",
    Ending.OVERTAKEN: "it trailed a search from another start",
}

# Columns of Search.counts and Search.numbers.
PHASE, _PROBED, _AGE, _EVALUATIONS = range(4)
VALUE, GAIN, _LENGTH = range(3)
# Rows of Search.vectors.
TRIAL, POINT, _GRADIENT, _DIRECTION = range(4)

_GRADIENT_PER_ROW = 1e-5  # a projected gradient below this, per row of data, is small
_UNRESOLVED_GAIN = 1e-4  # a promised gain this small may be lost in rounding, or on a kink
_PROBE = 1e-6
_LEAST_CURVATURE = 1e-2
# A step goes at most this share of the way to a distant bound, where likelihoods are far from quadratic.
_REACH = 0.7


class Search(NamedTuple):
    """Several searches for a minimum in one space. The arrays below `sizes` hold one entry a search."""

    least_gain: float
    small_gradient: float
    rows: Array
    limits: Array
    lower: Array
    upper: Array
    sizes: Array
    counts: Indices
    numbers: Array
    vectors: Array
    curvature: Array


def start_search(
    space: Space, starts: Array, observations: int, least_gain: float, curvature: Array | None = None
) -> Search:
    count, size = starts.shape
    vectors = np.zeros((count, 4, size))
    vectors[:, TRIAL] = starts
    curvatures = np.zeros((count, size, size))
    if curvature is not None:
        curvatures[:] = curvature
    return Search(
        least_gain,
        _GRADIENT_PER_ROW * observations,
        *space.inequalities,
        space.lower,
        space.upper,
        space.sizes,
        np.zeros((count, 4), dtype=np.int64),
        np.full((count, 3), np.inf),
        vectors,
        curvatures,
    )


@kernel
def advance(search: Search, which: int, value: float, gradient: Array) -> bool:
    """Take the objective's value and gradient at the trial point. False once this search has ended."""
    counts, numbers, vectors = search.counts[which], search.numbers[which], search.vectors[which]
    curvature, size = search.curvature[which], len(gradient)
    finite = math.isfinite(value + dot(gradient, gradient))
    counts[_EVALUATIONS] += 1
    measure = propose = False

    if counts[PHASE] == STARTING:
        counts[PHASE] = BAD_START
        if finite:
            _accept(numbers, vectors, value, gradient)
            counts[_AGE] = 1
            measure = curvature[0, 0] == 0.0
            propose = not measure
    elif counts[PHASE] == PROBING:
        column = counts[_PROBED]
        step = vectors[TRIAL, column] - vectors[POINT, column]
        for i in range(size):
            curvature[column, i] = (gradient[i] - vectors[_GRADIENT, i]) / step if finite else 0.0
        counts[_PROBED] += 1
        if counts[_PROBED] == size:
            _tidy(curvature, vectors, search.lower, search.upper)
            counts[_AGE], propose = 0, True
    elif finite and _descends(numbers, value):
        _update(curvature, vectors, gradient)
        _accept(numbers, vectors, value, gradient)
        counts[_AGE] += 1
        measure = counts[_AGE] > 25 + 4 * size
        propose = not measure
    else:
        _shorten(numbers, value if finite else math.inf)
        if numbers[_LENGTH] * numbers[GAIN] < 1e-3 * search.least_gain or numbers[_LENGTH] < 1e-12:
            measure = counts[_AGE] > 0
            counts[PHASE] = CONVERGED if numbers[GAIN] < _UNRESOLVED_GAIN else NO_DESCENT

    if propose:
        steepest = _propose(curvature, numbers, vectors, search.rows, search.limits, search.sizes)
        counts[PHASE] = STEPPING if math.isfinite(numbers[GAIN]) else NO_DESCENT
        if numbers[GAIN] < search.least_gain:
            counts[PHASE] = CONVERGED
            if counts[_AGE] > 0 and steepest > search.small_gradient:
                counts[PHASE] = STEPPING
                measure = numbers[GAIN] < 1e-3 * search.least_gain
    if measure:
        counts[PHASE], counts[_PROBED] = PROBING, 0
    if counts[PHASE] < CONVERGED and counts[_EVALUATIONS] > 500 + 40 * size:
        counts[PHASE] = OUT_OF_STEPS
    _write_trial(counts, numbers, vectors, search.lower, search.upper, search.sizes)
    return bool(counts[PHASE] < CONVERGED)


@subroutine
def _accept(numbers: Array, vectors: Array, value: float, gradient: Array) -> None:
    numbers[VALUE] = value
    for i in range(len(gradient)):
        vectors[POINT, i], vectors[_GRADIENT, i] = vectors[TRIAL, i], gradient[i]


@subroutine
def _descends(numbers: Array, value: float) -> bool:
    """Armijo's condition, with room for the rounding error of a long sum."""
    rounding = 1e-14 * abs(numbers[VALUE])
    return bool(value <= numbers[VALUE] - 1e-4 * numbers[_LENGTH] * numbers[GAIN] + rounding)


@subroutine
def _shorten(numbers: Array, value: float) -> None:
    """Step back to the minimum of the parabola through what is known, within a tenth and a half."""
    promised = numbers[_LENGTH] * numbers[GAIN]
    share = 0.5 * promised / (value - numbers[VALUE] + promised)
    numbers[_LENGTH] *= min(max(share, 0.1), 0.5)


@subroutine
def _tidy(curvature: Array, vectors: Array, lower: Array, upper: Array) -> None:
    """Make measured curvature symmetric, and cut loose the coordinates that a bound holds."""
    size = len(curvature)
    for i in range(size):
        curvature[i, i] = max(abs(curvature[i, i]), _LEAST_CURVATURE)
        for j in range(i):
            curvature[i, j] = curvature[j, i] = 0.5 * (curvature[i, j] + curvature[j, i])
    for i in range(size):
        if vectors[POINT, i] == (lower[i] if vectors[_GRADIENT, i] > 0.0 else upper[i]):
            for j in range(size):
                if j != i:
                    curvature[i, j] = curvature[j, i] = 0.0


@subroutine
def _update(curvature: Array, vectors: Array, gradient: Array) -> None:
    """BFGS, with Powell's damping to keep the matrix positive definite."""
    size = len(gradient)
    step, change, expected = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        step[i] = vectors[TRIAL, i] - vectors[POINT, i]
        change[i] = gradient[i] - vectors[_GRADIENT, i]
    for i in range(size):
        expected[i] = dot(curvature[i], step)
    seen, foreseen = dot(step, change), dot(step, expected)
    if not foreseen > 0.0:
        return
    if seen < 0.2 * foreseen:
        trust = 0.8 * foreseen / (foreseen - seen)
        for i in range(size):
            change[i] = trust * change[i] + (1.0 - trust) * expected[i]
        seen = 0.2 * foreseen
    for i in range(size):
        for j in range(size):
            curvature[i, j] += change[i] * change[j] / seen - expected[i] * expected[j] / foreseen


@subroutine
def _propose(
    curvature: Array, numbers: Array, vectors: Array, rows: Array, limits: Array, sizes: Array
) -> float:
    """Find the next direction and the gain that it promises. Returns the projected gradient's size."""
    size = len(curvature)
    basis, slack = np.empty((size, size)), np.empty(len(rows))
    ridge = 0.0
    while not inverse_factor(curvature, 0.5 * ridge, basis):
        ridge = max(4.0 * ridge, 1e-8)
        if ridge > 1e12:
            numbers[GAIN] = math.inf
            return math.inf
    if ridge > 0.0:
        inverse_factor(curvature, ridge, basis)
        for i in range(size):
            curvature[i, i] *= 1.0 + ridge
    for row in range(len(rows)):
        room, near = max(limits[row] - dot(rows[row], vectors[POINT]), 0.0), 0.0
        for i in range(size):
            near = max(near, abs(rows[row, i]) * sizes[i])
        slack[row] = min(room, _REACH * room + (1.0 - _REACH) * near)
    direction = vectors[_DIRECTION]
    solve_quadratic(basis, vectors[_GRADIENT], rows, slack, direction)
    numbers[GAIN], numbers[_LENGTH] = -dot(vectors[_GRADIENT], direction), 1.0
    steepest = 0.0
    for i in range(size):
        steepest = max(steepest, abs(dot(curvature[i], direction)))
    return steepest


@subroutine
def _write_trial(
    counts: Indices, numbers: Array, vectors: Array, lower: Array, upper: Array, sizes: Array
) -> None:
    for i in range(len(lower)):
        x = vectors[POINT, i]
        if counts[PHASE] == STEPPING:
            x += numbers[_LENGTH] * vectors[_DIRECTION, i]
            near = 1e-11 * sizes[i]
            x = lower[i] if x < lower[i] + near else upper[i] if x > upper[i] - near else x
        elif counts[PHASE] == PROBING and counts[_PROBED] == i:
            step = _PROBE * (abs(x) + sizes[i])
            x += step if x - step < lower[i] else -step
        vectors[TRIAL, i] = x
