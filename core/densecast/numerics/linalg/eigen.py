"""log|R| and R^(-1/2) e, with the symmetric root, for eight rows at a time.

Matrices are tiles of packed lower triangles. Eigenvectors have shape (tiles, n * n, 8), one after another.
"""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.linalg.pairs import all_pairs
from densecast.numerics.simd.lanes import WIDTH, accumulate, load, log, splat, sqrt, store, total, where_less
from densecast.numerics.simd.tiles import empty_tiles, from_tiles, to_tiles

_LARGEST_FOR_JACOBI = 48  # beyond this the lanes outgrow the cache, and LAPACK is faster
_MOST_SWEEPS = 30
_OFF_DIAGONAL_SQUARES = 1e-26  # where the sweeps stop


def whiten(matrices: Value, vectors: Value) -> tuple[Value, Value]:
    """log|R|, of shape (tiles, 1, 8), and R^(-1/2) e. Both are NaN where R is not positive definite."""
    size = vectors.shape[1]
    values, basis = (_jacobi if size <= _LARGEST_FOR_JACOBI else _lapack)(plain(matrices), size)
    log_determinant, whitened, rotated = _apply_root(values, basis, np.ascontiguousarray(plain(vectors)))

    def pull_back(log_determinant_bar: Array, whitened_bar: Array) -> tuple[Array, Array]:
        bars = np.ascontiguousarray(log_determinant_bar), np.ascontiguousarray(whitened_bar)
        adjoints: tuple[Array, Array] = _apply_root_back(values, basis, rotated, *bars)
        return adjoints

    both: tuple[Value, Value] = record((log_determinant, whitened), (matrices, vectors), pull_back)
    return both


def symmetric_root(matrices: Array) -> Array:
    """R^(1/2), for whole matrices of shape (rows, n, n)."""
    values, basis = np.linalg.eigh(matrices)
    if not (values > 0).all():
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return np.asarray((basis * np.sqrt(values)[:, None, :]) @ basis.mT)


def _lapack(matrices: Array, size: int) -> tuple[Array, Array]:
    # A zero matrix stands in for one with a NaN, which LAPACK rejects. Its logarithm is NaN again.
    entries = from_tiles(matrices)
    entries = np.where(np.isfinite(entries).all(axis=1, keepdims=True), entries, 0.0)
    values, basis = np.linalg.eigh(all_pairs(size).unpack(entries))
    return to_tiles(values), to_tiles(basis.mT.reshape(len(basis), -1))


