"""Cholesky factors and their inverses for four matrices at a time, in blocks of 3 x 3. Compiled code only.

A matrix is a flat array of quads. Panel I holds rows 3 I to 3 I + 2, column by column, up to the end of its
diagonal block. A block is a tuple of its three columns, and a column is a tuple of three quads.
"""

from typing import Any

from densecast.arrays import Array
from densecast.numerics.kernels import inlined, subroutine
from densecast.numerics.simd.quads import Quad, get, put, root, spread

Column = Any
Block = Any


@subroutine
def panel_start(panel: int) -> int:
    return 9 * (panel * (panel + 1) >> 1)


@subroutine
def get_column(array: Array, at: int) -> Column:
    return get(array, at), get(array, at + 1), get(array, at + 2)


@subroutine
def put_column(array: Array, at: int, column: Column) -> None:
    put(array, at, column[0])
    put(array, at + 1, column[1])
    put(array, at + 2, column[2])


@subroutine
def plus(column: Column, other: Column, factor: Quad) -> Column:
    return column[0] + other[0] * factor, column[1] + other[1] * factor, column[2] + other[2] * factor


@subroutine
def minus(column: Column, other: Column, factor: Quad) -> Column:
    return column[0] - other[0] * factor, column[1] - other[1] * factor, column[2] - other[2] * factor


@subroutine
def times(column: Column, factor: Quad) -> Column:
    return column[0] * factor, column[1] * factor, column[2] * factor


@subroutine
def inner(column: Column, other: Column) -> Quad:
    return column[0] * other[0] + column[1] * other[1] + column[2] * other[2]


@inlined
def product(left: Array, left_at: int, right: Array, right_at: int, count: int) -> Block:
    """A B', for two runs of `count` columns."""
    zero = spread(0.0)
    first = second = third = (zero, zero, zero)
    for k in range(count):
        column, at = get_column(left, left_at + 3 * k), right_at + 3 * k
        first = plus(first, column, get(right, at))
        second = plus(second, column, get(right, at + 1))
        third = plus(third, column, get(right, at + 2))
    return first, second, third


@subroutine
def _solve(factor: Array, corner: int, first: Column, second: Column, third: Column) -> Block:
    """The block times the inverse transpose of the diagonal block at `corner`."""
    first = times(first, get(factor, corner))
    second = times(minus(second, first, get(factor, corner + 1)), get(factor, corner + 4))
    third = minus(minus(third, first, get(factor, corner + 2)), second, get(factor, corner + 5))
    return first, second, times(third, get(factor, corner + 8))


@subroutine
def _put_block(array: Array, at: int, block: Block) -> None:
    put_column(array, at, block[0])
    put_column(array, at + 3, block[1])
    put_column(array, at + 6, block[2])


@subroutine
def factorise(matrix: Array, panels: int, pivots: Array) -> None:
    """Overwrite the matrix with L, whose diagonal is inverted, and write the pivots.

    The last row is a border v', with 0 in its corner. It comes out as (L^-1 v)' and 1, and its pivot as
    minus v' Q^-1 v.
    """
    one = spread(1.0)
    for i in range(panels):
        own = panel_start(i)
        for j in range(i + 1):
            other, at = panel_start(j), own + 9 * j
            sums = product(matrix, own, matrix, other, 3 * j)
            first = minus(get_column(matrix, at), sums[0], one)
            second = minus(get_column(matrix, at + 3), sums[1], one)
            third = minus(get_column(matrix, at + 6), sums[2], one)
            if j < i:
                _put_block(matrix, at, _solve(matrix, other + 9 * j, first, second, third))
                continue
            # The pivots do not wait for the roots.
            share = 1.0 / first[0]
            second = minus(second, first, first[1] * share)
            next_share = 1.0 / second[1]
            last = third[2] - first[2] * first[2] * share - second[2] * second[2] * next_share
            put_column(pivots, 3 * i, (first[0], second[1], last))
            inverse, next_inverse = root(share), root(next_share)
            put_column(matrix, at, (inverse, first[1] * inverse, first[2] * inverse))
            put(matrix, at + 4, next_inverse)
            put(matrix, at + 5, second[2] * next_inverse)
            put(matrix, at + 8, root(1.0 / last) if i + 1 < panels else one)


@subroutine
def invert(factor: Array, panels: int, inverse: Array) -> None:
    """Write the transpose of L^-1, in panels of full length. Its last column is minus Q^-1 v, and 1."""
    zero, one, back = spread(0.0), spread(1.0), spread(-1.0)
    for i in range(panels):
        own = panel_start(i)
        corner = own + 9 * i
        for j in range(i):
            other = 9 * panels * j
            sums = product(inverse, other + 9 * j, factor, own + 9 * j, 3 * (i - j))
            block = _solve(factor, corner, times(sums[0], back), times(sums[1], back), times(sums[2], back))
            _put_block(inverse, other + 9 * i, block)
        block = _solve(factor, corner, (one, zero, zero), (zero, one, zero), (zero, zero, one))
        _put_block(inverse, 9 * panels * i + 9 * i, block)
