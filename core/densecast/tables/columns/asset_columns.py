"""Choose the asset columns: those asked for, or all but a quote's other fields, remarks and blanks."""

import re
from collections.abc import Sequence

import numpy as np

from densecast.errors import InputError
from densecast.tables.cells.numbers import is_empty, is_gap, is_number
from densecast.tables.columns.quotes import choose_prices
from densecast.tables.reading import SAMPLE_CELLS, Column, Reading, Sheet
from densecast.wording import listed, quoted

_TELLING_ROWS = 5


def choose_assets(columns: list[Column], sheet: Sheet, reading: Reading) -> list[Column]:
    wanted = reading.hints.get("columns")
    if wanted and not (reading.hints.get("field") or any(column.ticker for column in columns)):
        return picked_columns(columns, reading)
    columns = choose_prices(columns, reading) or columns
    if wanted or not sheet.from_file:
        return picked_columns(columns, reading) or columns
    remarks = [column for column in columns if len(column.cells) >= _TELLING_ROWS and _is_remark(column)]
    if 0 < len(remarks) < len(columns):
        reading.notes.append(
            f"Left out {listed([column.name for column in remarks])}, for holding only text. If one names "
            "each row's asset, use asset_column=."
        )
        columns = [column for column in columns if column not in remarks]
    return without_empty(columns, reading)


def without_empty(columns: list[Column], reading: Reading) -> list[Column]:
    empty = [column for column in columns if is_empty(column)]
    if not 0 < len(empty) < len(columns) or (
        reading.inherited is None and len(empty[0].cells) < _TELLING_ROWS
    ):
        return columns
    if reading.inherited is None:  # in rows that continue a table, these are only gaps
        names = listed([column.name for column in empty])
        reading.notes.append(f"Left out {names}, for having no values. To keep one, name it in columns=.")
    return [column for column in columns if column not in empty]


def picked_columns(columns: list[Column], reading: Reading) -> list[Column]:
    return [column_named(columns, name, "columns") for name in reading.hints.get("columns") or ()]


def column_named(columns: Sequence[Column], name: str, option: str) -> Column:
    found = [column for column in columns if column.name.split() == name.split()]
    if len(found) != 1:
        raise InputError(
            "bad-option",
            f"{option} names {quoted(name)}, but {'more than one' if found else 'no'} column is called that. "
            f"Choose from {listed([column.name for column in columns])}.",
        )
    return found[0]


def holds_words(column: Column) -> bool:
    if isinstance(column.cells, np.ndarray):
        return False
    cells = [cell for cell in column.texts(SAMPLE_CELLS) if not is_gap(cell)]
    return bool(cells) and not any(map(is_number, cells))


def _is_remark(column: Column) -> bool:
    """Text with no digit in it cannot be a number that was typed wrong."""
    cells = column.cells
    if isinstance(cells, np.ndarray) or any(re.search(r"\d|^#", cell) for cell in cells):
        return False
    return not is_empty(column)
