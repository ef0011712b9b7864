"""The compiled first step of the GARCH family: each asset's normal quasi-likelihood, from several starts."""

from collections.abc import Callable

import numpy as np

from densecast.arrays import Array
from densecast.margins.base import STARTS, MarginFits
from densecast.margins.one_pass import evaluate_half, takes_one_pass, uses, with_moments
from densecast.margins.recursions import (
    ALPHA,
    BETA,
    DELTA,
    GAMMA,
    OMEGA,
    TARGET,
    run_mean,
    run_mean_back,
    run_variance,
    run_variance_back,
)
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.optimise.quadratic import dot
from densecast.numerics.optimise.search import (
    CONVERGED,
    OVERTAKEN,
    PHASE,
    POINT,
    STEPPING,
    TRIAL,
    VALUE,
    Ending,
    Search,
    advance,
    start_search,
)
from densecast.numerics.optimise.space import Space
from densecast.numerics.simd.lanes import WIDTH, Lanes, accumulate, load, shuffle, splat, store
from densecast.numerics.simd.tiles import empty_tiles
from densecast.numerics.threads import ordered_map

_ASSETS_AT_ONCE = 2
_halves = shuffle(*[0] * STARTS, *[WIDTH] * STARTS)
_LEAST_GAIN = 1e-9
_NEAR = 1.7  # as a ratio of 1 - beta


def search_margins(
    space: Space,
    starts: Array,
    embedding: Array,
    returns: Array,
    regressor: Array,
    threads: int,
    tick: Callable[[], None],
) -> MarginFits:
    """Each asset's best point, from STARTS searches."""
    rows, size = returns.shape
    starts = np.tile(starts, (_ASSETS_AT_ONCE, 1))

    def search_from(first_asset: int) -> Search:
        search = start_search(space, starts, rows, _LEAST_GAIN)
        _search(search, embedding, returns, regressor, first_asset)
        return search

    points, endings = np.empty((size, len(space))), []
    first_assets = range(0, size, _ASSETS_AT_ONCE)
    for first, search in zip(first_assets, ordered_map(search_from, first_assets, threads), strict=True):
        ended = search.counts[:, PHASE] == CONVERGED
        # Between two searches on the same peak, the one that converged.
        best = (search.numbers[:, VALUE] - 1e-4 * ended).reshape(-1, STARTS).argmin(axis=1)
        for asset in range(first, min(first + _ASSETS_AT_ONCE, size)):
            lane = (asset - first) * STARTS + best[asset - first]
            points[asset] = search.vectors[lane, POINT]
            endings.append(Ending(search.counts[lane, PHASE]))
        tick()
    return MarginFits(points, endings)


@kernel
def _search(search: Search, embedding: Array, returns: Array, regressor: Array, first_asset: int) -> None:
    """Run eight searches to their ends, one a lane."""
    rows, count = len(returns), embedding.shape[1] - 1
    one_pass = takes_one_pass(embedding)
    work = empty_tiles(4, 0 if one_pass else rows + 1)
    second_asset = min(first_asset + 1, returns.shape[1] - 1)
    series = with_moments(returns, first_asset), with_moments(returns, second_asset)
    for row in range(work.shape[1] - 1):
        store(work, (0, row), _halves(returns[row, first_asset], returns[row, second_asset]))
        store(work, (1, row), _halves(regressor[row, first_asset], regressor[row, second_asset]))
    asymmetric, bilinear = uses(embedding, GAMMA), uses(embedding, DELTA)
    table, table_bar = np.empty((len(embedding), WIDTH)), np.zeros((len(embedding), WIDTH))
    values, gradient = np.empty(WIDTH), np.empty(count)
    first_betas = np.empty(WIDTH)
    for lane in range(WIDTH):
        first_betas[lane] = embedding[BETA, count] + dot(search.vectors[lane, TRIAL], embedding[BETA])
    searching = True
    while searching:
        for lane in range(WIDTH):
            for i in range(len(embedding)):
                table[i, lane] = embedding[i, count]
                for k in range(count):
                    table[i, lane] += embedding[i, k] * search.vectors[lane, TRIAL, k]
        if one_pass:
            for half in range(_ASSETS_AT_ONCE):
                if _is_searching(search, half):
                    evaluate_half(table, half, series[half], asymmetric, values, table_bar)
        else:
            store(values, (0,), _evaluate(table, work, bilinear, table_bar))
        searching = False
        for lane in range(WIDTH):
            if search.counts[lane, PHASE] < CONVERGED:
                for k in range(count):
                    gradient[k] = 0.0
                    for i in range(len(embedding)):
                        gradient[k] += embedding[i, k] * table_bar[i, lane]
                searching |= advance(search, lane, values[lane], gradient)
        searching = searching and _stop_followers(search, embedding[BETA], first_betas)


@subroutine
def _is_searching(search: Search, half: int) -> bool:
    found = False
    for lane in range(half * STARTS, (half + 1) * STARTS):
        found |= search.counts[lane, PHASE] < CONVERGED
    return found


@subroutine
def _stop_followers(search: Search, to_beta: Array, first_betas: Array) -> bool:
    """End each search whose beta has come where a better one of that asset has been. False if none is left.

    Separate peaks differ in memory. A search that leaves its own range has found none there, and would only
    trail the other up the same peak.
    """
    betas = np.empty(WIDTH)
    for lane in range(WIDTH):
        betas[lane] = to_beta[-1] + dot(search.vectors[lane, POINT], to_beta)
    left = False
    for lane in range(WIDTH):
        for other in range(lane - lane % STARTS, lane - lane % STARTS + STARTS):
            low, high = min(first_betas[other], betas[other]), max(first_betas[other], betas[other])
            trailing = (1.0 - high) / _NEAR <= 1.0 - betas[lane] <= (1.0 - low) * _NEAR
            behind = search.numbers[lane, VALUE] > search.numbers[other, VALUE]
            if trailing and behind and search.counts[lane, PHASE] == STEPPING:
                search.counts[lane, PHASE] = OVERTAKEN
        left |= search.counts[lane, PHASE] < CONVERGED
    return left


@subroutine
def _evaluate(table: Array, work: Array, bilinear: bool, table_bar: Array) -> Lanes:
    """sum(log h + u^2 / h) / 2 and its gradient, with the start-up of `Margin.filter`."""
    rows = work.shape[1] - 1
    returns, regressor, residuals, variances = work[0, :rows], work[1], work[2, :rows], work[3]
    column = len(table) * 0  # typed as any other column, so that the subroutines compile once
    level = run_mean(table, returns, regressor, splat(0.0), column, residuals) / rows
    omega = load(table, (OMEGA,)) + load(table, (TARGET,)) * level
    passed_on = load(table, (ALPHA,)) + 0.5 * load(table, (GAMMA,)) + load(table, (BETA,))
    run_variance(table, omega, residuals, omega + passed_on * level, column, variances)

    first_bar, value = run_variance_back(
        table, residuals, variances, variances, True, bilinear, column, table_bar
    )
    accumulate(table_bar, (OMEGA,), first_bar)
    accumulate(table_bar, (ALPHA,), first_bar * level)
    accumulate(table_bar, (GAMMA,), 0.5 * first_bar * level)
    accumulate(table_bar, (BETA,), first_bar * level)
    omega_bar = load(table_bar, (OMEGA,))
    store(table_bar, (TARGET,), omega_bar * level)
    level_bar = first_bar * passed_on + omega_bar * load(table, (TARGET,))
    run_mean_back(table, regressor, residuals, variances, 2.0 * level_bar / rows, column, table_bar)
    return value
