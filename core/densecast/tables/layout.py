"""A grid's header and date column: which cells mean what."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from densecast.errors import InputError
from densecast.tables.dates import is_compact_date, looks_like_date, parse_dates
from densecast.tables.grid import Grid
from densecast.tables.numbers import is_number_or_gap, parse_numbers
from densecast.tables.table import Columns
from densecast.tables.wording import counted, quoted

_DATE_HEADINGS = frozenset(
    {"date", "dates", "datetime", "timestamp", "time", "year", "month", "week", "period"}
)
_INTEGER = re.compile(r"[-+]?\d+")
_ENOUGH_ROWS = 5


def default_names(count: int) -> tuple[str, ...]:
    return tuple(f"asset_{number}" for number in range(1, count + 1))


def is_date_column(heading: str, first_cells: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in first_cells]
    return (
        heading.strip().lower() in _DATE_HEADINGS
        or 2 * sum(looks_like_date(cell) for cell in cells) > len(cells)
        or all(is_compact_date(cell) for cell in cells)
    )


def grid_columns(grid: Grid) -> Columns:
    """Read a wide table: an optional header, an optional date column, and one column an asset."""
    rows = _even_rows(grid)
    headed = _has_header(rows)
    body, lines = rows[headed:], grid.lines[headed:]
    if not body:
        raise InputError(
            "not-a-table",
            f"There are no rows of numbers below {quoted(grid.delimiter.join(rows[0]))}. "
            "Give CSV or JSON with one row a date and one column an asset.",
        )

    def place(row: int) -> str:
        return f"line {lines[row]}"

    headings = [cell.strip() for cell in rows[0]] if headed else [""] * len(rows[0])
    # One list, row after row, is read twice as fast as a list a column.
    cells = list(chain.from_iterable(body))
    if headed:
        _drop_blank_columns(headings, cells)
    dates, notes = None, tuple[str, ...]()
    for column, heading in enumerate(headings):
        if is_date_column(heading, cells[column : 20 * len(headings) : len(headings)]):
            dates, notes = parse_dates(_take_column(headings, cells, column), place)
            break
    assets = tuple(headings) if headed else default_names(len(headings))
    values = parse_numbers(cells, assets, place).reshape(len(body), len(assets))
    if not headed:
        if grid.delimiter == "," and len(assets) > 1 and len(body) >= _ENOUGH_ROWS:
            _refuse_split_decimals(cells[:: len(assets)], cells[1 :: len(assets)])
        notes += ("There is no header, so the assets were named by their position.",)
    return Columns(dates, assets, values, notes)


def _take_column(headings: list[str], cells: list[str], column: int) -> list[str]:
    taken = [cell.strip() for cell in cells[column :: len(headings)]]
    del cells[column :: len(headings)], headings[column]
    return taken


def _drop_blank_columns(headings: list[str], cells: list[str]) -> None:
    """A delimiter at the end of every line leaves a column with no name and no values."""
    for column in reversed(range(len(headings))):
        if not headings[column] and not "".join(cells[column :: len(headings)]).strip():
            _take_column(headings, cells, column)


def _even_rows(grid: Grid) -> list[list[str]]:
    """Rows as wide as the first. Only empty cells at the end of a row may differ."""
    width = len(grid.rows[0])
    while width > 1 and not grid.rows[0][width - 1].strip() and any(len(row) < width for row in grid.rows):
        width -= 1
    for row, line in zip(grid.rows, grid.lines, strict=True):
        if len(row) < width or "".join(row[width:]).strip():
            raise InputError(
                "ragged-row",
                f"Line {line} has {counted(len(row), 'cell')}, but line {grid.lines[0]} has {width}. Give "
                "every line the same cells, remove titles and footers, and write numbers with a decimal "
                "point and no thousands separator.",
            )
    return [row if len(row) == width else row[:width] for row in grid.rows]


def _has_header(rows: list[list[str]]) -> bool:
    first = [cell.strip() for cell in rows[0]]
    if looks_like_date(first[0]) or is_compact_date(first[0]):
        return False
    if not all(is_number_or_gap(cell) or looks_like_date(cell) for cell in first):
        return True
    if len(rows) == 1:
        return False
    if not first[0] and is_date_column("", [row[0] for row in rows[1:20]]):
        return True
    return _has_numbers_for_names(first, [cell.strip() for cell in rows[1]])


def _has_numbers_for_names(first: list[str], second: list[str]) -> bool:
    """Tell names such as 0, 1, 2 or Tokyo's 7203 from a first row of values."""
    names, below = (first, second) if first[0] else (first[1:], second[1:])
    whole = all(_INTEGER.fullmatch(cell) for cell in names) and len(set(names)) == len(names)
    if not whole or all(_INTEGER.fullmatch(cell) for cell in below):
        return False
    if len(first) > 1 and names == [str(number) for number in range(len(names))]:
        return True
    sizes = np.abs([float(cell) for cell in names])
    next_sizes = np.abs(parse_numbers(below, names, lambda _: "the second row"))
    if ((sizes > 50) & ((sizes > 2 * next_sizes) | (next_sizes > 2 * sizes))).any():
        raise InputError(
            "ambiguous-header",
            f"The first row, {quoted(', '.join(first))}, could be asset names or values. Add a date column "
            "headed 'date', or begin with a header whose names hold a letter.",
        )
    return False


def _refuse_split_decimals(first: list[str], second: list[str]) -> None:
    """With no header to count against, 1,25 would pass for two assets."""
    if all(_INTEGER.fullmatch(cell.strip()) for cell in first + second):
        raise InputError(
            "ambiguous-number",
            f"{quoted(first[0] + ',' + second[0])} could be two numbers or one with a decimal comma. "
            "Add a header that names each column, and write numbers with a decimal point.",
        )
