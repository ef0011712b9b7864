"""Tables of prices or returns: reading them, and turning them into the returns that a model takes.

`reader` runs the steps, under the `options`. `formats` parses a file or an object into a sheet of named
columns, `columns` decides which are dates and which are assets, `cells` parses their text, and `quality`
validates the result and flags likely errors. `returns` then makes a model's rows from the table.
"""

from densecast.tables.cells.dates import date_texts
from densecast.tables.limits import Limits
from densecast.tables.options import Hints
from densecast.tables.reader import Source, read_table
from densecast.tables.return_kinds import AssetReturnType, ReturnKinds, ReturnType
from densecast.tables.returns import Returns, to_returns
from densecast.tables.table import (
    Conventions,
    DateOrder,
    Dates,
    DecimalMark,
    Kind,
    RowOrder,
    Table,
    Unit,
    Weekends,
)

__all__ = [
    "AssetReturnType",
    "Conventions",
    "DateOrder",
    "Dates",
    "DecimalMark",
    "Hints",
    "Kind",
    "Limits",
    "ReturnKinds",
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
