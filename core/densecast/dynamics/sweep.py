"""log|R| and e' R^-1 e under scalar weights, with their slopes in a and b, in one sweep through the rows.

    Q_t = S + a D_t        D_{t+1} = x_t x_t' - S + b D_t        E_{t+1} = D_t + b E_t

so dQ/da = D and dQ/db = a E. With two parameters, carrying these forwards is cheaper than a pass back, and
only one row's matrices are held. The rows are cut into four stretches, which go side by side in a quad.
"""

import math
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.pair_sweep import sweep_pair
from densecast.numerics.autodiff import Value, is_traced, plain, record
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.linalg.panels import (
    Block,
    Column,
    factorise,
    get_column,
    inner,
    invert,
    panel_start,
    plus,
    product,
    put_column,
    times,
)
from densecast.numerics.simd.lanes import WIDTH, accumulate, load, log
from densecast.numerics.simd.quads import QUAD, Quad, get, put, root, spread
from densecast.numerics.simd.tiles import empty_tiles

_PIVOTS_PER_LOG = 16  # a product of this many pivots cannot underflow
_FORGOTTEN = 1e-30  # a row's weight


def sweep(a: Value, b: Value, level: Array, drivers: Array, shocks: Array) -> tuple[Value, Value]:
    """Tiles of log|R| and e' R^-1 e, which are NaN where R is not positive definite."""
    found = _by_row(a, b, level, drivers, shocks)

    def pull_back(log_determinant_bar: Array, distance_bar: Array) -> Any:
        return found[2::2] @ log_determinant_bar.ravel() + found[3::2] @ distance_bar.ravel()

    tiles = found[0].reshape(-1, 1, WIDTH), found[1].reshape(-1, 1, WIDTH)
    both: tuple[Value, Value] = record(tiles, (a, b), pull_back)
    return both


