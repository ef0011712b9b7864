"""Products and factorisations of small matrices, for kernels.

Each row is padded with zeros to whole lanes, and `size` counts the real columns. BLAS would do the same work,
but its last bits may change with its threads.
"""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.kernels import subroutine
from densecast.numerics.simd.lanes import WIDTH, load, splat, store, total


def pad(matrices: Array) -> Array:
    """A copy, with zeros after the last column."""
    padded = np.zeros((*matrices.shape[:-1], -(-matrices.shape[-1] // WIDTH) * WIDTH))
    padded[..., : matrices.shape[-1]] = matrices
    return padded


@subroutine
def dot(left: Array, i: int, right: Array, j: int) -> float:
    """Of row i of one matrix and row j of the other."""
    lanes = splat(0.0)
    for at in range(0, left.shape[1], WIDTH):
        lanes += load(left, (i, at)) * load(right, (j, at))
    result: float = total(lanes)
    return result


@subroutine
def add_row(target: Array, i: int, factor: float, source: Array, j: int) -> None:
    """Row i of `target` gains `factor` times row j of `source`."""
    for at in range(0, target.shape[1], WIDTH):
        store(target, (i, at), load(target, (i, at)) + factor * load(source, (j, at)))


@subroutine
def add_gram(left: Array, right: Array, size: int, result: Array) -> None:
    """Add left' right, which is symmetric, to the upper triangle of `result`. Its rows are padded too."""
    for first in range(0, len(left), 64):  # so many rows stay in the cache
        rows = range(first, min(first + 64, len(left)))
        for a in range(0, size, 4):
            for at in range(a - a % WIDTH, size, WIDTH):
                one, two = load(result, (a, at)), load(result, (a + 1, at))
                three, four = load(result, (a + 2, at)), load(result, (a + 3, at))
                for row in rows:
                    lanes = load(right, (row, at))
                    one += left[row, a] * lanes
                    two += left[row, a + 1] * lanes
                    three += left[row, a + 2] * lanes
                    four += left[row, a + 3] * lanes
                store(result, (a, at), one)
                store(result, (a + 1, at), two)
                store(result, (a + 2, at), three)
                store(result, (a + 3, at), four)


@subroutine
def squared_norms(rows: Array, upper: Array, size: int, result: Array) -> None:
    """|x U|^2 for each row x, where U is upper triangular."""
    last = len(rows) - 1
    for i in range(0, len(rows), 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        of_i = of_j = of_k = of_m = splat(0.0)
        for at in range(0, size, WIDTH):
            one = two = three = four = splat(0.0)
            for a in range(min(at + WIDTH, size)):
                lanes = load(upper, (a, at))
                one += rows[i, a] * lanes
                two += rows[j, a] * lanes
                three += rows[k, a] * lanes
                four += rows[m, a] * lanes
            of_i += one * one
            of_j += two * two
            of_k += three * three
            of_m += four * four
        result[i], result[j], result[k], result[m] = total(of_i), total(of_j), total(of_k), total(of_m)


@subroutine
def invert_root(matrix: Array, size: int, lower: Array) -> float:
    """Write the V of matrix^-1 = V'V to `lower`, by Cholesky, and return the matrix's log determinant.

    Only the upper triangle is read, and the matrix is overwritten. It gives NaN unless that is definite.
    """
    log_det = 0.0
    for j in range(size):
        diagonal = j - j % WIDTH
        for at in range(diagonal, size, WIDTH):
            lanes = load(matrix, (j, at))
            for i in range(j):
                lanes -= matrix[i, j] * load(matrix, (i, at))
            store(matrix, (j, at), lanes)
        log_det += np.log(matrix[j, j])
        scale = 1.0 / np.sqrt(matrix[j, j])
        for at in range(diagonal, size, WIDTH):
            store(matrix, (j, at), scale * load(matrix, (j, at)))
        for at in range(0, j + 1, WIDTH):
            lanes = splat(0.0)
            for i in range(at, j):
                lanes -= matrix[i, j] * load(lower, (i, at))
            store(lower, (j, at), scale * lanes)
        lower[j, j] = scale
    return log_det


@subroutine
def solve_by_root(lower: Array, size: int, vectors: Array, given: int, wanted: int) -> None:
    """Row `wanted` of `vectors` becomes V'V times its row `given`."""
    for a in range(vectors.shape[1]):
        vectors[wanted, a] = 0.0
    for a in range(size):
        add_row(vectors, wanted, dot(lower, a, vectors, given), lower, a)
