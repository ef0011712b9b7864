"""The reader's working types: the state of one read, and the sheet of raw columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from densecast.tables.limits import Limits
from densecast.tables.options import Hints
from densecast.tables.return_kinds import ReturnKinds
from densecast.tables.table import Conventions, Kind

# Names a row of the body in a message: 'line 7'.
RowNamer = Callable[[int], str]

# So many cells show what a column, or a row, holds.
SAMPLE_CELLS = 20

_LONGEST_CELL = 200


@dataclass
class Reading:
    """The state of one read: the options given, and the conventions and notes found so far."""

    kind: Kind | None
    hints: Hints
    limits: Limits
    # Those of the table that these rows continue, if they continue one.
    inherited: Conventions | None
    returns: ReturnKinds = "log"
    found: Conventions = field(default_factory=lambda: Conventions())
    notes: list[str] = field(default_factory=list)

    def habit(self, name: str) -> Any:
        """One of the inherited conventions."""
        return self.inherited.get(name) if self.inherited else None


@dataclass(frozen=True, eq=False)
class Column:
    """One named column of a sheet, not yet parsed.

    Text cells, or an array of numbers or dates. Under a two-row header, `name` is a field of `ticker`.
    """

    name: str
    cells: Sequence[str] | np.ndarray[Any, Any]
    ticker: str = ""

    def texts(self, count: int | None = None) -> list[str]:
        cells = self.cells[:count]
        if isinstance(cells, np.ndarray):
            return ["" if text in ("nan", "NaT") else text.removesuffix(".0") for text in map(str, cells)]
        return [cell.strip() for cell in cells]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A parsed file or object: columns of equal length, whose meaning is not yet known."""

    columns: list[Column]
    place: RowNamer
    # Set where the source says which the dates are: a frame's index, or the JSON form's field.
    dates: Column | None = None
    named: bool = True
    # People's files may carry empty columns and remarks. What a program built is taken whole.
    from_file: bool = False
    delimiter: str = ","


def cell_text(value: object) -> str:
    """Packed formats can repeat a long text at no cost to their size. No number or name is this long."""
    text = "" if value is None else str(value)
    return text if len(text) <= _LONGEST_CELL else text[:_LONGEST_CELL] + "..."


def row_place(row: int) -> str:
    return f"row {row + 1}"