def sweep_normal(a: Value, b: Value, level: Array, drivers: Array, shocks: Array) -> Value:
    """The normal log likelihood, as one step on the tape."""
    found = _by_row(a, b, level, drivers, shocks)
    sums = -0.5 * found.reshape(len(found) // 2, -1).sum(axis=1)
    value = sums[0] - 0.5 * shocks.size * math.log(2.0 * math.pi)
    return record(value, (a, b), lambda bar: (bar * sums[1], bar * sums[2]))


def _by_row(a: Value, b: Value, level: Array, drivers: Array, shocks: Array) -> Array:
    """A column for each row, and zeros to fill the last tile."""
    traced = is_traced(a, b)
    if len(level) > 2 and not traced and a == 0.0:
        return _at_rest(level, shocks)
    series = map(np.ascontiguousarray, (level, drivers, shocks))
    found: Array = (sweep_pair if len(level) == 2 else _sweep)(plain(a), plain(b), *series, traced)
    return found


def _at_rest(level: Array, shocks: Array) -> Array:
    """Every row has the same R, so one factor serves them all."""
    rows = len(shocks)
    found = np.zeros((2, rows + -rows % WIDTH))
    try:
        factor = np.linalg.cholesky(level) / np.sqrt(level.diagonal())[:, None]
        whitened = np.linalg.inv(factor) @ shocks.T
    except np.linalg.LinAlgError:
        return found + np.nan
    found[0, :rows], found[1, :rows] = (
        2.0 * np.log(factor.diagonal()).sum(),
        (whitened * whitened).sum(axis=0),
    )
    return found


@subroutine
def _zeros(quads: int) -> Array:
    tiles = empty_tiles(1, quads // 2 + 1)
    flat: Array = tiles.reshape(tiles.size)
    for cell in range(len(flat)):
        flat[cell] = 0.0
    return flat


@kernel
def _sweep(a: float, b: float, level: Array, drivers: Array, shocks: Array, slopes: bool) -> Array:
    """A column for each row: log|R| and the distance; with `slopes`, then theirs in a, and theirs in b."""
    rows, size = shocks.shape
    panels, steps = size // 3 + 1, 2 * ((rows + WIDTH - 1) // WIDTH)
    entries, border = panel_start(panels), panel_start(panels - 1) + 2
    x = _stretches(drivers, panels, steps)
    e = x if shocks.ctypes.data == drivers.ctypes.data else _stretches(shocks, panels, steps)
    target = np.zeros(entries)
    for i in range(size):
        for j in range(min(i // 3 * 3 + 3, size)):
            target[panel_start(i // 3) + 3 * j + i % 3] = level[i, j]
    news, memory = _first_states(b, target, x, panels, steps, slopes)
    matrix, inverse = _zeros(entries), _zeros(9 * panels * panels)
    for entry in range(entries):
        put(matrix, entry, target[entry] + a * get(news, entry))
    pivots, shares, bordering = _zeros(3 * panels), _zeros(size), _zeros(size)
    groups, count = (size + _PIVOTS_PER_LOG - 1) // _PIVOTS_PER_LOG, 6 if slopes else 2
    ratios, found = _zeros(groups * steps), _zeros(count * steps)

    for step in range(steps):
        for i in range(size):
            diagonal = get(matrix, _diagonal(i))
            put(shares, i, 1.0 / diagonal)
            put(bordering, i, get(e, 3 * (i // 3 * steps + step) + i % 3) * root(diagonal))
            put(matrix, border + 3 * i, get(bordering, i))
        for i in range(size, 3 * panels - 1):
            put(matrix, _diagonal(i), 1.0)
        factorise(matrix, panels, pivots)
        for group in range(groups):
            ratio = spread(1.0)
            for i in range(group * _PIVOTS_PER_LOG, min((group + 1) * _PIVOTS_PER_LOG, size)):
                ratio *= get(pivots, i) * get(shares, i)
            put(ratios, group * steps + step, ratio)
        put(found, steps + step, 0.0 - get(pivots, 3 * panels - 1))
        if slopes:
            invert(matrix, panels, inverse)
            own = _slopes(inverse, news, memory, shares, bordering, size)
            put(found, 2 * steps + step, own[0])
            put(found, 3 * steps + step, own[1])
            put(found, 4 * steps + step, a * own[2])
            put(found, 5 * steps + step, a * own[3])
        _advance(a, b, target, x, panels, steps, step, slopes, news, memory, matrix)

    for group in range(groups):
        for cell in range(0, QUAD * steps, WIDTH):
            accumulate(found, (cell,), log(load(ratios, (QUAD * group * steps + cell,))))
    ordered = np.zeros((count, QUAD * steps))
    for k in range(count):
        for stretch in range(QUAD):
            for step in range(min(steps, rows - stretch * steps)):
                ordered[k, stretch * steps + step] = found[QUAD * (k * steps + step) + stretch]
    return ordered


@subroutine
def _diagonal(i: int) -> int:
    return panel_start(i // 3) + 3 * i + i % 3


@subroutine
def _stretches(series: Array, panels: int, steps: int) -> Array:
    """Panels of three assets, with a column a step."""
    laid = _zeros(3 * panels * steps)
    for step in range(steps):
        for i in range(series.shape[1]):
            first = QUAD * (3 * (i // 3 * steps + step) + i % 3)
            for stretch in range(QUAD):
                if stretch * steps + step < len(series):
                    laid[first + stretch] = series[stretch * steps + step, i]
    return laid


@subroutine
def _first_states(
    b: float, target: Array, x: Array, panels: int, steps: int, slopes: bool
) -> tuple[Array, Array]:
    """D and E at the start of each stretch: what each stretch adds by itself, and then the chain of them."""
    weights, power, slope, kept = np.zeros((2, steps)), 1.0, 0.0, 0
    while kept < steps and power + slope > _FORGOTTEN:
        kept += 1
        weights[0, steps - kept], weights[1, steps - kept] = power, slope
        power, slope = b * power, power + b * slope
    news, memory, weighted = _zeros(len(target)), _zeros(len(target)), _zeros(3 * kept)
    first = steps - kept
    for k in range(2 if slopes else 1):
        state, weight = memory if k else news, 0.0
        for step in range(first, steps):
            weight += weights[k, step]
        for i in range(panels):
            for step in range(first, steps):
                column = times(get_column(x, 3 * (i * steps + step)), spread(weights[k, step]))
                put_column(weighted, 3 * (step - first), column)
            for j in range(i + 1):
                block, at = product(weighted, 0, x, 3 * (j * steps + first), kept), panel_start(i) + 9 * j
                put_column(state, at, block[0])
                put_column(state, at + 3, block[1])
                put_column(state, at + 6, block[2])
        for entry in range(len(target)):
            put(state, entry, get(state, entry) - weight * target[entry])
    for entry in range(len(target)):
        d = e = 0.0
        for cell in range(QUAD * entry, QUAD * entry + QUAD):
            following = news[cell] + power * d, memory[cell] + power * e + slope * d
            news[cell], memory[cell] = d, e
            d, e = following
    return news, memory


@subroutine
def _advance(
    a: float,
    b: float,
    target: Array,
    x: Array,
    panels: int,
    steps: int,
    step: int,
    slopes: bool,
    news: Array,
    memory: Array,
    matrix: Array,
) -> None:
    """The next row's D, E and Q."""
    at = 0
    for i in range(panels):
        own = get_column(x, 3 * (i * steps + step))
        for j in range(i + 1):
            for k in range(3):
                other = get(x, 3 * (j * steps + step) + k)
                level = spread(target[at]), spread(target[at + 1]), spread(target[at + 2])
                before = get_column(news, at)
                if slopes:
                    put_column(memory, at, plus(before, get_column(memory, at), spread(b)))
                fresh = own[0] * other - level[0], own[1] * other - level[1], own[2] * other - level[2]
                after = plus(fresh, before, spread(b))
                put_column(news, at, after)
                put_column(matrix, at, plus(level, after, spread(a)))
                at += 3


@subroutine
def _slopes(
    inverse: Array, news: Array, memory: Array, shares: Array, bordering: Array, size: int
) -> tuple[Quad, Quad, Quad, Quad]:
    """Those of log|R| and of the distance as Q moves along D, and then along E.

    With v_i = e_i sqrt(Q_ii) and w = Q^-1 v, they are tr(Q^-1 dQ) - sum(dQ_ii / Q_ii) and
    sum(w_i v_i dQ_ii / Q_ii) - w' dQ w.
    """
    panels = size // 3 + 1
    length, last = 9 * panels, 9 * panels - 3
    log_d = distance_d = log_e = distance_e = spread(0.0)
    for i in range(panels):
        own = get_column(inverse, length * i + last)
        for j in range(i + 1):
            block = product(inverse, length * i + 9 * i, inverse, length * j + 9 * i, size - 3 * i)
            at, other = panel_start(i) + 9 * j, get_column(inverse, length * j + last)
            sides = 2.0 if j < i else 1.0
            trace, form = _contract(news, at, block, own, other)
            log_d, distance_d = log_d + sides * trace, distance_d - sides * form
            trace, form = _contract(memory, at, block, own, other)
            log_e, distance_e = log_e + sides * trace, distance_e - sides * form
    for i in range(size):
        pull = get(inverse, length * (i // 3) + last + i % 3) * get(bordering, i)
        d, e = get(news, _diagonal(i)) * get(shares, i), get(memory, _diagonal(i)) * get(shares, i)
        log_d, distance_d, log_e, distance_e = (
            log_d - d,
            distance_d - pull * d,
            log_e - e,
            distance_e - pull * e,
        )
    return log_d, distance_d, log_e, distance_e


@subroutine
def _contract(matrix: Array, at: int, block: Block, left: Column, right: Column) -> tuple[Quad, Quad]:
    """For the matrix's block B at `at`: the sum of its products with `block`, and left' B right."""
    first, second, third = get_column(matrix, at), get_column(matrix, at + 3), get_column(matrix, at + 6)
    trace = inner(first, block[0]) + inner(second, block[1]) + inner(third, block[2])
    return trace, inner(left, plus(plus(times(first, right[0]), second, right[1]), third, right[2]))
