"""The trace that keeps each row's whole matrix. It suits few assets, and serves any dense model."""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.numerics.holdings import RESIDUAL, VARIANCE, WITH_FIRST, held_assets
from densecast.numerics.kernels import kernel
from densecast.numerics.simd.lanes import WIDTH, load, splat, store

_TILES_AT_ONCE = 16  # These stay in the cache while the portfolios take turns.


class TileTrace(NamedTuple):
    """Some rows' u, volatilities and correlations, in tiles. An absent asset's u and volatility are 0."""

    rows: int
    residuals: Array
    volatilities: Array
    correlations: Array

    @staticmethod
    def bytes_for(rows: int, size: int) -> int:
        return 4 * (rows + WIDTH) * size * (size + 5)

    def moments(self, weights: Array, crossed: bool) -> Array:
        moments: Array = _moments(self.residuals, self.volatilities, self.correlations, weights, crossed)
        return moments


@kernel
def _moments(
    residuals: Array, volatilities: Array, correlations: Array, weights: Array, crossed: bool
) -> Array:
    count, size = residuals.shape[:2]
    held, counts = held_assets(weights)
    moments, exposures = np.empty((2 + crossed, len(weights), count * WIDTH)), np.empty((size, WIDTH))
    slopes = np.empty((_TILES_AT_ONCE, size, WIDTH))  # R times the first portfolio's exposures
    for first in range(0, count, _TILES_AT_ONCE):
        last = min(first + _TILES_AT_ONCE, count)
        for tile in range(first, last if crossed else first):
            for i in range(size):
                slope = splat(0.0)
                for place in range(counts[0]):
                    j = held[0, place]
                    entry = max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                    slope += load(correlations, (tile, entry)) * (
                        weights[0, j] * load(volatilities, (tile, j))
                    )
                store(slopes, (tile - first, i), slope)
        for which in range(len(weights)):
            for tile in range(first, last):
                residual = variance = with_first = splat(0.0)
                for place in range(counts[which]):
                    i = held[which, place]
                    exposure, with_earlier = weights[which, i] * load(volatilities, (tile, i)), splat(0.0)
                    store(exposures, (place,), exposure)
                    for earlier in range(place):
                        entry = i * (i + 1) // 2 + held[which, earlier]
                        with_earlier += load(correlations, (tile, entry)) * load(exposures, (earlier,))
                    variance += exposure * (exposure + 2.0 * with_earlier)
                    residual += weights[which, i] * load(residuals, (tile, i))
                store(moments, (RESIDUAL, which, tile * WIDTH), residual)
                store(moments, (VARIANCE, which, tile * WIDTH), variance)
                if crossed:
                    for place in range(counts[which]):
                        with_first += load(exposures, (place,)) * load(
                            slopes, (tile - first, held[which, place])
                        )
                    store(moments, (WITH_FIRST, which, tile * WIDTH), with_first)
    return moments
