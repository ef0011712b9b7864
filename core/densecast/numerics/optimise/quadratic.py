"""The optimiser's subproblem: minimise g'd + d'Bd/2 subject to rows @ d <= slack.

This is the dual active-set method of Goldfarb and Idnani (1983). It starts at the free minimum and adds the
most violated constraint, so a long list of nearly parallel constraints costs little.
Loops are written out because numba takes seconds to compile each array expression.
"""

import math

import numpy as np

from densecast.arrays import Array
from densecast.numerics.kernels import subroutine

_VIOLATION = 1e-14


@subroutine
def dot(left: Array, right: Array) -> float:
    result = 0.0
    for i in range(len(left)):
        result += left[i] * right[i]
    return result


@subroutine
def inverse_factor(matrix: Array, ridge: float, inverse: Array) -> bool:
    """Write L^-1, where L L' is the matrix with its diagonal times 1 + ridge. False if there is no such L."""
    size = len(matrix)
    row = np.empty(size)
    for i in range(size):
        pivot = matrix[i, i] * (1.0 + ridge)
        for j in range(i):
            row[j] = dot(inverse[j, : j + 1], matrix[i])
            pivot -= row[j] * row[j]
        if not pivot > 1e-13 * matrix[i, i]:
            return False
        for k in range(size):
            inverse[i, k] = 0.0
        inverse[i, i] = 1.0 / math.sqrt(pivot)
        for j in range(i):
            weight = row[j] * inverse[i, i]
            for k in range(j + 1):
                inverse[i, k] -= weight * inverse[j, k]
    return True


@subroutine
def solve_quadratic(basis: Array, gradient: Array, rows: Array, slack: Array, step: Array) -> None:
    """Write the solution to `step`. `basis` enters as L^-1 of B = L L', and is overwritten.

    Throughout, `basis @ rows[active].T` is the upper triangle whose columns are the rows of `triangle`.
    """
    size = len(gradient)
    triangle, multipliers = np.zeros((size + 1, size)), np.zeros(size + 1)
    for k in range(size):
        step[k] = 0.0
    for i in range(size):
        _move(step, basis[i], -dot(basis[i], gradient))
    active = 0
    for _ in range(10 * size + 20):
        worst, violation = -1, _VIOLATION
        for row in range(len(rows)):
            excess = dot(rows[row], step) - slack[row]
            if excess > violation:
                worst, violation = row, excess
        if worst < 0:
            return
        active = _enforce(basis, triangle, multipliers, active, rows[worst], violation, step)
        if active < 0:
            return


@subroutine
def _enforce(
    basis: Array, triangle: Array, multipliers: Array, active: int, row: Array, violation: float, step: Array
) -> int:
    """Move until `row` holds, letting go of constraints whose multiplier reaches zero on the way.

    Returns the new number of active constraints, or -1 if only rounding error keeps the row from holding.
    """
    size = len(step)
    shift = np.empty(size)
    multipliers[active] = 0.0
    while True:
        column = triangle[active]
        free = 0.0
        for i in range(size):
            column[i] = dot(basis[i], row)
            if i >= active:
                free += column[i] * column[i]
        independent = free > 1e-24 * dot(column, column)
        length, released = violation / free if independent else math.inf, -1
        for i in range(active - 1, -1, -1):
            rest = column[i]
            for j in range(i + 1, active):
                rest -= triangle[j, i] * shift[j]
            shift[i] = rest / triangle[i, i]
            if shift[i] > 0.0 and multipliers[i] / shift[i] < length:
                length, released = multipliers[i] / shift[i], i
        if not length < math.inf:
            return -1
        for i in range(active):
            multipliers[i] -= length * shift[i]
        multipliers[active] += length
        if independent:
            violation -= length * free
            for i in range(active, size):
                _move(step, basis[i], -length * column[i])
        if released < 0:
            for i in range(size - 2, active - 1, -1):
                _eliminate(basis, triangle, active, active + 1, i)
            return active + 1
        for j in range(released, active):
            multipliers[j] = multipliers[j + 1]
            for i in range(size):
                triangle[j, i] = triangle[j + 1, i]
        active -= 1
        for j in range(released, active):
            _eliminate(basis, triangle, j, active, j)


@subroutine
def _eliminate(basis: Array, triangle: Array, first: int, end: int, i: int) -> None:
    """Rotate axes i and i + 1 of the basis and of triangle[first:end], to make triangle[first, i + 1] 0."""
    if triangle[first, i + 1] == 0.0:
        return
    radius = math.hypot(triangle[first, i], triangle[first, i + 1])
    cosine, sine = triangle[first, i] / radius, triangle[first, i + 1] / radius
    for j in range(first, end):
        a, b = triangle[j, i], triangle[j, i + 1]
        triangle[j, i], triangle[j, i + 1] = cosine * a + sine * b, cosine * b - sine * a
    for k in range(len(basis)):
        a, b = basis[i, k], basis[i + 1, k]
        basis[i, k], basis[i + 1, k] = cosine * a + sine * b, cosine * b - sine * a


@subroutine
def _move(point: Array, direction: Array, length: float) -> None:
    for k in range(len(point)):
        point[k] += length * direction[k]
