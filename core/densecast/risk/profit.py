"""Profit and loss by scenario: what a position of 1 gains when it is revalued. Returns are decimals."""

import numpy as np

from densecast.arrays import Array
from densecast.tables import ReturnType

_LARGEST_LOG = 100.0  # keeps sums of squares finite on a path that has run away


def gains(returns: Array, kind: ReturnType) -> Array:
    """Over one row. A law's tail reaches below a simple return of -1, but a price stops at 0."""
    if kind == "log":
        return np.asarray(np.expm1(np.minimum(returns, _LARGEST_LOG)))
    return np.maximum(returns, -1.0) if kind == "simple" else returns


def compound(so_far: Array, returns: Array) -> Array:
    """The gains so far, after one more row of simple returns."""
    return np.asarray(np.minimum(so_far + (1.0 + so_far) * gains(returns, "simple"), np.exp(_LARGEST_LOG)))
