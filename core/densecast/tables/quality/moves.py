"""The input and output of the data checks: row-to-row moves, their usual size, and findings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from densecast.arrays import Array, Flags, Indices
from densecast.tables.cells.dates import DATE_TYPE, date_texts
from densecast.tables.return_kinds import REST, ColumnKinds, ReturnKinds, column_kinds, is_relative
from densecast.tables.returns import last_prices, price_changes, row_keys
from densecast.tables.table import Kind, Table, Unit, kinds_of, table_kinds

# A finding depends on no more than so many rows before its first row, and after it.
ROWS_BEFORE, ROWS_AFTER = 60, 10
TELLING_ROWS = 20

_LEAST_MOVES = 5
_ROOT_OF_NORMAL = 0.8222  # E sqrt|Z|
# For the most volatile asset, the median size of returns that are surely in decimals, and surely in percent.
_DECIMAL_SIZE, _PERCENT_SIZES = 0.05, (0.15, 6.0)

Label = str | int
Cause = Literal["split", "tick", "jump", "stuck", "unit", "hole", "short-step", "gap"]


class Measure(NamedTuple):
    """The kind and unit of a move. `factor` turns it into a decimal return, and is None if nothing does.

    Where the assets differ in their kind of return, `of_asset` gives each one's measure.
    """

    kind: Kind
    returns: ReturnKinds
    factor: float | None

    @staticmethod
    def of(kind: Kind, returns: ReturnKinds, unit: Unit | None, moves: Array) -> "Measure":
        if returns == "difference":
            return Measure(kind, returns, None)
        if kind == "prices" or unit is not None:
            return Measure(kind, returns, 0.01 if unit == "percent" else 1.0)
        if not isinstance(returns, str):  # The sizes of moves in several units do not show one.
            return Measure(kind, returns, None)
        sizes = np.abs(moves[: 5 * ROWS_BEFORE])
        size = max((np.median(own[own > 0]) for own in sizes.T if (own > 0).any()), default=np.nan)
        if _PERCENT_SIZES[0] < size < _PERCENT_SIZES[1]:
            return Measure(kind, returns, 0.01)
        return Measure(kind, returns, 1.0 if size < _DECIMAL_SIZE else None)

    def of_asset(self, asset: str) -> "Measure":
        if isinstance(self.returns, str):
            return self
        own = self.returns.get(asset, self.returns[REST])
        if own == "level":  # It is given, as a difference in a table of returns is.
            return Measure("returns", "difference", None)
        return Measure(self.kind, own, None if own == "difference" else self.factor)


@dataclass(frozen=True)
class Finding:
    """Some rows that look wrong. `rows` counts among those inspected, and `keys` names the same two rows.

    It moves a forecast for `lasts` rows after the last; with None, for as long as the fit includes it.
    """

    cause: Cause
    asset: str | None
    rows: tuple[int, int]
    keys: tuple[int, int]
    date: Label
    lasts: int | None
    message: str


@dataclass(frozen=True, eq=False)
class Moves:
    """Each asset's returns, with NaN for a gap, and a key for each row.

    A key is the row's date in microseconds if `dated`, and else its number.
    """

    assets: tuple[str, ...]
    values: Array
    keys: Indices
    dated: bool
    measure: Measure
    start: int = 0  # how many rows came before the first of these
    prices: Array | None = None  # where the moves were taken from a table of them
    periods: Array | None = None  # how many of the table's rows each move spans, if some were left out

    @staticmethod
    def of(table: Table, keys: Indices | None = None) -> "Moves":
        """A price's move is taken from that asset's last price, across any gap."""
        values = table.values if table.kind == "returns" else _price_moves(table.values, table_kinds(table))
        keys = row_keys(table.dates, np.arange(len(values))) if keys is None else keys
        measure = Measure.of(table.kind, kinds_of(table), table.unit, values)
        prices = table.values if table.kind == "prices" else None
        return Moves(table.assets, values, keys, table.dates is not None, measure, prices=prices)

    @property
    def end(self) -> int:
        return self.start + len(self.values)

    @cached_property
    def kinds(self) -> ColumnKinds:
        return column_kinds(self.measure.returns, self.assets)

    def peers(self, column: int) -> Flags:
        """The other assets whose moves compare with this one's in size. A level has none."""
        kinds = self.kinds
        alike = is_relative(kinds) if kinds[column] in ("log", "simple") else kinds == "difference"
        return np.asarray(alike & (kinds[column] != "level") & (np.arange(len(kinds)) != column))

    def last(self, count: int) -> "Moves":
        """A copy of the latest rows, without their prices."""
        cut = max(len(self.values) - count, 0)
        values, keys = self.values[cut:].copy(), self.keys[cut:].copy()
        periods = None if self.periods is None else self.periods[cut:].copy()
        return replace(self, values=values, keys=keys, start=self.start + cut, prices=None, periods=periods)

    def label(self, key: int) -> Label:
        return date_texts(np.array([key]).astype(DATE_TYPE))[0] if self.dated else int(key)

    def when(self, row: int) -> str:
        """Where a row is, to follow an asset's name: 'on 2024-01-31' or 'in row 7'."""
        return place_of(self.label(self.keys[row]))

    def finding(
        self, cause: Cause, column: int | None, first: int, last: int, lasts: int | None, message: str
    ) -> Finding:
        asset = None if column is None else self.assets[column]
        rows, keys = (self.start + first, self.start + last), (int(self.keys[first]), int(self.keys[last]))
        return Finding(cause, asset, rows, keys, self.label(keys[0]), lasts, message)


def _price_moves(prices: Array, kinds: ColumnKinds) -> Array:
    return price_changes(
        np.vstack([np.full(prices.shape[1], np.nan), last_prices(prices)[:-1]]), prices, kinds
    )


def place_of(date: Label) -> str:
    return f"on {date}" if isinstance(date, str) else f"in row {date}"


@np.errstate(all="ignore")
def usual_sizes(values: Array) -> Array:
    """Each asset's standard deviation in the rows before each row; infinite where too few show it.

    It comes from the mean root of the moves that are not 0, which neither a wild value nor a stuck price
    changes much. An asset's first rows take it from those that follow.
    """
    roots, rows = np.sqrt(np.abs(values)), len(values)
    present, moving = _running_sums(~np.isnan(roots)), _running_sums(roots > 0.0)
    total = _running_sums(np.where(roots > 0.0, roots, 0.0))

    def windows(sums: Array) -> Array:
        before = sums[:-1].copy()
        before[ROWS_BEFORE:] -= sums[: max(rows - ROWS_BEFORE, 0)]
        return before

    sums, counts = windows(total), windows(moving)
    row, column = np.nonzero(windows(present) < TELLING_ROWS)
    ends = np.minimum(row + 1 + ROWS_BEFORE, rows)
    sums[row, column] = total[ends, column] - total[row + 1, column]
    counts[row, column] = moving[ends, column] - moving[row + 1, column]
    return np.where(counts >= _LEAST_MOVES, (sums / (counts * _ROOT_OF_NORMAL)) ** 2, np.inf)


def _running_sums(values: np.ndarray[tuple[int, ...], np.dtype[np.generic]]) -> Array:
    sums = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums
