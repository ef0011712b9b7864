"""Assign a sheet's columns to dates and assets, long or wide, and refuse a transposed table."""

from collections.abc import Sequence
from itertools import takewhile

from densecast.errors import InputError
from densecast.tables.cells.date_forms import looks_like_date
from densecast.tables.cells.numbers import is_gap, is_number, read_numbers
from densecast.tables.columns.asset_columns import choose_assets
from densecast.tables.columns.long import find_symbols, from_long
from densecast.tables.columns.time_columns import take_dates, without_counters
from densecast.tables.columns.unnamed_fields import refuse_unnamed_quotes, refuse_unnamed_volume
from densecast.tables.reading import SAMPLE_CELLS, Column, Reading, Sheet
from densecast.tables.table import UncheckedTable
from densecast.wording import quoted

# So many dates, or whole numbers in order, along a row show that the table is transposed.
_TELLING_DATES, _TELLING_COUNTS = 3, 5


def default_names(count: int) -> list[str]:
    return [f"asset_{number}" for number in range(1, count + 1)]


def arrange(sheet: Sheet, reading: Reading) -> UncheckedTable:
    """One row a date and one column an asset."""
    dates, columns = take_dates(sheet, reading)
    guessing = not reading.hints.get("columns")
    if guessing:
        if dates is None:
            refuse_dates_as_names([column.name for column in columns])
        columns = without_counters(columns, dates is not None, sheet, reading)
    if not columns:
        raise InputError("not-a-table", "The table has no column of numbers. Give one column an asset.")
    if not sheet.named:
        columns = list(map(Column, default_names(len(columns)), (column.cells for column in columns)))
    if symbols := find_symbols(columns, dates, reading):
        return from_long(symbols, [c for c in columns if c is not symbols], dates, sheet, reading)
    if sheet.from_file and not sheet.named:
        reading.notes.append("There is no header, so the assets were named by their position.")
    columns = choose_assets(columns, sheet, reading)
    reading.limits.check(assets=len(columns))
    names, values = tuple(column.name for column in columns), read_numbers(columns, sheet, reading)
    if sheet.from_file and guessing:
        refuse_unnamed_quotes(names, values)
        refuse_unnamed_volume(names, values)
    if dates is None and _is_newest_first(sheet, reading):
        values = values[::-1].copy()
    return UncheckedTable(dates, names, values)


def _is_newest_first(sheet: Sheet, reading: Reading) -> bool:
    """For a table with no dates."""
    if order := reading.hints.get("row_order") or reading.habit("row_order"):
        reading.found["row_order"] = order
    elif sheet.from_file and reading.inherited is None:
        reading.notes.append(
            "There are no dates, so the first row was taken as the oldest. If it is the newest, use "
            "row_order=newest_first."
        )
    return bool(order == "newest_first")


def refuse_dates_as_names(names: Sequence[str]) -> None:
    """For a table with no dates of its own."""
    dates = [name for name in names[:SAMPLE_CELLS] if looks_like_date(name)]
    if len(dates) >= _TELLING_DATES:
        raise _transposed(dates[0])


def refuse_dates_across(above: list[str], row: list[str]) -> None:
    """A row of times, above one that holds a name and then numbers."""
    if len(above) <= _TELLING_DATES or is_number(row[0]) or is_gap(row[0]):
        return
    if any(map(looks_like_date, (above[0], *row[:_TELLING_DATES]))):
        return
    last = [cell.strip() for cell in above[1:][-SAMPLE_CELLS:] if cell.strip()][::-1]
    dates = list(takewhile(looks_like_date, last))
    # Years, yyyymm and Excel's serials.
    counts = list(takewhile(lambda cell: cell.isdecimal() and 4 <= len(cell) == len(last[0]), last))
    for times, telling in ((dates, _TELLING_DATES), (counts, _TELLING_COUNTS)):
        ordered = times is dates or sorted(times) in (times, times[::-1])
        if ordered and telling <= len(times) == len(set(times)) and any(map(is_number, row[-len(times) :])):
            raise _transposed(times[0])


def _transposed(date: str) -> InputError:
    return InputError(
        "bad-date",
        f"The dates, such as {quoted(date)}, run across the table. Transpose it, to one row a date and one "
        "column an asset. If these are assets, name them with columns=.",
    )
