"""A table's rows and returns, indexed by key.

A key is a row's date in microseconds or, in a table with no dates, its number counted from 1. Unlike a
position, it stays put when an earlier row is inserted.
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from densecast.arrays import Array, Indices
from densecast.errors import InputError
from densecast.tables import Conventions, Kind, ReturnKinds, Returns, Table, Unit, date_texts, to_returns
from densecast.tables.cells.dates import DATE_TYPE, parse_dates
from densecast.tables.quality.moves import Moves
from densecast.tables.ragged import all_returns
from densecast.tables.return_kinds import join_kinds, split_kinds
from densecast.tables.table import kinds_of, with_kinds
from densecast.wording import listed

Label = str | int


@dataclass(frozen=True, eq=False)
class KeyedRows:
    """A table's values, one row a key, in the order of the keys."""

    keys: Indices
    values: Array

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, which: Any) -> "KeyedRows":
        return KeyedRows(self.keys[which], self.values[which])

    def overlaid(self, rows: "KeyedRows") -> "KeyedRows":
        """With these rows too, in place of any that have their keys."""
        both = KeyedRows(np.concatenate([rows.keys, self.keys]), np.concatenate([rows.values, self.values]))
        return both[np.unique(both.keys, return_index=True)[1]]

    def pack(self) -> tuple[bytes, bytes]:
        """The stored form: little-endian keys, and little-endian doubles row by row, with NaN for a gap."""
        return self.keys.astype("<i8").tobytes(), self.values.astype("<f8").tobytes()

    @classmethod
    def unpack(cls, pieces: Sequence[Sequence[bytes]], width: int) -> "KeyedRows":
        """A piece from before some assets were added is narrower, and they are absent from it."""
        if any(len(cells) != width * len(keys) for keys, cells in pieces):
            pieces = [(keys, _padded(cells, len(keys) // 8, width)) for keys, cells in pieces]
        keys = np.frombuffer(bytearray().join(piece[0] for piece in pieces), "<i8")
        values = np.frombuffer(bytearray().join(piece[1] for piece in pieces), "<f8")
        return cls(keys, values.reshape(len(keys), width))

    @classmethod
    def of(cls, table: Table, rows_before: int = 0) -> "KeyedRows":
        if table.dates is None:
            return cls(np.arange(1, len(table.values) + 1, dtype=np.int64) + rows_before, table.values)
        return cls(table.dates.astype(DATE_TYPE).astype(np.int64), table.values)


def _padded(cells: bytes, rows: int, width: int) -> bytes:
    values = np.frombuffer(cells, "<f8").reshape(rows, -1)
    return np.pad(values, ((0, 0), (0, width - values.shape[1])), constant_values=np.nan).tobytes()


@dataclass(frozen=True, eq=False)
class KeyedReturns:
    """Some assets' returns with their keys. Reading the rows from `first_key` on gives them again."""

    returns: Returns
    keys: Indices
    first_key: int

    def count_until(self, key: int) -> int:
        """How many of the returns lie at or before that key."""
        return int(self.keys.searchsorted(key, side="right"))


@dataclass(frozen=True)
class Layout:
    """A table's metadata: its assets, what its cells mean, and how its file wrote them."""

    assets: tuple[str, ...]
    kind: Kind
    unit: Unit | None
    returns: ReturnKinds
    dated: bool
    conventions: Conventions

    @classmethod
    def of(cls, table: Table) -> "Layout":
        return cls(
            table.assets, table.kind, table.unit, kinds_of(table), table.dates is not None, table.conventions
        )

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Layout":
        fields = {**stored, "assets": tuple(stored["assets"])}
        fields["returns"] = join_kinds(fields["returns"], fields.pop("asset_returns", {}))
        return cls(**fields)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | self.describe_returns()

    def describe_returns(self) -> dict[str, Any]:
        """The field `returns` and, only if there are exceptions to it, `asset_returns`."""
        rest, named = split_kinds(self.returns)
        return {"returns": rest, "asset_returns": named} if named else {"returns": rest}

    def table(self, rows: KeyedRows, notes: Sequence[str] = ()) -> Table:
        dates = rows.keys.astype(DATE_TYPE) if self.dated else None
        table = Table(dates, self.assets, rows.values, self.kind, self.unit, notes=tuple(notes))
        return with_kinds(table, self.returns)

    def sample(self, rows: KeyedRows, assets: Sequence[str], gaps: bool) -> KeyedReturns:
        """These assets' returns: with `gaps` on their own rows, and else on those where all have a value."""
        return self.keyed(rows, (all_returns if gaps else to_returns)(self.table(rows), assets))

    def keyed(self, rows: KeyedRows, returns: Returns, window: int | None = None) -> KeyedReturns:
        """The `returns` that were made from these rows, or the last `window` of them."""
        count, first = len(returns.values), 0
        if window is not None and window > count:
            raise InputError(
                "window-too-long",
                f"window is {window}, but there are only {count} whole rows of returns. "
                "Shorten it, or leave it out to use them all.",
            )
        if window is not None and window < count:
            first, returns = returns.positions[-window - (self.kind == "prices")], returns.last(window)
        if returns.left_out is not None and not self.dated:
            left_out = replace(returns.left_out, keys=rows.keys[returns.left_out.keys - 1])
            returns = replace(returns, left_out=left_out)
        return KeyedReturns(returns, rows.keys[returns.positions], int(rows.keys[first]) if len(rows) else 0)

    def moves(self, rows: KeyedRows) -> Moves:
        return Moves.of(self.table(rows), rows.keys)

    def columns(self, assets: Sequence[str] | None) -> list[int]:
        """The columns of these assets, or else of all."""
        columns = {asset: column for column, asset in enumerate(self.assets)}
        if unknown := [asset for asset in assets or () if asset not in columns]:
            raise InputError(
                "unknown-asset",
                f"The dataset has no asset {listed(unknown)}. Choose from {listed(self.assets)}.",
            )
        return list(columns.values()) if assets is None else [columns[asset] for asset in assets]

    def span(self, start: str | None, end: str | None) -> tuple[int | None, int | None]:
        """The keys that a caller's `start` and `end` name."""
        first = None if start is None else self.key(start, "start")
        last = None if end is None else self.key(end, "end")
        if first is not None and last is not None and first > last:
            raise InputError("bad-date", "start comes after end. Swap them.")
        return first, last

    def labels(self, keys: Iterable[int]) -> Sequence[Label]:
        array = np.fromiter(keys, np.int64)
        return date_texts(array.astype(DATE_TYPE)) if self.dated else list(array.tolist())

    def label(self, key: int) -> Label:
        return self.labels([key])[0]

    def key(self, label: str, option: str) -> int:
        """The key that a caller's `option` names."""
        if self.dated:
            dates, _ = parse_dates([label], lambda _: option)
            return int(dates.astype(np.int64)[0])
        if not (label.isdecimal() and len(label) < 18):
            raise InputError("bad-date", f"The dataset has no dates, so give {option} as a row's number.")
        return int(label)
