"""Values that can be read, but are likely wrong. Each finding names its asset and its date."""

from collections.abc import Callable

import numpy as np

from densecast.arrays import Array, Indices
from densecast.tables.dates import row_name
from densecast.tables.spacing import describe_spacing
from densecast.tables.table import Table
from densecast.tables.wording import listed, quoted

_TELLING_ROWS = 20
_MOST_NAMED = 3
_LEAP = np.log(8)
_TWO_FOR_ONE = np.log(1.9)
# Real crashes are as large as a three-for-two split, so that has to be met closely.
_THREE_FOR_TWO, _CLOSELY = np.log(2 / 3), 0.01
_SPLIT_SIZE = 12  # in mean moves
_WILD_SIZE = 60
# Among returns, a halving needs to stand out less.
_HALVING, _HALVING_SIZE = -0.45, 25
_STALE_ROWS = 10
_TWINS = 0.999
_TWIN_ROWS = 500
_UNIT_RATIO = 40

# Takes the table, a column, and the rows on which its moves end with those moves. Returns a sentence.
_Test = Callable[[Table, int, Indices, Array], str | None]


def describe_suspects(table: Table) -> list[str]:
    with np.errstate(all="ignore"):
        moves = [_moves(table, column) for column in range(len(table.assets))]
        notes = [] if table.dates is None else describe_spacing(table.dates)
        for test, advice in _TESTS:
            found = {
                asset: finding
                for column, asset in enumerate(table.assets)
                if (finding := test(table, column, *moves[column]))
            }
            notes += [f"{finding} {advice}" for finding in list(found.values())[:_MOST_NAMED]]
            if len(found) > _MOST_NAMED:
                notes[-1] += f" The like was seen in {listed(list(found)[_MOST_NAMED:])}."
        if len(table.assets) > 1 and len(table.values) >= _TELLING_ROWS:
            notes += _mixed_units(table, [move for _, move in moves]) + _twins(table, moves)
    return notes


def _is_logged(table: Table) -> bool:
    return table.kind == "prices" and table.returns != "difference"


def _moves(table: Table, column: int) -> tuple[Indices, Array]:
    rows = np.flatnonzero(~np.isnan(table.values[:, column]))
    values = table.values[rows, column]
    if table.kind == "returns":
        return rows, values
    return rows[1:], np.diff(np.log(values) if _is_logged(table) else values)


def _leap(table: Table, column: int, rows: Indices, moves: Array) -> str | None:
    if not len(moves):
        return None
    sizes = np.abs(moves)
    largest = int(sizes.argmax())
    usual = (sizes.sum() - sizes[largest]) / len(sizes) if len(sizes) >= _TELLING_ROWS else np.inf
    name, values = quoted(table.assets[column]), table.values[:, column]
    if not _is_logged(table):
        halves = table.kind == "returns" and -1 < moves[largest] < _HALVING
        if not sizes[largest] > (_HALVING_SIZE if halves else _WILD_SIZE) * usual > 0:
            return None
        when, times = row_name(table.dates, rows[largest]), sizes[largest] / usual
        return f"{name} moves by {moves[largest]:g} {when}, {times:.0f} times its usual move."
    for index in np.flatnonzero(sizes > min(_SPLIT_SIZE * usual, _LEAP)):
        if sizes[index] > _TWO_FOR_ONE or abs(moves[index] - _THREE_FOR_TWO) < _CLOSELY:
            after = values[rows[index]]
            before, when = after / np.exp(moves[index]), row_name(table.dates, rows[index])
            return f"The price of {name} leaps from {before:g} to {after:g} {when}."
    return None


def _standstill(table: Table, column: int, rows: Indices, moves: Array) -> str | None:
    still = moves == 0
    if len(moves) < _TELLING_ROWS or (count := np.count_nonzero(still)) < _STALE_ROWS:
        return None
    name = quoted(table.assets[column])
    if 2 * count > len(moves):
        since = row_name(table.dates, rows[still.argmax()])
        return f"{name} does not move in {count} of {len(moves)} rows, first {since}."
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    if lengths.max() < _STALE_ROWS:
        return None
    since = row_name(table.dates, rows[starts[lengths.argmax()]])
    return f"{name} does not move for {lengths.max()} rows running, first {since}."


def _change_of_unit(table: Table, column: int, rows: Indices, moves: Array) -> str | None:
    """The split of the returns into an earlier and a later part whose sizes differ most."""
    if table.kind != "returns" or len(moves) < 2 * _TELLING_ROWS:
        return None
    totals = np.abs(moves).cumsum()
    counts = np.arange(_TELLING_ROWS, len(moves) - _TELLING_ROWS + 1)
    earlier = totals[counts - 1]
    ratios = (totals[-1] - earlier) / earlier * counts / (len(moves) - counts)
    if not (ratios.min() > 0 and _UNIT_RATIO < max(ratios.max(), 1 / ratios.min()) < np.inf):
        return None
    logs = np.log(np.abs(moves) + earlier[-1] / len(moves) * 1e-3)
    turn = np.abs((logs - logs.mean()).cumsum()[:-1]).argmax() + 1
    when = row_name(table.dates, rows[turn])
    return f"The returns of {quoted(table.assets[column])} change their scale {when}."


_TESTS: list[tuple[_Test, str]] = [
    (_leap, "Check for a split, or a misplaced decimal point."),
    (_standstill, "Stale or pegged prices understate risk."),
    (_change_of_unit, "Check that percent and decimals are not mixed."),
]


def _mixed_units(table: Table, moves: list[Array]) -> list[str]:
    if table.kind != "returns":
        return []
    # A series that is never negative is a rate, and may well be small.
    sizes = {
        name: np.abs(own).mean() for name, own in zip(table.assets, moves, strict=True) if (own < 0).any()
    }
    if not sizes:
        return []
    small, large = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
    if not sizes[large] > _UNIT_RATIO * sizes[small]:
        return []
    return [
        f"The returns of {quoted(large)} are {sizes[large] / sizes[small]:.0f} times the size of those of "
        f"{quoted(small)}. Check that percent and decimals are not mixed."
    ]


def _twins(table: Table, moves: list[tuple[Indices, Array]]) -> list[str]:
    first = max(len(table.values) - _TWIN_ROWS, 0)
    recent = np.zeros((len(moves), len(table.values) - first))
    for column, (rows, own) in enumerate(moves):
        start = rows.searchsorted(first)
        if len(rows) - start >= _TELLING_ROWS - 1:
            recent[column, rows[start:] - first] = own[start:] - own[start:].mean()
    recent /= np.linalg.norm(recent, axis=1, keepdims=True)
    correlation = np.triu(np.nan_to_num(recent @ recent.T), 1)
    return [
        f"{quoted(table.assets[one])} and {quoted(table.assets[other])} move almost as one: their "
        f"correlation is {correlation[one, other]:.4f}, starting {row_name(table.dates, first)}. "
        "Keep one, if they are one asset."
        for one, other in np.argwhere(np.abs(correlation) > _TWINS)[:_MOST_NAMED]
    ]
