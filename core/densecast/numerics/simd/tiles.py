"""The layout in which kernels work on eight rows at once.

A series of shape (rows, m) becomes tiles of shape (ceil(rows / 8), m, 8): the last axis holds eight
consecutive rows, one a lane. The last tile is padded with zeros.
"""

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.simd.lanes import WIDTH, accumulate, load, splat, total

# Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise every likelihood's
# work arrays go back to the system and are faulted in again, which takes longer than the arithmetic.
np.empty(30 << 20, dtype=np.uint8)


@subroutine
def empty_tiles(count: int, columns: int) -> Array:
    """Tiles that start on a cache line, so that no load of eight lanes straddles two."""
    size = count * columns * WIDTH
    memory = np.empty(size + WIDTH)
    skip = -(np.int64(memory.ctypes.data) // 8) % WIDTH
    return memory[skip : skip + size].reshape((count, columns, WIDTH))


@kernel
def _tile(series: Array) -> Array:
    rows, columns = series.shape
    tiles = empty_tiles((rows + WIDTH - 1) // WIDTH, columns)
    for tile in range(len(tiles)):
        for column in range(columns):
            for lane in range(WIDTH):
                row = tile * WIDTH + lane
                tiles[tile, column, lane] = series[row, column] if row < rows else 0.0
    return tiles


def to_tiles(series: Value) -> Value:
    rows = len(series)
    tiles = _tile(np.ascontiguousarray(plain(series)))
    return record(tiles, (series,), lambda bar: (from_tiles(bar)[:rows],))


def from_tiles(tiles: Array) -> Array:
    """The series again, with its padding."""
    return tiles.transpose(0, 2, 1).reshape(len(tiles) * WIDTH, tiles.shape[1])


def sum_rows(tiles: Value, rows: int, factor: float) -> Value:
    """The sum of everything but the padding, times `factor`."""
    values = plain(tiles)
    filled = rows - (len(values) - 1) * WIDTH

    def pull_back(bar: float) -> tuple[Array]:
        filled_in = np.empty(values.shape)
        filled_in.fill(factor * bar)
        filled_in[-1, :, filled:] = 0.0
        return (filled_in,)

    return record(np.float64(factor) * _sum(np.ascontiguousarray(values), filled), (tiles,), pull_back)


@kernel
def _sum(tiles: Array, filled: int) -> float:
    sums, last = splat(0.0), 0.0
    for tile in range(len(tiles) - 1):
        own = splat(0.0)
        for column in range(tiles.shape[1]):
            own += load(tiles, (tile, column))
        sums += own
    for column in range(tiles.shape[1]):
        for lane in range(filled):
            last += tiles[-1, column, lane]
    return float(total(sums)) + last


def group_sums(tiles: Value, groups: Indices, count: int) -> Value:
    """Column g is the sum of the columns whose group is g."""
    sums = _group_sums(np.ascontiguousarray(plain(tiles)), groups, count)
    return record(sums, (tiles,), lambda bar: (bar.take(groups, axis=1),))


def broadcast_groups(tiles: Value, groups: Indices) -> Value:
    """Column i is a copy of column groups[i]."""
    count = tiles.shape[1]
    return record(plain(tiles).take(groups, axis=1), (tiles,), lambda bar: (group_sums(bar, groups, count),))


@kernel
def _group_sums(tiles: Array, groups: Indices, count: int) -> Array:
    sums = np.zeros((len(tiles), count, WIDTH))
    for tile in range(len(tiles)):
        for column in range(len(groups)):
            accumulate(sums, (tile, groups[column]), load(tiles, (tile, column)))
    return sums
