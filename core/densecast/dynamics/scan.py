"""The recursion that every dynamics is a case of. For entry (i, j) of a matrix Q, and drivers x, y:

    Q_{t+1} = intercept + decay Q_t + sum over products (x, y) of weight x_it y_jt

Only the sum with Q_t is sequential. A search takes it for eight rows at once, by doubling steps. A filter
takes it `exact`ly, row after row, so that rows appended one at a time give the same bits as rows at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.autodiff import Value, is_traced, plain, record, stack
from densecast.numerics.kernels import inlined, kernel, subroutine
from densecast.numerics.linalg.pairs import Pairs
from densecast.numerics.simd.lanes import (
    WIDTH,
    Lanes,
    accumulate,
    first_lane,
    load,
    shuffle,
    splat,
    store,
    total,
)
from densecast.numerics.simd.tiles import empty_tiles

_INTERCEPT, _DECAY, _WEIGHTS = range(3)


class Recursion(NamedTuple):
    """The coefficients of the entrywise recursion.

    Each field holds one number an entry. All but `first` may be a single number for every entry.
    """

    first: Value
    intercept: Value
    decay: Value
    weights: Sequence[Value]

    def table(self) -> Value:
        return stack([self.intercept, self.decay, *self.weights], len(self.first))


class Scanner:
    """The compiled scan of a recursion through the rows.

    Runs recursions over tiles in which the drivers stand side by side, each with one column an asset.
    """

    def __init__(self, pairs: Pairs, products: Sequence[tuple[int, int]]) -> None:
        offsets = np.array(products, dtype=np.int64).reshape(-1, 2) * len(pairs.diagonal)
        self.left, self.right = offsets[:, :1] + pairs.first, offsets[:, 1:] + pairs.second

    def run(
        self, table: Value, first: Value, drivers: Value, rows: int, exact: bool = False
    ) -> tuple[Value, Value]:
        """Tiles of each row's Q, and the Q after the last row, which also fills the padding."""
        fixed = plain(table), plain(drivers), self.left, self.right, rows
        states, last = _scan(*fixed, plain(first), True, exact)

        def pull_back(states_bar: Array, last_bar: Array) -> tuple[Array, Array, Array]:
            bars: tuple[Array, Array, Array] = _scan_back(
                *fixed, states, np.ascontiguousarray(states_bar), last_bar, is_traced(drivers)
            )
            return bars

        both: tuple[Value, Value] = record((states, last), (table, first, drivers), pull_back)
        return both

    def step(self, table: Array, states: Array, drivers: Array) -> Array:
        """One row further on each of many paths. Both arguments have one row a path, and are not tiles."""
        following = np.tile(table[_INTERCEPT], (len(drivers), 1)) + table[_DECAY] * states
        for weights, left, right in zip(table[_WEIGHTS:], self.left, self.right, strict=True):
            following += weights * drivers.take(left, axis=1) * drivers.take(right, axis=1)
        return np.asarray(following)

    def step_on(self, table: Array, state: Array, products: Sequence[Array]) -> Array:
        """One row further, from the drivers' products themselves, packed."""
        following = table[_INTERCEPT] + table[_DECAY] * state
        for weights, product in zip(table[_WEIGHTS:], products, strict=True):
            following += weights * product
        return np.asarray(following)

    def skip(self, table: Array, first: Array, drivers: Array, rows: int, exact: bool = False) -> Array:
        """Only the Q after the last row."""
        inputs = table, drivers, self.left, self.right, rows, first
        last: Array = _skip_exactly(*inputs) if exact else _scan(*inputs, False, False)[1]
        return last


_later_1, _later_2, _later_4 = (shuffle(*[WIDTH] * by, *range(WIDTH - by)) for by in (1, 2, 4))
_earlier_1, _earlier_2, _earlier_4 = (shuffle(*range(by, WIDTH), *[WIDTH] * by) for by in (1, 2, 4))
_last_everywhere, _first_everywhere = shuffle(*[WIDTH - 1] * WIDTH), shuffle(*[0] * WIDTH)


@subroutine
def _sum_forwards(x: Lanes, decay: float) -> Lanes:
    """y_l = x_l + decay y_{l-1}, in three doubling steps."""
    x += decay * _later_1(x, 0.0)
    x += (decay * decay) * _later_2(x, 0.0)
    return x + (decay * decay) * (decay * decay) * _later_4(x, 0.0)


@subroutine
def _sum_backwards(x: Lanes, decay: float) -> Lanes:
    """y_l = x_l + decay y_{l+1}."""
    x += decay * _earlier_1(x, 0.0)
    x += (decay * decay) * _earlier_2(x, 0.0)
    return x + (decay * decay) * (decay * decay) * _earlier_4(x, 0.0)


