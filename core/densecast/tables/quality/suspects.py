"""Outlier detection: tell splits, wrong ticks, stuck prices and changes of unit from real moves.

Sizes are in standard deviations. A move's `usual` one is that of the rows before it. Its `recent` one is no
less than that of the last few, so that the days after a crash are held to a wider standard.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from densecast.arrays import Array, Indices
from densecast.tables.quality.moves import (
    ROWS_AFTER,
    ROWS_BEFORE,
    Cause,
    Finding,
    Moves,
    place_of,
    usual_sizes,
)
from densecast.tables.return_kinds import is_relative
from densecast.wording import quoted

_CELLS_AT_ONCE = 1 << 18
_RECENT_ROWS = 5
# A move is the market's if half of the other assets make the first share of it, and a sector's if two make
# the second. Only the market's excuses a move as large as a split, for a feed may miss several at once.
_MARKET_SHARE, _SECTOR_SHARE = 0.4, 0.7

# A price may fall by a sixth on real news, and a fall of several recent sizes looks the same as a wrong tick.
# Only the rows that follow can tell, so such a jump warns for a short time.
_LARGE, _LARGE_SIZES, _ANY_SIZES, _WILD_SIZES = 0.17, 3.0, 12.0, 25.0
_JUMP_ROWS = 1

# A tick is undone within a few rows. One that stands out less may be real, and does not warn for good.
_TICK_ROWS, _LEAST_TICK = 5, 0.02
_UNDONE, _EXACTLY_UNDONE = 0.4, 0.15  # what may be left of the move
_TICK_SIZES, _FAINT_TICK_ROWS = 4.5, 20

# In logs: a move that no market makes; one beyond most crashes; and how closely a split's ratio is met.
_IMPOSSIBLE, _HALVING, _NEAR = math.log(8), math.log(1.8), 0.12
_RATIOS = np.log([2, 3, 4, 5, 6, 7])
_SPLIT_SIZES, _NEAR_SPLIT_SIZES = 8.0, 3.0
# Real crashes are as large as a three-for-two split, so that has to be met closely.
_THREE_FOR_TWO, _CLOSELY = math.log(2 / 3), 0.02

# A run of zeros is stuck if chance explains it less often than this, or if it is long.
_CHANCE, _SHORTEST_RUN, _LONG_RUN, _LASTING_RUN = 1e-6, 4, ROWS_AFTER - 1, 20
_ROWS_A_STUCK_ROW, _ROWS_A_RESTING_ROW = 6, 2

_UNIT_RATIO = 40.0
_CHECK_SPLIT = "Check for a split, or a misplaced decimal point."


@np.errstate(all="ignore")
def find_suspects(moves: Moves, first: int = 0) -> list[Finding]:
    """The findings that start in the rows from `first` on. `distinct` drops those that repeat another."""
    found: list[Finding] = []
    width = max(_CELLS_AT_ONCE // max(len(moves.values), 1), 1)
    for offset in range(0, len(moves.assets), width):
        values = moves.values[:, offset : offset + width]
        usual = usual_sizes(values)
        sizes = np.abs(values[first:])
        decimals = sizes * ((moves.measure.factor or 0.0) * is_relative(moves.kinds[offset : offset + width]))
        sizes /= usual[first:]
        odd = (sizes > _ANY_SIZES) | ((sizes > _LARGE_SIZES) & (decimals > _LARGE)) | (decimals > 0.8)
        for row, column in (np.argwhere(odd) + np.array([first, 0])).tolist():
            found += _judge_move(moves, row, offset + column, usual[row, column])
        if moves.measure.kind == "returns":
            found += _changes_of_unit(moves, first, offset, usual)
        for column in np.flatnonzero((values[first:] == 0.0).sum(axis=0) >= _SHORTEST_RUN).tolist():
            found += _stuck_runs(moves, first, offset + column)
    return found


def distinct(findings: Iterable[Finding]) -> list[Finding]:
    """By row, without those that are part of an earlier one, as the way back from a wrong tick is."""
    kept: list[Finding] = []
    covered: dict[str | None, int] = {}
    for found in sorted(findings, key=lambda each: (each.rows[0], each.cause != "unit", each.asset or "")):
        if found.cause not in ("split", "tick", "jump", "unit"):
            kept.append(found)
        elif found.rows[0] > covered.get(found.asset, -1):
            kept.append(found)
            covered[found.asset] = found.rows[1] + (ROWS_BEFORE if found.cause == "unit" else 0)
    return kept


def prolong(found: Finding, moves: Moves) -> Finding:
    """A run of stuck rows that began before these moves, with the zeros that continue it."""
    last = found.rows[1] - moves.start
    if found.cause != "stuck" or found.asset is None or last < 0:
        return found
    later = moves.values[last + 1 :, moves.assets.index(found.asset)]
    last += int(np.append(later != 0.0, True).argmax())
    length = moves.start + last - found.rows[0] + 1
    rate = (found.lasts or 0) // (found.rows[1] - found.rows[0] + 1)
    return replace(
        found,
        rows=(found.rows[0], moves.start + last),
        keys=(found.keys[0], int(moves.keys[last])),
        lasts=None if length >= _LASTING_RUN else rate * length,
        message=_describe_run(found.asset, length, place_of(found.date)),
    )


def _judge_move(moves: Moves, row: int, column: int, usual: float) -> Iterator[Finding]:
    own, measure = moves.values[:, column], moves.measure.of_asset(moves.assets[column])
    move, before = own[row], np.abs(own[max(row - _RECENT_ROWS, 0) : row])
    recent = max(usual, 1.25 * np.nansum(before) / max(len(before), 1))
    recent *= 1.0 if moves.periods is None else math.sqrt(moves.periods[row])
    sizes, decimal = abs(move) / recent, move * (measure.factor or np.nan)
    simple = np.log1p(max(decimal, -1.0))
    log = simple if measure.returns == "simple" else decimal
    impossible = abs(log) > _IMPOSSIBLE and (measure.kind == "prices" or sizes > _NEAR_SPLIT_SIZES)
    shares = moves.values[row, moves.peers(column)] / move
    of_market = 0 < np.count_nonzero(~np.isnan(shares)) <= 2 * np.count_nonzero(shares > _MARKET_SHARE)
    if of_market and not impossible and sizes < _WILD_SIZES:
        return

    def found(cause: Cause, last: int, lasts: int | None, advice: str) -> Finding:
        message = f"{_describe_move(moves, row, column, abs(move) / usual)} {advice}"
        return moves.finding(cause, column, row, last, lasts, message)

    large = abs(decimal) > _LARGE and sizes > _LARGE_SIZES
    splits = impossible or (sizes > _WILD_SIZES if measure.factor is None else _is_split(log, sizes))
    # A table of returns seldom says whether they are log or simple ones.
    splits |= measure.kind == "returns" and sizes > _SPLIT_SIZES and simple < -_HALVING
    of_sector = np.count_nonzero((shares > _SECTOR_SHARE) & (shares < 1 / _SECTOR_SHARE**2)) >= 2
    if of_sector and not splits and sizes < _ANY_SIZES:
        return
    back = _undone_at(moves, row, column, _UNDONE if splits or large else _EXACTLY_UNDONE)
    if back is not None and (splits or large or (sizes > _ANY_SIZES and not abs(decimal) < _LEAST_TICK)):
        stands_out = splits or min(abs(move), abs(own[back])) / recent > _TICK_SIZES
        advice = f"That is undone {moves.when(back)}. Check for a wrong tick."
        yield found("tick", back, None if stands_out else _FAINT_TICK_ROWS, advice)
    elif splits:
        yield found("split", row, None, _CHECK_SPLIT)
    elif large or sizes > _ANY_SIZES:
        yield found("jump", row, _JUMP_ROWS if large else 0, "Check for a wrong tick, or a split.")


def _is_split(log: float, sizes: float) -> bool:
    return bool(
        (sizes > _SPLIT_SIZES and abs(log) > _HALVING)
        or (sizes > _NEAR_SPLIT_SIZES and np.abs(abs(log) - _RATIOS).min() < _NEAR)
        or (sizes > _ANY_SIZES and abs(log - _THREE_FOR_TWO) < _CLOSELY)
    )


def _undone_at(moves: Moves, row: int, column: int, left: float) -> int | None:
    """The row, among the next few, whose move takes this one back while those between do little."""
    steps = moves.values[row : row + 1 + _TICK_ROWS, column]
    measure = moves.measure.of_asset(moves.assets[column])
    if measure.returns == "simple" and measure.factor is not None:
        steps = np.log1p(steps * measure.factor)
    shares = -steps[1:] / steps[0]
    for wait, share in enumerate(shares):
        if abs(share - 1.0) < (_EXACTLY_UNDONE if wait else left):
            return row + 1 + wait
        if abs(share) > _EXACTLY_UNDONE:
            break
    return None


def _describe_move(moves: Moves, row: int, column: int, sizes: float) -> str:
    name, when, move = quoted(moves.assets[column]), moves.when(row), moves.values[row, column]
    kind, returns, _ = moves.measure.of_asset(moves.assets[column])
    if kind == "returns" or returns == "difference":
        return f"{name} moves by {move:g} {when}" + (f", {sizes:.0f} times its usual move." if sizes else ".")
    ratio = np.exp(move) if returns == "log" else 1.0 + move
    if moves.prices is not None:
        after = moves.prices[row, column]
        return f"The price of {name} leaps from {after / ratio:g} to {after:g} {when}."
    change = f"{ratio:,.3g}-fold" if ratio > 2.5 else f"by {abs(ratio - 1.0):.1%}"
    return f"The price of {name} {'rises' if move > 0 else 'falls'} {change} {when}."


def _changes_of_unit(moves: Moves, first: int, offset: int, usual: Array) -> Iterator[Finding]:
    """Rows from which the returns are far larger, or far smaller, than they were."""
    ratios = np.abs(moves.values[first:, offset : offset + usual.shape[1]]) / usual[first:]
    if len(ratios) < ROWS_AFTER:
        return
    # The ratio of the medians is the test. That every one of the rows leans its way only spares work.
    for leaning in (ratios > 1.0, (ratios < 0.1) & (ratios > 0.0)):
        counts = np.cumsum(leaning, axis=0)
        ahead: Indices = counts[ROWS_AFTER - 1 :] - counts[: 1 - ROWS_AFTER]
        for row, column in np.argwhere(leaning[: 1 - ROWS_AFTER] & (ahead >= ROWS_AFTER - 2)).tolist():
            own, ratio = ratios[row, column], np.nanmedian(ratios[row : row + ROWS_AFTER, column]) / 0.6745
            if (ratio > _UNIT_RATIO and own > ratio / 10) or (ratio < 1 / _UNIT_RATIO and own < 3 * ratio):
                message = (
                    f"The returns of {quoted(moves.assets[offset + column])} change their scale "
                    f"{moves.when(first + row)}. Check that percent and decimals are not mixed."
                )
                yield moves.finding("unit", offset + column, first + row, first + row, None, message)


def _stuck_runs(moves: Moves, first: int, column: int) -> Iterator[Finding]:
    rows = np.flatnonzero(~np.isnan(moves.values[:, column]))
    still = moves.values[rows, column] == 0.0
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    for start, end in edges[(np.diff(edges)[:, 0] >= _SHORTEST_RUN) & (rows[edges[:, 0]] >= first)].tolist():
        before, length = still[max(start - ROWS_BEFORE, 0) : start], end - start
        unlikely = ((before.sum() + 1) / (len(before) + 2)) ** min(length, _LONG_RUN) < _CHANCE
        if unlikely or length >= _LONG_RUN:
            lasts = length * (_ROWS_A_STUCK_ROW if unlikely else _ROWS_A_RESTING_ROW)
            message = _describe_run(moves.assets[column], length, moves.when(rows[start]))
            span = int(rows[start]), int(rows[end - 1])
            yield moves.finding("stuck", column, *span, None if length >= _LASTING_RUN else lasts, message)


def _describe_run(asset: str, length: int, when: str) -> str:
    return (
        f"{quoted(asset)} does not move for {length} rows running, first {when}. "
        "Stale or pegged prices understate risk."
    )
