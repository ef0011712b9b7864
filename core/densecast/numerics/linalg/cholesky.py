"""log|R| and e' R^-1 e for eight rows at a time, by Cholesky factors.

Matrices are tiles of packed lower triangles: (i, j) is entry i (i + 1) / 2 + j.
"""

from functools import cache
from typing import Any

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.autodiff import Value, is_traced, plain, record
from densecast.numerics.kernels import inlined, kernel
from densecast.numerics.simd.lanes import Lanes, load, log, splat, sqrt, store
from densecast.numerics.simd.tiles import empty_tiles

_PIVOTS_PER_LOG = 16  # a product of this many pivots cannot underflow
_PANEL = 4  # series in flight: they hide the latency of a sum, and share each load from the slower cache
_CACHED_SIZE, _MOST_PANELS = 128, 8


def squared_distance(matrices: Value, vectors: Value, rescale: bool) -> tuple[Value, Value]:
    """log|R| and e' R^-1 e, each of shape (tiles, 1, 8). Both are NaN where R is not positive definite.

    With `rescale`, R is the matrix rescaled to a unit diagonal. Scaling e instead saves a pass over it.
    """
    entries, points = plain(matrices), np.ascontiguousarray(plain(vectors))
    factors, extras, log_determinant, distance = _factorise(
        entries, points, _schedule(points.shape[1]), rescale, is_traced(matrices, vectors)
    )

    def pull_back(log_determinant_bar: Array, distance_bar: Array) -> tuple[Array, Array]:
        bars = np.ascontiguousarray(log_determinant_bar), np.ascontiguousarray(distance_bar)
        adjoints: tuple[Array, Array] = _factorise_back(factors, extras, points, rescale, *bars)
        return adjoints

    both: tuple[Value, Value] = record((log_determinant, distance), (matrices, vectors), pull_back)
    return both


@cache
def _schedule(size: int) -> Indices:
    """The order of the work: a buffer, a panel's top row, and the columns from and to.

    Once L outgrows the cache, several panels take turns on each run of its rows while that run is at hand.
    The first panel is the short one, because short rows cost least. Its missing rows repeat row 0.
    """
    together, run = (_MOST_PANELS, 16) if size > _CACHED_SIZE else (1, size)
    tops = range(size % _PANEL + 1 - _PANEL, size + 1, _PANEL)
    steps = [
        (buffer, top, start, min(start + run, top + _PANEL, size))
        for first in range(0, len(tops), together)
        for start in range(0, size, run)
        for buffer, top in enumerate(tops[first : first + together])
        if start < top + _PANEL
    ]
    return np.array(steps, dtype=np.int64)


@inlined
def _four_dots(panel: Array, other: Array, slot: int, offset: int, step: int, start: int, end: int) -> Any:
    """For each of the panel's four series, the sum over k of panel[k] times other[slot, offset + step k]."""
    a = b = c = d = splat(0.0)
    for k in range(start, end):
        entry = load(other, (slot, offset + step * k))
        a += entry * load(panel, (_PANEL * k,))
        b += entry * load(panel, (_PANEL * k + 1,))
        c += entry * load(panel, (_PANEL * k + 2,))
        d += entry * load(panel, (_PANEL * k + 3,))
    return a, b, c, d


@inlined
def _eight_dots(panel: Array, factors: Array, slot: int, row_j: int, j: int) -> Any:
    """`_four_dots` with row j of L, and with most of row j + 1, which share the panel's loads."""
    a = b = c = d = next_a = next_b = next_c = next_d = splat(0.0)
    for k in range(j):
        entry, below = load(factors, (slot, row_j + k)), load(factors, (slot, row_j + j + 1 + k))
        w, x = load(panel, (_PANEL * k,)), load(panel, (_PANEL * k + 1,))
        y, z = load(panel, (_PANEL * k + 2,)), load(panel, (_PANEL * k + 3,))
        a, b, c, d = a + entry * w, b + entry * x, c + entry * y, d + entry * z
        next_a, next_b, next_c, next_d = (
            next_a + below * w,
            next_b + below * x,
            next_c + below * y,
            next_d + below * z,
        )
    return a, b, c, d, (next_a, next_b, next_c, next_d)