@kernel
def _jacobi(matrices: Array, size: int) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors by cyclic Jacobi rotations, which need no branch within a lane."""
    values, basis = empty_tiles(len(matrices), size), empty_tiles(len(matrices), size * size)
    work = empty_tiles(size, size)
    for tile in range(len(matrices)):
        for i in range(size):
            for j in range(size):
                high, low = max(i, j), min(i, j)
                store(work, (i, j), load(matrices, (tile, high * (high + 1) // 2 + low)))
                store(basis, (tile, i * size + j), splat(1.0 if i == j else 0.0))
        for _ in range(_MOST_SWEEPS):
            left = splat(0.0)
            for i in range(size):
                for j in range(i):
                    left += load(work, (i, j)) * load(work, (i, j))
            if not total(left) > _OFF_DIAGONAL_SQUARES:
                break
            for i in range(size):
                for j in range(i):
                    _rotate(work, basis, tile, i, j)
        for i in range(size):
            store(values, (tile, i), load(work, (i, i)))
    return values, basis


@subroutine
def _rotate(work: Array, basis: Array, tile: int, i: int, j: int) -> None:
    """Turn axes i and j by the smallest angle that makes entry (i, j) zero."""
    size = len(work)
    entry, top, bottom = load(work, (i, j)), load(work, (i, i)), load(work, (j, j))
    gap = 0.5 * (bottom - top)
    radius = sqrt(gap * gap + entry * entry + 1e-300)
    tangent = entry / where_less(gap, 0.0, gap - radius, gap + radius)
    cosine = 1.0 / sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine
    for k in range(size):
        a, b = load(work, (i, k)), load(work, (j, k))
        a, b = cosine * a - sine * b, sine * a + cosine * b
        if k != i and k != j:
            store(work, (i, k), a)
            store(work, (k, i), a)
            store(work, (j, k), b)
            store(work, (k, j), b)
        a, b = load(basis, (tile, i * size + k)), load(basis, (tile, j * size + k))
        store(basis, (tile, i * size + k), cosine * a - sine * b)
        store(basis, (tile, j * size + k), sine * a + cosine * b)
    store(work, (i, i), top - tangent * entry)
    store(work, (j, j), bottom + tangent * entry)
    store(work, (i, j), splat(0.0))
    store(work, (j, i), splat(0.0))


@kernel
def _apply_root(values: Array, basis: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """x = V diag(values)^(-1/2) V' e. Also returns V' e."""
    count, size = values.shape[:2]
    log_determinant, rotated = empty_tiles(count, 1), empty_tiles(count, size)
    whitened = np.zeros((count, size, WIDTH))
    for tile in range(count):
        log_sum = splat(0.0)
        for a in range(size):
            along = splat(0.0)
            for i in range(size):
                along += load(basis, (tile, a * size + i)) * load(vectors, (tile, i))
            store(rotated, (tile, a), along)
            log_sum += log(load(values, (tile, a)))
            along /= sqrt(load(values, (tile, a)))
            for i in range(size):
                accumulate(whitened, (tile, i), along * load(basis, (tile, a * size + i)))
        store(log_determinant, (tile,), log_sum)
    return log_determinant, whitened, rotated


@kernel
def _apply_root_back(
    values: Array, basis: Array, rotated: Array, log_determinant_bar: Array, whitened_bar: Array
) -> tuple[Array, Array]:
    """In the eigenbasis, with s = sqrt(values): d R^(-1/2)_ab = -dR_ab / (s_a s_b (s_a + s_b))."""
    count, size = values.shape[:2]
    matrices_bar = np.zeros((count, size * (size + 1) // 2, WIDTH))
    vectors_bar = np.zeros((count, size, WIDTH))
    roots, rotated_bar, back = np.empty((size, WIDTH)), np.empty((size, WIDTH)), np.empty((size, WIDTH))
    for tile in range(count):
        for a in range(size):
            along = splat(0.0)
            for i in range(size):
                along += load(basis, (tile, a * size + i)) * load(whitened_bar, (tile, i))
            store(rotated_bar, (a,), along)
            store(roots, (a,), sqrt(load(values, (tile, a))))
            along /= load(roots, (a,))
            for i in range(size):
                accumulate(vectors_bar, (tile, i), along * load(basis, (tile, a * size + i)))
        for a in range(size):
            root = load(roots, (a,))
            own = load(log_determinant_bar, (tile,)) / load(values, (tile, a))
            for j in range(size):
                store(back, (j,), own * load(basis, (tile, a * size + j)))
            for b in range(size):
                cross = load(rotated_bar, (a,)) * load(rotated, (tile, b))
                cross += load(rotated_bar, (b,)) * load(rotated, (tile, a))
                bar = -0.5 * cross / (root * load(roots, (b,)) * (root + load(roots, (b,))))
                for j in range(size):
                    accumulate(back, (j,), bar * load(basis, (tile, b * size + j)))
            for i in range(size):
                entry = load(basis, (tile, a * size + i))
                row = i * (i + 1) // 2
                for j in range(i):
                    accumulate(matrices_bar, (tile, row + j), 2.0 * entry * load(back, (j,)))
                accumulate(matrices_bar, (tile, row + i), entry * load(back, (i,)))
    return matrices_bar, vectors_bar
