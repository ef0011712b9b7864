"""Move between the columns of tiles and the groups that those columns belong to."""

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.kernels import kernel
from densecast.numerics.lanes import WIDTH, accumulate, load
from densecast.numerics.tape import Value, plain, record


def group_sums(tiles: Value, groups: Indices, count: int) -> Value:
    """Column g is the sum of the columns whose group is g."""
    sums = _group_sums(np.ascontiguousarray(plain(tiles)), groups, count)
    return record(sums, (tiles,), lambda bar: (bar.take(groups, axis=1),))


def spread(tiles: Value, groups: Indices) -> Value:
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
