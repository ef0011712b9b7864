"""Convert a table into the returns that a model takes, with incomplete rows dropped."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from densecast.arrays import Array, Flags, Indices
from densecast.errors import InputError
from densecast.tables.cells.dates import DATE_TYPE, row_name
from densecast.tables.quality.validation import check_prices
from densecast.tables.return_kinds import ColumnKinds, ReturnKinds, is_relative, kinds_among
from densecast.tables.table import Dates, Kind, Table, Unit, kinds_of, table_kinds
from densecast.wording import counted, listed, quoted

_LONG_GAP = 10


@dataclass(frozen=True, eq=False)
class LeftOut:
    """The rows in which some asset has no value. `before` holds the index of the return that follows each.

    `values` are their returns or, from prices, the moves since the last whole row.
    """

    before: Indices
    keys: Indices
    values: Array
    absent: Flags

    def since(self, first: int) -> "LeftOut":
        """Those after the first so many returns, counted from there."""
        kept = self.where(self.before >= first)
        return replace(kept, before=kept.before - first)

    def until(self, count: int) -> "LeftOut":
        """Those among the first so many returns."""
        return self.where(self.before < count)

    def where(self, kept: Flags) -> "LeftOut":
        return LeftOut(self.before[kept], self.keys[kept], self.values[kept], self.absent[kept])


@dataclass(frozen=True, eq=False)
class Returns:
    """Returns with no gaps, oldest first.

    `positions` holds the table row of each return. `log_prices` are those of the row before the first
    return, and are known only for log returns made from prices. `kind` and `unit` are the table's, and
    `returns` holds its kinds of return.
    """

    dates: Dates | None
    assets: tuple[str, ...]
    values: Array
    positions: Indices
    notes: tuple[str, ...] = ()
    log_prices: Array | None = None
    left_out: LeftOut | None = None
    kind: Kind = "returns"
    returns: ReturnKinds = "log"
    unit: Unit | None = None

    def whole(self) -> "Returns":
        """The returns between the rows in which every asset has a value."""
        return self

    def first(self, count: int) -> "Returns":
        """The earliest `count` rows."""
        return replace(
            self,
            dates=None if self.dates is None else self.dates[:count],
            values=self.values[:count],
            positions=self.positions[:count],
            left_out=self.left_out and self.left_out.until(count),
        )

    def last(self, count: int) -> "Returns":
        """The latest `count` rows, or all of them if there are no more."""
        start = max(len(self.values) - count, 0)
        left_out = self.left_out and self.left_out.since(start)
        if left_out is not None and self.kind == "returns":
            left_out = left_out.where(left_out.before > 0)  # A price's first return reaches back over them.
        return replace(
            self,
            dates=None if self.dates is None else self.dates[start:],
            values=self.values[start:],
            positions=self.positions[start:],
            log_prices=None if self.log_prices is None else self.log_prices + self.values[:start].sum(axis=0),
            left_out=left_out,
        )


def to_returns(table: Table, assets: Sequence[str] | None = None) -> Returns:
    """The returns of `assets` on the rows where all of them have a value. There may be no such rows.

    Prices are aligned before they are differenced, so a move across a gap falls on the next whole row.
    """
    table = table if assets is None else select_assets(table, assets)
    check_prices(table)
    present = ~np.isnan(table.values)
    positions = np.arange(len(present)) if present.all() else np.flatnonzero(present.all(axis=1))
    notes = _describe_gaps(table, present, positions)
    values, log_prices = table.values.take(positions, axis=0), None
    left_out = None if len(positions) == len(present) else _left_out(table, present, positions)
    if table.kind == "prices":
        if (table_kinds(table) == "log").all() and len(values):
            log_prices = np.log(values[0])
        values, positions = _finite_changes(table, values, positions), positions[1:]
    dates = None if table.dates is None else table.dates[positions]
    values = np.ascontiguousarray(values, np.float64)
    meaning = table.kind, kinds_among(kinds_of(table), table.assets), table.unit
    return Returns(dates, table.assets, values, positions, notes, log_prices, left_out, *meaning)


@np.errstate(all="ignore")
def price_changes(before: Array, after: Array, kinds: ColumnKinds) -> Array:
    """Each column's return of its own kind. That of a level is its later value."""
    changes = after - before
    np.divide(changes, before, out=changes, where=is_relative(kinds))
    if (logs := kinds == "log").all():
        return np.log1p(changes, out=changes)
    changes[..., logs] = np.log1p(changes[..., logs])
    np.copyto(changes, after, where=kinds == "level")
    return changes


