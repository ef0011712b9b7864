"""Symmetric matrices stored as a list of their entries."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.kernels import kernel
from densecast.numerics.lanes import WIDTH, accumulate, load, splat, sqrt, store, total
from densecast.numerics.tape import Value, plain, record
from densecast.numerics.tiles import empty_tiles, to_tiles


@dataclass(frozen=True, eq=False)
class Pairs:
    """Which entries are kept: entry p is (first[p], second[p]), and entry diagonal[i] is (i, i)."""

    first: Indices
    second: Indices
    diagonal: Indices

    def __len__(self) -> int:
        return len(self.first)

    def pack(self, matrix: Value) -> Value:
        return matrix[self.first, self.second]

    def unpack(self, entries: Array) -> Array:
        """Whole matrices, from entries along the last axis."""
        size = len(self.diagonal)
        matrices = np.zeros((*entries.shape[:-1], size, size))
        matrices[..., self.first, self.second] = entries
        matrices[..., self.second, self.first] = entries
        return matrices

    def outer(self, vector: Value) -> Value:
        """v v'."""
        return vector[self.first] * vector[self.second]

    def mean_outer(self, series: Value) -> Value:
        """The mean over rows of x x'."""
        rows = len(series)
        traced = to_tiles(series)
        tiles = plain(traced)
        return record(
            _sum_products(tiles, self.first, self.second) / rows,
            (traced,),
            lambda bar: (_sum_products_back(tiles, self.first, self.second, bar / rows),),
        )

    def unit_diagonal(self, entries: Value) -> Value:
        """One matrix, rescaled to a unit diagonal."""
        return entries / np.sqrt(self.outer(entries[self.diagonal]))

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


def neighbouring_pairs(size: int) -> Pairs:
    """The diagonal, then (1, 0), (2, 1) and so on."""
    index = np.arange(size)
    return Pairs(np.concatenate([index, index[1:]]), np.concatenate([index, index[:-1]]), index)


@kernel
def _sum_products(tiles: Array, first: Indices, second: Indices) -> Array:
    sums = np.empty(len(first))
    for pair in range(len(first)):
        running = splat(0.0)
        for tile in range(len(tiles)):
            running += load(tiles, (tile, first[pair])) * load(tiles, (tile, second[pair]))
        sums[pair] = total(running)
    return sums


@kernel
def _sum_products_back(tiles: Array, first: Indices, second: Indices, sums_bar: Array) -> Array:
    tiles_bar = np.zeros((len(tiles), tiles.shape[1], WIDTH))
    for tile in range(len(tiles)):
        for pair in range(len(first)):
            i, j = first[pair], second[pair]
            accumulate(tiles_bar, (tile, i), sums_bar[pair] * load(tiles, (tile, j)))
            accumulate(tiles_bar, (tile, j), sums_bar[pair] * load(tiles, (tile, i)))
    return tiles_bar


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
