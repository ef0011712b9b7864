"""The sweep for two assets, whose R is one number and needs no factors."""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.kernels import kernel
from densecast.numerics.simd.lanes import WIDTH, load, log, sqrt, store

_ROWS_AT_ONCE = 32 * WIDTH  # so that their states stay in the cache


@kernel
def sweep_pair(a: float, b: float, level: Array, drivers: Array, shocks: Array, slopes: bool) -> Array:
    """A column for each row: log|R| and the distance; with `slopes`, then theirs in a, and theirs in b."""
    rows = len(shocks)
    found, run = np.empty((6 if slopes else 2, rows + -rows % WIDTH)), np.zeros((8, _ROWS_AT_ONCE))
    s00, s10, s11 = level[0, 0], level[1, 0], level[1, 1]
    d00 = d10 = d11 = e00 = e10 = e11 = 0.0
    for start in range(0, rows, _ROWS_AT_ONCE):
        count, own, news = min(_ROWS_AT_ONCE, rows - start), shocks[start:], drivers[start:]
        for row in range(count):
            run[0, row], run[1, row], run[2, row] = d00, d10, d11
            run[3, row], run[4, row], run[5, row] = e00, e10, e11
            run[6, row], run[7, row] = own[row, 0], own[row, 1]
            x, y = news[row, 0], news[row, 1]
            e00, e10, e11 = d00 + b * e00, d10 + b * e10, d11 + b * e11
            d00, d10, d11 = (x * x - s00) + b * d00, (x * y - s10) + b * d10, (y * y - s11) + b * d11
        for row in range(0, count, WIDTH):
            q00, q11 = s00 + a * load(run, (0, row)), s11 + a * load(run, (2, row))
            first, second, square = load(run, (6, row)), load(run, (7, row)), 1.0 / (q00 * q11)
            scale = sqrt(square)
            rho = (s10 + a * load(run, (1, row))) * scale
            rest, left = 1.0 - rho * rho, second - rho * first
            solved = left / rest
            store(found, (0, start + row), log(rest))
            store(found, (1, start + row), first * first + left * solved)
            for k in range(2 if slopes else 0):
                diagonal = (load(run, (3 * k, row)) * q11 + load(run, (3 * k + 2, row)) * q00) * square
                move = (2.0 * scale * load(run, (3 * k + 1, row)) - rho * diagonal) * (a if k else 1.0)
                store(found, (2 + 2 * k, start + row), 0.0 - move * rho / rest)
                store(found, (3 + 2 * k, start + row), move * solved * (rho * solved - first))
    for k in range(len(found)):
        for row in range(rows, found.shape[1]):
            found[k, row] = 0.0
    return found
