"""Symmetric matrices stored as a list of their entries."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.kernels import kernel
from densecast.numerics.simd.lanes import WIDTH, accumulate, load, splat, sqrt, store
from densecast.numerics.simd.tiles import empty_tiles


@dataclass(frozen=True, eq=False)
class Pairs:
    """The entries of a symmetric matrix that are kept, in their packed order.

    Which entries are kept: entry p is (first[p], second[p]), and entry diagonal[i] is (i, i).
    """

    first: Indices
    second: Indices
    diagonal: Indices

    def __len__(self) -> int:
        return len(self.first)

    def pack(self, matrix: Value) -> Value:
        return matrix[self.first, self.second]

    def unpack(self, entries: Array) -> Array:
        """Whole matrices, from entries along the last axis."""
        return entries.take(self._positions, axis=-1)

    @cached_property
    def _positions(self) -> Indices:
        positions = np.zeros((len(self.diagonal), len(self.diagonal)), dtype=np.int64)
        positions[self.first, self.second] = positions[self.second, self.first] = np.arange(len(self))
        return positions

    def lower_triangle(self, entries: Value) -> Value:
        """One matrix with these entries, and zeros above its diagonal."""
        matrix = np.zeros((len(self.diagonal), len(self.diagonal)))
        matrix[self.first, self.second] = plain(entries)
        return record(matrix, (entries,), lambda bar: (self.pack(bar),))

    def outer(self, vector: Value) -> Value:
        """v v'."""
        return vector[self.first] * vector[self.second]

    def split(self, tiles: Value) -> tuple[Value, Value]:
        """Tiles of matrices M = D R D as R, which has a unit diagonal, and the diagonal of D."""
        correlation, scale = _split(plain(tiles), self.first, self.second, self.diagonal)

        def pull_back(correlation_bar: Array, scale_bar: Array) -> tuple[Array]:
            bars = np.ascontiguousarray(correlation_bar), np.ascontiguousarray(scale_bar)
            return (_split_back(correlation, scale, self.first, self.second, self.diagonal, *bars),)

        both: tuple[Value, Value] = record((correlation, scale), (tiles,), pull_back)
        return both


@lru_cache(maxsize=16)
def all_pairs(size: int) -> Pairs:
    """The lower triangle, row by row: (i, j) is entry i (i + 1) / 2 + j."""
    first, second = (np.ascontiguousarray(index, dtype=np.int64) for index in np.tril_indices(size))
    return Pairs(first, second, np.flatnonzero(first == second))


def chained_pairs(order: Indices) -> Pairs:
    """The lower triangle of each 2 x 2 matrix along a chain of assets, one after another."""
    before, after = order[:-1], order[1:]
    diagonal = np.empty(len(order), dtype=np.int64)
    diagonal[before], diagonal[order[-1]] = 3 * np.arange(len(before)), 3 * len(before) - 1
    first, second = np.column_stack([before, after, after]), np.column_stack([before, before, after])
    return Pairs(first.ravel(), second.ravel(), diagonal)


@kernel
def _split(matrices: Array, first: Indices, second: Indices, diagonal: Indices) -> tuple[Array, Array]:
    """d_i = sqrt(M_ii) and R_ij = M_ij / (d_i d_j)."""
    correlation = empty_tiles(len(matrices), len(first))
    scale = empty_tiles(len(matrices), len(diagonal))
    inverse = np.empty((len(diagonal), WIDTH))
    for tile in range(len(matrices)):
        for i in range(len(diagonal)):
            root = sqrt(load(matrices, (tile, diagonal[i])))
            store(scale, (tile, i), root)
            store(inverse, (i,), 1.0 / root)
        for pair in range(len(first)):
            factor = load(inverse, (first[pair],)) * load(inverse, (second[pair],))
            store(correlation, (tile, pair), load(matrices, (tile, pair)) * factor)
        for i in range(len(diagonal)):
            store(correlation, (tile, diagonal[i]), splat(1.0))
    return correlation, scale


@kernel
def _split_back(
    correlation: Array,
    scale: Array,
    first: Indices,
    second: Indices,
    diagonal: Indices,
    correlation_bar: Array,
    scale_bar: Array,
) -> Array:
    matrices_bar = empty_tiles(len(scale), len(first))
    inverse = np.empty((len(diagonal), WIDTH))
    log_scale_bar = np.empty((len(diagonal), WIDTH))
    for tile in range(len(scale)):
        for i in range(len(diagonal)):
            store(inverse, (i,), 1.0 / load(scale, (tile, i)))
            store(log_scale_bar, (i,), load(scale_bar, (tile, i)) * load(scale, (tile, i)))
        for pair in range(len(first)):
            i, j = first[pair], second[pair]
            if i != j:
                bar = load(correlation_bar, (tile, pair))
                store(matrices_bar, (tile, pair), bar * load(inverse, (i,)) * load(inverse, (j,)))
                share = 0.0 - bar * load(correlation, (tile, pair))
                accumulate(log_scale_bar, (i,), share)
                accumulate(log_scale_bar, (j,), share)
        for i in range(len(diagonal)):
            factor = 0.5 * load(inverse, (i,)) * load(inverse, (i,))
            store(matrices_bar, (tile, diagonal[i]), factor * load(log_scale_bar, (i,)))
    return matrices_bar
