"""Tables of prices or returns: reading them, and turning them into the returns that a model takes.

A file passes through `archives`, then `decoding` and `grid` or `workbook` (bytes to cells), and `layout` with
`headings` (cells to a sheet of named columns). `json_forms`, `objects` and `frames` make a sheet directly.
`shapes` gives it meaning: `time_columns` and `date_forms` its dates, `long`, `selection` and `quotes` its
assets, and `numbers` its values. `checks`, `kinds` and `quality` judge the result.
"""

from densecast.tables.cells.dates import date_texts
from densecast.tables.limits import Limits
from densecast.tables.options import Hints
from densecast.tables.reader import Source, read_table
from densecast.tables.returns import Returns, to_returns
from densecast.tables.table import (
    Conventions,
    DateOrder,
    Dates,
    DecimalMark,
    Kind,
    ReturnType,
    RowOrder,
    Table,
    Unit,
    Weekends,
)

__all__ = [
    "Conventions",
    "DateOrder",
    "Dates",
    "DecimalMark",
    "Hints",
    "Kind",
    "Limits",
    "ReturnType",
    "Returns",
    "RowOrder",
    "Source",
    "Table",
    "Unit",
    "Weekends",
    "date_texts",
    "read_table",
    "to_returns",
]
