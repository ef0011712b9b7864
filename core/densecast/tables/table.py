"""`Table`, the validated prices or returns that the reader gives, and the types that describe it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, TypedDict

import numpy as np
from numpy.typing import NDArray

from densecast.arrays import Array
from densecast.tables.return_kinds import (
    AssetReturnType,
    ColumnKinds,
    ReturnKinds,
    ReturnType,
    column_kinds,
    join_kinds,
    split_kinds,
)

if TYPE_CHECKING:
    import pandas as pd

Dates = NDArray[np.datetime64]
Kind = Literal["prices", "returns"]
Unit = Literal["decimal", "percent"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Weekends = Literal["keep", "drop"]
RowOrder = Literal["oldest_first", "newest_first"]


class Conventions(TypedDict, total=False):
    """The conventions that a file showed, such as its date order and decimal mark.

    They are kept because rows that continue it are too few to show them again.
    """

    encoding: str
    date_order: DateOrder
    decimal: DecimalMark
    thousands: bool
    percent: bool
    field: str
    utc: bool
    row_order: RowOrder
    gap_code: float
    weekends: Weekends


@dataclass(frozen=True, eq=False)
class UncheckedTable:
    """A table before validation: named columns of numbers, with rows in the order of their source."""

    dates: Dates | None
    assets: tuple[str, ...]
    values: Array


@dataclass(frozen=True, eq=False)
class Table:
    """Prices or returns, oldest row first, one column an asset, with NaN for a gap.

    `returns` says how prices become returns, but for the assets in `asset_returns`, which have their own
    kind. `unit` is that of the returns, where it is known; among several kinds, of the log and simple ones.
    `notes` lists each guess that was made in reading, and each value that looks wrong.
    """

    dates: Dates | None
    assets: tuple[str, ...]
    values: Array
    kind: Kind
    unit: Unit | None = None
    returns: ReturnType = "log"
    notes: tuple[str, ...] = ()
    conventions: Conventions = field(default_factory=lambda: Conventions())
    asset_returns: Mapping[str, AssetReturnType] = field(default_factory=dict)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        index = None if self.dates is None else pd.DatetimeIndex(self.dates, name="date")
        return pd.DataFrame(self.values, index=index, columns=list(self.assets), copy=True)


def kinds_of(table: Table) -> ReturnKinds:
    return join_kinds(table.returns, table.asset_returns)


def table_kinds(table: Table) -> ColumnKinds:
    """The kind of each column."""
    return column_kinds(kinds_of(table), table.assets)


def with_kinds(table: Table, kinds: ReturnKinds) -> Table:
    rest, named = split_kinds(kinds)
    return replace(table, returns=rest, asset_returns=named)
