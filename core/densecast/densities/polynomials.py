"""The sum over a tile's columns of a polynomial in each."""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.autodiff import Value, is_traced, plain, record
from densecast.numerics.kernels import kernel
from densecast.numerics.simd.lanes import WIDTH, accumulate, load, splat, store
from densecast.numerics.simd.tiles import empty_tiles


def sum_polynomials(tiles: Value, coefficients: Value) -> Value:
    """sum_i sum_k coefficients[i, k] x_i^k, of shape (tiles, 1, 8)."""
    points, table = np.ascontiguousarray(plain(tiles)), np.ascontiguousarray(plain(coefficients))

    def pull_back(bar: Array) -> tuple[Array, Array]:
        points_bar, table_bar = _evaluate_back(points, table, np.ascontiguousarray(bar), is_traced(tiles))
        return points_bar, table_bar.sum(axis=2)

    return record(_evaluate(points, table), (tiles, coefficients), pull_back)


@kernel
def _evaluate(tiles: Array, table: Array) -> Array:
    sums = empty_tiles(len(tiles), 1)
    for tile in range(len(tiles)):
        running = splat(0.0)
        for i in range(len(table)):
            x, value = load(tiles, (tile, i)), splat(0.0)
            for k in range(table.shape[1] - 1, -1, -1):
                value = value * x + table[i, k]
            running += value
        store(sums, (tile,), running)
    return sums


@kernel
def _evaluate_back(tiles: Array, table: Array, sums_bar: Array, points_move: bool) -> tuple[Array, Array]:
    tiles_bar = empty_tiles(len(tiles) if points_move else 0, len(table))
    table_bar = np.zeros((len(table), table.shape[1], WIDTH))
    for tile in range(len(tiles)):
        for i in range(len(table)):
            x, power, slope = load(tiles, (tile, i)), load(sums_bar, (tile,)), splat(0.0)
            accumulate(table_bar, (i, 0), power)
            for k in range(1, table.shape[1]):
                slope += (k * table[i, k]) * power
                power *= x
                accumulate(table_bar, (i, k), power)
            if points_move:
                store(tiles_bar, (tile, i), slope)
    return tiles_bar, table_bar
