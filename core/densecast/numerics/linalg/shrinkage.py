"""Ledoit and Wolf's analytical nonlinear shrinkage (Annals of Statistics, 2020).

With many assets, a sample matrix's small eigenvalues are too small and its large ones too large. Shrinkage
keeps the eigenvectors, and moves each eigenvalue by what a kernel estimate of their density implies.
"""

import math

import numpy as np

from densecast.arrays import Array
from densecast.numerics.linalg.matrices import second_moment, unit_diagonal

_EDGE = math.sqrt(5.0)  # of the Epanechnikov kernel with variance 1


def shrunk_moment(series: Array) -> Array:
    """mean(x x') with its correlations shrunk and its diagonal kept."""
    moment = second_moment(series)
    values, basis = np.linalg.eigh(unit_diagonal(moment))
    shrunk = (basis * _shrink(values, len(series))) @ basis.T
    scales = np.sqrt(moment.diagonal())
    result: Array = unit_diagonal(shrunk + shrunk.T) * np.outer(scales, scales)
    return result


def _shrink(values: Array, rows: int) -> Array:
    positive = values[values > 1e-10 * values[-1]]
    zeros, bandwidth = len(values) - len(positive), rows ** (-1 / 3)
    widths = bandwidth * positive
    gaps = (positive[:, None] - positive) / widths
    density = (0.75 / _EDGE * np.maximum(1.0 - gaps**2 / 5.0, 0.0) / widths).mean(axis=1)
    hilbert = (_kernel_hilbert(gaps) / widths).mean(axis=1)
    ratio = len(positive) / rows if not zeros else 1.0
    reach = math.pi * ratio * positive
    shrunk: Array = positive / ((reach * density) ** 2 + (1.0 - ratio - reach * hilbert) ** 2)
    if zeros:
        at_zero = (_kernel_hilbert(np.array(-1.0 / bandwidth)) / widths).mean()
        shrunk = np.concatenate([np.full(zeros, len(positive) / (math.pi * zeros * at_zero)), shrunk])
    # With about as many rows as assets, the smallest eigenvalues are too sparse for the kernel, and would
    # stay near 0. In theory the result is flat there, so they take the value of those just above.
    sparse = 2 * math.isqrt(len(values)) - abs(rows - len(values))
    if sparse > 0:
        shrunk[: zeros + sparse] = shrunk[zeros + sparse :][:sparse].mean()
    return shrunk


def _kernel_hilbert(x: Array) -> Array:
    """The Hilbert transform of the kernel. Far out, its two terms cancel, and the series takes over."""
    with np.errstate(all="ignore"):
        logarithm = np.nan_to_num(np.log(np.abs((_EDGE - x) / (_EDGE + x))), posinf=0.0, neginf=0.0)
        near = -0.3 * x + 0.75 / _EDGE * (1.0 - x**2 / 5.0) * logarithm
        return np.where(np.abs(x) < 100.0, near, -1.0 / x - 1.0 / x**3) / math.pi
