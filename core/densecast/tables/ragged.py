"""Returns that keep their gaps, so that each asset has its own history."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables.quality.validation import check_prices
from densecast.tables.return_kinds import kinds_among
from densecast.tables.returns import (
    LeftOut,
    Returns,
    last_prices,
    price_changes,
    row_keys,
    select_assets,
    to_returns,
    too_far,
)
from densecast.tables.table import Table, kinds_of, table_kinds
from densecast.wording import counted, listed


@dataclass(frozen=True, eq=False, kw_only=True)
class RaggedReturns(Returns):
    """Returns with NaN for an absent asset. Only rows with no return at all are left out.

    A price's return runs from that asset's last price, across any gap. `source` holds the table's rows from
    position `offset` on, which give these returns and no others.
    """

    source: Table
    offset: int = 0

    def first(self, count: int) -> Returns:
        if count >= len(self.values):
            return self
        stop = self.positions[count - 1] + 1 - self.offset if count else 0
        return replace(super().first(count), source=_rows_of(self.source, slice(stop)))  # type: ignore[call-arg]

    def last(self, count: int) -> Returns:
        """An asset that is absent just before them has no return until its second price among them."""
        if count >= len(self.values):
            return self
        # A price's first return starts from the row before it.
        first = int(self.positions[-count - (self.kind == "prices")])
        later = _ragged(_rows_of(self.source, slice(first - self.offset, None)), first)
        return replace(later, notes=self.notes)

    def whole(self) -> Returns:
        whole = to_returns(self.source)
        left_out = whole.left_out
        if left_out is not None and self.dates is None:
            left_out = replace(left_out, keys=left_out.keys + self.offset)
        notes = *self.notes, *whole.notes
        return replace(whole, positions=whole.positions + self.offset, left_out=left_out, notes=notes)


def all_returns(table: Table, assets: Sequence[str] | None = None) -> Returns:
    """Each asset's returns on its own rows. They are ragged if any value is missing."""
    table = table if assets is None else select_assets(table, assets)
    if not np.isnan(table.values).any():
        return to_returns(table)
    check_prices(table)
    return _ragged(table, 0)


def sample_of(table: Table, assets: Sequence[str] | None = None) -> Returns:
    """`all_returns` with the table's notes. With no `assets`, those that never move are left out."""
    chosen, notes = moving_assets(table) if assets is None else (assets, ())
    sample = all_returns(table, None if tuple(chosen) == table.assets else chosen)
    return replace(sample, notes=(*table.notes, *notes, *sample.notes))


def moving_assets(table: Table) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The assets without those that never move, unless none does; and a note on those."""
    values = table.values
    if len(values) > 2 and ((values[1:9] > values[0]) | (values[1:9] < values[0])).any(axis=0).all():
        return table.assets, ()  # Each has moved in its first rows.
    still = (np.fmax.reduce(values) == np.fmin.reduce(values)) & (np.isfinite(values).sum(axis=0) > 2)
    if still.all() or not still.any():
        return table.assets, ()
    names = list(compress(table.assets, still))
    verb = "never moves" if len(names) == 1 else "never move"
    return tuple(compress(table.assets, ~still)), (f"Left out {listed(names)}, which {verb}.",)


def check_values(table: Table) -> None:
    """Refuse an asset that has none."""
    if empty := [table.assets[column] for column in np.flatnonzero(np.isnan(table.values).all(axis=0))]:
        raise InputError(
            "too-few-rows",
            f"There are no values for {listed(empty)}, so there is no risk to model. Send some, or leave it "
            "out, by naming the others with columns= or assets=.",
        )


def describe_gaps(sample: Returns) -> tuple[str, ...]:
    if not (absent := np.isnan(sample.values)).any():
        return ()
    return (
        f"Each asset uses its own rows. {absent.mean():.1%} of the returns are missing, among "
        f"{counted(int(absent.any(axis=0).sum()), 'asset')}.",
    )


def _ragged(table: Table, offset: int) -> RaggedReturns:
    values, first = table.values, 0
    if table.kind == "prices":
        before = np.vstack([np.full(len(table.assets), np.nan), last_prices(values)[:-1]])
        values = price_changes(before, values, table_kinds(table))
        values[np.isnan(before)] = np.nan
        _check_finite(table, before, values)
        first = int(np.isfinite(table.values).any(axis=1).argmax()) + 1  # The first prices only start it.
    used = np.asarray(~np.isnan(values).all(axis=1))
    positions, empty = np.flatnonzero(used), first + np.flatnonzero(~used[first:])
    keys = row_keys(None if table.dates is None else table.dates[empty], empty + offset)
    left_out = LeftOut(positions.searchsorted(empty), keys, values[empty], np.isnan(values[empty]))
    return RaggedReturns(
        None if table.dates is None else table.dates[positions],
        table.assets,
        np.ascontiguousarray(values[positions], np.float64),
        positions + offset,
        left_out=left_out if len(empty) else None,
        kind=table.kind,
        returns=kinds_among(kinds_of(table), table.assets),
        unit=table.unit,
        source=table,
        offset=offset,
    )


def _check_finite(table: Table, before: Array, changes: Array) -> None:
    if (overflows := np.argwhere(np.isinf(changes))).size:
        row, column = overflows[0]
        raise too_far(table, row, column, before[row, column])


def _rows_of(table: Table, rows: slice) -> Table:
    return replace(table, dates=None if table.dates is None else table.dates[rows], values=table.values[rows])
