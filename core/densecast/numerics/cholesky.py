"""log|R| and e' R^-1 e for eight rows at a time, by Cholesky factors.

Matrices are tiles of packed lower triangles: (i, j) is entry i (i + 1) / 2 + j.
"""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.kernels import kernel
from densecast.numerics.lanes import WIDTH, accumulate, load, log, splat, sqrt, store
from densecast.numerics.tape import Value, is_traced, plain, record
from densecast.numerics.tiles import empty_tiles

_PIVOTS_PER_LOG = 16  # a product of this many pivots cannot underflow


def squared_distance(matrices: Value, vectors: Value, rescale: bool) -> tuple[Value, Value]:
    """log|R| and e' R^-1 e, each of shape (tiles, 1, 8). Both are NaN where R is not positive definite.

    With `rescale`, R is the matrix rescaled to a unit diagonal. Scaling e instead saves a pass over it.
    """
    entries, points = plain(matrices), np.ascontiguousarray(plain(vectors))
    factors, solved, log_determinant, distance = _factorise(
        entries, points, rescale, is_traced(matrices, vectors)
    )

    def pull_back(log_determinant_bar: Array, distance_bar: Array) -> tuple[Array, Array]:
        log_determinant_bar = np.ascontiguousarray(log_determinant_bar)
        bars = _factorise_back(factors, solved, log_determinant_bar, np.ascontiguousarray(distance_bar))
        if rescale:
            _rescale_back(entries, points, log_determinant_bar, *bars)
        return bars[0], bars[1]

    both: tuple[Value, Value] = record((log_determinant, distance), (matrices, vectors), pull_back)
    return both


@kernel
def _factorise(
    matrices: Array, vectors: Array, rescale: bool, keep: bool
) -> tuple[Array, Array, Array, Array]:
    """R = L L' and z = L^-1 e. L is stored with its diagonal inverted, and only kept if asked."""
    count, size = vectors.shape[:2]
    factors = empty_tiles(count if keep else 1, matrices.shape[1])
    solved = empty_tiles(count, size)
    log_determinant, distance = empty_tiles(count, 1), empty_tiles(count, 1)
    for tile in range(count):
        slot = tile if keep else 0
        log_sum, square_sum, product, diagonals = splat(0.0), splat(0.0), splat(1.0), splat(1.0)
        for j in range(size):
            row_j = j * (j + 1) // 2
            pivot, z = load(matrices, (tile, row_j + j)), load(vectors, (tile, j))
            if rescale:
                z *= sqrt(pivot)
                diagonals *= pivot
            for k in range(j):
                entry = load(factors, (slot, row_j + k))
                pivot -= entry * entry
                z -= entry * load(solved, (tile, k))
            inverse = 1.0 / sqrt(pivot)
            z *= inverse
            store(factors, (slot, row_j + j), inverse)
            store(solved, (tile, j), z)
            square_sum += z * z
            product *= pivot
            if j % _PIVOTS_PER_LOG == _PIVOTS_PER_LOG - 1 or j == size - 1:
                log_sum += log(product / diagonals)
                product = diagonals = splat(1.0)
            # Two rows at a time: two sums in flight hide the latency, and share the loads of row j.
            for i in range(j + 1, size, 2):
                below = min(i + 1, size - 1)
                row_a, row_b = i * (i + 1) // 2, below * (below + 1) // 2
                a, b = load(matrices, (tile, row_a + j)), load(matrices, (tile, row_b + j))
                for k in range(j):
                    entry = load(factors, (slot, row_j + k))
                    a -= entry * load(factors, (slot, row_a + k))
                    b -= entry * load(factors, (slot, row_b + k))
                store(factors, (slot, row_a + j), a * inverse)
                store(factors, (slot, row_b + j), b * inverse)
        store(log_determinant, (tile,), log_sum)
        store(distance, (tile,), square_sum)
    return factors, solved, log_determinant, distance


@kernel
def _factorise_back(
    factors: Array, solved: Array, log_determinant_bar: Array, distance_bar: Array
) -> tuple[Array, Array]:
    """With w = R^-1 e: d log|R| = tr(R^-1 dR), and d(e' R^-1 e) = 2 w' de - w' dR w.

    R^-1 = X comes from X L = L^-T, solved from the last column back. The factors are overwritten.
    """
    count, size = solved.shape[:2]
    vectors_bar = empty_tiles(count, size)
    inverse = empty_tiles(size, size)
    column, weighted = np.empty((size, WIDTH)), np.empty((size, WIDTH))
    for tile in range(count):
        for j in range(size - 1, -1, -1):
            pivot = load(factors, (tile, j * (j + 1) // 2 + j))
            w = load(solved, (tile, j)) * pivot
            for k in range(j + 1, size):
                entry = load(factors, (tile, k * (k + 1) // 2 + j)) * pivot
                store(column, (k,), entry)
                w -= entry * load(weighted, (k,))
            store(weighted, (j,), w)
            diagonal = pivot * pivot
            for i in range(j + 1, size, 2):
                below = min(i + 1, size - 1)
                a, b = splat(0.0), splat(0.0)
                for k in range(j + 1, size):
                    a -= load(inverse, (i, k)) * load(column, (k,))
                    b -= load(inverse, (below, k)) * load(column, (k,))
                store(inverse, (i, j), a)
                store(inverse, (j, i), a)
                store(inverse, (below, j), b)
                store(inverse, (j, below), b)
            for k in range(j + 1, size):
                diagonal -= load(inverse, (j, k)) * load(column, (k,))
            store(inverse, (j, j), diagonal)
        inverse_share, distance_share = load(log_determinant_bar, (tile,)), load(distance_bar, (tile,))
        for i in range(size):
            w = distance_share * load(weighted, (i,))
            store(vectors_bar, (tile, i), 2.0 * w)
            for j in range(i + 1):
                bar = inverse_share * load(inverse, (i, j)) - w * load(weighted, (j,))
                store(factors, (tile, i * (i + 1) // 2 + j), bar if i == j else 2.0 * bar)
    return factors, vectors_bar


@kernel
def _rescale_back(
    matrices: Array, vectors: Array, log_determinant_bar: Array, matrices_bar: Array, vectors_bar: Array
) -> None:
    """Carry the adjoints through e_i sqrt(Q_ii) and log|Q| - sum(log Q_ii), in place."""
    for tile in range(len(vectors)):
        for i in range(vectors.shape[1]):
            entry = i * (i + 3) // 2
            diagonal = load(matrices, (tile, entry))
            bar = load(vectors_bar, (tile, i)) * sqrt(diagonal)
            store(vectors_bar, (tile, i), bar)
            log_bar = 0.5 * bar * load(vectors, (tile, i)) - load(log_determinant_bar, (tile,))
            accumulate(matrices_bar, (tile, entry), log_bar / diagonal)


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
