"""Portfolios by the assets that they hold, and the layout of their moments through some rows."""

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.kernels import subroutine

# Moments have the axes kind, portfolio and row, and the rows are padded to whole lanes.
RESIDUAL, VARIANCE, WITH_FIRST = range(3)  # w'u, w' Sigma w, and w' Sigma w_0


@subroutine
def held_assets(weights: Array) -> tuple[Indices, Indices]:
    """A row for each portfolio that starts with the assets that it holds, in order; and their number."""
    held, counts = np.empty(weights.shape, np.int64), np.empty(len(weights), np.int64)
    for which in range(len(weights)):
        count = 0
        for asset in range(weights.shape[1]):
            held[which, count] = asset
            count += weights[which, asset] != 0.0
        counts[which] = count
    return held, counts
