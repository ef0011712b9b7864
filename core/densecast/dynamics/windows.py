"""Drivers that look back over a fixed number of rows."""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.numerics.autodiff import Value, concatenate, plain
from densecast.numerics.simd.series import window_sums

_TINY = 1e-30  # makes 0 / 0 come out as 0


class RollingWindow(NamedTuple):
    """Each row's rolling window over a series, and what to carry to the next."""

    history: Value  # the series, after the length - 1 rows before it (zeros before the first)
    counts: Array  # how many rows each window holds
    norms: Value  # the root of each window's sum of squares
    carry: Value


def empty_window(length: int, columns: int) -> Array:
    """The carry before any row: the rows remembered, then how many there are."""
    return np.zeros((length, columns))


def slide(series: Value, carry: Value) -> RollingWindow:
    """The window that ends at each row of the series, that row included."""
    length, rows = len(carry), len(series)
    history = concatenate([carry[:-1], series])
    counts = np.minimum(plain(carry)[-1] + np.arange(1.0, rows + 1.0)[:, None], length)
    norms = np.sqrt(window_sums(history * history, length) + _TINY)
    return RollingWindow(history, counts, norms, np.concatenate([plain(history)[rows:], counts[-1:]]))