@kernel
def _factorise(
    matrices: Array, vectors: Array, schedule: Indices, rescale: bool, keep: bool
) -> tuple[Array, Array, Array, Array]:
    """Q = L L', four rows at a time, with e as one more row, which comes out as z = L^-1 e.

    L is stored with its diagonal inverted. The extras are z, and then the factors sqrt(Q_ii) on e.
    """
    count, size = vectors.shape[:2]
    factors = empty_tiles(count if keep else 1, matrices.shape[1])
    extras = empty_tiles(count if keep else 1, 2 * size)
    log_determinant, distance = empty_tiles(count, 1), empty_tiles(count, 1)
    panels = empty_tiles(_MOST_PANELS if size > _CACHED_SIZE else 1, size * _PANEL)
    for tile in range(count):
        slot = tile if keep else 0
        log_sum, square_sum, pivots, diagonals = splat(0.0), splat(0.0), splat(1.0), splat(1.0)
        held = log_sum, log_sum, log_sum, log_sum
        for step in range(len(schedule)):
            panel, top = panels[schedule[step, 0]], schedule[step, 1]
            for j in range(schedule[step, 2], schedule[step, 3]):
                row_j = j * (j + 1) // 2
                if j >= top:
                    pivot = diagonal = load(matrices, (tile, row_j + j))
                    for k in range(j):
                        store(factors, (slot, row_j + k), load(panel, (_PANEL * k + j - top,)))
                        pivot -= load(panel, (_PANEL * k + j - top,)) * load(panel, (_PANEL * k + j - top,))
                    store(factors, (slot, row_j + j), 1.0 / sqrt(pivot))
                    store(extras, (slot, size + j), sqrt(diagonal) if rescale else splat(1.0))
                    pivots *= pivot
                    if rescale:
                        diagonals *= diagonal
                    if j % _PIVOTS_PER_LOG == _PIVOTS_PER_LOG - 1 or j == size - 1:
                        log_sum += log(pivots / diagonals)
                        pivots = diagonals = splat(1.0)
                if j % 2 == 0 and j + 1 < top:
                    a, b, c, d, held = _eight_dots(panel, factors, slot, row_j, j)
                elif j < top and j % 2 == 1:
                    a, b, c, d = _four_dots(panel, factors, slot, row_j, 1, j - 1, j)
                    a, b, c, d = a + held[0], b + held[1], c + held[2], d + held[3]
                else:
                    a, b, c, d = _four_dots(panel, factors, slot, row_j, 1, 0, j)
                inverse = load(factors, (slot, row_j + j))
                store(panel, (_PANEL * j,), (load(matrices, (tile, _entry(top, j))) - a) * inverse)
                store(panel, (_PANEL * j + 1,), (load(matrices, (tile, _entry(top + 1, j))) - b) * inverse)
                store(panel, (_PANEL * j + 2,), (load(matrices, (tile, _entry(top + 2, j))) - c) * inverse)
                if top + 3 < size:
                    store(
                        panel, (_PANEL * j + 3,), (load(matrices, (tile, _entry(top + 3, j))) - d) * inverse
                    )
                else:
                    z = (load(vectors, (tile, j)) * load(extras, (slot, size + j)) - d) * inverse
                    store(panel, (_PANEL * j + 3,), z)
                    store(extras, (slot, j), z)
                    square_sum += z * z
        store(log_determinant, (tile,), log_sum)
        store(distance, (tile,), square_sum)
    return factors, extras, log_determinant, distance


@inlined
def _entry(row: int, column: int) -> int:
    """Where (row, column) is. Above the diagonal, any entry will do: what it gives is never read."""
    row = max(row, column)
    return row * (row + 1) // 2 + column


