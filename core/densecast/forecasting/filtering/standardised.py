"""Portfolios' standardised returns, straight from tiles. This is the pass that new weights cost."""

from typing import NamedTuple, Protocol

import numpy as np

from densecast.arrays import Array
from densecast.numerics.kernels import kernel
from densecast.numerics.simd.lanes import WIDTH, load, splat, sqrt, store


class Trace(Protocol):
    """What a filter keeps of some rows, from which any portfolio's standardised returns follow."""

    def standardised(self, weights: Array) -> Array:
        """(w'r - w'mu) / sqrt(w' Sigma w), with one row a portfolio and one column a row of returns.

        It covers the assets that are present, and is NaN where none that is held is.
        """


class ResidualTiles(NamedTuple):
    """Some rows' u, volatilities and correlations. An absent asset's u and volatility are 0."""

    rows: int
    residuals: Array
    volatilities: Array
    correlations: Array

    def standardised(self, weights: Array) -> Array:
        results: Array = _standardise(self.residuals, self.volatilities, self.correlations, weights)
        return results[:, : self.rows]


@kernel
def _standardise(residuals: Array, volatilities: Array, correlations: Array, weights: Array) -> Array:
    count, size = residuals.shape[:2]
    results, exposures = np.empty((len(weights), count * WIDTH)), np.empty((size, WIDTH))
    for tile in range(count):
        for which in range(len(weights)):
            residual = variance = splat(0.0)
            for i in range(size):
                exposure, with_earlier = weights[which, i] * load(volatilities, (tile, i)), splat(0.0)
                store(exposures, (i,), exposure)
                for j in range(i):
                    with_earlier += load(correlations, (tile, i * (i + 1) // 2 + j)) * load(exposures, (j,))
                variance += exposure * (exposure + 2.0 * with_earlier)
                residual += weights[which, i] * load(residuals, (tile, i))
            store(results, (which, tile * WIDTH), residual / sqrt(variance))
    return results
