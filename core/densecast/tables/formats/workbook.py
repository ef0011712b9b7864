"""Read an Excel workbook into a grid of cells."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

from densecast.errors import InputError
from densecast.tables.cells.numbers import StoredNumber, stored_cell
from densecast.tables.formats.grid import Grid, gather_rows
from densecast.tables.reading import Reading
from densecast.wording import listed, quoted

_OPENING_ROWS = 100


def workbook_grid(content: bytes, reading: Reading) -> Grid:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            with contextlib.closing(book):
                return gather_rows(enumerate(_rows(_choose_sheet(book.worksheets, reading)), 1), reading)
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            "not-a-table", "This is not an xlsx workbook, or a damaged one. Save the table again, or as CSV."
        ) from None


def _choose_sheet(sheets: list[Any], reading: Reading) -> Any:
    by_title = {sheet.title: sheet for sheet in sheets}
    if (wanted := reading.hints.get("sheet")) is not None:
        if wanted not in by_title:
            raise InputError(
                "bad-option", f"There is no sheet {quoted(wanted)}. Choose from {listed(list(by_title))}."
            )
        return by_title[wanted]
    if len(sheets) == 1:
        return sheets[0]
    titles = [title for title, sheet in by_title.items() if _holds_numbers(sheet)] or [sheets[0].title]
    if len(titles) > 1:
        raise InputError(
            "ambiguous-sheet", f"The sheets {listed(titles)} each hold numbers. Name one with sheet=."
        )
    reading.notes.append(f"The sheet {quoted(titles[0])} was read. For another, use sheet=.")
    return by_title[titles[0]]


def _holds_numbers(sheet: Any) -> bool:
    return any(isinstance(cell, StoredNumber) for row in islice(_rows(sheet), _OPENING_ROWS) for cell in row)


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the sheet short
    for row in sheet.iter_rows(values_only=True):
        yield list(map(stored_cell, row))