@kernel
def _factorise_back(
    factors: Array,
    extras: Array,
    vectors: Array,
    rescale: bool,
    log_determinant_bar: Array,
    distance_bar: Array,
) -> tuple[Array, Array]:
    """With w = Q^-1 e: d log|Q| = tr(Q^-1 dQ), and d(e' Q^-1 e) = 2 w' de - w' dQ w.

    Q^-1 = M'M for M = L^-1, whose columns are kept in panels of four. The factors are overwritten.
    """
    count, size = vectors.shape[:2]
    panels = (size + _PANEL - 1) // _PANEL
    vectors_bar, solved = empty_tiles(count, size), empty_tiles(1, panels * _PANEL)
    columns = empty_tiles(panels, size * _PANEL)
    for tile in range(count):
        _invert_factor(factors, extras, tile, columns, solved)
        inverse_share, distance_share = load(log_determinant_bar, (tile,)), load(distance_bar, (tile,))
        _write_adjoint(columns, solved, inverse_share, distance_share, tile, factors)
        for i in range(size):
            root = load(extras, (tile, size + i))
            bar = 2.0 * distance_share * load(solved, (0, i)) * root
            store(vectors_bar, (tile, i), bar)
            diagonal_bar = 0.5 * load(factors, (tile, _entry(i, i)))
            if rescale:
                diagonal_bar += (0.5 * bar * load(vectors, (tile, i)) - inverse_share) / (root * root)
            store(factors, (tile, _entry(i, i)), diagonal_bar)
    return factors, vectors_bar


@inlined
def _invert_factor(factors: Array, extras: Array, tile: int, columns: Array, solved: Array) -> None:
    """Write M = L^-1, and w = M'z."""
    size = columns.shape[1] // _PANEL
    for top in range(0, size, _PANEL):
        panel = columns[top // _PANEL]
        for i in range(top, size):
            a, b, c, d = _four_dots(panel, factors, tile, i * (i + 1) // 2, 1, top, i)
            inverse = load(factors, (tile, _entry(i, i)))
            store(panel, (_PANEL * i,), ((i == top) * 1.0 - a) * inverse)
            store(panel, (_PANEL * i + 1,), ((i == top + 1) * 1.0 - b) * inverse)
            store(panel, (_PANEL * i + 2,), ((i == top + 2) * 1.0 - c) * inverse)
            store(panel, (_PANEL * i + 3,), ((i == top + 3) * 1.0 - d) * inverse)
        a, b, c, d = _four_dots(panel, extras, tile, 0, 1, top, size)
        store(solved, (0, top), a)
        store(solved, (0, top + 1), b)
        store(solved, (0, top + 2), c)
        store(solved, (0, top + 3), d)


@inlined
def _write_adjoint(
    columns: Array, solved: Array, inverse_share: Lanes, distance_share: Lanes, tile: int, adjoint: Array
) -> None:
    """Twice (inverse_share M'M - distance_share w w'), since an entry stands on both sides."""
    size = columns.shape[1] // _PANEL
    for top in range(0, size, _PANEL):
        panel = columns[top // _PANEL]
        for j in range(min(top + _PANEL, size)):
            a, b, c, d = _four_dots(panel, columns, j // _PANEL, j % _PANEL, _PANEL, top, size)
            pull = 2.0 * distance_share * load(solved, (0, j))
            for i, inverse in ((top, a), (top + 1, b), (top + 2, c), (top + 3, d)):
                if j <= i < size:
                    store(
                        adjoint,
                        (tile, _entry(i, j)),
                        2.0 * inverse_share * inverse - pull * load(solved, (0, i)),
                    )


@kernel
def solve_lower(factors: Array, vectors: Array) -> Array:
    """L^-1 e for vectors of shape (rows, n), and whole matrices: one for each row, or one for all."""
    solved = np.empty(vectors.shape)
    for row in range(len(vectors)):
        own = row % len(factors)
        for i in range(vectors.shape[1]):
            rest = vectors[row, i]
            for j in range(i):
                rest -= factors[own, i, j] * solved[row, j]
            solved[row, i] = rest / factors[own, i, i]
    return solved
