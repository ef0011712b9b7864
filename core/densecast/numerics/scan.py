"""The recursion that every dynamics is a case of. For entry (i, j) of a matrix Q, and drivers x, y:

    Q_{t+1} = intercept + decay Q_t + sum over products (x, y) of weight x_it y_jt

Only the sum with Q_t is sequential. A row's arithmetic does not depend on its place in a tile, so rows
taken one at a time give the same bits as rows taken at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.kernels import kernel
from densecast.numerics.lanes import WIDTH, accumulate, load, splat, store, total
from densecast.numerics.pairs import Pairs
from densecast.numerics.tape import Value, is_traced, plain, record, stack
from densecast.numerics.tiles import empty_tiles

_INTERCEPT, _DECAY, _WEIGHTS = range(3)


class Recursion(NamedTuple):
    """Each field holds one number an entry. All but `first` may be a single number for every entry."""

    first: Value
    intercept: Value
    decay: Value
    weights: Sequence[Value]

    def table(self) -> Value:
        return stack([self.intercept, self.decay, *self.weights], len(self.first))


class Scanner:
    """Runs recursions over tiles in which the drivers stand side by side, each with one column an asset."""

    def __init__(self, pairs: Pairs, products: Sequence[tuple[int, int]]) -> None:
        offsets = np.array(products, dtype=np.int64).reshape(-1, 2) * len(pairs.diagonal)
        self.left, self.right = offsets[:, :1] + pairs.first, offsets[:, 1:] + pairs.second

    def run(self, table: Value, first: Value, drivers: Value, rows: int) -> tuple[Value, Value]:
        """Tiles of each row's Q, and the Q after the last row, which also fills the padding."""
        fixed = plain(table), plain(drivers), self.left, self.right, rows
        states, last = _scan(*fixed, plain(first), True)

        def pull_back(states_bar: Array, last_bar: Array) -> tuple[Array, Array, Array]:
            bars: tuple[Array, Array, Array] = _scan_back(
                *fixed, states, np.ascontiguousarray(states_bar), last_bar, is_traced(drivers)
            )
            return bars

        both: tuple[Value, Value] = record((states, last), (table, first, drivers), pull_back)
        return both

    def skip(self, table: Array, first: Array, drivers: Array, rows: int) -> Array:
        """Only the Q after the last row."""
        last: Array = _scan(table, drivers, self.left, self.right, rows, first, False)[1]
        return last


@kernel
def _scan(
    table: Array, drivers: Array, left: Indices, right: Indices, rows: int, first: Array, keep: bool
) -> tuple[Array, Array]:
    states = empty_tiles(len(drivers) if keep else 1, len(first))
    state = first.copy()
    for tile in range(len(drivers)):
        slot, filled = tile if keep else 0, rows - tile * WIDTH
        for pair in range(len(first)):
            news = splat(table[_INTERCEPT, pair])
            for k in range(len(left)):
                product = load(drivers, (tile, left[k, pair])) * load(drivers, (tile, right[k, pair]))
                news += table[_WEIGHTS + k, pair] * product
            store(states, (slot, pair), news)
            q, decay = state[pair], table[_DECAY, pair]
            for lane in range(WIDTH):
                following = states[slot, pair, lane] + decay * q
                states[slot, pair, lane] = q
                if lane < filled:
                    q = following
            state[pair] = q
    return states, state


@kernel
def _scan_back(
    table: Array,
    drivers: Array,
    left: Indices,
    right: Indices,
    rows: int,
    states: Array,
    states_bar: Array,
    last_bar: Array,
    drivers_move: bool,
) -> tuple[Array, Array, Array]:
    entries = len(last_bar)
    sums = np.zeros((len(table), entries, WIDTH))
    drivers_bar = np.zeros((len(drivers) if drivers_move else 0, drivers.shape[1], WIDTH))
    state_bar, news_bar = last_bar.copy(), np.empty((entries, WIDTH))
    for tile in range(len(drivers) - 1, -1, -1):
        filled = rows - tile * WIDTH
        for pair in range(entries):
            bar, decay = state_bar[pair], table[_DECAY, pair]
            for lane in range(WIDTH - 1, -1, -1):
                news_bar[pair, lane] = bar if lane < filled else 0.0
                bar = states_bar[tile, pair, lane] + (decay if lane < filled else 1.0) * bar
            state_bar[pair] = bar
        for pair in range(entries):
            news = load(news_bar, (pair,))
            accumulate(sums, (_INTERCEPT, pair), news)
            accumulate(sums, (_DECAY, pair), news * load(states, (tile, pair)))
            for k in range(len(left)):
                x, y = load(drivers, (tile, left[k, pair])), load(drivers, (tile, right[k, pair]))
                accumulate(sums, (_WEIGHTS + k, pair), news * (x * y))
                if drivers_move:
                    accumulate(drivers_bar, (tile, left[k, pair]), table[_WEIGHTS + k, pair] * news * y)
                    accumulate(drivers_bar, (tile, right[k, pair]), table[_WEIGHTS + k, pair] * news * x)
    table_bar = np.empty(table.shape)
    for row in range(len(table)):
        for pair in range(entries):
            table_bar[row, pair] = total(load(sums, (row, pair)))
    return table_bar, state_bar, drivers_bar