@inlined
def _write_news(table: Array, drivers: Array, left: Indices, right: Indices, pair: int, news: Array) -> None:
    """All that one entry adds in each row, but for decay Q_t."""
    for tile in range(len(drivers)):
        store(news, (tile,), splat(table[_INTERCEPT, pair]))
    for k in range(len(left)):
        i, j, weight = left[k, pair], right[k, pair], table[_WEIGHTS + k, pair]
        for tile in range(len(drivers)):
            accumulate(news, (tile,), weight * (load(drivers, (tile, i)) * load(drivers, (tile, j))))


@kernel
def _scan(
    table: Array,
    drivers: Array,
    left: Indices,
    right: Indices,
    rows: int,
    first: Array,
    keep: bool,
    exact: bool,
) -> tuple[Array, Array]:
    states = empty_tiles(len(drivers) if keep else 0, len(first))
    last, news = np.empty(len(first)), empty_tiles(1, len(drivers))[0]
    doubled = 0 if exact else rows // WIDTH
    for pair in range(len(first)):
        _write_news(table, drivers, left, right, pair, news)
        q, decay = splat(first[pair]), table[_DECAY, pair]
        powers = _sum_forwards(_later_1(0.0, decay), decay)
        for tile in range(doubled):
            following = _sum_forwards(load(news, (tile,)), decay) + powers * q
            if keep:
                store(states, (tile, pair), _later_1(following, q))
            q = _last_everywhere(following, following)
        running = first_lane(q)
        for tile in range(doubled, len(drivers)):
            for lane in range(WIDTH):
                if keep:
                    states[tile, pair, lane] = running
                if tile * WIDTH + lane < rows:
                    running = news[tile, lane] + decay * running
        last[pair] = running
    return states, last


@kernel
def _skip_exactly(
    table: Array, drivers: Array, left: Indices, right: Indices, rows: int, first: Array
) -> Array:
    """The same bits as `_scan`. Four entries take turns, since each row's sum must wait for the last."""
    last, news, end = np.empty(len(first)), empty_tiles(4, len(drivers)), len(first) - 1
    flat = news.reshape((4, len(drivers) * WIDTH))
    for start in range(0, len(first), 4):
        i, j, k, m = start, min(start + 1, end), min(start + 2, end), min(start + 3, end)
        for turn in range(4):
            _write_news(table, drivers, left, right, min(start + turn, end), news[turn])
        p, q, r, s = first[i], first[j], first[k], first[m]
        decays = table[_DECAY, i], table[_DECAY, j], table[_DECAY, k], table[_DECAY, m]
        for row in range(rows):
            p, q = flat[0, row] + decays[0] * p, flat[1, row] + decays[1] * q
            r, s = flat[2, row] + decays[2] * r, flat[3, row] + decays[3] * s
        last[i], last[j], last[k], last[m] = p, q, r, s
    return last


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
    table_bar, first_bar = np.empty(table.shape), np.empty(len(last_bar))
    drivers_bar = np.zeros((len(drivers) if drivers_move else 0, drivers.shape[1], WIDTH))
    news_bar, whole = empty_tiles(1, len(drivers))[0], rows // WIDTH
    for pair in range(len(last_bar)):
        running, decay = last_bar[pair], table[_DECAY, pair]
        intercept_bar = decay_bar = splat(0.0)
        for tile in range(whole, len(drivers)):
            for lane in range(WIDTH - 1, -1, -1):
                filled = tile * WIDTH + lane < rows
                news_bar[tile, lane] = running if filled else 0.0
                running = states_bar[tile, pair, lane] + (decay if filled else 1.0) * running
            intercept_bar = load(news_bar, (tile,))
            decay_bar = intercept_bar * load(states, (tile, pair))
        bar, powers = splat(running), _sum_backwards(_earlier_1(0.0, decay), decay)
        for tile in range(whole - 1, -1, -1):
            carried = _sum_backwards(load(states_bar, (tile, pair)), decay) + powers * bar
            own, bar = _earlier_1(carried, bar), _first_everywhere(carried, carried)
            store(news_bar, (tile,), own)
            intercept_bar += own
            decay_bar += own * load(states, (tile, pair))
        first_bar[pair] = first_lane(bar)
        table_bar[_INTERCEPT, pair], table_bar[_DECAY, pair] = total(intercept_bar), total(decay_bar)
        for k in range(len(left)):
            i, j, weight, weight_bar = left[k, pair], right[k, pair], table[_WEIGHTS + k, pair], splat(0.0)
            for tile in range(len(drivers)):
                own, x, y = load(news_bar, (tile,)), load(drivers, (tile, i)), load(drivers, (tile, j))
                weight_bar += own * (x * y)
                if drivers_move:
                    accumulate(drivers_bar, (tile, i), weight * own * y)
                    accumulate(drivers_bar, (tile, j), weight * own * x)
            table_bar[_WEIGHTS + k, pair] = total(weight_bar)
    return table_bar, first_bar, drivers_bar