def last_prices(prices: Array) -> Array:
    """At each row, each asset's latest price so far."""
    if not np.isnan(prices).any():
        return prices
    rows = np.where(np.isnan(prices), 0, np.arange(len(prices))[:, None])
    return np.take_along_axis(prices, np.maximum.accumulate(rows), axis=0)


def row_keys(dates: Dates | None, positions: Indices) -> Indices:
    """The dates in microseconds or, with none, the rows' numbers counted from 1."""
    return positions + 1 if dates is None else dates.astype(DATE_TYPE).astype(np.int64)


def _left_out(table: Table, present: Flags, whole: Indices) -> LeftOut:
    rows = np.flatnonzero(~present.all(axis=1))
    before, values = whole.searchsorted(rows), table.values[rows]
    if table.kind == "prices" and len(whole):
        before = np.maximum(before - 1, 0)
        values = price_changes(table.values[whole[before]], values, table_kinds(table))
    keys = row_keys(None if table.dates is None else table.dates[rows], rows)
    return LeftOut(before, keys, values, ~present[rows])


def select_assets(table: Table, assets: Sequence[str]) -> Table:
    columns = {asset: column for column, asset in enumerate(table.assets)}
    if unknown := [asset for asset in assets if asset not in columns]:
        raise InputError(
            "unknown-asset", f"The table has no asset {listed(unknown)}. Choose from {listed(table.assets)}."
        )
    if repeated := [asset for asset, count in Counter(assets).items() if count > 1]:
        raise InputError("repeated-asset", f"{listed(repeated)} is asked for twice. Name each asset once.")
    if not len(assets):
        raise InputError("no-assets", f"No asset is asked for. Choose from {listed(table.assets)}.")
    return replace(table, assets=tuple(assets), values=table.values[:, [columns[name] for name in assets]])


def _finite_changes(table: Table, prices: Array, positions: Indices) -> Array:
    changes = price_changes(prices[:-1], prices[1:], table_kinds(table))
    if (overflows := np.argwhere(~np.isfinite(changes))).size:
        row, column = overflows[0]
        raise too_far(table, positions[row + 1], column, prices[row, column])
    return changes


def too_far(table: Table, row: int, column: int, before: float) -> InputError:
    return InputError(
        "not-finite",
        f"The price of {quoted(table.assets[column])} moves from {before:g} to "
        f"{table.values[row, column]:g} {row_name(table.dates, row)}, which is too far to give a return. "
        "Correct it, or leave it empty.",
    )


def _describe_gaps(table: Table, present: Flags, whole: Indices) -> tuple[str, ...]:
    rows = len(present)
    if len(whole) == rows:
        return ()
    if empty := [table.assets[column] for column in np.flatnonzero(~present.any(axis=0))]:
        return (f"No row is whole, because there are no values for {listed(empty)}.",)
    notes = [f"Left out {counted(rows - len(whole), 'row')} of {rows} in which some asset has no value."]
    starts, ends = present.argmax(axis=0), rows - 1 - present[::-1].argmax(axis=0)
    if starts.max() > starts.min():
        late = table.assets[starts.argmax()]
        notes.append(f"{quoted(late)} starts last, {row_name(table.dates, starts.max())}.")
    if ends.min() < ends.max():
        early = table.assets[ends.argmin()]
        notes.append(
            f"{quoted(early)} ends first, {row_name(table.dates, ends.min())}; later rows are unused."
        )
    if table.kind == "prices" and (steps := np.diff(whole)).max(initial=0) > _LONG_GAP:
        before, after = whole[steps.argmax() :][:2]
        absent = table.assets[present[before:after].sum(axis=0).argmin()]
        notes.append(
            f"The return {row_name(table.dates, after)} spans {after - before} rows, because of a gap in "
            f"{quoted(absent)}. It counts as one period's."
        )
    return tuple(notes)
