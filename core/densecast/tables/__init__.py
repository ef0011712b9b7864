"""Tables of prices or returns: reading them, and turning them into the returns that a model takes.

A file passes through `grid` (bytes to cells), `layout` (header and date column), `dates` and `numbers`, and
then, like the JSON, frames and arrays of `objects`, through `checks` and `kinds`.
"""

from densecast.tables.dates import date_texts
from densecast.tables.reader import Source, read_table
from densecast.tables.returns import Returns, to_returns
from densecast.tables.table import Dates, Kind, ReturnType, Table, Unit

__all__ = [
    "Dates",
    "Kind",
    "ReturnType",
    "Returns",
    "Source",
    "Table",
    "Unit",
    "date_texts",
    "read_table",
    "to_returns",
]
