"""Track the variance of a portfolio's standardised returns."""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.kernels import kernel

_MEMORY, _NEWS = 0.97, 0.02
_MOST_NEWS = 16.0  # times v: one wild row moves the scale no more than a move of 4 standard deviations does


@kernel
def track_scale(surprises: Array, first: Array) -> Array:
    """v_{t+1} = 0.01 + 0.97 v_t + 0.02 min(z_t^2, 16 v_t), along each row and one step beyond."""
    variances = np.empty((len(surprises), surprises.shape[1] + 1))
    for which in range(len(surprises)):
        v = variances[which, 0] = first[which]
        for row in range(surprises.shape[1]):
            news = min(surprises[which, row] ** 2, _MOST_NEWS * v)
            v = variances[which, row + 1] = (1.0 - _MEMORY - _NEWS) + _MEMORY * v + _NEWS * news
    return variances
